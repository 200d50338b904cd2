"""A PSF from an image of beads or stars."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple, overload

import numpy as np
from numpy.typing import ArrayLike

from fastdeblur._core.arrays import Layout, real_array
from fastdeblur._core.imports import ndimage
from fastdeblur._core.problem import Array
from fastdeblur.psf._arguments import checked_sides, per_axis
from fastdeblur.psf._point_outlines import border_median
from fastdeblur.psf._point_search import (
    ADVICE_ON_SIZE,
    PointImage,
    Points,
    Survey,
    cutout,
    noise_sample,
    surveyed,
    usable_points,
)
from fastdeblur.psf._width import full_width
from fastdeblur.psf.field import Field

#: It takes so many points to tell that they are alike.
ENOUGH_POINTS = 3
#: The sides that are tried, in full widths of a point; those for a ring, which has no wings to speak of; and the pixels
#: that are added to the reach.
_SIDES, _SIDES_OF_RINGS, _EXTRA_REACH = (6.0, 4.0, 2.5), (2.0, 1.4), 2
#: The wings begin between these many full widths from the centre.
_WINGS_BEGIN = (1.5, 2.5)
#: A star has at least this share of its light within its wings.
_LEAST_CORE = 0.6
#: The side that the background's blocks suit while the points' width is not known.
_USUAL_SIDE = 32
#: A block of the background is at least this many pixels wide, so that its median is steady.
_LEAST_BLOCK = 32
#: A point is centred and measured under a Gaussian window of this many times its own width.
_WINDOW_WIDTH = 1.5
#: Where the window is below this share of its peak, the centroid does not read it.
_WINDOW_FLOOR = 1e-3
_CENTROID_STEPS = 20
#: The pixels round a cutout that its interpolation reads, and the furthest that it is moved.
_RIM = 3
#: A point that differs from the median of all by more than this many times the usual distance is no lone point.
_UNLIKE = 2.5
#: Wings below this many standard deviations of the noise are smoothed, by a Gaussian of so many pixels.
_FAINT, _WING_SMOOTHING = 2, 1.5
#: The median magnitude of the difference of two values of white noise, in its standard deviations.
_MEDIAN_STEP = 0.95


@overload
def from_points(image: ArrayLike, size: int | Sequence[int] | None = None, *, grid: None = None) -> Array: ...
@overload
def from_points(image: ArrayLike, size: int | Sequence[int] | None = None, *, grid: int | Sequence[int]) -> Field: ...
def from_points(
    image: ArrayLike, size: int | Sequence[int] | None = None, *, grid: int | Sequence[int] | None = None
) -> Array | Field:
    """The mean of the isolated beads or stars in an image or a stack, each centred to a fraction of a pixel.

    The background is removed. Points are told from galaxies, clumps and saturated stars by their common width. Those
    that are crowded or cut off by the border are left out, and so are hot pixels. The forty brightest of the rest are
    used. A field that is crowded all over gives a robust mean of its hundred least crowded points.

    Parameters
    ----------
    image : array_like
        An image or a stack. A third axis of length 3 or 4 holds colours, which are averaged. NaN, infinite and masked
        values are left out.
    size : int or sequence of int, optional
        The PSF's side, or one for each spatial axis. A single number leaves an axis of length 1 as it is. By default
        it is about seven times a point's width, or less if few points have that much room; the faint wings of a 2-D PSF
        are then made round.
    grid : int or sequence of int, optional
        Fit a `Field` with so many PSFs along each axis, to up to 400 points from all over the image. An axis that the
        points hardly span gets one. If the points show no change, all of its PSFs are equal.

    Returns
    -------
    numpy.ndarray or Field
        The PSF, or with ``grid`` the field: float64, not negative, with sum 1 and its centre at index ``n // 2``.

    Raises
    ------
    ValueError
        If no point can be used. The message says why.

    Examples
    --------
    >>> import numpy as np
    >>> import fastdeblur as fd
    >>> stars = np.zeros((64, 64))
    >>> stars[[20, 45], [15, 40]] = 1000, 3000
    >>> found = fd.psf.from_points(fd.blur(stars, fd.psf.gaussian(1.5)) + 100, 13)
    >>> bool(np.allclose(found, fd.psf.gaussian(1.5), atol=1e-4))
    True
    """
    if grid is None:
        return measured_in_points(image, size).psf
    from fastdeblur.psf._point_field import measured_field  # it builds on this module

    return measured_field(image, size, grid).field


class MeasuredPSF(NamedTuple):
    """A PSF, and how many points it is the mean of."""

    psf: Array
    points: int


def measured_in_points(image: ArrayLike, size: int | Sequence[int] | None) -> MeasuredPSF:
    """`from_points`, with the number of points."""
    grey = _grey(image)
    image_shape = grey.light.shape
    psf_shape = None if size is None else _checked_shape(size, image_shape)

    axes = _working_axes(image_shape)
    grey = PointImage(*(array.reshape([image_shape[axis] for axis in axes]) for array in grey))
    light = grey.light
    if psf_shape is None:
        light -= _background(light, np.full(light.ndim, _USUAL_SIDE))
        survey = surveyed(grey)
        sides, points = _sides_and_points(grey, survey)
    else:
        sides = np.array([psf_shape[axis] for axis in axes])
        light -= _background(light, sides)
        survey = surveyed(grey)
        points = usable_points(grey, survey, sides)

    widths = survey.widths(sides)
    offsets = np.moveaxis(np.indices(sides.tolist()), 0, -1) - sides // 2
    window = _window_at(offsets, widths)
    cutouts = np.array([_centred_cutout(light, place, window, widths) for place in points.places])
    psf, noise_gain = _robust_mean(cutouts, window)
    if psf_shape is None or points.are_crowded:
        psf -= border_median(psf)  # it is the light of a galaxy or of neighbours
        if psf.ndim == 2:
            psf = _with_round_wings(psf, survey.full_widths)
    psf = _with_smooth_wings(psf, noise_gain * _noise_level(light))
    if psf_shape is None and psf.ndim == 2 and len(points.places) < ENOUGH_POINTS and not _is_compact(psf):
        raise ValueError("the image's only objects are extended, as a comet or a galaxy is, and are no stars")

    found_shape = np.ones(len(image_shape), int)
    found_shape[axes] = sides
    return MeasuredPSF(psf.reshape(found_shape), len(points.places))


def _sides_and_points(image: PointImage, survey: Survey) -> tuple[Array, Points]:
    """The largest sides at which enough points can be used, or else those at which the most can; and those points."""
    longest = 2 * ((np.array(image.light.shape) - 1) // 2) + 1
    found, refusal = [], ValueError()
    for multiple in _SIDES_OF_RINGS if survey.has_rings else _SIDES:
        reach = np.ceil(multiple * survey.full_widths / 2).astype(int) + _EXTRA_REACH
        sides = np.minimum(2 * reach + 1, longest)
        try:
            found.append((sides, usable_points(image, survey, sides)))
        except ValueError as error:
            refusal = error
            continue
        if len(found[-1][1].places) >= ENOUGH_POINTS:
            break
    if not found:
        raise ValueError(str(refusal).removesuffix(ADVICE_ON_SIZE))
    return max(found, key=lambda each: len(each[1].places))


def _is_compact(psf: Array) -> bool:
    distances = np.hypot(*(np.indices(psf.shape) - np.array(psf.shape).reshape(2, 1, 1) // 2))
    return bool(psf[distances <= _WINGS_BEGIN[0] * full_width(psf)].sum() >= _LEAST_CORE)


def _with_round_wings(psf: Array, full_widths: Array) -> Array:
    """A 2-D PSF whose wings are their median along ellipses, and never rise. That rids them of neighbours."""
    offsets = np.moveaxis(np.indices(psf.shape), 0, -1) - np.array(psf.shape) // 2
    distances = np.linalg.norm(offsets / full_widths, axis=-1)
    rings = np.round(distances * full_widths.min()).astype(int)
    medians = np.array([np.median(psf[rings == ring]) for ring in np.unique(rings)])
    top = medians.argmax()
    medians[top:] = np.minimum.accumulate(medians[top:])
    profile = np.interp(distances * full_widths.min(), np.unique(rings), medians)
    share_of_profile = np.interp(distances, _WINGS_BEGIN, (0, 1))
    return psf + share_of_profile * (profile - psf)


def _checked_shape(size: int | Sequence[int], image_shape: tuple[int, ...]) -> list[int]:
    sides = per_axis("size", size, len(image_shape))
    if not np.ndim(size):
        sides = [1 if n == 1 else side for side, n in zip(sides, image_shape, strict=True)]
    shape = checked_sides(sides, len(image_shape))
    if max(shape) < 3 or any(side > n for side, n in zip(shape, image_shape, strict=True)):
        raise ValueError(f"size must be at least 3 and fit the image's shape, {image_shape}; got {size!r}")
    return shape


def _working_axes(shape: tuple[int, ...]) -> list[int]:
    """The axes that are longer than 1. A single line keeps one of the others before it, and so becomes a row."""
    long_axes = [axis for axis, n in enumerate(shape) if n > 1]
    if len(long_axes) == 1:
        return [shape.index(1), *long_axes]
    return long_axes


def _grey(image: ArrayLike) -> PointImage:
    """The mean of the colours, from 0 to 1 in float32."""
    array = real_array("the image", image)
    if array.ndim not in (2, 3):
        raise ValueError(f"the image must have two or three spatial axes; got shape {array.shape}")
    layout = Layout.of(array.shape, "auto")
    planes = layout.channels_first(array)[:3]  # a fourth channel is alpha
    known = np.asarray(np.isfinite(planes).all(axis=0))
    if np.ma.is_masked(image):
        known &= ~layout.channels_first(np.ma.getmaskarray(image)).any(axis=0)  # type: ignore[arg-type]
    values = planes if known.all() else planes[:, known]
    if not values.size or values.min() == values.max():
        raise ValueError("the image is blank, so it holds no bead or star")

    low, high = float(values.min()), float(values.max())
    light = np.zeros(layout.shape, np.float32)
    with np.errstate(over="ignore", invalid="ignore"):  # what is not known may hold anything
        for plane in planes:
            floats = plane.astype(np.result_type(plane, np.float32), copy=False)
            light += (floats - low) / (high - low) / len(planes)
    if not known.all():
        light[~known] = np.median(light[known])
    return PointImage(light, _saturated(planes, values.max()), ~known)


def _saturated(planes: Array, greatest: np.generic) -> Array:
    """The pixels at the greatest value, if that is the limit of the type or they form a flat top."""
    at_top = np.asarray((planes == greatest).any(axis=0))
    if planes.dtype.kind in "ui" and greatest == np.iinfo(planes.dtype).max:
        return at_top
    if np.count_nonzero(at_top) > 2:  # a point between two pixels lights them alike
        for axis in range(at_top.ndim):
            lines = np.moveaxis(at_top, axis, 0)
            if (lines[1:] & lines[:-1]).any():
                return at_top
    return np.zeros_like(at_top)


def _background(light: Array, sides: Array) -> Array:
    """Medians over blocks of Y and X about twice the PSF's side, joined by planes that go on to the border."""
    height, width = light.shape[-2:]
    rows = _blocks(height, sides[-2])
    columns = _blocks(width, sides[-1])
    medians = np.array([[np.median(light[..., row, column]) for column in columns] for row in rows])
    for_each_row = _interpolated(medians, height)
    return _interpolated(for_each_row.T, width).T


def _blocks(length: int, side: int) -> list[slice]:
    count = max(length // max(2 * side, _LEAST_BLOCK), 1)
    ends = np.linspace(0, length, count + 1).astype(int)
    return [slice(start, stop) for start, stop in pairwise(ends)]


def _interpolated(levels: Array, length: int) -> Array:
    """From a row for each block to a row for each pixel, linearly, and on beyond the outer blocks' centres."""
    places = (np.arange(length) + 0.5) * len(levels) / length - 0.5
    below = np.clip(np.floor(places).astype(int), 0, max(len(levels) - 2, 0))
    above = np.minimum(below + 1, len(levels) - 1)
    slopes = levels[above] - levels[below]
    return levels[below] + (places - below)[:, np.newaxis] * slopes


def _window_at(offsets: Array, widths: Array) -> Array:
    """The window at these offsets from its centre, whose coordinates are along the last axis."""
    return np.exp(-0.5 * np.square(offsets / (_WINDOW_WIDTH * widths)).sum(axis=-1))


def _centred_cutout(light: Array, place: Array, window: Array, widths: Array) -> Array:
    """The box about a point, moved by a cubic spline until its centroid under the window is in the middle."""
    sides = np.array(window.shape)
    wider = cutout(light, place, sides + 2 * _RIM).astype(np.float64)
    inner = (slice(_RIM, -_RIM),) * light.ndim
    core = window > _WINDOW_FLOOR
    offsets = np.argwhere(core) - sides // 2
    values = wider[inner][core]

    # The window is moved in place of the point, which needs no interpolation.
    centroid = np.zeros(light.ndim)
    for _ in range(_CENTROID_STEPS):
        weights = _window_at(offsets - centroid, widths) * values
        centroid = np.clip(weights @ offsets / max(weights.sum(), 1e-30), -_RIM, _RIM)
    return ndimage.shift(wider, -centroid, mode="nearest")[inner]


def _robust_mean(cutouts: Array, window: Array) -> tuple[Array, float]:
    """Galaxies, doubles and clumps are dropped; then each pixel is the mean of its middle half, weighted by flux.

    Also returns the factor from the image's noise to the mean's.
    """
    points, weights = cutouts.reshape(len(cutouts), -1), window.ravel()
    fluxes = np.maximum((points * weights).sum(axis=1), 1e-30)
    points = points / fluxes[:, np.newaxis]

    residuals = points - np.median(points, axis=0)
    distances = np.sqrt((np.square(residuals) * weights).sum(axis=1))
    alike = distances <= _UNLIKE * np.median(distances)
    points, fluxes = points[alike], fluxes[alike]

    quarter = (len(points) + 1) // 4
    middle_half = np.argsort(points, axis=0, kind="stable")[quarter : len(points) - quarter]
    mean = np.average(np.take_along_axis(points, middle_half, 0), axis=0, weights=fluxes[middle_half])
    return mean.reshape(window.shape), float(np.sqrt(len(fluxes)) / fluxes.sum())


def _noise_level(light: Array) -> float:
    """The standard deviation of the image's noise, from the differences of neighbouring pixels."""
    steps = noise_sample(np.diff(light, axis=-1))
    return float(np.median(np.abs(steps))) / _MEDIAN_STEP


def _with_smooth_wings(psf: Array, noise: float) -> Array:
    """Wings below the noise are smoothed before they are clipped at 0, which would otherwise add a pedestal."""
    smooth = ndimage.gaussian_filter(psf, _WING_SMOOTHING, mode="nearest")
    limit = _FAINT * noise
    is_faint = (smooth < limit) & (psf < 2 * limit)
    psf = np.where(is_faint, smooth, psf).clip(0)
    return psf / psf.sum()
