"""A function of the trial weights' index, from few of its values: its minimum, and its values and slopes in between."""

import math
from collections.abc import Callable

#: The search stays between these indices. Beyond them the weight is absurd for the measured noise.
_LOWEST, _HIGHEST = -9, 16


def local_minimum(
    function: Callable[[int], float], start: int = 0, stops_descent: Callable[[int], bool] | None = None
) -> float:
    """Walk downhill from ``start`` until a minimum is bracketed, and return the vertex of the parabola through it.

    If ``stops_descent(index)`` is true, a walk towards lower weights ends at that index.
    """
    best = min(max(start, _LOWEST), _HIGHEST - 1)
    if function(best + 1) < function(best):
        best += 1
        while best < _HIGHEST and function(best + 1) < function(best):
            best += 1
        if best == _HIGHEST:
            return best
    else:
        while True:
            if best == _LOWEST or (stops_descent is not None and stops_descent(best)):
                return best
            if not function(best - 1) < function(best):
                break
            best -= 1

    rise_below = function(best - 1) - function(best)
    rise_above = function(best + 1) - function(best)
    curvature = rise_below + rise_above
    if not curvature > 0:
        return best
    return best + (rise_below - rise_above) / (2 * curvature)


def interpolated(function: Callable[[int], float], index: float) -> float:
    """The function between two whole indices."""
    below = math.floor(index)
    fraction = index - below
    if fraction == 0:  # this spares a trial
        return function(below)
    return (1 - fraction) * function(below) + fraction * function(below + 1)


def slope(function: Callable[[int], float], index: float) -> float:
    """The derivative of the parabola through the three nearest values; at a whole index, the forward difference."""
    nearest = round(index)
    forward = function(nearest + 1) - function(nearest)
    if index == nearest:  # this spares a trial
        return forward
    backward = function(nearest) - function(nearest - 1)
    return (forward + backward) / 2 + (forward - backward) * (index - nearest)
