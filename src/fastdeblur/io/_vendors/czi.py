"""Zeiss CZI, through pylibCZIrw. A file is a heap of subblocks, each with a rectangle and a place along every axis."""

import os
import warnings
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pylibCZIrw import czi

from fastdeblur._core.problem import Array
from fastdeblur.io._errors import UnreadableError
from fastdeblur.io._vendors import scenes
from fastdeblur.io._vendors.czi_xml import Description
from fastdeblur.io._vendors.scenes import Place, Scene

_TYPES = {"Gray8": "u1", "Gray16": "u2", "Gray32Float": "f4", "Bgr24": "u1", "Bgr48": "u2", "Bgr96Float": "f4"}
#: The axes of one image. Each place along any of the others is a scene.
_OF_IMAGE = "TCZ"
_OF_SCENES = {"S": "scene", "B": "block", "V": "view", "I": "illumination", "R": "rotation", "H": "phase"}
#: A large plane is put together in strips of about so many pixels.
_STRIP_SIZE = 1 << 23


class _Block(NamedTuple):
    """A subblock's place, its rectangle as the left, top, right and bottom edges, and its type."""

    coordinates: dict[str, int]
    edges: tuple[int, int, int, int]
    pixel_type: str
    is_reduced: bool


@contextmanager
def _opened(path: Path) -> Iterator[list[Scene]]:
    with czi.open_czi(os.fspath(path)) as file:
        description, blocks = Description(file.raw_metadata), _blocks(file)
        _warn_of_missing_planes(blocks, description)
        groups = defaultdict(list)
        for block in blocks:
            place = tuple(block.coordinates.get(axis, 0) for axis in _OF_SCENES)
            groups[place, block.pixel_type.startswith("Bgr")].append(block)  # colour and grey channels cannot share
        varying = [axis for axis in _OF_SCENES if len({block.coordinates.get(axis) for block in blocks}) > 1]
        yield [_scene(file, groups[key], description, varying) for key in sorted(groups)]


read, series_count = partial(scenes.read, _opened), partial(scenes.series_count, _opened)


def _blocks(file: Any) -> list[_Block]:
    """The subblocks, without those of a pyramid's coarser levels."""
    blocks = []

    def add(_: int, info: Any) -> bool:
        area, stored = info.logicalRect, info.physicalSize
        edges = (area.x, area.y, area.x + area.w, area.y + area.h)
        blocks.append(_Block(info.coordinate.to_dict(), edges, info.pixelType.name, stored.w < area.w))
        return True

    file.enumerate_subblocks(add)
    return [block for block in blocks if not block.is_reduced] or blocks


def _warn_of_missing_planes(blocks: Sequence[_Block], description: Description) -> None:
    """An acquisition may have been stopped, and the library sees only the first line of a line scan in one subblock."""
    for axis, things in (("T", "time points"), ("Z", "planes")):
        found, planned = len({block.coordinates.get(axis) for block in blocks}), description.size(axis)
        if 0 < found < planned:
            warnings.warn(f"only {found} of the {planned} {things} that it names can be read", stacklevel=1)


def _scene(file: Any, blocks: Sequence[_Block], description: Description, varying: Sequence[str]) -> Scene:
    if unknown := {block.pixel_type for block in blocks} - set(_TYPES):
        raise UnreadableError(f"its pixels are of the type {unknown.pop()}, which is not supported")
    present = {axis: sorted({block.coordinates.get(axis, 0) for block in blocks}) for axis in _OF_IMAGE}
    # A missing plane keeps its place along time and depth, so that the steps stay equal.
    numbers = {axis: range(each[0], each[-1] + 1) for axis, each in present.items()} | {"C": present["C"]}
    lefts, tops, rights, bottoms = zip(*(block.edges for block in blocks), strict=True)
    edges = (min(lefts), min(tops), max(rights), max(bottoms))

    sizes = {axis: len(numbers[axis]) for axis in _OF_IMAGE} | {"Y": edges[3] - edges[1], "X": edges[2] - edges[0]}
    if blocks[0].pixel_type.startswith("Bgr"):
        sizes["S"] = 3
    planes = {_plane_of(block): block for block in blocks}
    whole_planes = {_plane_of(block) for block in blocks if block.edges == edges}
    is_complete = len(whole_planes) == sizes["T"] * sizes["C"] * sizes["Z"]

    first = blocks[0].coordinates
    own_name = description.scene_name(first.get("S", 0))
    unnamed = {_OF_SCENES[axis]: first.get(axis, 0) for axis in varying if axis != "S" or not own_name}
    return Scene(
        name=scenes.name_of(own_name, unnamed),
        sizes=sizes,
        dtype=np.result_type(*{_TYPES[block.pixel_type] for block in blocks}),
        parts=partial(_parts, file, list(planes.values()), numbers, edges),
        micrometres=description.micrometres(),
        channels=[description.channel(number) for number in present["C"]],
        time_step=description.time_step(),
        stored=None if is_complete else [_place(block, block.edges, numbers, edges) for block in blocks],
    )


def _plane_of(block: _Block) -> tuple[int, ...]:
    return tuple(block.coordinates.get(axis, 0) for axis in _OF_IMAGE)


def _place(block: _Block, part: Sequence[int], numbers: Mapping[str, Sequence[int]], scene: Sequence[int]) -> Place:
    """Where a rectangle in a subblock's plane lies within the scene."""
    left, top, right, bottom = part
    place: dict[str, int | slice] = {axis: numbers[axis].index(block.coordinates.get(axis, 0)) for axis in _OF_IMAGE}
    return place | {"Y": slice(top - scene[1], bottom - scene[1]), "X": slice(left - scene[0], right - scene[0])}


def _parts(
    file: Any, planes: Sequence[_Block], numbers: Mapping[str, Sequence[int]], edges: tuple[int, int, int, int]
) -> Iterator[tuple[Place, Array]]:
    """The plane of each of these subblocks. The library lays the tiles of a mosaic over each other."""
    left, top, right, bottom = edges
    rows = max(_STRIP_SIZE // (right - left), 1)
    for block in planes:
        for start in range(top, bottom, rows):
            stop = min(start + rows, bottom)
            strip = file.read(
                roi=(left, start, right - left, stop - start),
                plane=block.coordinates,
                scene=block.coordinates.get("S"),
                pixel_type=block.pixel_type,
            )
            yield _place(block, (left, start, right, stop), numbers, edges), strip[..., ::-1]  # blue is stored first
