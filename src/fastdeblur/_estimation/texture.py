"""How much fine texture a blurred image holds."""

import numpy as np
from scipy import fft

from fastdeblur._core.problem import Array
from fastdeblur.operators.differences import laplacian_symbol
from fastdeblur.operators.symbols import power_spectrum


def mean_square_laplacian(data: Array, psf: Array, stiffness: float) -> float:
    """That of the linear restoration with this weight on ``|Laplacian u|^2``, from a sample of its cosine modes."""
    # An odd step meets the modes of a symmetric image, every other one of which is 0, without bias.
    steps = [int(n / 30_000 ** (1 / psf.ndim)) | 1 for n in data.shape[1:]]
    size = tuple(n // step for n, step in zip(data.shape[1:], steps, strict=True))
    spectrum = data[:, *(slice(n * step) for n, step in zip(size, steps, strict=True))]
    for axis, step in enumerate(steps, 1):
        spectrum = fft.dct(spectrum, axis=axis, norm="ortho")[(slice(None),) * axis + (slice(None, None, step),)]
    power, bending = power_spectrum(psf, size, False, float), laplacian_symbol(size, (1.0,) * psf.ndim, False) ** 2
    gains = power * bending / (power + min(stiffness, 1e30) * bending + 1e-12) ** 2
    return float(np.mean(gains * np.square(spectrum)))
