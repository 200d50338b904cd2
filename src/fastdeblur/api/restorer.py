"""Restoration of many images with the same settings."""

import math
from collections.abc import Generator, Iterable, Iterator, Sequence, Sized
from contextlib import closing
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fastdeblur._core import checks
from fastdeblur._core.problem import Boundary
from fastdeblur._core.progress import shown
from fastdeblur._core.result import Notices, Outcome, Result, warn
from fastdeblur._core.workspace import Workspaces
from fastdeblur._driver.channels import joined_result
from fastdeblur._driver.frame import Frame
from fastdeblur._driver.options import (
    Background,
    Bounds,
    Callback,
    ChannelAxis,
    Curve,
    Mask,
    NoiseOption,
    Sigma,
    Weight,
)
from fastdeblur._driver.presets import with_presets
from fastdeblur._driver.runner import Runner
from fastdeblur._driver.task import PSF, Call, Task
from fastdeblur._stacks.series import SharedEstimates
from fastdeblur.api.docstrings import with_shared_passages
from fastdeblur.api.functions import labelled_result, restore_image
from fastdeblur.models.base import Model
from fastdeblur.solvers.base import Solver


class _Item(NamedTuple):
    """An image of a series that waits for its turn."""

    image: Any
    frame: Frame
    tasks: list[Task]

    def values(self) -> int:
        return math.prod(self.frame.pixels.shape)


@with_shared_passages
class Restorer:
    """Restores images with one PSF and one set of options, keeping transforms and buffers between calls.

    Without a PSF it denoises. Several threads may call one restorer at once, and it can be pickled.

    Parameters
    ----------
    {psf}
    {options}

    Examples
    --------
    >>> import fastdeblur as fd
    >>> restorer = fd.Restorer(fd.psf.gaussian(1.5), 0.002)
    >>> restorer(fd.scenes.shapes(64)).converged
    True
    """

    @with_presets()
    def __init__(
        self,
        psf: PSF | None = None,
        weight: Weight = "auto",
        *,
        model: str | Model = "tv",
        solver: Solver | None = None,
        boundary: Boundary = "unknown",
        channel_axis: ChannelAxis = "auto",
        spacing: Sequence[float] | None = None,
        noise: NoiseOption = "gaussian",
        background: Background = 0,
        sigma: Sigma = None,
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
        smoothing: float = 1,
        preset: str | None = None,
        resolution: float | None = None,
    ) -> None:
        given = {name: value for name, value in locals().items() if name != "self"}
        self._call = Call.checked(**given)
        self._workspaces = Workspaces()

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_call" not in state:  # the pickles of the first releases hold the options and the PSF apart
            psf = state.pop("_psf")
            state["_call"] = Call(state.pop("_options"), () if psf is None else (psf,))
        vars(self).update(state)

    @with_shared_passages
    def __call__(self, image: ArrayLike) -> Result:
        """Restore one image.

        Parameters
        ----------
        {image}

        Returns
        -------
        Result
            The same as that of `fastdeblur.restore`.
        """
        return restore_image(image, self._call, self._workspaces.mine)

    def map(
        self, images: Iterable[ArrayLike], *, same_weight: bool = False, executor: Any = None, ahead: int | None = None
    ) -> Iterator[Result]:
        """Restore many images: lazily, in order, and several at a time.

        Parameters
        ----------
        images : iterable of array_like
            Any iterable, endless or not. An array gives its slices along the first axis.
        same_weight : bool, default False
            Choose the automatic weight once, from the first image that is not blank, so that frames do not flicker.
            That image's camera then serves all of them, too.
        executor : dask.distributed.Client or concurrent.futures.Executor, optional
            It solves the images in place of local threads.
        ahead : int, optional
            How many images may be taken before their results are. The default is four for each thread.

        Returns
        -------
        iterator of Result
            An error comes in its image's turn, with a note that gives the image's number.

        Examples
        --------
        >>> import fastdeblur as fd
        >>> film = (fd.scenes.add_noise(fd.scenes.shapes(64), 0.1, seed) for seed in range(5))
        >>> len({result.weight for result in fd.Restorer().map(film, same_weight=True)})
        1
        """
        checks.one_of("same_weight", same_weight, (True, False))
        if ahead is not None:
            ahead = checks.integer("ahead", ahead, 1)
        count = len(images) if isinstance(images, Sized) else None
        runner = Runner(self._call.options.workers, executor=executor)

        def restore(item: _Item) -> Outcome:
            notices = Notices()
            results = [runner.restore(task, notify=notices) for task in item.tasks]
            return labelled_result(joined_result(results, item.frame.layout), item.image), notices

        # Cameras and video readers fill one buffer again and again, which would change an image that waits its turn.
        may_change = not isinstance(images, list | tuple | np.ndarray)
        items = (self._item(image, may_change) for image in iter(images))
        if same_weight:
            items = _sharing_estimates(items, SharedEstimates(runner))
        outcomes = runner.map(restore, items, math.inf if count is None else count, ahead=ahead, values_of=_Item.values)
        return self._in_turn(outcomes, count)

    def _item(self, image: Any, may_change: bool) -> _Item:
        frame, tasks = self._call.tasks(image)
        if may_change:
            tasks = [replace(task, frame=task.frame.with_own_pixels()) for task in tasks]
        return _Item(image, frame, tasks)

    def _in_turn(self, outcomes: Generator[Outcome, None, None], count: int | None) -> Iterator[Result]:
        """Each result after its warnings, on the caller's thread. An error gets a note with its image's number."""
        done = 0
        try:
            with closing(outcomes), shown(self._call.options.progress, count, " images") as bar:
                for result, notices in outcomes:
                    notices.pass_on(warn)
                    bar(1)
                    yield result
                    done += 1
        except Exception as error:
            error.add_note(f"This concerns image {done} of the series, counting from 0.")
            raise


def _sharing_estimates(items: Iterable[_Item], shared: SharedEstimates) -> Generator[_Item, None, None]:
    for item in items:
        for channel, task in enumerate(item.tasks):
            shared.learn(channel, task)
        yield item._replace(tasks=[shared.applied(channel, task) for channel, task in enumerate(item.tasks)])
