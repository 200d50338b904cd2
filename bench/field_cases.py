"""Images whose blur varies. Each pixel is spread along its own rays, so no operator of the library makes the data."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import numpy as np
from scipy import ndimage, signal
from skimage import data as pictures

import fastdeblur as fd

#: From points ``x + iy`` of the frame, with magnitude 1 in a corner, to each ray's displacement there.
Rays = Callable[[np.ndarray], Iterable[np.ndarray]]

_GOLDEN_ANGLE = np.pi * (3 - 5**0.5)
_RAYS = 48
_PUPIL = np.sqrt((np.arange(_RAYS) + 0.5) / _RAYS) * np.exp(1j * _GOLDEN_ANGLE * np.arange(_RAYS))


@dataclass(frozen=True)
class Case:
    data: np.ndarray
    truth: np.ndarray
    field: fd.psf.Field
    options: dict = field(default_factory=dict)


def lens_rays(points):
    """Field curvature, astigmatism and coma."""
    for ray in _PUPIL:
        defocus = (0.6 + 3.4 * abs(points) ** 2) * ray
        astigmatism = 2 * points**2 * np.conj(ray)
        yield defocus + astigmatism + _coma(points, ray)


def roll_rays(points):
    """A camera that drifts along an arc while it turns about its axis."""
    for time in np.linspace(-1, 1, _RAYS):
        yield 3 * time + 2j * (time**2 - 1 / 3) + 6j * time * points


def _coma(points, ray):
    return (2 * abs(ray) ** 2 - 1) * points + ray**2 * np.conj(points)


def photograph(name: str, rays: Rays, side: int = 512, noise: float = 0.005, seed: int = 0) -> Case:
    """One of scikit-image's pictures, mirrored to fill the frame."""
    picture = getattr(pictures, name)() / 255
    grey = picture.mean(axis=2) if picture.ndim == 3 else picture
    size = 25
    scene = np.pad(grey, (0, side + 2 * size), "reflect")[: side + 2 * size, : side + 2 * size]
    light, psfs = _traced(scene, side, rays, fd.psf.gaussian(0.6), size)
    data = light + noise * np.random.default_rng(seed).standard_normal(light.shape)
    return Case(data.astype(np.float32), scene[size:-size, size:-size], psfs)


def _traced(scene, side, rays, core, size, count=9):
    """The light in the middle of a scene, and the field of true PSFs there."""
    margin = (len(scene) - side) // 2
    rows, columns = np.indices(scene.shape)

    def point(row, column):
        return (column + 1j * row - (1 + 1j) * (side - 1) / 2) / (side / 2**0.5)

    light = sum(
        _binned(scene.shape, rows + move.imag, columns + move.real, scene / _RAYS)
        for move in rays(point(rows - margin, columns - margin))
    )
    psfs = np.empty((count, count, size, size))
    places = np.linspace(0, side - 1, count)
    for row, column in np.ndindex(count, count):
        moves = np.array(list(rays(point(places[row], places[column]))))
        spot = _binned((size, size), size // 2 + moves.imag, size // 2 + moves.real, np.ones(_RAYS))
        psfs[row, column] = ndimage.convolve(spot, core, mode="constant")
    return signal.fftconvolve(light, core, "same")[margin:-margin, margin:-margin], fd.psf.Field(psfs)


def _binned(shape, rows, columns, amounts):
    """Each amount is shared between the four pixels round its place. What falls outside is lost."""
    image = np.zeros(shape[0] * shape[1])
    for down, right in np.ndindex(2, 2):
        row, column = np.floor(rows).astype(int) + down, np.floor(columns).astype(int) + right
        shares = amounts * (1 - abs(rows - row)) * (1 - abs(columns - column))
        inside = (row >= 0) & (row < shape[0]) & (column >= 0) & (column < shape[1])
        image += np.bincount((row * shape[1] + column)[inside], shares[inside], image.size)
    return image.reshape(shape)
