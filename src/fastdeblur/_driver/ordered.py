"""Work on threads whose results come in order."""

import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextvars import ContextVar, copy_context
from functools import partial
from typing import TypeVar

from fastdeblur._core.cancellation import cancel_on, raise_if_cancelled

T = TypeVar("T")
R = TypeVar("R")
#: An item on its way: on another thread, or left for the caller's.
_Pending = Future[R] | Callable[[], R]

#: How many pieces of work run side by side, counting that of this thread.
SIDE_BY_SIDE: ContextVar[int] = ContextVar("side_by_side", default=1)
#: A frame with fewer values spends most of its time in Python. Threads would only hand the GIL to and fro.
LEAST_VALUES_FOR_A_THREAD = 20_000
#: A result may wait so many seconds for those behind it, so that the caller's thread wakes once for several.
_GATHERING_SECONDS = 0.02


def side_by_side() -> int:
    """How many pieces of work run side by side, counting that of this thread."""
    return SIDE_BY_SIDE.get()


def in_order(
    function: Callable[[T], R],
    items: Iterable[T],
    threads: int,
    ahead: int,
    is_small: Callable[[T], bool] = lambda _: False,
) -> Generator[R, None, None]:
    """`map` on threads, with at most ``ahead`` items taken and not yet handed over.

    An item that ``is_small`` is done on the caller's thread, in its turn. Closing the generator, or Ctrl-C, ends the
    solves that are under way.
    """
    if threads == 1:
        yield from map(function, items)
        return
    abandoned = threading.Event()

    def run(item: T) -> R:
        cancel_on(abandoned)
        SIDE_BY_SIDE.set(SIDE_BY_SIDE.get() * threads)
        raise_if_cancelled()
        return function(item)

    pool = ThreadPoolExecutor(threads, "fastdeblur")

    def begin(item: T) -> _Pending[R]:
        if is_small(item):
            return partial(copy_context().run, run, item)
        return pool.submit(copy_context().run, run, item)

    try:
        yield from _results(map(begin, items), ahead)
    finally:
        abandoned.set()
        pool.shutdown(cancel_futures=True)


def _results(begun: Iterator[_Pending[R]], ahead: int) -> Iterator[R]:
    pending: deque[_Pending[R]] = deque()
    failure = None
    while True:
        try:
            pending.append(next(begun))
        except StopIteration:
            break
        except Exception as error:  # the items before it still get their results
            failure = error
            break
        if len(pending) >= ahead:
            yield _next_result(pending)
    while pending:
        yield _next_result(pending)
    if failure is not None:
        raise failure


def _next_result(pending: deque[_Pending[R]]) -> R:
    """Take the first item's result.

    Each time that the caller's thread wakes, it takes the GIL and a core from a thread that solves. So if it has to
    sleep, it sleeps until the item in the middle of the queue is done too. Those behind that keep the threads busy.
    """
    middle = pending[(len(pending) - 1) // 2]
    first = pending.popleft()
    if not isinstance(first, Future):
        return first()
    if isinstance(middle, Future) and not first.done():
        wait([middle], _GATHERING_SECONDS)
    return first.result()
