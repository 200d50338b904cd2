"""The spectrum of an image's noise, from the cosine transforms of its flattest small blocks."""

import math
from dataclasses import dataclass, replace

import numpy as np

from fastdeblur._core.problem import Array
from fastdeblur._estimation.noise.bands import BANDS, MIDDLE_BANDS, BlockPowers, by_coefficient
from fastdeblur._estimation.noise.blocks import FEWEST_BLOCKS, PIXELS, usable_blocks
from fastdeblur._estimation.noise.differences import noise_level
from fastdeblur._estimation.noise.regression import noise_and_flat_power
from fastdeblur._estimation.sampling import long_axes, nearest_to_cube

#: The side of the blocks that show a spectrum, by the number of axes. Blocks of half that side show a level alone.
_SIDE = {1: 64, 2: 16, 3: 8}
#: A spectrum needs so many blocks, which are the fewest that its regression was fitted on, of so many pixels.
#: A level needs blocks of so many pixels.
_FEWEST_BLOCKS_FOR_SPECTRUM, _FEWEST_PIXELS_FOR_SPECTRUM, _FEWEST_PIXELS_FOR_LEVEL = 80, 64, 24
#: The share of the small blocks in which the level is measured, and the fewest of them.
_FLAT_SHARE, _FEWEST_FLAT_BLOCKS = 0.167, 16

# The study ``noise-spectrum`` fits these.
#: A component's noise is white unless it is so many times as strong in the middle bands as in the highest.
_WHITE_RATIO = 1.5
#: White noise is taken to be all of the highest band, unless the regression gives it less than this share.
_WHOLE_SHARE = 0.85

#: Colour has blotches, or a noise of its own, if its second band or its level has so many times the power of the rest.
_BLOTCH_RATIO = 3.0
#: Sharpening in a camera may leave a band with so many times the noise of the one below.
_LARGEST_RISE = 1.3


@dataclass(frozen=True, eq=False)
class NoiseSpectrum:
    """The strength of the noise, in all and at each frequency.

    Attributes
    ----------
    sigma
        The standard deviation of the noise.
    powers
        The variance of a cosine coefficient of a ``block``, of shape ``(components, bands)``. The first component is
        the brightness. None if the noise is white, and alike in all components.
    """

    sigma: float
    powers: Array | None = None
    block: tuple[int, ...] = ()

    @property
    def is_white(self) -> bool:
        return self.powers is None

    def level(self, bands: slice = MIDDLE_BANDS) -> float:
        """The standard deviation of the white noise that is as strong as this in these bands."""
        if self.powers is None:
            return self.sigma
        return math.sqrt(self.powers[:, bands].mean())

    def variances(self, block: tuple[int, ...]) -> Array:
        """The variances of any block's cosine coefficients, with a first axis for the components."""
        if self.powers is None:
            return np.full((1, *block), self.sigma**2)
        return by_coefficient(self.powers, self.block, block)

    def plus_white(self, variance: float) -> "NoiseSpectrum":
        powers = None if self.powers is None else self.powers + variance
        return replace(self, sigma=math.sqrt(self.sigma**2 + variance), powers=powers)

    def scaled(self, factor: float) -> "NoiseSpectrum":
        powers = None if self.powers is None else self.powers * factor**2
        return replace(self, sigma=self.sigma * factor, powers=powers)


def large_block(shape: tuple[int, ...]) -> tuple[int, ...]:
    """The shape of the blocks that show the spectrum in an image of this shape."""
    return tuple(min(length, _SIDE[long_axes(shape)]) for length in shape)


def noise_spectrum(data: Array, mask: Array | None = None) -> tuple[NoiseSpectrum, BlockPowers | None]:
    """The noise of an array of shape ``(channels, *shape)``, and the blocks that it was measured in, if it has enough.

    Blocks with a pixel where the mask is false are left out. An image that is too small to show a spectrum is taken to
    have white noise.
    """
    shape = data.shape[1:]
    if long_axes(shape) == 0:
        return NoiseSpectrum(0.0), None

    if math.prod(large_block(shape)) >= _FEWEST_PIXELS_FOR_SPECTRUM:
        blocks = usable_blocks(data, mask, large_block(shape))
        if blocks.shape[-1] >= _FEWEST_BLOCKS_FOR_SPECTRUM:
            powers = BlockPowers.of(blocks)
            return (_spectrum_of(powers) if len(powers.sizes) == BANDS else _level_of(powers)), powers

    small_block = tuple(min(length, _SIDE[long_axes(shape)] // 2) for length in shape)
    blocks = usable_blocks(data, mask, small_block)
    if blocks.shape[-1] >= FEWEST_BLOCKS and math.prod(small_block) >= _FEWEST_PIXELS_FOR_LEVEL:
        powers = BlockPowers.of(blocks)
        return _level_of(powers), powers

    # There are too few whole blocks.
    if mask is not None:
        observed_in_a_row = data[mask][np.newaxis, :PIXELS]
        return NoiseSpectrum(noise_level(observed_in_a_row)), None
    corner = data[:, *map(slice, nearest_to_cube(shape, PIXELS))]
    return NoiseSpectrum(noise_level(corner)), None


def _level_of(powers: BlockPowers) -> NoiseSpectrum:
    """The white noise that has the power of the highest band, which holds the least of the scene."""
    share = min(max(_FLAT_SHARE, _FEWEST_FLAT_BLOCKS / len(powers.means)), 0.5)
    (flat,) = powers.of_flattest((share,))
    return NoiseSpectrum(math.sqrt(flat[:, -1].mean()))


def _spectrum_of(powers: BlockPowers) -> NoiseSpectrum:
    noise, flat = noise_and_flat_power(powers)
    if flat.min() == flat.max():  # the flat blocks are blank, and have only the least power that is given to any
        return NoiseSpectrum(0.0)
    # Whatever correlates noise weakens it at high frequencies. A band that stands out holds stripes.
    noise[:, 2:] = np.minimum(noise[:, 2:], _LARGEST_RISE * noise[:, 1:-1])

    # The regression's own error should not make white noise seem otherwise.
    highest = noise[:, -1]
    is_white = noise[:, MIDDLE_BANDS].mean(axis=1) < _WHITE_RATIO * highest
    is_white[1:] &= noise[1:, 1] < _BLOTCH_RATIO * highest[1:]
    levels = np.minimum(highest / _WHOLE_SHARE, np.maximum(flat[:, -1], highest))
    if is_white.all() and levels.max() < _BLOTCH_RATIO * levels.min():
        return NoiseSpectrum(math.sqrt(levels.mean()))
    noise[is_white] = levels[is_white, np.newaxis]
    variance = float(noise.mean(axis=0) @ powers.sizes) / powers.sizes.sum()
    return NoiseSpectrum(math.sqrt(variance), noise, powers.block)
