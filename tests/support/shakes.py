"""Shaken photographs, and how near an estimate is to their PSF."""

import io

import numpy as np
from PIL import Image
from scipy import ndimage, signal
from skimage import data

import fastdeblur as fd


def hook(side=15):
    """A bent path, which differs from its half turn."""
    t = np.linspace(0, 1, 500)
    rows, columns = np.minimum(2.2 * t, 1), np.maximum(1.8 * t - 0.8, 0) + 0.15 * np.sin(5 * t)
    path = np.histogram2d(rows, columns, side - 2)[0]
    psf = ndimage.gaussian_filter(np.pad(path, 1), 0.5)
    return fd.psf.center(psf / psf.sum())


def photograph(colour=False):
    return data.astronaut()[20:320, 80:380] / 255 if colour else data.camera()[60:340, 140:420] / 255


def shaken(scene, psf, sigma=0.005):
    return fd.scenes.add_noise(fd.blur(scene, psf, "unknown"), sigma).astype(np.float32)


def as_jpeg(image, quality=92):
    Image.fromarray(np.rint(255 * image.clip(0, 1)).astype(np.uint8)).save(
        file := io.BytesIO(), "JPEG", quality=quality
    )
    return np.asarray(Image.open(file))


def with_lamps(psf):
    """A JPEG with a gamma of 2.2, in which twelve lamps have drawn clipped streaks; and its truth."""
    light = 0.5 * photograph(colour=True) ** 2.2
    for y, x in np.random.default_rng(0).integers(20, 280, (12, 2)):
        light[y : y + 3, x : x + 3] = 30
    frame = tuple(slice(n // 2, -(n // 2)) for n in psf.shape)
    return as_jpeg(shaken(light, psf, 0.001).clip(0) ** (1 / 2.2)), 255 * light[frame].clip(0, 1) ** (1 / 2.2)


def similarity(a, b):
    """The greatest correlation over shifts, after a blur that makes up for those of under a pixel."""
    a, b = (ndimage.gaussian_filter(np.pad(psf, 3), 0.7) for psf in (a, b))
    return signal.correlate(a, b).max() / np.linalg.norm(a) / np.linalg.norm(b)


def through_a_camera(light, psf, quality=88):
    """A JPEG of linear light under a blur, with correlated noise, a tone curve steeper than sRGB's and sharpening."""
    blurred = fd.blur(light, psf, "unknown")
    grain = ndimage.gaussian_filter(np.random.default_rng(0).standard_normal(blurred.shape), 0.6)
    blurred += grain / grain.std() * np.sqrt(1e-4 * blurred.clip(0.004))
    tone = blurred.clip(0, 1) ** (1 / 2.2)
    tone = 0.4 * tone + 0.6 * tone * tone * (3 - 2 * tone)
    return as_jpeg(tone + 0.5 * (tone - ndimage.gaussian_filter(tone, (1, 1, 0))), quality)
