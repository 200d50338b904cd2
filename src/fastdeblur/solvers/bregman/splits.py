"""The split variables: each stands for one linear function of the unknown, and takes a proximal step of its own."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from fastdeblur._core.monitor import Run
from fastdeblur._core.problem import Array, Problem
from fastdeblur._core.workspace import Workspace
from fastdeblur._kernels import pointwise, shrinkage
from fastdeblur.operators.blur import mirrored, reach
from fastdeblur.operators.transforms import three_axes
from fastdeblur.solvers.bregman.system import Penalties, System, box


class Progress(NamedTuple):
    """What one split reports of a step.

    Attributes
    ----------
    energy
        Its term of the energy.
    gap
        Its share of the duality gap, in units of energy.
    primal, dual
        Squares of the distance from the split variable to what it stands for, and of its own move.
    """

    energy: float
    gap: float
    primal: float
    dual: float


class Shrinkage:
    """``d = D x``, with the regulariser's norms.

    Attributes
    ----------
    state
        ``d + b`` for each component.
    """

    def __init__(self, system: System, problem: Problem, workspace: Workspace, workers: int) -> None:
        self._system, self._workers = system, workers
        self.norms = system.splitting.norms
        lead = 3 - len(problem.shape)
        table, factors = [], []
        for index, norm in enumerate(self.norms):
            for part in norm.components:
                terms = [(term.field, -1 if term.axis is None else lead + term.axis) for term in part.terms]
                short = () if problem.periodic else part.short
                extent = [max(0, n - short.count(axis - lead)) for axis, n in enumerate(system.domain)]
                table.append([index, *sum(terms, ()), *[-1, -1] * (2 - len(terms)), *extent])
                scales = [term.factor for term in part.terms] + [0.0] * (2 - len(terms))
                factors.append([*scales, part.constant / math.sqrt(len(problem.data))])
        self._table, self._factors = np.array(table, np.intp), np.array(factors)
        *shape, width = system.fields.shape[1:]
        dtype, self._weight = system.fields.dtype, problem.weight
        self.state = workspace.array("shrinkage", (len(table), *shape, -(-width // 16) * 16), dtype)
        self.state.view(np.uint8).fill(0)  # as bytes, NumPy uses memset
        room = shrinkage.room(system.fields.shape[1:], len(table), dtype.itemsize, workers)
        self._scratch = workspace.bytes("fluxes", max(room, 1))
        self._steps, self._sums = np.empty((len(self.norms), 4)), np.empty((max(shape[1:]), len(self.norms), 4))

    def start(self, penalties: Penalties, extra: Array) -> None:
        """`gather`, after d has taken the values of the fields wherever the regulariser does not count."""
        self._pass(self._system.fields, penalties, penalties, (0.0, 1.0), extra)

    def gather(self, penalties: Penalties, extra: Array) -> None:
        """Replace the fields by the right side: ``D'(penalty (d - b))``, and ``extra`` times the image's penalty."""
        self._pass(self._system.fields, penalties, penalties, None, extra)

    def multiplier(self, out: Array, penalties: Penalties, extra: Array) -> None:
        """``out = D'(penalty b)``, plus ``extra``."""
        self._pass(out, penalties, penalties._replace(image=1.0), None, extra, of_d=0.0, of_b=1.0)

    def update(
        self,
        now: Penalties,
        then: Penalties,
        relaxations: tuple[float, float],
        extra: Array,
        counts: Sequence[tuple[float, float]] = ((1, 0), (1, 0)),
    ) -> list[Progress]:
        """Shrink with the penalties of this step, and `gather` with those of the next. Reports on each order.

        ``counts`` has for each order the weights of a squared move. Like ``relaxations``, they come as a pair: where
        the regulariser counts, and where not.
        """
        self._pass(self._system.fields, now, then, relaxations, extra)
        totals = [[0.0, 0.0, 0.0], [0.0, 0.0, 0.0]]
        for norm, (value, slack, move, free) in zip(self.norms, self._sums[0].tolist(), strict=True):
            total = totals[norm.order]
            total[0] += self._weight * norm.weight * value
            total[1] += self._weight * norm.weight * max(slack, 0)
            total[2] += counts[norm.order][0] * move + counts[norm.order][1] * free
        return [Progress(energy, gap, 0.0, move) for energy, gap, move in totals]

    def value(self, penalties: Penalties, extra: Array) -> float:
        """The regulariser's term of the energy at the fields. It is `gather` in all else."""
        return sum(part.energy for part in self.update(penalties, penalties, (0.0, 0.0), extra))

    def _pass(
        self,
        out: Array,
        now: Penalties,
        then: Penalties,
        relaxations: tuple[float, float] | None,
        extra: Array,
        of_d: float = 1.0,
        of_b: float = -1.0,
    ) -> None:
        for k, norm in enumerate(self.norms):
            old, new = now[2 + norm.order], then[2 + norm.order]
            self._steps[k] = (
                max(self._weight * norm.weight / old, 1e-18),
                old / new,
                of_d * new,
                of_d * new - of_b * old,
            )
        tables, room = (self._table, self._factors, self._steps), (self._scratch, self._sums, self._workers)
        shrinkage.shrink(out, self.state, *tables, relaxations, self._system.closed, extra, then.image, *room)


class Pointwise:
    """The split variable for ``K u`` or for ``u``, with the data term, the bounds, or both.

    It starts from the image's field.

    Attributes
    ----------
    target
        ``v - b``: what the linear system pulls towards.
    """

    def __init__(self, of_image: bool, system: System, problem: Problem, run: Run) -> None:
        field = system.fields[0] if of_image else system.blurred
        assert field is not None
        self._field, self._workers = field, run.workers
        self._origin = (0, 0, 0) if of_image else system.blurred_frame
        self._follows = float(system.fits_margins and not of_image)
        self._bounds = problem.bounds if of_image and problem.bounds else (-math.inf, math.inf)
        fits_data = problem.psf is None or not of_image
        self._poisson = fits_data and problem.noise == "poisson"
        shape = (len(field), *system.domain) if of_image else (len(field), *three_axes(problem.shape))

        def spread(values: Array | float, dtype: DTypeLike = field.dtype) -> Array:
            if isinstance(values, np.ndarray):
                return np.ascontiguousarray(values, dtype).reshape(shape)
            return np.broadcast_to(np.full(shape[-1], values, dtype), shape)

        self._data = spread(problem.data if fits_data else 0.0)
        self._trust = spread(problem.mask if fits_data and problem.mask is not None else fits_data, bool).view(np.uint8)
        self._background = spread(problem.background) if self._poisson else self._data

        # K u is not needed after its step, so the target takes its place; u is, so its target is a third array.
        self.state = run.workspace.array(f"pointwise {of_image}", (2 + of_image, *field.shape), field.dtype)
        self.v, self.b = self.state[:2]
        self.target = self.state[2] if of_image else field
        whole = field.shape == system.fields.shape[1:]
        self.v[...] = system.fields[0] if whole else system.fields[0][box(system.frame, shape[1:])]
        self._sums = np.empty((math.prod(shape[:-1]), 4))
        self.b[...] = 0
        self.target[...] = self.v

    def update(self, now: float, then: float, relaxation: float, measures: bool) -> Progress:
        sums = pointwise.update(
            self._field,
            self.target,
            self.v,
            self.b,
            self._data,
            self._trust,
            self._background,
            self._origin,
            self._poisson,
            *self._bounds,
            now,
            now / then,
            (relaxation, self._follows or relaxation),
            measures,
            self._sums,
            self._workers,
        )
        return Progress(*sums)


class Extension:
    """Holds the margins of the split variable for ``u`` on a periodic grid to a reflecting or zero boundary."""

    def __init__(self, split: Pointwise, field: Array, problem: Problem) -> None:
        assert problem.psf is not None
        self._split, self._field, self._zero = split, field, problem.boundary == "zero"
        self._bounds = (0.0, 0.0) if self._zero else problem.bounds or (-math.inf, math.inf)
        shapes = three_axes(problem.shape), three_axes(problem.psf.shape), field.shape[1:]
        self._pixels, self._starts, self._sources = _tied_pixels(*shapes, self._zero)
        self._b = np.zeros((len(field), len(self._pixels)), field.dtype)

    def project(self, carry: float) -> float:
        """Returns the square of the distance from ``u`` to its split variable over the tied pixels."""
        return pointwise.tie(self._field, self._split.state, self._b, self._pixels, self._starts, *self._bounds, carry)

    def fill(self) -> None:
        """Continue the frame of ``u`` itself over the margins."""
        for channel in self._field:
            channel[tuple(self._pixels.T)] = 0 if self._zero else channel[self._sources]


@lru_cache(maxsize=4)
def _tied_pixels(
    shape: tuple[int, ...], psf_shape: tuple[int, ...], size: tuple[int, ...], zero: bool
) -> tuple[Array, Array, tuple[Array, ...]]:
    """The pixels and the groups of `pointwise.tie`, and the pixel of the frame that each one mirrors."""
    lines = [np.arange(-before, n + after) for n, (before, after) in zip(shape, reach(psf_shape), strict=True)]
    sources = [mirrored(line, n) for line, n in zip(lines, shape, strict=True)]
    tied = [a != b if zero else np.bincount(b)[b] > 1 for a, b in zip(lines, sources, strict=True)]
    at = np.nonzero(np.logical_or.outer(np.logical_or.outer(tied[0], tied[1]), tied[2]))
    homes = np.ravel_multi_index([source[i] for source, i in zip(sources, at, strict=True)], shape)
    order = np.argsort(homes, kind="stable")
    pixels = np.stack([line[i[order]] % n for line, i, n in zip(lines, at, size, strict=True)], axis=1)
    starts = np.flatnonzero(np.diff(homes[order], prepend=-1, append=-1))
    return pixels.astype(np.intc), starts.astype(np.intc), np.unravel_index(homes[order], shape)


def extends(problem: Problem, system: System) -> bool:
    """Whether the margins of a periodic grid must be held to the boundary."""
    return problem.psf is not None and not system.closed and problem.boundary in ("reflect", "zero")


def splits_image(problem: Problem, system: System) -> bool:
    """Whether ``u`` needs a split variable: for the data term of denoising, for bounds, or for the boundary."""
    return problem.psf is None or problem.bounds is not None or extends(problem, system)
