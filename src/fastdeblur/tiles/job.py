"""What the tiles of one frame share, and how one tile is solved."""

import math
import sys
from dataclasses import dataclass, field, replace

import numpy as np

from fastdeblur._core.arrays import result_type
from fastdeblur._core.problem import Array, Index
from fastdeblur._core.result import ConvergenceWarning, DataWarning, Result, warn
from fastdeblur._core.wording import option
from fastdeblur._core.workspace import Workspace
from fastdeblur._driver.checking import check
from fastdeblur._driver.estimates import Estimates
from fastdeblur._driver.frame import Frame
from fastdeblur._driver.restoration import restore_task
from fastdeblur._driver.task import Task
from fastdeblur._driver.transparency import put_back_transparency
from fastdeblur._estimation.defects import Findings
from fastdeblur.operators.blur import Blur
from fastdeblur.tiles.pieces import index_of, relative
from fastdeblur.tiles.tiling import Tile, Tiling

Cuts = list[tuple[bool, bool]]


@dataclass(frozen=True, eq=False)
class Job:
    """All that the tiles of one frame share. It holds none of the frame's arrays, so it is cheap to send.

    Attributes
    ----------
    known
        What was inferred from the whole frame. A tile alone could not tell its brightest pixels from clipped ones.
    fill
        The value of a tile in which nothing was observed.
    """

    tiling: Tiling
    known: Estimates
    fill: float = 0.0
    _warned: dict[object, object] = field(default_factory=dict, init=False)

    @property
    def findings(self) -> Findings:
        return self.known.defects or Findings()

    def task_for(self, piece: Frame) -> Task:
        return Task(piece, self.tiling.psf, self.tiling.options, self.known)

    def screened(self, piece: Frame) -> Frame:
        """A loaded piece with the mask that ``"auto"`` stands for, if that was asked."""
        if not self.tiling.options.finds_mask or not piece.is_observed():
            return piece
        problem = check(self.task_for(piece), Workspace()).problem
        return replace(piece, mask=piece.layout.as_given(self.findings.sound_pixels(problem), bool))

    def warn_once(self, message: str, category: type[Warning]) -> None:
        """Warn unless another tile has, in this process."""
        kind = category if category is ConvergenceWarning else message  # its figures differ from tile to tile
        mine = object()
        if self._warned.setdefault(kind, mine) is mine:
            _warn_caller(message, category)

    def solve(self, tile: Tile, piece: Frame, workspace: Workspace, workers: int) -> Result:
        """Restore a tile from the piece that it read, and return the part that it keeps, with that part's mask."""
        piece = self.screened(piece)
        kept = index_of(relative(tile.kept, tile.reach), piece.layout, piece.pixels.ndim)
        mask = None if piece.mask is None else piece.mask[kept]
        task = self._with_cuts(self.task_for(piece), self.tiling.cuts(tile))
        if self.tiling.field is not None:
            task = replace(task, field=self.tiling.field.from_corner([start for start, _ in tile.reach]))
        if piece.alpha is not None and piece.alpha_rule.hides_all(piece.alpha[kept]):
            return replace(self._kept_as_it_is(piece.changed(lambda array: array[kept])), mask=mask)
        if not task.frame.is_observed():
            return replace(self._filled(piece.pixels[kept].shape, task), mask=mask)

        try:
            result = restore_task(task, workspace, workers, self.warn_once)
        except ValueError as error:
            error.add_note(f"This concerns the tile [{', '.join(f'{start}:{stop}' for start, stop in tile.reach)}].")
            raise
        image = np.ascontiguousarray(result.image[kept])
        sky = self.findings.sky
        if sky is not None and (rings := sky.rings(piece.layout.channels_first(image))):
            self.warn_once(rings, DataWarning)
        share_of_core = math.prod(stop - start for start, stop in tile.core) / math.prod(piece.layout.shape)
        return replace(result, image=image, energy=result.energy * share_of_core, mask=mask)

    def _kept_as_it_is(self, transparent: Frame) -> Result:
        image = np.zeros(transparent.pixels.shape, self.tiling.dtype)
        put_back_transparency(image, transparent, self.tiling.options.bounds)
        return Result(image, 0.0, True, 0, 0.0, ())

    def _filled(self, shape: tuple[int, ...], task: Task) -> Result:
        self.warn_once(
            f"a tile has no observed pixel and is given the image's mean; raise {option('overlap')} to fill it in",
            UserWarning,
        )
        level = np.clip(self.fill, *task.bounds or (-np.inf, np.inf))
        return Result(np.full(shape, level, self.tiling.dtype), 0.0, True, 0, 0.0, ())

    def _with_cuts(self, task: Task, cuts: Cuts) -> Task:
        """The task, changed so that the frame's boundary rule does no harm along the cuts."""
        if np.all(cuts):
            return replace(task, options=replace(task.options, boundary="unknown"))
        if not np.any(cuts) or task.psf is None:
            return task
        if self.tiling.masks_cuts:
            return replace(task, frame=replace(task.frame, mask=self._mask_without(task.frame, cuts)))
        if task.options.boundary == "zero":
            return replace(task, frame=replace(task.frame, pixels=_darkened(task, task.psf, cuts)))
        return task

    def _mask_without(self, piece: Frame, cuts: Cuts) -> Array:
        """The piece's mask, without the pixels that get light from beyond a cut."""
        observed = piece.observed()
        planes = piece.layout.channels_first(observed)
        for axis, (near, far) in enumerate(cuts):
            width = min(self.tiling.blur_reach[axis], self.tiling.halo[axis] // 2)
            lines = np.moveaxis(planes, axis + 1, 0)
            if near:
                lines[:width] = False
            if far:
                lines[len(lines) - width :] = False
        return observed


def _warn_caller(message: str, category: type[Warning]) -> None:
    """A worker of ``dask.distributed`` passes the warning on to its clients."""
    distributed = sys.modules.get("distributed")
    try:
        on_worker = distributed is not None and distributed.get_worker() is not None
    except ValueError:
        on_worker = False
    if distributed is not None and on_worker:
        distributed.warn(message, category)
    else:
        warn(message, category)


def _darkened(task: Task, psf: Array, cuts: Cuts) -> Array:
    """The pixels less an estimate of the light from beyond the cuts, for a solver that takes the outside for black."""
    pixels, layout, gamma = task.frame.pixels, task.frame.layout, task.options.gamma
    light = layout.channels_first(pixels).astype(result_type(pixels.dtype))
    if gamma is not None:
        light = gamma.decoded(light)

    margins = [(n // 2 * near, n // 2 * far) for n, (near, far) in zip(psf.shape, cuts, strict=True)]
    inside: Index = (..., *(slice(first, first + n) for (first, _), n in zip(margins, layout.shape, strict=True)))
    beyond = np.pad(light, [(0, 0), *margins], "symmetric")
    beyond[inside] = 0
    light -= Blur(psf / psf.sum(), beyond.shape[1:], "zero").forward(beyond)[inside]

    if gamma is not None:
        light = gamma.encoded(light)
    return layout.as_given(light, light.dtype)
