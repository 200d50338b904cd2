"""Small samples of large arrays, and filters that are evaluated on a sample alone."""

from collections.abc import Callable, Sequence

import numpy as np

from fastdeblur._core.problem import Array


def odd_step(step: float) -> int:
    """The odd number nearest to ``step``. An even step could meet one phase of a regular pattern alone."""
    return 2 * int(step / 2) + 1


def scattered_values(array: Array, count: int) -> Array:
    """About ``count`` values from all over an array, or all of them if it has fewer."""
    return array.flat[:: odd_step(array.size / count)]


def long_axes(shape: Sequence[int]) -> int:
    """The number of axes that are longer than one pixel."""
    return sum(length > 1 for length in shape)


def nearest_to_cube(shape: Sequence[int], pixels: float, shorten: Callable[[int], int] = int) -> tuple[int, ...]:
    """The box of about so many pixels that fits in ``shape`` and is as near to a cube as that allows.

    ``shorten`` may reduce each side, as to a length whose transform is fast.
    """
    sides = list(shape)
    for done, axis in enumerate(np.argsort(shape, kind="stable")):
        remaining_axes = len(shape) - done
        sides[axis] = shorten(min(shape[axis], round(pixels ** (1 / remaining_axes))))
        pixels /= sides[axis]
    return tuple(sides)


def filtered_on_lattice(array: Array, taps_by_axis: dict[int, Sequence[float]], stride: int) -> Array:
    """A separable filter at every ``stride``-th place along its axes at which it fits, as a flat array."""
    for axis, taps in taps_by_axis.items():
        lines = array.swapaxes(0, axis)
        places = len(lines) - len(taps) + 1
        terms = (tap * lines[shift : shift + places : stride] for shift, tap in enumerate(taps) if tap != 0)
        array = np.swapaxes(sum(terms), 0, axis)
    return array.ravel()
