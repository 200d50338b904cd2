from fastdeblur._reference import Array

def lanes(itemsize: int) -> int: ...
def rows(
    images: Array,
    spectra: Array,
    tables: Array,
    twiddles: Array,
    inverse: bool,
    scratch: Array,
    corner: tuple[int, ...] | None = None,
) -> None: ...
def columns(spectra: Array, tables: Array, twiddles: Array, inverse: bool, workers: int) -> None: ...
def filter(
    spectrum: Array,
    gains: Array,
    is_complex: bool,
    factor: float,
    conjugate: bool,
    tables: Array,
    twiddles: Array,
    workers: int,
) -> None: ...
def cosine(
    images: Array,
    axis: int,
    tables: Array,
    twiddles: Array,
    twist: Array,
    reorder: Array,
    inverse: bool,
    scratch: Array,
) -> None: ...
