"""A field of PSFs from the beads or stars of an image: each pixel of the PSF is a polynomial in the position.

docs/methods/varying-blur.md has the method.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fastdeblur._core import checks
from fastdeblur._core.imports import ndimage
from fastdeblur._core.problem import Array
from fastdeblur.psf import _point_search as search
from fastdeblur.psf import points
from fastdeblur.psf._arguments import check_size, per_axis
from fastdeblur.psf.field import Field

_HIGHEST_DEGREE = 4
#: A polynomial needs so many points for each of its terms.
_POINTS_FOR_A_TERM = 4
#: The brightest points of each of so many cells along an axis are taken in turn, up to this number in all, and up to
#: so many values in their cutouts.
_CELLS, _MOST_POINTS, _MOST_VALUES = 6, 400, 1 << 22
#: A point's peak is at least so many standard deviations of the smoothed image's noise.
_BRIGHT = 30
#: The PSF is taken to be constant along an axis if the points span less than this share of it.
_LEAST_SPAN = 0.4
#: A pixel of a cutout is uncertain by this share of its light, through centring and interpolation.
_RELATIVE_ERROR = 0.03
#: Cauchy's weight is a half for a residual of so many standard deviations.
_CAUCHY_SCALE = 2.0
_ROUNDS = 8
#: Each of so many parts of the points is left out in turn.
_FOLDS = 5
#: A higher degree must lower the left-out points' misfit to this share of the best so far.
_NEEDED_GAIN = 0.97
#: This share of the constant term's weight keeps the normal equations regular.
_RIDGE = 1e-9


class MeasuredField(NamedTuple):
    """A field, how many points it was fitted to, and the degree that predicts left-out points best."""

    field: Field
    points: int
    degree: int


class _Cutouts(NamedTuple):
    """Centred points.

    Attributes
    ----------
    values
        A row for each point.
    places
        Their coordinates, from -1 to 1 over the image.
    window
        The weight of each column in a point's flux.
    """

    values: Array
    places: Array
    window: Array
    noise: float

    def among(self, chosen: Array) -> "_Cutouts":
        return self._replace(values=self.values[chosen], places=self.places[chosen])


def measured_field(image: ArrayLike, size: int | Sequence[int] | None, grid: int | Sequence[int]) -> MeasuredField:
    """`from_points` with a grid. A degree of 0 gives a field that is the same everywhere."""
    grey = points._grey(image)
    shape = grey.light.shape
    if min(shape) == 1:
        raise ValueError(f"a field needs an image with no axis of length 1; got the shape {shape}")
    counts = [checks.integer("grid", count, 1) for count in per_axis("grid", grid, len(shape))]
    given_sides = points.measured_in_points(image, None).psf.shape if size is None else size
    sides = np.array(points._checked_shape(given_sides, shape))
    check_size(np.multiply(counts, sides).tolist())

    cutouts = _cutouts_of(grey, sides)
    varies = (np.ptp(cutouts.places, axis=0) > 2 * _LEAST_SPAN) & (np.array(counts) > 1)
    degree = _best_degree(cutouts, varies)
    powers = _powers(degree, varies)
    coefficients = _fitted(cutouts, powers)

    counts = [min(count, n) if changes else 1 for count, n, changes in zip(counts, shape, varies, strict=True)]
    nodes = np.array(list(itertools.product(*(np.linspace(-1, 1, count) for count in counts))))
    noise = cutouts.noise / np.linalg.norm(cutouts.values.sum(axis=1)) * np.sqrt(len(powers))
    psfs = [_finished(values.reshape(sides), noise) for values in _predicted(coefficients, powers, nodes)]
    positions = [np.linspace(0, n - 1, count) for count, n in zip(counts, shape, strict=True)]
    return MeasuredField(Field(np.reshape(psfs, (*counts, *sides)), positions), len(cutouts.values), degree)


def _cutouts_of(grey: search.PointImage, sides: Array) -> _Cutouts:
    light = grey.light
    light -= points._background(light, sides)
    survey = search.surveyed(grey)
    widths = survey.widths(sides)
    places = _spread_points(grey, survey, sides)
    if not len(places):
        raise ValueError("no bead or star is bright, unsaturated and far enough from the border to show a field")
    window = points._window_at(np.moveaxis(np.indices(sides.tolist()), 0, -1) - sides // 2, widths)
    values = np.array([points._centred_cutout(light, place, window, widths).ravel() for place in places])
    noise = max(points._noise_level(light), 1e-7)
    cutouts = _Cutouts(values, 2 * places / (np.array(light.shape) - 1) - 1, window.ravel(), noise)
    return cutouts.among(values @ cutouts.window > 0)


def _spread_points(grey: search.PointImage, survey: search.Survey, sides: Array) -> Array:
    """Bright points from all over the image. Their outlines differ, so the fit has to tell galaxies from them."""
    shape = np.array(grey.light.shape)
    places, heights = search._peaks(survey.smooth)
    peak_heights = np.zeros(shape, heights.dtype)
    peak_heights[*places.T] = heights
    most = min(_MOST_POINTS, _MOST_VALUES // int(sides.prod()))
    cells: dict[tuple[int, ...], list[Array]] = {}
    for place in places[heights > _BRIGHT]:
        cell = cells.setdefault(tuple(place * _CELLS // shape), [])
        is_cut_off = (place < sides // 2).any() or (place + sides // 2 >= shape).any()
        if is_cut_off or len(cell) == most or not search._is_highest(peak_heights, place, sides // 3):
            continue
        box = search.box(place, sides // 2)
        is_hot = not survey.has_rings and search._is_hot(grey.light, place)
        if not (is_hot or grey.saturated[box].any() or grey.unknown[search.box(place, sides // 4)].any()):
            cell.append(place)
    in_turn = itertools.chain.from_iterable(itertools.zip_longest(*cells.values()))
    return np.array([place for place in in_turn if place is not None][:most])


def _powers(degree: int, varies: Array) -> Array:
    """The exponents of each term along each axis. The constant term is the first."""
    exponents = itertools.product(*(range(degree + 1 if changes else 1) for changes in varies))
    return np.array([each for each in exponents if sum(each) <= degree])


def _terms(powers: Array, places: Array) -> Array:
    return np.prod(places[:, np.newaxis] ** powers, axis=-1)


def _predicted(coefficients: Array, powers: Array, places: Array) -> Array:
    """A row with the PSF of each place."""
    psfs = _terms(powers, places) @ coefficients
    return psfs / psfs.sum(axis=1, keepdims=True)


def _variances(cutouts: _Cutouts) -> Array:
    return cutouts.noise**2 + np.square(_RELATIVE_ERROR * cutouts.values)


def _fluxes(cutouts: _Cutouts, psfs: Array) -> Array:
    """A column with each point's flux, from its light under the window."""
    under_window = np.maximum(psfs @ cutouts.window, 1e-6)
    return (cutouts.values @ cutouts.window / under_window)[:, np.newaxis]


def _fitted(cutouts: _Cutouts, powers: Array) -> Array:
    """The coefficients of each term for each pixel, by least squares with Cauchy's weights, which drop neighbours."""
    terms, variances = _terms(powers, cutouts.places), _variances(cutouts)
    products = (terms[:, :, np.newaxis] * terms[:, np.newaxis]).reshape(len(terms), -1)
    typical = np.median(cutouts.values / (cutouts.values @ cutouts.window)[:, np.newaxis], axis=0)
    psfs = np.broadcast_to(typical / typical.sum(), cutouts.values.shape)
    for _ in range(_ROUNDS):
        fluxes = _fluxes(cutouts, psfs)
        squares = np.square(cutouts.values - fluxes * psfs)
        weights = np.square(fluxes) / (variances + squares / _CAUCHY_SCALE**2)
        normal = (weights.T @ products).reshape(-1, len(powers), len(powers))
        normal += _RIDGE * normal[:, :1, :1] * np.eye(len(powers))
        right_side = (weights * cutouts.values / fluxes).T @ terms
        coefficients = np.linalg.solve(normal, right_side[..., np.newaxis])[..., 0].T
        psfs = _predicted(coefficients, powers, cutouts.places)
    return coefficients


def _best_degree(cutouts: _Cutouts, varies: Array) -> int:
    """The degree that predicts left-out points best, among those for which there are enough points."""
    best, least = 0, np.inf
    degrees = range(_HIGHEST_DEGREE + 1) if varies.any() else ()
    for degree in degrees:
        powers = _powers(degree, varies)
        if len(cutouts.values) < max(_POINTS_FOR_A_TERM * len(powers), _FOLDS):
            break
        misfit = _left_out_misfit(cutouts, powers)
        if misfit < _NEEDED_GAIN * least:
            best, least = degree, misfit
    return best


def _left_out_misfit(cutouts: _Cutouts, powers: Array) -> float:
    """The geometric mean of the points' residuals, so that neither galaxies nor the brightest stars rule it."""
    folds = np.arange(len(cutouts.values)) % _FOLDS
    logarithms = []
    for fold in range(_FOLDS):
        left_out = cutouts.among(folds == fold)
        psfs = _predicted(_fitted(cutouts.among(folds != fold), powers), powers, left_out.places)
        squares = np.square(left_out.values - _fluxes(left_out, psfs) * psfs)
        logarithms += np.log(squares @ np.sqrt(cutouts.window) + 1e-300).tolist()
    return float(np.exp(np.mean(logarithms) / 2))


def _finished(psf: Array, noise: float) -> Array:
    """A node's PSF with smooth wings, and with its centroid in the middle, so that points keep their centroids."""
    psf = points._with_smooth_wings(psf, noise)
    centroid = np.array(ndimage.center_of_mass(psf)) - np.array(psf.shape) // 2
    psf = ndimage.shift(psf, -centroid, order=5, mode="grid-constant").clip(0)
    return psf / psf.sum()
