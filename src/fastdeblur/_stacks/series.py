"""One weight for a whole series, so that its frames do not flicker."""

import math
from dataclasses import replace

from fastdeblur._driver.estimates import Estimates
from fastdeblur._driver.inference import estimates_for_series
from fastdeblur._driver.runner import Runner
from fastdeblur._driver.task import Task
from fastdeblur.tiles.stored import sampled_estimates_for_series
from fastdeblur.tiles.tiling import Overlap, Tiling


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
