"""A map of the noise: the standard deviation at each pixel, as ``sigma`` or an image itself gives it."""

import math
from typing import Any

import numpy as np

from fastdeblur._core import labels
from fastdeblur._core.arrays import metadata_of
from fastdeblur._core.problem import Array
from fastdeblur._core.wording import option

#: A deviation is held within this factor of the median, so that float32 holds the squares of its precision.
_MOST_RATIO = 1e4


def own_sigma(image: Any) -> Any:
    """The map that an image carries: the uncertainty of Astropy's ``CCDData``, or one from its file. Else None."""
    if not labels.is_nddata(image):
        return getattr(metadata_of(image), "_sigma", None)
    uncertainty = image.uncertainty
    if uncertainty is None or uncertainty.array is None:
        return None
    from astropy.nddata import StdDevUncertainty

    if uncertainty.uncertainty_type not in ("std", "var", "ivar"):
        raise ValueError(f"the image's uncertainty is of an unknown kind; give its deviation as {option('sigma')}")
    with np.errstate(divide="ignore"):
        deviation = uncertainty.represent_as(StdDevUncertainty)
    has_units = deviation.unit is not None and image.unit is not None
    return deviation.quantity.to_value(image.unit) if has_units else deviation.array


def measured_pixels(sigma: Array) -> Array | None:
    """Where the map is finite and above 0; None if it is so everywhere. The other pixels hold no measurement."""
    least = sigma.min()
    if least > 0 and sigma.max() < math.inf:
        return None
    if (sigma < 0).any():
        raise ValueError(f"{option('sigma')} must not be negative; NaN, infinity or 0 leaves a pixel out")
    return np.isfinite(sigma) & (sigma > 0)


def median_and_precision(sigma: Array, median: float | None, dtype: np.dtype) -> tuple[float, Array]:
    """The map's median, unless that is known, and ``(median / sigma)^2``. Where the map tells nothing, that is 1."""
    measured = measured_pixels(sigma)
    if median is None:
        median = _median(sigma.flatten() if measured is None else sigma[measured])
    precision = np.empty(sigma.shape, dtype)
    with np.errstate(divide="ignore", over="ignore"):
        np.divide(median, sigma, out=precision, casting="same_kind")
    if measured is not None:
        precision[~measured] = 1
    np.clip(precision, 1 / _MOST_RATIO, _MOST_RATIO, out=precision)
    return median, np.square(precision, out=precision)


def _median(values: Array) -> float:
    """It reorders the values. One partition takes a fraction of the time of the two of `numpy.median`."""
    middle = len(values) // 2
    values.partition(middle)
    above = float(values[middle])
    return above if len(values) % 2 else (float(values[:middle].max()) + above) / 2
