from fastdeblur.problem import Array

def sweep(
    f: Array,
    u: Array,
    state: Array,
    per_length: tuple[float, float, float],
    isotropic: bool,
    weight: float,
    schedule: Array,
    fresh: bool,
    workers: int,
) -> None: ...
def measure(
    f: Array,
    u: Array,
    state: Array,
    per_length: tuple[float, float, float],
    isotropic: bool,
    weight: float,
    penalty: float,
    relaxation: float,
    workers: int,
) -> tuple[float, float, float]: ...
