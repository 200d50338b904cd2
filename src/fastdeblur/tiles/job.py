"""How an image is cut into tiles, and how one tile is solved."""

import itertools
import math
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastdeblur._core import checks
from fastdeblur._core.arrays import Layout, checked_psf, mask_of_file, result_type
from fastdeblur._core.gamma import Gamma
from fastdeblur._core.problem import Array, Index, Problem
from fastdeblur._core.result import ConvergenceWarning, DataWarning, Result, warn
from fastdeblur._core.workspace import Workspace
from fastdeblur._driver import registry
from fastdeblur._driver.checking import check, check_weights, effective_bounds
from fastdeblur._driver.options import Options
from fastdeblur._driver.restoration import restore_checked
from fastdeblur._estimation.defects import Findings
from fastdeblur.api.forward import blur
from fastdeblur.operators.padding import needed_margins
from fastdeblur.tiles.pieces import Arrays, Box, Intersection, index_of, sliceable

#: The default budget, in bytes.
MEMORY = 512_000_000
#: Tiles of more pixels than this gain little on their overlap and fall out of the cache.
_COMFORTABLE = 1_400_000
#: Copies of a tile outside the solver: as read, rescaled and restored, waiting on either side, and being blended.
_COPIES = 10


@dataclass(frozen=True)
class Tile:
    """The box that a tile answers for, that box with the rim that is blended, and the box that it reads."""

    core: Box
    kept: Box
    reach: Box


@dataclass(frozen=True, eq=False)
class Job:
    """All that the tiles of one image share. Its options hold no array.

    Attributes
    ----------
    halo
        How far a tile reads beyond its core, along each spatial axis.
    fill
        The value of a tile in which nothing was observed.
    findings
        The defects of the whole image. A tile alone could not tell its brightest pixels from clipped ones.
    """

    psf: Array | None
    options: Options
    layout: Layout
    source_type: np.dtype
    masked: bool
    halo: tuple[int, ...]
    fill: float = 0.0
    findings: Findings = field(default_factory=Findings)
    _warned: dict[object, object] = field(default_factory=dict, init=False)

    @classmethod
    def checked(
        cls, image: Any, psf: ArrayLike | None, given: dict[str, Any], overlap: int | Sequence[int] | None = None
    ) -> tuple["Job", Arrays]:
        """Check a call without reading its arrays."""
        own, image = mask_of_file(image), sliceable("the image", image)
        mask = None if isinstance(given["mask"], str | None) else sliceable("mask", given["mask"])
        background = sliceable("background", given["background"]) if np.ndim(given["background"]) else None
        # Stand-ins of the same type meet the same checks.
        stand_ins = {} if mask is None else {"mask": np.ones(1, mask.dtype)}
        stand_ins |= {} if background is None else {"background": np.ones(1, background.dtype)}
        options = Options.checked(**given | stand_ins)
        options = replace(
            options,
            mask=options.mask if mask is None else None,
            background=options.background if background is None else 0.0,
            gamma=options.gamma and options.gamma.for_type(image.dtype),
        )

        layout = Layout.of(tuple(image.shape), options.channel_axis)
        for name, array in (("mask", mask), ("background", background)):
            if array is not None:
                layout.per_pixel(name, np.broadcast_to(0, array.shape))
        if own is not None and not options.finds_mask:  # that finds the blanks too
            mask = own if mask is None else Intersection(own, mask, layout)
        kernel = None if psf is None else checked_psf(psf, options.normalize)
        if kernel is not None:
            layout.check_psf(kernel)
        check_weights(options, math.prod(layout.user_shape) // math.prod(layout.shape))
        if options.spacing is not None and len(options.spacing) != len(layout.shape):
            raise ValueError(f"spacing has {len(options.spacing)} values, but the image has shape {image.shape}")

        # A tile's own shape must not decide what is colour.
        options = replace(options, channel_axis=layout.channel_axis)
        job = cls(kernel, options, layout, image.dtype, mask is not None or np.ma.isMaskedArray(image), ())
        job.memory(layout.shape)  # refuses what no solver can do
        halo = job._natural_halo() if overlap is None else _given_halo(overlap, len(layout.shape))
        return replace(job, halo=halo), Arrays(image, mask, background)

    @property
    def dtype(self) -> np.dtype:
        return result_type(self.source_type)

    @property
    def periodic(self) -> bool:
        return self.options.boundary == "periodic"

    @property
    def rims(self) -> tuple[int, ...]:
        return tuple(halo // 3 for halo in self.halo)

    @cached_property
    def can_mask(self) -> bool:
        try:
            registry.solver_for(self._outline(self.layout.shape, True), self.options.model, self.options.solver)
        except ValueError:
            return False
        return True

    @cached_property
    def blur_reach(self) -> tuple[int, ...]:
        """How far the PSF carries all but a ten-thousandth of the light, along each axis."""
        if self.psf is None:
            return (0,) * len(self.layout.shape)
        reaches = []
        for axis, n in enumerate(self.psf.shape):
            light = np.abs(np.moveaxis(self.psf, axis, 0)).reshape(n, -1).sum(axis=1)
            within = np.cumsum(np.bincount(np.abs(np.arange(n) - n // 2), light))
            reaches.append(int(np.searchsorted(within, 0.9999 * within[-1])))
        return tuple(reaches)

    def memory(self, shape: Sequence[int], whole: bool = False) -> int:
        """The bytes that a tile of this spatial shape takes while it is solved."""
        masked = self.masked or (self.options.finds_mask and self.can_mask)
        problem = self._outline(shape, masked or (self._masks_cuts and not whole))
        solver = registry.solver_for(problem, self.options.model, self.options.solver)
        return solver.memory(problem, self.options.model) + _COPIES * problem.data.nbytes

    def counts(self, budget: float) -> list[int]:
        """Into how many tiles each axis is cut. The cores play no part, so that they cannot change the result."""
        shape, counts = self.layout.shape, [1] * len(self.layout.shape)
        while True:
            sides = self.sides(counts)
            needed = self.memory(sides)
            # A cut helps least where the core is thinnest beside its halo.
            depths = [
                (n / count / max(halo, 1), axis)
                for axis, (n, count, halo) in enumerate(zip(shape, counts, self.halo, strict=True))
                if n // (count + 1) >= max(halo, 1) and n > 3 * halo
            ]
            depth, axis = max(depths, default=(0, None), key=lambda pair: pair[0])
            if needed <= budget and (math.prod(sides) <= _COMFORTABLE or depth < 32):
                return counts
            if axis is None:
                raise MemoryError(
                    f"the smallest tile, {' x '.join(map(str, sides))} with its overlap, needs {needed / 1e6:,.1f} MB "
                    f"and the budget is {budget / 1e6:,.1f} MB; raise memory or lower overlap"
                )
            counts[axis] = min(counts[axis] + 1 + counts[axis] // 16, shape[axis] // max(self.halo[axis], 1))

    def sides(self, counts: Sequence[int]) -> list[int]:
        """The shape of the largest tile, with its halo."""
        return [
            -(-n // count) + halo * (0 if count == 1 else 1 if count == 2 and not self.periodic else 2)
            for n, count, halo in zip(self.layout.shape, counts, self.halo, strict=True)
        ]

    def tiles(self, counts: Sequence[int]) -> Iterator[Tile]:
        edges = [[n * k // count for k in range(count + 1)] for n, count in zip(self.layout.shape, counts, strict=True)]
        return map(self.tile, itertools.product(*map(itertools.pairwise, edges)))

    def tile(self, core: Box) -> Tile:
        kept, reach = [], []
        for (start, stop), n, halo, rim in zip(core, self.layout.shape, self.halo, self.rims, strict=True):
            kept.append((max(start - rim, 0), min(stop + rim, n)))
            wraps = self.periodic and stop - start < n
            reach.append((start - halo, stop + halo) if wraps else (max(start - halo, 0), min(stop + halo, n)))
        return Tile(core, tuple(kept), tuple(reach))

    def options_for(self, piece: Arrays) -> Options:
        """The options with a piece's own mask and background, checked. A piece shows no bar of its own."""
        background = self.options.background if piece.background is None else piece.background
        mask = self.options.mask if piece.mask is None else piece.mask
        return Options.checked(**vars(self.options) | {"mask": mask, "background": background, "progress": False})

    def screened(self, piece: Arrays) -> Arrays:
        """The piece with the mask that ``"auto"`` stands for, if that was asked."""
        if not self.options.finds_mask:
            return piece
        if not self.is_observed(piece):
            return piece._replace(mask=self.observed(piece))
        checked = check(piece.image, self.psf, self.options_for(piece), Workspace())
        return piece._replace(mask=checked.layout.as_given(self.findings.sound_pixels(checked.problem), bool))

    def warn_once(self, message: str, category: type[Warning]) -> None:
        """Warn unless another tile has, in this process."""
        mine = object()
        if self._warned.setdefault(category if category is ConvergenceWarning else message, mine) is mine:
            _warn_caller(message, category)

    def observed(self, piece: Arrays) -> Array:
        """True, in the piece's own shape, where neither ``mask`` nor a masked array hides a value."""
        observed = ~np.ma.getmaskarray(piece.image)
        if piece.mask is not None:
            layout = Layout(observed.shape, self.layout.channel_axis)
            layout.channels_first(observed)[...] &= layout.per_pixel("mask", piece.mask)
        return observed

    def is_observed(self, piece: Arrays) -> bool:
        """Whether each channel of the piece has an observed pixel."""
        if piece.mask is None and not np.ma.is_masked(piece.image):
            return True
        return all(channel.any() for channel in self.layout.channels_first(self.observed(piece)))

    def solve(self, tile: Tile, piece: Arrays, workspace: Workspace) -> Result:
        """Restore a tile from what it read, and return the part that it keeps, with that part's mask."""
        piece = self.screened(piece)
        options = self.options_for(piece)
        layout = Layout(piece.image.shape, self.layout.channel_axis)
        cuts = [
            (start != 0 or stop > n, stop != n or start < 0) if not self.periodic else ((start, stop) != (0, n),) * 2
            for (start, stop), n in zip(tile.reach, self.layout.shape, strict=True)
        ]
        if np.all(cuts):
            options = replace(options, boundary="unknown")
        elif np.any(cuts) and self._masks_cuts:
            options = replace(options, mask=self._without_cuts(self.observed(piece), layout, cuts))
        elif np.any(cuts) and self.psf is not None and options.boundary == "zero":
            piece = piece._replace(image=_darkened(piece.image, self.psf, layout, cuts, options.gamma))

        inner = tuple((a - start, b - start) for (a, b), (start, _) in zip(tile.kept, tile.reach, strict=True))
        kept = index_of(inner, layout, piece.image.ndim)
        mask = self.observed(piece)[kept] if piece.mask is not None or np.ma.is_masked(piece.image) else None
        if not self.is_observed(piece._replace(mask=options.mask)):
            self.warn_once(
                "a tile has no observed pixel and is given the image's mean; raise overlap to fill it in", UserWarning
            )
            flat = np.full(piece.image[kept].shape, self.fill, self.dtype)
            return Result(np.clip(flat, *effective_bounds(options) or (-np.inf, np.inf)), 0.0, True, 0, 0.0, (), mask)
        try:
            result = restore_checked(piece.image, self.psf, options, workspace, self.warn_once, screen=False)
        except ValueError as error:
            error.add_note(f"This concerns the tile [{', '.join(f'{a}:{b}' for a, b in tile.reach)}].")
            raise
        share = math.prod(stop - start for start, stop in tile.core) / math.prod(layout.shape)
        image = np.ascontiguousarray(result.image[kept])
        if self.findings.sky is not None and (rings := self.findings.sky.rings(layout.channels_first(image))):
            self.warn_once(rings, DataWarning)
        return replace(result, image=image, energy=result.energy * share, mask=mask)

    @property
    def _masks_cuts(self) -> bool:
        """A solve has one boundary rule. Along a cut, leaving out the pixels that it touches makes it harmless."""
        return self.psf is not None and self.options.boundary != "unknown" and self.can_mask

    def _without_cuts(self, observed: Array, layout: Layout, cuts: list[tuple[bool, bool]]) -> Array:
        for axis, ((before, after), reach, halo) in enumerate(zip(cuts, self.blur_reach, self.halo, strict=True)):
            lines, width = np.moveaxis(layout.channels_first(observed), axis + 1, 0), min(reach, halo // 2)
            lines[: width * before] = lines[len(lines) - width * after :] = False
        return observed

    def _natural_halo(self) -> tuple[int, ...]:
        """A cut is felt some pixels inward through the regulariser, and several reaches through the blur.

        The faint wings of a very large PSF do not count, since a tile's free margins stand in for what they bring.
        """
        reaches = self.blur_reach
        if self.psf is not None:
            margins = needed_margins(self.psf, self.layout.shape)
            reaches = tuple(min(reach, (margin + 1) // 2) for reach, margin in zip(reaches, margins, strict=True))
        spacing = self.options.spacing or (1.0,) * len(self.layout.shape)
        base = 16 if len(spacing) == 3 else 32
        return tuple(math.ceil(base / size) + 3 * reach for size, reach in zip(spacing, reaches, strict=True))

    def _outline(self, shape: Sequence[int], masked: bool) -> Problem:
        """A problem with no values, from which solvers can tell their memory. A heavy weight takes the most."""
        options = self.options
        channels = math.prod(self.layout.user_shape) // math.prod(self.layout.shape)
        tight = options.tol is not None and options.tol < 1e-4  # such work may be done in float64
        data = np.broadcast_to(np.zeros((), np.float64 if tight else self.dtype), (channels, *shape))
        spacing, mask = options.spacing or (1.0,) * len(shape), np.broadcast_to(True, data.shape) if masked else None
        bounds = effective_bounds(options)
        return Problem(data, self.psf, math.inf, options.boundary, spacing, options.data_term, 0.0, bounds, mask)


def _warn_caller(message: str, category: type[Warning]) -> None:
    """A worker of ``dask.distributed`` passes the warning on to its clients."""
    distributed = sys.modules.get("distributed")
    try:
        on_worker = distributed is not None and distributed.get_worker() is not None
    except ValueError:
        on_worker = False
    (distributed.warn if distributed and on_worker else warn)(message, category)


def _darkened(image: Array, psf: Array, layout: Layout, cuts: list[tuple[bool, bool]], gamma: Gamma | None) -> Array:
    """The image less an estimate of the light from beyond its cuts, for a solver that takes the outside for black."""
    planes = layout.channels_first(image).astype(result_type(image.dtype))
    planes = planes if gamma is None else gamma.decoded(planes)
    margins = [(n // 2 * before, n // 2 * after) for n, (before, after) in zip(psf.shape, cuts, strict=True)]
    inside: Index = (..., *(slice(first, first + n) for (first, _), n in zip(margins, layout.shape, strict=True)))
    beyond = np.pad(planes, [(0, 0), *margins], "symmetric")
    beyond[inside] = 0
    planes -= blur(beyond, psf, "zero", channel_axis=0)[inside]
    return layout.as_given(planes if gamma is None else gamma.encoded(planes), planes.dtype)


def _given_halo(overlap: Any, ndim: int) -> tuple[int, ...]:
    widths = list(overlap) if np.ndim(overlap) else [overlap] * ndim
    if len(widths) != ndim:
        raise ValueError(f"overlap has {len(widths)} values, but the image has {ndim} spatial axes")
    return tuple(checks.integer("overlap", width, 1) for width in widths)
