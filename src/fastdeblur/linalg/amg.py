"""Classical algebraic multigrid (Ruge and Stueben, *Algebraic multigrid*, 1987)."""

import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from fastdeblur._core import checks
from fastdeblur._core.problem import Array
from fastdeblur._core.result import ConvergenceWarning, DivergenceError
from fastdeblur._kernels import amg_cycle, amg_setup
from fastdeblur._reference.csr import Csr, Triangles, from_scipy, to_scipy

#: A level of at most this many unknowns is inverted.
_DIRECT_SIZE = 16
_MOST_LEVELS = 40


class Hierarchy:
    """The levels of a matrix that the caller vouches for, and the V-cycle on them.

    A row whose other entries add up, in size, to at most ``dominance`` times its diagonal is left to relaxation.
    Without the splitting's second pass, setup and cycle cost less, but rough coefficients slow the convergence.
    """

    def __init__(self, matrix: Csr, threshold: float = 0.25, dominance: float = 0.1, second_pass: bool = True) -> None:
        self.matrices: list[Triangles] = []
        self.prolongations: list[Csr] = []
        self._inverse = np.empty(0)
        while True:
            self.matrices.append(amg_setup.triangles(matrix))
            diagonal = self.matrices[-1][2]
            if not diagonal.min() > 0:
                raise ValueError("the matrix must be positive definite, and is not")
            if len(diagonal) <= _DIRECT_SIZE:
                scale = np.outer(diagonal**-0.5, diagonal**-0.5)
                self._inverse = (scale * np.linalg.pinv(scale * to_scipy(matrix).toarray(), 1e-14)).ravel()
                break
            strong = amg_setup.strength(matrix, threshold, dominance)
            if not len(strong[1]) or len(self.matrices) == _MOST_LEVELS:
                break
            kinds = amg_setup.splitting(strong, second_pass)
            size = int(np.count_nonzero(kinds == 1))
            if not 0 < size < len(kinds):
                break
            self.prolongations.append(amg_setup.interpolation(matrix, strong, kinds))
            matrix = amg_setup.galerkin(matrix, self.prolongations[-1], size)
        self.sizes = tuple(len(level[2]) for level in self.matrices)

    def cycle(self, b: Array) -> Array:
        """One V-cycle from zero, for a contiguous float64 array of any shape."""
        x, work = np.empty(b.shape), np.empty(3 * sum(self.sizes) - 2 * b.size)
        amg_cycle.v_cycle(self.matrices, self.prolongations, self._inverse, b.reshape(-1), x.reshape(-1), work)
        return x


class AMG:
    """Ruge-Stueben multigrid for a sparse, symmetric, positive definite matrix.

    It suits matrices whose large off-diagonal entries are negative, as in diffusion with any coefficients.
    Making the object does the setup; after that it never changes, so threads may share it.

    Parameters
    ----------
    matrix : sparse matrix or array_like
        The square matrix ``A``. It is copied.
    threshold : float, default 0.25
        Unknown ``i`` depends strongly on ``j`` if ``-a[i, j]`` is at least this share of the largest in its row.

    Attributes
    ----------
    sizes, nonzeros : tuple of int
        The unknowns and the stored entries of each level, finest first.
    grid_complexity, operator_complexity : float
        Their sums over those of the finest level.

    References
    ----------
    Ruge and Stueben, "Algebraic multigrid", 1987.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy import sparse
    >>> from fastdeblur.solvers import AMG
    >>> matrix = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(99, 99))
    >>> amg = AMG(matrix)
    >>> amg.sizes
    (99, 49, 24, 12)
    >>> print(amg.solve(np.ones(99)).max().round(3))
    1250.0
    """

    def __init__(self, matrix: Any, *, threshold: float = 0.25) -> None:
        threshold = checks.number("threshold", threshold, 0, 1, above=True)
        self._hierarchy = Hierarchy(_checked(matrix), threshold)

    @property
    def sizes(self) -> tuple[int, ...]:
        """The unknowns of each level, finest first."""
        return self._hierarchy.sizes

    @property
    def nonzeros(self) -> tuple[int, ...]:
        """The stored entries of each level's matrix."""
        return tuple(len(lower[1]) + len(upper[1]) + len(d) for lower, upper, d in self._hierarchy.matrices)

    @property
    def grid_complexity(self) -> float:
        """The unknowns of all levels over those of the finest."""
        return sum(self.sizes) / self.sizes[0]

    @property
    def operator_complexity(self) -> float:
        """The entries of all levels over those of the finest. A cycle's time is proportional to it."""
        return sum(self.nonzeros) / self.nonzeros[0]

    def __repr__(self) -> str:
        levels = enumerate(zip(self.sizes, self.nonzeros, strict=True))
        return "\n".join(
            [
                f"AMG: operator complexity {self.operator_complexity:.2f}, grid complexity {self.grid_complexity:.2f}",
                "level   unknowns   nonzeros",
                *(f"{level:5} {size:10} {entries:10}" for level, (size, entries) in levels),
            ]
        )

    def cycle(self, b: ArrayLike) -> Array:
        """An approximation to ``A^-1 b`` by one V-cycle: a linear, symmetric, positive definite map.

        Parameters
        ----------
        b : array_like
            The right side, of any shape with one value for each unknown.

        Returns
        -------
        ndarray
            The approximation, in float64 and shaped like ``b``.

        Examples
        --------
        >>> import numpy as np
        >>> from scipy import sparse
        >>> from fastdeblur.solvers import AMG
        >>> matrix, b = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(99, 99)), np.ones(99)
        >>> print(round(AMG(matrix).cycle(b).max() / 1250, 1))  # the exact solution peaks at 1250
        1.0
        """
        return self._hierarchy.cycle(self._vector("b", b))

    def aspreconditioner(self) -> LinearOperator:
        """`cycle` as the ``M`` of SciPy's ``cg``, ``minres`` or ``gmres``.

        Returns
        -------
        scipy.sparse.linalg.LinearOperator
            The operator that applies one V-cycle.

        Examples
        --------
        >>> import numpy as np
        >>> from scipy import sparse
        >>> from fastdeblur.solvers import AMG
        >>> matrix, b = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(99, 99)), np.ones(99)
        >>> x, failed = sparse.linalg.cg(matrix, b, M=AMG(matrix).aspreconditioner(), maxiter=10)
        >>> failed
        0
        """
        return LinearOperator((self.sizes[0],) * 2, self.cycle, self.cycle, dtype=np.float64)

    def solve(
        self,
        b: ArrayLike,
        x0: ArrayLike | None = None,
        *,
        tol: float = 1e-8,
        max_iter: int = 100,
        callback: Callable[[float], object] | None = None,
    ) -> Array:
        """Repeat V-cycles until ``|b - A x| <= tol * |b|``.

        Parameters
        ----------
        b : array_like
            The right side, of any shape with one value for each unknown.
        x0 : array_like, optional
            The first guess; zero by default.
        tol : float, default 1e-8
            The relative residual at which to stop.
        max_iter : int, default 100
            The most cycles. If they do not reach ``tol``, a `ConvergenceWarning` says so.
        callback : callable, optional
            Is called with the relative residual after each cycle.

        Returns
        -------
        ndarray
            The solution ``x``, in float64 and shaped like ``b``.

        Raises
        ------
        DivergenceError
            If the cycles diverge, which shows that the matrix is not positive definite.

        Examples
        --------
        >>> import numpy as np
        >>> from scipy import sparse
        >>> from fastdeblur.solvers import AMG
        >>> matrix, b = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(99, 99)), np.ones(99)
        >>> np.allclose(matrix @ AMG(matrix).solve(b), b)
        True
        """
        tol, max_iter = checks.number("tol", tol, 0), checks.integer("max_iter", max_iter, 1)
        given = self._vector("b", b)
        unit = float(np.abs(given).max())  # keeps the squares in range
        if unit == 0:
            return np.zeros(given.shape)
        right = given.ravel() / unit
        x = np.zeros(given.size) if x0 is None else self._vector("x0", x0).ravel() / unit
        finest, defect, square = self._hierarchy.matrices[0], np.empty_like(x), np.square(right).sum()
        first = relative = math.sqrt(amg_cycle.residual(finest, right, x, defect) / square)
        for _ in range(max_iter):
            if relative <= tol:
                break
            x += self._hierarchy.cycle(defect)
            relative = math.sqrt(amg_cycle.residual(finest, right, x, defect) / square)
            if not relative < 1e8 * max(first, 1):
                raise DivergenceError("the V-cycles diverge, so the matrix is not positive definite; use LU")
            if callback is not None:
                callback(relative)
        if relative > tol:
            advice = "raise max_iter, or use aspreconditioner() with SciPy's cg"
            message = f"AMG stopped after {max_iter} cycles at residual {relative:.2g}, above tol={tol:g}; {advice}"
            warnings.warn(message, ConvergenceWarning, stacklevel=2)
        return (unit * x).reshape(given.shape)

    def _vector(self, name: str, values: ArrayLike) -> Array:
        array = np.asarray(values)
        if array.size != self.sizes[0]:
            raise ValueError(f"{name} must hold {self.sizes[0]} values, one for each unknown; got {array.size}")
        _require_real(name, array)
        return np.require(array, np.float64, ["C", "A"])


def _require_real(name: str, values: Array) -> None:
    if values.dtype.kind not in "biuf" or not np.isfinite(values).all():
        raise ValueError(f"{name} must hold finite real numbers")


def _checked(matrix: Any) -> Csr:
    shape = np.shape(matrix)
    if len(shape) != 2 or shape[0] != shape[1] or shape[0] == 0:
        raise ValueError(f"the matrix must be square and not empty; got shape {shape}")
    rows = sparse.csr_array(matrix, copy=True)
    _require_real("the matrix", rows.data)
    rows.check_format()  # the kernels trust every index
    rows = rows.astype(np.float64, copy=False)
    rows.sum_duplicates()
    if rows.nnz >= 2**30:
        raise MemoryError(f"the matrix has {rows.nnz} entries, and AMG takes fewer than 2**30")
    # A probe costs two products, far less than a transpose.
    probe = np.random.default_rng(0).random(shape[0])
    if rows.nnz and np.abs(rows @ probe - probe @ rows).max() > 1e-6 * np.abs(rows.data).max():
        raise ValueError("the matrix must be symmetric, and is not")
    return from_scipy(rows)
