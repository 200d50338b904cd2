"""The default ``beta`` of mean curvature, and the default penalty of its multigrid solver."""

from functools import partial
from itertools import product

import fastdeblur as fd
from bench.cases import observe, shake
from bench.fit.study import Constant, Study
from bench.papers.curvature_cases import set12

#: Each branch of the defaults, as a model, a solver and a PSF.
SETTINGS = [
    (fd.MeanCurvature(), None, None),
    (fd.MeanCurvature(), fd.solvers.CurvatureMultigrid(tangent="averaged"), None),
    (fd.MeanCurvature(isotropic=False), None, None),
    (fd.MeanCurvature(), None, shake()),
    (fd.MeanCurvature(power=1), None, None),
    (fd.MeanCurvature(power=1), None, shake()),
]
#: What a run that diverges is charged, in place of minus its PSNR.
_DIVERGED = 0.0


def cases(numbers, dome_radius):
    """Crops of these images of Set12 and a smooth dome, with the automatic weight, which the fit then holds fixed."""
    scenes = [set12(number)[80:160, 80:160] for number in numbers]
    scenes.append(fd.scenes.hemisphere(80, radius=dome_radius, slope=0.1))
    found = []
    for (index, scene), (model, solver, psf) in product(enumerate(scenes), SETTINGS):
        noises = (0.03, 0.1) if psf is None else (0.01, 0.03)
        image, truth = observe(scene, psf, noises[index % 2])
        call = partial(fd.restore, image, psf, model=model, solver=solver, workers=1)
        found.append((partial(call, call().weight), truth))
    return found


def loss(case):
    call, truth = case
    try:
        return -fd.metrics.psnr(truth, call().image, 1)
    except fd.DivergenceError:
        return _DIVERGED


_NAMES = [
    *("_MULTIGRID_BETA", "_AVERAGED_PENALTY", "_DERIVED_PENALTY", "_PENALTY_POWER"),
    *("_DENOISING_BETA", "_LEAST_BETA", "_BETA_A_TEXTURE"),
    *("_ABSOLUTE_DENOISING_BETA", "_ABSOLUTE_DEBLURRING_BETA", "_LEAST_ABSOLUTE_BETA"),
]
STUDIES = [
    Study(
        "curvature",
        [Constant("models.curvature", name, ratio=1.4) for name in _NAMES],
        partial(cases, (1, 3, 5), 0.4),
        partial(cases, (2, 4, 6), 0.3),
        loss,
        "minus the PSNR in dB",
        least_gain=0.02,
        needs=("set12",),
    )
]
