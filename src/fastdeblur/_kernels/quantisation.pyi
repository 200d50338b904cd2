from fastdeblur._reference import Array

def quantise(
    values: Array, stored: Array, factor: float, zero: int, low: int, high: int, workers: int
) -> tuple[int, int]: ...
