"""The frames within one image: its time points, channels and slices, each of which is restored alone.

A frame has its axes in the order Z, Y, X and colour, whatever the image's order, so PSFs and spacings have that order.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastdeblur._core import labels
from fastdeblur._core.arrays import metadata_of
from fastdeblur._core.problem import Index
from fastdeblur._core.sections import section, sliceable
from fastdeblur._core.wording import option
from fastdeblur._driver.alpha import picture_of
from fastdeblur._driver.mosaic import PLANES, is_mosaic
from fastdeblur._driver.options import ChannelAxis
from fastdeblur.io import Metadata, describe
from fastdeblur.io._axes import SPACE, bare_metadata, with_axes
from fastdeblur.io._metadata import PREMULTIPLIED, Native

#: The letters of axes that a file does not explain: those of a saved array, and the pages of a TIFF file.
_UNEXPLAINED = "QI"


@dataclass(frozen=True)
class Splitting:
    """What decides how an image is split into frames.

    Attributes
    ----------
    axes, channel_axis
        What the user says of the axes, in place of the file.
    psf_axes
        How many axes the PSF has; None if it takes as many as a frame has.
    splits_colours
        Whether colours are restored apart, if there is no axis of channels.
    has_depth_spacing
        Whether the user gives a spacing for each of three axes.
    splits_mosaic
        Whether each plane of a Bayer mosaic is a frame.
    """

    axes: str | None = None
    channel_axis: ChannelAxis = "auto"
    slices: bool = False
    psf_axes: int | None = None
    splits_colours: bool = False
    has_depth_spacing: bool = False
    splits_mosaic: bool = True


@dataclass(frozen=True, eq=False)
class Stack:
    """An image with a letter for each axis.

    Attributes
    ----------
    source
        The image as the user gave it.
    metadata
        That of its file, with the axes that the user gave.
    axes
        The metadata's letters, but with C for samples that are restored apart.
    frame_axes
        The numbers of the axes that a frame has, in the frame's order.
    space
        The letters of a frame's spatial axes. Whichever axis serves as depth is Z.
    has_planes
        Whether the frames are the planes of a Bayer mosaic. Each counts as a channel in what a series shares.
    """

    source: Any
    pixels: Any
    metadata: Metadata
    axes: str
    frame_axes: tuple[int, ...]
    space: str
    has_planes: bool = False

    @classmethod
    def of(cls, image: Any, splitting: Splitting) -> "Stack":
        image = _described_if_transparent(image)
        pixels = sliceable("the image", labels.values_of(image))
        shape = tuple(pixels.shape)
        metadata = metadata_of(image) or bare_metadata(shape)
        given = splitting.axes or _axes_around_channel(image, shape, splitting.channel_axis)
        if given is not None:
            metadata = with_axes(metadata, shape, given)

        axes = metadata.axes
        is_no_colour_model = given is None and metadata.colour == "grey"
        if is_no_colour_model or (splitting.splits_colours and "C" not in axes):
            axes = axes.replace("S", "C")

        depth = _depth_axis(axes, shape, splitting)
        places = {} if depth is None else {"Z": depth}
        places |= {letter: axes.index(letter) for letter in "YXS" if letter in axes}
        space = "".join(places).replace("S", "")
        has_planes = splitting.splits_mosaic and space == "YX" and is_mosaic(image)
        return cls(image, pixels, metadata, axes, tuple(places.values()), space, has_planes)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.pixels.shape)

    @property
    def has_colour(self) -> bool:
        return len(self.frame_axes) > len(self.space)

    @property
    def channels(self) -> int:
        if self.has_planes:
            return len(PLANES)
        return self.shape[self.axes.index("C")] if "C" in self.axes else 1

    @property
    def frame_order(self) -> tuple[int, ...]:
        """The transposition that puts the axes which an index leaves in the frame's order."""
        stored = sorted(self.frame_axes)
        return tuple(stored.index(axis) for axis in self.frame_axes)

    def indices(self) -> Iterator[Index]:
        """The index of each frame, in the order of storage."""
        if self.has_planes:
            return iter(PLANES)
        ranges = [[slice(None)] if axis in self.frame_axes else range(n) for axis, n in enumerate(self.shape)]
        return itertools.product(*ranges)

    def cut(self, array: Any, index: Index) -> Any:
        """A frame of an array of the image's shape, or None of None. Nothing is read."""
        return None if array is None else section(array, index, self.frame_order)

    def position(self, index: Index) -> dict[str, int]:
        """Where a frame lies. Axes that share a letter are told apart by their numbers."""
        if self.has_planes:
            return {"C": self.channel(index)}
        position = {}
        for axis, (letter, place) in enumerate(zip(self.axes, index, strict=True)):
            if axis not in self.frame_axes:
                position[letter if self.axes.count(letter) == 1 else f"{letter}{axis}"] = place
        return position

    def channel(self, index: Index) -> int:
        if self.has_planes:
            return PLANES.index(index)
        return index[self.axes.index("C")] if "C" in self.axes else 0

    def spread(self, name: str, values: Any) -> Any:
        """A mask or a background in the image's shape, from one for the whole image or for every frame alike."""
        if values is None:
            return None
        keeps_its_letters = getattr(metadata_of(self.source), "axes", None) == self.metadata.axes
        values = labels.aligned(name, values, self.source if keeps_its_letters else labels.without_letters(self.source))
        if tuple(values.shape) == self.shape:
            return values

        long_sides = [n for n in values.shape if n > 1]
        for axes in (self.frame_axes, self.frame_axes[: len(self.space)]):
            shape = [n if axis in axes else 1 for axis, n in enumerate(self.shape)]
            if [n for n in shape if n > 1] == long_sides:
                return np.broadcast_to(np.reshape(np.asarray(values), shape), self.shape)
        frame = tuple(self.shape[axis] for axis in sorted(self.frame_axes))
        of_frame = "" if frame == self.shape else f", and each frame {frame}"
        raise ValueError(f"{option(name)} has shape {values.shape}, but the image has shape {self.shape}{of_frame}")


def _described_if_transparent(image: Any) -> Any:
    """An image of Pillow's that has transparency, as `fastdeblur.io.read` would give it. Any other stays as it is."""
    if isinstance(image, np.ndarray):
        return image
    colours, alpha, premultiplied = picture_of(image)
    if alpha is None:
        return image
    colours, alpha = np.atleast_3d(colours), np.atleast_3d(alpha)[..., :1]
    native = Native() if premultiplied is None else Native(extra=(PREMULTIPLIED,))
    if colours.shape[-1] == 1:
        return describe(colours[..., 0], Metadata("YX", alpha=alpha, _native=native))
    return describe(colours, Metadata("YXS", "rgb", alpha=alpha, _native=native))


def checked_axes(axes: object) -> str:
    letters = axes.upper() if isinstance(axes, str) else ""
    if set(letters) - set("TCZYXS") or len(set(letters)) < len(letters) or "X" not in letters:
        raise ValueError(f"{option('axes')} must have X and any of T, C, Z, Y and S, once each; got {axes!r}")
    return letters


def _axes_around_channel(image: Any, shape: tuple[int, ...], channel_axis: ChannelAxis) -> str | None:
    """The letters if the user names the colour axis, or says that there is none. All other axes are then space."""
    if channel_axis == "auto":
        return None
    if isinstance(channel_axis, str):
        names = labels.dimensions(image)
        if channel_axis not in names:
            raise ValueError(f"the image has no dimension {channel_axis!r}, which {option('channel_axis')} names")
        channel_axis = names.index(channel_axis)

    count = len(shape) - (channel_axis is not None)
    if not 1 <= count <= len(SPACE) or not -len(shape) <= (channel_axis or 0) < len(shape):
        raise ValueError(
            f"{option('channel_axis')} does not leave 1 to 3 spatial axes of the shape {shape}; give {option('axes')}"
        )
    letters = list(SPACE[-count:])
    if channel_axis is not None:
        letters.insert(channel_axis % len(shape), "S")
    return "".join(letters)


def _depth_axis(axes: str, shape: tuple[int, ...], splitting: Splitting) -> int | None:
    """The number of the axis that a frame has as its Z, if it has one."""
    letters = "Z" if "Z" in axes else _UNEXPLAINED
    candidates = [axis for axis, letter in enumerate(axes) if letter in letters]
    long_candidates = [axis for axis in candidates if shape[axis] > 1]

    if splitting.psf_axes == 3:
        if splitting.slices:
            raise ValueError(f"{option('slices', True)} needs a 2-D PSF")
        if len(long_candidates or candidates) != 1:
            raise ValueError(
                f"the PSF is 3-D, but the axes, {axes}, include no Z; if one of them is depth, give {option('axes')}"
            )
        return (long_candidates or candidates)[0]

    if splitting.slices or len(candidates) != 1 or not long_candidates:
        return None
    (axis,) = candidates
    if splitting.psf_axes is None:
        # A saved 3-D array is a volume, as in Python, but the pages of a TIFF file may be unrelated.
        return None if axes[axis] == "I" and not splitting.has_depth_spacing else axis
    is_section_along_depth = splitting.psf_axes == 2 and "Y" not in axes
    return axis if is_section_along_depth else None
