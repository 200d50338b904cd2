"""Sparse matrices as the multigrid kernels take them, to and from SciPy."""

from typing import Any

import numpy as np
from scipy import sparse

from fastdeblur._reference import Array

#: The starts of the rows and the columns, both int32, and the float64 values.
Csr = tuple[Array, Array, Array]
#: ``(L, U, d)``, which stands for ``diag(d) (L + I + U)``.
Triangles = tuple[Csr, Csr, Array]


def to_scipy(matrix: Csr, width: int | None = None) -> Any:
    """A SciPy array on the same memory; square unless a width is given."""
    starts, columns, values = matrix
    rows = len(starts) - 1
    return sparse.csr_array((values, columns, starts), shape=(rows, rows if width is None else width))


def from_scipy(matrix: Any) -> Csr:
    """The arrays of a matrix in SciPy's CSR format."""
    starts, columns = (np.ascontiguousarray(part, np.int32) for part in (matrix.indptr, matrix.indices))
    return starts, columns, np.ascontiguousarray(matrix.data, np.float64)
