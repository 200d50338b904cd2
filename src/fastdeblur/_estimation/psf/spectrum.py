"""How well a blur explains a patch's power spectrum, by Whittle's likelihood.

The scene is a power law that may vary with the direction, and the noise is white. The model's seven parameters are the
logarithm of the scene's level, its exponent, four harmonics of the direction, and the logarithm of the noise's level.
"""

import math
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from fastdeblur._core.problem import Array
from fastdeblur._estimation.psf.patches import Patch
from fastdeblur._kernels import whittle

_SCENE_LEVEL, _EXPONENT, _NOISE_LEVEL = 0, 1, 6
#: The precisions of the parameters' priors. They are just enough to make the fit well posed.
_PRIOR_PRECISION = np.array([1e-7, *[1e-4] * 5, 1e-7])
#: The fit starts the scene from the lowest of so many parts of the band, and the noise from the highest of so many.
_PARTS_FOR_SCENE, _PARTS_FOR_NOISE = 25, 3
#: The steps of Fisher scoring: for a rough ranking of many blurs, and for the cost of one.
_ROUGH_STEPS, _STEPS = 2, 6
#: So many of the best blurs of a rough ranking are scored in full.
_SHORTLIST = 24
#: A frequency of fewer squared cycles a tile than this is mixed with the mean by the window.
_LEAST_SQUARED_CYCLES = 7
#: The compiled fit takes frequencies in multiples of this.
_LANES = 16
#: A PSF of more than this many tiles is not tried.
_WIDEST_PSF = 3

# Fitted by the study "psf-families".
#: The power of a photograph falls about as this power of the squared frequency.
_TYPICAL_EXPONENT = -1.3


class Periodograms:
    """Those of a patch's Laplacian, whose flat spectrum leaks little, averaged over tiles that half overlap."""

    def __init__(self, patch: Patch) -> None:
        y = patch.values
        self._laplacian = y[2:, 1:-1] + y[:-2, 1:-1] + y[1:-1, 2:] + y[1:-1, :-2] - 4 * y[1:-1, 1:-1]
        if patch.observed is not None:
            self._laplacian *= ndimage.minimum_filter(patch.observed, 3)[1:-1, 1:-1]
        self.largest_tile = min(self._laplacian.shape)
        self._by_tile: dict[int, Array] = {}

    def likelihood(self, tile: int, band: int) -> "Likelihood":
        """That of tiles of this side, in the lowest ``band`` frequencies of each axis; or of as many as there are."""
        tile = min(tile, self.largest_tile)
        if tile not in self._by_tile:
            self._by_tile[tile] = self._periodogram(tile)
        return Likelihood(self._by_tile[tile], min(tile, band))

    def _periodogram(self, tile: int) -> Array:
        """By Welch's method, with a sine window."""
        window = np.sin(np.pi / tile * (np.arange(tile, dtype=np.float32) + 0.5))
        starts = [np.linspace(0, n - tile, max(2 * n // tile - 1, 2)).astype(int) for n in self._laplacian.shape]
        tiles = sliding_window_view(self._laplacian, (tile, tile))[np.ix_(*starts)]
        spectra = fft.rfft2(tiles * np.outer(window, window))
        powers = np.square(spectra.real) + np.square(spectra.imag)
        window_energy = (tile / 2) ** 2
        return powers.mean(axis=(0, 1)) / window_energy


class Likelihood:
    """The cost of a blur, within a band of the periodogram of a patch's Laplacian, at the best scene and noise."""

    def __init__(self, periodogram: Array, band: int) -> None:
        self._tile, self._band = len(periodogram), band
        down, across = (2 * np.pi / self._tile * cycles.astype(np.float32) for cycles in _frequencies(band))
        laplacian = 4 * (np.square(np.sin(down / 2)) + np.square(np.sin(across / 2)))
        self._power = periodogram[_frequencies(band)] / np.square(laplacian) + np.float32(1e-12)

        log_frequency = np.log(laplacian * (self._tile / band) ** 2)
        direction = np.arctan2(down, across)
        harmonics = [wave(order * direction) for order in (2, 4) for wave in (np.cos, np.sin)]
        self._features = np.array([log_frequency, *harmonics])
        self._prior_mean = np.zeros(len(_PRIOR_PRECISION))
        self._prior_mean[_EXPONENT] = _TYPICAL_EXPONENT

        count = len(self._power)
        self._lowest = slice(count // _PARTS_FOR_SCENE)
        flattening = np.exp(-self._prior_mean[_EXPONENT] * log_frequency[self._lowest])
        self._scene_levels = self._power[self._lowest] * flattening
        self._log_noise_level = math.log(np.median(self._power[-count // _PARTS_FOR_NOISE :]))

    def best(self, blurs: Array) -> int:
        """Which of some rows from `windowed_power` has the least cost."""
        shortlist = np.argsort(self._costs(blurs, _ROUGH_STEPS), kind="stable")[:_SHORTLIST]
        return int(shortlist[np.argmin(self._costs(blurs[shortlist], _STEPS))])

    def cost(self, psf: Array, floor: float = 0.0) -> float:
        """The cost of a square PSF, whose power is raised by ``floor``."""
        if len(psf) > _WIDEST_PSF * self._tile:
            return math.inf
        blur = windowed_power(psf, self._tile, self._band) + floor
        return float(self._costs(blur[np.newaxis], _STEPS)[0])

    def _costs(self, blurs: Array, steps: int) -> Array:
        parameters = np.tile(self._prior_mean, (len(blurs), 1))
        parameters[:, _SCENE_LEVEL] = np.log((self._scene_levels / blurs[:, self._lowest]).mean(axis=1))
        parameters[:, _NOISE_LEVEL] = self._log_noise_level
        costs = np.empty(len(blurs))
        whittle.fit(self._power, blurs, self._features, self._prior_mean, _PRIOR_PRECISION, steps, parameters, costs)
        return costs


@cache
def _frequencies(band: int) -> tuple[Array, Array]:
    """The frequencies that are used, in cycles a tile down and across, from the lowest to the highest."""
    down, across = np.meshgrid(np.arange(-(band // 2), (band + 1) // 2), np.arange(band // 2 + 1), indexing="ij")
    squares = (down * down + across * across).ravel()
    too_low = np.count_nonzero(squares < _LEAST_SQUARED_CYCLES)
    used = np.argsort(squares, kind="stable")[too_low:]
    used = used[: len(used) // _LANES * _LANES]
    return down.flat[used], across.flat[used]


def windowed_power(psf: Array, tile: int, band: int) -> Array:
    """``|K|^2`` as a tile shows it. The window's leakage fills its zeros; without that, motion is misjudged."""
    shape = (fft.next_fast_len(2 * len(psf) - 1, real=True),) * 2
    spectrum = fft.rfft2(psf.astype(np.float32), shape)
    autocorrelation = fft.irfft2(spectrum * spectrum.conj(), shape)

    lags = np.arange(1 - len(psf), len(psf))
    lags = lags[np.abs(lags) < tile // 2]
    phases = np.pi / tile * np.abs(lags, dtype=np.float32)
    of_window = ((np.pi - phases) * np.cos(phases) + np.sin(phases)) / np.pi  # the sine window's autocorrelation
    at_lags = np.ix_(lags, lags)
    windowed = np.zeros((tile, tile), np.float32)
    windowed[at_lags] = autocorrelation[at_lags] * of_window * of_window[:, np.newaxis]
    power = fft.rfft2(windowed).real[_frequencies(band)]
    return np.maximum(power, 0) + np.float32(1e-7)  # which is float32's rounding error
