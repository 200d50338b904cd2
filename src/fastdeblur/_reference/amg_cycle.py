"""Reference for ``amg_cycle.pyx``. A sweep is a triangular solve, which SciPy does far faster."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve_triangular

from fastdeblur._reference import Array
from fastdeblur._reference.csr import Csr, Triangles, to_scipy


def _substitute(triangle: Csr, b: Array, lower: bool) -> Array:
    """``(I + triangle)^-1 b``."""
    unit = to_scipy(triangle) + sparse.eye_array(len(b), format="csr")
    return spsolve_triangular(unit, b, lower, overwrite_A=True, overwrite_b=True, unit_diagonal=True)


def gauss_seidel(matrix: Triangles, b: Array, x: Array, work: Array) -> None:
    lower, upper, diagonal = matrix
    ahead = to_scipy(upper) @ x
    x[:] = _substitute(upper, _substitute(lower, b / diagonal - ahead, True) + ahead, False)


def v_cycle(
    matrices: Sequence[Triangles], prolongations: Sequence[Csr], inverse: Array, b: Array, x: Array, work: Array
) -> None:
    if not prolongations and inverse.size:
        np.einsum("ij,j", inverse.reshape(len(b), -1), b, out=x)
        return
    x[:] = 0
    gauss_seidel(matrices[0], b, x, work)
    if prolongations:
        defect, correction = work[: len(b)], np.empty(len(matrices[1][2]))
        p = to_scipy(prolongations[0], len(correction))
        residual(matrices[0], b, x, defect)
        v_cycle(matrices[1:], prolongations[1:], inverse, p.T @ defect, correction, work)
        x += p @ correction
    gauss_seidel(matrices[0], b, x, work)


def residual(matrix: Triangles, b: Array, x: Array, out: Array) -> float:
    lower, upper, diagonal = matrix
    np.subtract(b, diagonal * (to_scipy(lower) @ x + x + to_scipy(upper) @ x), out=out)
    return float(np.einsum("i,i", out, out))
