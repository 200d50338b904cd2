from fastdeblur._reference import Array

def solve_fourier(
    x: Array,
    v: Array,
    kernel: Array,
    symbols: Array,
    penalties: tuple[float, float, float, float],
    fixed: bool,
    tables: Array,
    twiddles: Array,
    bands: Array,
    waves: Array,
    pairs: Array,
    scratch: Array,
    sums: Array,
) -> tuple[float, float]: ...
def solve_cosine(
    u: Array,
    v: Array,
    kernel: Array,
    symbol: Array,
    data: float,
    image: float,
    first: float,
    fixed: bool,
    scratch: Array,
    sums: Array,
) -> float: ...
def couple(target: Array, source: Array, gain: Array, axis: int, add: bool, workers: int) -> None: ...
