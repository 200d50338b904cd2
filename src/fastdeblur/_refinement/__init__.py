"""``refine=True``: the result of a solve is the pilot of a Wiener filter. docs/methods/refinement.md has the method."""

import math
from dataclasses import replace

import numpy as np

from fastdeblur._core.monitor import Run
from fastdeblur._core.problem import Array, Problem
from fastdeblur._estimation.noise import NoiseModel
from fastdeblur._estimation.noise.bands import HIGHEST_BAND
from fastdeblur._refinement.deblurring import Deblurring
from fastdeblur._refinement.denoising import denoised
from fastdeblur._refinement.wiener import coarse, smoothed

#: Less noise than this, as a share of the range, is rounding. More than that leaves the data nothing to add to the
#: result. Between them, the filter's variances and their squares fit in float32.
_LEAST_SIGMA, _MOST_SIGMA = 1e-6, 1e3
#: The ranges of the residual's excess and of the noise, over which refinement under a blur stands back.
_EXCESS, _FAINT = (1.1, 1.5), (0.0025, 0.004)
#: The share of the filter's result that a step takes. In full doubt it is the second, for so many times the variance.
_SHARE, _SHARE_IN_DOUBT, _CAUTION_IN_DOUBT = 0.8, 0.25, 10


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
        return denoised(problem, u, noise, _greatest_sigma(problem, noise), run.workers)
    deblurring, run.surroundings = Deblurring(problem, u, run.surroundings, run.workers), None
    spectrum, scales = noise.spectrum, None
    if noise.line is not None:
        scales = noise.line.at(smoothed(coarse(deblurring.blurred())) + float(np.mean(problem.background)))
        variance = max(float(scales.mean()), _LEAST_SIGMA**2)
        scales /= variance
        spectrum = spectrum.scaled(math.sqrt(variance) / spectrum.sigma)

    # The filter would take a PSF's error for texture. A large one shows in the residual, as correlated noise does.
    # A small one does not, and outweighs faint noise all the same.
    white_part = spectrum.level(HIGHEST_BAND)
    from_residual = np.interp(deblurring.excess(white_part**2, scales), _EXCESS, (0, 1))
    from_faintness = np.interp(white_part, _FAINT, (1, 0))
    doubt = float(max(from_residual, from_faintness))
    cautious = spectrum.plus_white((_CAUTION_IN_DOUBT - 1) * doubt * white_part**2)
    return deblurring.refined(cautious, scales, _SHARE + (_SHARE_IN_DOUBT - _SHARE) * doubt)
