"""Checks of the sizes that PSFs are asked for."""

import math
from collections.abc import Sequence

import numpy as np

from fastdeblur._core import checks, resources

#: Making a PSF takes a few float64 arrays of its size, and using it far more.
_BYTES_A_PIXEL = 64


def per_axis(name: str, value: object, ndim: int) -> list[object]:
    checks.one_of("the number of axes", ndim, (1, 2, 3))
    values = list(value) if np.ndim(value) else [value] * ndim  # type: ignore[arg-type, call-overload]
    if len(values) != ndim:
        raise ValueError(f"{name} needs one value or {ndim}; got {len(values)}")
    return values


def checked_lengths(name: str, value: object, ndim: int) -> list[float]:
    return [checks.number(name, length, 0, above=True) for length in per_axis(name, value, ndim)]


def checked_sides(size: object, ndim: int, name: str = "size") -> list[int]:
    sides = [checks.integer(name, n, 1) for n in per_axis(name, size, ndim)]
    check_size(sides)
    return sides


def check_size(sides: Sequence[int]) -> None:
    if _BYTES_A_PIXEL * math.prod(sides) > min(resources.usable_memory(), 1 << 37):
        raise ValueError(
            f"a PSF of {' x '.join(f'{n:.6g}' for n in sides)} pixels is too large for this machine's memory; "
            "are its lengths in the right unit?"
        )
