"""The search for data that break the model: what to warn of, and what ``mask="auto"`` leaves out.

docs/methods/defects.md has the method. Each module here says which of its constants were fitted, and by which study of
``python -m bench.fit``. The others follow from theory or limit the work.
"""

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


#: Each defect would hide those after it.
_SEARCHES = (find_fills, find_border, find_impulses, find_clipping)
#: Impulses that share one value hide those that have any, so a mask looks for them twice.
_THOROUGH_SEARCHES = (find_fills, find_border, find_impulses, find_impulses, find_clipping)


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
        for number, limits in enumerate(self.ranges):
            if limits is not None:
                channel = replace(part, data=part.data[number : number + 1], psf=None)
                sound[number] &= ~_missed_by_sample(channel, *limits)
        return sound


def search(problem: Problem, thorough: bool, workers: int = 1) -> tuple[Findings, Array]:
    """Examine a problem in the user's units, whose unobserved pixels are NaN. Also returns its data without defects.

    A search for a warning, which is not thorough, ends at the first defect and passes over mild ones.
    """
    with np.errstate(over="ignore", invalid="ignore"):  # the data may hold anything
        if thorough:
            return _search_for_a_mask(problem, workers)
        return _search_for_a_warning(problem, workers), problem.data


def _search_for_a_warning(problem: Problem, workers: int) -> Findings:
    may_sample = problem.psf is None  # beside the transforms of a blur, a look at every pixel costs little
    channel_statistics = [statistics_of(channel, may_sample, workers) for channel in problem.data]
    for find in _SEARCHES:
        defect = find(problem, channel_statistics, thorough=False)
        if defect is not None:
            return Findings((defect,), _remarks_on_psf(problem))
    return _findings(problem, channel_statistics)


def _search_for_a_mask(problem: Problem, workers: int) -> tuple[Findings, Array]:
    channel_statistics = [statistics_of(channel, workers=workers) for channel in problem.data]
    defects: list[Defect] = []
    for find in _THOROUGH_SEARCHES:
        defect = find(problem, channel_statistics, thorough=True)
        if defect is not None:
            defects.append(defect)
            problem = replace(problem, data=_without(problem.data, defect.pixels(problem.data)))
            channel_statistics = [statistics_of(channel, workers=workers) for channel in problem.data]
    ranges = tuple(None if each is None else (each.low, each.high) for each in channel_statistics)
    findings = replace(_findings(problem, channel_statistics), defects=tuple(defects), ranges=ranges)
    return findings, problem.data


def _findings(problem: Problem, channel_statistics: list[Statistics | None]) -> Findings:
    """What there is to say of a problem that has no defects, or none left."""
    return Findings(
        remarks=_remarks_on_psf(problem),
        sky=find_sky(problem, channel_statistics),
        extremes=_extremes(channel_statistics),
        unequal_channels=unequal_channels(channel_statistics),
    )


def _remarks_on_psf(problem: Problem) -> tuple[str, ...]:
    if problem.psf is None:
        return ()
    remark = pedestal(problem.psf) or too_thin(problem)
    return () if remark is None else (remark,)


def _extremes(channel_statistics: list[Statistics | None]) -> tuple[float, float] | None:
    low, high = np.inf, -np.inf
    for statistics in channel_statistics:
        if statistics is None or not statistics.all_finite:
            return None
        low = min(low, statistics.low)
        high = max(high, statistics.high)
    return low, high


def _without(planes: Array, pixels: Array) -> Array:
    return np.where(pixels, np.nan, planes)


def _missed_by_sample(part: Problem, low: float, high: float) -> Array:
    """The fill values and hot pixels of one channel that lie beyond a sample's range by more than its width."""
    channel, span = part.data[0], high - low
    far = (channel < np.float64(low - span)) | (channel > np.float64(high + span))
    if not far.any():
        return far
    if statistics_of(channel) is None:  # with fewer than three values, the part holds little but the fill value
        return far
    _, mended = search(part, thorough=True)
    return far & np.isnan(mended[0])
