"""One weight, model, camera and background for all tiles, inferred from a few blocks."""

import itertools
import math
from dataclasses import replace

import numpy as np

from fastdeblur._core.memmaps import release
from fastdeblur._core.wording import option
from fastdeblur._driver.frame import Frame
from fastdeblur._driver.inference import estimates_for_tiles
from fastdeblur._driver.task import Task
from fastdeblur.tiles.job import Job
from fastdeblur.tiles.pieces import Box, index_of, side_by_side
from fastdeblur.tiles.tiling import Tiling

#: The pixels of the sample, and the most blocks that share them. A smaller frame is its own sample.
_PIXELS, _BLOCKS = 1 << 21, 32
#: A block is at least this many times as wide as the PSF reaches.
_LEAST_REACHES = 10
#: Steps of these shares of an axis never return to a place, and leave no large gap.
_IRRATIONAL_STEPS = ((math.sqrt(5) - 1) / 2, math.sqrt(2) - 1)


def needs_sample(job: Job) -> bool:
    options = job.tiling.options
    return _lacks_estimates(job) or _may_need_fill(job) or options.model.depends_on_data or options.refine


def sample_boxes(tiling: Tiling) -> list[Box]:
    """Blocks of one shape, several times as wide as the PSF, spread evenly over the frame."""
    shape, sides = tiling.layout.shape, _block_shape(tiling)
    if math.prod(shape) <= max(_PIXELS, math.prod(sides)):
        return [tuple((0, n) for n in shape)]

    count = max(1, _PIXELS // math.prod(sides))
    longest_first = np.argsort(shape, kind="stable")[::-1]
    steps = dict(zip(longest_first, (1 / count, *_IRRATIONAL_STEPS), strict=False))
    boxes = []
    for k in range(count):
        places = [(k + 0.5) * steps[axis] % 1 for axis in range(len(shape))]
        starts = [int(place * (n - side + 1)) for place, n, side in zip(places, shape, sides, strict=True)]
        boxes.append(tuple((start, start + side) for start, side in zip(starts, sides, strict=True)))
    return boxes


def visible_boxes(tiling: Tiling, frame: Frame) -> list[Box]:
    """`sample_boxes`, but spread over what is not transparent. That may be a small part of the frame."""
    boxes = sample_boxes(tiling)
    if frame.alpha is None or len(boxes) == 1:
        return boxes
    sides = [stop - start for start, stop in boxes[0]]
    spans = [
        [(min(start, n - side), min(start + side, n)) for start in range(0, n, side)]
        for n, side in zip(tiling.layout.shape, sides, strict=True)
    ]
    visible = []
    for box in itertools.product(*spans):
        if not frame.alpha_rule.hides_all(frame.alpha[index_of(box, frame.layout, frame.alpha.ndim)]):
            visible.append(box)
        release(frame.alpha)
    count = min(len(boxes), len(visible))
    return [visible[int((k + 0.5) * len(visible) / count)] for k in range(count)]


def sample_task(job: Job, boxes: list[Box], blocks: list[Frame]) -> Task:
    """The task of the blocks side by side, which stands for that of the whole frame."""
    sample = _strip(job.tiling, [job.screened(block) for block in blocks])
    task, field = job.task_for(sample), job.tiling.field
    if sample.layout.shape == job.tiling.layout.shape:
        return replace(task, field=field)
    return replace(task, options=replace(task.options, boundary="unknown"), field=field and field.side_by_side(boxes))


def with_estimates(job: Job, boxes: list[Box], blocks: list[Frame]) -> Job:
    """The job with all that a tile would otherwise infer for itself, and with its fill."""
    task = sample_task(job, boxes, blocks)
    if not _may_need_fill(job):
        return replace(job, known=estimates_for_tiles(task))
    values = task.frame.pixels[task.frame.observed()]
    if not values.size and len(blocks) > 1:
        if not _lacks_estimates(job):
            return job
        raise ValueError(f"the mask hides every block from which the weight would be chosen; give a {option('weight')}")
    return replace(job, known=estimates_for_tiles(task), fill=float(values.mean(dtype=np.float64)))


def _may_need_fill(job: Job) -> bool:
    return job.tiling.has_gaps or job.tiling.options.finds_mask


def _lacks_estimates(job: Job) -> bool:
    """Whether the weight, the camera or the background is still to be found."""
    options, known = job.tiling.options, job.known
    lacks_weight = options.weight == "auto" and known.weight is None
    lacks_camera = options.noise == "camera" and known.camera is None
    return lacks_weight or lacks_camera or options.finds_background


def _block_shape(tiling: Tiling) -> list[int]:
    shape = tiling.layout.shape
    sides, pixels_left = list(shape), _PIXELS / _BLOCKS
    for done, axis in enumerate(np.argsort(shape, kind="stable")):  # what a short axis leaves goes to the longer ones
        even_side = round(pixels_left ** (1 / (len(shape) - done)))
        sides[axis] = min(shape[axis], max(even_side, _LEAST_REACHES * tiling.blur_reach[axis]))
        pixels_left = max(pixels_left / sides[axis], 1)
    return sides


def _strip(tiling: Tiling, blocks: list[Frame]) -> Frame:
    """The blocks side by side. No blur links them, so the pixels along the joints count as unobserved."""
    last_axis = len(tiling.layout.shape) - 1
    strip = side_by_side(blocks, last_axis)
    if len(blocks) == 1 or tiling.psf is None or not tiling.can_mask:
        return strip
    observed = strip.observed()
    planes = strip.layout.channels_first(observed)
    side = planes.shape[-1] // len(blocks)
    width = min(tiling.blur_reach[last_axis], side // 4)
    for joint in range(side, planes.shape[-1], side):
        planes[..., joint - width : joint + width] = False
    return replace(strip, mask=observed)
