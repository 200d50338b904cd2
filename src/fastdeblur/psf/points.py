"""A PSF from an image of beads or stars."""

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from fastdeblur._core.arrays import Layout, real_array
from fastdeblur._core.problem import Array
from fastdeblur.psf._arguments import checked_sides

_MOST_POINTS = 40
#: In standard deviations of the smoothed image's noise: the height of a point that is used, and of any point.
_BRIGHT, _VISIBLE = 12, 5
#: A neighbour of this share of a point's height crowds it.
_CROWDING = 0.1
#: The pixels round a stamp that its interpolation reads.
_RIM = 3


def from_points(image: ArrayLike, size: int | Sequence[int]) -> Array:
    """The mean of the isolated beads or stars in an image or a stack, each centred to a fraction of a pixel.

    The background is removed. Points that are saturated, crowded, cut off by the border or unlike the others are left
    out, and so are hot pixels. The forty brightest of the rest are used. Colours are averaged.

    Parameters
    ----------
    size
        The PSF's side, or one for each axis. About six times a star's width holds its wings.

    Raises
    ------
    ValueError
        If no point can be used. The message says why.

    Examples
    --------
    >>> import fastdeblur as fd
    >>> stars = np.zeros((64, 64))
    >>> stars[[20, 45], [15, 40]] = 1000, 3000
    >>> found = from_points(fd.blur(stars, fd.psf.gaussian(1.5)) + 100, 13)
    >>> bool(np.allclose(found, fd.psf.gaussian(1.5), atol=1e-4))
    True
    """
    light, saturated, unknown = _grey(image)
    sides = np.array(checked_sides(size, light.ndim))
    if (sides > light.shape).any() or sides.max() < 3:
        raise ValueError(f"size must be at least 3 and fit the image's shape, {light.shape}; got {size!r}")
    light -= _background(light, sides)
    widths = _widths(light, sides, saturated)
    places = _usable_points(light, sides, widths, saturated, unknown)

    offsets = np.indices(sides.tolist()).T - sides // 2
    window = np.exp(-0.5 * np.square(offsets / (1.5 * widths)).sum(axis=-1)).T
    stamps = np.array([_centred(light, place, window, widths) for place in places])
    psf, gain = _robust_mean(stamps, window)
    steps = np.diff(light, axis=-1)  # in white noise, their median magnitude is 0.95 standard deviations
    return _without_noise(psf, gain / 0.95 * float(np.median(np.abs(steps.flat[:: steps.size // 100_000 | 1]))))


def _grey(image: ArrayLike) -> tuple[Array, Array, Array]:
    """The image from 0 to 1 in float32, and where it is saturated and where it has no value."""
    array = real_array("the image", image)
    layout = Layout.of(array.shape, "auto")
    planes = layout.channels_first(array)[:3]
    if len(layout.shape) < 2:
        raise ValueError(f"the image must have two or three spatial axes; got shape {array.shape}")
    known = np.asarray(np.isfinite(planes).all(axis=0))
    if np.ma.is_masked(image):
        known &= ~layout.channels_first(np.ma.getmaskarray(image)).any(axis=0)  # type: ignore[arg-type]
    values = planes if known.all() else planes[:, known]
    low, high = (float(values.min()), float(values.max())) if values.size else (0.0, 0.0)
    if low == high:
        raise ValueError("the image is blank, so it holds no bead or star")
    top = (planes == values.max()).any(axis=0)
    at_limit = array.dtype.kind in "ui" and high == np.iinfo(array.dtype).max
    flat_topped = np.count_nonzero(top) > 2 and any(
        (np.moveaxis(top, axis, 0)[1:] & np.moveaxis(top, axis, 0)[:-1]).any() for axis in range(top.ndim)
    )
    light = np.zeros(layout.shape, np.float32)
    with np.errstate(over="ignore", invalid="ignore"):
        for plane in planes:
            light += (plane.astype(np.result_type(plane, np.float32), copy=False) - low) / (high - low) / len(planes)
    if not known.all():
        light[~known] = np.median(light[known])
    return light, top & (at_limit or flat_topped), ~known


def _background(light: Array, sides: Array) -> Array:
    """Medians over blocks of Y and X about twice the PSF's side, joined by planes that go on to the border."""
    shape = light.shape[-2:]
    cuts = [
        np.linspace(0, n, max(n // max(2 * side, 32), 1) + 1).astype(int)
        for n, side in zip(shape, sides[-2:], strict=True)
    ]
    rows, columns = ([slice(a, b) for a, b in pairwise(ends)] for ends in cuts)
    levels = np.array([[np.median(light[..., row, column]) for column in columns] for row in rows])
    for n, ends in zip(shape, cuts, strict=True):
        at = (np.arange(n) + 0.5) * len(levels) / ends[-1] - 0.5
        below = np.clip(np.floor(at).astype(int), 0, max(len(levels) - 2, 0))
        slopes = levels[np.minimum(below + 1, len(levels) - 1)] - levels[below]
        levels = (levels[below] + (at - below)[:, np.newaxis] * slopes).T
    return levels


def _peaks(light: Array, widths: Array) -> tuple[Array, Array]:
    """The places of the smoothed image's peaks, the highest first, and their heights over its noise."""
    smooth = ndimage.gaussian_filter(light, widths, truncate=3)
    sample = smooth.flat[:: smooth.size // 100_000 | 1]
    noise = max(1.4826 * float(np.median(np.abs(sample - np.median(sample)))), 1e-5 * float(smooth.max()), 1e-30)
    places = np.argwhere((smooth > _VISIBLE * noise) & (smooth == ndimage.maximum_filter(smooth, 3)))
    places = places[np.argsort(-smooth[*places.T], kind="stable")]
    return places, smooth[*places.T] / noise


def _widths(light: Array, sides: Array, saturated: Array) -> Array:
    """The standard deviation of a typical bright point along each axis, from its width at half its height."""
    places, heights = _peaks(light, np.ones(light.ndim))
    found: list[list[object]] = []
    for place in places[: max(np.count_nonzero(heights > _BRIGHT), 1)]:
        if saturated[*place] or _is_hot(light, place):
            continue
        lines = (light[*place[:axis], :, *place[axis + 1 :]] < light[*place] / 2 for axis in range(light.ndim))
        found.append(
            [np.argmax(dark[at:]) + np.argmax(dark[at::-1]) - 1 for dark, at in zip(lines, place, strict=True)]
        )
        if len(found) == 15:
            break
    return np.clip(
        np.median(np.array(found or [[1] * light.ndim], float), axis=0) / 2.355, 0.7, np.maximum(sides / 6, 0.7)
    )


def _is_hot(light: Array, place: Array) -> bool:
    """Whether next to no light falls on the neighbours."""
    around = _stamp(light, place, np.full(light.ndim, 3))
    return bool(np.sort(around, axis=None)[-3] < 0.1 * around.max())


def _stamp(array: Array, place: Array, sides: Array) -> Array:
    """The box about a place, with the border's pixels repeated beyond it."""
    ranges = (np.arange(side) + at - side // 2 for at, side in zip(place, sides, strict=True))
    return array[np.ix_(*(indices.clip(0, n - 1) for indices, n in zip(ranges, array.shape, strict=True)))]


def _usable_points(light: Array, sides: Array, widths: Array, saturated: Array, unknown: Array) -> list[Array]:
    places, heights = _peaks(light, np.maximum(widths / 2, 0.7))
    used: list[Array] = []
    causes: Counter[str] = Counter()
    for place, height in zip(places[heights > _BRIGHT], heights, strict=False):
        distances = np.abs(places[heights > _CROWDING * height] - place)
        near = (distances <= sides // 2).all(axis=1)
        beside = (distances[near, -2:] > np.maximum(widths[-2:], 1)).any(axis=1)
        tied = np.flatnonzero(near)[~beside][0]  # a lobe along Z, or the twin of a peak between two pixels
        if not np.array_equal(places[tied], place):
            continue
        if _is_hot(light, place):
            causes["a single pixel"] += 1
        elif _stamp(saturated, place, sides).any():
            causes["saturated"] += 1
        elif (place < sides // 2).any() or (place + (sides - 1) // 2 >= light.shape).any():
            causes["cut off by the border"] += 1
        elif beside.any() or _stamp(unknown, place, np.minimum(sides, (6 * widths).astype(int) | 1)).any():
            causes["crowded, or beside missing values"] += 1
        elif len(used) < _MOST_POINTS:
            used.append(place)
        else:
            break
    if used:
        return used
    if not causes:
        raise ValueError("no bead or star stands out from the image's noise")
    counts = "; ".join(f"{cause}: {count}" for cause, count in causes.most_common())
    advice = "; a smaller size may help" * bool(causes.keys() - {"saturated", "a single pixel"})
    raise ValueError(f"no bead or star can be used for a PSF of shape {tuple(sides.tolist())} ({counts}){advice}")


def _centred(light: Array, place: Array, window: Array, widths: Array) -> Array:
    """The stamp, moved by a cubic spline until its centroid under the window is in the middle."""
    sides = np.array(window.shape)
    stamp, core = _stamp(light, place, sides + 2 * _RIM).astype(np.float64), np.nonzero(window > 1e-3)
    offsets, shift = np.array(core) - sides[:, np.newaxis] // 2, np.zeros(light.ndim)
    for _ in range(20):  # the window is moved here, which needs no interpolation
        weights = np.exp(-0.5 * np.square((offsets.T - shift) / (1.5 * widths)).sum(axis=1))
        weights *= stamp[*(np.array(core) + _RIM)]
        shift = np.clip(offsets @ weights / max(weights.sum(), 1e-30), -_RIM, _RIM)
    return ndimage.shift(stamp, -shift, mode="nearest")[(slice(_RIM, -_RIM),) * light.ndim]


def _robust_mean(stamps: Array, window: Array) -> tuple[Array, float]:
    """Galaxies, doubles and clumps are dropped; then each pixel is the mean of its middle half, weighted by flux.

    Also returns the factor from the image's noise to the mean's.
    """
    shape, stamps = window.shape, stamps.reshape(len(stamps), -1)
    fluxes = np.maximum((stamps * window.ravel()).sum(axis=1), 1e-30)
    stamps = stamps / fluxes[:, np.newaxis]
    misfits = np.sqrt((np.square(stamps - np.median(stamps, axis=0)) * window.ravel()).sum(axis=1))
    alike = misfits <= 2.5 * np.median(misfits)
    stamps, fluxes = stamps[alike], fluxes[alike]
    trimmed = (len(stamps) + 1) // 4
    middle = np.argsort(stamps, axis=0, kind="stable")[trimmed : len(stamps) - trimmed]
    mean = np.average(np.take_along_axis(stamps, middle, 0), axis=0, weights=fluxes[middle])
    return mean.reshape(shape), float(np.sqrt(len(fluxes)) / fluxes.sum())


def _without_noise(psf: Array, noise: float) -> Array:
    """Wings below the noise are smoothed before they are clipped at 0, which would otherwise add a pedestal."""
    smooth = ndimage.gaussian_filter(psf, 1.5, mode="nearest")
    psf = np.where(np.maximum(smooth, psf - 2 * noise) < 2 * noise, smooth, psf).clip(0)
    return psf / psf.sum()
