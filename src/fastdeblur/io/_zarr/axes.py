"""Between the letters of axes and the entries "axes" of OME-Zarr.

The standard allows an axis of time, then one of channels or of any other kind, then two or three of space. An axis that
is not explained takes whichever of these places is free. Its name, such as "q0", tells that it is not explained.
"""

import itertools
import re
from collections.abc import Mapping, Sequence
from typing import Any

from fastdeblur.io._axes import SPACE

TYPES = {"T": "time", "C": "channel", "Z": "space", "Y": "space", "X": "space"}

_UNEXPLAINED_NAME = re.compile(r"([abd-ru-w])\d")
#: The types that the axes of an image may have, in their order. Those that leave an axis free of a type come first.
_PATTERNS = [
    (*time, *other, *["space"] * count)
    for other in ([None], ["channel"], [])
    for count in (3, 2)
    for time in ([], ["time"])
]


def letters_of(entries: Sequence[Mapping[str, Any]]) -> str:
    """The letter of each axis of a store."""
    letters = [_letter_of(entry) for entry in entries]
    space = [number for number, letter in enumerate(letters) if letter is None]
    names = [str(entries[number]["name"]).upper() for number in space]
    if len(set(names)) < len(names) or not set(names) <= set(SPACE):
        names = list(("I" * len(space) + SPACE)[-len(space) :])
    for number, name in zip(space, names, strict=False):
        letters[number] = name
    axes = ""
    for letter in letters:  # the standard forbids a second axis of time or channels, but stores have them
        axes += "I" if letter is None or (letter in TYPES and letter in axes) else letter
    return axes


def _letter_of(entry: Mapping[str, Any]) -> str | None:
    """None for an axis of space, whose letter depends on the others."""
    if unexplained := _UNEXPLAINED_NAME.fullmatch(str(entry["name"])):
        return unexplained[1].upper()
    return {"time": "T", "channel": "C", "space": None}.get(entry.get("type") or "", "I")


def standard_order(axes: str) -> list[int] | None:
    """The order of these axes that the standard allows and that moves them least; None if it allows none."""
    if len(axes) > max(len(pattern) for pattern in _PATTERNS):
        return None
    orders = sorted(itertools.permutations(range(len(axes))), key=_swaps)
    return next((list(order) for order in orders if _types([axes[axis] for axis in order]) is not None), None)


def entries_for(axes: str) -> list[dict[str, Any]]:
    """The name and type of each of these axes, which are in the standard's order."""
    entries = []
    for number, (letter, kind) in enumerate(zip(axes, _types(axes) or (), strict=True)):
        entry = {"name": letter.lower() if letter in TYPES else f"{letter.lower()}{number}"}
        entries.append(entry if kind is None else entry | {"type": kind})
    return entries


def _types(axes: Sequence[str]) -> tuple[str | None, ...] | None:
    """The type that each axis gets, if the standard allows them in this order."""
    for pattern in _PATTERNS:
        if len(pattern) == len(axes) and all(TYPES.get(a, kind) == kind for a, kind in zip(axes, pattern, strict=True)):
            return pattern
    return None


def _swaps(order: Sequence[int]) -> int:
    return sum(first > second for first, second in itertools.combinations(order, 2))
