from fastdeblur._reference import Array

def fit(
    packed: Array,
    table: Array,
    down: Array,
    kernel: Array,
    target: Array,
    penalty: float,
    bands: tuple[int, ...],
    basis_y: Array,
    basis_x: Array,
    waves: Array,
    sums: Array,
    workers: int,
) -> float: ...
