"""The power of small blocks in bands of frequency, from their cosine transforms."""

import math
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from fastdeblur._core.problem import Array
from fastdeblur._estimation.sampling import long_axes
from fastdeblur.operators.cosines import cosine_matrix

#: The edges of the bands, where 1 is the corner of the spectrum. Each is about 1.5 times the last.
_BAND_EDGES = (0.0, 0.095, 0.155, 0.245, 0.355, 0.49, 0.665, 1.0)
#: A large block has them all. A small one lacks some of the lowest.
BANDS = len(_BAND_EDGES) - 1
#: Groups of bands. A camera's noise is best measured in the middle ones.
LOW_BANDS, MIDDLE_BANDS, HIGH_BANDS = slice(1, 4), slice(2, 5), slice(5, 7)
LOWEST_BAND, HIGHEST_BAND = slice(1), slice(-1, None)
#: The flattest blocks are at least so many, if they are no more than half of all.
_FEWEST_FLAT_BLOCKS = 4


class _Bands(NamedTuple):
    """How the cosine coefficients of a flattened block make up the bands. The block's mean is in none of them.

    Attributes
    ----------
    frequency
        Of each coefficient.
    members
        Of shape ``(2, bands, coefficients)``: 1 where a coefficient is in that half of that band.
    """

    frequency: Array
    members: Array
    sizes: Array
    middles: Array


@dataclass(frozen=True, eq=False)
class BlockPowers:
    """What some blocks of an image hold. Its channels are transformed too, so the first component is the brightness.

    Attributes
    ----------
    means
        The mean of each block over its pixels and channels.
    squares
        The sums of the squared coefficients, of shape ``(components, 2, bands, blocks)``. Each band has two halves.
    magnitudes
        The sums of the brightness's absolute coefficients, of shape ``(bands, blocks)``.
    """

    block: tuple[int, ...]
    means: Array
    squares: Array
    magnitudes: Array

    @classmethod
    def of(cls, blocks: Array) -> "BlockPowers":
        """Analyse an array of shape ``(channels, *block, count)``."""
        channels, *block, count = blocks.shape
        corners = blocks[:, *(slice(1) for _ in block)]  # without them, a blank block has no power from rounding
        coefficients = _cosine_transform(blocks - corners).reshape(channels, -1, count)
        means = coefficients[0, 0] / math.sqrt(channels * math.prod(block)) + corners.mean(axis=0).ravel()
        members = _bands_of(tuple(block)).members.astype(blocks.dtype)
        magnitudes = _sums(members, np.abs(coefficients[:1]))[0].sum(axis=0)
        squares = _sums(members, np.square(coefficients, out=coefficients))
        return cls(tuple(block), means, squares, magnitudes)

    @property
    def sizes(self) -> Array:
        """The number of coefficients in each band."""
        return _bands_of(self.block).sizes

    def in_bands(self, bands: slice) -> Array:
        """Each block's mean power over these bands, of shape ``(components, blocks)``."""
        return self.squares[:, :, bands].sum(axis=(1, 2)) / self.sizes[bands].sum()

    def of_flattest(self, shares: tuple[float, ...]) -> Array:
        """The mean power of these shares of the blocks, the flattest first, of shape ``(shares, components, bands)``.

        One half of the coefficients picks the blocks in which the other half is measured, so picking adds no bias.
        """
        count = len(self.means)
        fewest = max(min(_FEWEST_FLAT_BLOCKS, count // 2), 1)
        counts = np.array([max(int(share * count), fewest) for share in shares])
        roughness = _bands_of(self.block).middles @ self.squares.sum(axis=0)
        ranks = roughness.argsort(kind="stable").argsort()
        is_picked = ranks[::-1, :, np.newaxis] < counts  # of shape (halves, blocks, shares)
        sums = (self.squares @ is_picked).sum(axis=1)
        return np.moveaxis(sums / counts, -1, 0) / self.sizes


def by_coefficient(powers: Array, measured_block: tuple[int, ...], block: tuple[int, ...]) -> Array:
    """Powers of shape ``(components, bands)`` interpolated to each coefficient of a block of any size."""
    indices = np.indices(block).reshape(len(block), -1)
    frequency = _frequencies(indices, block, long_axes(measured_block))
    middles = _bands_of(measured_block).middles
    logarithms = [np.interp(frequency, middles, np.log(component)) for component in powers]
    return np.exp(logarithms).reshape(-1, *block)


def _frequencies(indices: Array, block: tuple[int, ...], axes: int) -> Array:
    frequency_by_axis = indices / np.array(block)[:, np.newaxis]
    return np.sqrt(np.square(frequency_by_axis).sum(axis=0) / axes)


@cache
def _bands_of(block: tuple[int, ...]) -> _Bands:
    indices = np.indices(block).reshape(len(block), -1)
    frequency = _frequencies(indices, block, long_axes(block))
    band = np.searchsorted(_BAND_EDGES, frequency)
    in_band = band == np.array(sorted(set(band[1:].tolist())))[:, np.newaxis]
    # The halves are diagonal stripes two wide. On a chessboard, an edge through the middle would lie in one half alone.
    in_first_half = (indices.sum(axis=0) + 1) % 4 >= 2
    members = np.stack([in_band & in_first_half, in_band & ~in_first_half])
    sizes = in_band.sum(axis=1)
    return _Bands(frequency, members, sizes, in_band @ frequency / sizes)


def _cosine_transform(blocks: Array) -> Array:
    """The transform along each axis but the last. Its products are small, so that BLAS starts no threads for them."""
    coefficients = blocks
    for axis, side in enumerate(blocks.shape[:-1]):
        if side > 1:
            lines = coefficients.swapaxes(axis, -2)
            coefficients = (cosine_matrix(side).astype(blocks.dtype) @ lines).swapaxes(axis, -2)
    return coefficients


def _sums(members: Array, values: Array) -> Array:
    """The sums over each half of each band, of values of shape ``(components, coefficients, blocks)``."""
    return (members @ values[:, np.newaxis]).astype(np.float64)
