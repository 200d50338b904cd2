"""The reference implementation of ``_kernels/spectral.pyx``."""

import numpy as np
from scipy import fft

from fastdeblur._reference import Array, fourier


def _along(values: Array, axis: int, shape: tuple[int, ...]) -> Array:
    return values[: shape[axis - 3]].reshape((-1,) + (1,) * (2 - axis))


def _eigenvalues(symbol: Array, shape: tuple[int, ...]) -> Array:
    return _along(symbol[0], 0, shape) + _along(symbol[1], 1, shape) + _along(symbol[2], 2, shape)


def _band_change(residual: Array, gain: Array, start: int, width: int) -> tuple[Array, Array]:
    """For whole lines in the order of their frequencies: the change's spectrum, and its product with the residual."""
    n, steps = residual.shape[-1], np.arange(width)
    matrices = fft.ifft(gain.astype(float))[..., steps[:, None] - steps] * (1 + 3e-5 * np.eye(width))
    change, pixels = np.zeros(residual.shape, complex), (start + steps) % n
    wanted = fft.ifft(residual.astype(complex))[..., pixels]
    change[..., pixels] = np.linalg.solve(matrices + 1e-300 * np.eye(width), wanted[..., None])[..., 0]
    return fft.fft(change), n * (change[..., pixels].conj() * wanted).real.sum(axis=-1)


def _fit_band(v: Array, residual: Array, gain: Array, shares: Array, tables: Array, axis: int, band: Array) -> float:
    """Update v, and return the product of its change with the residual."""
    z, y, x = (tables[k, 2 : 2 + tables[k, 0]] for k in range(3))
    if axis < 2:
        places = (z, y)[axis]
        residual, gain = (np.moveaxis(array, axis - 3, -1)[..., places] for array in (residual, gain))
        change, products = _band_change(residual, gain, *band[:2])
        np.moveaxis(v, axis - 3, -1)[..., places] += change
        return float((products * shares).sum())
    half, mirror = len(x) // 2 + 1, np.ix_(z[-np.argsort(z)], y[-np.argsort(y)], -np.arange(len(x)) % len(x))
    whole = np.zeros((3, *residual.shape[:-1], len(x)), complex)
    whole[0, ..., :half], whole[1, ..., :half], whole[2, ..., :half] = residual[..., :half], gain[..., :half], 1
    whole += whole[..., mirror[0], mirror[1], mirror[2]].conj()
    change, products = _band_change(whole[0] / whole[2], (whole[1] / whole[2]).real, *band[:2])
    v[..., :half] += change[..., :half]
    return float(products.sum())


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
) -> tuple[float, float]:
    data, image, first, second = penalties
    fields = fourier.planes(fourier.numbers_of(x, tables), tables, False)
    u, *others = fields
    scale, shares = 1 / float(tables[:, 0].prod()), symbols[2, 3, : u.shape[-1]]
    eigen = _eigenvalues(symbols[:, 0], u.shape)
    gs = [_along(symbols[axis, 1] + 1j * symbols[axis, 2], axis, u.shape) for axis in range(3 - len(others), 3)]
    share = first / (first + second * eigen) if second else 1
    diagonal = image + (second * eigen * eigen * share if second else first * eigen)
    sigma = sum(g.conj() * field for g, field in zip(gs, others, strict=True))
    if others:
        u += share * sigma
    misfit = fall = 0.0
    if data:
        transfer, target = fourier.numbers_of(kernel, tables), fourier.numbers_of(v, tables)
        target = target if fixed else fourier.planes(target, tables, False)
        whole = diagonal + data * np.abs(transfer) ** 2
        for axis in np.flatnonzero(bands[:, 1]).tolist():
            residual = (transfer * u - diagonal * target) / whole
            fall += _fit_band(target, residual, diagonal / whole, shares, tables, axis, bands[axis])
        u += data * transfer.conj() * target
        u /= whole
        if fixed:
            misfit = float((shares * np.square(np.abs(transfer * u - target))).sum(dtype=np.float64))
        fourier.store(target if fixed else fourier.planes(scale * transfer * u, tables, True), v, tables)
    else:
        u /= diagonal
    u *= scale
    across = 1 / (first + second / 2 * eigen) if second else 0
    h = across * (first * u - second / 2 * share * (eigen * u + scale / first * sigma)) if second else u
    for g, field in zip(gs, others, strict=True):
        field[...] = scale * across * field + g * h
    fourier.store(fourier.planes(fields, tables, True), x, tables)
    return misfit * scale / 2, fall * data * scale / 2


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
) -> float:
    diagonal = image + first * _eigenvalues(symbol, u.shape)
    if data == 0:
        u /= diagonal
        return 0.0
    u += data * kernel * v
    u /= diagonal + data * kernel * kernel
    misfit = float(np.square(kernel * u - v).sum(dtype=np.float64) / 2)
    if not fixed:
        np.multiply(kernel, u, out=v)
    return misfit


def couple(target: Array, source: Array, gain: Array, axis: int, add: bool, workers: int) -> None:
    if add:
        target += _along(gain, axis, source.shape) * source
    else:
        np.multiply(source, _along(gain, axis, source.shape), out=target)
