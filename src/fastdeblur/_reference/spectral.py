"""The reference implementation of ``_kernels/spectral.pyx``."""

import numpy as np

from fastdeblur._reference import Array


def _complex(pairs: Array) -> Array:
    return pairs.view(np.result_type(pairs, np.complex64))


def _along(values: Array, axis: int, shape: tuple[int, ...]) -> Array:
    return values[: shape[axis - 3]].reshape((-1,) + (1,) * (2 - axis))


def _eigenvalues(symbol: Array, shape: tuple[int, ...]) -> Array:
    return _along(symbol[0], 0, shape) + _along(symbol[1], 1, shape) + _along(symbol[2], 2, shape)


def twist(rows: Array, factors: Array, forward: bool) -> None:
    z = _complex(rows)
    if forward:
        z[..., -1] = z[..., 0]
    mirror = z[..., ::-1].conj()
    z -= mirror
    z *= _complex(factors)
    z += mirror if forward else 2 * mirror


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
) -> float:
    u, *others = _complex(x)
    scale = 1 / (u.shape[1] * u.shape[2] * width)
    eigen = _eigenvalues(symbol[:, ::2], u.shape)
    symbols = [_along(_complex(companions)[axis], axis, u.shape) for axis in range(3 - len(others), 3)]
    share = first / (first + second * eigen) if second else 1
    diagonal = image + (second * eigen * eigen * share if second else first * eigen)
    sigma = sum(g.conj() * field for g, field in zip(symbols, others, strict=True))
    if others:
        u += share * sigma
    misfit = 0.0
    if data:
        transfer, target = _complex(kernel), _complex(v)
        u += data * transfer.conj() * target
        u /= diagonal + data * np.abs(transfer) ** 2
        if fixed:
            columns = np.square(np.abs(transfer * u - target)).sum(axis=(0, 1, 2), dtype=np.float64)
            misfit = scale * (2 * columns.sum() - columns[0] - (0 if width % 2 else columns[-1])) / 2
        else:
            np.multiply(u, scale * transfer, out=target)
    else:
        u /= diagonal
    u *= scale
    across = 1 / (first + second / 2 * eigen) if second else 0
    h = across * (first * u - second / 2 * share * (eigen * u + scale / first * sigma)) if second else u
    for g, field in zip(symbols, others, strict=True):
        field[...] = scale * across * field + g * h
    return float(misfit)


def solve_cosine(
    u: Array, v: Array, kernel: Array, symbol: Array, data: float, image: float, first: float, fixed: bool, workers: int
) -> float:
    diagonal = image + first * _eigenvalues(symbol, u.shape)
    if data == 0:
        u /= diagonal
        return 0.0
    u += data * kernel * v
    u /= diagonal + data * kernel * kernel
    if fixed:
        return float(np.square(kernel * u - v).sum(dtype=np.float64) / 2)
    np.multiply(kernel, u, out=v)
    return 0.0


def couple(target: Array, source: Array, gain: Array, axis: int, add: bool, workers: int) -> None:
    if add:
        target += _along(gain, axis, source.shape) * source
    else:
        np.multiply(source, _along(gain, axis, source.shape), out=target)
