"""One weight and one camera for a whole series, so that its frames do not flicker."""

import math
import threading
from contextlib import suppress
from dataclasses import replace

import numpy as np

from fastdeblur._core.memmaps import release
from fastdeblur._core.problem import Index
from fastdeblur._driver.calibration import with_camera
from fastdeblur._driver.checking import check
from fastdeblur._driver.estimates import Estimates
from fastdeblur._driver.inference import estimates_for_series
from fastdeblur._driver.options import Options
from fastdeblur._driver.runner import Runner
from fastdeblur._driver.screening import screened
from fastdeblur._driver.task import Task
from fastdeblur._stacks.frames import Frames
from fastdeblur.tiles.stored import sampled_estimates_for_series, sampled_task
from fastdeblur.tiles.tiling import Overlap, Tiling

#: A channel's camera is sought in at most so many of its frames.
_FRAMES_TRIED = 5


class SharedEstimates:
    """The weight, model and camera of each channel: those of its first frame that is not blank."""

    def __init__(self, runner: Runner, overlap: Overlap = None) -> None:
        self._runner, self._overlap = runner, overlap
        self._by_channel: dict[int, Estimates] = {}

    def knows(self, channel: int) -> bool:
        return channel in self._by_channel

    def learn(self, channel: int, task: Task) -> None:
        """Take a channel's estimates from this frame, unless they are known, not needed, or not to be had from it."""
        if self.knows(channel) or task.weight is not None:
            return
        tiling = Tiling.of(task, self._overlap)
        size = tiling.whole_memory() if math.isfinite(self._runner.memory) else 0
        with self._runner.reserved(size) as (threads, _):
            if size > self._runner.memory:
                found = sampled_estimates_for_series(task, tiling, threads)
            else:
                found = estimates_for_series(task, threads)
        if found is not None:
            self._by_channel[channel] = found

    def applied(self, channel: int, task: Task) -> Task:
        """The task with its channel's estimates, if those are known by now."""
        if not self.knows(channel):
            return task
        return replace(task, known=self._by_channel[channel])


class ChannelCameras:
    """The camera of each channel of one stack, where that is estimated and the channel has several frames.

    A result keeps its camera's offset, so a camera for each frame would make the black level jump.
    """

    def __init__(self, frames: Frames, indices: list[Index], runner: Runner, overlap: Overlap) -> None:
        self._frames, self._runner, self._overlap = frames, runner, overlap
        self._indices: dict[int, list[Index]] = {}
        for index in indices:
            self._indices.setdefault(frames.stack.channel(index), []).append(index)
        self._by_channel: dict[int, Estimates | None] = {}
        self._estimating = threading.Lock()

    def applied(self, channel: int, task: Task) -> Task:
        """The task with its channel's camera, which is estimated when it is first needed."""
        if task.options.noise != "camera" or task.camera is not None or len(self._indices[channel]) == 1:
            return task
        with self._estimating:
            if channel not in self._by_channel:
                self._by_channel[channel] = self._estimated(self._indices[channel], task.options)
        found = self._by_channel[channel]
        return task if found is None else task.knowing(camera=found.camera, camera_fit=found.camera_fit)

    def _estimated(self, indices: list[Index], options: Options) -> Estimates | None:
        """The camera of the first frame that shows its gain, among a few from all over the series.

        If none does, it is the effective camera of the frame with the most contrast.
        """
        places = np.unique(np.linspace(0, len(indices) - 1, _FRAMES_TRIED).round().astype(int))
        best, most_contrast = None, -1.0
        for place in places:
            task = Task(self._frames.frame(indices[place]), None, options)
            with suppress(ValueError):  # the frame's own restoration reports it
                found, contrast = self._camera_and_contrast(task)
                if not found.has_effective_camera:
                    return found
                if contrast > most_contrast:
                    best, most_contrast = found, contrast
        return best

    def _camera_and_contrast(self, task: Task) -> tuple[Estimates, float]:
        tiling = Tiling.of(task, self._overlap)
        size = tiling.whole_memory()
        with self._runner.reserved(size) as (threads, workspace):
            sample = task if size <= self._runner.memory else sampled_task(task, tiling)
            checked = check(sample, workspace, threads)
            if task.options.finds_mask:
                checked, _ = screened(checked)
            known = with_camera(checked).known
            contrast = float(np.nanstd(checked.problem.data, dtype=np.float64))
        release(*task.frame.arrays)
        return known, contrast
