"""The spectrum of an image's noise, from the cosine transforms of its flattest small blocks."""

import math
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from fastdeblur._core.problem import Array
from fastdeblur._estimation.noise.blocks import FEWEST_BLOCKS, PIXELS, usable_blocks
from fastdeblur._estimation.noise.differences import noise_level
from fastdeblur._estimation.sampling import long_axes, nearest_to_cube

#: The side of the blocks that show a spectrum, by the number of axes. Blocks of half that side show a level alone.
_SIDE = {1: 64, 2: 16, 3: 8}
#: A spectrum needs so many blocks of so many pixels, and a level needs blocks of so many pixels.
_FEWEST_BLOCKS_FOR_SPECTRUM, _FEWEST_PIXELS_FOR_SPECTRUM, _FEWEST_PIXELS_FOR_LEVEL = 48, 64, 24
#: The edges of the bands of frequency, where 1 is the corner of the spectrum. Each is about 1.5 times the last.
_BAND_EDGES = (0.0, 0.095, 0.155, 0.245, 0.355, 0.49, 0.665, 1.0)
#: At least so many blocks are measured, if they are no more than half of all.
_FEWEST_FLAT_BLOCKS = 16

# The study ``noise-spectrum`` fits these.
#: The share of the blocks that is taken to be flat.
_FLAT_SHARE = 0.167
#: In flat blocks, a scene's power is seldom above ``_SCENE_MARGIN * lowest band * relative frequency**-_SCENE_DECAY``.
_SCENE_MARGIN, _SCENE_DECAY = 3.2, 2.9
#: From band to band, a scene's power falls at least as ``frequency**-_SLOWEST_DECAY``. A band with more power than that
#: is taken to hold ``_EXCESS_FACTOR`` times the excess as noise.
_SLOWEST_DECAY, _EXCESS_FACTOR = 1.6, 4.0
#: A band with ``_CUTOFF_FALL`` times the power of the next but one lies just below the cutoff of an enlarged image, if
#: the last two bands still fall by ``_LAST_FALL`` times. ``_SHARE_BELOW_CUTOFF`` of its power is then noise.
_CUTOFF_FALL, _LAST_FALL, _SHARE_BELOW_CUTOFF = 150, 2.0, 0.6
#: Noise is white unless its strongest band has so many times the power of its weakest.
_WHITE_RATIO = 2.4


@dataclass(frozen=True)
class NoiseSpectrum:
    """The strength of the noise, in all and at each frequency.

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
    def is_white(self) -> bool:
        return self.variances is None

    @property
    def peak(self) -> float:
        """The standard deviation of the white noise that is as strong as this at its strongest frequency."""
        if self.variances is None:
            return self.sigma
        return math.sqrt(self.variances.max())

    def scaled(self, factor: float) -> "NoiseSpectrum":
        variances = None if self.variances is None else self.variances * factor**2
        return NoiseSpectrum(self.sigma * factor, variances)


class _Coefficients(NamedTuple):
    """For each cosine coefficient of a flattened block: its frequency, its band, and which of two halves it is in.

    The block's mean has band 0 to itself.
    """

    frequency: Array
    band: Array
    in_first_half: Array

    def band_means(self, values: Array) -> Array:
        """The mean of a value of each coefficient in each band, but for that of the block's mean."""
        return np.bincount(self.band, values)[1:] / np.bincount(self.band)[1:]


def noise_spectrum(data: Array, mask: Array | None = None, white: bool = False) -> NoiseSpectrum:
    """Analyse an array of shape ``(channels, *shape)``, leaving out blocks with a pixel where the mask is false.

    ``white`` takes the highest frequencies for the whole spectrum. So does an image that is too small to show more.
    """
    shape = data.shape[1:]
    if long_axes(shape) == 0:
        return NoiseSpectrum(0.0)
    side = _SIDE[long_axes(shape)]

    large_block = tuple(min(length, side) for length in shape)
    if not white and math.prod(large_block) >= _FEWEST_PIXELS_FOR_SPECTRUM:
        blocks = usable_blocks(data, mask, large_block)
        if len(blocks) >= _FEWEST_BLOCKS_FOR_SPECTRUM:
            return _spectrum_of(blocks)

    small_block = tuple(min(length, side // 2) for length in shape)
    blocks = usable_blocks(data, mask, small_block)
    if len(blocks) >= FEWEST_BLOCKS and math.prod(small_block) >= _FEWEST_PIXELS_FOR_LEVEL:
        return _white_spectrum(_power_of_flat_blocks(blocks))

    # There are too few whole blocks.
    if mask is not None:
        observed_in_a_row = data[mask][np.newaxis, :PIXELS]
        return NoiseSpectrum(noise_level(observed_in_a_row))
    corner = data[:, *map(slice, nearest_to_cube(shape, PIXELS))]
    return NoiseSpectrum(noise_level(corner))


def _white_spectrum(power: Array) -> NoiseSpectrum:
    """The white noise that has the power of the highest band, which holds the least of the scene."""
    return NoiseSpectrum(math.sqrt(power[:, -1].mean()))


def _spectrum_of(blocks: Array) -> NoiseSpectrum:
    block = blocks.shape[2:]
    coefficients = _coefficients_of(block)
    power = _power_of_flat_blocks(blocks)
    noise = _noise_in(power, coefficients.band_means(coefficients.frequency))
    if noise.max() <= _WHITE_RATIO * noise.min():
        return _white_spectrum(power)
    columns = np.maximum(coefficients.band - 1, 0)  # the block's mean is given the noise of the lowest band
    variances = noise[:, columns].reshape(-1, *block)
    return NoiseSpectrum(math.sqrt(variances.mean()), variances)


def _noise_in(power: Array, frequency: Array) -> Array:
    """The noise's part of the power of each colour component (rows) in each band (columns).

    It is the largest of several lower bounds.
    """
    # The highest band is all noise.
    noise = np.minimum(power, power[:, -1:])

    # The scene rules the lowest band even in flat blocks, and falls steeply from there. What exceeds that is noise.
    lowest_band_of_scene = power[:, :1] - noise[:, :1]
    scene = _SCENE_MARGIN * lowest_band_of_scene * (frequency / frequency[0]) ** -_SCENE_DECAY
    noise = np.maximum(noise, power - scene)

    # A band that hardly falls from the one before is noise too.
    slowest_fall = (frequency[2:] / frequency[1:-1]) ** -_SLOWEST_DECAY
    excess = power[:, 2:] - power[:, 1:-1] * slowest_fall
    noise[:, 2:] = np.clip(_EXCESS_FACTOR * excess, noise[:, 2:], power[:, 2:])

    # Enlarging cuts off scene and noise alike. A blurred scene falls as steeply, but ends in a floor of white noise.
    has_no_floor = power[:, -2:-1] > _LAST_FALL * power[:, -1:]
    is_below_cutoff = has_no_floor & (power[:, 1:-2] > _CUTOFF_FALL * power[:, 3:])
    noise[:, 1:-2] = np.maximum(noise[:, 1:-2], is_below_cutoff * _SHARE_BELOW_CUTOFF * power[:, 1:-2])

    # JPEG, demosaicing and resizing weaken noise at high frequencies only, so it is as strong at all lower ones.
    return np.maximum.accumulate(noise[:, ::-1], axis=1)[:, ::-1]


@cache
def _coefficients_of(block: tuple[int, ...]) -> _Coefficients:
    indices = np.indices(block).reshape(len(block), -1)
    frequency_by_axis = indices / np.array(block)[:, np.newaxis]
    frequency = np.sqrt(np.square(frequency_by_axis).sum(axis=0) / long_axes(block))
    _, band = np.unique(np.searchsorted(_BAND_EDGES, frequency), return_inverse=True)  # no band is left empty
    # The halves are diagonal stripes two wide. On a chessboard, an edge through the middle would lie in one half alone.
    in_first_half = np.isin(indices.sum(axis=0) % 4, (1, 2))
    return _Coefficients(frequency, band, in_first_half)


def _power_of_flat_blocks(blocks: Array) -> Array:
    """The mean square of the flattest blocks' coefficients, in each colour component (rows) and band (columns).

    Half of the coefficients pick the blocks in which the other half is measured, so picking adds no bias.
    """
    count, channels, *block = blocks.shape
    coefficients = _coefficients_of(tuple(block))
    axes = [axis for axis in range(1, blocks.ndim) if blocks.shape[axis] > 1]
    squares = np.square(fft.dctn(blocks, axes=axes, norm="ortho")).reshape(count, channels, -1)
    flat_count = max(int(_FLAT_SHARE * count), min(_FEWEST_FLAT_BLOCKS, count // 2))

    power = np.empty(squares.shape[1:])
    for measured in (coefficients.in_first_half, ~coefficients.in_first_half):
        weights = np.where(measured, 0, coefficients.frequency).astype(squares.dtype)
        roughness = np.einsum("bck,k", squares, weights).sum(axis=1)
        flattest = np.argsort(roughness, kind="stable")[:flat_count]
        power[:, measured] = squares[flattest][:, :, measured].mean(axis=0)
    return np.array([coefficients.band_means(component) for component in power])
