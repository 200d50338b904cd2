"""A microscope's settings, from the numbers and words that its file has for them."""

import math
from collections.abc import Iterable
from typing import Any

from fastdeblur.io._optics import Kind

#: The wavelengths that a light microscope can have used, in nanometres. Files have 0 or less for one that is not set.
_SHORTEST, _LONGEST = 200, 2000
#: Two-photon lasers have longer wavelengths than this many micrometres.
_NEAR_INFRARED = 0.68


def positive(value: Any) -> float | None:
    """A number or its text, if it is finite and above 0."""
    try:
        number = float(value)
    except (TypeError, ValueError):
        return None
    return number if 0 < number < math.inf else None


def scaled(value: Any, factor: float | None) -> float | None:
    """A positive number in another unit, without the digits that the conversion would add."""
    number = positive(value)
    return None if number is None or not factor else float(f"{number * factor:.15g}")


def wavelength(nanometres: Any) -> float | None:
    """A wavelength in micrometres, if it is one of light."""
    number = positive(nanometres)
    return scaled(number, 1e-3) if number is not None and _SHORTEST <= number <= _LONGEST else None


def middle_of_band(low: Any, high: Any) -> float | None:
    """The middle of a detector's band in micrometres, from its edges in nanometres."""
    first, last = wavelength(low), wavelength(high)
    return None if first is None or last is None else (first + last) / 2


def exciting_line(nanometres: Iterable[Any], emission: float | None) -> float | None:
    """Of the laser lines that are on, the one that excites a channel: the nearest below its emission, in micrometres.

    If there is none below it, a single line must be that of a two-photon laser.
    """
    lines = {line for line in map(wavelength, nanometres) if line is not None}
    below = [line for line in lines if emission is not None and line < emission]
    if below:
        return max(below)
    return lines.pop() if len(lines) == 1 else None


def scanner_kind(excitation: float | None, emission: float | None) -> Kind:
    """Confocal, unless the laser is infrared and the emission is shorter. Files give both kinds the same name."""
    is_infrared = excitation is not None and excitation > _NEAR_INFRARED
    return "two-photon" if excitation and is_infrared and (emission or 0) < excitation else "confocal"
