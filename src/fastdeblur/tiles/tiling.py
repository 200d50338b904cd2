"""How a frame is cut into tiles, and how much memory each takes."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from fastdeblur._core import checks
from fastdeblur._core.arrays import Layout
from fastdeblur._core.placed_field import PlacedField
from fastdeblur._core.problem import Array, Problem
from fastdeblur._core.wording import option
from fastdeblur._driver import registry
from fastdeblur._driver.options import Options
from fastdeblur._driver.task import Task
from fastdeblur.operators.padding import needed_margins
from fastdeblur.tiles.pieces import Box

#: The default budget, in bytes.
MEMORY = 512_000_000
#: Tiles of more pixels than this gain little on their overlap and fall out of the cache.
_COMFORTABLE = 1_400_000
#: A tile is cut for the cache's sake only while its core is at least this many halos wide.
_HALOS_IN_A_CORE = 32
#: Copies of a tile outside the solver: as read, rescaled and restored, waiting on either side, and being blended.
_COPIES = 10
#: Tiles save little on a solver that holds no more than this many images, as that of plain TV denoising does.
_IMAGES_OF_A_LEAN_SOLVE = 5
#: A frame that would fit whole is cut for the first of these budgets at which its tiles have at most so many times its
#: pixels. Up to there, they gain as much time in the cache and on fresh pages as they lose on their overlap.
_THRIFTY_BUDGETS, _MOST_THRIFTY_WORK = (MEMORY // 2, MEMORY, 2 * MEMORY), 1.3
#: The pixels over which a cut is felt through the regulariser, in an image and in a volume.
_REGULARISER_REACH, _REGULARISER_REACH_IN_VOLUME = 32, 16
#: Through the blur, a cut is felt over this many times the PSF's reach.
_BLUR_REACHES = 3
#: The share of the PSF's light that lies within its reach.
_LIGHT_WITHIN_REACH = 0.9999
#: Below this tolerance the work may be done in float64.
_TIGHT_TOLERANCE = 1e-4

Overlap = int | Sequence[int] | None


@dataclass(frozen=True)
class Tile:
    """The box that a tile answers for, that box with the rim that is blended, and the box that it reads."""

    core: Box
    kept: Box
    reach: Box


@dataclass(frozen=True, eq=False)
class Tiling:
    """A task without its arrays, which is all that decides how it is cut.

    Attributes
    ----------
    has_gaps
        Whether some pixels may be unobserved.
    overlap
        The halo that the user gave.
    """

    psf: Array | None
    options: Options
    layout: Layout
    source_type: np.dtype
    has_gaps: bool
    overlap: tuple[int, ...] | None = None
    field: PlacedField | None = None

    @classmethod
    def of(cls, task: Task, overlap: Overlap = None) -> "Tiling":
        """The tiling of a task, unless no solver can do it."""
        frame, options = task.frame, task.options.without_arrays()
        if options.gamma is not None:  # a tile may change its type on the way
            options = replace(options, gamma=options.gamma.for_type(frame.pixels.dtype))
        halo = None if overlap is None else _checked_overlap(overlap, len(frame.layout.shape))
        tiling = cls(task.psf, options, frame.layout, frame.pixels.dtype, frame.may_have_gaps, halo, task.field)
        registry.solver_for(tiling._outline(frame.layout.shape, tiling.has_gaps), options.model, options.solver)
        return tiling

    @property
    def dtype(self) -> np.dtype:
        return self.options.result_type(self.source_type)

    @property
    def periodic(self) -> bool:
        return self.options.boundary == "periodic"

    @cached_property
    def halo(self) -> tuple[int, ...]:
        """How far a tile reads beyond its core, along each spatial axis.

        The faint wings of a very large PSF do not count, since a tile's free margins stand in for what they bring.
        """
        if self.overlap is not None:
            return self.overlap
        reaches = self.blur_reach
        if self.psf is not None:
            margins = needed_margins(self.psf, self.layout.shape)
            reaches = tuple(min(reach, (margin + 1) // 2) for reach, margin in zip(reaches, margins, strict=True))
        felt = _REGULARISER_REACH_IN_VOLUME if len(reaches) == 3 else _REGULARISER_REACH
        return tuple(
            math.ceil(felt / size) + _BLUR_REACHES * reach for size, reach in zip(self._spacing, reaches, strict=True)
        )

    @property
    def rims(self) -> tuple[int, ...]:
        """The part of the halo that is kept and blended."""
        return tuple(halo // 3 for halo in self.halo)

    @cached_property
    def blur_reach(self) -> tuple[int, ...]:
        """How far the PSF carries nearly all of the light, along each axis."""
        if self.psf is None:
            return (0,) * len(self.layout.shape)
        reaches = []
        for axis, n in enumerate(self.psf.shape):
            profile = np.abs(np.moveaxis(self.psf, axis, 0)).reshape(n, -1).sum(axis=1)
            distances = np.abs(np.arange(n) - n // 2)
            light_within = np.cumsum(np.bincount(distances, profile))
            reaches.append(int(np.searchsorted(light_within, _LIGHT_WITHIN_REACH * light_within[-1])))
        return tuple(reaches)

    @cached_property
    def can_mask(self) -> bool:
        """Whether a solver takes this problem with a mask."""
        try:
            registry.solver_for(self._outline(self.layout.shape, True), self.options.model, self.options.solver)
        except ValueError:
            return False
        return True

    @property
    def masks_cuts(self) -> bool:
        """A solve has one boundary rule. Along a cut, leaving out the pixels that it touches makes it harmless."""
        return self.psf is not None and self.options.boundary != "unknown" and self.can_mask

    def whole_memory(self) -> int:
        """The bytes that the frame takes if it is solved in one piece."""
        return self._memory(self.layout.shape, masked=False)

    def tile_memory(self, counts: Sequence[int]) -> int:
        """The bytes that the largest tile takes while it is solved."""
        return self._memory(self.sides(counts), self.masks_cuts)

    def counts(self, memory: float, share: float = 1.0) -> list[int]:
        """Into how many tiles each axis is cut, for tiles to take at most a share of the user's ``memory``.

        The cores play no part, so that they cannot change the result.
        """
        counts = self._counts_within(share * memory)
        needed = self.tile_memory(counts) / share
        if needed <= memory:
            return counts
        if share < 1:  # the caller then gives a whole frame all of the memory
            needed = min(needed, self.whole_memory())
        raise MemoryError(
            f"this job needs {math.ceil(needed / 1e5) / 10:.1f} MB and has {memory / 1e6:.1f} MB, since its smallest "
            f"tile is {' x '.join(map(str, self.sides(counts)))} with its overlap; "
            f"raise {option('memory')} or lower {option('overlap')}"
        )

    def thrifty_counts(self) -> list[int] | None:
        """The counts for a frame that would fit whole, if tiles save most of its memory and lose nothing; else None.

        They lose nothing on a large picture with Gaussian noise and no gaps, if their overlap is little work.
        """
        options, shape = self.options, self.layout.shape
        if len(shape) != 2 or options.noise != "gaussian" or self.has_gaps or options.finds_mask or self.masks_cuts:
            return None
        usual = self._outline(shape, masked=False).weighted(0.0)
        if self._solver_memory(usual) <= max(MEMORY, _IMAGES_OF_A_LEAN_SOLVE * usual.data.nbytes):
            return None
        for budget in _THRIFTY_BUDGETS:
            counts = self._counts_within(budget)
            work = sum(math.prod(stop - start for start, stop in tile.reach) for tile in self.tiles(counts))
            if math.prod(counts) > 1 and work <= _MOST_THRIFTY_WORK * math.prod(shape):
                return counts
        return None

    def _counts_within(self, budget: float) -> list[int]:
        """The counts for tiles of at most so many bytes, or else those for the smallest tiles."""
        counts = [1] * len(self.layout.shape)
        while True:
            sides, needed = self.sides(counts), self.tile_memory(counts)
            axis, halos_in_core = self._best_axis_to_cut(counts)
            suits_cache = math.prod(sides) <= _COMFORTABLE or halos_in_core < _HALOS_IN_A_CORE
            if axis is None or (needed <= budget and suits_cache):
                return counts
            more = counts[axis] + 1 + counts[axis] // 16  # growing steps keep the search short
            counts[axis] = min(more, self.layout.shape[axis] // max(self.halo[axis], 1))

    def sides(self, counts: Sequence[int]) -> list[int]:
        """The shape of the largest tile, with its halo."""
        sides = []
        for n, count, halo in zip(self.layout.shape, counts, self.halo, strict=True):
            neighbours = 2 if self.periodic and count > 1 else min(count - 1, 2)
            sides.append(math.ceil(n / count) + neighbours * halo)
        return sides

    def tiles(self, counts: Sequence[int]) -> Iterator[Tile]:
        """The tiles in row-major order."""
        edges = [[n * k // count for k in range(count + 1)] for n, count in zip(self.layout.shape, counts, strict=True)]
        cores = itertools.product(*map(itertools.pairwise, edges))
        return map(self.tile, cores)

    def tile(self, core: Box) -> Tile:
        kept, reach = [], []
        for (start, stop), n, halo, rim in zip(core, self.layout.shape, self.halo, self.rims, strict=True):
            kept.append((max(start - rim, 0), min(stop + rim, n)))
            wraps = self.periodic and stop - start < n
            reach.append((start - halo, stop + halo) if wraps else (max(start - halo, 0), min(stop + halo, n)))
        return Tile(core, tuple(kept), tuple(reach))

    def cuts(self, tile: Tile) -> list[tuple[bool, bool]]:
        """For each axis, whether the tile's near and far ends are cuts, and not borders of the frame."""
        cuts = []
        for (start, stop), n in zip(tile.reach, self.layout.shape, strict=True):
            if self.periodic:
                is_cut = (start, stop) != (0, n)
                cuts.append((is_cut, is_cut))
            else:
                cuts.append((start > 0, stop < n))
        return cuts

    @property
    def _spacing(self) -> tuple[float, ...]:
        return self.options.spacing or (1.0,) * len(self.layout.shape)

    def _best_axis_to_cut(self, counts: Sequence[int]) -> tuple[int | None, float]:
        """The axis along which a core is the most halos wide, and that number; None if no axis takes another cut."""
        best, widest = None, 0.0
        for axis, (n, count, halo) in enumerate(zip(self.layout.shape, counts, self.halo, strict=True)):
            can_be_cut = n // (count + 1) >= max(halo, 1) and n > 3 * halo
            halos_in_core = n / count / max(halo, 1)
            if can_be_cut and halos_in_core > widest:
                best, widest = axis, halos_in_core
        return best, widest

    def _memory(self, shape: Sequence[int], masked: bool) -> int:
        masked = masked or self.has_gaps or (self.options.finds_mask and self.can_mask)
        problem = self._outline(shape, masked)
        return self._solver_memory(problem) + _COPIES * problem.data.nbytes

    def _solver_memory(self, problem: Problem) -> int:
        solver = registry.solver_for(problem, self.options.model, self.options.solver)
        return solver.memory(problem, self.options.model)

    def _outline(self, shape: Sequence[int], masked: bool) -> Problem:
        """A problem with no values, from which solvers can tell their memory. A heavy weight takes the most."""
        options = self.options
        is_tight = options.tol is not None and options.tol < _TIGHT_TOLERANCE
        zero = np.zeros((), np.float64 if is_tight else self.dtype)
        data = np.broadcast_to(zero, (self.layout.channels, *shape))
        return Problem(
            data,
            self.psf,
            weight=math.inf,
            boundary=options.boundary,
            spacing=self._spacing,
            noise=options.data_term,
            bounds=options.bounds_for(options.camera),
            mask=np.broadcast_to(True, data.shape) if masked else None,
            field=self.field,
        )


def _checked_overlap(overlap: Any, ndim: int) -> tuple[int, ...]:
    widths = list(overlap) if np.ndim(overlap) else [overlap] * ndim
    if len(widths) != ndim:
        raise ValueError(f"overlap has {len(widths)} values, but the image has {ndim} spatial axes")
    return tuple(checks.integer(option("overlap"), width, 1) for width in widths)
