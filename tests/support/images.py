"""Test images and PSFs."""

import numpy as np
from skimage import data


def camera(size=512):
    """scikit-image's camera, block-averaged to this side, from 0 to 1."""
    block = 512 // size
    return data.camera().reshape(size, block, size, block).mean(axis=(1, 3)) / 255


def blocks(shape, seed=0, noise=0.05):
    """A noisy, piecewise constant array of any shape."""
    rng = np.random.default_rng(seed)
    coarse = rng.random([(n + 3) // 4 for n in shape])
    return coarse[np.ix_(*(np.arange(n) // 4 for n in shape))] + noise * rng.standard_normal(shape)


def lopsided_psf(shape, seed=1):
    """A positive PSF of sum 1 with no symmetry."""
    psf = np.random.default_rng(seed).random(shape) ** 2 + 0.02
    return psf / psf.sum()
