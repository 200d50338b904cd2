"""Checks of single arguments, with messages that say what is accepted."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import TypeVar

import numpy as np

T = TypeVar("T")


def one_of(name: str, value: T, accepted: Collection[T]) -> T:
    """The value, if it is among the accepted ones."""
    if isinstance(value, np.ndarray) or value not in tuple(accepted):
        raise ValueError(f"{name} must be one of {', '.join(map(repr, accepted))}; got {value!r}")
    return value


def number(name: str, value: object, low: float = -math.inf, high: float = math.inf, *, above: bool = False) -> float:
    """A finite real number from ``low`` (excluded if ``above``) to ``high``."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    is_real = isinstance(value, float | int | Real) and not isinstance(value, bool)
    found = float(value) if is_real else math.nan  # type: ignore[arg-type]
    if math.isfinite(found) and low <= found <= high and not (above and found == low):
        return found
    limits = [f" {'above' if above else 'of at least'} {low:g}"] if low > -math.inf else []
    limits += [f" at most {high:g}"] if high < math.inf else []
    error = ValueError if is_real or isinstance(value, str) else TypeError
    raise error(f"{name} must be a finite number{' and'.join(limits)}; got {value!r}")


def integer(name: str, value: object, low: int = 0) -> int:
    """A whole number of at least ``low``."""
    if isinstance(value, bool) or not isinstance(value, int | Integral) or int(value) < low:
        raise ValueError(f"{name} must be a whole number of at least {low}; got {value!r}")
    return int(value)
