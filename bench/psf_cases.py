"""Shaken photographs with a known truth, and the score of a blind restoration."""

import csv
from itertools import product

import numpy as np
from PIL import Image
from scipy import ndimage, signal

import fastdeblur as fd
from bench.cases import observe
from bench.harness import SHARED_DATA
from bench.robustness import as_jpeg


def levin():
    """The blurred photograph, its original and the measured PSF, for each of Levin's sixteen."""
    folder = SHARED_DATA / "levin"
    kernels = list(np.load(folder / "kernels.npz").values())
    for row in csv.DictReader((folder / "alignment.csv").read_text().splitlines()):
        names = f"blurred/im{row['image']}_kernel{row['kernel']}_img.png", f"sharp/im{row['image']}.png"
        f, truth = (np.asarray(Image.open(folder / name), np.float32) / 255 for name in names)
        yield f, truth, kernels[int(row["kernel"]) - 1][::-1, ::-1]


def random_shake(side, seed):
    """The path of a hand with inertia, which spans this many pixels."""
    rng = np.random.default_rng(seed)
    path = np.cumsum(ndimage.gaussian_filter1d(rng.standard_normal((2, 2000)), rng.uniform(60, 200)), axis=1)
    path = (path - path.mean(axis=1, keepdims=True)) * (side - 1) / np.ptp(path, axis=1).max()
    half = int(np.abs(path).max()) + 2
    counts = np.histogram2d(*path, 3 * (2 * half + 1), [[-half - 0.5, half + 0.5]] * 2)[0]
    psf = ndimage.gaussian_filter(counts, 1.3, mode="constant", truncate=3)[1::3, 1::3]
    return psf / psf.sum()


def family_member(family, seed):
    """A Gaussian of 1.2 to 3.5 pixels, or one narrowed along any axis; a disk of radius 2 to 9; motion of 5 to 30."""
    size, other, turn = np.random.default_rng(seed).random(3)
    if family == "disk":
        return fd.psf.disk(2 + 7 * size)
    if family == "motion":
        return fd.psf.motion(5 + 25 * size, 180 * turn)
    if family == "gaussian":
        return fd.psf.gaussian(1.2 + 2.3 * size)
    y, x = np.ogrid[-14:15, -14:15]
    place = (x + 1j * y) * np.exp(1j * np.pi * turn) / (1.7 + 2.3 * size)
    psf = np.exp(-0.5 * (place.real**2 + (place.imag / (0.35 + 0.45 * other)) ** 2))
    return psf / psf.sum()


def photographed(scene, psf, exposure, lamps):
    """A JPEG of a scene in sRGB, blurred in linear light, with photon noise and clipping; and its truth."""
    rng = np.random.default_rng(psf.size)
    light = exposure * np.where(scene > 0.04045, ((scene + 0.055) / 1.055) ** 2.4, scene / 12.92)
    for _ in range(lamps):
        (y, x), side = rng.integers(np.subtract(light.shape[:2], 4)), rng.integers(2, 5)
        light[y : y + side, x : x + side] += rng.uniform(5, 60)
    blurred, truth = observe(light, psf, 0)
    blurred += rng.standard_normal(blurred.shape, np.float32) * np.sqrt(1e-4 * blurred.clip(0) + 1e-6)
    blurred, truth = (
        np.where(x > 0.0031308, 1.055 * x.clip(0, 1) ** (1 / 2.4) - 0.055, 12.92 * x) for x in (blurred, truth)
    )
    return as_jpeg(blurred, 92), truth


def aligned_psnr(truth, u):
    """The best PSNR over shifts, down to a quarter pixel, without a frame of 15 pixels. Colours are averaged."""
    truth, u = (image.mean(axis=2) if image.ndim == 3 else image for image in (truth, u))
    inner = truth[15:-15, 15:-15]
    errors = signal.fftconvolve(u * u, np.ones(inner.shape), "valid")
    errors -= 2 * signal.fftconvolve(u, inner[::-1, ::-1], "valid")
    corner = np.clip(np.unravel_index(errors.argmin(), errors.shape), 1, 28)
    height, width = inner.shape

    def error(down, across):
        (i, s), (j, t) = divmod(4 * corner[0] + down, 4), divmod(4 * corner[1] + across, 4)
        rows = u[i : i + height] * (1 - s / 4) + u[i + 1 : i + 1 + height] * (s / 4)
        return np.mean((rows[:, j : j + width] * (1 - t / 4) + rows[:, j + 1 : j + 1 + width] * (t / 4) - inner) ** 2)

    return -10 * np.log10(min(error(*step) for step in product(range(-3, 4), repeat=2)))
