from fastdeblur._reference import Array

def room(shape: tuple[int, ...], directions: int, itemsize: int, steps: int, fresh: bool, workers: int) -> int: ...
def sweep(
    f: Array,
    u: Array,
    p: Array,
    per_length: tuple[float, float, float],
    isotropic: bool,
    weight: float,
    schedule: Array,
    fresh: bool,
    measure: bool,
    scratch: Array,
    workers: int,
) -> tuple[float, float, float]: ...
