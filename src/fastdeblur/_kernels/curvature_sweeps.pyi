from fastdeblur._reference import Array

def relax(
    state: Array, rhs: Array, weight: float, penalty: float, beta: float, averaged: bool, sweeps: int, workers: int
) -> None: ...
def residual(
    state: Array, rhs: Array, weight: float, penalty: float, beta: float, averaged: bool, out: Array, workers: int
) -> None: ...
