"""The spectrum of an image's noise, from the cosine transforms of its flattest small blocks."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from fastdeblur._core.problem import Array
from fastdeblur._estimation.noise.differences import noise_level

_SAMPLES = 48_000
#: For 1, 2 and 3 axes, the side of the blocks that show a spectrum, and of those that show a level alone.
_SIDES = ((64, 32), (16, 8), (8, 4))
#: The edges of the bands of frequency, where 1 is the corner of the spectrum.
_BANDS = (0.0, 0.095, 0.155, 0.245, 0.355, 0.49, 0.665, 1.0)
#: In flat blocks, a scene's power is seldom above ``_SCENE * lowest band * (frequency / its frequency)**-_DECAY``.
_SCENE, _DECAY = 3.2, 2.9


@dataclass(frozen=True)
class NoiseSpectrum:
    """What the flattest blocks show.

    Attributes
    ----------
    sigma
        The standard deviation of the noise.
    variances
        For correlated noise, the variance of each coefficient of a block's cosine transform, with the channels
        transformed too. Its shape is ``(channels, *block)``. None for white noise.
    """

    sigma: float
    variances: Array | None = None

    @property
    def level(self) -> float:
        """The standard deviation of the white noise that is as strong as this at its strongest frequency."""
        return self.sigma if self.variances is None else math.sqrt(self.variances.max())

    def scaled(self, factor: float) -> "NoiseSpectrum":
        return NoiseSpectrum(self.sigma * factor, None if self.variances is None else self.variances * factor**2)

    def complement(self, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
        """Noise that makes this noise white when added to an array of shape ``(channels, *shape)``."""
        assert self.variances is not None
        places = np.ix_(*(np.arange(n) * side // n for n, side in zip(shape, self.variances.shape, strict=True)))
        missing = np.sqrt(self.variances.max() - self.variances).astype(np.float32)
        return fft.idctn(rng.standard_normal(shape, np.float32) * missing[places], norm="ortho")


def noise_spectrum(data: Array, mask: Array | None = None, white: bool = False) -> NoiseSpectrum:
    """Analyse an array of shape ``(channels, *shape)``, leaving out blocks with a pixel where the mask is false.

    ``white`` takes the highest frequencies for the whole spectrum.
    """
    long = sum(n > 1 for n in data.shape[1:])
    if long == 0:
        return NoiseSpectrum(0.0)
    large, small = (tuple(min(n, side) for n in data.shape[1:]) for side in _SIDES[long - 1])
    if white or len(blocks := _usable_blocks(data, mask, large)) < 48 or math.prod(large) < 64:
        white, blocks = True, _usable_blocks(data, mask, small)
    block = blocks.shape[2:]
    if len(blocks) < 12 or math.prod(block) < 24:
        few = data[:, *(slice(256),) * len(block)] if mask is None else data[mask][np.newaxis, :_SAMPLES]
        return NoiseSpectrum(noise_level(few))
    frequency, _, band = _layout(block)
    counts = np.bincount(band)[1:]
    power = np.array([np.bincount(band, row)[1:] / counts for row in _flat_power(blocks)])
    if not white:
        noise = _noise_in(power, np.bincount(band, frequency)[1:] / counts)
        if noise.max() > 3 * noise.min() or (noise[:, -2:].max(axis=1) > 1.5 * noise[:, -1]).any():
            variances = noise[:, np.maximum(band - 1, 0)].reshape(-1, *block)
            return NoiseSpectrum(math.sqrt(variances.mean()), variances)
    return NoiseSpectrum(math.sqrt(power[:, -1].mean()))


def _noise_in(power: Array, frequency: Array) -> Array:
    """The noise's part of the power of each colour component (rows) in each band (columns).

    The scene rules the lowest band even in flat blocks, and falls steeply from there. What exceeds that is noise, and
    so is a band that hardly falls from the one before, or after which the spectrum bends down, as no scene's does.
    JPEG, demosaicing and resizing weaken noise at high frequencies only, so it is as strong at all lower ones.
    """
    level = np.zeros(power.shape)
    level[:, 2:] = 4 * (power[:, 2:] - power[:, 1:-1] * (frequency[2:] / frequency[1:-1]) ** -1.2)
    cut_off = (power[:, 1:-2] > 150 * power[:, 3:]) & (power[:, -2:-1] > 2 * power[:, -1:])
    level[:, 1:-2] = np.where(cut_off, 0.6 * power[:, 1:-2], level[:, 1:-2])
    bends_down = power[:, -2] ** 2 > power[:, -3] * power[:, -1]
    level[:, -3] = np.maximum(level[:, -3], bends_down * np.minimum(power[:, -3], 4.5 * power[:, -1]))
    noise = least = np.minimum(power, np.maximum(level, np.maximum(power[:, -1:], 0.5 * power[:, -2:-1])))
    for _ in range(3):  # the lowest band holds noise too
        scene = _SCENE * np.maximum(power[:, :1] - noise[:, :1], 0) * (frequency / frequency[0]) ** -_DECAY
        noise = np.maximum.accumulate(np.maximum(power - scene, least)[:, ::-1], axis=1)[:, ::-1]
    return noise


def _usable_blocks(data: Array, mask: Array | None, block: tuple[int, ...]) -> Array:
    """Blocks on a lattice, of shape ``(count, channels, *block)``, less those that are masked, blank or clipped.

    Where most are blank, a finer lattice looks for a noisy subject. If there is none, the blank ones are the truth.
    """
    spread = (data[0].size / _SAMPLES) ** (1 / sum(n > 1 for n in block))
    blocks, changes = _observed_blocks(data, mask, block, spread, False)
    if 2 * np.count_nonzero(changes == 0) >= len(blocks):
        subject, more = _observed_blocks(data, mask, block, spread / 6, True)
        noisy = more > max(0.7, 0.9 * more.max(initial=0))
        blocks = subject[noisy] if np.count_nonzero(noisy) >= max(12, len(more) / 8) else blocks[changes == 0]
    elif 8 * np.count_nonzero(changes > 0.25) >= len(blocks):
        blocks = blocks[changes > 0.25]
    if len(blocks):
        inner = ((blocks > blocks.min()) & (blocks < blocks.max())).mean(axis=2).max(axis=1) > 0.95
        blocks = blocks[inner] if 4 * np.count_nonzero(inner) >= len(blocks) else blocks
    return blocks.reshape(-1, len(data), *block)


def _observed_blocks(
    data: Array, mask: Array | None, block: tuple[int, ...], spread: float, varying: bool
) -> tuple[Array, Array]:
    """Flattened blocks that lie ``spread`` sides apart, and for each the share of pixels that differ from the last."""
    # An odd step meets the 8 x 8 grid of JPEG at every offset.
    lattice = (slice(None), *(slice(None, None, int(side * max(spread, 0.5)) | 1) for side in block))

    def windows(array: Array) -> Array:
        found = sliding_window_view(array, block, range(1, array.ndim))[lattice]  # type: ignore[call-overload]
        return np.moveaxis(found, 0, len(block))

    every = windows(data)
    first, last = (every[..., *(end,) * len(block)] for end in (0, -1))
    places = np.nonzero((first != last).any(axis=-1) | (not varying))
    places = tuple(index[:: 1 + len(index) * math.prod(block) // (2 * _SAMPLES)] for index in places)
    blocks = every[places].reshape(-1, len(data), math.prod(block))
    if mask is not None:
        blocks = blocks[windows(mask)[places].reshape(blocks.shape).all(axis=(1, 2))]
    return blocks, (blocks[:, :, 1:] != blocks[:, :, :-1]).mean(axis=2).max(axis=1)


@cache
def _layout(block: tuple[int, ...]) -> tuple[Array, Array, Array]:
    """For each coefficient of a block: its frequency, which of two halves it is in, and its band. The mean's is 0.

    On a chessboard, an edge through the middle of the block would lie in one half alone.
    """
    index = np.indices(block).reshape(len(block), -1)
    sides = np.array(block)[:, np.newaxis]
    frequency = np.sqrt(np.square(index / sides).sum(axis=0) / np.count_nonzero(sides > 1))
    return (
        frequency,
        (index.sum(axis=0) + 1) % 4 > 1,
        np.unique(np.searchsorted(_BANDS, frequency), return_inverse=True)[1],
    )


def _flat_power(blocks: Array) -> Array:
    """The mean square of each coefficient, with the channels transformed too, over the flattest blocks.

    Half of the coefficients pick the blocks in which the other half is measured, so picking adds no bias.
    """
    frequency, first, _ = _layout(blocks.shape[2:])
    axes = [axis for axis in range(1, blocks.ndim) if blocks.shape[axis] > 1]
    squares = np.square(fft.dctn(blocks, axes=axes, norm="ortho")).reshape(len(blocks), blocks.shape[1], -1)
    power = np.empty(squares.shape[1:])
    for half in (first, ~first):
        activity = np.einsum("bck,k", squares, (~half * frequency).astype(squares.dtype)).sum(axis=1)
        flattest = np.argsort(activity, kind="stable")[: max(len(blocks) // 6, min(len(blocks) // 2, 16))]
        power[:, half] = squares[flattest][:, :, half].mean(axis=0)
    return power
