"""One weight for all tiles, chosen from a few blocks."""

import math
from dataclasses import replace

import numpy as np

from fastdeblur._core.arrays import Layout
from fastdeblur._driver.shared_weight import shared_by_series, shared_options
from fastdeblur.models.base import Model
from fastdeblur.tiles.job import Job
from fastdeblur.tiles.overview import side_by_side
from fastdeblur.tiles.pieces import Arrays, Box

#: The pixels of the sample, and the most blocks that share them. A smaller image is its own sample.
_PIXELS, _BLOCKS = 1 << 21, 32


def needs_sample(job: Job) -> bool:
    options = job.options
    fits_itself = type(options.model).fitted is not Model.fitted
    calibrates = options.noise == "camera" or options.finds_background or options.refine is True
    return options.weight == "auto" or job.masked or options.finds_mask or fits_itself or calibrates


def sample_boxes(job: Job) -> list[Box]:
    """Blocks of one shape, several times as wide as the PSF, spread evenly over the image."""
    shape = job.layout.shape
    sides, left = list(shape), _PIXELS / _BLOCKS
    for done, axis in enumerate(np.argsort(shape, kind="stable")):
        sides[axis] = min(shape[axis], max(round(left ** (1 / (len(shape) - done))), 10 * job.blur_reach[axis]))
        left = max(left / sides[axis], 1)
    count = max(1, _PIXELS // math.prod(sides))
    if math.prod(shape) <= max(_PIXELS, math.prod(sides)):
        return [tuple((0, n) for n in shape)]
    # Even steps along the longest axis, and irrational ones along the others, leave no large gap.
    steps = dict(zip(np.argsort(shape, kind="stable")[::-1], (1 / count, (5**0.5 - 1) / 2, 2**0.5 - 1), strict=False))
    starts = [
        [int((k + 0.5) * steps[axis] % 1 * (n - sides[axis] + 1)) for axis, n in enumerate(shape)] for k in range(count)
    ]
    return [tuple((start, start + side) for start, side in zip(corner, sides, strict=True)) for corner in starts]


def with_shared_weight(job: Job, blocks: list[Arrays], for_series: bool = False) -> Job:
    """The job with a weight, model, camera and background that no longer depend on the data, and its fill.

    For a series, an image that says nothing of the others leaves the weight automatic.
    """
    blocks = [job.screened(block) for block in blocks]
    sample = blocks[0] if len(blocks) == 1 else _strip(job, blocks)
    options = job.options_for(sample)
    if sample.image.shape != job.layout.user_shape:
        options = replace(options, boundary="unknown")
    values = np.ma.getdata(sample.image)[job.observed(sample)]
    if not values.size and len(blocks) > 1:
        if options.weight != "auto" and options.noise != "camera" and not options.finds_background:
            return job
        raise ValueError("the mask hides every block from which the weight would be chosen; give a weight")
    chosen = (shared_by_series if for_series else shared_options)(sample.image, job.psf, options) or options
    background = chosen.background if options.finds_background else job.options.background
    settled = {name: getattr(chosen, name) for name in ("weight", "model", "noise", "refine")}
    options = replace(job.options, **settled, background=background)
    return replace(job, options=options, fill=float(values.mean(dtype=np.float64)))


def _strip(job: Job, blocks: list[Arrays]) -> Arrays:
    """The blocks side by side. No blur links them, so the pixels along the joints count as unobserved."""
    last = len(job.layout.shape) - 1
    strip = side_by_side(job, blocks, last)
    if job.psf is None or not job.can_mask:
        return strip
    observed, reach = job.observed(strip), job.blur_reach[last]
    planes = Layout(observed.shape, job.layout.channel_axis).channels_first(observed)
    side = planes.shape[-1] // len(blocks)
    for joint in range(side, planes.shape[-1], side):
        planes[..., joint - min(reach, side // 4) : joint + min(reach, side // 4)] = False
    return strip._replace(mask=observed)
