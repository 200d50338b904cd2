"""All that is known of an image's noise: its colour, and how it grows with the light."""

from dataclasses import dataclass

import numpy as np

from fastdeblur._core.problem import Array, Problem
from fastdeblur._estimation.noise.differences import VarianceLine, photon_size, variance_line
from fastdeblur._estimation.noise.spectrum import NoiseSpectrum, noise_spectrum

#: The pixels from which the line is fitted.
_SAMPLE = 1 << 16


@dataclass(frozen=True, eq=False)
class NoiseModel:
    """The noise has the spectrum's shape. Its variance is that of the line, or without a line that of the spectrum."""

    spectrum: NoiseSpectrum
    line: VarianceLine | None = None

    def rescaled(self, factor: float, shift: float) -> "NoiseModel":
        """That of ``factor * image + shift``."""
        line = self.line and VarianceLine(
            factor * (factor * self.line.intercept - shift * self.line.slope),
            factor * self.line.slope,
            factor * factor * self.line.least,
        )
        return NoiseModel(self.spectrum.scaled(factor), line)

    def variances(self, block: tuple[int, ...]) -> Array:
        """Those of a block's cosine coefficients, with a first axis for the channels'."""
        known = self.spectrum.variances
        if known is None:
            return np.full((1, *block), self.spectrum.sigma**2)
        places = (np.arange(n) * side // n for n, side in zip(block, known.shape[1:], strict=True))
        return known[:, *np.ix_(*places)]


def noise_model(problem: Problem, sigma: float | None) -> NoiseModel:
    """A blur hides the colour of the noise, and counts have none."""
    data, mask = problem.data, problem.mask
    if problem.noise != "gaussian":
        photon = problem.photon or _photon(problem)
        return NoiseModel(NoiseSpectrum(photon), VarianceLine(0.0, photon, 0.1 * photon * photon))
    if sigma is not None:
        return NoiseModel(NoiseSpectrum(sigma))
    spectrum = noise_spectrum(data, mask, white=problem.psf is not None)
    if spectrum.variances is not None:
        return NoiseModel(spectrum)
    step = -(-data.size // _SAMPLE) if data.ndim > 2 else 1
    rows = np.flatnonzero(np.arange(data.shape[1]) // 8 % step == 0) if step > 1 else slice(None)
    sample = data[:, rows]
    return NoiseModel(spectrum, variance_line(sample, np.ones(sample.shape, bool) if mask is None else mask[:, rows]))


def _photon(problem: Problem) -> float:
    """The step between the values; or for a gain that was not declared, what the noise of their root shows."""
    step = photon_size(problem.data if problem.mask is None else problem.data[problem.mask])
    measured = 4 * noise_spectrum(np.sqrt(problem.data), problem.mask, white=True).sigma ** 2
    return measured if measured > 2 * step else step
