"""Conjugate gradients and flexible GMRES.

SciPy has no flexible GMRES that reports its steps, and the sums of its solvers depend on the threads of the BLAS.
Vectors are C-contiguous arrays of one shape and type. An operator leaves its argument as it is; it returns a new
array, or a buffer of its own that the method may overwrite and that the next call reuses.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fastdeblur._core.problem import Array
from fastdeblur._kernels import vectors

Operator = Callable[[Array], Array]


class Outcome(NamedTuple):
    """The steps that a solve took, and its last residual as a fraction of its first."""

    steps: int
    residual: float


def dot(x: Array, y: Array, workers: int = 1) -> float:
    """The inner product, with the same bits for any number of workers."""
    return vectors.dot(x.ravel(), y.ravel(), workers)


def norm(x: Array, workers: int = 1) -> float:
    return math.sqrt(dot(x, x, workers))


def combine(a: float, x: Array, b: float, y: Array, workers: int = 1) -> Array:
    """Overwrite ``y`` with ``a x + b y`` and return it."""
    vectors.combine(a, x.ravel(), b, _flat(y), workers)
    return y


def scaled(a: float, x: Array, workers: int = 1) -> Array:
    """``a x``, in a new array."""
    return combine(a, x, 0.0, np.empty(x.shape, x.dtype), workers)


def conjugate_gradients(
    apply: Operator,
    b: Array,
    precondition: Operator | None = None,
    *,
    tol: float,
    max_steps: int,
    measure: Callable[[Array], float] | None = None,
    workers: int = 1,
) -> tuple[Array, Outcome]:
    """Solve ``A x = b`` from zero, for a positive semidefinite ``A``. To start elsewhere, solve for the correction.

    It stops when the residual's Euclidean norm, or its ``measure``, has fallen by the factor ``tol``.
    """
    x, r, direction = np.zeros(b.shape, b.dtype), scaled(1.0, b, workers), np.empty(b.shape, b.dtype)
    squares = dot(r, r, workers)
    first = size = measure(r) if measure else math.sqrt(squares)
    steps, previous = 0, math.inf
    while size > tol * first and steps < max_steps:
        z = precondition(r) if precondition else r
        alignment = dot(r, z, workers) if precondition else squares
        combine(1.0, z, alignment / previous, direction, workers)
        image = apply(direction)
        curvature = dot(direction, image, workers)
        if not (curvature > 0 and alignment > 0):  # only rounding errors are left
            break
        combine(alignment / curvature, direction, 1.0, x, workers)
        squares = _add_and_dot(-alignment / curvature, image, r, r, workers)
        size = measure(r) if measure else math.sqrt(squares)
        steps, previous = steps + 1, alignment
    return x, Outcome(steps, size / first if first else 0.0)


def gmres(
    apply: Operator,
    b: Array,
    precondition: Operator | None = None,
    *,
    tol: float,
    max_steps: int,
    restart: int | None = None,
    flexible: bool = True,
    workers: int = 1,
) -> tuple[Array, Outcome]:
    """Solve ``A x = b`` from zero by GMRES, preconditioned on the right, until ``|b - A x| <= tol |b|``.

    The flexible form (Saad, 1993) lets the preconditioner change from step to step, as an inner iteration does.
    It holds ``2 * restart`` vectors; the plain form, or no preconditioner, holds half as many.
    """
    x, r = np.zeros(b.shape, b.dtype), b
    first = size = norm(b, workers)
    steps = 0
    while size > tol * first and steps < max_steps:
        arnoldi = _Arnoldi(r, size, workers)
        directions: list[Array] = []
        for _ in range(min(restart or max_steps, max_steps - steps)):
            z = precondition(arnoldi.basis[-1]) if precondition else arnoldi.basis[-1]
            directions.append(scaled(1.0, z, workers) if precondition and flexible else arnoldi.basis[-1])
            steps += 1
            if not arnoldi.extend(apply(z)) or arnoldi.residual <= tol * first:
                break
        update = np.zeros_like(x)
        for coefficient, direction in zip(arnoldi.coefficients(), directions, strict=False):
            combine(coefficient, direction, 1.0, update, workers)
        combine(1.0, precondition(update) if precondition and not flexible else update, 1.0, x, workers)
        before, size = size, arnoldi.residual
        if size > tol * first and steps < max_steps:
            r = combine(1.0, b, 1.0, scaled(-1.0, apply(x), workers), workers)
            size = norm(r, workers)
            if not size < before:  # the next cycle would repeat this one
                break
    return x, Outcome(steps, size / first if first else 0.0)


class _Arnoldi:
    """An orthonormal basis that starts from a residual, and the least-squares problem over it in triangular form."""

    def __init__(self, residual: Array, size: float, workers: int) -> None:
        self.basis = [scaled(1 / size, residual, workers)]
        self._workers = workers
        self._columns: list[list[float]] = []
        self._rotations: list[tuple[float, float]] = []
        self._right_side = [size]

    @property
    def residual(self) -> float:
        return abs(self._right_side[-1])

    def extend(self, w: Array) -> bool:
        """Take in ``w = A z``, overwriting it. Return whether the basis grew."""
        # Modified Gram-Schmidt. The last product is that of w with itself.
        column = [dot(w, self.basis[0], self._workers)]
        for v, following in zip(self.basis, [*self.basis[1:], w], strict=True):
            column.append(_add_and_dot(-column[-1], v, w, following, self._workers))
        length = math.sqrt(column.pop())

        for k, (cosine, sine) in enumerate(self._rotations):
            upper, lower = column[k : k + 2]
            column[k : k + 2] = cosine * upper + sine * lower, cosine * lower - sine * upper
        pivot = math.hypot(column[-1], length)
        if not pivot > 0:
            return False
        cosine, sine = column[-1] / pivot, length / pivot
        self._rotations.append((cosine, sine))
        self._columns.append([*column[:-1], pivot])
        self._right_side[-1:] = cosine * self._right_side[-1], -sine * self._right_side[-1]
        if length > 0:
            self.basis.append(scaled(1 / length, w, self._workers))
        return length > 0

    def coefficients(self) -> list[float]:
        """The combination of the directions that leaves the least residual."""
        y = np.array(self._right_side[:-1])
        for k, column in reversed(list(enumerate(self._columns))):
            y[k] /= column[k]
            y[:k] -= y[k] * np.array(column[:k])
        return y.tolist()


def _add_and_dot(a: float, x: Array, y: Array, z: Array, workers: int) -> float:
    return vectors.add_and_dot(a, x.ravel(), _flat(y), z.ravel(), workers)


def _flat(output: Array) -> Array:
    if not output.flags.c_contiguous:
        raise ValueError("an output must be C-contiguous")
    return output.ravel()
