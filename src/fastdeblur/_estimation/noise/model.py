"""All that is known of an image's noise: its spectrum, and how it grows with the light."""

import math
from dataclasses import dataclass, replace

import numpy as np

from fastdeblur._core.problem import Array, Problem
from fastdeblur._estimation.blank import subject_box
from fastdeblur._estimation.noise.differences import VarianceLine, variance_line
from fastdeblur._estimation.noise.photons import photon_of, typical_count
from fastdeblur._estimation.noise.spectrum import NoiseSpectrum, noise_spectrum

#: A pixel that seems to get no light is still given the variance of this count, since its mean is only an estimate.
_FEWEST_PHOTONS = 0.1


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
    """

    spectrum: NoiseSpectrum
    line: VarianceLine | None = None
    photon: float | None = None
    is_given: bool = False

    def rescaled(self, factor: float, shift: float = 0.0) -> "NoiseModel":
        """The noise of ``factor * image + shift``."""
        line = None if self.line is None else self.line.rescaled(factor, shift)
        photon = None if self.photon is None else factor * self.photon
        return NoiseModel(self.spectrum.scaled(factor), line, photon, self.is_given)

    def variances(self, block: tuple[int, ...]) -> Array:
        """The variances of a block's cosine coefficients, with a first axis for those of the channels."""
        measured = self.spectrum.variances
        if measured is None:
            return np.full((1, *block), self.spectrum.sigma**2)
        sides = zip(block, measured.shape[1:], strict=True)
        same_frequencies = [np.arange(side) * measured_side // side for side, measured_side in sides]
        return measured[:, *np.ix_(*same_frequencies)]


def noise_model(problem: Problem, sigma: float | None) -> NoiseModel:
    """The noise of a problem's data, in the problem's units. ``sigma`` is its standard deviation, if that was given."""
    if sigma is not None:
        return NoiseModel(NoiseSpectrum(sigma), is_given=True)
    if problem.noise == "poisson":
        return _noise_of_counts(problem)

    box = subject_box(problem) or (...,)
    data = problem.data[box]
    mask = None if problem.mask is None else problem.mask[box]
    # A blurred scene and correlated noise have like spectra, so under a blur the noise is taken to be white.
    spectrum = noise_spectrum(data, mask, white=problem.psf is not None)
    if not spectrum.is_white:
        return NoiseModel(spectrum)
    return NoiseModel(spectrum, variance_line(data, mask))


def _noise_of_counts(problem: Problem) -> NoiseModel:
    photon = photon_of(problem)
    typical_variance = photon * typical_count(replace(problem, photon=photon))
    line = VarianceLine(intercept=0.0, slope=photon, least=_FEWEST_PHOTONS * photon * photon)
    return NoiseModel(NoiseSpectrum(math.sqrt(typical_variance)), line, photon)
