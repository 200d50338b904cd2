"""Checks of the sizes that PSFs are asked for."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from fastdeblur._core import checks, resources

#: Making a PSF takes a few float64 arrays of its size, and using it far more.
_BYTES_A_PIXEL, _HELD_BYTES_A_PIXEL = 64, 16
_BUDGET: ContextVar[float] = ContextVar("budget", default=math.inf)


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


def reach_of(length: float) -> int:
    """The whole pixels that cover a length, which may have overflowed."""
    return math.ceil(min(length, 1e18))


@contextmanager
def within_budget(memory: float) -> Iterator[None]:
    """Refuse, on this thread, PSFs that are too large for so many bytes."""
    token = _BUDGET.set(memory)
    try:
        yield
    finally:
        _BUDGET.reset(token)


def most_pixels() -> int:
    """The size of the largest PSF that may be made or read."""
    return int(min(min(resources.usable_memory(), 1 << 37) / _BYTES_A_PIXEL, _BUDGET.get() / _HELD_BYTES_A_PIXEL))


def check_size(sides: Sequence[int]) -> None:
    if math.prod(sides) > max(most_pixels(), 1 << 16):
        raise ValueError(
            f"a PSF of {' x '.join(f'{min(n, 1e18):.6g}' for n in sides)} pixels is too large for the memory at hand; "
            "are its lengths in the right unit?"
        )
