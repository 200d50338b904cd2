"""The defects of a large image, found once in an overview: the image with most of its rows and columns cut out.

An overview keeps the frame and the corners, so it shows a blank border as the image does.
"""

import itertools
import math
from dataclasses import replace

import numpy as np

from fastdeblur._core.result import DataWarning
from fastdeblur._core.workspace import Workspace
from fastdeblur._driver.checking import check
from fastdeblur._driver.screening import screened, warnings_of
from fastdeblur.tiles.job import Job
from fastdeblur.tiles.pieces import Arrays, Box, axis_of, joined

#: The most pixels of an overview. A smaller image is its own.
_PIXELS = 1 << 21
#: The bands that are kept of each long axis of a signal, an image and a volume.
_BANDS = (32, 6, 3)
#: About the bytes that a search for a warning takes for each value.
_BYTES = 24


def overview_boxes(job: Job, budget: float = math.inf) -> list[Box]:
    """The boxes where the bands cross, in row-major order. A mask, unlike a warning, does not depend on the budget."""
    shape = job.layout.shape
    channels = math.prod(job.layout.user_shape) // math.prod(shape)
    left = _PIXELS if job.options.finds_mask else min(_PIXELS, budget / (_BYTES * channels))
    bands, count = [[(0, n)] for n in shape], _BANDS[len(shape) - 1]
    for done, axis in enumerate(np.argsort(shape, kind="stable")):
        n, side = shape[axis], left ** (1 / (len(shape) - done))
        if n > side:
            width = max(int(side / count), 1)
            bands[axis] = [(start, start + width) for start in (k * (n - width) // (count - 1) for k in range(count))]
        left /= min(n, side)
    return list(itertools.product(*bands))


def examined_job(job: Job, boxes: list[Box], blocks: list[Arrays], quiet: bool = False) -> Job:
    """The job with the findings of its overview, after the warnings that they call for."""
    for spatial in reversed(range(len(job.layout.shape))):
        count = len({box[spatial] for box in boxes})
        blocks = [side_by_side(job, blocks[k : k + count], spatial) for k in range(0, len(blocks), count)]
    (overview,) = blocks
    if job.options.finds_mask:
        overview = overview._replace(image=np.ma.masked_invalid(overview.image))
    if not job.is_observed(overview):
        return job
    options = job.options_for(overview)
    checked, findings = screened(check(overview.image, job.psf, options, Workspace()), options)
    for message in () if quiet else warnings_of(findings, checked.problem, options):
        job.warn_once(message, DataWarning)
    return replace(job, findings=findings)


def side_by_side(job: Job, blocks: list[Arrays], spatial_axis: int) -> Arrays:
    """The blocks joined along one axis."""
    if len(blocks) == 1:
        return blocks[0]
    return Arrays(
        *(
            None if parts[0] is None else joined(list(parts), axis_of(spatial_axis, job.layout, parts[0].ndim))
            for parts in zip(*blocks, strict=True)
        )
    )
