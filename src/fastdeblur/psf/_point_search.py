"""The search for the beads or stars of an image that can show its PSF."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from fastdeblur._core.imports import ndimage
from fastdeblur._core.problem import Array
from fastdeblur.psf._point_outlines import Outline, box, outline_at, typical_outline
from fastdeblur.psf._width import FULL_WIDTH

#: The brightest so many lone points are used.
_MOST_POINTS = 40
#: So many of the brightest objects tell the points' width, with as many of the others.
_OBJECTS_FOR_WIDTH = 100
#: Outlines are measured after a Gaussian of this standard deviation.
_OUTLINE_SMOOTHING = 1.0
#: Peaks are sought after a Gaussian of this share of the points' width. It takes the second to give a ring one peak.
_PEAK_SMOOTHING, _RING_SMOOTHING = 0.5, 0.8
#: In standard deviations of the smoothed image's noise: the height of a point that is used, and of any point.
_BRIGHT, _VISIBLE = 12, 5
#: A neighbour of this share of a point's height crowds it.
_CROWDING = 0.1
#: With fewer lone points than the first number, crowded ones serve too, if there are as many as the second. Their
#: neighbours lie anywhere, so that a robust mean of many is rid of them.
_ENOUGH_LONE, _LEAST_CROWDED = 10, 20
#: The least crowded so many are used, of the brightest so many.
_MOST_CROWDED, _CROWDED_CANDIDATES = 100, 400
#: The optics give the neighbours of any point more than this share of its light.
_LEAST_SPREAD = 0.1
#: Two opposite neighbours of a point that is a pixel wide have this product, over the square of its peak.
_LEAST_PRODUCT = 0.004
#: A point is taken to have a standard deviation of at least so many pixels, and to end within so many deviations.
_LEAST_WIDTH, _EXTENT = 0.7, 6
#: An image without noise is taken to have this much, as a share of its peak.
_LEAST_NOISE = 1e-5
#: The noise is measured in about this many values.
_NOISE_SAMPLE = 100_000
#: A Gaussian's standard deviation in median deviations.
_MEDIAN_TO_DEVIATION = 1.4826

_HOT, _SATURATED, _CROWDED = "a single pixel", "saturated", "crowded, or beside missing values"
ADVICE_ON_SIZE = "; a smaller size may help"


class PointImage(NamedTuple):
    """An image or a stack in float32, and where it is saturated and where it has no value."""

    light: Array
    saturated: Array
    unknown: Array


class Survey(NamedTuple):
    """The lightly smoothed image, and the outline that its points have there; None if no object could be measured."""

    smooth: Array
    outline: Outline | None

    @property
    def has_rings(self) -> bool:
        return self.outline is not None and self.outline.is_hollow

    @property
    def full_widths(self) -> Array:
        """Those of a point before the smoothing, along each axis."""
        smoothed = np.zeros(self.smooth.ndim) if self.outline is None else self.outline.widths
        return np.sqrt(np.maximum(smoothed**2 - (FULL_WIDTH * _OUTLINE_SMOOTHING) ** 2, 1))

    def widths(self, sides: Array) -> Array:
        """The standard deviation of a point along each axis, as far as a PSF of these sides holds it."""
        widest = sides / FULL_WIDTH if self.has_rings else sides / _EXTENT
        return np.maximum(np.minimum(self.full_widths / FULL_WIDTH, widest), _LEAST_WIDTH)


class Points(NamedTuple):
    """The places of the points that show the PSF, and whether their neighbours lie within it."""

    places: list[Array]
    are_crowded: bool


def surveyed(image: PointImage) -> Survey:
    """Measure the brightest objects, and some of the fainter ones, since all of the brightest may be saturated."""
    smooth = ndimage.gaussian_filter(image.light, _OUTLINE_SMOOTHING, truncate=3)
    places, heights = _peaks(smooth)
    count = max(int(np.count_nonzero(heights > _BRIGHT)), min(len(heights), 1))
    fainter = range(_OBJECTS_FOR_WIDTH, count, count // _OBJECTS_FOR_WIDTH + 1)

    outlines, their_heights = [], []
    for number in (*range(min(count, _OBJECTS_FOR_WIDTH)), *fainter):
        place = places[number]
        if image.saturated[*place] or _is_hot(image.light, place):
            continue
        if (outline := outline_at(smooth, place)) is not None:
            outlines.append(outline)
            their_heights.append(heights[number])
    return Survey(smooth, typical_outline(outlines, their_heights) if outlines else None)


def usable_points(image: PointImage, survey: Survey, sides: Array) -> Points:
    """The brightest points that can show a PSF of these sides.

    Each is compared only with the peaks in its own box, so the work grows as the image does.
    """
    widths = survey.widths(sides)
    smoothing = widths * (_RING_SMOOTHING if survey.has_rings else _PEAK_SMOOTHING)
    places, heights = _peaks(ndimage.gaussian_filter(image.light, np.maximum(smoothing, _LEAST_WIDTH), truncate=3))
    peak_heights = np.zeros(image.light.shape, heights.dtype)
    peak_heights[*places.T] = heights
    # Peaks this near in Y and X are one point: its lobes along Z, or the twins of a point between two pixels.
    own_reach = sides // 2
    own_reach[-2:] = np.minimum(own_reach[-2:], np.maximum(widths[-2:], 1))
    extents = np.minimum(sides // 2, _EXTENT * widths // 2).astype(int)

    lone: list[Array] = []
    crowded: list[tuple[float, Array]] = []
    objections: Counter[str] = Counter()
    for place in places[heights > _BRIGHT]:
        if not _is_highest(peak_heights, place, own_reach):
            continue
        if not survey.has_rings and _is_hot(image.light, place):
            objections[_HOT] += 1
        elif image.saturated[box(place, sides // 2)].any():
            objections[_SATURATED] += 1
        elif (place < sides // 2).any() or (place + (sides - 1) // 2 >= image.light.shape).any():
            objections["cut off by the border"] += 1
        elif image.unknown[box(place, extents)].any() or _crowding(peak_heights, place, own_reach, extents):
            objections[_CROWDED] += 1
        elif not _has_typical_outline(survey, place, own_reach):
            objections["extended, or unlike the others in width"] += 1
        elif crowding := _crowding(peak_heights, place, own_reach, sides // 2):
            objections[_CROWDED] += 1
            crowded.append((crowding, place))
        else:
            lone.append(place)
        if len(lone) == _MOST_POINTS or len(crowded) == _CROWDED_CANDIDATES:
            break

    if len(lone) < _ENOUGH_LONE and len(crowded) >= _LEAST_CROWDED:
        crowded.sort(key=lambda each: each[0])
        return Points(lone + [place for _, place in crowded[:_MOST_CROWDED]], are_crowded=True)
    if not lone:
        raise ValueError(_why_none_is_usable(objections, sides))
    return Points(lone, are_crowded=False)


def cutout(array: Array, place: Array, sides: Array) -> Array:
    """A copy of the box about a place, with the border's pixels repeated beyond it."""
    indices = []
    for centre, side, length in zip(place, sides, array.shape, strict=True):
        indices.append((np.arange(side) + centre - side // 2).clip(0, length - 1))
    return array[np.ix_(*indices)]


def noise_sample(values: Array) -> Array:
    """Enough of the values to measure their noise. The step between them is odd, so it meets every column."""
    step = 2 * (values.size // _NOISE_SAMPLE // 2) + 1
    return values.flat[::step]


def _peaks(smooth: Array) -> tuple[Array, Array]:
    """The places of a smoothed image's peaks, the highest first, and their heights over its noise."""
    sample = noise_sample(smooth)
    median_deviation = float(np.median(np.abs(sample - np.median(sample))))
    noise = max(_MEDIAN_TO_DEVIATION * median_deviation, _LEAST_NOISE * float(smooth.max()), 1e-30)
    places = np.argwhere((smooth > _VISIBLE * noise) & (smooth == ndimage.maximum_filter(smooth, 3)))
    places = places[np.argsort(-smooth[*places.T], kind="stable")]
    return places, smooth[*places.T] / noise


def _is_highest(peak_heights: Array, place: Array, reach: Array) -> bool:
    """Whether this peak is the first of the highest within a reach of it."""
    near = peak_heights[box(place, reach)]
    return bool(near.argmax() == np.ravel_multi_index(tuple(np.minimum(place, reach)), near.shape))


def _is_hot(light: Array, place: Array) -> bool:
    """Whether a peak is sharper than optics can make it, as are hot pixels and the tracks of cosmic rays.

    Next to no light then falls on all of its neighbours but one, or the product of those along Y or along X is small.
    For a Gaussian that product does not depend on where in the pixel it lies.
    """
    near = cutout(light, place, np.full(light.ndim, 3))
    values = np.sort(near, axis=None)
    if values[-3] < _LEAST_SPREAD * values[-1]:
        return True
    brightest = np.maximum(place + np.unravel_index(near.argmax(), near.shape) - 1, 0)
    plane = cutout(light, brightest, np.full(light.ndim, 3))[(1,) * (light.ndim - 2)].clip(0)
    least = _LEAST_PRODUCT * values[-1] ** 2
    return bool(plane[0, 1] * plane[2, 1] < least or plane[1, 0] * plane[1, 2] < least)


def _has_typical_outline(survey: Survey, place: Array, own_reach: Array) -> bool:
    near = survey.smooth[box(place, own_reach)]
    peak = np.maximum(place - own_reach, 0) + np.unravel_index(near.argmax(), near.shape)
    outline = outline_at(survey.smooth, peak)
    return outline is not None and (survey.outline is None or outline.is_like(survey.outline))


def _crowding(peak_heights: Array, place: Array, own_reach: Array, reach: Array) -> float:
    """The heights of the peaks that matter within the reach of a point, besides its own, over the point's height."""
    height = peak_heights[*place]
    near = peak_heights[box(place, reach)].copy()
    near[box(np.minimum(place, reach), own_reach)] = 0
    return float(near[near > _CROWDING * height].sum() / height)


def _why_none_is_usable(objections: Counter[str], sides: Array) -> str:
    if not objections:
        return "no bead or star stands out from the image's noise"
    counts = "; ".join(f"{objection}: {count}" for objection, count in objections.most_common())
    message = f"no bead or star can be used for a PSF of shape {tuple(sides.tolist())} ({counts})"
    if objections.keys() - {_HOT, _SATURATED}:
        message += ADVICE_ON_SIZE
    return message
