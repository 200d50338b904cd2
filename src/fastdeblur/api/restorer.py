"""Restoration of many images with the same settings."""

import math
from collections.abc import Iterable, Iterator, Sequence, Sized
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastdeblur._core import checks, resources
from fastdeblur._core.arrays import checked_psf
from fastdeblur._core.problem import Boundary
from fastdeblur._core.progress import Bar
from fastdeblur._core.result import Result
from fastdeblur._driver import executors, parallel
from fastdeblur._driver.options import (
    Background,
    Bounds,
    Callback,
    ChannelAxis,
    Curve,
    Mask,
    NoiseOption,
    Options,
    Weight,
)
from fastdeblur._driver.restoration import restore_checked
from fastdeblur._driver.shared_weight import shared_by_series
from fastdeblur.models.base import Model
from fastdeblur.solvers.base import Solver


class Restorer:
    """Restores images with one PSF and one set of options, keeping transforms and buffers between calls.

    `fastdeblur.restore` describes the arguments. Several threads may call one restorer at once, and it can be pickled.
    """

    def __init__(
        self,
        psf: ArrayLike | None = None,
        weight: Weight = "auto",
        *,
        model: str | Model = "tv",
        solver: Solver | None = None,
        boundary: Boundary = "unknown",
        channel_axis: ChannelAxis = "auto",
        spacing: Sequence[float] | None = None,
        noise: NoiseOption = "gaussian",
        background: Background = 0,
        sigma: float | None = None,
        bounds: Bounds = None,
        mask: Mask = None,
        normalize: bool = True,
        tol: float | None = None,
        max_iter: int | None = None,
        workers: int | None = None,
        callback: Callback = None,
        gamma: Curve = None,
        progress: bool = False,
        refine: bool = False,
    ) -> None:
        given = {name: value for name, value in locals().items() if name not in ("self", "psf")}
        self._options = Options.checked(**given)
        self._psf = None if psf is None else checked_psf(psf, normalize)
        self._workspaces = parallel.Workspaces()

    def __call__(self, image: ArrayLike) -> Result:
        """Restore one image."""
        return restore_checked(image, self._psf, self._options, self._workspaces.mine)

    def map(
        self, images: Iterable[ArrayLike], *, same_weight: bool = False, executor: Any = None, ahead: int | None = None
    ) -> Iterator[Result]:
        """Restore many images: lazily, in order, and several at a time.

        Parameters
        ----------
        images
            Any iterable, endless or not. An array gives its slices along the first axis.
        same_weight
            Choose the automatic weight once, from the first image that is not blank, so that frames do not flicker.
            That image's camera then serves all of them, too.
        executor
            A ``dask.distributed.Client`` or a ``concurrent.futures.Executor`` to use in place of local threads.
        ahead
            How many images may be taken before their results are. The default is four for each thread.

        Examples
        --------
        >>> import fastdeblur as fd
        >>> film = (fd.scenes.add_noise(fd.scenes.shapes(64), 0.1, seed) for seed in range(5))
        >>> len({result.weight for result in fd.Restorer().map(film, same_weight=True)})
        1
        """
        ahead = None if ahead is None else checks.integer("ahead", ahead, 1)
        workers = self._options.workers or resources.usable_cores()
        tasks = self._tasks(iter(images), checks.one_of("same_weight", same_weight, (True, False)))
        count = len(images) if isinstance(images, Sized) else None
        numbered = partial(_numbered, bar=Bar(count, " images", self._options.progress))
        if not isinstance(images, list | tuple | np.ndarray):
            tasks = ((_snapshot(image), options) for image, options in tasks)
        if executor is not None:
            ahead = ahead or 4 * (executors.threads_of(executors.checked_executor(executor)) or workers)
            results = parallel.in_order(partial(self._submit, executor), tasks, ahead)
            return numbered(map(executors.relayed, results))

        lanes, threads = parallel.shares(workers, math.inf if count is None else count)

        def solve(task: tuple[ArrayLike, Options]) -> Result:
            options = parallel.stoppable(replace(task[1], workers=threads))
            return restore_checked(task[0], self._psf, options, self._workspaces.mine)

        return numbered(parallel.threaded(solve, tasks, lanes, ahead or 4 * lanes))

    def _submit(self, executor: Any, task: tuple[ArrayLike, Options]) -> Any:
        return executors.submit(executor, task[0], self._psf, task[1])

    def _tasks(self, images: Iterator[ArrayLike], same_weight: bool) -> Iterator[tuple[ArrayLike, Options]]:
        options, undecided = replace(self._options, progress=False), same_weight and self._options.weight == "auto"
        for image in images:
            if undecided and (shared := shared_by_series(image, self._psf, options)):
                options, undecided = shared, False
            yield image, options


def _snapshot(image: ArrayLike) -> ArrayLike:
    """Cameras and video readers fill one buffer again and again, which would change an image that waits its turn."""
    return image.copy() if isinstance(image, np.ndarray) else image


def _numbered(results: Iterator[Result], bar: Bar) -> Iterator[Result]:
    """The results, counted on a bar, with a note on an error that says which image raised it."""
    done = 0
    try:
        bar(0)
        for result in results:
            bar(1)
            yield result
            done += 1
    except Exception as error:
        error.add_note(f"This concerns image {done} of the series, counting from 0.")
        raise
    finally:
        bar.close()
