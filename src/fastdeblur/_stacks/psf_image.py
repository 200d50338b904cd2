"""The PSF that a stack would get, as an image that can be written."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np

from fastdeblur._core.arrays import Layout
from fastdeblur._core.wording import option
from fastdeblur._driver.frame import Frame
from fastdeblur._driver.psfs import checked_blurring
from fastdeblur._driver.runner import Runner
from fastdeblur._stacks.frames import Frames, StackCall
from fastdeblur._stacks.optics import Microscope
from fastdeblur._stacks.psf_sources import Acquisition, PSFSource, Subject
from fastdeblur._stacks.voxels import Grid
from fastdeblur.io import Image, Metadata, Optics, describe
from fastdeblur.io._axes import SPACE
from fastdeblur.psf._arguments import within_budget
from fastdeblur.psf.field import Field

#: The shape of a microscope's stack, for a PSF that is wanted without an image.
_TYPICAL_STACK = (32, 127, 127)


def psf_image(call: StackCall, runner: Runner, image: Any, channel: int, shape: Sequence[int] | None) -> Image | Field:
    """The PSF of a channel's first frame, or without an image of a typical stack."""
    number = call.source_number(channel)
    if number >= len(call.sources):
        raise ValueError(f"no PSF was given for channel {channel}")
    source = call.sources[number]
    if shape is not None and not isinstance(source, Microscope):
        raise ValueError(
            f"{option('shape')} is for a PSF that is computed from optics, as {option('psf', 'widefield')}"
        )

    subject = _typical_subject(call, source, shape) if image is None else _first_subject(call, runner, image, channel)
    if subject.grid is not None and subject.grid.is_given:
        grid = replace(subject.grid, in_micrometres=True)
        subject = replace(subject, acquisition=replace(subject.acquisition, grid=grid))
    if shape is not None:
        if len(shape) != len(subject.space):
            subject = replace(subject, acquisition=replace(subject.acquisition, space=SPACE[-len(shape) :]))
        subject = replace(subject, psf_shape=tuple(shape))
    with within_budget(runner.memory):
        found = source.psf_for(subject)

    if isinstance(found, Field):
        return cast(Field, checked_blurring(found, call.options.normalize))
    values = np.ones((1, 1)) if found is None else np.array(found, np.float64)
    if call.options.normalize:
        values /= values.sum()
    axes = subject.space if values.ndim == len(subject.space) else SPACE[-values.ndim :]
    return describe(values, _metadata(axes, source.grid_for(subject)))


def _first_subject(call: StackCall, runner: Runner, image: Any, channel: int) -> Subject:
    frames = Frames(image, call, runner)
    for index in frames.stack.indices():
        if frames.stack.channel(index) == channel and not frames.is_blank(index):
            return frames.subject(index)
    raise ValueError(f"the image has no channel {channel}")


def _typical_subject(call: StackCall, source: PSFSource, shape: Sequence[int] | None) -> Subject:
    if source.is_measured_in_frame:
        raise ValueError(f"this PSF is measured, so it needs an image; name one, or choose another {option('psf')}")
    lengths = next(each for each in (shape, call.spacing, _TYPICAL_STACK) if each is not None)
    space = SPACE[-(source.ndim or len(lengths)) :]
    pixels = np.broadcast_to(0, _TYPICAL_STACK[-len(space) :])
    grid = None if call.spacing is None else Grid.given(call.spacing, space)
    frame, acquisition = Frame(Layout(pixels.shape, None), pixels), Acquisition(space, grid, {0: Optics()})
    return Subject(frame, call.options, acquisition, 0, is_real=False)


def _metadata(axes: str, grid: Grid | None) -> Metadata:
    sizes = grid.along(axes) if grid is not None and grid.in_micrometres else None
    if sizes is None:
        return Metadata(axes)
    return Metadata(axes, voxel_size=dict(zip(axes, sizes, strict=True)), unit="micrometer")
