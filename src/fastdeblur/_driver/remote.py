"""Solves on a ``dask.distributed`` client or a ``concurrent.futures`` executor."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

from fastdeblur._core import wording
from fastdeblur._core.cancellation import raise_if_cancelled
from fastdeblur._core.result import Notices, Notify, Outcome, Result
from fastdeblur._core.workspace import Workspace
from fastdeblur._driver.restoration import restore_task
from fastdeblur._driver.task import Task

#: The seconds between looks at whether a result is still wanted.
_PATIENCE = 0.25


class RemoteExecutor:
    """Someone else's executor.

    Attributes
    ----------
    threads
        Those of a Dask client's workers; 0 for other executors, which do not tell.
    """

    def __init__(self, executor: Any) -> None:
        if not callable(getattr(executor, "submit", None)):
            raise TypeError(
                f"executor must be a dask.distributed Client or a concurrent.futures Executor: {executor!r}"
            )
        self._executor = executor
        self._is_dask = hasattr(executor, "scheduler_info")
        self.threads = sum(executor.nthreads().values()) if self._is_dask else 0

    def restore(self, task: Task, notify: Notify) -> Result:
        """Wait for the result, and give here the warnings that the other process could not show."""
        settings = {"pure": False} if self._is_dask else {}  # Dask would otherwise hash every image to name its task
        portable = replace(task, frame=task.frame.loaded(), options=task.options.without_arrays())
        future = self._executor.submit(_Call(portable, wording.current()), **settings)
        try:
            result, notices = _awaited(future)
        except BaseException:
            future.cancel()
            raise
        notices.pass_on(notify)
        return result


def _awaited(future: Any) -> Outcome:
    while not future.done():
        raise_if_cancelled()
        with suppress(TimeoutError):
            future.exception(timeout=_PATIENCE)
    return future.result()


class _Call:
    """A task as a function without arguments, since Dask would take a dataclass among the arguments apart."""

    def __init__(self, task: Task, vocabulary: wording.Vocabulary) -> None:
        self._task, self._vocabulary = task, vocabulary

    def __call__(self) -> Outcome:
        notices = Notices()
        workers = self._task.options.workers or 1  # the executor runs a task on each core already
        with wording.speaking(self._vocabulary):
            result = restore_task(self._task, Workspace(), workers, notices)
        return result, notices
