"""A detector's gain, offset and read noise, from a line through its photon transfer curve.

Where the curve is no line, an effective camera stands in: one that has about the image's noise at each brightness.
"""

import math
from typing import NamedTuple

import numpy as np

from fastdeblur._core.camera import Camera
from fastdeblur._core.problem import Array
from fastdeblur._estimation.noise.transfer_curve import GROUPS, SKEWNESS_KEPT, TransferCurve, transfer_curve
from fastdeblur._estimation.noise_correlation import UNCORRELATED, Correlation, noise_correlation

#: More samples than this would take long, and tell little more.
_MOST_SAMPLES = 1 << 20
#: Fewer samples than this leave too few in each point of the curve for a variance.
_FEWEST_SAMPLES = 20 * GROUPS
#: An effective camera makes do with so many.
_FEWEST_FOR_EFFECTIVE = 2 * GROUPS
#: The largest standard error of a gain that counts as measured, as a share of it.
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

#: The dark end of the curve is this share of its samples.
_DARK_SHARE = 0.25
#: A point shows a slope if it lies so many of the dark end's standard deviations above that end.
_LEAST_CONTRAST = 0.5
#: A point of few samples may lie high by chance, so it is moved down by so many standard errors.
_STANDARD_ERRORS = 3
#: Detail only adds variance, so the effective gain is this low quantile of the points' slopes.
_SLOPE_QUANTILE = 0.25
#: A dark end that has been subtracted is taken to have held so many photons, unless a slope shows fewer.
_SUBTRACTED_PHOTONS = 200
#: An image that shows no noise is taken to span so many photons.
_PHOTONS_WITHOUT_NOISE = 1e5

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


class CameraFit(NamedTuple):
    """What an estimate found besides the camera.

    Attributes
    ----------
    is_measured
        Whether the image showed the gain. If not, the camera is an effective one.
    """

    is_measured: bool
    correlation: Correlation = UNCORRELATED


def fitted_camera(data: Array, mask: Array | None, origin: float) -> tuple[Camera, CameraFit]:
    """The camera of an array of shape ``(channels, *shape)`` that spans 0 to 1. ``origin`` is the detector's 0."""
    curve = transfer_curve(data, mask, _MOST_SAMPLES, _FEWEST_FOR_EFFECTIVE)
    if curve is None:
        return Camera(1 / _PHOTONS_WITHOUT_NOISE), CameraFit(is_measured=False)

    line = _fitted_line(curve)
    is_measured = curve.samples.sum() >= _FEWEST_SAMPLES and line.error < _LARGEST_ERROR * line.gain
    if not is_measured:
        line = _effective_line(curve, origin)
    correlation = noise_correlation(data, mask)

    # Only white noise keeps the skewness that tells the read noise from the photons'.
    shows_skewness = is_measured and correlation.factor == 1
    read_level = _read_noise_level(curve, line) if shows_skewness else 0.0
    darkest = float(curve.light.min())
    if origin <= 0 or not shows_skewness:
        # An offset below the detector's 0 would give the result a negative black level. Read noise explains as much.
        read_level = max(read_level, min(origin, darkest) - line.zero)
    gain = correlation.factor * line.gain
    camera = Camera(gain, offset=line.zero + read_level, read_noise=math.sqrt(gain * read_level))
    return camera, CameraFit(bool(is_measured), correlation)


def _effective_line(curve: TransferCurve, origin: float) -> _Line:
    """A line through the dark end of the curve, which holds the least detail, and along the curve's lower side."""
    has_noise = curve.variance > _LEAST_VARIANCE * np.median(curve.variance)  # a blank border has none
    light, variance, samples = curve.light[has_noise], curve.variance[has_noise], curve.samples[has_noise]
    samples_before = np.cumsum(samples) - samples
    is_dark = samples_before < _DARK_SHARE * samples.sum()
    dark_light = float(np.average(light[is_dark], weights=samples[is_dark]))
    dark_variance = float(np.average(variance[is_dark], weights=samples[is_dark]))
    dark_deviation = math.sqrt(dark_variance)

    # Without a slope, all of the dark end's light is taken for photons.
    gain = dark_variance / max(dark_light - origin, math.sqrt(_SUBTRACTED_PHOTONS) * dark_deviation)
    sampling_errors = _STANDARD_ERRORS / np.sqrt(samples)  # as a share of the noise
    is_bright = light > dark_light + (_LEAST_CONTRAST + sampling_errors) * dark_deviation
    if is_bright.any():
        least_variance = variance * (1 - sampling_errors)
        slopes = (least_variance[is_bright] - dark_variance) / (light[is_bright] - dark_light)
        gain = max(gain, float(np.quantile(slopes, _SLOPE_QUANTILE)))
    return _Line(gain, dark_light - dark_variance / gain, math.inf)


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
