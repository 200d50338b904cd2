"""Krylov acceleration of any fixed-point iteration: equations (59) to (61) of Shi and Chang (2013)."""

from collections.abc import Sequence

import numpy as np

from fastdeblur._core.problem import Array
from fastdeblur._kernels import vectors

#: The deepest extrapolation. Beyond it the differences are dependent to within rounding.
MAX_DEPTH = 10


def period_of(depth: int) -> int:
    """Steps from one extrapolation to the next: four, or as many as it takes to gather the differences."""
    return max(4, depth + 2)


class KrylovAccelerator:
    """Every few steps, moves the iterate to the combination of recent ones that has the least residual.

    Parameters
    ----------
    depth
        How many differences of successive iterates are combined; 0 does nothing.
    """

    def __init__(self, depth: int, workers: int = 1) -> None:
        self._depth, self._period, self._workers = depth, period_of(depth), workers
        self._steps: list[list[Array]] = []  # x[k] - x[k-1] for the last depth + 1 steps of a period
        self._residuals: list[list[Array]] = []
        self._slot = depth - self._period

    def extrapolate(self, state: Sequence[Array], residual: Sequence[Array] | None = None) -> bool:
        """Call this after each step. Returns whether it moved ``state``, which it does in place.

        Both arguments are lists of contiguous arrays. With no residual, the step's change of state serves as one.
        """
        self._slot += 1
        if self._depth == 0 or self._slot < -1:
            return False
        parts = [part.reshape(-1) for part in state]
        if self._slot >= 0:
            self._combine(1, parts, -1, self._steps[self._slot])
            if residual is not None:
                self._keep(self._residuals, [part.reshape(-1) for part in residual], self._slot)
        moved = self._slot == self._depth
        if moved:
            coefficients = self._coefficients(self._steps if residual is None else self._residuals)
            for coefficient, step in zip(coefficients, self._steps[1:], strict=True):
                self._combine(coefficient, step, 1, parts)
            self._slot -= self._period
        else:
            self._keep(self._steps, parts, self._slot + 1)
        return moved

    def _coefficients(self, residuals: list[list[Array]]) -> Array:
        """The ``c`` that minimises ``|r[-1] + sum c[m] (r[m + 1] - r[m])|``."""
        gram = np.empty((len(residuals),) * 2)
        for i, j in zip(*np.triu_indices(len(residuals)), strict=True):
            pairs = zip(residuals[i], residuals[j], strict=True)
            gram[i, j] = gram[j, i] = sum(vectors.dot(x, y, self._workers) for x, y in pairs)
        if not np.isfinite(gram).all():
            return np.zeros(self._depth)
        against = np.diff(gram, axis=0)
        sizes, directions = np.linalg.eigh(np.diff(against, axis=1))
        above_rounding = sizes > 1e-12 * gram.max()
        directions = directions[:, above_rounding]
        return -directions @ (against[:, -1] @ directions / sizes[above_rounding])

    def _keep(self, store: list[list[Array]], parts: list[Array], slot: int) -> None:
        if slot == len(store):
            store.append([np.empty_like(part) for part in parts])
        self._combine(1, parts, 0, store[slot])

    def _combine(self, a: float, xs: list[Array], b: float, ys: list[Array]) -> None:
        for x, y in zip(xs, ys, strict=True):
            vectors.combine(a, x, b, y, self._workers)
