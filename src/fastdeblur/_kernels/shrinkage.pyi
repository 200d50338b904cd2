from fastdeblur._reference import Array

def shrink(
    x: Array,
    q: Array,
    b: Array,
    table: Array,
    factors: Array,
    norms: Array,
    relaxation: float,
    closed: bool,
    workers: int,
) -> Array: ...
def gather(
    x: Array, q: Array, table: Array, factors: Array, penalties: Array, extra: Array, extra_penalty: float, workers: int
) -> None: ...
