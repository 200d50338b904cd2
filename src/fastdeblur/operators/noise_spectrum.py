"""The spectrum of an image's noise, from the cosine transforms of its flattest small blocks."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from fastdeblur.operators.noise import noise_level
from fastdeblur.problem import Array

_SAMPLES = 48_000
#: The edges of four bands of frequency, where 1 is the corner of the spectrum. Below them the scene dominates.
_BANDS = (0.2, 0.35, 0.5, 0.65, 1.0)


@dataclass(frozen=True)
class NoiseSpectrum:
    """What the flattest blocks show.

    Attributes
    ----------
    sigma
        The standard deviation of the noise.
    level
        That of the white noise that has this noise's strength at the frequencies that it fills.
    missing
        For correlated noise, the standard deviation that each coefficient of a block lacks to reach `level`, of
        shape ``(channels, *block)``. None for white noise.
    """

    sigma: float
    level: float
    missing: Array | None = None

    def complement(self, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
        """Noise that makes this noise white when added to an array of shape ``(channels, *shape)``."""
        assert self.missing is not None
        counts = [-(-n // side) for n, side in zip(shape, self.missing.shape, strict=True)]
        coefficients = rng.standard_normal((*counts, *self.missing.shape), np.float32) * self.missing
        blocks = fft.idctn(coefficients, axes=range(len(shape), 2 * len(shape)), norm="ortho")
        tiled = blocks.transpose([k for axis in range(len(shape)) for k in (axis, axis + len(shape))])
        return tiled.reshape(np.multiply(counts, self.missing.shape))[tuple(map(slice, shape))]


def noise_spectrum(data: Array, mask: Array | None = None, blurred: bool = False) -> NoiseSpectrum:
    """Analyse an array of shape ``(channels, *shape)``, leaving out blocks with a pixel where the mask is false.

    Texture over white noise falls steeply and then levels off. Noise that JPEG, demosaicing or resizing has touched
    stays level and then falls, or falls further than any sharp scene does, or differs between luminance and colour.
    """
    if data[0].size == 1:
        return NoiseSpectrum(0.0, 0.0)
    blocks = _usable_blocks(data, mask)
    block = blocks.shape[2:]
    if len(blocks) < 12 or math.prod(block) < 24:
        sigma = noise_level(data[:, *(slice(256),) * len(block)] if mask is None else data[mask][np.newaxis, :_SAMPLES])
        return NoiseSpectrum(sigma, sigma)
    power = _flat_power(blocks)
    frequency, _, bands = _layout(block)
    by_band = np.array([power[:, band].mean(axis=1) for band in bands])  # a row a band, a column a colour component
    low, middle, _, high = by_band[:, np.argmax(by_band[1])]
    if middle > 1.8 * high and low - middle < 1.3 * (middle - high):
        level = middle if blurred else math.sqrt(low * middle)
    elif not blurred and (low > 40 * high or middle > 12 * high):
        level = low
    elif by_band[3].max() > 6 * by_band[3].min():
        level = by_band[3].max()
    else:
        sigma = math.sqrt(by_band[3].mean())
        return NoiseSpectrum(sigma, sigma)
    variance = np.minimum(np.where(frequency > _BANDS[0], power, by_band[0][:, np.newaxis]), level)
    missing = np.sqrt(level - variance).reshape(-1, *block).astype(np.float32)
    return NoiseSpectrum(math.sqrt(variance.mean()), math.sqrt(level), missing)


def _usable_blocks(data: Array, mask: Array | None) -> Array:
    """Blocks on a lattice, of shape ``(count, channels, *block)``, less those that are masked, blank or clipped."""
    shape = data.shape[1:]
    long = sum(n > 1 for n in shape)
    block = tuple(min(n, (32, 8, 4)[long - 1]) for n in shape)
    spread = (math.prod(shape) / _SAMPLES) ** (1 / long)
    # An odd step meets the 8 x 8 grid of JPEG at every offset.
    lattice = (slice(None), *(slice(None, None, int(side * max(spread, 0.5)) | 1) for side in block))

    def cut(array: Array) -> Array:
        windows = sliding_window_view(array, block, range(1, array.ndim))[lattice]  # type: ignore[call-overload]
        return np.moveaxis(windows, 0, len(shape)).reshape(-1, len(array), math.prod(block))

    blocks = cut(data)
    usable = np.ones(len(blocks), bool) if mask is None else cut(mask).all(axis=(1, 2))
    changes = (blocks[:, :, 1:] != blocks[:, :, :-1]).mean(axis=2).max(axis=1)
    varied, blank = changes > 0.25, usable & (changes == 0)
    if 8 * np.count_nonzero(varied) >= len(blocks):
        usable &= varied
        inner = ((blocks > blocks.min()) & (blocks < blocks.max())).mean(axis=2).max(axis=1) > 0.95
        if 4 * np.count_nonzero(usable & inner) >= np.count_nonzero(usable):
            usable &= inner
    elif 2 * np.count_nonzero(blank) >= np.count_nonzero(usable):
        # The blank blocks are the truth. An edge through a block's middle would pass for flat in `_flat_power`.
        usable = blank
    return blocks[usable].reshape(-1, len(data), *block)


@cache
def _layout(block: tuple[int, ...]) -> tuple[Array, Array, list[Array]]:
    """For each coefficient of a block: its frequency, its colour on a chessboard, and the bands as masks."""
    index = np.indices(block).reshape(len(block), -1)
    sides = np.array(block)[:, np.newaxis]
    frequency = np.sqrt(np.square(index / sides).sum(axis=0) / np.count_nonzero(sides > 1))
    bands = [(frequency > _BANDS[k]) & (frequency <= _BANDS[k + 1]) for k in range(4)]
    return frequency, index.sum(axis=0) % 2 == 1, [band if band.any() else frequency > 0.3 for band in bands]


def _flat_power(blocks: Array) -> Array:
    """The mean square of each coefficient, with the channels transformed too, over the flattest blocks.

    Half of the coefficients pick the blocks in which the other half is measured, so picking adds no bias.
    """
    frequency, black, _ = _layout(blocks.shape[2:])
    axes = [axis for axis in range(1, blocks.ndim) if blocks.shape[axis] > 1]
    squares = np.square(fft.dctn(blocks, axes=axes, norm="ortho")).reshape(len(blocks), blocks.shape[1], -1)
    power = np.empty(squares.shape[1:])
    for half in (black, ~black):
        activity = squares[:, :, ~half & (frequency > 0)].sum(axis=(1, 2))
        flattest = np.argsort(activity, kind="stable")[: max(len(blocks) // 6, min(len(blocks) // 2, 32))]
        power[:, half] = squares[flattest][:, :, half].mean(axis=0)
    return power
