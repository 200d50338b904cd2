"""Reference for ``fourier.pyx``, on SciPy. It also serves the sizes that the kernel does not take."""

import numpy as np
from scipy import fft

from fastdeblur._reference import Array


def lanes(itemsize: int) -> int:
    return 32 // itemsize


def parts_of(spectra: Array, tables: Array) -> Array:
    """A view of shape ``(..., blocks, Z, Y, 2, lanes)``."""
    depth, height, lanes = tables[0, 0], tables[1, 0], tables[0, -1]
    return spectra[..., : depth * height * 2 * lanes].reshape(*spectra.shape[:-1], depth, height, 2, lanes)


def numbers_of(spectra: Array, tables: Array) -> Array:
    """A complex copy of shape ``(..., Z, Y, blocks * lanes)``."""
    parts = np.moveaxis(parts_of(spectra, tables), -5, -3)
    numbers = np.empty((*parts.shape[:-2], parts.shape[-1]), np.result_type(spectra, np.complex64))
    numbers.real, numbers.imag = parts[..., 0, :], parts[..., 1, :]
    return numbers.reshape(*numbers.shape[:-2], -1)


def store(numbers: Array, spectra: Array, tables: Array) -> None:
    """The inverse of `numbers_of`."""
    parts = np.moveaxis(parts_of(spectra, tables), -5, -3)
    numbers = numbers.reshape(*numbers.shape[:-1], -1, parts.shape[-1])
    parts[..., 0, :], parts[..., 1, :] = numbers.real, numbers.imag


def transformed(numbers: Array, tables: Array, axis: int, inverse: bool, workers: int = 1) -> Array:
    """The unscaled FFT along Z (0), Y (1) or X (2), with the frequencies at the plan's places."""
    places, along = tables[axis, 2 : 2 + tables[axis, 0]], axis - 3
    if inverse:
        return fft.ifft(numbers.take(places, along), axis=along, norm="forward", overwrite_x=True, workers=workers)
    return fft.fft(numbers, axis=along, workers=workers).take(np.argsort(places), along)


def planes(numbers: Array, tables: Array, inverse: bool, workers: int = 1, always: bool = False) -> Array:
    for axis in (0, 1):
        if tables[axis, 1] or (always and tables[axis, 0] > 1):
            numbers = transformed(numbers, tables, axis, inverse, workers)
    return numbers


def rows(
    images: Array,
    spectra: Array,
    tables: Array,
    twiddles: Array,
    inverse: bool,
    scratch: Array,
    corner: tuple[int, ...] | None = None,
) -> None:
    width = images.shape[-1]
    if inverse:
        images[...] = fft.irfft(numbers_of(spectra, tables), width, norm="forward", workers=len(scratch))
    else:
        numbers = np.zeros(
            (*images.shape[:-1], spectra.shape[-2] * tables[0, -1]), np.result_type(images, np.complex64)
        )
        numbers[..., : width // 2 + 1] = fft.rfft(images, workers=len(scratch))
        store(numbers, spectra, tables)


def columns(spectra: Array, tables: Array, twiddles: Array, inverse: bool, workers: int, always: bool = False) -> None:
    """With ``always``, even along an axis whose plan has no stage."""
    store(planes(numbers_of(spectra, tables), tables, inverse, workers, always), spectra, tables)


def filter(
    spectrum: Array,
    gains: Array,
    is_complex: bool,
    factor: float,
    conjugate: bool,
    tables: Array,
    twiddles: Array,
    workers: int,
) -> None:
    numbers = planes(numbers_of(spectrum, tables), tables, False)
    if is_complex:
        gains = numbers_of(gains, tables)
    else:
        gains = gains.reshape(len(gains), -1, tables[0, -1]).swapaxes(0, 1).reshape(numbers.shape)
    numbers *= factor * (gains.conj() if conjugate else gains)
    store(planes(numbers, tables, True), spectrum, tables)


def cosine(
    images: Array,
    axis: int,
    tables: Array,
    twiddles: Array,
    twist: Array,
    reorder: Array,
    inverse: bool,
    scratch: Array,
) -> None:
    engine = fft.idct if inverse else fft.dct
    result = engine(images, axis=2 + axis, norm="ortho", overwrite_x=True, workers=len(scratch))
    if result.base is not images.base:  # overwriting is a permission, which another back end may not take
        images[...] = result
