"""The quality of each fractional stencil on noisy images, for the tests and the benchmark."""

from functools import cache

import fastdeblur as fd
from bench.papers.common import camera
from bench.papers.curvature_cases import dome
from bench.papers.fractional_oracle import Energy, SeparableBlur

PSFS = {"gauss": fd.psf.gaussian(1.5, 13), "motion": fd.psf.motion(9)}

#: The order of the staggered stencil for each scene and blur, chosen on the noise of seed 0.
ORDERS = {("crop", "gauss"): 1.2, ("crop", "motion"): 1.1, ("hemisphere", "gauss"): 2, ("hemisphere", "motion"): 2}

#: Four weights to an octave.
WEIGHTS = [float(f"{1e-3 * 2 ** (k / 4):.2g}") for k in range(-24, 25)]

#: The PSNR settles long after the energy: at 1e-5, that of total variation on the hemisphere is still falling.
TOL = 1e-7


@cache
def scene(name):
    """A 96 x 96 crop of a photograph, or a hemisphere on a slope."""
    if name == "crop":
        return camera(256)[32:128, 80:176]
    return dome(96)


def observed(name, blur, seed=0):
    return fd.scenes.add_noise(fd.blur(scene(name), PSFS[blur], "reflect"), 0.01, seed)


def stencils(name, blur):
    """The stencils and orders that are compared."""
    return [("tv", 1), ("zero", 1.6), ("reflect", 1.6), ("reflect", 2), ("staggered", ORDERS[name, blur])]


def model_of(stencil, order):
    return fd.TV() if stencil == "tv" else fd.FractionalTV(order, stencil=stencil)


@cache
def restored(name, blur, stencil, order, weight, seed=0, tol=TOL):
    options = {"model": model_of(stencil, order), "boundary": "reflect", "tol": tol, "workers": 1}
    return fd.deblur(observed(name, blur, seed), PSFS[blur], weight, **options)


def independent_energy(name, blur, stencil, order, weight):
    """The energy that `restored` minimises for seed 0, written without the library."""
    image, stencil = observed(name, blur), "staggered" if stencil == "tv" else stencil
    return Energy(image, SeparableBlur(PSFS[blur], image.shape, "reflect"), weight, stencil=stencil, order=order)


def tuned(name, blur, stencil, order, seed=0, tol=TOL):
    """The weight whose PSNR exceeds that of both its neighbours, and that PSNR."""

    def psnr(index):
        return fd.metrics.psnr(scene(name), restored(name, blur, stencil, order, WEIGHTS[index], seed, tol))

    if seed:
        index = WEIGHTS.index(tuned(name, blur, stencil, order, 0, tol)[0])
    else:
        index = WEIGHTS.index(5e-4 if name == "crop" else 4e-3)
    for direction in (1, -1):
        while psnr(index + direction) > psnr(index):
            index += direction
    return WEIGHTS[index], psnr(index)


def gain_over_tv(name, blur, stencil, order, seed, tol=TOL):
    """The decibels by which a stencil beats total variation, each with its best weight for this noise."""
    return tuned(name, blur, stencil, order, seed, tol)[1] - tuned(name, blur, "tv", 1, seed, tol)[1]


def steps_to_gap(stencil, order, weight=5e-4):
    """The steps of the default solver after which its image of the crop stays within 1e-3 of the least energy.

    The energy of each image and the bound below the least are both independent of the library.
    """
    energy, energies = independent_energy("crop", "gauss", stencil, order, weight), []
    options = {"model": model_of(stencil, order), "boundary": "reflect", "tol": 1e-12, "workers": 1}
    for steps in range(1, 61):
        image = fd.deblur(energy.data, PSFS["gauss"], weight, max_iter=steps, **options)
        energies.append(energy(image))
    limit = 1.001 * energy.minimum(gap=1e-5).bound
    return 1 + max((steps for steps, value in enumerate(energies, 1) if not value <= limit), default=0)
