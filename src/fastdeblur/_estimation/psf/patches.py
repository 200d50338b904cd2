"""The part of a photograph in which its blur is measured, at every scale."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft, ndimage

from fastdeblur._core.arrays import pooled
from fastdeblur._core.problem import Array

#: A smaller image has too few edges to show its blur, and so has one of which under half as many pixels are observed.
LEAST_SIDE = 64
#: The margin round highlights is drawn in blocks of this many pixels a side.
_BLOCK = 4
#: Quantiles are taken from about this many values.
_SAMPLE = 16_000
#: A patch is scaled to the range that leaves out this share of its values at each end.
_OUTLYING_SHARE = 0.005
#: The patch is chosen in the smallest octave whose shorter side has this many pixels, but never in the image itself.
_OVERVIEW_SIDE = 200
#: There, a gradient counts only if a square of this side about it is observed.
_CLEARANCE = 7
#: How often the values that fill holes are smoothed, at each scale.
_SMOOTHINGS = 2

# Fitted by the study "psf-edges".
#: Each coarser level is smoothed by a Gaussian of this many of its own pixels.
_LEVEL_SMOOTHING = 0.7


@dataclass(frozen=True)
class Patch:
    """Grey values in float32, and where they are measurements of the light; None if everywhere."""

    values: Array
    observed: Array | None = None

    @property
    def observed_values(self) -> Array:
        return self.values if self.observed is None else self.values[self.observed]

    @property
    def is_blank(self) -> bool:
        """Whether too few pixels are observed to show a blur, or all of them are equal."""
        values = self.observed_values
        return bool(values.size < LEAST_SIDE**2 // 2 or values.min() == values.max())

    @cached_property
    def halved(self) -> "Patch":
        """The means of blocks of 2 x 2 pixels."""
        even_part = (np.newaxis, *(slice(n // 2 * 2) for n in self.values.shape))
        values = pooled(self.values[even_part])[0] / 4
        observed = None if self.observed is None else ~pooled(~self.observed[even_part])[0]
        return Patch(values, observed)

    def without(self, highlights: Array, radius: int) -> "Patch":
        """The patch without its highlights and a margin, where the light falls off more steeply than a blur lets it."""
        blocks = pooled(pooled(highlights[np.newaxis]))[0]
        blocks = ndimage.maximum_filter(blocks, 2 * max(radius // _BLOCK, 1) + 1)
        observed = _repeated(~blocks, _BLOCK, highlights.shape)
        if self.observed is not None:
            observed = observed & self.observed
        return Patch(self.values, observed)


class Pyramid:
    """Patches of one side about one place. Each level is the image shrunk by a further root of 2.

    An *octave* is the whole image, halved so many times. A level is cut from an octave and shrunk by the rest.
    The image's values, which lie within 0 to 1, are raised to the ``exponent``.
    """

    def __init__(self, image: Patch, side: int, exponent: float = 1.0) -> None:
        self._image, self._side, self._exponent = image, side, exponent
        self._centre = self._place_of_edges()
        full_size = self._cut(0, side)
        values = full_size.observed_values
        self.observed_share = values.size / full_size.values.size
        self._low, self._span = value_range(values if values.size else full_size.values)
        self._last_transform: tuple[tuple[int, ...], Array] | None = None

    def patch(self, level: int) -> Patch:
        """The patch of a level. At level 0 its values span about 0 to 1."""
        if level == 0:
            return self._normalised(self._cut(0, self._side))
        octave = max((level - 2) // 2, 0)  # the last halving is left to the cosine transform, which does not alias
        scale = 2 ** (octave - level / 2)
        part = self._normalised(self._cut(octave, fft.next_fast_len(round(self._side / scale), real=True)))
        old_shape = part.values.shape
        new_shape = [round(n * scale) for n in old_shape]

        down, across = (_smoothing_gains(n) for n in new_shape)
        cosines = self._cosine_transform(octave, part.values)[: new_shape[0], : new_shape[1]]
        values = fft.idctn(cosines * down[:, np.newaxis] * across, norm="forward")
        if part.observed is None:
            return Patch(values)
        nearest = [(2 * np.arange(new) + 1) * old // (2 * new) for old, new in zip(old_shape, new_shape, strict=True)]
        return Patch(values, part.observed[np.ix_(*nearest)])

    def _normalised(self, part: Patch) -> Patch:
        values = (part.values - self._low) / self._span
        if part.observed is not None and part.observed.any():
            values = _smoothly_filled(values, part.observed)
        return Patch(values, part.observed)

    def _cosine_transform(self, octave: int, values: Array) -> Array:
        """The last one is kept, since the levels of a small image are all cut as the whole of an octave."""
        key = (octave, *values.shape)
        if self._last_transform is None or self._last_transform[0] != key:
            self._last_transform = key, fft.dctn(values, norm="forward")
        return self._last_transform[1]

    def _octave(self, number: int) -> Patch:
        octave = self._image
        for _ in range(number):
            octave = octave.halved
        return octave

    def _cut(self, octave: int, side: int) -> Patch:
        """The square of this side about the centre, moved or cut to lie within the octave."""
        image = self._octave(octave)
        box = []
        for centre, length in zip(self._centre, image.values.shape, strict=True):
            start = min(max(centre // 2**octave - side // 2, 0), max(length - side, 0))
            box.append(slice(start, start + side))
        values = image.values[*box]
        if self._exponent != 1:
            values = np.maximum(values, 0) ** self._exponent
        return Patch(values, None if image.observed is None else image.observed[*box])

    def _place_of_edges(self) -> tuple[int, ...]:
        """The centre of the patch whose structure tensor has the greatest smaller eigenvalue."""
        shape = self._image.values.shape
        if max(shape) <= self._side:
            return tuple(n // 2 for n in shape)
        octave = max((min(shape) // _OVERVIEW_SIDE).bit_length() - 1, 1)
        overview = self._octave(octave)
        down, across = np.gradient(overview.values)
        # An edge counts as its gradient's length and not as the square, so that a few strong ones do not decide.
        gains = 1 / (np.sqrt(np.hypot(down, across)) + np.float32(1e-6))
        if overview.observed is not None:
            gains *= ndimage.minimum_filter(overview.observed, _CLEARANCE)
        down, across = down * gains, across * gains

        products = np.stack([down * down, across * across, down * across])
        side = self._side // 2**octave
        yy, xx, yx = ndimage.uniform_filter(products, (1, side, side), mode="constant")
        twice_smaller_eigenvalue = yy + xx - np.hypot(yy - xx, 2 * yx)
        place = np.unravel_index(np.argmax(twice_smaller_eigenvalue), yy.shape)
        return tuple(int(index) * 2**octave for index in place)


def value_range(values: Array) -> tuple[float, float]:
    """The start and the span of the range that holds all but the outlying values. The span is never 0."""
    low, high = quantiles(values, _OUTLYING_SHARE)
    return low, high - low or 1.0


def quantiles(values: Array, share: float) -> tuple[float, float]:
    """The values below which, and above which, this share of a sample lies."""
    odd_step = 2 * (values.size // _SAMPLE // 2) + 1
    low, high = np.quantile(values.flat[::odd_step], (share, 1 - share)).tolist()
    return low, high


def _smoothing_gains(length: int) -> Array:
    """The gains of a level's Gaussian on the cosines along an axis of this length."""
    return np.exp(-0.5 * (_LEVEL_SMOOTHING * np.pi / length * np.arange(length, dtype=np.float32)) ** 2)


def _repeated(blocks: Array, factor: int, shape: tuple[int, ...]) -> Array:
    """Each value repeated over a block of this side, cut to the shape."""
    return blocks.repeat(factor, 1).repeat(factor, 0)[: shape[0], : shape[1]]


def _smoothly_filled(values: Array, observed: Array) -> Array:
    """Holes take the values of a coarser image, and are then smoothed, so that they hold no edge of their own."""
    if observed.all():
        return values
    sums, counts = pooled(np.stack([values * observed, observed], dtype=np.float32))
    coarse = _smoothly_filled(sums / np.maximum(counts, 1), counts > 0)
    filled = np.where(observed, values, _repeated(coarse, 2, values.shape))
    for _ in range(_SMOOTHINGS):
        filled = np.where(observed, values, ndimage.uniform_filter(filled, 3))
    return filled
