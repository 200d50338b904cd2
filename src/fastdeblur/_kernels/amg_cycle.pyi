from collections.abc import Sequence

from fastdeblur._reference import Array
from fastdeblur._reference.csr import Csr, Triangles

def gauss_seidel(matrix: Triangles, b: Array, x: Array, work: Array) -> None: ...
def v_cycle(
    matrices: Sequence[Triangles], prolongations: Sequence[Csr], inverse: Array, b: Array, x: Array, work: Array
) -> None: ...
def residual(matrix: Triangles, b: Array, x: Array, out: Array) -> float: ...
