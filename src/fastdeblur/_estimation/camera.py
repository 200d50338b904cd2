"""A detector's gain, offset and read noise, from a line through its photon transfer curve."""

import math
from typing import NamedTuple

import numpy as np

from fastdeblur._core.camera import Camera
from fastdeblur._core.problem import Array
from fastdeblur._core.wording import phrase
from fastdeblur._estimation.noise.transfer_curve import GROUPS, SKEWNESS_KEPT, TransferCurve, transfer_curve

#: More samples than this would take long, and tell little more.
_MOST_SAMPLES = 1 << 20
#: Fewer samples than this leave too few in each point of the curve for a variance.
_FEWEST_SAMPLES = 20 * GROUPS
#: The largest standard error of a gain that is returned, as a share of it.
_LARGEST_ERROR = 0.1
#: The passes of the reweighted fit. It has settled by then.
_PASSES = 8
#: No point is expected to have less than this share of the mean variance, so that none has an infinite weight.
_LEAST_VARIANCE = 1e-3
#: The median of the square of a standard normal variable.
_MEDIAN_SQUARE = 0.455
#: The read noise is reported as 0 unless it is so many standard errors above that.
_SIGNIFICANCE = 2
#: A point is taken to have at least so many photons, so that none has an infinite weight.
_FEWEST_PHOTONS = 0.1

# The study ``camera`` fits these.
#: A point that lies so many standard errors above the line has half its weight.
_OUTLIER_SCALE = 3.0
#: What coarser differences hold beyond the noise is the scene's, and this share of it may be in the variance too.
_DETAIL_SHARE = 0.5


class _Line(NamedTuple):
    """``variance = gain * (light - zero)``, and the standard error of the gain."""

    gain: float
    zero: float
    error: float


def fitted_camera(data: Array, mask: Array | None) -> Camera:
    """The camera of an array of shape ``(channels, *shape)``. Raises `ValueError` if that does not show one."""
    curve = transfer_curve(data, mask, _MOST_SAMPLES, _FEWEST_SAMPLES)
    if curve is None:
        raise _refusal("the image has too few pixels with noise to show the camera's gain")
    line = _fitted_line(curve)
    if not line.error < _LARGEST_ERROR * line.gain:
        raise _refusal(
            "the image cannot show the camera's gain: its noise does not clearly grow in proportion to its brightness. "
            "It may be evenly lit, compressed or already processed"
        )
    read_level = _read_noise_level(curve, line)
    return Camera(line.gain, offset=line.zero + read_level, read_noise=math.sqrt(line.gain * read_level))


def _refusal(cause: str) -> ValueError:
    given_camera = phrase("given camera", "noise=fastdeblur.Camera(gain, offset, read_noise)")
    return ValueError(f"{cause}; pass {given_camera}, or estimate it from an image with more contrast")


def _fitted_line(curve: TransferCurve) -> _Line:
    """The line by iteratively reweighted least squares. Detail only adds variance, so high points count less."""
    light, variance = curve.light, curve.variance
    least_variance = _LEAST_VARIANCE * variance.mean()
    errors_from_detail = _DETAIL_SHARE * np.maximum(curve.coarse_variance - variance, 0)
    fitted = variance
    residuals = np.zeros(len(light))  # in standard errors
    for _ in range(_PASSES):
        sampling_errors = np.maximum(fitted, least_variance) * np.sqrt(2 / curve.samples)
        standard_errors = np.hypot(sampling_errors, errors_from_detail)
        outlier_weights = 1 / (1 + np.square(np.maximum(residuals, 0) / _OUTLIER_SCALE))
        weights = outlier_weights / np.square(standard_errors)
        mean_light = np.average(light, weights=weights)
        mean_variance = np.average(variance, weights=weights)
        spread = float(weights @ np.square(light - mean_light))
        covariance = float(weights @ ((light - mean_light) * variance))
        if spread <= 0 or covariance == 0:
            return _Line(0.0, 0.0, math.inf)
        gain = covariance / spread
        fitted = mean_variance + gain * (light - mean_light)
        residuals = (variance - fitted) / standard_errors

    # Points that scatter more than their errors allow make the gain that much less certain.
    excess_scatter = max(float(np.median(np.square(residuals))) / _MEDIAN_SQUARE, 1)
    return _Line(gain, float(mean_light - mean_variance / gain), math.sqrt(excess_scatter / spread))


def _read_noise_level(curve: TransferCurve, line: _Line) -> float:
    """The light whose photons would be as noisy as the readout is, or 0 if the curve cannot tell.

    Photons are skewed and read noise is not: the third moment is ``gain^2 * (light - offset)``. So each point of the
    curve gives an offset, and the offset lies above the line's zero by this level.
    """
    offsets = curve.light - curve.third_moment / (SKEWNESS_KEPT * line.gain**2)
    photons = np.maximum((curve.light - line.zero) / line.gain, _FEWEST_PHOTONS)
    variances = (6 * photons**3 + photons) * (line.gain / SKEWNESS_KEPT) ** 2 / curve.samples
    level = float(np.average(offsets, weights=1 / variances)) - line.zero
    standard_error = 1 / math.sqrt(np.sum(1 / variances))
    if level <= _SIGNIFICANCE * standard_error:
        return 0.0
    darkest = float(curve.light.min()) - line.zero
    return max(min(level, darkest), 0.0)
