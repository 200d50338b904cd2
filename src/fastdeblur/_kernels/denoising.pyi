from fastdeblur._reference import Array

def scratch_size(
    shape: tuple[int, ...],
    directions: int,
    itemsize: int,
    steps: int,
    fresh: bool,
    workers: int,
    boxed: bool = False,
    counts: bool = False,
    scaled: bool = False,
) -> int: ...
def sweep(
    f: Array,
    u: Array,
    p: Array | None,
    per_length: tuple[float, float, float],
    isotropic: bool,
    weight: float,
    schedule: Array,
    fresh: bool,
    measure: bool,
    scratch: Array,
    workers: int,
    box: tuple[float, float] | None = None,
    mask: Array | None = None,
    scale: Array | None = None,
    background: Array | None = None,
    units: tuple[float, float] | None = None,
) -> tuple[float, float, float]: ...
