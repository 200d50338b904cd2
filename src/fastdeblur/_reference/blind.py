"""The reference implementation of ``_kernels/blind.pyx``."""

import numpy as np
from scipy import fft, ndimage

from fastdeblur._reference import Array


def _numbers(spectrum: Array) -> Array:
    return spectrum[:, :, 0] + 1j * spectrum[:, :, 1]


def _store(numbers: Array, spectrum: Array) -> None:
    spectrum[:, :, 0], spectrum[:, :, 1] = numbers.real, numbers.imag


def _gradient(u: Array) -> Array:
    return np.stack([np.roll(u, -1, axis) - u for axis in (0, 1)])


def _adjoint(field: Array) -> Array:
    return np.roll(field[0], 1, 0) - field[0] + np.roll(field[1], 1, 1) - field[1]


def deconvolve(
    kernel: Array, data: Array, prior: Array, laplacian: Array, penalty: float, factor: float, reblurs: bool, out: Array
) -> float:
    k = _numbers(kernel)
    inverse = 1 / (np.abs(k) ** 2 + penalty * laplacian)
    u = factor * inverse * (k.conj() * _numbers(data) + penalty * _numbers(prior))
    _store(k * u if reblurs else u, out)
    return float((laplacian * inverse).sum(dtype=np.float64))


def correlate(first: Array, second: Array, gains: Array | None, adds: bool, out: Array) -> None:
    product = _numbers(first).conj() * _numbers(second) * (1 if gains is None else gains)
    _store(product + _numbers(out) if adds else product, out)


def scale(spectrum: Array, gains: Array) -> None:
    spectrum *= gains[:, :, np.newaxis]


def whitening(kernel: Array, laplacian: Array, penalty: float, out: Array) -> None:
    out[...] = laplacian / (np.abs(_numbers(kernel)) ** 2 + penalty * laplacian)


def precision(
    kernel: Array,
    data: Array,
    prior: Array,
    laplacian: Array,
    frequencies: Array,
    variance: float,
    noise: float,
    factor: float,
    out: Array,
) -> None:
    k = _numbers(kernel)
    out[...] = 1 / (variance * np.abs(k) ** 2 / laplacian + noise)
    misfit = np.abs(_numbers(data) - k * _numbers(prior) / laplacian) ** 2 * out
    in_order = misfit.swapaxes(0, 1).reshape(len(frequencies), -1)[np.argsort(frequencies)]
    in_order[0, 0] = 0
    sums = 49 * ndimage.uniform_filter(in_order, 7, mode=("wrap", "reflect"))[frequencies]
    out /= np.maximum(factor * sums.reshape(len(frequencies), len(out), -1).swapaxes(0, 1), 1)


def strong_edges(u: Array, threshold: float, trust: Array | None, edges: Array, out: Array) -> None:
    field = _gradient(u)
    field *= (1 if trust is None else trust) * (np.square(field).sum(axis=0) > threshold)
    if edges.shape == field.shape:
        edges[...] = field
    out[...] = _adjoint(field)


def moments(
    u: Array, z: Array, a: float, b: float, table: Array, scale: float, trust: Array, q: Array, gains: Array
) -> float:
    q[...] = a * _gradient(u) - b * z
    index = np.minimum(np.hypot(*q) * scale + 0.5, len(table) - 1).astype(np.intp)
    gains[...] = table[index, 0]
    return float((trust * table[index, 1]).sum(dtype=np.float64))


def update_field(z: Array, q: Array, gains: Array, keep: float, a: float, b: float, out: Array) -> None:
    z[...] = keep * z + (a * gains - b) * q
    out[...] = _adjoint(z)


def fista(lags: Array, target: Array, kernel: Array, steps: int) -> None:
    n = len(kernel)
    size = (fft.next_fast_len(2 * n - 1, real=True),) * 2
    symbol, ahead = fft.rfft2(lags, size), kernel.copy()
    for step in range(steps):
        product = fft.irfft2(fft.rfft2(ahead, size) * symbol, size)[n - 1 : 2 * n - 1, n - 1 : 2 * n - 1]
        new = np.maximum(ahead + target - product, 0)
        ahead = new + step / (step + 3) * (new - kernel)
        kernel[...] = new
