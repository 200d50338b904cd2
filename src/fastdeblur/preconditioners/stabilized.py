"""The sparse matrix ``G' W G + B`` of a stabilised iteration."""

import numpy as np

from fastdeblur._core.problem import Array
from fastdeblur._kernels import edge_weights
from fastdeblur._reference.csr import Csr
from fastdeblur.linalg.amg import Hierarchy
from fastdeblur.operators.stabilizers import Stabilizer

#: Sweeps alone cut the error of rows this dominant far faster than the outer iteration can use.
_DOMINANCE = 0.5


class StabilizedMatrix:
    """The matrix for changing edge weights ``W``.

    Attributes
    ----------
    reciprocal
        1 over the diagonal, shaped like the image.
    """

    def __init__(self, stabilizer: Stabilizer, periodic: bool) -> None:
        size = stabilizer.diagonal.size
        if 5 * size >= 2**30:
            raise MemoryError(f"multigrid cannot index {size} pixels; fastdeblur.restore_tiled works in pieces")
        self._stabilizer, self._periodic = stabilizer, periodic
        self._room = np.empty(size + 1, np.int32), np.empty(5 * size, np.int32), np.empty(5 * size)
        self.reciprocal = np.empty(stabilizer.diagonal.shape)

    def assemble(self, down: Array, right: Array) -> None:
        """Set the weights, which are laid out as in the `five_point` kernels."""
        term = self._stabilizer
        edge_weights.assemble(down, right, term.diagonal, term.coupling, self._periodic, self._room, self.reciprocal)

    @property
    def rows(self) -> Csr:
        starts, columns, values = self._room
        return starts, columns[: starts[-1]], values[: starts[-1]]

    def hierarchy(self) -> Hierarchy:
        """Levels for one cycle an outer step. A more exact cycle would only let the step overshoot further."""
        return Hierarchy(self.rows, dominance=_DOMINANCE, second_pass=False)
