"""What the split Bregman loops keep in the workspace for the next image."""

from collections.abc import Callable, Hashable
from typing import TypeVar

from fastdeblur._core.monitor import Run
from fastdeblur._core.problem import Problem
from fastdeblur._core.workspace import prime_allocator

T = TypeVar("T")


def kept_system(problem: Problem, kind: Hashable, run: Run, make: Callable[[], T]) -> T:
    """The linear system of a problem, made anew if its layout, its blur or the ``kind`` of system has changed."""

    def made() -> T:
        prime_allocator(8 * problem.data.nbytes)
        return make()

    psf = None if problem.psf is None else (problem.psf.shape, problem.psf.tobytes())
    data = problem.data
    key = (data.shape, data.dtype, psf, problem.boundary, problem.spacing, problem.sums_all_squares, kind, run.workers)
    return run.workspace.keep("system", key, made)
