"""From restored values to the samples that a file stores, a block at a time."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fastdeblur._core.memmaps import in_memory, memmap_under
from fastdeblur._core.problem import Array
from fastdeblur.io._image import Metadata

_BLOCK = 1 << 21


@dataclass
class Samples:
    """An image on its way to a file.

    Attributes
    ----------
    bits
        The depth to store, if less than the type's.
    clipped
        How many of the values converted so far lay outside `limits`.
    calibration
        The coefficients, lowest first, of a polynomial that is applied before ``scale``.
    suffix
        The extension of the file.
    keeps_function
        Whether ImageJ's calibration function still holds for the samples.
    keeps_type
        Whether no type was asked for, so that the file's own storage may be kept.
    history
        What was done to the image, for a format that records it.
    """

    pixels: Array
    metadata: Metadata
    dtype: np.dtype
    scale: float = 1.0
    bits: int | None = None
    clipped: int = 0
    calibration: tuple[float, ...] = ()
    suffix: str = ""
    keeps_function: bool = False
    keeps_type: bool = False
    history: str = "written"
    #: The range of values that a format of its own accord has clipped to.
    stored_range: tuple[float, float] | None = None

    @property
    def colours(self) -> int:
        return self.pixels.shape[-1] if self.metadata.axes.endswith("S") else 1

    @property
    def count(self) -> int:
        """The samples of a pixel, alpha included."""
        return self.colours + (0 if self.metadata.alpha is None else self.metadata.alpha.shape[-1])

    @property
    def bands(self) -> list[bool]:
        """For each sample after the colours, whether it is a measurement rather than an opacity."""
        kinds, count = self.metadata._native.get("extra", ()), self.count - self.colours
        return [kind == 0 for kind in kinds] if len(kinds) == count else [False] * count

    @property
    def frame(self) -> tuple[int, ...]:
        """The shape without the samples."""
        return self.pixels.shape[:-1] if self.metadata.axes.endswith("S") else self.pixels.shape

    @property
    def block_rows(self) -> int:
        """How many rows each of the `blocks` has, but for the last of an image."""
        rows, *columns = self.frame[-2:]
        return min(rows, max(1, _BLOCK // (math.prod(columns) * self.count)))

    @property
    def limits(self) -> tuple[float, float]:
        if self.dtype.kind == "f":
            return float(np.finfo(self.dtype).min), float(np.finfo(self.dtype).max)
        if self.bits is not None:
            return 0, 2 ** max(self.bits, 8) - 1
        return (0, 1) if self.dtype.kind == "b" else (np.iinfo(self.dtype).min, np.iinfo(self.dtype).max)

    def whole(self, inverted: bool = False) -> Array:
        """All samples, of shape ``(*frame, count)``."""
        return self.part((), inverted)

    def blocks(self, inverted: bool = False, planar: bool = False) -> Iterator[Array]:
        """The samples in the order of storage. With ``planar``, each sample of an image forms a plane of its own."""
        rows, step = self.frame[-2:][0], self.block_rows
        for image in np.ndindex(self.frame[:-2]):
            for sample in range(self.count) if planar else [None]:
                for start in range(0, rows, step):
                    block = self.part((*image, slice(start, start + step)), inverted, counted=not sample)
                    yield np.ascontiguousarray(block if sample is None else block[..., sample])

    def part(self, index: tuple[int | slice, ...], inverted: bool = False, counted: bool = True) -> Array:
        """The samples at an index into the `frame`."""
        values = self.pixels[index] if self.metadata.axes.endswith("S") else self.pixels[index][..., np.newaxis]
        if memmap_under(values) is not None:
            values = in_memory(values)
        if self.calibration:
            values = np.polyval(self.calibration[::-1], values.astype(np.float64))
        stored, clipped = self._stored(values, self.scale)
        self.clipped += clipped * counted
        if inverted:
            stored = 2 ** (self.bits or 8 * self.dtype.itemsize) - 1 - stored
        alpha = self.metadata.alpha
        if alpha is None:
            return stored
        # Opacity is a fraction of the type's range, so unlike intensity it follows a change of type.
        opaque = 1 if self.dtype.kind == "f" else self.limits[1]
        was = 1 if alpha.dtype.kind == "f" else 2 ** max(self.metadata.bits or 0, 8) - 1
        was = np.iinfo(alpha.dtype).max if alpha.dtype.kind != "f" and not self.metadata.bits else was
        parts = [stored]
        for number, is_band in enumerate(self.bands):
            extra, clipped = self._stored(
                alpha[index][..., number, np.newaxis], self.scale if is_band else opaque / was
            )
            self.clipped += clipped * counted * is_band
            parts.append(extra)
        return np.concatenate(parts, axis=-1)

    def _stored(self, values: Array, scale: float) -> tuple[Array, int]:
        if scale != 1:
            values = np.multiply(values, scale, dtype=np.float64)
        if self.bits is None and np.can_cast(values.dtype, self.dtype):
            return values.astype(self.dtype, copy=False), 0
        low, high = self.limits
        values = values.astype(np.float32 if values.dtype == np.float32 and high < 2**24 else np.float64)
        if self.dtype.kind != "f":
            if np.isnan(values).any():
                raise ValueError(f"the image has NaN values, which {self.dtype} cannot hold")
            np.rint(values, out=values)
            high = high if float(high) == high else np.nextafter(float(high), 0)  # 64-bit limits round upward
        beyond = (values < low) | (values > high)
        if self.dtype.kind == "f":
            beyond &= np.isfinite(values)
        clipped = int(np.count_nonzero(beyond))
        np.clip(values, float(low), float(high), out=values, where=beyond)
        if self.bits is not None and self.bits < 8:
            values = np.rint(values * ((2**self.bits - 1) / 255))
        return values.astype(self.dtype), clipped
