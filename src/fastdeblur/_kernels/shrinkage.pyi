from fastdeblur._reference import Array

def scratch_size(shape: tuple[int, ...], components: int, itemsize: int, workers: int) -> int: ...
def shrink(
    x: Array,
    t: Array,
    table: Array,
    factors: Array,
    steps: Array,
    relaxations: tuple[float, float] | None,
    closed: bool,
    extra: Array,
    extra_penalty: float,
    scratch: Array,
    sums: Array,
    workers: int,
) -> None: ...
