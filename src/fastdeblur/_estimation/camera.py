"""A detector's gain, from how the variance of its noise grows with the light (the photon transfer curve).

Each sample is a block of five pixels a side. Fourth differences through its middle, along the last two axes, give the
noise, and the pixels that they read give the light. Samples are grouped by the mean of the others, whose noise is
independent.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fastdeblur._core.camera import Camera
from fastdeblur._core.problem import Array, Problem
from fastdeblur._estimation.noise import photon_size

#: The most samples for a camera, and for the size of a photon alone.
_SAMPLES, _FEW_SAMPLES = 1 << 20, 1 << 13
_GROUPS = 24
#: A sample holds detail of the scene if its coarser differences have so many times the variance of the noise.
_DETAILED = 3.0
#: The share of what those have beyond the noise that may show in the fourth differences too.
_LEAK = 0.5
#: The largest standard error of a gain that is returned, as a share of it.
_WORST_ERROR = 0.1
#: A fourth difference, and a third that is independent of it. Neither changes the variance of white noise.
_FOURTH, _THIRD = np.array([1, -4, 6, -4, 1]) / math.sqrt(70), np.array([-1, 2, 0, -2, 1]) / math.sqrt(10)
_SKEW = float(np.sum(_FOURTH**3))
_REMEDY = "pass noise=fastdeblur.Camera(gain, offset, read_noise), or estimate it from an image with more contrast"


class _Samples(NamedTuple):
    """Where the scene is smooth, ``squares`` and ``activity`` have the noise's variance as their mean.

    ``overlap`` samples tell as much as one on its own would.
    """

    light: Array
    squares: Array
    cubes: Array
    activity: Array
    surround: Array
    overlap: float


class _Curve(NamedTuple):
    """The means of each group of samples, and how many independent samples it stands for."""

    light: Array
    variance: Array
    cubes: Array
    activity: Array
    samples: Array


def fitted_camera(data: Array, mask: Array | None) -> Camera:
    """The camera of an array of shape ``(channels, *shape)``. Raises `ValueError` if that does not show one."""
    samples = _samples(data, mask, _SAMPLES)
    if len(samples.light) < 20 * _GROUPS or not (curve := _curve(samples)).variance.any():
        raise ValueError(f"the image has too few pixels with noise to show the camera's gain; {_REMEDY}")
    gain, floor, error = _line(curve)
    if not error < _WORST_ERROR * gain:
        raise ValueError(
            "the image cannot show the camera's gain: its noise does not clearly grow in proportion to its brightness. "
            f"It may be evenly lit, compressed or already processed; {_REMEDY}"
        )
    # Photons are skewed and read noise is not: the third moment is gain^2 (light - offset).
    photons = np.maximum((curve.light - floor) / gain, 0.1)
    precision = curve.samples * _SKEW**2 / (6 * photons**3 + photons) / gain**2
    readout = float(np.average(curve.light - curve.cubes / (_SKEW * gain**2), weights=precision)) - floor
    readout = max(min(readout, curve.light.min() - floor), 0) if readout > 2 / math.sqrt(precision.sum()) else 0.0
    return Camera(gain, floor + readout, math.sqrt(gain * readout))


def photon_of(problem: Problem) -> float:
    """The value of one photon: the camera's; or the step between whole counts; or else the variance over the mean."""
    if problem.photon is not None:
        return problem.photon
    sample = slice(None, None, problem.data.size // 8192 | 1)
    values = problem.data.flat[sample] if problem.mask is None else problem.data.flat[sample][problem.mask.flat[sample]]
    values = np.unique(values).astype(np.float64)
    step = photon_size(values)
    if step > 1e-7 * values.max(initial=0):
        counts = (values[:64] - values[0]) / step  # further up, the step's rounding error would tell
        if np.abs(counts - counts.round()).mean() < 0.05:
            return step
    return dispersion(problem) or 1e-6 * float(problem.data.mean()) or 1.0


def dispersion(problem: Problem) -> float:
    """The noise's variance over the mean, which for counts is the value of a photon; 0 if the image cannot tell."""
    samples = _samples(problem.data, problem.mask, _FEW_SAMPLES)
    if len(samples.light) < 4 * _GROUPS:
        return 0.0
    curve = _curve(samples)
    # Detail only adds variance, so it is taken from the groups that have the least. Few counts need all of them.
    ratios = curve.variance / np.maximum(curve.light, 1e-300)
    smooth = (ratios <= 2 * np.quantile(ratios, 0.3)) & (curve.activity <= 1.5 * curve.variance)
    weights = smooth * curve.samples / (curve.light + 0.1 * samples.light.mean() + 1e-300)
    return float(weights @ curve.variance / (weights @ curve.light or math.inf))


def _samples(data: Array, mask: Array | None, most: int) -> _Samples:
    axes = [axis for axis in range(1, data.ndim) if data.shape[axis] >= 5]
    stride = math.ceil((data.size / most) ** (1 / max(len(axes), 1)))

    def filtered(values: Array, taps: Array, along: Sequence[int]) -> Array:
        for axis in axes:
            lines = values.swapaxes(0, axis)
            shifted = [lines[k : len(lines) - 4 + k : stride] for k in range(5)]
            total = (
                sum(tap * part for tap, part in zip(taps.tolist(), shifted, strict=True))
                if axis in along
                else shifted[2]
            )
            values = np.swapaxes(total, 0, axis)
        return values.ravel()

    unsound = (data == data.max()) | (False if mask is None else ~mask)  # a clipped pixel has no noise
    sound = (filtered(unsound.view(np.uint8), np.ones(5, int), axes) == 0) & bool(axes)
    noise, third, light, sums = (
        np.array([filtered(data, taps, [axis])[sound] for axis in axes[-2:] or [0]], np.float64)
        for taps in (_FOURTH, _THIRD, _FOURTH**2, np.ones(5))
    )
    surround = filtered(data, np.ones(5), axes)[sound]
    if len(axes) > 1:
        surround = surround - sums.sum(axis=0) + filtered(data, np.ones(5), [])[sound]
    light, squares, cubes, activity = (each.mean(axis=0) for each in (light, noise**2, noise**2 * noise, third**2))
    return _Samples(light, squares, cubes, activity, surround, 2.0 if stride == 1 else 1.0)


def _curve(samples: _Samples) -> _Curve:
    """Groups from dark to bright, without the samples that hold an edge or an impulse."""
    order = np.argsort(samples.surround, kind="stable")
    # Most of a star field is sky, so the brightest group is halved again and again.
    size = len(order) // _GROUPS
    ends = [
        *range(size, size * _GROUPS, size),
        *(len(order) - (size >> k) for k in range(1, (size // 32).bit_length())),
    ]
    rows = []
    for group in np.split(order, ends):
        light, squares, cubes, activity = (values[group] for values in samples[:4])
        kept = np.ones(len(group), bool)
        for _ in range(3):
            variance = squares[kept].mean()
            smooth = (activity <= _DETAILED * variance) & (squares <= 40 * variance)
            kept = smooth if 10 * np.count_nonzero(smooth) > len(group) else kept
        wider = kept | (
            (activity <= 10 * _DETAILED * variance) & (squares <= 40 * variance)
        )  # skewness lies in the tail
        means = light[kept].mean(), squares[kept].mean(), cubes[wider].mean(), activity[kept].mean()
        rows.append((*means, np.count_nonzero(kept) / samples.overlap))
    return _Curve(*np.transpose(rows))


def _leak(curve: _Curve) -> Array:
    """How much of each variance may be the scene's: a share of what its coarser differences have beyond it."""
    return _LEAK * np.maximum(curve.activity - curve.variance, 0)


def _line(curve: _Curve) -> tuple[float, float, float]:
    """The slope of the variance, the light at which it would be 0, and the slope's standard error."""
    light, variance = curve.light, curve.variance
    expected = measured = np.maximum(variance, 1e-3 * variance.mean())
    surprise = np.zeros(len(light))
    for _ in range(8):
        precision = 1 / (2 * expected**2 / curve.samples + _leak(curve) ** 2)
        weights = precision / (1 + np.maximum(surprise, 0) ** 2 / 9)  # detail only adds variance
        centre, level = np.average(light, weights=weights), np.average(variance, weights=weights)
        if (spread := weights @ (light - centre) ** 2) <= 0:
            return 0.0, 0.0, math.inf
        slope = float(weights @ ((light - centre) * variance) / spread)
        expected = np.maximum(level + slope * (light - centre), 0.3 * measured)
        surprise = (variance - expected) * np.sqrt(precision)
    error = math.sqrt(max(float(np.median(surprise**2)) / 0.45, 1) / spread)
    return slope, float(centre - level / slope) if slope else 0.0, error
