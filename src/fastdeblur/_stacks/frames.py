"""The task of each frame of a stack: its arrays, its options, its PSF and what its file states."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fastdeblur._core.arrays import Layout
from fastdeblur._core.memmaps import release
from fastdeblur._core.problem import Array, Index
from fastdeblur._core.result import DataWarning
from fastdeblur._core.wording import phrase
from fastdeblur._driver.alpha import PLAIN_ALPHA, Picture, alpha_with_rule, picture_of
from fastdeblur._driver.estimates import Estimates
from fastdeblur._driver.frame import Frame
from fastdeblur._driver.options import Options, relative_spacing
from fastdeblur._driver.psfs import Blurring, blurring_of_a_plane, checked_blurring, psf_and_field
from fastdeblur._driver.runner import Runner
from fastdeblur._driver.task import Task, check_channel_count, copying_task, options_of_channel
from fastdeblur._driver.transparency import with_usable_alpha
from fastdeblur._stacks.psf_sources import LOG, Acquisition, PSFSource, Subject, on_threads
from fastdeblur._stacks.stack import Splitting, Stack
from fastdeblur._stacks.voxels import Grid
from fastdeblur._stacks.words import NoiseRequest
from fastdeblur.models.sky import StarField, seeing_of
from fastdeblur.psf._arguments import within_budget

#: Files round their resolutions, so sizes that differ by less than this factor are equal.
_EQUAL_SIZES = 1.01
#: About so many values are read at a time in the search for one that is not blank.
_SLAB = 1 << 16


@dataclass(frozen=True, eq=False)
class StackCall:
    """All that the user says of how stacks are to be restored, checked once.

    Attributes
    ----------
    sources
        None for denoising; else one for all channels, or with ``per_channel`` one for each.
    spacing
        The option as it was given, since optics take it for micrometres.
    fills_gaps
        Whether the mask is ``"finite"``.
    """

    options: Options
    splitting: Splitting
    sources: tuple[PSFSource, ...]
    per_channel: bool
    noise: NoiseRequest
    spacing: Sequence[float] | None
    fills_gaps: bool

    def source_number(self, channel: int) -> int:
        return channel if self.per_channel else 0


class Frames:
    """The frames of one image. Any thread may ask for their tasks.

    Attributes
    ----------
    warnings
        What there is to say of the tasks so far, each thing once.
    """

    def __init__(self, image: Any, call: StackCall, runner: Runner) -> None:
        self.stack = stack = Stack.of(image, call.splitting)
        self.call, self._runner = call, runner
        if call.per_channel:
            check_channel_count(phrase("PSF for each channel", "PerChannel"), len(call.sources), "PSFs", stack.channels)
        self._mask = stack.spread("mask", call.options.mask_array)
        self._background = stack.spread("background", call.options.background_array)
        self._sigma = stack.spread("sigma", call.options.sigma_for(image))
        self._picture = picture_of(stack.source)
        self.warnings: dict[str, type[Warning]] = {}
        self._known = Estimates(camera=call.noise.camera_of(stack.metadata))
        self._options = replace(call.options.without_arrays(), spacing=self._spacing())
        self._channel_psfs: dict[int, Blurring | None] = {}
        self._making_psf = threading.Lock()
        self._acquisitions = [self._acquisition(number) for number in range(len(call.sources))]
        for source, acquisition in zip(call.sources, self._acquisitions, strict=True):
            source.check(acquisition)

    @property
    def grid(self) -> Grid | None:
        if self.call.spacing is not None:
            return Grid.given(self.call.spacing, self.stack.space)
        return Grid.of_file(self.stack.metadata)

    def frame(self, index: Index) -> Frame:
        stack = self.stack
        arrays = stack.pixels, self._mask, self._background, stack.metadata.mask, self._sigma
        pixels, mask, background, file_mask, sigma = (stack.cut(array, index) for array in arrays)
        if self.call.fills_gaps:
            mask = np.isfinite(pixels)
        layout = Layout(tuple(pixels.shape), len(stack.space) if stack.has_colour else None)
        picture = Picture(pixels, stack.cut(self._picture.alpha, index), self._picture.premultiplied)
        return Frame(layout, pixels, mask, background, file_mask, sigma, *alpha_with_rule(picture))

    def is_transparent(self, index: Index) -> bool:
        """Whether alpha hides all of a frame that would otherwise be changed."""
        only_copies = not self.call.sources and self._options.weight == 0
        return not only_copies and PLAIN_ALPHA.hides_all(self.stack.cut(self._picture.alpha, index))

    def is_blank(self, index: Index) -> bool:
        """Whether a frame has no value at all, as may happen to a plane of a cube."""
        stack = self.stack
        masks = (stack.cut(mask, index) for mask in (self._mask, stack.metadata.mask) if mask is not None)
        if not all(_has_any(mask, np.asarray) for mask in masks):
            return True
        if self._sigma is not None and not _has_any(stack.cut(self._sigma, index), _is_not_blank):
            return True
        leaves_out_nan = self.call.fills_gaps or self._options.finds_mask
        return leaves_out_nan and not _has_any(stack.cut(stack.pixels, index), np.isfinite)

    def subject(self, index: Index) -> Subject:
        channel = self.stack.channel(index)
        return Subject(self.frame(index), self._options, self._acquisitions[self.call.source_number(channel)], channel)

    def is_left_unchanged(self, channel: int) -> bool:
        """Whether a channel is copied, as one of transmitted light among fluorescence is."""
        if not self.call.sources:
            return False
        number = self.call.source_number(channel)
        return self.call.sources[number].leaves_unchanged(self._acquisitions[number], channel)

    def psf_recipe(self, channel: int) -> dict[str, Any] | None:
        """How a channel's PSF is made, if it has one."""
        if not self.call.sources:
            return None
        number = self.call.source_number(channel)
        return self.call.sources[number].recipe(self._acquisitions[number], channel)

    def psf(self, index: Index) -> Blurring | None:
        """The frame's PSF as its source gives it; None if there is no blur."""
        if not self.call.sources:
            return None
        channel = self.stack.channel(index)
        source = self.call.sources[self.call.source_number(channel)]
        with within_budget(self._runner.memory):
            if source.is_measured_in_frame:
                with self._runner.reserved(0) as (threads, _):
                    return source.psf_for(on_threads(self.subject(index), threads))
            with self._making_psf:
                if channel not in self._channel_psfs:
                    self._channel_psfs[channel] = source.psf_for(self.subject(self._first_of(channel, index)))
                return self._channel_psfs[channel]

    def task(self, index: Index) -> Task:
        frame, options = self.frame(index), self._options
        if self.is_transparent(index):
            return copying_task(frame)
        if self.is_left_unchanged(channel := self.stack.channel(index)):
            self.warnings[f"channel {channel} is of transmitted light, and is left as it is"] = DataWarning
            return copying_task(frame)
        is_transmitted = self.stack.metadata.optics.of_channel(channel).kind == "transmitted"
        if is_transmitted and options.preset is not None and isinstance(options.background, str):
            options = replace(options, background=0.0)  # the bright field is the signal, and no haze to be removed
        if "C" in self.stack.axes:
            options = options_of_channel(options, channel, self.stack.channels)
        blurring = self.psf(index)
        if blurring is not None:
            blurring = checked_blurring(blurring, options.normalize)
            if self.stack.has_planes and not self.call.sources[self.call.source_number(channel)].is_of_frame:
                blurring = blurring_of_a_plane(blurring)
        psf, field = psf_and_field(blurring, frame.layout)
        task = Task(with_usable_alpha(frame, psf, options, self.warnings.__setitem__), psf, options, self._known, field)
        task.check()
        if psf is not None and isinstance(options.model, StarField):
            before, after = seeing_of(psf), options.model.resolution_for(psf)
            LOG.info(f"stars are {before:.1f} pixels wide at half their peak, and {after:.1f} in the result")
        return task

    def _first_of(self, channel: int, default: Index) -> Index:
        """A channel's first frame that is not blank. Threads come in any order, and a PSF may depend on its frame."""
        indices = (index for index in self.stack.indices() if self.stack.channel(index) == channel)
        return next((index for index in indices if not self.is_blank(index)), default)

    def _acquisition(self, source_number: int) -> Acquisition:
        stack = self.stack
        channels = [source_number] if self.call.per_channel else range(stack.channels)
        optics = {channel: stack.metadata.optics.of_channel(channel) for channel in channels}
        long_axes = [axis for axis, length in zip(stack.axes, stack.shape, strict=True) if length > 1]
        has_pages = long_axes.count("I") == 1 and "Z" not in stack.axes + stack.space
        return Acquisition(stack.space, self.grid, optics, has_pages and not self.call.splitting.slices)

    def _spacing(self) -> tuple[float, ...] | None:
        """The relative size of a frame's pixels: as given, or else as the file states it."""
        stack, given = self.stack, self.call.spacing
        if given is not None:
            names_dropped_depth = len(stack.space) < len(given) <= len(stack.axes.replace("S", ""))
            sizes = Grid.given(given, stack.space).along(stack.space) if names_dropped_depth else None
            return relative_spacing(sizes or given)

        stated = stack.metadata.voxel_size
        if "X" not in stated:
            return None
        sizes = [stated.get(axis, stated["X"]) for axis in stack.space]
        return relative_spacing(sizes) if max(sizes) > _EQUAL_SIZES * min(sizes) else None


def _is_not_blank(sigma: Array) -> Array:
    return np.isfinite(sigma) & (sigma != 0)


def _has_any(array: Any, test: Callable[[Any], Array]) -> bool:
    """Whether the test holds for any value. It reads no further than the first such value's slab."""
    rows, *others = array.shape
    step = max(_SLAB // int(np.prod(others)), 1)
    for start in range(0, rows, step):
        found = test(np.asarray(array[slice(start, start + step), *(slice(None) for _ in others)])).any()
        release(array)
        if found:
            return True
    return False
