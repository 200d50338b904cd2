"""Fields of PSFs, and their blur pixel by pixel."""

import numpy as np

import fastdeblur as fd


def spot(row, column, side=11):
    """A Gaussian that grows along one diagonal with ``row`` and along the other with ``column``, both from 0 to 1."""
    y, x = np.indices((side, side)) - side // 2
    values = np.exp(-0.25 * (((y + x) / (0.6 + 1.2 * row)) ** 2 + ((y - x) / (0.6 + 1.2 * column)) ** 2))
    return values / values.sum()


def spots(count=5):
    return fd.psf.Field(
        [[spot(row, column) for column in np.linspace(0, 1, count)] for row in np.linspace(0, 1, count)]
    )


def spread(scene, psf_at):
    """The light of each pixel under its own PSF. What leaves the frame is lost."""
    sides = psf_at((0,) * scene.ndim).shape
    light = np.zeros(np.add(scene.shape, sides) - 1)
    for pixel in np.ndindex(scene.shape):
        light[*(slice(at, at + side) for at, side in zip(pixel, sides, strict=True))] += scene[pixel] * psf_at(pixel)
    return light[*(slice(side // 2, side // 2 + n) for side, n in zip(sides, scene.shape, strict=True))]


def through_spots(scene, margin=5):
    """The frame within a scene, and its light under `spot`."""
    last = np.array(scene.shape) - 2 * margin - 1
    light = spread(scene, lambda pixel: spot(*np.clip((np.array(pixel) - margin) / last, 0, 1)))
    return scene[margin:-margin, margin:-margin], light[margin:-margin, margin:-margin]
