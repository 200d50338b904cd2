from fastdeblur._reference import Array

def update(
    a: Array,
    target: Array,
    v: Array,
    b: Array,
    data: Array,
    trust: Array,
    background: Array,
    origin: tuple[int, ...],
    poisson: bool,
    low: float,
    high: float,
    penalty: float,
    carry: float,
    relaxations: tuple[float, float],
    workers: int,
) -> Array: ...
