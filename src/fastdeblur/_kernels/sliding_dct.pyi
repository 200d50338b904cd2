from fastdeblur._reference import Array

def add_filtered(
    data: Array,
    pilot: Array,
    mix: Array,
    variances: Array,
    scales: Array,
    keeps_mean: bool,
    window: Array,
    unmix: Array,
    out: Array,
    workers: int,
) -> None: ...
