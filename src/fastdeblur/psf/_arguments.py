"""Checks of the sizes that PSFs are asked for, and the limit that the memory sets on them."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from fastdeblur._core import checks, resources

#: Making a PSF takes a few float64 arrays of its size, and using it takes far more.
_BYTES_TO_USE_A_PIXEL = 64
#: Within a user's budget, a PSF is counted as two float64 copies.
_BYTES_TO_HOLD_A_PIXEL = 16
#: The memory that is assumed where the system does not tell, or tells of more.
_MOST_MEMORY = 1 << 37
#: A PSF of this many pixels is allowed within any budget.
_ALWAYS_ALLOWED = 1 << 16
#: Longer lengths, and infinite ones, are counted as this. It fits a 64-bit integer, and no memory holds it.
_LONGEST = 1e18

_BUDGET: ContextVar[float] = ContextVar("budget", default=math.inf)


def per_axis(name: str, value: object, ndim: int) -> list[object]:
    """One value for each axis, from a single value or a sequence."""
    checks.one_of("the number of axes", ndim, (1, 2, 3))
    values = list(value) if np.ndim(value) else [value] * ndim  # type: ignore[arg-type, call-overload]
    if len(values) != ndim:
        raise ValueError(f"{name} needs one value or {ndim}; got {len(values)}")
    return values


def checked_lengths(name: str, value: object, ndim: int) -> list[float]:
    """A positive length for each axis."""
    return [checks.number(name, length, 0, above=True) for length in per_axis(name, value, ndim)]


def checked_sides(size: object, ndim: int, name: str = "size") -> list[int]:
    """The shape of a PSF that fits the memory."""
    sides = [checks.integer(name, n, 1) for n in per_axis(name, size, ndim)]
    check_size(sides)
    return sides


def reach_of(length: float) -> int:
    """The whole pixels that cover a length, which may have overflowed."""
    return math.ceil(min(length, _LONGEST))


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
    for_the_machine = min(resources.usable_memory(), _MOST_MEMORY) / _BYTES_TO_USE_A_PIXEL
    for_the_budget = _BUDGET.get() / _BYTES_TO_HOLD_A_PIXEL
    return int(min(for_the_machine, for_the_budget))


def check_size(sides: Sequence[int]) -> None:
    """Refuse a PSF of this shape, before it is made, if it is too large for the memory."""
    if math.prod(sides) > max(most_pixels(), _ALWAYS_ALLOWED):
        shape = " x ".join(f"{min(n, _LONGEST):.6g}" for n in sides)
        raise ValueError(
            f"a PSF of {shape} pixels is too large for the memory at hand; are its lengths in the right unit?"
        )
