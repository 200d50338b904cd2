"""The minimum of a function of the weight number ``k``, from few of its values."""

import math
from collections.abc import Callable

#: The lowest and the highest weight number.
_LOWEST, _HIGHEST = -9, 16


def local_minimum(function: Callable[[int], float], start: int, give_up: Callable[[int], bool] | None = None) -> float:
    """Walk downhill from ``start`` until a minimum is bracketed, and return the vertex of the parabola through it.

    ``give_up(k)`` may end a walk towards lower weights at ``k``.
    """
    start = min(max(start, _LOWEST), _HIGHEST - 1)
    values = {k: function(k) for k in (start, start + 1)}
    while True:
        best = min(values, key=values.__getitem__)
        missing = [k for k in (best - 1, best + 1) if k not in values]
        if not missing:
            below, above = values[best - 1] - values[best], values[best + 1] - values[best]
            return best + (below - above) / (2 * (below + above) or math.inf)
        if not _LOWEST <= missing[0] <= _HIGHEST or (give_up and missing[0] < best and give_up(best)):
            return best
        values[missing[0]] = function(missing[0])


def interpolated(function: Callable[[int], float], position: float) -> float:
    """The function between two weight numbers."""
    below = math.floor(position)
    share = position - below
    return function(below) if share == 0 else (1 - share) * function(below) + share * function(below + 1)


def slope(function: Callable[[int], float], position: float) -> float:
    """The derivative of the parabola through the three nearest values; at a whole number, the forward difference."""
    nearest = round(position)
    ahead = function(nearest + 1) - function(nearest)
    if position == nearest:
        return ahead
    behind = function(nearest) - function(nearest - 1)
    return (ahead + behind) / 2 + (ahead - behind) * (position - nearest)
