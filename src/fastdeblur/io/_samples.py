"""An image on its way to a file."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import DTypeLike

from fastdeblur._core.memmaps import in_memory, memmap_under, release, scratch_array
from fastdeblur._core.problem import Array
from fastdeblur.io import _axes, _boxes
from fastdeblur.io._boxes import Box, boxes
from fastdeblur.io._encoding import Encoding
from fastdeblur.io._errors import UnwritableError
from fastdeblur.io._metadata import BAND, Metadata, further_kinds, opaque_alpha


@dataclass
class Losses:
    """What the file has not been able to hold so far. Each of the ``notes`` is a sentence for a warning."""

    clipped: int = 0
    filled_blanks: int = 0
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class Samples:
    """The numbers that a file is to store, as an array that is worked out a box at a time.

    That array always has an axis ``S`` for the samples of a pixel: its colours, and then its alpha. A writer moves the
    axes to where its format wants them, and then takes the boxes in any order.

    Attributes
    ----------
    pixels, alpha, mask
        Views of the image's arrays, all with these ``axes``.
    axes
        A letter for each axis.
    sample_letter
        What the image itself calls the axis of its samples. It is empty if that axis was only added here.
    metadata
        The image's own.
    encoding
        How the values of the colours are stored.
    suffix
        The extension of the file.
    keeps_type
        Whether no type was asked for, so that the input's own storage may be kept.
    keeps_function
        Whether the file will state ImageJ's calibration function.
    history
        What was done to the image, for a format that records it.
    scratch
        The folder for temporary files, if the image is on disk.
    threads
        How many may convert a box.
    """

    pixels: Array
    alpha: Array | None
    mask: Array | None
    axes: str
    sample_letter: str
    metadata: Metadata
    encoding: Encoding
    suffix: str
    keeps_type: bool
    keeps_function: bool = False
    history: str | None = None
    scratch: Path | None = None
    threads: int = 1
    losses: Losses = field(default_factory=Losses)

    @classmethod
    def of(cls, pixels: Array, metadata: Metadata, encoding: Encoding, suffix: str, keeps_type: bool) -> "Samples":
        """The samples of an image, with the axes in the image's order."""
        mask, alpha = metadata.mask, metadata.alpha
        place = _axes.sample_axis(metadata)
        if place is None:
            place, letter = pixels.ndim, ""
            pixels = pixels[..., np.newaxis]
            mask = None if mask is None else mask[..., np.newaxis]
        else:
            letter = metadata.axes[place]
        if alpha is not None:
            if alpha.shape[:-1] != pixels.shape[:place] + pixels.shape[place + 1 :]:
                raise UnwritableError(f"alpha of shape {alpha.shape} does not fit the axes {metadata.axes}")
            alpha = np.moveaxis(alpha, -1, place)
        axes = metadata.axes[:place] + "S" + metadata.axes[place + 1 :]
        return cls(pixels, alpha, mask, axes, letter, metadata, encoding, suffix, keeps_type)

    @property
    def dtype(self) -> np.dtype:
        return self.encoding.dtype

    @property
    def place(self) -> int:
        """The number of the axis ``S``."""
        return self.axes.index("S")

    @property
    def colours(self) -> int:
        return self.pixels.shape[self.place]

    @property
    def count(self) -> int:
        """The samples of a pixel, with its alpha."""
        return self.colours + (0 if self.alpha is None else self.alpha.shape[self.place])

    @property
    def shape(self) -> tuple[int, ...]:
        return (*self.pixels.shape[: self.place], self.count, *self.pixels.shape[self.place + 1 :])

    @property
    def frame(self) -> tuple[int, ...]:
        """The shape without the samples."""
        return self.pixels.shape[: self.place] + self.pixels.shape[self.place + 1 :]

    @property
    def frame_axes(self) -> str:
        return self.axes.replace("S", "")

    @property
    def has_sample_axis(self) -> bool:
        """Whether the axis ``S`` belongs in the file. If not, it has a length of 1 and the image had no such axis."""
        return self.count > 1 or bool(self.sample_letter)

    @property
    def stored_shape(self) -> tuple[int, ...]:
        return self.shape if self.has_sample_axis else self.frame

    @property
    def stored_axes(self) -> str:
        return self.axes if self.has_sample_axis else self.frame_axes

    @property
    def input_depth(self) -> int | None:
        """The bits that the values need, if they are fewer than the type's and no other type was asked for."""
        if self.encoding.black_and_white:
            return 1
        return self.metadata.bits if self.keeps_type and self.dtype.kind == "u" else None

    @property
    def bands(self) -> list[bool]:
        """For each sample after the colours, whether it is a measurement rather than an opacity."""
        return [kind == BAND for kind in further_kinds(self.metadata, self.count - self.colours)]

    def encoded_with(self, **changes: Any) -> "Samples":
        return replace(self, encoding=replace(self.encoding, **changes))

    def transposed(self, order: Sequence[int]) -> "Samples":
        """The same samples with their axes in another order. Nothing is copied."""
        if list(order) == sorted(order):
            return self
        return replace(
            self,
            pixels=self.pixels.transpose(order),
            alpha=None if self.alpha is None else self.alpha.transpose(order),
            mask=None if self.mask is None else self.mask.transpose(order),
            axes="".join(self.axes[axis] for axis in order),
        )

    def interleaved(self) -> "Samples":
        """With the samples of each pixel side by side."""
        return self.transposed(_axes.moved(len(self.axes), self.place, len(self.axes) - 1))

    def planar(self) -> "Samples":
        """With a plane for each sample."""
        return self.transposed(_axes.moved(len(self.axes), self.place, max(len(self.axes) - 3, 0)))

    def without(self, idle: tuple[int, ...]) -> "Samples":
        """Without these axes, which have a length of 1."""
        if not idle:
            return self
        return replace(
            self,
            pixels=self.pixels.squeeze(idle),
            alpha=None if self.alpha is None else self.alpha.squeeze(idle),
            mask=None if self.mask is None else self.mask.squeeze(idle),
            axes="".join(letter for axis, letter in enumerate(self.axes) if axis not in idle),
        )

    def with_axis(self, letter: str, place: int) -> "Samples":
        """With a new axis of length 1."""
        return replace(
            self,
            pixels=np.expand_dims(self.pixels, place),
            alpha=None if self.alpha is None else np.expand_dims(self.alpha, place),
            mask=None if self.mask is None else np.expand_dims(self.mask, place),
            axes=self.axes[:place] + letter + self.axes[place:],
        )

    def room(self, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
        """An array for a codec's whole input or output. It is on disk if the image is."""
        return np.empty(shape, dtype) if self.scratch is None else scratch_array(shape, dtype, self.scratch)

    def strips(self) -> list[Box]:
        """Boxes of whole rows that cover a picture whose samples come last."""
        rows = max(_boxes.BOX_SIZE // math.prod(self.shape[1:]), 1)
        return list(_boxes.grid(self.shape, (rows, *self.shape[1:])))

    def whole(self) -> Array:
        """All the stored numbers, in C order. They are the image's own array if that holds just them."""
        is_alone = self.alpha is None and self.mask is None
        if is_alone and self.pixels.flags.c_contiguous and self.encoding.keeps(self.pixels.dtype):
            return self.pixels.reshape(-1).reshape(self.shape)  # codecs mind the stride of an axis of length 1
        stored = self.room(self.shape, self.dtype)
        for box in boxes(self.shape):
            self.take(box, stored[box])
            release(stored)
        return stored

    def blocks(self) -> Iterator[Array]:
        """All the stored numbers in C order, some at a time."""
        return (self.take(box) for box in boxes(self.shape))

    def write_to(self, file: BinaryIO) -> None:
        """Write all the stored numbers in C order."""
        for block in self.blocks():
            file.write(np.ascontiguousarray(block).reshape(-1).view(np.uint8).data)

    def take(self, box: Box, out: Array | None = None) -> Array:
        """The stored numbers in a box, in ``out`` if given. Take each box once, since its losses are counted."""
        wanted = range(self.count)[box[self.place]]
        if wanted.stop <= self.colours:
            return self._colours_in(box, out)
        parts = [self._colours_in(box, None)] if wanted.start < self.colours else []
        for sample in range(max(wanted.start, self.colours), wanted.stop):
            parts.append(self._further_sample_in(box, sample - self.colours))
        return np.concatenate(parts, axis=self.place, out=out)

    def _colours_in(self, box: Box, out: Array | None) -> Array:
        values = _loaded(self.pixels[box])
        if self.mask is not None:
            values = self._blanked(values, _loaded(self.mask[box]))
        stored, clipped = self.encoding.encode(values, out, self.threads)
        self.losses.clipped += clipped
        return stored

    def _blanked(self, values: Array, has_value: Array) -> Array:
        """What was blank in the input stays so if the file can say that. If not, it keeps any value that it has got."""
        if has_value.all():
            return values
        if "scene" in self.metadata._native:  # a microscope's file has 0 where nothing was acquired
            return np.where(has_value, values, 0)
        if self.encoding.holds_blanks:
            return np.where(has_value, values, np.nan)
        self.losses.filled_blanks += int(np.count_nonzero(~has_value))
        return np.where(has_value | np.isfinite(values), values, 0)

    def _further_sample_in(self, box: Box, number: int) -> Array:
        assert self.alpha is not None
        one_sample = (*box[: self.place], slice(number, number + 1), *box[self.place + 1 :])
        values = _loaded(self.alpha[one_sample])
        if self.bands[number]:
            stored, clipped = Encoding(self.dtype, scale=self.encoding.scale, bits=self.encoding.bits).encode(values)
            self.losses.clipped += clipped
            return stored
        # Opacity is a fraction of the type's range, so unlike intensity it follows a change of type.
        factor = opaque_alpha(self.dtype, self.encoding.bits) / opaque_alpha(values.dtype, self.metadata.bits)
        return Encoding(self.dtype, scale=factor, bits=self.encoding.bits).encode(values)[0]


def _loaded(part: Array) -> Array:
    return part if memmap_under(part) is None else in_memory(part)
