"""The one runner of series: it takes images, frames, tiles or files in order, and shares the cores and the memory.

Work may be nested, as frames are within files. Only a solve reserves cores and memory. It takes as many threads as are
left for it if each piece of work that runs beside it takes as many.
"""

import math
import threading
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from fastdeblur._core import resources
from fastdeblur._core.cancellation import raise_if_cancelled
from fastdeblur._core.progress import Advance
from fastdeblur._core.result import Notify, Result, warn
from fastdeblur._core.workspace import Workspace
from fastdeblur._driver.ordered import LEAST_VALUES_FOR_A_THREAD, SIDE_BY_SIDE, in_order, side_by_side
from fastdeblur._driver.remote import RemoteExecutor
from fastdeblur._driver.restoration import restore_task
from fastdeblur._driver.task import Task

__all__ = ["Runner", "in_order", "raise_if_cancelled", "side_by_side"]

T = TypeVar("T")
R = TypeVar("R")

#: By default, so many items for each thread may be taken before their results are.
_AHEAD = 4


class Runner:
    """The cores and the memory of one call or batch. Any thread may use it.

    Parameters
    ----------
    workers
        None takes the cores that this process may use.
    executor
        A ``dask.distributed`` client or a ``concurrent.futures`` executor that does the work of `restore`.
    """

    def __init__(self, workers: int | None, memory: float = math.inf, executor: Any = None) -> None:
        self.workers = workers or resources.usable_cores()
        self.memory = memory
        self._remote = None if executor is None else RemoteExecutor(executor)
        self._released = threading.Condition()
        self._used_cores, self._used_bytes = 0, 0
        #: The workspaces of finished solves, with the bytes that each may hold. The last is the newest.
        self._idle: list[tuple[Workspace, int]] = []

    @property
    def capacity(self) -> int:
        """How many solves can run at once."""
        if self._remote is None:
            return self.workers
        return 2 * (self._remote.threads or self.workers)  # one more waits for each, which hides the way there and back

    def map(
        self,
        function: Callable[[T], R],
        items: Iterable[T],
        count: float = math.inf,
        size: int = 0,
        ahead: int | None = None,
        ahead_each: int = _AHEAD,
        values_of: Callable[[T], int] | None = None,
    ) -> Generator[R, None, None]:
        """`in_order` on as many threads as can be kept busy by ``count`` items that each take ``size`` bytes.

        ``ahead`` items, or else ``ahead_each`` for each thread, may be taken before their results are. If
        ``values_of`` tells the size of an item's frame, small ones are done on the caller's thread.
        """

        def is_small(item: T) -> bool:
            return self._remote is None and values_of is not None and values_of(item) < LEAST_VALUES_FOR_A_THREAD

        share = math.ceil(self.capacity / SIDE_BY_SIDE.get())
        threads = max(1, int(min(share, count, self._fitting(size))))
        return in_order(function, items, threads, ahead or ahead_each * threads, is_small)

    def restore(self, task: Task, size: int = 0, advance: Advance | None = None, notify: Notify = warn) -> Result:
        """Restore a frame in memory, which takes about ``size`` bytes."""
        if self._remote is None:
            with self.reserved(size) as (threads, workspace):
                return restore_task(task, workspace, threads, notify, advance)
        result = self._remote.restore(task, notify)
        if advance is not None:
            advance(1)
        return result

    @contextmanager
    def reserved(self, size: int) -> Iterator[tuple[int, Workspace]]:
        """Wait for cores and for ``size`` bytes, or for all of the memory. Gives the threads to use and a workspace."""
        size = int(min(size, self.memory))
        solves = max(1, int(min(self.workers, SIDE_BY_SIDE.get(), self._fitting(size))))
        threads = self.workers // solves

        def is_free() -> bool:
            return self._used_cores + threads <= self.workers and self._used_bytes + size <= self.memory

        with self._released:
            self._released.wait_for(is_free)
            self._used_cores += threads
            self._used_bytes += size
            workspace, held = self._idle.pop() if self._idle else (Workspace(), 0)
            if held > size:  # it would keep buffers that this solve has not reserved
                workspace = Workspace()
            while self._used_bytes + sum(kept for _, kept in self._idle) > self.memory:
                del self._idle[0]

        token = SIDE_BY_SIDE.set(1)  # work within this reservation has its cores to itself
        try:
            raise_if_cancelled()
            yield threads, workspace
        finally:
            SIDE_BY_SIDE.reset(token)
            with self._released:
                self._used_cores -= threads
                self._used_bytes -= size
                self._idle.append((workspace, size))
                self._released.notify_all()

    def _fitting(self, size: int) -> float:
        """How many solves of this size the memory holds."""
        return self.memory / size if size else math.inf
