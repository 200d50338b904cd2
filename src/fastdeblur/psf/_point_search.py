"""The search for the beads or stars of an image that can show its PSF."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from fastdeblur._core.imports import ndimage
from fastdeblur._core.problem import Array, Index

#: The brightest so many points are used, and the brightest so many tell the width.
_MOST_POINTS, _POINTS_FOR_WIDTH = 40, 15
#: In standard deviations of the smoothed image's noise: the height of a point that is used, and of any point.
_BRIGHT, _VISIBLE = 12, 5
#: A neighbour of this share of a point's height crowds it.
_CROWDING = 0.1
#: The optics give the neighbours of any point more than this share of its light.
_LEAST_SPREAD = 0.1
#: A point is taken to have a standard deviation of at least so many pixels, and to end within so many deviations.
_LEAST_WIDTH, _EXTENT = 0.7, 6
#: An image without noise is taken to have this much, as a share of its peak.
_LEAST_NOISE = 1e-5
#: The noise is measured in about this many values.
_NOISE_SAMPLE = 100_000
#: A Gaussian's full width at half its peak in standard deviations, and its standard deviation in median deviations.
_FULL_WIDTH, _MEDIAN_TO_DEVIATION = 2.355, 1.4826

_HOT, _SATURATED = "a single pixel", "saturated"


class PointImage(NamedTuple):
    """An image or a stack in float32, and where it is saturated and where it has no value."""

    light: Array
    saturated: Array
    unknown: Array


def typical_widths(image: PointImage, sides: Array) -> Array:
    """The standard deviation of a typical bright point along each axis, from its width at half its height."""
    light = image.light
    places, heights = _peaks(light, np.ones(light.ndim))
    full_widths = []
    for place in places[: max(np.count_nonzero(heights > _BRIGHT), 1)]:
        if image.saturated[*place] or _is_hot(light, place):
            continue
        full_widths.append([_full_width(light, place, axis) for axis in range(light.ndim)])
        if len(full_widths) == _POINTS_FOR_WIDTH:
            break
    if not full_widths:
        return np.full(light.ndim, _LEAST_WIDTH)
    widest = np.maximum(sides / _EXTENT, _LEAST_WIDTH)
    return np.clip(np.median(full_widths, axis=0) / _FULL_WIDTH, _LEAST_WIDTH, widest)


def usable_points(image: PointImage, sides: Array, widths: Array) -> list[Array]:
    """The places of the brightest points that can show a PSF of these sides.

    Each is compared only with the peaks in its own box, so the work grows as the image does.
    """
    places, heights = _peaks(image.light, np.maximum(widths / 2, _LEAST_WIDTH))
    peak_heights = np.zeros(image.light.shape, heights.dtype)
    peak_heights[*places.T] = heights
    # Peaks this near in Y and X are one point: its lobes along Z, or the twins of a point between two pixels.
    own_reach = sides // 2
    own_reach[-2:] = np.minimum(own_reach[-2:], np.maximum(widths[-2:], 1))
    extents = np.minimum(sides // 2, _EXTENT * widths // 2).astype(int)

    used: list[Array] = []
    objections: Counter[str] = Counter()
    for place in places[heights > _BRIGHT]:
        if not _is_highest(peak_heights, place, own_reach):
            continue
        if _is_hot(image.light, place):
            objections[_HOT] += 1
        elif image.saturated[_box(place, sides // 2)].any():
            objections[_SATURATED] += 1
        elif (place < sides // 2).any() or (place + (sides - 1) // 2 >= image.light.shape).any():
            objections["cut off by the border"] += 1
        elif _is_crowded(peak_heights, place, own_reach, sides // 2) or image.unknown[_box(place, extents)].any():
            objections["crowded, or beside missing values"] += 1
        else:
            used.append(place)
            if len(used) == _MOST_POINTS:
                break
    if not used:
        raise ValueError(_why_none_is_usable(objections, sides))
    return used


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


def _peaks(light: Array, widths: Array) -> tuple[Array, Array]:
    """The places of the smoothed image's peaks, the highest first, and their heights over its noise."""
    smooth = ndimage.gaussian_filter(light, widths, truncate=3)
    sample = noise_sample(smooth)
    median_deviation = float(np.median(np.abs(sample - np.median(sample))))
    noise = max(_MEDIAN_TO_DEVIATION * median_deviation, _LEAST_NOISE * float(smooth.max()), 1e-30)
    places = np.argwhere((smooth > _VISIBLE * noise) & (smooth == ndimage.maximum_filter(smooth, 3)))
    places = places[np.argsort(-smooth[*places.T], kind="stable")]
    return places, smooth[*places.T] / noise


def _full_width(light: Array, place: Array, axis: int) -> int:
    """How many pixels in a line through a peak are above half its height."""
    line = light[*place[:axis], :, *place[axis + 1 :]]
    is_dark = line < light[*place] / 2
    return int(np.argmax(is_dark[place[axis] :]) + np.argmax(is_dark[place[axis] :: -1])) - 1


def _box(place: Array, reach: Array) -> Index:
    """The part of an array that lies within this reach of a place."""
    pairs = zip(place.tolist(), reach.tolist(), strict=True)
    return tuple(slice(max(centre - half, 0), centre + half + 1) for centre, half in pairs)


def _is_highest(peak_heights: Array, place: Array, reach: Array) -> bool:
    """Whether this peak is the first of the highest within a reach of it."""
    near = peak_heights[_box(place, reach)]
    return bool(near.argmax() == np.ravel_multi_index(tuple(np.minimum(place, reach)), near.shape))


def _is_hot(light: Array, place: Array) -> bool:
    """Whether next to no light falls on all of a pixel's neighbours but one."""
    values = np.sort(cutout(light, place, np.full(light.ndim, 3)), axis=None)
    return bool(values[-3] < _LEAST_SPREAD * values[-1])


def _is_crowded(peak_heights: Array, place: Array, own_reach: Array, reach: Array) -> bool:
    """Whether a peak that matters lies within the reach of a point, besides the point's own."""
    least = _CROWDING * peak_heights[*place]
    near = np.count_nonzero(peak_heights[_box(place, reach)] > least)
    own = np.count_nonzero(peak_heights[_box(place, own_reach)] > least)
    return bool(near > own)


def _why_none_is_usable(objections: Counter[str], sides: Array) -> str:
    if not objections:
        return "no bead or star stands out from the image's noise"
    counts = "; ".join(f"{objection}: {count}" for objection, count in objections.most_common())
    message = f"no bead or star can be used for a PSF of shape {tuple(sides.tolist())} ({counts})"
    if objections.keys() - {_HOT, _SATURATED}:
        message += "; a smaller size may help"
    return message
