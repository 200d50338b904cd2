"""Simulated star fields on a spiral galaxy, with the scene at a known resolution, and their scores."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, signal

FULL_WIDTH = 2.3548
#: Constants are fitted on seeds below this, and figures are reported on the others.
FITTED = 100
_PSF_RADIUS = 20

KINDS = {
    "galaxy": {},
    "sky subtracted": {"seeing": 3.0, "brightness": 0.3, "subtracted": True},
    "PSF 5% wide": {"psf_error": 0.05},
    "PSF 5% narrow": {"psf_error": -0.05},
    "seeing 6": {"seeing": 6.0, "sky": 2000.0, "brightness": 3.0},
}


@dataclass(frozen=True)
class Field:
    """``truth`` and ``galaxy`` are without the sky, at the resolution. ``stars`` has rows, columns and fluxes."""

    frame: np.ndarray
    noiseless: np.ndarray
    psf: np.ndarray
    sky: float
    sigma: float
    seeing: float
    resolution: float
    truth: np.ndarray
    galaxy: np.ndarray
    stars: np.ndarray


def moffat(squared_radius, width):
    """Of power 2.5, and cut off at the PSF's radius."""
    core = width**2 / 4 / (2**0.4 - 1)
    return np.where(squared_radius <= _PSF_RADIUS**2, (1 + squared_radius / core) ** -2.5, 0.0)


def _galaxy(side, rng):
    """An inclined spiral with a bulge, clumps and lanes of dust, in photons."""
    y, x = np.indices((side, side)) - side / 2
    along, across = 0.6 * x - 0.8 * y, (0.8 * x + 0.6 * y) / 0.75
    radius = np.sqrt(along**2 + across**2 + 2)
    arms = np.cos(np.arctan2(across, along) - 3 * np.log(radius)) ** 6 * np.tanh(radius / 12)

    def texture(scale):
        values = ndimage.gaussian_filter(rng.standard_normal((side, side)), scale)
        return values / values.std()

    disc = 850 * np.exp(-radius / 38) * (0.6 + 1.5 * arms * np.exp(0.6 * texture(1.5)))
    dust = 1 - 0.5 * np.exp(-((texture(5) / 0.3) ** 2))
    return (disc * dust + 7000 * np.exp(-np.sqrt(radius / 0.9))) * np.exp(-((radius / 130) ** 4))


def _drawn(stars, side, profile):
    """Stars between pixels. ``profile`` takes squared distances."""
    image = np.zeros((side + 2 * _PSF_RADIUS,) * 2)
    y, x = np.indices((2 * _PSF_RADIUS + 1,) * 2) - _PSF_RADIUS
    for row, column, flux in stars:
        top, left = round(row), round(column)
        shape = profile((y + top - row) ** 2 + (x + left - column) ** 2)
        image[top : top + len(y), left : left + len(y)] += flux * shape / shape.sum()
    return image[_PSF_RADIUS:-_PSF_RADIUS, _PSF_RADIUS:-_PSF_RADIUS]


def field(seed, seeing=4.0, sky=200.0, brightness=1.0, psf_error=0.0, subtracted=False, side=256):
    """Stars of 1,000 to 1,000,000 photons times ``brightness``. The frame is cut from a larger scene."""
    rng = np.random.default_rng(seed)
    whole = side + 2 * _PSF_RADIUS
    resolution = max(2.0, seeing / 2)
    galaxy = brightness * _galaxy(whole, rng)
    everywhere = rng.uniform(0, whole - 1, (whole**2 // 1000, 2))
    on_galaxy = whole / 2 + rng.uniform(-1, 1, (side // 5, 2)) * min(70, side / 2)
    places = np.concatenate([everywhere, on_galaxy])
    stars = np.column_stack([places, brightness * 10 ** (3 + 3 * rng.random(len(places)) ** 1.5)])

    squared_radius = np.square(np.indices((2 * _PSF_RADIUS + 1,) * 2) - _PSF_RADIUS).sum(axis=0)
    psf, given_psf = moffat(squared_radius, seeing), moffat(squared_radius, seeing * (1 + psf_error))
    light = signal.fftconvolve(galaxy, psf / psf.sum(), "same") + _drawn(stars, whole, lambda r2: moffat(r2, seeing))
    deviation = resolution / FULL_WIDTH
    galaxy = ndimage.gaussian_filter(galaxy, deviation)
    truth = galaxy + _drawn(stars, whole, lambda r2: np.exp(-r2 / (2 * deviation**2)))

    inside = (slice(_PSF_RADIUS, -_PSF_RADIUS),) * 2
    unit, level = (0.002, 0.0) if subtracted else (1.0, sky)
    frame = unit * (rng.poisson(light[inside].clip(0) + sky) - sky) + level
    stars = (stars - [_PSF_RADIUS, _PSF_RADIUS, 0]) * [1, 1, unit]
    given_psf /= given_psf.sum()
    truth, galaxy = unit * truth[inside], unit * galaxy[inside]
    return Field(
        frame, unit * light[inside] + level, given_psf, level, unit * sky**0.5, seeing, resolution, truth, galaxy, stars
    )


def relative_error(restored, case):
    return float(np.linalg.norm(restored - case.sky - case.truth) / np.linalg.norm(case.truth))


def _inner_stars(case):
    """Each star that lies well within the frame, with the distance of every pixel from it."""
    y, x = np.indices(case.frame.shape)
    for row, column, flux in case.stars:
        if min(row, column) >= 7 and max(row, column) <= len(y) - 8:
            yield row, column, flux, np.hypot(y - row, x - column)


def moats(restored, case):
    """For each star on over 5 sigma of galaxy, whether the result beside it falls under half of the galaxy."""
    found = []
    for *_, distance in _inner_stars(case):
        near = distance <= 1.5 * case.seeing
        if case.galaxy[near].min() > 5 * case.sigma:
            found.append(bool(((restored - case.sky)[near] < case.galaxy[near] / 2).any()))
    return found


def flux_errors(restored, case):
    """The relative error within 1.5 resolutions, of each lone star of over 100 sigma."""
    errors = []
    for row, column, flux, distance in _inner_stars(case):
        nearest = np.sort(np.hypot(case.stars[:, 0] - row, case.stars[:, 1] - column))[1]
        if nearest > 2 * case.seeing and flux > 100 * case.sigma:
            errors.append((restored - case.sky - case.truth)[distance <= 1.5 * case.resolution].sum() / flux)
    return errors
