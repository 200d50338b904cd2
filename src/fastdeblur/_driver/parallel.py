"""Lazy, ordered work on threads or on someone else's executor."""

import contextvars
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import CancelledError, ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from fastdeblur._core.result import Step
from fastdeblur._core.workspace import Workspace
from fastdeblur._driver.options import Callback, Options

T = TypeVar("T")
R = TypeVar("R")

#: The events that end the work of this thread: that of its own pool, and those of the pools that it runs within.
_STOPS: contextvars.ContextVar[tuple[threading.Event, ...]] = contextvars.ContextVar("stops", default=())


def in_order(submit: Callable[[T], Any], items: Iterable[T], ahead: int) -> Generator[Any, None, None]:
    """The results of the items' futures, with at most ``ahead`` of them submitted and not yet handed over."""
    pending: deque[Any] = deque()
    source, failure = iter(items), None
    try:
        while True:
            try:
                pending.append(submit(next(source)))
            except StopIteration:
                break
            except Exception as error:  # the items before it still get their results
                failure = error
                break
            if len(pending) >= ahead:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
        if failure is not None:
            raise failure
    finally:
        for future in pending:
            future.cancel()


def threaded(function: Callable[[T], R], items: Iterable[T], threads: int, ahead: int) -> Generator[R, None, None]:
    """`map` on threads. Closing it, or Ctrl-C, ends the solves that were made `stoppable`."""
    if threads == 1:
        yield from map(function, items)
        return
    stop = threading.Event()

    def run(item: T) -> R:
        _STOPS.set((*_STOPS.get(), stop))
        stop_if_asked()
        return function(item)

    pool = ThreadPoolExecutor(threads, "fastdeblur")
    try:
        yield from in_order(lambda item: pool.submit(contextvars.copy_context().run, run, item), items, ahead)
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)


def stop_if_asked() -> None:
    """Abandon the task of this thread if nobody waits for it any more."""
    if any(stop.is_set() for stop in _STOPS.get()):
        raise CancelledError


def stoppable(options: Options) -> Options:
    """The options with a callback that also calls `stop_if_asked`."""
    return replace(options, callback=_Watch(options.callback))


@dataclass(frozen=True)
class _Watch:
    callback: Callback

    def __call__(self, step: Step) -> object:
        stop_if_asked()
        return self.callback is not None and self.callback(step)

    def __bool__(self) -> bool:
        """A solver tests every step for a true callback, which is slower and ends at another step."""
        return self.callback is not None


def shares(workers: int, jobs: float) -> tuple[int, int]:
    """How many jobs to run at once, and the threads of each."""
    lanes = max(1, int(min(workers, jobs)))
    return lanes, workers // lanes


class Workspaces(threading.local):
    """A workspace for each thread. Pickling leaves them behind."""

    def __init__(self) -> None:
        self.mine = Workspace()

    def __reduce__(self) -> tuple[Any, ...]:
        return Workspaces, ()
