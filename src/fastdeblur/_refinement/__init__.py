"""``refine=True``: the result of a solve is the pilot of a Wiener filter. docs/methods/refinement.md has the method."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from fastdeblur._core.monitor import Run
from fastdeblur._core.problem import Array, Problem
from fastdeblur._estimation.noise import NoiseModel
from fastdeblur._refinement.deblurring import Deblurring
from fastdeblur._refinement.wiener import coarse, filtered

#: Less noise than this, as a share of the range, is rounding. More than that leaves the data nothing to add to the
#: result. Between them, the filter's variances and their squares fit in float32.
_LEAST_SIGMA, _MOST_SIGMA = 1e-6, 1e3
#: The ranges of the residual's excess and of the noise, over which refinement under a blur stands back.
_EXCESS, _FAINT = (1.1, 1.5), (0.0025, 0.004)


def refined(problem: Problem, u: Array, noise: NoiseModel, run: Run, by_channel: bool) -> Array:
    """The refined image, in the solver's units. The problem's data are overwritten."""
    if not (noise.spectrum.sigma > 0 and _LEAST_SIGMA < _greatest_sigma(problem, noise) < _MOST_SIGMA):
        return u

    # The filter takes a PSF with a sum of 1 and one floating-point type, whatever the solver worked with.
    gain, dtype = _gain_of(problem), problem.data.dtype
    if problem.psf is not None and gain != 1:
        problem = replace(problem, psf=problem.psf / gain)
    u = _scaled(u, gain, dtype)
    if run.surroundings is not None:
        run.surroundings = replace(run.surroundings, image=_scaled(run.surroundings.image, gain, dtype))

    if by_channel and len(u) > 1:
        run.surroundings = None
        for channel, out in enumerate(u):
            out[...] = _refined(problem.channel(channel), out[np.newaxis], noise, run)[0]
    else:
        u = _refined(problem, u, noise, run)
    if gain != 1:
        u = u / np.float64(gain)
    return u if problem.bounds is None else np.clip(u, *problem.bounds, out=u)


def _greatest_sigma(problem: Problem, noise: NoiseModel) -> float:
    """The noise's standard deviation where the image is brightest."""
    if noise.line is None:
        return noise.spectrum.sigma
    brightest = max(float(problem.data.max()), float(np.max(problem.background)))
    return float(np.sqrt(noise.line.at(np.array(brightest))))


def _gain_of(problem: Problem) -> float:
    """The sum of the PSF; exactly 1 if it differs from that only by rounding."""
    gain = 1.0 if problem.psf is None else float(problem.psf.sum())
    return 1.0 if abs(gain - 1) < 1e-12 else gain


def _scaled(image: Array, factor: float, dtype: np.dtype) -> Array:
    """``factor * image``, contiguous and of this type. It is the image itself if nothing needs to change."""
    return np.ascontiguousarray(image if factor == 1 else factor * image, dtype)


def _refined(problem: Problem, u: Array, noise: NoiseModel, run: Run) -> Array:
    if problem.psf is None:
        return _denoised(problem, u, noise, run.workers)
    deblurring, run.surroundings = Deblurring(problem, u, run.surroundings, run.workers), None
    variance, scales = noise.spectrum.sigma**2, None
    if noise.line is not None:
        scales = noise.line.at(_smoothed(coarse(deblurring.blurred())) + float(np.mean(problem.background)))
        variance = max(float(scales.mean()), _LEAST_SIGMA**2)
        scales /= variance
    # The filter would take a PSF's error for texture. A large one shows in the residual. A small one does not, and
    # outweighs faint noise all the same.
    signs = np.interp(deblurring.excess(variance, scales), _EXCESS, (0, 1)), np.interp(variance**0.5, _FAINT, (1, 0))
    doubt = float(max(signs))
    return deblurring.refined(variance * (1 + 9 * doubt), scales, 0.8 - 0.55 * doubt)


def _denoised(problem: Problem, u: Array, noise: NoiseModel, workers: int) -> Array:
    # The filter's variances are those at the brightest pixel, and each block scales them to its own.
    data, variance = problem.data, _greatest_sigma(problem, noise) ** 2
    at_brightest = variance / noise.spectrum.sigma**2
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
    sides = (8, 16) if u.ndim < 4 else (8,)
    return filtered(data, u, lambda block: at_brightest * noise.variances(block), scales, sides, workers)


def _smoothed(values: Array) -> Array:
    return ndimage.uniform_filter(values, (1, 3, 3))
