"""The minimum of a function of the weight, from few of its values."""

import math
from collections.abc import Callable

#: The factor between neighbouring weights of the search. Weight number ``k`` is ``guess * RATIO**k``.
RATIO = 2.0
#: The lowest and the highest weight number.
_LOWEST, _HIGHEST = -9, 16


def local_minimum(
    function: Callable[[float], float], start: int, give_up: Callable[[int], bool] | None = None
) -> float:
    """Walk downhill from ``start`` until a minimum is bracketed, and return the vertex of the parabola through it.

    ``give_up(k)`` may end a walk towards lower weights at ``k``.
    """
    start = min(max(start, _LOWEST), _HIGHEST - 1)
    values = {k: function(k) for k in (start, start + 1)}
    while True:
        best = min(values, key=values.__getitem__)
        missing = [k for k in (best - 1, best + 1) if k not in values]
        if not missing:
            return _vertex(function, best, 1)
        if not _LOWEST <= missing[0] <= _HIGHEST or (give_up and missing[0] < best and give_up(best)):
            return best
        values[missing[0]] = function(missing[0])


def refined(function: Callable[[float], float], position: float) -> float:
    """The minimum near ``position`` again, from half steps. A parabola misplaces one that has a steep and a flat side."""
    best = round(position)
    if best in (_LOWEST, _HIGHEST):
        return position
    return _vertex(function, min((best, best - 0.5, best + 0.5), key=function), 0.5)


def _vertex(function: Callable[[float], float], middle: float, step: float) -> float:
    below, above = (function(middle + side) - function(middle) for side in (-step, step))
    return middle + step * (below - above) / (2 * (below + above) or math.inf)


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
