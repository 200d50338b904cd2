"""The progress of a call, and the bar that shows it."""

import math
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from typing import Any

from fastdeblur._core.monitor import Run

#: What takes each further share of a piece of work.
Advance = Callable[[float], object]

#: The share of a call that the search for a weight is expected to take, and the short solves that do most of it.
_SEARCH, _TRIALS = 0.5, 16


class Bar:
    """A bar on standard error, from its first advance until it is full or closed. Any thread may advance it.

    A pickled copy shows nothing, since it cannot know what the others have done.
    """

    def __init__(self, total: float | None = 1.0, unit: str = "", shown: bool = True) -> None:
        self._total, self._unit, self._shown = total, unit, shown
        self._lock, self._done = threading.Lock(), 0.0
        self._bar: Any = None

    def __call__(self, share: float) -> None:
        with self._lock:
            if self._shown and self._bar is None:
                from tqdm import tqdm

                layout = None if self._unit else "{l_bar}{bar}| [{elapsed}<{remaining}]"
                self._bar = tqdm(total=self._total, unit=self._unit, bar_format=layout, miniters=0, file=sys.stderr)
            self._done += share
            full = self._total is not None and self._done >= self._total * (1 - 1e-9)
            if self._bar is not None:
                self._bar.update(self._total - self._bar.n if full else share)
        if full:
            self.close()

    def close(self) -> None:
        with self._lock:
            if self._bar is not None:
                self._bar.close()
            self._bar, self._done = None, 0.0

    def __reduce__(self) -> tuple[Any, ...]:
        return Bar, (self._total, self._unit, False)


class Meter:
    """Turns the trials and the steps of one restoration into shares of it. Neither's number is known beforehand."""

    def __init__(self, advance: Advance) -> None:
        self._advance, self._lock = advance, threading.Lock()
        self._done = self._searched = 0.0
        self._begun, self._first = 0, math.inf

    def trial(self) -> None:
        with self._lock:
            self._searched += (_SEARCH - self._searched) / _TRIALS
            self._reach(self._searched)

    def step(self, runs: int, run: Run) -> None:
        """Follow one of so many runs by the logarithm of its residual."""
        if len(run.history) == 1:
            self._begun, self._first = self._begun + 1, run.residual
        share = run.iterations / run.max_iter
        if 0 < run.tol < run.residual < self._first:  # the last decades take the most steps
            share = max(share, (math.log(self._first / run.residual) / math.log(self._first / run.tol)) ** 2)
        self._reach(self._searched + (1 - self._searched) * min((self._begun - 1 + share) / runs, 0.99))

    def solved(self, share: float) -> None:
        """Note the share of the solve that is done, where that is known."""
        self._reach(self._searched + (1 - self._searched) * min(share, 0.99))

    def finish(self) -> None:
        self._reach(1.0)

    def _reach(self, done: float) -> None:
        if done > self._done:
            self._advance(done - self._done)
            self._done = done


@contextmanager
def shown(progress: bool, total: float | None = 1.0, unit: str = "") -> Iterator[Bar]:
    """A bar that shows only if it was asked for, and is closed whatever happens."""
    with closing(Bar(total, unit, progress)) as bar:
        bar(0)
        yield bar


def share_of(advance: Advance | None, pieces: int) -> Advance | None:
    """What takes the progress of one of so many equal pieces of the work."""
    if advance is None:
        return None
    return lambda share: advance(share / pieces)
