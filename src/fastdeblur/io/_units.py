"""Units of length and time, by their names in OME-Zarr, and as OME-XML and ImageJ spell them."""

import math
from collections.abc import Mapping
from typing import NamedTuple

MICROMETRE = "micrometer"

#: The name, symbol and power of ten of each SI prefix.
_PREFIXES = (
    ("yotta", "Y", 24),
    ("zetta", "Z", 21),
    ("exa", "E", 18),
    ("peta", "P", 15),
    ("tera", "T", 12),
    ("giga", "G", 9),
    ("mega", "M", 6),
    ("kilo", "k", 3),
    ("hecto", "h", 2),
    ("deca", "da", 1),
    ("", "", 0),
    ("deci", "d", -1),
    ("centi", "c", -2),
    ("milli", "m", -3),
    ("micro", "u", -6),
    ("nano", "n", -9),
    ("pico", "p", -12),
    ("femto", "f", -15),
    ("atto", "a", -18),
    ("zepto", "z", -21),
    ("yocto", "y", -24),
)

_INCH = 25_400.0
_ASTRONOMICAL_UNIT = 1.495978707e17

#: The micrometres in each unit of length. OME-Zarr lacks "decameter" and the last five, which are OME-XML's.
_MICROMETRES = {f"{name}meter": float(f"1e{power + 6}") for name, _, power in _PREFIXES} | {
    "angstrom": 1e-4,
    "inch": _INCH,
    "foot": 12 * _INCH,
    "yard": 36 * _INCH,
    "mile": 63_360 * _INCH,
    "parsec": _ASTRONOMICAL_UNIT * 648_000 / math.pi,
    "thou": _INCH / 1000,
    "line": _INCH / 12,
    "point": _INCH / 72,
    "astronomical unit": _ASTRONOMICAL_UNIT,
    "light year": 9.4607304725808e21,
}
_LENGTH_SYMBOLS = {f"{symbol}m": f"{name}meter" for name, symbol, _ in _PREFIXES} | {
    "\N{LATIN CAPITAL LETTER A WITH RING ABOVE}": "angstrom",
    "A": "angstrom",
    "micron": MICROMETRE,
    "in": "inch",
    "inches": "inch",
    "ft": "foot",
    "feet": "foot",
    "yd": "yard",
    "mi": "mile",
    "pc": "parsec",
    "li": "line",
    "pt": "point",
    "ua": "astronomical unit",
    "ly": "light year",
}

#: The seconds in each unit of time.
_SECONDS = {f"{name}second": float(f"1e{power}") for name, _, power in _PREFIXES} | {
    "minute": 60.0,
    "hour": 3600.0,
    "day": 86_400.0,
}
_TIME_SYMBOLS = (
    {f"{symbol}s": f"{name}second" for name, symbol, _ in _PREFIXES}
    | {f"{symbol}sec": f"{name}second" for name, symbol, _ in _PREFIXES}
    | {"min": "minute", "h": "hour", "hr": "hour", "d": "day"}
)

#: Other ways to write the letters of a unit. ImageJ escapes what is not ASCII as Java does.
_VARIANTS = {
    "\\u00B5": "u",
    "\\u00b5": "u",
    "\\u03BC": "u",
    "\\u03bc": "u",
    "\N{LATIN CAPITAL LETTER A WITH CIRCUMFLEX}\N{MICRO SIGN}": "u",  # UTF-8 that was taken for Latin-1
    "\N{MICRO SIGN}": "u",
    "\N{GREEK SMALL LETTER MU}": "u",
    "\\u00C5": "A",
    "\\u212B": "A",
    "\N{ANGSTROM SIGN}": "A",
    "\N{LATIN SMALL LETTER A WITH RING ABOVE}ngstr\N{LATIN SMALL LETTER O WITH DIAERESIS}m": "angstrom",
    "\N{LATIN CAPITAL LETTER A WITH RING ABOVE}ngstr\N{LATIN SMALL LETTER O WITH DIAERESIS}m": "angstrom",
}


class Length(NamedTuple):
    """A length as a file states it. The unit is None if the file names none."""

    value: float
    unit: str | None


def length_unit(spelling: object) -> str | None:
    """The name of a unit of length, or None for a spelling such as "pixel" that stands for none."""
    return _name_of(spelling, _MICROMETRES, _LENGTH_SYMBOLS)


def micrometres_in(spelling: object) -> float | None:
    """The micrometres in a unit of length, or None if it is not known."""
    name = length_unit(spelling)
    return None if name is None else _MICROMETRES[name]


def unit_with(micrometres: float | None) -> str | None:
    """The name of the unit of length that has so many micrometres, if there is one."""
    return next((name for name, size in _MICROMETRES.items() if size == micrometres), None)


def seconds_in(spelling: object) -> float | None:
    """The seconds in a unit of time, or None if it is not known."""
    name = _name_of(spelling, _SECONDS, _TIME_SYMBOLS)
    return None if name is None else _SECONDS[name]


def in_one_unit(lengths: Mapping[str, Length]) -> tuple[dict[str, float], str | None]:
    """The sizes along X, Y and Z that can be compared with each other, and their unit.

    Known units become micrometres. A length in an unknown unit can be compared only with others in the same one. If a
    file mixes the two kinds, the kind of X is kept. Sizes of 1 in an unknown unit are placeholders, and say nothing.
    """
    stated = {axis: length for axis, length in sorted(lengths.items()) if 0 < length.value < math.inf}
    if not stated:
        return {}, None
    leading_unit = next(iter(stated.values())).unit
    if length_unit(leading_unit) is None:
        ratios = {axis: length.value for axis, length in stated.items() if length.unit == leading_unit}
        return ({} if set(ratios.values()) == {1} else ratios), None
    sizes = {}
    for axis, length in stated.items():
        factor = micrometres_in(length.unit)
        if factor is not None:
            sizes[axis] = length.value * factor
    return sizes, MICROMETRE


def _name_of(spelling: object, names: Mapping[str, float], symbols: Mapping[str, str]) -> str | None:
    if not isinstance(spelling, str):
        return None
    text = spelling.strip()
    for variant, plain in _VARIANTS.items():
        text = text.replace(variant, plain)
    if text in symbols:  # their case matters: Mm is not mm
        return symbols[text]
    word = text.lower().replace("metre", "meter")
    for candidate in (word, word.removesuffix("s")):
        if candidate in names:
            return candidate
        if candidate in symbols and len(candidate) > 2:
            return symbols[candidate]
    return None
