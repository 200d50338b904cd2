from typing import TypeAlias

from fastdeblur._reference import Array

_Grid: TypeAlias = tuple[int, ...]

def gradient(
    u: Array, scale: Array | None, factor: float, add: bool, grid: _Grid, field: Array, workers: int
) -> None: ...
def divergence(field: Array, factor: float, add: bool, grid: _Grid, out: Array, workers: int) -> None: ...
def normals(u: Array, beta: float, grid: _Grid, normal: Array, inverse: Array, workers: int) -> None: ...
def assemble(
    kappa: Array, normal: Array, inverse: Array, grid: _Grid, flux: Array, stretch: Array, workers: int
) -> None: ...
def shrink(
    g: Array,
    m: Array,
    kappa: Array,
    l1: Array,
    l2: Array,
    l3: Array,
    l4: Array,
    ratio: float,
    threshold: float,
    p: Array,
    n: Array,
    workers: int,
) -> None: ...
def project(
    g: Array,
    p: Array,
    n: Array,
    kappa: Array,
    ratio: float,
    m: Array,
    l1: Array,
    l2: Array,
    l3: Array,
    l4: Array,
    workers: int,
) -> None: ...
