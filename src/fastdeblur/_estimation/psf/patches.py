"""The part of a photograph in which its blur is measured, at every scale."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from fastdeblur._core.arrays import pooled
from fastdeblur._core.problem import Array


@dataclass(frozen=True)
class Patch:
    """Grey values in float32, and where they are measurements of the light; None if everywhere."""

    values: Array
    observed: Array | None = None

    def without(self, highlights: Array, radius: int) -> "Patch":
        """Round clipped pixels too, the light falls off more steeply than the blur would let it."""
        blocks = ndimage.maximum_filter(pooled(pooled(highlights[np.newaxis]))[0], 2 * max(radius // 4, 1) + 1)
        clear = (~blocks).repeat(4, 1).repeat(4, 0)[: len(highlights), : highlights.shape[1]]
        return Patch(self.values, clear if self.observed is None else clear & self.observed)


class Pyramid:
    """Patches of one side about one place. Each level is the image shrunk by a further root of 2."""

    def __init__(self, image: Patch, side: int) -> None:
        self._side, self._octaves = side, [image]
        self._centre = self._busiest()
        full = self._cut(0, side)
        sample = full.values if full.observed is None or not full.observed.any() else full.values[full.observed]
        self._low, high = np.percentile(sample.flat[:: sample.size // 16_000 | 1], (0.5, 99.5)).tolist()
        self._span = high - self._low or 1.0
        self._cosines: tuple[tuple[int, ...], Array] | None = None

    def patch(self, level: int) -> Patch:
        """Its values span about 0 to 1 at level 0."""
        octave = max((level - 2) // 2, 0)
        scale = 2 ** (octave - level / 2)
        part = self._cut(octave, fft.next_fast_len(round(self._side / scale), real=True) if level else self._side)
        values = (part.values - np.float32(self._low)) / np.float32(self._span)
        if part.observed is not None and part.observed.any():
            values = _smoothly_filled(values, part.observed)
        if level == 0:
            return Patch(values, part.observed)
        shape = [round(n * scale) for n in values.shape]
        if self._cosines is None or self._cosines[0] != (octave, *values.shape):
            self._cosines = (octave, *values.shape), fft.dctn(values, norm="forward")
        down, across = (np.exp(-0.5 * (0.7 * np.pi / n * np.arange(n, dtype=np.float32)) ** 2) for n in shape)
        small = fft.idctn(self._cosines[1][: shape[0], : shape[1]] * down[:, np.newaxis] * across, norm="forward")
        nearest = np.ix_(*((2 * np.arange(m) + 1) * n // (2 * m) for n, m in zip(values.shape, shape, strict=True)))
        return Patch(small, None if part.observed is None else part.observed[nearest])

    def _octave(self, number: int) -> Patch:
        while len(self._octaves) <= number:
            last = self._octaves[-1]
            even = (np.newaxis, *(slice(n // 2 * 2) for n in last.values.shape))
            observed = None if last.observed is None else ~pooled(~last.observed[even])[0]
            self._octaves.append(Patch(pooled(last.values[even])[0] / 4, observed))
        return self._octaves[number]

    def _cut(self, octave: int, side: int) -> Patch:
        image = self._octave(octave)
        starts = (
            min(max((centre >> octave) - side // 2, 0), max(n - side, 0))
            for centre, n in zip(self._centre, image.values.shape, strict=True)
        )
        box = tuple(slice(start, start + side) for start in starts)
        return Patch(image.values[box], None if image.observed is None else image.observed[box])

    def _busiest(self) -> tuple[int, ...]:
        """The centre of the patch whose edges are strongest in their weakest direction."""
        shape = self._octaves[0].values.shape
        if max(shape) <= self._side:
            return tuple(n // 2 for n in shape)
        octave = max((min(shape) // 200).bit_length() - 1, 1)
        small = self._octave(octave)
        down, across = np.gradient(small.values)
        gains = 1 / (np.sqrt(np.hypot(down, across)) + np.float32(1e-6))
        if small.observed is not None:
            gains *= ndimage.minimum_filter(small.observed, 7)
        down, across = down * gains, across * gains
        products = np.stack([down * down, across * across, down * across])
        a, c, b = ndimage.uniform_filter(products, (1, *(self._side >> octave,) * 2), mode="constant")
        return tuple(int(n) << octave for n in np.unravel_index(np.argmax(a + c - np.hypot(a - c, 2 * b)), a.shape))


def _smoothly_filled(values: Array, observed: Array) -> Array:
    """Holes take the values of a coarser image, and are then smoothed, so that they hold no edge of their own."""
    if observed.all():
        return values
    sums, counts = pooled(np.stack([values * observed, observed], dtype=np.float32))
    coarse = _smoothly_filled(sums / np.maximum(counts, 1), counts > 0)
    filled = np.where(observed, values, coarse.repeat(2, 0).repeat(2, 1)[: len(values), : values.shape[1]])
    for _ in range(2):
        filled = np.where(observed, values, ndimage.uniform_filter(filled, 3))
    return filled
