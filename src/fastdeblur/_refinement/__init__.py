"""``refine=True``: the result of a solve is the pilot of a Wiener filter. docs/methods/refinement.md has the method."""

import numpy as np
from scipy import ndimage

from fastdeblur._core.monitor import Run
from fastdeblur._core.problem import Array, Problem
from fastdeblur._estimation.noise import NoiseModel
from fastdeblur._refinement.deblurring import Deblurring
from fastdeblur._refinement.wiener import coarse, filtered

#: Less noise than this, as a share of the range, is rounding.
_LEAST_SIGMA = 1e-6
#: The ranges of the residual's excess and of the noise, over which refinement under a blur stands back.
_EXCESS, _FAINT = (1.1, 1.5), (0.0025, 0.004)


def refined(problem: Problem, u: Array, noise: NoiseModel, run: Run, by_channel: bool) -> Array:
    """The refined image, in the solver's units. The problem's data are overwritten."""
    if not noise.spectrum.sigma > (_LEAST_SIGMA if noise.line is None else 0):
        return u
    if by_channel and len(u) > 1:
        for channel, out in enumerate(u):
            out[...] = _refined(problem.channel(channel), out[np.newaxis], noise, run)[0]
    else:
        u = _refined(problem, u, noise, run)
    return u if problem.bounds is None else np.clip(u, *problem.bounds, out=u)


def _refined(problem: Problem, u: Array, noise: NoiseModel, run: Run) -> Array:
    if problem.psf is None:
        return _denoised(problem, np.ascontiguousarray(u), noise, run.workers)
    deblurring, run.surroundings = Deblurring(problem, u, run.surroundings, run.workers), None
    variance, scales = noise.spectrum.sigma**2, None
    if noise.line is not None:
        scales = noise.line.at(_smoothed(coarse(deblurring.blurred())) + float(np.mean(problem.background)))
        variance = float(scales.mean())
        scales /= variance
    # The filter would take a PSF's error for texture. A large one shows in the residual. A small one does not, and
    # outweighs faint noise all the same.
    signs = np.interp(deblurring.excess(variance, scales), _EXCESS, (0, 1)), np.interp(variance**0.5, _FAINT, (1, 0))
    doubt = float(max(signs))
    return deblurring.refined(variance * (1 + 9 * doubt), scales, 0.8 - 0.55 * doubt)


def _denoised(problem: Problem, u: Array, noise: NoiseModel, workers: int) -> Array:
    data, variance = problem.data, noise.spectrum.sigma**2
    scales = 1.0 if noise.line is None else noise.line.at(_smoothed(coarse(u + problem.background))) / variance
    if problem.noise != "gaussian":
        data -= problem.background
    if problem.mask is not None:
        np.copyto(data, u, where=~problem.mask)
    residual = np.subtract(data, u)
    removed = _smoothed(coarse(np.square(residual, out=residual))) / variance
    del residual
    if problem.mask is not None:
        scales = scales * _smoothed(coarse(problem.mask))
    # Where the solve removed less than the noise, the pilot holds the rest, and would let it through.
    scales = 0.8 * scales * np.clip(scales / np.maximum(removed, 1e-20), 1, 1.8)
    return filtered(data, u, noise.variances, scales, (8, 16) if u.ndim < 4 else (8,), workers)


def _smoothed(values: Array) -> Array:
    return ndimage.uniform_filter(values, (1, 3, 3))
