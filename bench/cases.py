"""The images and blurs that the speed and quality benchmarks share."""

from pathlib import Path

import numpy as np
from scipy import ndimage
from skimage import data

import fastdeblur as fd

PICTURES = Path(__file__).resolve().parents[1] / "docs" / "images"


def photograph(shape=(512, 512)):
    """scikit-image's camera from 0 to 1, tiled and cut to this shape."""
    return np.tile(data.camera() / 255, [-(-n // 512) for n in shape])[: shape[0], : shape[1]]


def shake():
    """A 15 x 15 camera shake: a thin hook, along which the camera dwells unevenly."""
    t = np.linspace(0, 1, 400)
    rows, columns = 7 + 5.5 * np.sin(4.6 * t - 1.2) * (1 - 0.5 * t), 1.5 + 11 * t**1.4 + 1.5 * np.sin(7 * t)
    path = np.histogram2d(rows, columns, 15, [[-0.5, 14.5]] * 2, weights=1.2 + np.cos(9 * t))[0]
    psf = ndimage.gaussian_filter(path, 0.5, mode="constant")
    return psf / psf.sum()


def observe(scene, psf, sigma, boundary="unknown"):
    """A noisy float32 view of a scene, and the part of the scene that it shows."""
    blurred = scene if psf is None else fd.blur(scene, psf, boundary)
    frame = tuple(slice((n - m) // 2, (n - m) // 2 + m) for n, m in zip(scene.shape, blurred.shape, strict=True))
    return fd.scenes.add_noise(blurred, sigma).astype(np.float32), scene[frame]
