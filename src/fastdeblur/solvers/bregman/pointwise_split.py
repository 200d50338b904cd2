"""The split variables for ``K u`` and for ``u``, whose proximal steps act on each pixel alone."""

import math
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import DTypeLike

from fastdeblur._core.monitor import Run
from fastdeblur._core.problem import Array, Problem
from fastdeblur._kernels import pointwise
from fastdeblur.operators.blur import mirrored, reach
from fastdeblur.operators.transforms import three_axes
from fastdeblur.solvers.bregman.system import Residuals, TransformSystem, box

_NO_BOUNDS = (-math.inf, math.inf)


class _DataTerm(NamedTuple):
    """A data term as the kernel `pointwise` takes it. Each array has the shape of the box in which it counts."""

    data: Array
    observed: Array
    background: Array
    origin: tuple[int, ...]
    poisson: bool
    precision: Array | None = None

    @classmethod
    def of(cls, problem: Problem, origin: tuple[int, ...]) -> Self:
        """The problem's data term, for a frame that starts here."""
        shape, dtype = (len(problem.data), *three_axes(problem.shape)), problem.data.dtype
        data = _spread(problem.data, shape, dtype)
        observed = _spread(True if problem.mask is None else problem.mask, shape, bool).view(np.uint8)
        if problem.noise == "poisson":
            return cls(data, observed, _spread(problem.background, shape, dtype), origin, poisson=True)
        precision = None if problem.precision is None else _spread(problem.precision, shape, dtype)
        return cls(data, observed, data, origin, poisson=False, precision=precision)

    @classmethod
    def absent(cls, shape: tuple[int, ...], dtype: DTypeLike) -> Self:
        """A term in which no pixel is observed."""
        zeros = _spread(0.0, shape, dtype)
        return cls(zeros, _spread(0, shape, np.uint8), zeros, (0, 0, 0), poisson=False)


def _spread(values: Array | float, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """An array with contiguous rows. For a number, they are all the same row."""
    if isinstance(values, np.ndarray):
        return np.ascontiguousarray(values, dtype).reshape(shape)
    return np.broadcast_to(np.full(shape[-1], values, dtype), shape)


class PointwiseSplit:
    """A split variable ``v`` for one of the system's arrays, and its Bregman variable ``b``.

    Attributes
    ----------
    state
        ``v``, ``b``, and the target if that has an array of its own.
    target
        ``v - b``, towards which the linear system pulls the array.
    """

    def __init__(
        self,
        field: Array,
        state: Array,
        target: Array,
        term: _DataTerm,
        bounds: tuple[float, float],
        relaxes_margins: bool,
        workers: int,
    ) -> None:
        self._field, self._term, self._bounds = field, term, bounds
        self._relaxes_margins, self._workers = relaxes_margins, workers
        self.state, self.v, self.b, self.target = state, state[0], state[1], target
        self._sums = np.empty((math.prod(term.data.shape[:-1]), 4))

    @classmethod
    def of_blurred(cls, system: TransformSystem, problem: Problem, run: Run) -> Self:
        """The split of ``K u``, which carries the data term. It starts from the first guess at ``u``."""
        blurred, guess = system.blurred, system.fields[0]
        assert blurred is not None
        state = run.workspace.array("split of K u", (2, *blurred.shape), blurred.dtype)
        term = _DataTerm.of(problem, system.blurred_frame)
        # K u is not needed after its step, so the target takes its place. Fitted margins are already where they belong.
        split = cls(blurred, state, blurred, term, _NO_BOUNDS, not system.layout.fits_margins, run.workers)
        split._start_from(guess if guess.shape == blurred.shape else guess[box(system.frame, blurred.shape[1:])])
        return split

    @classmethod
    def of_image(cls, system: TransformSystem, problem: Problem, run: Run) -> Self:
        """The split of ``u``, which carries the bounds, and in denoising the data term."""
        u = system.fields[0]
        state = run.workspace.array("split of u", (3, *u.shape), u.dtype)
        if problem.psf is None:
            term = _DataTerm.of(problem, (0, 0, 0))
        else:
            term = _DataTerm.absent((len(u), *system.domain), u.dtype)
        split = cls(u, state, state[2], term, problem.bounds or _NO_BOUNDS, True, run.workers)
        split._start_from(u)
        return split

    def _start_from(self, guess: Array) -> None:
        self.v[...] = guess
        self.b[...] = 0
        self.target[...] = self.v

    def update(self, penalty: float, next_penalty: float, relaxation: float, measures: bool) -> Residuals:
        """Take the proximal step, and set the target for the next penalty. The energy is 0 unless it ``measures``."""
        relaxations = relaxation, relaxation if self._relaxes_margins else 1.0
        term = self._term
        sums = pointwise.update(
            self._field,
            self.target,
            self.v,
            self.b,
            term.data,
            term.observed,
            term.background,
            term.origin,
            term.poisson,
            *self._bounds,
            penalty,
            penalty / next_penalty,
            relaxations,
            measures,
            self._sums,
            self._workers,
            term.precision,
        )
        return Residuals(*sums)


class TiedMargins:
    """Holds the margins of the split variable for ``u`` on a periodic grid to a reflecting or zero boundary."""

    def __init__(self, split: PointwiseSplit, u: Array, problem: Problem) -> None:
        assert problem.psf is not None
        self._split, self._u, self._zero = split, u, problem.boundary == "zero"
        self._bounds = (0.0, 0.0) if self._zero else problem.bounds or _NO_BOUNDS
        self._ties = _ties(three_axes(problem.shape), three_axes(problem.psf.shape), u.shape[1:], self._zero)
        self._b = np.zeros((len(u), len(self._ties.pixels)), u.dtype)

    def project(self, penalty: float, next_penalty: float) -> float:
        """Give each group of tied pixels one value. Returns the square of their distance from ``u``."""
        ties, carry = self._ties, penalty / next_penalty
        return pointwise.tie(self._u, self._split.state, self._b, ties.pixels, ties.starts, *self._bounds, carry)

    def fill(self) -> None:
        """Continue the frame of ``u`` itself over the margins."""
        for channel in self._u:
            channel[tuple(self._ties.pixels.T)] = 0 if self._zero else channel[self._ties.sources]


class _Ties(NamedTuple):
    """The pixels of the grid that are tied, in groups that mirror the same pixel of the frame.

    Attributes
    ----------
    pixels
        A row of Z, Y and X for each.
    starts
        Where each group starts among them, and where the last one ends.
    sources
        The index of the pixel of the frame that each one mirrors.
    """

    pixels: Array
    starts: Array
    sources: tuple[Array, ...]


@lru_cache(maxsize=4)
def _ties(shape: tuple[int, ...], psf_shape: tuple[int, ...], grid: tuple[int, ...], zero: bool) -> _Ties:
    # Along each axis: the positions that the PSF reads, the one in the frame that each mirrors, and whether it is tied.
    positions, mirrors, is_tied = [], [], []
    for n, (before, after) in zip(shape, reach(psf_shape), strict=True):
        position = np.arange(-before, n + after)
        mirror = mirrored(position, n)
        positions.append(position)
        mirrors.append(mirror)
        # A zero boundary holds only the margin. A reflecting one also holds the pixels that the margin mirrors.
        is_tied.append(position != mirror if zero else np.bincount(mirror)[mirror] > 1)

    tied = np.nonzero(np.logical_or.outer(np.logical_or.outer(is_tied[0], is_tied[1]), is_tied[2]))
    sources = np.ravel_multi_index([mirrors[axis][tied[axis]] for axis in range(3)], shape)
    order = np.argsort(sources, kind="stable")
    pixels = np.stack([positions[axis][tied[axis][order]] % grid[axis] for axis in range(3)], axis=1)
    starts = np.flatnonzero(np.diff(sources[order], prepend=-1, append=-1))
    return _Ties(pixels.astype(np.intc), starts.astype(np.intc), np.unravel_index(sources[order], shape))
