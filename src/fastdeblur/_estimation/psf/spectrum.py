"""How well a blur explains a patch's power spectrum, by Whittle's likelihood.

The scene is a power law that may vary with the direction, and the noise is white.
"""

import math
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from fastdeblur._core.problem import Array
from fastdeblur._estimation.psf.patches import Patch
from fastdeblur._kernels import whittle

#: The prior of the scene's level, exponent and four harmonics, and of the noise's level: its mean and its precision.
_MEAN, _PRECISION = np.array([0, -1.3, 0, 0, 0, 0, 0]), np.array([1e-7, *[1e-4] * 5, 1e-7])


class Periodograms:
    """Those of a patch's Laplacian, whose flat spectrum leaks little, averaged over tiles that half overlap."""

    def __init__(self, patch: Patch) -> None:
        y = patch.values
        self._detail = y[2:, 1:-1] + y[:-2, 1:-1] + y[1:-1, 2:] + y[1:-1, :-2] - 4 * y[1:-1, 1:-1]
        if patch.observed is not None:
            self._detail *= ndimage.minimum_filter(patch.observed, 3)[1:-1, 1:-1]
        self.largest_tile = min(self._detail.shape)
        self._found: dict[int, Array] = {}

    def likelihood(self, tile: int, band: int) -> "Likelihood":
        """That of tiles of this side, in the lowest ``band`` frequencies of each axis; or of as many as there are."""
        tile = min(tile, self.largest_tile)
        if tile not in self._found:
            shape, window = self._detail.shape, np.sin(np.pi / tile * (np.arange(tile, dtype=np.float32) + 0.5))
            corners = np.ix_(*(np.linspace(0, n - tile, max(2 * n // tile - 1, 2)).astype(int) for n in shape))
            spectra = fft.rfft2(sliding_window_view(self._detail, (tile, tile))[corners] * np.outer(window, window))
            self._found[tile] = (np.square(spectra.real) + np.square(spectra.imag)).mean(axis=(0, 1)) / (tile / 2) ** 2
        return Likelihood(self._found[tile], min(tile, band))


class Likelihood:
    """The cost of a blur, within a band of the periodogram of a patch's Laplacian, at the best scene and noise."""

    def __init__(self, periodogram: Array, band: int) -> None:
        self._tile, self._band = len(periodogram), band
        down, across = (2 * np.pi / self._tile * cycles.astype(np.float32) for cycles in _frequencies(band))
        laplacian = 4 * (np.square(np.sin(down / 2)) + np.square(np.sin(across / 2)))
        self._power = periodogram[_frequencies(band)] / np.square(laplacian) + np.float32(1e-12)
        angle, level = np.arctan2(down, across), np.log(laplacian * (self._tile / band) ** 2)
        self._features = np.array([level, *(wave(k * angle) for k in (2, 4) for wave in (np.cos, np.sin))])
        self._lowest = slice(len(level) // 25)
        self._flattened = self._power[self._lowest] * np.exp(-_MEAN[1] * level[self._lowest])
        self._noise = math.log(np.median(self._power[-len(level) // 3 :]))

    def best(self, blurs: Array) -> int:
        """The row of `windowed_power` of least cost. Two steps of scoring tell which are worth more."""
        near = np.argsort(self._costs(blurs, 2), kind="stable")[:24]
        return int(near[np.argmin(self._costs(blurs[near]))])

    def _costs(self, blurs: Array, steps: int = 6) -> Array:
        thetas, costs = np.tile(_MEAN, (len(blurs), 1)), np.empty(len(blurs))
        thetas[:, 0], thetas[:, 6] = np.log((self._flattened / blurs[:, self._lowest]).mean(axis=1)), self._noise
        whittle.fit(self._power, blurs, self._features, _MEAN, _PRECISION, steps, thetas, costs)
        return costs

    def cost(self, psf: Array, floor: float = 0.0) -> float:
        """That of a square PSF, whose power is raised by ``floor``."""
        if len(psf) > 3 * self._tile:
            return math.inf
        return float(self._costs(windowed_power(psf, self._tile, self._band)[np.newaxis] + floor)[0])


@cache
def _frequencies(band: int) -> tuple[Array, Array]:
    """The cycles a tile, down and across, that are used: a multiple of 16 pairs, without the lowest."""
    down, across = np.meshgrid(np.arange(-(band // 2), (band + 1) // 2), np.arange(band // 2 + 1), indexing="ij")
    squares = (down * down + across * across).ravel()
    used = np.argsort(squares, kind="stable")[np.count_nonzero(squares < 7) :]
    used = used[: len(used) // 16 * 16]
    return down.flat[used], across.flat[used]


def windowed_power(psf: Array, tile: int, band: int) -> Array:
    """``|K|^2`` as a tile shows it. The window's leakage fills its zeros; without that, motion is misjudged."""
    size, lags = (fft.next_fast_len(2 * len(psf) - 1, real=True),) * 2, np.arange(1 - len(psf), len(psf))
    spectrum = fft.rfft2(psf.astype(np.float32), size)
    lags = lags[np.abs(lags) < tile // 2]
    phases = np.pi / tile * np.abs(lags, dtype=np.float32)
    overlap = ((np.pi - phases) * np.cos(phases) + np.sin(phases)) / np.pi
    windowed = np.zeros((tile, tile), np.float32)
    square = np.ix_(lags, lags)
    windowed[square] = fft.irfft2(spectrum * spectrum.conj(), size)[square] * overlap * overlap[:, np.newaxis]
    return np.maximum(fft.rfft2(windowed).real[_frequencies(band)], 0) + np.float32(1e-7)
