"""The limited-memory BFGS approximation to an inverse Hessian, built on a preconditioner.

SciPy's L-BFGS-B takes no preconditioner, works in float64 only, and sums in an order that depends on the BLAS.
"""

from collections import deque
from typing import NamedTuple

from fastdeblur._core.problem import Array
from fastdeblur.linalg.krylov import combine, dot, scaled


class _Pair(NamedTuple):
    step: Array
    change: Array
    preconditioned: Array
    curvature: float


class InverseHessian:
    """Starts from ``P^-1``, scaled to the last step. Keeping ``P^-1 y`` beside each ``y`` saves applying it again."""

    def __init__(self, memory: int, workers: int) -> None:
        self._pairs: deque[_Pair] = deque(maxlen=memory)
        self._workers, self._scale = workers, 1.0

    def learn(self, step: Array, change: Array, preconditioned: Array) -> None:
        """Keep a step ``s``, the gradient's change ``y`` over it and ``P^-1 y``, if the curvature was positive."""
        curvature, size = dot(step, change, self._workers), dot(change, preconditioned, self._workers)
        if curvature > 0 and size > 0:
            self._pairs.append(_Pair(step, change, preconditioned, curvature))
            self._scale = curvature / size

    def forget(self) -> bool:
        """Go back to the preconditioner alone. Returns whether there was anything to forget."""
        knew, self._scale = bool(self._pairs), 1.0
        self._pairs.clear()
        return knew

    def direction(self, gradient: Array, preconditioned: Array) -> Array:
        """``-H g`` from ``g`` and ``P^-1 g``, by the two-loop recursion."""
        workers = self._workers
        rest, out = scaled(1.0, gradient, workers), scaled(-self._scale, preconditioned, workers)
        shares = []
        for pair in reversed(self._pairs):
            shares.append(dot(pair.step, rest, workers) / pair.curvature)
            combine(-shares[-1], pair.change, 1.0, rest, workers)
            combine(shares[-1] * self._scale, pair.preconditioned, 1.0, out, workers)
        for pair, share in zip(self._pairs, reversed(shares), strict=True):
            combine(-share - dot(pair.change, out, workers) / pair.curvature, pair.step, 1.0, out, workers)
        return out
