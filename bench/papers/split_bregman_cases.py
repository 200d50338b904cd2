"""The blurs, images and runs of Shi and Chang (2013), in the paper's units: grey levels from 0 to 255."""

import numpy as np

import fastdeblur as fd
from fastdeblur.solvers.lagged_amg import LaggedAMG

_PEAKED = np.array([1, 2, 3, 16, 3, 2, 1])

#: Equations (43) to (45). They do not sum to 1, and the tables need them as they are.
PSFS = {
    "I": 1.5 / 784 * np.outer(_PEAKED, _PEAKED),
    "II": 1.2188 / 13 * (np.add.outer(*[np.arange(-2, 3) ** 2] * 2) <= 4),
    "III": 0.176 * np.exp(-0.38 * np.add.outer(*[np.arange(-5, 6) ** 2] * 2)),
}

#: Table 1 as printed: epsilon, delta, gamma, a and b.
TABLE_1 = {
    "I": (1.13, 1.95, 0.83, 0.72, 0.17),
    "II": (0.74, 1.37, 0.63, 0.49, 0.09),
    "III": (1.06, 1.98, 0.93, 0.65, 0.15),
}

#: The noise and weight of Table 6. The printed weights are for the unit square, taken here to be 256 pixels wide.
TABLE_6_SETTINGS = {"satellite": (29.72, 0.05 * 256), "shapes": (89.16, 2.5 * 256)}


def observed(image, psf, sigma, seed=0):
    """An image from 0 to 1, scaled to 255, blurred with reflecting borders, with noise."""
    blurred = 255 * image if psf is None else fd.blur(255 * image, psf, boundary="reflect", normalize=False)
    return fd.scenes.add_noise(blurred, sigma, seed)


def table_6_run(scene, gamma, krylov, seed=0, max_iter=1000):
    """One entry of Table 6; ``gamma=None`` stands for the five-point term."""
    sigma, weight = TABLE_6_SETTINGS[scene]
    data = observed(getattr(fd.scenes, scene)(64), PSFS["III"], sigma, seed)
    solver = LaggedAMG("five-point" if gamma is None else "gamma", gamma, krylov)
    options = {"model": fd.TV(beta=0.1), "boundary": "reflect", "normalize": False, "max_iter": max_iter}
    return fd.restore(data, PSFS["III"], weight, solver=solver, **options)
