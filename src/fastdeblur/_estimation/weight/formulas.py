"""Weights of total variation that follow from the noise and from how far the scene stands out from it."""

import math

import numpy as np

from fastdeblur._core.problem import Array, Problem
from fastdeblur._estimation.noise.bands import HIGH_BANDS, LOW_BANDS, MIDDLE_BANDS
from fastdeblur._estimation.noise.model import Detail
from fastdeblur._estimation.noise.spectrum import NoiseSpectrum

# The study ``denoising-formula`` fits these.
#: The weight over the noise is ``_FACTOR * channels**_CHANNEL_EXPONENT``, times the two terms below.
_FACTOR, _CHANNEL_EXPONENT = 0.68, 0.27
#: The less the scene has of coarse detail, the larger the weight: ``(coarse + _LEAST_DETAIL)**-_COARSE_EXPONENT``.
_LEAST_DETAIL, _COARSE_EXPONENT = 0.02, 0.24
#: Fine detail is what the weight erases: ``exp(-_FINE_RATE * fine)``.
_FINE_RATE = 1.29
#: Channels share their edges, so their exponent grows by this much with the logarithm of the scene's contrast.
_SHARED_EDGES = 0.1
#: Correlated noise counts for more by this power of its rise from the middle bands to the low ones, and by this power
#: of how much of it one component holds, since the channels share one norm.
_RISE_EXPONENT, _IMBALANCE_EXPONENT = 0.77, 0.47

# The study ``deblurring-floor`` fits these.
#: The least weight over the noise is ``_FLOOR_FACTOR * width**-_WIDTH_EXPONENT * contrast**-_CONTRAST_EXPONENT``,
#: times ``growth**_GROWTH_EXPONENT``.
_FLOOR_FACTOR, _WIDTH_EXPONENT, _CONTRAST_EXPONENT, _GROWTH_EXPONENT = 5.4, 1.26, 0.7, 0.6
#: Cross-validation can be trusted under white noise, whose floor is only this share of that.
_SHARE_FOR_WHITE_NOISE = 0.53

#: Noise counts as wholly correlated if it is so many times as strong in the middle bands as in the high ones.
_CORRELATED_FALL = 1.65


def equivalent_white_noise(spectrum: NoiseSpectrum) -> float:
    """The standard deviation of the white noise that calls for the same weight in denoising as this noise does."""
    if spectrum.powers is None:
        return spectrum.sigma
    level = spectrum.level(MIDDLE_BANDS)
    rise = spectrum.level(LOW_BANDS) / level
    return level * rise**_RISE_EXPONENT * _imbalance(spectrum) ** _IMBALANCE_EXPONENT


def _imbalance(spectrum: NoiseSpectrum) -> float:
    """1 if all components have the same noise, and their number if one has it all."""
    if spectrum.powers is None:
        return 1.0
    by_component = spectrum.powers[:, MIDDLE_BANDS].mean(axis=1)
    return float(by_component.max() / by_component.mean())


def denoising_weight(problem: Problem, spectrum: NoiseSpectrum, detail: Detail) -> float:
    """The weight that denoises an image of square pixels."""
    channels = len(problem.data)
    noisy_components = channels / _imbalance(spectrum)
    for_channels = channels**_CHANNEL_EXPONENT * noisy_components ** (_SHARED_EDGES * math.log(detail.contrast))
    for_detail = (detail.coarse + _LEAST_DETAIL) ** -_COARSE_EXPONENT * math.exp(-_FINE_RATE * detail.fine)
    return _FACTOR * for_channels * for_detail * equivalent_white_noise(spectrum)


def least_deblurring_weight(problem: Problem, spectrum: NoiseSpectrum, detail: Detail, growth: float) -> float:
    """The weight below which deblurring would amplify this noise.

    A camera's noise is weak at the highest frequencies, so cross-validation takes it for a slightly blurred scene and
    sharpens it. ``growth`` is as `rule.growth_of_variation` gives it, and tells how far that has begun.
    """
    assert problem.psf is not None
    level = spectrum.level(MIDDLE_BANDS)
    correlation = min(max(math.log(level / spectrum.level(HIGH_BANDS), _CORRELATED_FALL), 0), 1)
    for_psf = float(np.abs(problem.psf).sum()) * _width(problem.psf) ** -_WIDTH_EXPONENT
    for_scene = detail.contrast**-_CONTRAST_EXPONENT * growth**_GROWTH_EXPONENT
    for_noise = level * math.sqrt(len(problem.data)) * _SHARE_FOR_WHITE_NOISE ** (1 - correlation)
    return _FLOOR_FACTOR * for_psf * for_scene * for_noise


def _width(psf: Array) -> float:
    """The root of the PSF's mean square radius about its centroid, with 1 added for the pixel itself."""
    shares = np.abs(psf) / np.abs(psf).sum()
    variance = 1.0
    for places in np.ix_(*map(np.arange, psf.shape)):
        centroid = (shares * places).sum()
        variance += float((shares * np.square(places - centroid)).sum())
    return math.sqrt(variance)
