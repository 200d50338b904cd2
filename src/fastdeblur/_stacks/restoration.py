"""The restoration of all frames of one stack, each whole or in tiles as the memory allows."""

import math
import threading
import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fastdeblur._core import labels
from fastdeblur._core.arrays import Layout
from fastdeblur._core.memmaps import release, scratch_array
from fastdeblur._core.problem import Array, Index
from fastdeblur._core.progress import Advance, share_of
from fastdeblur._core.result import DataWarning, Notify, Result, warn
from fastdeblur._driver.calibration import EffectiveGainWarning
from fastdeblur._driver.frame import Frame
from fastdeblur._driver.options import Options
from fastdeblur._driver.runner import Runner
from fastdeblur._driver.task import TRANSPARENT_IMAGE, Task
from fastdeblur._stacks.frames import Frames
from fastdeblur._stacks.provenance import provenance_of
from fastdeblur._stacks.results import FrameRecord, StackResult
from fastdeblur._stacks.series import ChannelCameras
from fastdeblur._stacks.stack import Stack
from fastdeblur.io import describe
from fastdeblur.psf.field import Field
from fastdeblur.tiles.output import Output
from fastdeblur.tiles.stored import restore_tiles, settled_job
from fastdeblur.tiles.tiling import MEMORY, Overlap, Tiling

#: Tiles get this share of the memory. The rest is for the pixels of the images.
_SHARE_OF_TILES = 0.5
#: A warning names at most so many blank frames.
_MOST_NAMED = 3

#: What gives a frame's task the estimates that it shares with others of its channel.
Sharing = Callable[[int, Task], Task]


def output_for(stack: Stack, options: Options, out: Any, scratch: Path | None, most_bytes: float) -> Output:
    """The user's array, or a new one. With a folder for scratch files, a large one lies in a temporary file there."""
    if out is not None:
        return Output.checked(out, Frame(Layout(stack.shape, None), stack.pixels))
    dtype = options.result_type(stack.pixels.dtype)
    if scratch is not None and math.prod(stack.shape) * dtype.itemsize > most_bytes:
        return Output(scratch_array(stack.shape, dtype, scratch))
    return Output(np.empty(stack.shape, dtype), is_replaceable=True)


class StackRestoration:
    """One stack on its way into its output. If it is ``thrifty``, a large frame may take tiles though it would fit."""

    def __init__(
        self, frames: Frames, output: Output, runner: Runner, overlap: Overlap, sharing: Sharing, thrifty: bool
    ) -> None:
        self._frames, self._stack, self._output = frames, frames.stack, output
        self._runner, self._overlap, self._sharing = runner, overlap, sharing
        self._is_thrifty = thrifty
        self._writing = threading.Lock()  # frames may share the chunks of a store

    def run(self, advance: Advance | None, fills_gaps: bool) -> StackResult:
        indices, blank = [], []
        for index in self._stack.indices():
            if self._frames.is_blank(index):
                blank.append(index)
            else:
                indices.append(index)
        if not indices:
            raise ValueError("all of the image's pixels are blank or under the mask, so no pixel was observed")
        if blank:
            self._pass_through(blank)

        share = share_of(advance, len(indices))
        cameras = ChannelCameras(self._frames, indices, self._runner, self._overlap)
        restore = partial(self._restore, cameras=cameras, advance=share)
        frame_values = math.prod(self._stack.shape) // (len(indices) + len(blank))
        with closing(self._runner.map(restore, indices, len(indices), values_of=lambda _: frame_values)) as records:
            frames = tuple(records)
        self._warn_of_unchanged([index for index in indices if self._frames.is_transparent(index)], "are transparent")
        for message, category in self._frames.warnings.items():
            warn(message, category)
        self._output.finish()
        return StackResult(self._image(fills_gaps, list(zip(indices, frames, strict=True))), frames)

    def _restore(self, index: Index, cameras: ChannelCameras, advance: Advance | None) -> FrameRecord:
        stack = self._stack
        channel = stack.channel(index)
        try:
            task = cameras.applied(channel, self._sharing(channel, self._frames.task(index)))
            output = self._output.part(stack.cut(self._output.array, index))
            start = time.perf_counter()
            result, tiled = self._solve(task, output, advance, partial(self._warn_of_channel, channel))
        except ValueError as error:
            if position := stack.position(index):
                error.add_note(f"This concerns the frame {_named(position)}.")
            raise
        return FrameRecord(
            stack.position(index),
            stack.space + "S" * stack.has_colour,
            result.weight,
            result.converged,
            result.iterations,
            result.energy,
            result.history,
            result.camera,
            result.background,
            task.psf,
            seconds=time.perf_counter() - start,
            tiled=tiled,
            _place=(index, stack.frame_order),
            psf_field=None if task.field is None else Field(task.field.psfs, task.field.positions),
        )

    def _solve(self, task: Task, output: Output, advance: Advance | None, notify: Notify) -> tuple[Result, bool]:
        """Fill a frame's output. Also returns whether that took tiles."""
        runner, tiling = self._runner, Tiling.of(task, self._overlap)
        size = tiling.whole_memory()
        fits = size <= runner.memory
        if not fits:
            counts, memory = tiling.counts(runner.memory, _SHARE_OF_TILES), _SHARE_OF_TILES * runner.memory
        elif self._is_thrifty and size > MEMORY and (thrifty_counts := tiling.thrifty_counts()):
            counts, memory = thrifty_counts, max(MEMORY, tiling.tile_memory(thrifty_counts))
        else:
            return self._solve_whole(task, size, output, advance, notify), False

        with runner.reserved(size) as (threads, _):
            # A frame that fits gets the weight and the warnings that it would get whole.
            job = settled_job(task, tiling, memory, sampled=not fits)
            return restore_tiles(task, job, counts, output, Runner(threads, memory), advance, keep_mask=False), True

    def _solve_whole(self, task: Task, size: int, output: Output, advance: Advance | None, notify: Notify) -> Result:
        result = self._runner.restore(task, size, advance, notify)
        if self._can_take_over(result.image):
            self._output = Output(result.image.reshape(self._stack.shape))
        else:
            with self._writing:
                output.store((slice(None),) * result.image.ndim, result.image)
        release(*task.frame.arrays)
        return result

    def _can_take_over(self, image: Array) -> bool:
        """Whether a frame's result can stand for the whole output, which then is never touched."""
        array, order = self._output.array, self._stack.frame_order
        is_all = image.size == math.prod(array.shape) and list(order) == sorted(order)
        return self._output.is_replaceable and is_all and image.dtype == array.dtype and image.flags.writeable

    def _warn_of_channel(self, channel: int, message: str, category: type[Warning]) -> None:
        """Pass a frame's warning on. One that concerns its camera says which channel's that is."""
        if category is EffectiveGainWarning and self._stack.channels > 1:
            message = f"in channel {channel}, {message}"
        warn(message, category)

    def _pass_through(self, blank: list[Index]) -> None:
        """Copy the frames that have no value, and say so."""
        holds_nan = self._output.array.dtype.kind == "f"
        for index in blank:
            values = np.asarray(self._stack.pixels[index])
            self._output.store(index, values if holds_nan else np.nan_to_num(values))
            release(self._stack.pixels)
        self._warn_of_unchanged(blank, "have no observed pixel")

    def _warn_of_unchanged(self, indices: list[Index], cause: str) -> None:
        names = [_named(self._stack.position(index)) for index in indices[:_MOST_NAMED]]
        more = f" and {len(indices) - _MOST_NAMED} more" if len(indices) > _MOST_NAMED else ""
        if any(names):
            warn(f"these frames {cause}, and are left as they are: {'; '.join(names)}{more}", DataWarning)
        elif names:  # the image is a single frame
            warn(TRANSPARENT_IMAGE, DataWarning)

    def _image(self, fills_gaps: bool, restored: list[tuple[Index, FrameRecord]]) -> Any:
        array, stack = self._output.array, self._stack
        if not isinstance(array, np.ndarray):
            return array
        if labels.is_data_array(stack.source):
            return labels.like(stack.source, array)
        metadata = replace(stack.metadata, mask=None) if fills_gaps else stack.metadata
        if metadata._sigma is not None:  # it was the input's noise
            metadata = replace(metadata, _sigma=None)
        image = describe(array, metadata)
        image.provenance = provenance_of(self._frames, restored)
        return image


def _named(position: dict[str, int]) -> str:
    return ", ".join(f"{letter}={place}" for letter, place in position.items())
