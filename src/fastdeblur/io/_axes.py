"""The letters of an image's axes: those that a bare array gets, those that the user gives, and their order in a file.

A file keeps the order of the axes wherever its format allows. Where a format prescribes an order, the axes move with
their letters. An axis that nobody has explained stays unexplained.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from fastdeblur._core.wording import option
from fastdeblur.io._metadata import COLOUR_SAMPLES, Colour, Metadata, Renamed, check_metadata
from fastdeblur.io._optics import for_channels

SPACE = "ZYX"


def bare_metadata(shape: tuple[int, ...]) -> Metadata:
    """The reading of an array that comes with nothing: a last axis of 1, 3 or 4 after two others holds samples."""
    if len(shape) > 2 and shape[-1] in (1, 3, 4):
        return Metadata(planes_of(len(shape) - 1, "Q") + "S", "grey" if shape[-1] == 1 else "rgb")
    return Metadata(planes_of(len(shape), "Q"))


def planes_of(ndim: int, unexplained: str) -> str:
    """The letters for a stack of planes, or for a signal, about which no more is known."""
    letters = unexplained * ndim + "YX"
    return letters[len(letters) - ndim :]


def with_axes(metadata: Metadata, shape: tuple[int, ...], axes: str) -> Metadata:
    """The metadata of an image of this shape, once the user has said what each axis is. No pixel moves.

    The file's own letters are remembered, so that a colour picture can be written as one whatever its axes are called.
    """
    if len(axes) != len(shape):
        raise ValueError(f"{option('axes', axes)} names {len(axes)} axes, but the image has shape {shape}")
    if axes == metadata.axes:
        return metadata
    lengths = dict(zip(axes, shape, strict=True))
    channels = lengths.get("C", 1)
    native = metadata._native.copy()
    native.setdefault("renamed", Renamed(axes=metadata.axes, colour=metadata.colour, voxel_size=metadata.voxel_size))
    renamed = replace(
        metadata,
        axes=axes,
        colour=_renamed_colour(metadata, axes, lengths),
        voxel_size=_renamed_sizes(metadata, axes),
        channel_names=metadata.channel_names if len(metadata.channel_names) == channels else (),
        optics=for_channels(metadata.optics, channels),
        _native=native,
    )
    check_metadata(renamed, shape)
    return renamed


def _renamed_colour(metadata: Metadata, axes: str, lengths: dict[str, int]) -> Colour:
    """Colours that are now called channels keep their model. Another axis that is called colour is RGB if it can be."""
    place = sample_axis(metadata)
    if "S" in axes:
        if axes.index("S") == place and metadata.colour != "grey":
            return metadata.colour
        return "rgb" if lengths["S"] in (3, 4) else "grey"
    if axes.endswith("C") and place == len(axes) - 1:
        return metadata.colour
    return "grey"


def _renamed_sizes(metadata: Metadata, axes: str) -> dict[str, float]:
    """A spatial axis that gets another spatial letter takes its size along. Other sizes stay with their letters."""
    moves = {old: new for old, new in zip(metadata.axes, axes, strict=True) if old in SPACE and new in SPACE}
    sizes = {axis: size for axis, size in metadata.voxel_size.items() if axis not in moves}
    for old, new in moves.items():
        if old in metadata.voxel_size:
            sizes[new] = metadata.voxel_size[old]
    return sizes


def readings(metadata: Metadata) -> Iterator[Metadata]:
    """The metadata; and then, for a format that cannot hold the user's axes, the same with the file's own."""
    yield metadata
    if "renamed" in metadata._native:
        yield replace(metadata, **metadata._native["renamed"])


def sample_axis(metadata: Metadata) -> int | None:
    """The number of the axis that a file stores as the samples of a pixel, if there is one."""
    if "S" in metadata.axes:
        return metadata.axes.index("S")
    if metadata.axes.endswith("C") and COLOUR_SAMPLES[metadata.colour] > 1:
        return len(metadata.axes) - 1
    return None


def moved(ndim: int, axis: int, place: int) -> list[int]:
    """The order of so many axes in which one has moved to another place."""
    order = [other for other in range(ndim) if other != axis]
    order.insert(place, axis)
    return order


def ending_in(axes: str, last: str) -> list[int]:
    """The order in which those of the letters ``last`` that occur come last, and the other axes stay as they are."""
    return sorted(range(len(axes)), key=lambda axis: last.find(axes[axis]))


def surplus(axes: str, shape: Sequence[int], most: int) -> tuple[int, ...]:
    """The axes of length 1 to drop so that no more than ``most`` are left beside ``S``. Y and X are dropped last."""
    excess = len(axes.replace("S", "")) - most
    idle = [axis for axis in ending_in(axes, "YX") if shape[axis] == 1 and axes[axis] != "S"]
    return tuple(idle[: max(excess, 0)])
