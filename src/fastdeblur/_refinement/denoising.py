"""Refinement without a blur: the filter takes the noise out of the data, with the solve's result as its pilot."""

import numpy as np

from fastdeblur._core.problem import Array, Problem
from fastdeblur._estimation.noise import NoiseModel
from fastdeblur._estimation.noise.bands import HIGH_BANDS, LOW_BANDS
from fastdeblur._estimation.noise.spectrum import NoiseSpectrum
from fastdeblur._refinement.blotches import remove_blotches
from fastdeblur._refinement.wiener import coarse, filtered, smoothed

# The study ``refinement`` fits these.
#: The factor on the variance of white noise. It rises by up to the second value where the solve removed less than the
#: noise, since the pilot then holds the rest and would let it through.
_CAUTION, _LARGEST_RISE = 0.8, 1.8
#: The pilot also keeps noise that is wider than a pixel. So the variance of wholly correlated noise is multiplied by
#: these, in brightness and in colour. The scene has little colour detail to lose.
_CAUTION_FOR_GRAIN, _CAUTION_FOR_BLOTCHES = 1.6, 4.0

#: Noise counts as wholly correlated if it has so many times the power in the low bands that it has in the high ones.
_CORRELATED_FALL = 6.0
#: The sides of the filter's blocks. The large ones gain little in a volume, or in colour that has no blotches.
_SMALL, _LARGE = 8, 16
_TINY = 1e-20


def denoised(problem: Problem, u: Array, noise: NoiseModel, greatest_sigma: float, workers: int) -> Array:
    """The refined image. The problem's data and ``u`` are overwritten.

    The filter's variances are those at the brightest pixel, where the noise has ``greatest_sigma``. Each block scales
    them to its own.
    """
    data, variance = problem.data, greatest_sigma**2
    scales = 1.0 if noise.line is None else noise.line.at(smoothed(coarse(u + problem.background))) / variance
    if problem.noise != "gaussian":
        data -= problem.background
    if problem.mask is not None:
        np.copyto(data, u, where=~problem.mask)
        scales = scales * smoothed(coarse(problem.mask))
    removed = _mean_square_difference(data, u) / variance
    scales = _CAUTION * scales * np.clip(scales / np.maximum(removed, _TINY), 1, _LARGEST_RISE)

    spectrum = _with_caution(noise.spectrum).scaled(greatest_sigma / noise.spectrum.sigma)
    sides = (_SMALL, _LARGE) if u.ndim < 4 else (_SMALL,)
    colour_sides = (_SMALL,) if spectrum.is_white else sides[-1:]
    result = filtered(data, u, spectrum.variances, scales, sides, colour_sides, workers)
    if len(result) > 1 and result.ndim == 3 and min(result.shape[1:]) >= _LARGE and not spectrum.is_white:
        remove_blotches(result, _with_caution(noise.spectrum), workers)
    return result


def _mean_square_difference(data: Array, u: Array) -> Array:
    """The local mean, on the grid of `coarse`."""
    difference = np.subtract(data, u)
    return smoothed(coarse(np.square(difference, out=difference)))


def _with_caution(spectrum: NoiseSpectrum) -> NoiseSpectrum:
    """The spectrum with each component raised as far as its noise is correlated."""
    if spectrum.powers is None:
        return spectrum
    fall = spectrum.powers[:, LOW_BANDS].mean(axis=1) / spectrum.powers[:, HIGH_BANDS].mean(axis=1)
    correlation = np.clip(np.log(fall) / np.log(_CORRELATED_FALL), 0, 1)
    caution = np.full(len(fall), _CAUTION_FOR_BLOTCHES, float)
    caution[0] = _CAUTION_FOR_GRAIN
    return NoiseSpectrum(spectrum.sigma, spectrum.powers * (caution**correlation)[:, np.newaxis], spectrum.block)
