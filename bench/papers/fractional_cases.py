"""The experiments on fractional variation that the tests and the benchmark share."""

from functools import cache

import numpy as np

import fastdeblur as fd
from bench.papers.common import camera
from fastdeblur.linalg import krylov
from fastdeblur.operators.blur import Blur
from fastdeblur.operators.diffusion import FractionalDiffusion
from fastdeblur.preconditioners.saddle_point import SaddlePoint, schur_approximation

PSFS = {"gauss": fd.psf.gaussian(1.5, 13), "motion": fd.psf.motion(9)}

#: For each scene and blur: a stencil, its order, a weight, and the PSNR of a separate NumPy implementation.
BEST = {
    ("crop", "gauss"): [
        ("tv", 1, 5e-4, 26.94),
        ("zero", 1.6, 3e-4, 25.93),
        ("reflect", 1.6, 3e-4, 26.11),
        ("reflect", 2, 3e-4, 26.35),
        ("staggered", 1.2, 5e-4, 27.22),
    ],
    ("crop", "motion"): [
        ("tv", 1, 1e-3, 29.17),
        ("zero", 1.6, 5e-4, 27.57),
        ("reflect", 1.6, 5e-4, 28.11),
        ("reflect", 2, 5e-4, 28.25),
        ("staggered", 1.1, 1e-3, 29.22),
    ],
    ("hemi", "gauss"): [
        ("tv", 1, 6e-3, 42.72),
        ("zero", 1.6, 2e-3, 38.68),
        ("reflect", 1.6, 2e-3, 43.23),
        ("reflect", 2, 3e-3, 44.13),
        ("staggered", 2, 3e-3, 44.46),
    ],
    ("hemi", "motion"): [
        ("tv", 1, 6e-3, 41.93),
        ("zero", 1.6, 2e-3, 38.14),
        ("reflect", 1.6, 2e-3, 42.71),
        ("reflect", 2, 3e-3, 43.44),
        ("staggered", 2, 3e-3, 43.86),
    ],
}


@cache
def scene(name):
    """A 96 x 96 crop of a photograph, or a hemisphere on a slope."""
    return (
        camera(256)[32:128, 80:176] if name == "crop" else fd.scenes.hemisphere(96, radius=0.3, height=0.45, slope=0.4)
    )


def observed(name, blur, seed=0):
    return fd.scenes.add_noise(fd.blur(scene(name), PSFS[blur], "reflect"), 0.01, seed)


@cache
def quality(name, blur, model, weight, seed=0):
    """The PSNR of the minimiser. With the zero stencil, the hemisphere's border settles long after its energy."""
    tol = 1e-8 if name == "hemi" and not model.ignores_constants else 1e-5
    image = fd.deblur(observed(name, blur, seed), PSFS[blur], weight, model=model, boundary="reflect", tol=tol)
    return fd.metrics.psnr(scene(name), image)


def gain_over_tv(name, blur, seed=0):
    """The decibels by which the staggered stencil beats total variation, each with its best weight for this noise."""
    weights = (3e-4, 5e-4, 7e-4, 1e-3) if name == "crop" else (2e-3, 3e-3, 5e-3, 7e-3, 1e-2, 1.4e-2)
    models = fd.FractionalTV(BEST[name, blur][-1][1]), fd.TV()
    staggered, plain = (max(quality(name, blur, model, weight, seed) for weight in weights) for model in models)
    return staggered - plain


def model_of(stencil, order):
    return fd.TV() if stencil == "tv" else fd.FractionalTV(order, stencil=stencil)


def steps_to_gap(order, stencil="staggered", weight=5e-4):
    """The steps of the default solver that bring the energy on the crop within 1e-3 of its minimum."""
    model = fd.FractionalTV(order, stencil=stencil)
    result = fd.restore(observed("crop", "gauss"), PSFS["gauss"], weight, model=model, boundary="reflect", tol=1e-5)
    return 1 + max(step.iteration for step in result.history if step.energy > 1.001 * result.energy)


def saddle_point(u, psf, order, weight, beta):
    """The paper's system, with its zero boundary and stencil, lagged at ``u``."""
    derivative = fd.FractionalTV(order, stencil="zero").operator(u.shape, (1, 1), False)
    diffusion = FractionalDiffusion(derivative, weight, beta)
    diffusion.lag(u)
    return SaddlePoint(Blur(psf, u.shape, "zero"), diffusion)


def first_solve(preconditioner, blur, n, order, weight, beta, limit=600, flexible=True):
    """The GMRES steps, without restarts, that take the first system from zero to 1e-7; and the true residual."""
    zero = np.zeros((n, n))
    system = saddle_point(zero, PSFS[blur], order, weight, beta)
    schur = schur_approximation(preconditioner, system)
    if schur is not None:
        schur.update(zero)
    b = np.r_[system.blur.forward(camera(n)).ravel(), zero.ravel()]
    precondition = schur and system.preconditioner(schur)
    x, outcome = krylov.gmres(system, b, precondition, tol=1e-7, max_steps=limit, flexible=flexible)
    return krylov.Outcome(outcome.steps, krylov.norm(b - system(x)) / krylov.norm(b))
