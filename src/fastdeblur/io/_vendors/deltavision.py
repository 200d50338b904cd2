"""DeltaVision, through the package mrc. The header has the emission's wavelengths, and the objective by its number."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import mrc
import numpy as np
from mrc import lenses

from fastdeblur._core.problem import Array
from fastdeblur.io._errors import UnreadableError
from fastdeblur.io._optical_terms import index_of
from fastdeblur.io._optics import Optics
from fastdeblur.io._vendors import scenes
from fastdeblur.io._vendors.scenes import Channel, Place, Scene
from fastdeblur.io._vendors.settings import positive, wavelength

#: The library reads the extended header only if it is in this machine's byte order, and has this layout.
_EXTENDED_INTEGERS, _LEAST_EXTENDED_FLOATS = 8, 14


class _File(mrc.DVFile):
    """Some programs count 0 time points or channels in a file without such an axis."""

    @property
    def sizes(self) -> dict[str, int]:
        return {axis: length or int(axis in "TC") for axis, length in super().sizes.items()}


@contextmanager
def _opened(path: Path) -> Iterator[list[Scene]]:
    try:
        # It is not closed, since that would end the map under any view of it. The map goes with its last view.
        file = _File(path)
    except ValueError as error:
        if "mmap" not in str(error):
            raise
        raise UnreadableError("it is truncated") from error
    header = file.hdr
    scene = Scene(
        name="",
        sizes=file.sizes,
        dtype=file.dtype,
        parts=partial(_parts, file),
        micrometres={"Z": _as_written(header.dz), "Y": _as_written(header.dy), "X": _as_written(header.dx)},
        channels=[_channel(file, number) for number in range(file.sizes["C"])],
        time_step=_time_step(file),
    )
    yield [scene]


read, series_count = partial(scenes.read, _opened), partial(scenes.series_count, _opened)


def _parts(file: Any) -> Iterator[tuple[Place, Array]]:
    sections = file.data.reshape(-1, *file.shape[-2:])
    stack = {axis: length for axis, length in file.sizes.items() if axis not in "YX"}
    yield from zip(scenes.combinations(stack), sections, strict=True)


def _as_written(value: float) -> float | None:
    """A positive number of the header, without the digits that float32 has added."""
    return positive(str(np.float32(abs(value))))


def _section(file: Any, **place: int) -> Any:
    """What the extended header says of one plane, or None."""
    header = file.hdr
    has_layout = header.n_ints == _EXTENDED_INTEGERS and header.n_floats >= _LEAST_EXTENDED_FLOATS
    is_whole = header.ext_hdr_len >= 4 * (header.n_ints + header.n_floats) * header.n_sections > 0
    if not (has_layout and is_whole and file.dtype.isnative):
        return None
    index = [place.get(axis, 0) for axis in file.axes[:-2]]
    return file.ext_hdr.frame(int(np.ravel_multi_index(index, file.shape[:-2])))


def _time_step(file: Any) -> float | None:
    steps = file.sizes["T"] - 1
    if steps < 1 or _section(file) is None:
        return None
    return positive((_section(file, T=steps).timeStampSeconds - _section(file).timeStampSeconds) / steps)


def _channel(file: Any, number: int) -> Channel:
    """The polariser, which serves transmitted light, has a negative wavelength."""
    lens = lenses.D.get(file.hdr.lens_num, {})
    na, immersion = positive(lens.get("lensNA")), index_of(lens.get("immersion"))
    nanometres, section = getattr(file.hdr, f"wave{number + 1}", 0), _section(file, C=number)
    exciting = 0 if section is None else section.exWavelen
    if min(nanometres, exciting) < 0:
        return Channel("", Optics("transmitted", na, immersion))
    optics = Optics("widefield", na, immersion, excitation=(wavelength(exciting),), emission=(wavelength(nanometres),))
    return Channel("", optics)
