from fastdeblur._reference import Array
from fastdeblur._reference.csr import Csr

def midpoint_diffusivities(
    u: Array, weight: float, beta: float, down: Array, right: Array, periodic: bool, workers: int
) -> None: ...
def assemble(
    down: Array, right: Array, shift: Array, coupling: float, periodic: bool, matrix: Csr, reciprocal: Array
) -> None: ...
def clip_steps(
    f: Array, u: Array, down: Array, right: Array, step: float, weight: float, count: int, periodic: bool, workers: int
) -> None: ...
def clip_gap(
    f: Array, u: Array, down: Array, right: Array, weight: float, periodic: bool, workers: int
) -> tuple[float, float]: ...
