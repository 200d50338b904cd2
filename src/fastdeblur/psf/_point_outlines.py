"""The widths of the bright objects of an image, and those that its beads or stars share.

Points all have one width. Galaxies, clumps, doubles and saturated stars are wider, each by an amount of its own.
"""

from typing import NamedTuple

import numpy as np

from fastdeblur._core.imports import ndimage
from fastdeblur._core.problem import Array, Index

#: An outline is first sought within this reach of its peak, which doubles up to the second.
_FIRST_REACH, _MOST_REACH = 8, 64
#: An object is hollow if its middle is below this share of its peak, as is a star in a reflector out of focus.
_HOLLOW = 0.7
#: So many full widths from a point, the light is below this share of its peak.
_AROUND, _MOST_LIGHT_AROUND = 1.5, 0.15
#: Objects narrower than this many pixels, as smoothed, may be cosmic rays. They must be so many to win over wider ones.
_SHARP, _LEAST_SHARP_POINTS = 3.1, 10
#: Objects are alike if their sizes differ by less than this factor.
_ALIKE = 1.1
#: The points are the smallest objects that are alike, if they weigh this share of the largest such group.
_LEAST_SUPPORT = 0.25
#: An object weighs as its height in standard deviations of the noise, up to this.
_MOST_WEIGHT = 100.0
#: So many times the group is centred anew on its median.
_RECENTRINGS = 3


class Outline(NamedTuple):
    """An object's full width at half its peak along each axis, and whether it is a ring."""

    widths: Array
    is_hollow: bool

    @property
    def size(self) -> float:
        """The mean width along Y and X."""
        return float(np.sqrt(self.widths[-2:].prod()))

    def is_like(self, other: "Outline") -> bool:
        return 1 / _ALIKE <= self.size / other.size <= _ALIKE


def box(place: Array, reach: Array) -> Index:
    """The part of an array that lies within this reach of a place."""
    pairs = zip(place.tolist(), reach.tolist(), strict=True)
    return tuple(slice(max(centre - half, 0), centre + half + 1) for centre, half in pairs)


def outline_at(smooth: Array, peak: Array) -> Outline | None:
    """The outline of what is joined to a peak above half its height.

    It is None if that holds a higher peak, or if the peak is that of extended light, as of a comet or a galaxy.
    """
    height = smooth[*peak]
    reach = np.full(smooth.ndim, _FIRST_REACH)
    while True:
        values = smooth[box(peak, reach)]
        within = np.minimum(peak, reach)
        labels, _ = ndimage.label(values > height / 2)
        inside = labels == labels[*within]
        if height <= 0 or values[inside].max() > height:
            return None
        places = np.argwhere(inside)
        is_cut = (np.abs(places - within).max(axis=0) == reach) & (reach < _MOST_REACH)
        if not is_cut.any():
            break
        reach[is_cut] *= 2

    with_rim = np.where(ndimage.binary_dilation(inside), values, 0)
    axes = set(range(smooth.ndim))
    profiles = (with_rim.max(axis=tuple(axes - {axis})) for axis in range(smooth.ndim))
    widths = np.array([_width_above(profile, height / 2) for profile in profiles])
    middle = np.round(places.mean(axis=0)).astype(int)
    outline = Outline(widths, bool(values[*middle] < _HOLLOW * height))
    return outline if _light_around(smooth, peak, outline) < _MOST_LIGHT_AROUND * height else None


def typical_outline(outlines: list[Outline], heights: list[float]) -> Outline:
    """The outline of the points among objects of these heights, in standard deviations of the noise."""
    sizes = np.log([outline.size for outline in outlines])
    are_alike = np.abs(sizes - sizes[:, np.newaxis]) <= np.log(_ALIKE)
    support = are_alike @ np.minimum(heights, _MOST_WEIGHT)
    may_be_rays = (sizes < np.log(_SHARP)) & (are_alike.sum(axis=1) < _LEAST_SHARP_POINTS)
    if not may_be_rays.all():
        support[may_be_rays] = 0
    size = sizes[support >= _LEAST_SUPPORT * support.max()].min()
    for _ in range(_RECENTRINGS):
        members = np.flatnonzero(np.abs(sizes - size) <= np.log(_ALIKE))
        size = np.quantile(sizes[members], 0.5, method="lower")
    widths = np.median([outlines[member].widths for member in members], axis=0)
    return Outline(widths, bool(np.mean([outlines[member].is_hollow for member in members]) > 0.5))


def _light_around(smooth: Array, peak: Array, outline: Outline) -> float:
    """The median along a rectangle about a peak, in its own plane."""
    reach = np.ceil(_AROUND * outline.widths[-2:]).astype(int)
    return border_median(smooth[*peak[:-2]][box(peak[-2:], reach)])


def border_median(values: Array) -> float:
    """The median of the outermost rows and columns. A single row has only its ends."""
    border = np.ones(values.shape[-2:], bool)
    rows = slice(1, -1) if len(border) > 1 else slice(None)
    border[rows, 1:-1] = False
    return float(np.median(values[..., border]))


def _width_above(profile: Array, level: float) -> float:
    """The distance between the outermost places where a profile crosses a level."""
    first, last = np.flatnonzero(profile > level)[[0, -1]]
    width = float(last - first)
    for end, beyond in ((first, first - 1), (last, last + 1)):
        if 0 <= beyond < len(profile):
            width += (profile[end] - level) / (profile[end] - profile[beyond])
        else:
            width += 0.5
    return width
