from fastdeblur._reference import Array

def start(
    data: Array,
    corner: tuple[int, int],
    image: Array,
    t: Array,
    ratios: Array,
    out: Array,
    per_length: tuple[float, float],
    penalty: float,
    workers: int,
) -> None: ...
def shrink(
    u: Array,
    t: Array,
    ratios: Array,
    out: Array,
    domain: tuple[int, ...],
    per_length: tuple[float, float],
    threshold: float,
    relaxation: float,
    carry_in: float,
    carry_out: float,
    penalty: float,
    workers: int,
) -> tuple[float, float, float, float]: ...
