"""From the scenes that a vendor's file holds to one image.

A *scene* is what has one place and one grid: a position, a tile, a view or a series of a project. Each reader gives
`read` and `series_count` a function that opens a file and lists its scenes.
"""

import itertools
import math
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from fastdeblur._core.memmaps import copy_mapped, release
from fastdeblur._core.problem import Array
from fastdeblur._core.wording import option
from fastdeblur.io._boxes import boxes
from fastdeblur.io._errors import UnreadableError
from fastdeblur.io._image import Image, described
from fastdeblur.io._metadata import Metadata, Native
from fastdeblur.io._optics import Optics, joined
from fastdeblur.io._request import MAX_PIXELS, Request, check_real
from fastdeblur.io._units import MICROMETRE

#: Where a part lies in its scene: a number or a slice for some axes, by their letters. It spans the other axes.
Place = Mapping[str, int | slice]

#: A file with a byte for every so many pixels really holds them.
_PLAUSIBLE_COMPRESSION = 10
#: A message lists at most so many scenes.
_MOST_LISTED = 8


@dataclass(frozen=True)
class Channel:
    name: str = ""
    optics: Optics = field(default_factory=Optics)


@dataclass(frozen=True)
class Scene:
    """One image of a file. Nothing is decoded until ``parts`` is called.

    Attributes
    ----------
    sizes
        The length of each axis, slowest first. The letters are among T, C, Z, Y, X and S, which is red, green and blue.
    parts
        Gives the stored pixels some at a time, each with its place. Axes of length 1 are of no account in their shape.
    micrometres
        The voxel's size along the axes for which the file states one.
    stored
        The places that hold pixels, if the file may lack some.
    """

    name: str
    sizes: Mapping[str, int]
    dtype: np.dtype
    parts: Callable[[], Iterable[tuple[Place, Array]]]
    micrometres: Mapping[str, float | None]
    channels: Sequence[Channel]
    time_step: float | None = None
    stored: Sequence[Place] | None = None

    @property
    def axes(self) -> str:
        """The letters of the image, which has no axis of length 1 but X."""
        return "".join(axis for axis, length in self.sizes.items() if length != 1 or axis == "X")

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.sizes[axis] for axis in self.axes)

    def index(self, place: Place) -> tuple[Any, ...]:
        return *(place.get(axis, slice(None)) for axis in self.axes), ...


Opener = Callable[[Path], AbstractContextManager[Sequence[Scene]]]


def series_count(opened: Opener, path: Path) -> int:
    with opened(path) as scenes:
        return len(scenes)


def read(opened: Opener, path: Path, request: Request) -> Image:
    with opened(path) as scenes:
        scene = _chosen(scenes, request)
        check_real(scene.dtype)
        if not _is_free_of_the_limit(scene, path, request):
            request.admit(scene.shape, scene.axes)
        pixels = request.array(scene.shape, scene.dtype.newbyteorder("="))
        mask = _mask(scene, pixels, request)
        for place, values in scene.parts():
            target = pixels[scene.index(place)]
            copy_mapped(target, _shaped_like(values, target))
        return described(pixels, _metadata(scene, mask, tuple(each.name for each in scenes)))


def combinations(sizes: Mapping[Any, int]) -> Iterator[dict[Any, int]]:
    """Every place along these axes, with the last one running fastest."""
    for numbers in itertools.product(*map(range, sizes.values())):
        yield dict(zip(sizes, numbers, strict=True))


def name_of(name: str, place: Mapping[str, int]) -> str:
    """A scene's name, with its place along the axes that tell it from others of that name."""
    return ", ".join(filter(None, [name, *(f"{title} {number}" for title, number in place.items())]))


def _chosen(scenes: Sequence[Scene], request: Request) -> Scene:
    if not scenes:
        raise UnreadableError("it holds no image")
    if request.series is not None or len(scenes) == 1:
        return scenes[request.series_among(len(scenes))]
    listed = [
        f"{number} is {scene.name!r} ({scene.axes}, {' x '.join(map(str, scene.shape))})"
        for number, scene in enumerate(scenes[:_MOST_LISTED])
    ]
    more = "; and so on" * (len(scenes) > _MOST_LISTED)
    raise UnreadableError(
        f"it holds {len(scenes)} separate images; choose one with {option('series', ...)}: {'; '.join(listed)}{more}"
    )


def _is_free_of_the_limit(scene: Scene, path: Path, request: Request) -> bool:
    """The default limit guards against a false header. It need not stop a file that is really that large."""
    pixels = math.prod(scene.shape)
    return request.max_pixels == MAX_PIXELS and 0 < pixels <= _PLAUSIBLE_COMPRESSION * path.stat().st_size


def _shaped_like(values: Array, target: Array) -> Array:
    if values.squeeze().shape != target.squeeze().shape:
        raise UnreadableError(f"it is damaged (a part has the shape {values.shape} in place of {target.shape})")
    return values.reshape(target.shape)


def _mask(scene: Scene, pixels: Array, request: Request) -> Array | None:
    """Where the file holds pixels, if not everywhere. The others are set to 0."""
    if scene.stored is None:
        return None
    mask = request.array_beside(pixels, scene.shape, bool)
    for box in boxes(scene.shape):
        mask[box], pixels[box] = False, 0
        release(mask, pixels)
    for place in scene.stored:
        mask[scene.index(place)] = True
        release(mask)

    count = 0
    for box in boxes(scene.shape):
        count += int(np.count_nonzero(mask[box]))
        release(mask)
    if count == mask.size:
        return None
    share = f"{100 * (1 - count / mask.size):.2g}%".replace("1e+02", "100")
    warnings.warn(f"{share} of its pixels were never acquired; they are 0, and are not restored", stacklevel=1)
    return mask


def _metadata(scene: Scene, mask: Array | None, names: tuple[str, ...]) -> Metadata:
    sizes = {axis: size for axis, size in scene.micrometres.items() if size and axis in scene.axes}
    channels = scene.channels if len(scene.channels) in (1, scene.sizes.get("C", 1)) else ()
    channel_names = tuple(channel.name for channel in channels)
    has_names = any(channel_names) and len(channels) == scene.sizes.get("C", 1)
    return Metadata(
        axes=scene.axes,
        colour="rgb" if "S" in scene.axes else "grey",
        voxel_size=sizes,
        unit=MICROMETRE if sizes else None,
        time_step=scene.time_step if "T" in scene.axes else None,
        channel_names=channel_names if has_names else (),
        optics=joined([channel.optics for channel in channels]),
        mask=mask,
        series_names=names,
        _native=Native(scene=scene.name),
    )
