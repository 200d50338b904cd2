"""The reference implementation of ``_kernels/packed.pyx``."""

import numpy as np

from fastdeblur._reference import Array


def joined(spectra: Array, width: int) -> Array:
    """Spectra as complex numbers."""
    return spectra[..., 0, :width] + 1j * spectra[..., 1, :width]


def shares(n: int) -> Array:
    """How many of ``n`` frequencies each of the first ``n // 2 + 1`` stands for."""
    return np.where(2 * np.arange(n // 2 + 1) % n == 0, 1, 2)


def unpacked(packed: Array, table: Array) -> Array:
    """The complex spectra of packed transforms."""
    z = packed[..., :-2].view(np.result_type(packed, np.complex64))
    rows, columns = np.arange(z.shape[1] // 2 + 1), np.arange(z.shape[2])
    a, b = z[:, rows], z[:, -rows[:, None], -columns].conj()
    odd = joined(table, len(columns)) * (a - b)
    return np.concatenate([a + b + odd, a + b - odd], axis=-1)


def stiffness(table: Array, down: Array, penalty: float, width: int) -> Array:
    """The eigenvalues of ``penalty G'G``."""
    return penalty * (down[:, None].astype(table.dtype) + table[2, :width])


def unpack(packed: Array, table: Array, out: Array, workers: int) -> None:
    spectra, width = unpacked(packed, table), packed.shape[-1] - 2
    out[..., width:] = 0
    out[..., 0, :width], out[..., 1, :width] = spectra.real, spectra.imag


def solve(
    packed: Array, table: Array, down: Array, kernel: Array, target: Array, penalty: float, workers: int
) -> float:
    height, width = packed.shape[1], packed.shape[2] - 2
    k, v = joined(kernel, width), joined(target, width)
    u = (unpacked(packed, table) + k.conj() * v) / (np.abs(k) ** 2 + stiffness(table, down, penalty, width))
    misfit = np.square(np.abs(k * u - v)).sum(axis=(0, 2), dtype=np.float64) @ shares(height)

    low, high = np.split(u / (2 * height * width), 2, axis=-1)
    odd = joined(table, width // 2).conj() * (low - high)
    z, rows = packed[..., :-2].view(u.dtype), np.arange(len(down))
    z[:, rows] = low + high + odd
    z[:, -rows[:, None], -np.arange(width // 2)] = (low + high - odd).conj()
    return float(misfit) / (8 * height * width)
