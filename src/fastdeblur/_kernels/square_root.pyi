from fastdeblur._reference import Array

def move(
    x: Array, basis: Array, coefficients: Array, slot: int, share: float, scale: Array, grid: Array, workers: int
) -> None: ...
def divergence(grid: Array, data: Array, trust: Array, background: Array, least: float, workers: int) -> float: ...
def regularise(
    x: Array, field: Array, beta: float | None, spacing: tuple[float, ...], periodic: bool, workers: int
) -> float: ...
def gradient(
    x: Array,
    field: Array,
    grid: Array,
    scale: Array,
    basis: Array,
    slot: int,
    weight: float,
    beta: float | None,
    spacing: tuple[float, ...],
    periodic: bool,
    workers: int,
) -> list[float]: ...
