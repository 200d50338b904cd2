"""The split variables: each copies one linear function of the unknown, and takes a proximal step of its own."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fastdeblur._core.monitor import Run
from fastdeblur._core.problem import Array, Problem
from fastdeblur._core.workspace import Workspace
from fastdeblur._kernels import pointwise, shrinkage
from fastdeblur.operators.blur import mirrored, reach
from fastdeblur.operators.transforms import three_axes
from fastdeblur.solvers.bregman.system import System, box


class Progress(NamedTuple):
    """What one split reports of a step.

    Attributes
    ----------
    energy
        Its term of the energy.
    gap
        Its share of the duality gap, in units of energy.
    primal, dual
        Squares of the distance from the copy to what it copies, and of the copy's own move.
    """

    energy: float
    gap: float
    primal: float
    dual: float


class Shrinkage:
    """``d = D x``, with the regulariser's norms."""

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
        self.state = workspace.array("shrinkage", (2, len(table), *system.fields.shape[1:]), system.fields.dtype)
        self.state.view(np.uint8).fill(0)  # as bytes, NumPy uses memset
        self.q, self.b = self.state

    def gather(self, out: Array, source: Array, penalties: list[float], extra: Array, extra_penalty: float) -> None:
        """``out = D' (penalty * source)``, with ``extra_penalty * extra`` added to the image's field."""
        by_norm = np.array([penalties[norm.order] for norm in self.norms])
        shrinkage.gather(out, source, self._table, self._factors, by_norm, extra, extra_penalty, self._workers)

    def update(
        self,
        weight: float,
        now: list[float],
        then: list[float],
        relaxation: float,
        counts: Sequence[tuple[float, float]] = ((1, 0), (1, 0)),
    ) -> list[Progress]:
        """Shrink with the penalties of this step, and scale b for those of the next. Reports on each order.

        ``counts`` has for each order the weights of a squared move: where the regulariser counts, and where not.
        """
        steps = [(max(weight * n.weight / now[n.order], 1e-18), now[n.order] / then[n.order]) for n in self.norms]
        sums = shrinkage.shrink(
            self._system.fields,
            self.q,
            self.b,
            self._table,
            self._factors,
            np.array(steps),
            relaxation,
            self._system.closed,
            self._workers,
        )
        totals = [[0.0, 0.0, 0.0] for _ in now]
        for norm, (value, slack, move, free) in zip(self.norms, sums.tolist(), strict=True):
            total = totals[norm.order]
            total[0] += weight * norm.weight * value
            total[1] += weight * norm.weight * max(slack, 0)
            total[2] += counts[norm.order][0] * move + counts[norm.order][1] * free
        return [Progress(energy, gap, 0.0, move) for energy, gap, move in totals]


class Pointwise:
    """A copy of ``K u`` or of ``u``, with the data term, the bounds, or both. It starts from a guess at the frame.

    Attributes
    ----------
    target
        ``v - b``: what the linear system pulls towards.
    """

    def __init__(self, of_image: bool, system: System, problem: Problem, guess: Array, run: Run) -> None:
        field = system.fields[0] if of_image else system.blurred
        assert field is not None
        self._field, self._workers = field, run.workers
        self._origin = (0, 0, 0) if of_image else system.blurred_frame
        self._bounds = problem.bounds if of_image and problem.bounds else (-math.inf, math.inf)
        fits_data = problem.psf is None or not of_image
        self._poisson = fits_data and problem.noise == "poisson"
        shape = (len(field), *system.domain) if of_image else guess.shape

        def spread(values: Array | float) -> Array:
            if isinstance(values, np.ndarray):
                return np.ascontiguousarray(values, field.dtype).reshape(shape)
            return np.broadcast_to(np.full(shape[-1], values, field.dtype), shape)

        self._data = spread(problem.data if fits_data else 0.0)
        self._trust = spread(problem.mask if fits_data and problem.mask is not None else float(fits_data))
        self._background = spread(problem.background) if self._poisson else self._data

        # K u is not needed after its step, so the target takes its place; u is, so its target is a third array.
        self.state = run.workspace.array(f"copy {of_image}", (2 + of_image, *field.shape), field.dtype)
        self.v, self.b = self.state[:2]
        self.target = self.state[2] if of_image else field
        continued(guess, self.v, system.frame if of_image else system.blurred_frame, system.closed)
        self.b[...] = 0
        self.target[...] = self.v

    def update(self, now: float, then: float, relaxation: float) -> Progress:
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
            relaxation,
            self._workers,
        )
        return Progress(*sums.tolist())


class Extension:
    """Holds the margins of a copy of ``u`` on a periodic grid to a reflecting or zero boundary.

    It redoes the projection of a `Pointwise` step for the few pixels that the boundary ties together, and keeps
    their Bregman variable itself so that the step's residuals do not count it.
    """

    def __init__(self, split: Pointwise, field: Array, problem: Problem) -> None:
        assert problem.psf is not None
        self._split, self._field, self._bounds = split, field, problem.bounds or (-math.inf, math.inf)
        shape, size = three_axes(problem.shape), field.shape[1:]
        lines = [np.arange(-r[0], n + r[1]) for n, r in zip(shape, reach(three_axes(problem.psf.shape)), strict=True)]
        sources = [mirrored(line, n) for line, n in zip(lines, shape, strict=True)]
        self._zero = problem.boundary == "zero"
        if self._zero:
            tied = [line != source for line, source in zip(lines, sources, strict=True)]
        else:
            tied = [np.bincount(source)[source] > 1 for source in sources]
        at = np.nonzero(np.logical_or.outer(np.logical_or.outer(tied[0], tied[1]), tied[2]))
        self._pixels = [line[i] % n for line, i, n in zip(lines, at, size, strict=True)]
        self._flat = np.ravel_multi_index(self._pixels, size)
        homes = np.ravel_multi_index([source[i] for source, i in zip(sources, at, strict=True)], shape)
        _, self._group, self._members = np.unique(homes, return_inverse=True, return_counts=True)
        self._b = np.zeros((len(field), len(self._flat)), field.dtype)

    def project(self, carry: float) -> float:
        """Returns the square of the distance from ``u`` to its copy over the tied pixels."""
        state = self._split.state.reshape(3, len(self._field), -1)
        v, b = state[:2].take(self._flat, axis=2)
        t = v + b / carry + self._b
        for channel, values in zip(v, t, strict=True):
            means = np.bincount(self._group, values) / self._members
            channel[...] = 0 if self._zero else means.clip(*self._bounds)[self._group]
        self._b = carry * (t - v)
        for row, values in zip(state, (v, 0, v - self._b), strict=True):
            row[:, self._flat] = values
        return float(np.square(self._field[:, *self._pixels] - v).sum(dtype=np.float64))


def extends(problem: Problem, system: System) -> bool:
    """Whether the margins of a periodic grid must be held to the boundary."""
    return problem.psf is not None and not system.closed and problem.boundary in ("reflect", "zero")


def splits_image(problem: Problem, system: System) -> bool:
    """Whether ``u`` needs a copy: for the data term of denoising, for bounds, or for the boundary."""
    return problem.psf is None or problem.bounds is not None or extends(problem, system)


def continued(image: Array, out: Array, origin: tuple[int, ...], closed: bool) -> None:
    """Place an image in a grid. The rest repeats its edges, or if the grid wraps, blends one into the other."""
    out[box(origin, image.shape[1:])] = image
    for axis in range(3):
        start, n, size = origin[axis], image.shape[1 + axis], out.shape[1 + axis]
        if n == size:
            continue
        done = box((0,) * (axis + 1) + origin[axis + 1 :], out.shape[1 : axis + 2] + image.shape[axis + 2 :])
        lines = np.moveaxis(out[done], 1 + axis, 0)
        first, last = lines[start], lines[start + n - 1]
        if closed:
            lines[:start], lines[start + n :] = first, last
        else:
            steps = np.arange(1, size - n + 1)
            blend = (steps / (size - n + 1)).astype(out.dtype).reshape(-1, 1, 1, 1)
            lines[(start + n - 1 + steps) % size] = last + blend * (first - last)
