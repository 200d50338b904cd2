"""A private tag for what ImageJ's entries and OME-XML cannot say about an image's axes.

Both always have time, depth and channels. So they cannot tell an axis of length 1 from none, and must give an axis that
is not explained some meaning. The tag holds the letters and lengths as JSON. It is written only where it is needed.
"""

import json
from typing import Any, NamedTuple

from fastdeblur.io._metadata import EXPLAINED, are_valid_axes
from fastdeblur.io._samples import Samples

#: The codes from 65000 on are free for private use.
_CODE = 65300
_ASCII = 2


class StatedAxes(NamedTuple):
    """The letters and lengths of the axes but that of the samples, and the letter of that one if the image has it."""

    axes: str
    shape: tuple[int, ...]
    sample_letter: str


def tags_for(samples: Samples, names_any_axes: bool, adds_rows: bool) -> list[tuple[Any, ...]]:
    """tifffile's description of the tag, or nothing if a reader finds the axes without it."""
    is_misnamed = adds_rows or (not names_any_axes and not set(samples.frame_axes) <= set(EXPLAINED))
    usual_letter = "S" if samples.colours > 1 else ""
    if not is_misnamed and 1 not in samples.frame and samples.sample_letter == usual_letter:
        return []
    stated = StatedAxes(samples.frame_axes, samples.frame, samples.sample_letter)
    return [(_CODE, _ASCII, 0, json.dumps({"fastdeblur": stated._asdict()}), True)]


def read(page: Any, frame: tuple[int, ...]) -> StatedAxes | None:
    """What the page's tag says, if it has one that fits these lengths. Another program may have changed the pixels."""
    try:
        stated = StatedAxes(**json.loads(page.tags.valueof(_CODE))["fastdeblur"])
        is_valid = are_valid_axes(stated.axes + stated.sample_letter, len(stated.shape) + len(stated.sample_letter))
        fits = [side for side in stated.shape if side != 1] == [side for side in frame if side != 1]
    except (TypeError, ValueError, KeyError):
        return None
    return stated if is_valid and fits and stated.sample_letter in ("", "S", "C") else None
