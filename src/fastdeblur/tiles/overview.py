"""The defects of a large frame, found once in an overview: the frame with most of its rows and columns cut out.

An overview keeps the borders and the corners, so it shows a blank border as the frame does.
"""

import itertools
import math
from dataclasses import replace

import numpy as np

from fastdeblur._core.result import DataWarning
from fastdeblur._core.workspace import Workspace
from fastdeblur._driver.checking import check
from fastdeblur._driver.frame import Frame
from fastdeblur._driver.screening import screened, warnings_of
from fastdeblur._estimation.defects import Findings
from fastdeblur.tiles.job import Job
from fastdeblur.tiles.pieces import Box, side_by_side
from fastdeblur.tiles.tiling import Tiling

#: The most pixels of an overview. A smaller frame is its own.
_PIXELS = 1 << 21
#: The bands that are kept of each long axis of a signal, an image and a volume.
_BANDS = (32, 6, 3)
#: About the bytes that a search for a warning takes for each value.
_BYTES = 24


def overview_boxes(tiling: Tiling, budget: float = math.inf) -> list[Box]:
    """The boxes where the bands cross, in row-major order. A mask, unlike a warning, does not depend on the budget."""
    shape = tiling.layout.shape
    pixels_left: float = _PIXELS
    if not tiling.options.finds_mask:
        pixels_left = min(pixels_left, budget / (_BYTES * tiling.layout.channels))

    count = _BANDS[len(shape) - 1]
    bands = [[(0, n)] for n in shape]
    for done, axis in enumerate(np.argsort(shape, kind="stable")):  # what a short axis leaves goes to the longer ones
        n, side = shape[axis], pixels_left ** (1 / (len(shape) - done))
        if n > side:
            width = max(int(side / count), 1)
            starts = [k * (n - width) // (count - 1) for k in range(count)]
            bands[axis] = [(start, start + width) for start in starts]
        pixels_left /= min(n, side)
    return list(itertools.product(*bands))


def with_defects(job: Job, boxes: list[Box], pieces: list[Frame], quiet: bool = False) -> Job:
    """The job with the findings of its overview, after the warnings that they call for."""
    overview = _joined(boxes, pieces)
    if job.tiling.options.finds_mask:
        overview = replace(overview, mask=overview.observed() & np.isfinite(overview.pixels))

    findings = Findings()
    if overview.is_observed():
        checked, findings = screened(check(job.task_for(overview), Workspace()))
        if not quiet:
            for message in warnings_of(findings, checked.problem, checked.task):
                job.warn_once(message, DataWarning)
    return replace(job, known=replace(job.known, defects=findings))


def _joined(boxes: list[Box], pieces: list[Frame]) -> Frame:
    for axis in reversed(range(len(boxes[0]))):
        count = len({box[axis] for box in boxes})
        pieces = [side_by_side(pieces[start : start + count], axis) for start in range(0, len(pieces), count)]
    (whole,) = pieces
    return whole
