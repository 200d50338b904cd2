"""The search for data that break the model: what to warn of, and what ``mask="auto"`` leaves out."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from fastdeblur._core.problem import Array, Problem
from fastdeblur._estimation.defects.borders import find_border
from fastdeblur._estimation.defects.channels import unequal_channels
from fastdeblur._estimation.defects.clipping import find_clipping
from fastdeblur._estimation.defects.depth import too_thin
from fastdeblur._estimation.defects.fills import find_fills
from fastdeblur._estimation.defects.impulses import find_impulses
from fastdeblur._estimation.defects.pedestal import pedestal
from fastdeblur._estimation.defects.stars import Sky, find_sky
from fastdeblur._estimation.defects.statistics import Statistics, statistics_of


class Defect(Protocol):
    """A kind of pixel that is no measurement. It holds what the whole image told, so it marks any part of it alike."""

    @property
    def cause(self) -> str: ...

    def pixels(self, planes: Array) -> Array:
        """True at the defect, in an array of shape ``(channels, *shape)`` whose unobserved pixels are NaN."""


#: Each defect would hide those after it. Impulses come twice, since those at one value hide those at any.
_SEARCHES = (find_fills, find_border, find_impulses, find_impulses, find_clipping)


@dataclass(frozen=True)
class Findings:
    """What a search found.

    Attributes
    ----------
    defects
        What a mask mends.
    remarks
        The warnings of what it does not mend.
    sky
        The dark sky, if the result may ring.
    ranges
        Each channel's least and greatest sound value, if the search was thorough.
    extremes
        The image's least and greatest value, if the search shows that all are finite and sound.
    unequal_channels
        The warning that is due if the channels share a weight.
    """

    defects: tuple[Defect, ...] = ()
    remarks: tuple[str, ...] = ()
    sky: Sky | None = None
    ranges: tuple[tuple[float, float] | None, ...] = ()
    extremes: tuple[float, float] | None = None
    unequal_channels: str | None = None

    def sound_pixels(self, part: Problem) -> Array:
        """The mask of a part of the image that was searched, or of which a sample was."""
        planes = _without(part.data, ~np.isfinite(part.data))
        with np.errstate(over="ignore", invalid="ignore"):
            for defect in self.defects:
                planes = _without(planes, defect.pixels(planes))
        sound = ~np.isnan(planes)
        for channel, limits, out in zip(planes, self.ranges, sound, strict=False):
            if limits is not None:
                out &= ~_missed(replace(part, data=channel[np.newaxis], psf=None), *limits)
        return sound


def search(problem: Problem, thorough: bool) -> tuple[Findings, Array]:
    """Examine a problem in the user's units, whose unobserved pixels are NaN. Also returns its data without defects.

    A search for a warning, which is not thorough, ends at the first defect and passes over mild ones.
    """
    with np.errstate(over="ignore", invalid="ignore"):  # the data may hold anything
        return _search(problem, thorough)


def _search(problem: Problem, thorough: bool) -> tuple[Findings, Array]:
    remarks = () if problem.psf is None else tuple(filter(None, [pedestal(problem.psf) or too_thin(problem)]))
    quick = not thorough and problem.psf is None  # beside a blur's transforms, every pixel costs little
    statistics = [statistics_of(channel, quick) for channel in problem.data]
    defects: list[Defect] = []
    for find in _SEARCHES if thorough else dict.fromkeys(_SEARCHES):
        if (defect := find(problem, statistics, thorough)) is None:
            continue
        if not thorough:
            return Findings((defect,), remarks), problem.data
        defects.append(defect)
        problem = replace(problem, data=_without(problem.data, defect.pixels(problem.data)))
        statistics = [statistics_of(channel) for channel in problem.data]
    ranges = tuple(seen and (seen.low, seen.high) for seen in statistics) if thorough else ()
    sky = find_sky(problem, statistics)
    return Findings(
        tuple(defects), remarks, sky, ranges, _extremes(statistics), unequal_channels(statistics)
    ), problem.data


def _extremes(statistics: list[Statistics | None]) -> tuple[float, float] | None:
    low, high = np.inf, -np.inf
    for seen in statistics:
        if seen is None or not seen.finite:
            return None
        low, high = min(low, seen.low), max(high, seen.high)
    return low, high


def _without(planes: Array, pixels: Array) -> Array:
    return np.where(pixels, np.nan, planes)


def _missed(part: Problem, low: float, high: float) -> Array:
    """The fill values and hot pixels that a sample missed, in one channel. They lie far beyond the sample's range."""
    channel = part.data[0]
    far = (channel < np.float64(2 * low - high)) | (channel > np.float64(2 * high - low))
    if not far.any() or statistics_of(channel) is None:  # without three values, there is nothing but the fill
        return far
    return far & np.isnan(search(part, True)[1][0])
