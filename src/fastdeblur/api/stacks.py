"""Restoration of images with time points and channels, by what their files say."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from contextvars import copy_context
from dataclasses import replace
from pathlib import Path
from typing import Any

from fastdeblur._core import checks, resources
from fastdeblur._core.cancellation import raise_if_cancelled
from fastdeblur._core.progress import shown
from fastdeblur._core.result import DivergenceError
from fastdeblur._core.wording import option
from fastdeblur._driver.mosaic import can_take_planes, is_mosaic
from fastdeblur._driver.options import Options, Weight
from fastdeblur._driver.presets import with_presets
from fastdeblur._driver.runner import Runner, side_by_side
from fastdeblur._driver.task import Task
from fastdeblur._stacks import words
from fastdeblur._stacks.frames import Frames, StackCall
from fastdeblur._stacks.preview import Preview, preview_of
from fastdeblur._stacks.psf_image import psf_image
from fastdeblur._stacks.psf_sources import GivenField, Shared
from fastdeblur._stacks.psf_words import sources_of
from fastdeblur._stacks.restoration import StackRestoration, output_for
from fastdeblur._stacks.results import StackResult
from fastdeblur._stacks.series import SharedEstimates
from fastdeblur._stacks.stack import Splitting, checked_axes
from fastdeblur._stacks.suggestions import suggest_preset
from fastdeblur.api.docstrings import with_shared_passages
from fastdeblur.io import Image
from fastdeblur.psf._arguments import within_budget
from fastdeblur.psf.field import Field
from fastdeblur.tiles.tiling import Overlap

#: By default the work may take this share of the machine's memory, and at most so many bytes where that is unknown.
_SHARE_OF_MEMORY, _MOST_MEMORY = 0.5, 1e15
#: The pixels of all images in hand may take this share of the memory as they are read, and as much as results.
_SHARE_OF_PIXELS = 0.25
#: What a bad image raises. It says nothing of the others in its series.
_IMAGE_ERRORS = (ValueError, OSError, MemoryError, DivergenceError)


@with_presets(takes_psf_words=True)
@with_shared_passages
def restore_stack(
    image: Any,
    psf: Any = None,
    weight: Weight = "auto",
    *,
    axes: str | None = None,
    same_weight: bool = False,
    same_psf: bool = False,
    memory: float | None = None,
    out: Any = None,
    **options: Any,
) -> StackResult:
    """Restore every time point and channel of an image: all that the command does between reading and writing.

    Parameters
    ----------
    image : fastdeblur.io.Image or array_like
        An image from `fastdeblur.io.read`, whose axes, voxel size, optics and blank pixels count; or an array.
    {stack}
    same_weight : bool, default False
        Whether each channel's first frame that is not blank chooses the automatic weight for all of its frames.
    same_psf : bool, default False
        Whether the first frame that shows a PSF gives it to all, for ``"auto"`` and ``"points"``.
    out : array_like, optional
        Where to store the result, as for `restore_tiled`. By default, a new array in memory.
    {options}

    Returns
    -------
    StackResult
        The restored image with the input's metadata, and a record of each frame.

    {failures}

    {stack options}

    Examples
    --------
    >>> import numpy as np, fastdeblur as fd
    >>> blurred = fd.blur(fd.scenes.shapes(48), fd.psf.gaussian(1.5))
    >>> film = fd.scenes.add_noise(np.broadcast_to(blurred, (3, 2, 48, 48)), 0.01)
    >>> result = fd.restore_stack(film, "gaussian:1.5", axes="TCYX", same_weight=True)
    >>> len(result.frames), len({frame.weight for frame in result.frames})
    (6, 2)
    """
    restorer = StackRestorer(psf, weight, axes=axes, memory=memory, **options)
    if checks.one_of("same_psf", same_psf, (True, False)):
        restorer.share_psf([image])
    if checks.one_of("same_weight", same_weight, (True, False)):
        restorer.share_weight([image])
    return restorer(image, out=out)


@with_shared_passages
class StackRestorer:
    """`restore_stack` for many images, such as the files of a folder. The options are checked once.

    Several threads may call it at once. Together they keep to its ``workers`` and its ``memory``.

    Parameters
    ----------
    {stack}
    {options}

    {stack options}

    Examples
    --------
    >>> import fastdeblur as fd
    >>> images = [fd.scenes.add_noise(fd.scenes.shapes(48), 0.1, seed) for seed in range(3)]
    >>> restorer = fd.StackRestorer(model="tgv:ratio=3")
    >>> restorer.share_weight(images)
    >>> len({restorer(image).frames[0].weight for image in images})
    1
    """

    @with_presets(takes_psf_words=True)
    def __init__(
        self,
        psf: Any = None,
        weight: Weight = "auto",
        *,
        axes: str | None = None,
        slices: bool = False,
        memory: float | None = None,
        overlap: Overlap = None,
        center_psf: bool = False,
        resample: bool = True,
        executor: Any = None,
        **options: Any,
    ) -> None:
        for name, switch in (("slices", slices), ("center_psf", center_psf), ("resample", resample)):
            checks.one_of(name, switch, (True, False))
        if isinstance(overlap, int):
            checks.integer(option("overlap"), overlap, 1)
        self._is_thrifty = memory is None and executor is None
        if memory is None:
            memory = min(_SHARE_OF_MEMORY * resources.usable_memory(), _MOST_MEMORY)
        memory = checks.number(option("memory"), memory, 0, above=True)

        noise = words.NoiseRequest.of(options.get("noise", "gaussian"))
        fills_gaps = isinstance(options.get("mask"), str) and options["mask"] == "finite"
        checked = _checked_options(options | {"weight": weight, "noise": noise.noise}, fills_gaps)
        if axes is not None and checked.channel_axis != "auto":
            raise ValueError(f"give {option('axes')} or {option('channel_axis')}, not both")

        with within_budget(memory):
            sources, per_channel = sources_of(psf, checked.normalize, center_psf, resample)
        psf_axes = max((source.ndim for source in sources if source.ndim is not None), default=None)
        if checked.preset == "sky":  # a cube holds bands or exposures, even if it is only denoised
            psf_axes = psf_axes or 2
        letters = None if axes is None else checked_axes(axes)
        splits_colours = per_channel or any(source.lists_channels for source in sources)
        has_depth_spacing = len(checked.spacing or ()) == 3
        splitting = Splitting(letters, checked.channel_axis, slices, psf_axes, splits_colours, has_depth_spacing)

        self._call = StackCall(checked, splitting, sources, per_channel, noise, options.get("spacing"), fills_gaps)
        self._runner, self._overlap = Runner(checked.workers, memory, executor), overlap
        self._shared = SharedEstimates(self._runner, overlap)
        self._unlearnt: Iterator[Any] = iter(())
        self._learning = threading.Lock()

    @property
    def capacity(self) -> int:
        """How many frames it can solve at once. More calls than this at a time gain only by overlapping other work."""
        return self._runner.capacity

    @property
    def memory_for_image(self) -> float:
        """The bytes that an image's pixels may take in memory, to pass to `fastdeblur.io.read`."""
        return _SHARE_OF_PIXELS * self._runner.memory / side_by_side()

    def __call__(
        self,
        image: Any,
        *,
        out: Any = None,
        scratch: str | os.PathLike[str] | None = None,
        on_progress: Callable[[float], object] | None = None,
    ) -> StackResult:
        """Restore one image.

        Parameters
        ----------
        image : fastdeblur.io.Image or array_like
            As for `restore_stack`.
        out : array_like, optional
            Where to store the result. By default, a new array.
        scratch : path, optional
            A folder for the temporary file that holds a new array which is larger than `memory_for_image`.
        on_progress : callable, optional
            Is given each further share of the work as it is done. The shares add up to 1.

        Returns
        -------
        StackResult
            The restored image with the input's metadata, and a record of each frame.
        """
        call = self._call
        if is_mosaic(image) and not can_take_planes(out):
            call = replace(call, splitting=replace(call.splitting, splits_mosaic=False))
        frames = Frames(image, call, self._runner)
        suggest_preset(call, frames.stack.metadata)
        folder = None if scratch is None else Path(scratch)
        output = output_for(frames.stack, call.options, out, folder, self.memory_for_image)
        sharing = self._with_shared_estimates
        restoration = StackRestoration(frames, output, self._runner, self._overlap, sharing, self._is_thrifty)
        if on_progress is not None or not call.options.progress:
            return restoration.run(on_progress, call.fills_gaps)
        with shown(True) as bar:
            return restoration.run(bar, call.fills_gaps)

    def share_weight(self, images: Iterable[Any]) -> None:
        """From now on give each channel one automatic weight, model and camera, so that frames do not flicker.

        Parameters
        ----------
        images : iterable of images
            Each channel's first frame among them that is not blank decides. They are taken only as they are needed, and
            one that cannot be restored is passed over.
        """
        if self._call.options.weight == "auto":
            self._unlearnt = iter(images)

    def share_psf(self, images: Iterable[Any]) -> None:
        """From now on give all frames one measured PSF, or with `fastdeblur.psf.PerChannel` one for each channel.

        Parameters
        ----------
        images : iterable of images
            The first frame among them that shows a PSF gives it. No image after that one is taken.

        Raises
        ------
        ValueError
            If none shows one, or if the PSF is not one that is measured in each frame.
        """
        if not self._measures_psf():
            measured = option("psf", "auto", "points")
            raise ValueError(f"{option('same_psf', True)} is for {measured}; every other PSF is shared already")
        cause = ""
        for image in images:
            try:
                self._take_psfs_from(image)
            except _IMAGE_ERRORS as error:
                cause = f" ({error})"
            if not self._measures_psf():
                return
        raise ValueError(f"{option('same_psf', True)}: none of the inputs shows a PSF{cause}")

    def psf_for(self, image: Any = None, channel: int = 0, shape: Sequence[int] | None = None) -> Image | Field:
        """The PSF that an image's first frame would get.

        Parameters
        ----------
        image : fastdeblur.io.Image or array_like, optional
            It may be left out if the PSF is not measured in it.
        channel : int, default 0
            Which fluorescence channel.
        shape : sequence of int, optional
            The shape of a PSF that is computed from optics. By default it suits the image.

        Returns
        -------
        fastdeblur.io.Image or fastdeblur.psf.Field
            float64, in the order Z, Y, X, with the voxel size if that is known. ``spacing`` counts as micrometres.
            A blur that varies gives its field.
        """
        return psf_image(self._call, self._runner, image, checks.integer(option("channel"), channel), shape)

    def preview(self, image: Any, factors: Sequence[float] = (0.25, 0.5, 1, 2, 4), side: int = 256) -> Preview:
        """Restore one crop of an image's first frame at several multiples of its weight, and nothing more.

        The weight and the PSF are those of the whole frame. The crop is one that has both edges and flat parts.

        Parameters
        ----------
        image : fastdeblur.io.Image or array_like
            As for `restore_stack`.
        factors : sequence of float, default (0.25, 0.5, 1, 2, 4)
            What to multiply ``smoothing``, or a given weight, by.
        side : int, default 256
            The crop's side.

        Returns
        -------
        Preview
            The crop before, and after each restoration.
        """
        factors = [checks.number("each factor", factor, 0) for factor in factors]
        side = checks.integer("side", side, 1)
        frames = Frames(image, self._call, self._runner)
        for index in frames.stack.indices():
            if not frames.is_blank(index) and not frames.is_left_unchanged(frames.stack.channel(index)):
                return preview_of(frames.task(index), factors, side, self._runner, self._overlap)
        raise ValueError("all of the image's pixels are blank or under the mask, so no pixel was observed")

    def _measures_psf(self) -> bool:
        return any(source.is_measured_in_frame for source in self._call.sources)

    def _take_psfs_from(self, image: Any) -> None:
        frames = Frames(image, self._call, self._runner)
        for index in frames.stack.indices():
            sources = list(self._call.sources)
            number = self._call.source_number(frames.stack.channel(index))
            if sources[number].is_measured_in_frame and not frames.is_blank(index):
                found = frames.psf(index)
                if found is not None:
                    source = sources[number]
                    sources[number] = GivenField(found, source) if isinstance(found, Field) else Shared(found, source)
                    self._call = replace(self._call, sources=tuple(sources))

    def _with_shared_estimates(self, channel: int, task: Task) -> Task:
        with self._learning:
            while not self._shared.knows(channel):
                # The iterable may set context variables for the image that it gives, which must not outlast that.
                if not copy_context().run(self._learn_from_next_image):
                    break
        return self._shared.applied(channel, task)

    def _learn_from_next_image(self) -> bool:
        """Returns whether there was one."""
        image = next(self._unlearnt, None)
        if image is None:
            return False
        with suppress(*_IMAGE_ERRORS):  # the image's own restoration reports them
            frames = Frames(image, self._call, self._runner)
            for index in frames.stack.indices():
                raise_if_cancelled()
                channel = frames.stack.channel(index)
                if not self._shared.knows(channel) and not frames.is_blank(index):
                    self._shared.learn(channel, frames.task(index))
        return True


def _checked_options(given: dict[str, Any], fills_gaps: bool) -> Options:
    """The options, of which the model and the solver may be words."""
    given = dict(given)
    if isinstance(given.get("model"), str):
        given["model"] = words.model_of(given["model"])
    if isinstance(given.get("solver"), str):
        given["solver"] = words.solver_of(given["solver"])
    if fills_gaps:
        given["mask"] = None
    return Options.checked(**given)
