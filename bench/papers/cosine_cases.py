"""The test problems of Chan, Chan and Wong, in the paper's units: the unit square, and its own alpha and beta."""

import math
from functools import cache

import numpy as np

import fastdeblur as fd
from fastdeblur.solvers import LaggedPCG

#: The paper's name of each preconditioner, in the order of its tables.
NAMES = {
    "I": "none",
    "Delta": "diagonal",
    "M": "cosine",
    "P": "product",
    "M_D": "cosine-scaled",
    "P_D": "product-scaled",
}

#: Tables II and III: (n, alpha, beta) gives the outer steps, then the mean CG steps of each preconditioner.
PRINTED = {
    (15, 1e-2, 0.1): (36, 25, 19, 14, 20, 10, 10),
    (15, 1e-3, 0.1): (49, 16, 11, 15, 20, 10, 12),
    (15, 1e-4, 0.1): (32, 37, 36, 21, 22, 19, 22),
    (31, 1e-3, 1e-3): (112, 108, 42, 72, 77, 23, 21),
    (31, 1e-3, 1e-2): (101, 62, 26, 41, 44, 16, 14),
    (31, 1e-3, 0.1): (80, 36, 18, 24, 25, 11, 10),
    (31, 1e-3, 1): (52, 21, 13, 13, 14, 8, 8),
    (31, 1e-2, 0.1): (76, 52, 31, 20, 25, 13, 12),
    (31, 1e-4, 0.1): (92, 48, 36, 35, 40, 27, 30),
    (63, 1e-3, 1e-3): (266, 197, 59, 112, 114, 25, 24),
    (63, 1e-3, 1e-2): (211, 113, 42, 64, 65, 18, 16),
    (63, 1e-3, 0.1): (164, 64, 29, 35, 36, 13, 11),
    (63, 1e-3, 1): (115, 37, 21, 18, 18, 10, 8),
    (63, 1e-2, 0.1): (137, 98, 48, 29, 30, 16, 17),
    (63, 1e-4, 0.1): (104, 64, 38, 35, 36, 21, 20),
    (63, 1e-5, 0.1): (214, 115, 102, 72, 73, 60, 60),
    (127, 1e-3, 0.1): (257, 118, 47, 49, 50, 15, 13),
}


def bars(n):
    """The paper's u(x, y), with x along the first axis."""
    x = np.arange(1, n + 1) / (n + 1)
    across = ((x >= 1 / 5) & (x <= 2 / 5)) | ((x >= 3 / 5) & (x <= 4 / 5))
    return np.outer(across, (x >= 1 / 4) & (x <= 3 / 4)).astype(float)


def observation(n, kind="gaussian", tau=200):
    """The PSF, and the bars blurred by it with noise of half their norm."""
    x = np.arange(-((n + 1) // 4), (n + 1) // 4 + 1) / (n + 1)
    squares = np.add.outer(x * x, x * x)
    psf = np.exp(-tau * squares) if kind == "gaussian" else 1.0 * (squares < tau * tau)
    blurred = fd.blur(bars(n), psf, "zero")
    noise = np.random.default_rng(0).standard_normal((n, n))
    return psf, blurred + 0.5 * np.linalg.norm(blurred) / np.linalg.norm(noise) * noise


@cache
def restored(name, n, alpha, beta, kind="gaussian", tau=200):
    psf, data = observation(n, kind, tau)
    model = fd.TV(beta=math.sqrt(beta) / (n + 1))
    return fd.restore(data, psf, alpha * (n + 1), model=model, solver=LaggedPCG(NAMES[name]), boundary="zero")


def mean_steps(*case):
    """The mean number of CG steps in an outer step; the arguments are those of `restored`."""
    return float(np.mean([step.inner_iterations for step in restored(*case).history]))


def relative_error(image):
    truth = bars(len(image))
    return float(np.linalg.norm(image - truth) / np.linalg.norm(truth))
