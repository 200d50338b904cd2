"""The letters of an image's axes: those that a bare array gets, and those that the user gives."""

from dataclasses import replace

from fastdeblur._core.wording import option
from fastdeblur.io._metadata import Colour, Metadata, check_metadata
from fastdeblur.io._optics import for_channels

SPACE = "ZYX"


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
    renamed = replace(
        metadata,
        axes=axes,
        colour=_renamed_colour(metadata, axes, lengths),
        voxel_size=_renamed_sizes(metadata, axes),
        channel_names=metadata.channel_names if len(metadata.channel_names) == channels else (),
        optics=for_channels(metadata.optics, channels),
        _native={"file_axes": metadata.axes, **metadata._native},
    )
    check_metadata(renamed, shape)
    return renamed


def _renamed_colour(metadata: Metadata, axes: str, lengths: dict[str, int]) -> Colour:
    """An axis that the user calls colour is RGB if it has three or four entries, as in a bare array."""
    if "S" not in axes or axes.index("S") == metadata.axes.find("S"):
        return metadata.colour
    return "rgb" if lengths["S"] in (3, 4) else "grey"


def _renamed_sizes(metadata: Metadata, axes: str) -> dict[str, float]:
    """A spatial axis that gets another spatial letter takes its size along. Other sizes stay with their letters."""
    moves = {old: new for old, new in zip(metadata.axes, axes, strict=True) if old in SPACE and new in SPACE}
    sizes = {axis: size for axis, size in metadata.voxel_size.items() if axis not in moves}
    for old, new in moves.items():
        if old in metadata.voxel_size:
            sizes[new] = metadata.voxel_size[old]
    return sizes
