"""How much fine texture a blurred image holds."""

import numpy as np

from fastdeblur._core.imports import fft
from fastdeblur._core.problem import Array
from fastdeblur._estimation.sampling import odd_step
from fastdeblur.operators.differences import laplacian_symbol
from fastdeblur.operators.symbols import power_spectrum

#: About so many cosine modes stand for all.
_MODES = 30_000
#: These keep the filter finite under an infinite weight, and where the blur's spectrum is 0.
_LARGEST_WEIGHT, _LEAST_DENOMINATOR = 1e30, 1e-12


def mean_square_laplacian(data: Array, psf: Array, weight: float) -> float:
    """The mean of ``(Laplacian u)^2``, where ``u`` is the linear restoration with this weight on that square."""
    modes = _sample_of_cosine_modes(data)
    shape = modes.shape[1:]
    blur_power = power_spectrum(psf, shape, False, float)
    laplacian_power = laplacian_symbol(shape, (1.0,) * psf.ndim, False) ** 2
    denominator = blur_power + min(weight, _LARGEST_WEIGHT) * laplacian_power + _LEAST_DENOMINATOR
    filter_power = blur_power * laplacian_power / denominator**2
    return float(np.mean(filter_power * np.square(modes)))


def _sample_of_cosine_modes(data: Array) -> Array:
    """Evenly spaced coefficients of each channel's cosine transform.

    Every other coefficient of a symmetric image is 0, so only an odd step meets them without bias.
    """
    shape = data.shape[1:]
    steps = [odd_step(length / _MODES ** (1 / len(shape))) for length in shape]
    whole_steps = (slice(length - length % step) for length, step in zip(shape, steps, strict=True))
    modes = data[:, *whole_steps]
    for axis, step in enumerate(steps, 1):
        transformed = fft.dct(modes, axis=axis, norm="ortho")
        modes = transformed.swapaxes(0, axis)[::step].swapaxes(0, axis)
    return modes
