"""The eigenvalues of a blur in the Fourier and cosine bases."""

import numpy as np
from numpy.typing import DTypeLike

from fastdeblur._core.imports import fft
from fastdeblur._core.problem import Array


def transfer_function(psf: Array, size: tuple[int, ...], dtype: DTypeLike = np.float64) -> Array:
    """The real FFT of the PSF with its centre at the origin of a periodic grid, wrapped round if it is the larger."""
    spectrum = psf.astype(dtype)
    for axis in reversed(range(psf.ndim)):  # one axis at a time, so that no line of zeros is transformed
        n, p = size[axis], psf.shape[axis]
        wrapped = np.zeros((*spectrum.shape[:axis], n, *spectrum.shape[axis + 1 :]), spectrum.dtype)
        for start in range(0, p, n):
            places = (np.arange(start, min(start + n, p)) - p // 2) % n
            np.moveaxis(wrapped, axis, 0)[places] += np.moveaxis(spectrum, axis, 0)[start : start + n]
        spectrum = fft.rfft(wrapped) if axis == psf.ndim - 1 else fft.fft(wrapped, axis=axis, overwrite_x=True)
    return np.ascontiguousarray(spectrum)


def is_even(psf: Array) -> bool:
    """Whether the PSF equals its mirror image along every axis, so that the DCT diagonalises the reflecting blur."""
    slack = 1e-14 * np.abs(psf).max()
    return all(n % 2 and np.abs(psf - np.flip(psf, axis)).max() <= slack for axis, n in enumerate(psf.shape))


def cosine_symbol(psf: Array, shape: tuple[int, ...], odd: tuple[bool, ...] | None = None) -> Array:
    """The DCT-II eigenvalues of the reflecting blur by the even part of the PSF.

    The part that is ``odd`` along some axes turns their cosines into sines, with the gains that are then returned.
    """
    symbol = psf
    for p, n, sines in zip(psf.shape, shape, odd or (False,) * psf.ndim, strict=True):
        angles = np.pi / n * np.outer(np.arange(p) - p // 2, np.arange(n))
        symbol = np.einsum("i...,ij->...j", symbol, (np.sin if sines else np.cos)(angles).astype(psf.dtype))
    return symbol


def power_spectrum(psf: Array, size: tuple[int, ...], fourier: bool, dtype: DTypeLike) -> Array:
    """The squared gain of the PSF for each mode. A cosine mode takes the mean over the waves that make it up."""
    if fourier:
        return np.square(np.abs(transfer_function(psf, size, dtype)))
    if is_even(psf):
        return np.square(cosine_symbol(psf, size), dtype=dtype)
    power = np.square(np.abs(transfer_function(psf, tuple(2 * n for n in size), dtype)[..., : size[-1]]))
    for axis, n in enumerate(size[:-1]):
        power = (power.take(np.arange(n), axis) + power.take(-np.arange(n), axis)) / 2
    return power


def autocorrelation(psf: Array) -> Array:
    """The PSF of ``K'K``."""
    size = [2 * n - 1 for n in psf.shape]
    return fft.fftshift(fft.irfftn(np.square(abs(fft.rfftn(psf, size))), size))
