"""Images with pixels that are no measurements."""

import warnings
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from skimage import data, transform

import fastdeblur as fd

PSF = fd.psf.gaussian(1.4)


class Spoilt(NamedTuple):
    """``sound`` is True where the image is as it was measured."""

    truth: np.ndarray
    image: np.ndarray
    sound: np.ndarray
    psf: np.ndarray | None


def data_warnings(call, *arguments, **options):
    """What a call returns, and the messages of its DataWarnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", fd.DataWarning)
        warnings.filterwarnings("ignore", "the weight is far too small")  # these tests choose one that rings
        return call(*arguments, **options), [str(warning.message) for warning in caught]


def scene(kind="grey"):
    """A scene from about 0.1 to 0.9."""
    if kind in ("grey", "colour"):
        cat = data.chelsea()[20:276, 100:388].reshape(128, 2, 144, 2, 3).mean(axis=(1, 3)) / 255 + 0.1
        return cat if kind == "colour" else cat[..., 1]
    if kind == "drawing":
        return fd.scenes.shapes(128)
    field = ndimage.gaussian_filter(np.random.default_rng(3).normal(size=(12, 40, 44) if kind == "volume" else 900), 4)
    return 0.2 + 0.6 * (field - field.min()) / np.ptp(field)


def measured(truth, psf, sigma):
    return fd.scenes.add_noise(truth if psf is None else fd.blur(truth, psf), sigma, seed=5)


def impulses(share, values, sigma, kind="grey", psf=None, white=None):
    """A share of the pixels replaced by one of some values, or by any between those of a slice."""
    rng, truth = np.random.default_rng(11), scene(kind)
    sound = rng.random(truth.shape) >= share
    ranged = isinstance(values, slice)
    wrong = rng.uniform(values.start, values.stop, truth.shape) if ranged else rng.choice(values, truth.shape)
    image = np.where(sound, measured(truth, psf, sigma), wrong)
    if white is None:
        return Spoilt(truth, image, sound, psf)
    return Spoilt(white * truth, (white * image).round().clip(0).astype(np.uint16), sound, psf)


def filled(value, dtype, unit, kind="grey"):
    """Two holes within the frame."""
    truth, sound = unit * scene(kind), np.ones(scene(kind).shape, bool)
    for hole in (np.s_[20:30, 3:11], np.s_[4:9, 5:10]):
        np.moveaxis(sound, int(kind == "volume"), 0)[hole[: sound.ndim]] = False
    return Spoilt(truth, np.where(sound, measured(truth, None, 0.04 * unit), value).astype(dtype), sound, None)


def framed(shape, value=0.0, kind="grey", psf=PSF):
    truth = scene(kind)
    frame = np.zeros(truth.shape[:2] if kind == "colour" else truth.shape)
    if shape == "letterbox":
        frame[len(frame) // 6 : -len(frame) // 6] = 1
    elif shape == "padded":
        frame[4:-7, 9:-3] = 1
    elif shape == "round":
        frame[np.hypot(*(np.indices(frame.shape) - 64)) < 62] = 1
    else:
        frame = transform.rotate(frame + 1, shape, order=1)
    frame = np.dstack([frame] * 3) if kind == "colour" else frame
    image = frame * measured(truth, psf, 0.04 if psf is None else 0.004) + (1 - frame) * value
    return Spoilt(truth, image, frame > 0.999, psf)


def clipped(psf, white, dtype, lamp=25.0, side=3, kind="grey"):
    """Three lamps, or with a wide side windows."""
    truth = scene(kind)
    for place in (0.2, 0.45, 0.7):
        corner = [
            int(n * share) for n, share in zip(truth.shape[: psf.ndim], (place, 0.9 - place, place), strict=False)
        ]
        truth[tuple(slice(start, start + side) for start in corner)] = lamp
    image = (white * measured(truth, psf, 0.004).clip(0, 1)).astype(dtype)
    return Spoilt(white * truth.clip(0, 1), image, image < white, psf)


def stars(sky, sigma=1.5, size=96):
    """Photon counts of stars from faint to bright, and the PSF."""
    rng, truth, psf = np.random.default_rng(2), np.full((size, size), float(sky)), fd.psf.gaussian(sigma)
    truth[tuple(rng.integers(6, size - 6, (2, 15)))] += np.geomspace(200, 2e5, 15)
    return rng.poisson(fd.blur(truth, psf)).astype(np.float32), psf
