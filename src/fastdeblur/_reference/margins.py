"""The reference implementation of ``_kernels/margins.pyx``."""

import numpy as np

from fastdeblur._reference import Array
from fastdeblur._reference.packed import joined, shares, stiffness, unpacked

_DAMPING = 3e-5


def _fit_lines(residual: Array, gain: Array, band: int) -> tuple[Array, Array]:
    """The change of each line of a spectrum that clears its band, and the product of that change and the residual."""
    n, offsets = residual.shape[-1], np.arange(band // 2 - band, band // 2)
    if band == 0:
        return np.zeros_like(residual), np.zeros(residual.shape[:-1])
    lags = np.fft.ifft(gain.astype(np.float64), norm="forward")
    lags[:, 0] *= 1 + _DAMPING
    seen = np.fft.ifft(residual, norm="forward")[..., offsets]
    change = np.zeros((*residual.shape[:-1], n), np.complex128)
    change[..., offsets] = np.linalg.solve(lags[:, offsets[:, None] - offsets], seen[..., None])[..., 0]
    return np.fft.fft(change), (change[..., offsets].conj() * seen).real.sum(axis=-1)


def _by_columns(spectra: Array, height: int) -> Array:
    """Lines along Y, with the negative frequencies filled in."""
    others = spectra[..., height - spectra.shape[-2] : 0 : -1, -np.arange(spectra.shape[-1])].conj()
    return np.concatenate([spectra, others], axis=-2).swapaxes(-1, -2)


def fit(
    packed: Array,
    table: Array,
    down: Array,
    kernel: Array,
    target: Array,
    penalty: float,
    bands: tuple[int, ...],
    basis_y: Array,
    basis_x: Array,
    waves: Array,
    sums: Array,
    workers: int,
) -> float:
    height, width = packed.shape[1], packed.shape[2] - 2
    k, stiff = joined(kernel, width), stiffness(table, down, penalty, width)
    inverse = 1 / (np.abs(k) ** 2 + stiff)
    gain = stiff * inverse
    residual = inverse * k * unpacked(packed, table) - gain * joined(target, width)
    change, first = _fit_lines(residual, gain, bands[1])
    more, second = _fit_lines(_by_columns(residual - gain * change, height), _by_columns(gain, height), bands[0])
    change += more.swapaxes(-1, -2)[:, : len(down)]
    target[..., 0, :width] += change.real
    target[..., 1, :width] += change.imag
    return float((first @ shares(height)).sum() + second.sum()) / (8 * height * width)
