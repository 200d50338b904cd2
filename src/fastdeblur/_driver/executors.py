"""Solves on a ``dask.distributed`` client or a ``concurrent.futures`` executor."""

from dataclasses import replace
from typing import Any

from fastdeblur._core.problem import Array
from fastdeblur._core.result import Result, warn
from fastdeblur._core.workspace import Workspace
from fastdeblur._driver.options import Options
from fastdeblur._driver.restoration import restore_checked

#: A result, and the message and class of each of its warnings.
Outcome = tuple[Result, list[tuple[str, type[Warning]]]]


def checked_executor(executor: Any) -> Any:
    if not callable(getattr(executor, "submit", None)):
        raise TypeError(f"executor must be a dask.distributed Client or a concurrent.futures Executor: {executor!r}")
    return executor


def threads_of(executor: Any) -> int:
    """The threads of a Dask client's workers; 0 for other executors, which do not tell."""
    return sum(executor.nthreads().values()) if _is_dask(executor) else 0


def submit(executor: Any, image: Any, psf: Array | None, options: Options) -> Any:
    """The future of an `Outcome`. Its solve takes one thread unless the options say otherwise."""
    # Dask would otherwise hash every image to name its task.
    settings = {"pure": False} if _is_dask(executor) else {}
    return executor.submit(_restore, image, psf, replace(options, workers=options.workers or 1), **settings)


def relayed(outcome: Outcome) -> Result:
    """The result, after the warnings that its own process could not show here."""
    result, notices = outcome
    for notice in notices:
        warn(*notice)
    return result


def _is_dask(executor: Any) -> bool:
    return hasattr(executor, "scheduler_info")


def _restore(image: Any, psf: Array | None, options: Options) -> Outcome:
    notices: list[tuple[str, type[Warning]]] = []
    result = restore_checked(image, psf, options, Workspace(), lambda *notice: notices.append(notice))
    return result, notices
