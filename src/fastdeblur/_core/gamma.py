"""The transfer function between encoded values and linear light."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from fastdeblur._core import checks
from fastdeblur._core.problem import Array
from fastdeblur._core.wording import option

#: sRGB (IEC 61966-2-1) is a line of this slope up to this encoded value, and a shifted power beyond.
_SLOPE, _KNEE, _SHIFT, _POWER = 12.92, 0.04045, 0.055, 2.4


@dataclass(frozen=True)
class Gamma:
    """A curve that keeps 0 and white in place, and is odd, so that noise below 0 stays finite.

    Attributes
    ----------
    white
        None until the image's type is known.
    """

    curve: float | Literal["srgb"]
    white: float | None = None

    def for_type(self, dtype: np.dtype) -> "Gamma":
        """The curve with the white of this type, unless it has one: an integer type's maximum, or else 1."""
        return replace(self, white=self.white or (float(np.iinfo(dtype).max) if dtype.kind in "ui" else 1.0))

    def decoded(self, values: Array) -> Array:
        """The linear light of floating-point values."""
        level = np.abs(values) / self.white
        with np.errstate(over="ignore"):  # the caller refuses what is not finite
            if self.curve == "srgb":
                light = np.where(level <= _KNEE, level / _SLOPE, ((level + _SHIFT) / (1 + _SHIFT)) ** _POWER)
            else:
                light = level**self.curve
            return np.copysign(light * self.white, values)

    def encoded(self, values: Array) -> Array:
        """The inverse of `decoded`."""
        light = np.abs(values) / self.white
        if self.curve == "srgb":
            level = np.where(light <= _KNEE / _SLOPE, light * _SLOPE, (1 + _SHIFT) * light ** (1 / _POWER) - _SHIFT)
        else:
            level = light ** (1 / self.curve)
        return np.copysign(level * self.white, values)


def checked_gamma(gamma: object) -> Gamma | None:
    """The curve that the ``gamma`` option names; None if the values are linear already."""
    if gamma is None or isinstance(gamma, Gamma):
        return gamma
    if isinstance(gamma, str):
        if gamma != "srgb":
            raise ValueError(f"{option('gamma')} must be None, 'srgb' or an exponent such as 2.2; got {gamma!r}")
        return Gamma("srgb")
    exponent = checks.number(option("gamma"), gamma, 0, above=True)
    return None if exponent == 1 else Gamma(exponent)
