"""What a file gives, and what all formats share in reading it."""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from fastdeblur._core.memmaps import scratch_array
from fastdeblur._core.problem import Array
from fastdeblur._core.wording import option
from fastdeblur.io._metadata import Metadata, check_metadata

#: The default limit on the pixels of one file, over all its planes.
MAX_PIXELS = 500_000_000


class FileWarning(UserWarning):
    """Values were clipped or a calibration was lost in writing, or a file looks wrong."""


class Image(np.ndarray):
    """A NumPy array with the `Metadata` of its file. Slices, copies and results of arithmetic have none."""

    metadata: Metadata | None = None

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array[()] if array.ndim == 0 else np.asarray(array)

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return described, (np.asarray(self), self.metadata)


def describe(pixels: ArrayLike, metadata: Metadata | None) -> Image:
    """An array with metadata, as `read` would return it. The pixels are not copied.

    Parameters
    ----------
    pixels : array_like
        The image.
    metadata : Metadata or None
        What its axes are, and whatever else `write` is to store with it.

    Returns
    -------
    Image
        A view of the pixels.

    Raises
    ------
    ValueError
        If the metadata do not fit the pixels.

    Examples
    --------
    >>> import numpy as np
    >>> import fastdeblur as fd
    >>> metadata = fd.io.Metadata("ZYX", voxel_size={"Z": 0.5, "Y": 0.125, "X": 0.125}, unit="micrometer")
    >>> fd.io.write("stack.tif", fd.io.describe(np.ones((5, 8, 8), np.float32), metadata))
    >>> fd.io.read("stack.tif").metadata.micrometres["Z"]
    0.5
    """
    array = np.asarray(pixels)
    if metadata is not None:
        check_metadata(metadata, array.shape)
    return described(array, metadata)


def described(pixels: Array, metadata: Metadata | None) -> Image:
    image = pixels.view(Image)
    image.metadata = metadata
    return image


@dataclass(frozen=True)
class Request:
    """How to read a file. Pixels of more than ``load_limit`` bytes stay on disk, if need be in ``scratch``."""

    max_pixels: int | None = MAX_PIXELS
    series: int | None = None
    load_limit: float = math.inf
    scratch: Path | None = None
    hdu: int | str | None = None

    def array(self, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
        """Room for decoded pixels."""
        fits = math.prod(shape) * np.dtype(dtype).itemsize <= self.load_limit
        return np.empty(shape, dtype) if fits else scratch_array(shape, dtype, self.scratch)

    def admit(self, shape: tuple[int, ...], axes: str) -> None:
        """Refuse a header that claims too many pixels, or none."""
        # More than four samples are no colour, and must not slip past the limit.
        sides = [int(n) for n, axis in zip(shape, axes, strict=True) if axis != "S" or n > 4]
        if not shape or 0 in shape:
            raise ValueError(f"it holds no image (shape {shape})")
        if self.max_pixels is not None and math.prod(sides) > self.max_pixels:
            raise ValueError(
                f"its header claims {' x '.join(map(str, sides))} pixels, above the limit of {self.max_pixels:,}; "
                f"if that is right, raise {option('max_pixels')}"
            )


def bare_metadata(shape: tuple[int, ...]) -> Metadata:
    """The reading of an array that comes with nothing: a last axis of 1, 3 or 4 after two others holds samples."""
    sampled = len(shape) > 2 and shape[-1] in (1, 3, 4)
    axes = ("Q" * len(shape) + "YX" + "S" * sampled)[-len(shape) :] if shape else ""
    return Metadata(axes, "rgb" if sampled and shape[-1] > 1 else "grey")


def split_alpha(samples: Array, colours: int) -> tuple[Array, Array | None]:
    """The first samples of the last axis (without that axis if there is one), and the others."""
    alpha = samples[..., colours:] if samples.shape[-1] > colours else None
    return samples[..., 0] if colours == 1 else samples[..., :colours], alpha


def upright(pixels: Array, metadata: Metadata, orientation: object) -> Image:
    """The image as it is meant to be seen, given its EXIF or TIFF orientation."""
    if orientation not in range(2, 9):
        return described(pixels, metadata)
    y, x = metadata.axes.index("Y"), metadata.axes.index("X")
    transposed = orientation in (5, 6, 7, 8)
    flips = [y] * (orientation in (3, 4, 7, 8)) + [x] * (orientation in (2, 3, 6, 7))

    def turn(array: Array) -> Array:
        return np.flip(array.swapaxes(y, x) if transposed else array, tuple(flips))

    if metadata.alpha is not None:
        metadata = replace(metadata, alpha=turn(metadata.alpha))
    if transposed:
        sizes = {{"X": "Y", "Y": "X"}.get(axis, axis): size for axis, size in metadata.voxel_size.items()}
        native = {name: value[::-1] if name == "resolution" else value for name, value in metadata._native.items()}
        metadata = replace(metadata, voxel_size=sizes, dpi=metadata.dpi and metadata.dpi[::-1], _native=native)
    return described(turn(pixels), metadata)


def sizes_of(resolution: tuple[float, float] | None) -> dict[str, float]:
    """The pixel sizes for a resolution across and down."""
    return {"X": 1 / resolution[0], "Y": 1 / resolution[1]} if resolution and min(resolution) > 0 else {}
