from fastdeblur._reference import Array

def twist(rows: Array, factors: Array, forward: bool) -> None: ...
def solve_fourier(
    x: Array,
    v: Array,
    kernel: Array,
    symbol: Array,
    companions: Array,
    data: float,
    image: float,
    first: float,
    second: float,
    width: int,
    fixed: bool,
    workers: int,
) -> float: ...
def solve_cosine(
    u: Array, v: Array, kernel: Array, symbol: Array, data: float, image: float, first: float, fixed: bool, workers: int
) -> float: ...
def couple(target: Array, source: Array, gain: Array, axis: int, add: bool, workers: int) -> None: ...
