from fastdeblur._reference import Array

def update(
    a: Array,
    target: Array,
    v: Array,
    b: Array,
    data: Array,
    observed: Array,
    background: Array,
    origin: tuple[int, ...],
    poisson: bool,
    low: float,
    high: float,
    penalty: float,
    carry: float,
    relaxations: tuple[float, float],
    measures: bool,
    sums: Array,
    workers: int,
    precision: Array | None = None,
) -> tuple[float, ...]: ...
def tie(
    a: Array, state: Array, b: Array, pixels: Array, starts: Array, low: float, high: float, carry: float
) -> float: ...
