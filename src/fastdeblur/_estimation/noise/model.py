"""All that is known of an image's noise: its spectrum, how it grows with the light, and what stands out from it."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fastdeblur._core.problem import Array, Problem
from fastdeblur._estimation.blank import subject_box
from fastdeblur._estimation.noise.bands import BANDS, HIGH_BANDS, HIGHEST_BAND, LOW_BANDS, LOWEST_BAND, BlockPowers
from fastdeblur._estimation.noise.growth import VarianceLine, variance_line
from fastdeblur._estimation.noise.photons import photon_of, typical_count
from fastdeblur._estimation.noise.spectrum import NoiseSpectrum, noise_spectrum

#: A pixel that seems to get no light is still given the variance of this count, since its mean is only an estimate.
_FEWEST_PHOTONS = 0.1
#: The contrast is that of this share of the blocks, so that a few bright spots do not set it.
_WITHOUT_SPOTS = 0.9
#: A block's scene is faint if these bands have between so many times the noise's power.
_BANDS_OF_FAINT, _FAINT = slice(2), (2.5, 10)


class Detail(NamedTuple):
    """How far the scene stands out from the noise, as means over blocks.

    Attributes
    ----------
    coarse, fine
        The scene's share of the power in the low and in the high bands, from 0 to 1.
    contrast
        The amplitude in the lowest band, which a small blur hardly changes, over the noise's level.
    faint
        The share of the blocks in which the scene shows, but barely. A photograph has many, and a drawing few.
    """

    coarse: float
    fine: float
    contrast: float
    faint: float


@dataclass(frozen=True, eq=False)
class NoiseModel:
    """The noise has the spectrum's shape. Its variance is that of the line, or without a line that of the spectrum.

    Attributes
    ----------
    spectrum
        For counts it is white, with the variance of a typical count.
    photon
        For counts, the value of one photon.
    is_given
        Whether the user stated the noise's level, which is then believed.
    detail
        None unless the spectrum was measured.
    """

    spectrum: NoiseSpectrum
    line: VarianceLine | None = None
    photon: float | None = None
    is_given: bool = False
    detail: Detail | None = None

    def rescaled(self, factor: float, shift: float = 0.0) -> "NoiseModel":
        """The noise of ``factor * image + shift``."""
        line = None if self.line is None else self.line.rescaled(factor, shift)
        photon = None if self.photon is None else factor * self.photon
        return NoiseModel(self.spectrum.scaled(factor), line, photon, self.is_given, self.detail)

    def amplified(self, factor: float) -> "NoiseModel":
        """Noise that is so many times as strong, in the same image."""
        line = None if self.line is None else self.line.times(factor * factor)
        return replace(self, spectrum=self.spectrum.scaled(factor), line=line)


def noise_model(problem: Problem, sigma: float | None) -> NoiseModel:
    """The noise of a problem's data, in the problem's units. ``sigma`` is its standard deviation, if that was given."""
    if sigma is not None:
        return NoiseModel(NoiseSpectrum(sigma), is_given=True)
    if problem.noise == "poisson":
        return _noise_of_counts(problem)
    box = subject_box(problem) or (...,)
    return measured_noise(problem.data[box], None if problem.mask is None else problem.mask[box])


def measured_noise(data: Array, mask: Array | None = None) -> NoiseModel:
    """The noise of an array of shape ``(channels, *shape)``, where the mask is true."""
    spectrum, powers = noise_spectrum(data, mask)
    if powers is None or spectrum.sigma == 0:
        return NoiseModel(spectrum)
    line = variance_line(powers)
    if line is not None and spectrum.is_white:  # the flattest blocks were the darkest, and had less than a typical one
        spectrum = NoiseSpectrum(math.sqrt(line.at(np.median(powers.means))))
    elif line is not None:  # the line is that of the highest band, which holds little of this noise
        spectrum = spectrum.scaled(math.sqrt(line.at(np.median(powers.means))) / spectrum.level(HIGHEST_BAND))
        line = line.times((spectrum.sigma / spectrum.level(HIGHEST_BAND)) ** 2)
    if len(powers.sizes) < BANDS:
        return NoiseModel(spectrum, line)
    return NoiseModel(spectrum, line, detail=_detail(powers, spectrum))


def _detail(powers: BlockPowers, spectrum: NoiseSpectrum) -> Detail:
    coarse, fine = (_share_of_scene(powers, spectrum, bands) for bands in (LOW_BANDS, HIGH_BANDS))
    amplitudes = np.sort(np.sqrt(powers.in_bands(LOWEST_BAND).mean(axis=0)))
    amplitude = float(amplitudes[: int(_WITHOUT_SPOTS * len(amplitudes))].mean())
    over_noise = powers.in_bands(_BANDS_OF_FAINT).mean(axis=0) / spectrum.level() ** 2
    is_faint = (_FAINT[0] < over_noise) & (over_noise < _FAINT[1])
    return Detail(coarse, fine, max(amplitude / spectrum.level(), 1), float(is_faint.mean()))


def _share_of_scene(powers: BlockPowers, spectrum: NoiseSpectrum, bands: slice) -> float:
    variance = spectrum.level(bands) ** 2
    of_blocks = np.maximum(powers.in_bands(bands).mean(axis=0), variance)
    return 1 - float((variance / of_blocks).mean())


def _noise_of_counts(problem: Problem) -> NoiseModel:
    photon = photon_of(problem)
    typical_variance = photon * typical_count(replace(problem, photon=photon))
    line = VarianceLine(intercept=0.0, slope=photon, least=_FEWEST_PHOTONS * photon * photon)
    return NoiseModel(NoiseSpectrum(math.sqrt(typical_variance)), line, photon)
