"""Small scenes of photon counts."""

import numpy as np

import fastdeblur as fd
from bench.counts_cases import observed, points, structures


def cells(shape=(64, 72), peak=200, background=2.0, seed=0, sigma=1.5):
    """Nuclei, filaments and spots under a Gaussian blur."""
    rng, psf = np.random.default_rng(seed), fd.psf.gaussian((sigma,) * len(shape))
    scene = structures("mixed", rng, tuple(np.add(shape, psf.shape) - 1), np.ones(len(shape)))
    return observed(scene, psf, peak, background, rng)


def sky(side=96, level=100.0, seed=0):
    """Stars of 1,000 to 1,000,000 photons under a Moffat blur."""
    rng, psf = np.random.default_rng(seed), (1 + np.hypot(*np.ogrid[-12:13, -12:13]) ** 2 / 12) ** -3
    return observed(points(rng, (side + 24,) * 2, np.geomspace(1e3, 1e6, side**2 // 400)), psf, None, level, rng)


def restored(case, model, weight="auto", **options):
    options = {"noise": "poisson", "background": case["background"], "spacing": case["spacing"]} | options
    return fd.restore(case["counts"], case["psf"], weight, model=model, **options)


def error(image, case):
    return np.linalg.norm(image - case["truth"]) / np.linalg.norm(case["truth"])
