"""The test problems of Chan, Chan and Wong, in the paper's units: the unit square, and its own alpha and beta."""

import math
from functools import cache, partial

import numpy as np
from scipy import signal

import fastdeblur as fd
from bench.timing import once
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


def bars(n):
    """The paper's u(x, y), with x along the first axis."""
    x = np.arange(1, n + 1) / (n + 1)
    across = ((x >= 1 / 5) & (x <= 2 / 5)) | ((x >= 3 / 5) & (x <= 4 / 5))
    return np.outer(across, (x >= 1 / 4) & (x <= 3 / 4)).astype(float)


def observation(n, kind="gaussian", tau=200, seed=0):
    """The PSF, and the bars blurred by it with noise of half their norm."""
    x = np.arange(-((n + 1) // 4), (n + 1) // 4 + 1) / (n + 1)
    squares = np.add.outer(x * x, x * x)
    psf = np.exp(-tau * squares) if kind == "gaussian" else 1.0 * (squares < tau * tau)
    blurred = fd.blur(bars(n), psf, "zero")
    noise = np.random.default_rng(seed).standard_normal((n, n))
    return psf, blurred + 0.5 * np.linalg.norm(blurred) / np.linalg.norm(noise) * noise


def gradient(u, psf, data, alpha, beta):
    """The paper's g(u) of equation (4), which shares no code with the solver."""
    h, psf = 1 / (len(u) + 1), psf / psf.sum()
    slopes = np.array([np.diff(u, axis=0, append=u[-1:]), np.diff(u, axis=1, append=u[:, -1:])]) / h
    down, right = slopes / np.sqrt(np.square(slopes).sum(axis=0) + beta)
    divergence = (np.diff(down, axis=0, prepend=0) + np.diff(right, axis=1, prepend=0)) / h
    return signal.correlate(signal.convolve(u, psf, "same") - data, psf, "same") - alpha * divergence


def solve(name, n, alpha, beta, kind="gaussian", tau=200, seed=0, fall=1e-3, **options):
    """Iterate until the gradient's norm is ``fall`` times the first.

    The solver's ``tol`` is relative to that norm or to that of K'f, whichever is less, so it is converted.
    """
    psf, data = observation(n, kind, tau, seed)
    first = np.linalg.norm(gradient(data, psf, data, alpha, beta))
    tol = fall * max(1, first / np.linalg.norm(gradient(0 * data, psf, data, alpha, beta)))
    model, solver = fd.TV(beta=math.sqrt(beta) / (n + 1)), LaggedPCG(NAMES[name])
    return fd.restore(data, psf, alpha * (n + 1), model=model, solver=solver, boundary="zero", tol=tol, **options)


@cache
def _timed(*case):
    spent, result = once(partial(solve, *case, workers=1))
    if not result.converged:
        raise RuntimeError(f"{case} has not converged after {result.iterations} steps")
    return result, spent


def restored(name, n, alpha, beta, kind="gaussian", tau=200, seed=0):
    return _timed(name, n, alpha, beta, kind, tau, seed)[0]


def seconds(name, n, alpha, beta):
    return _timed(name, n, alpha, beta, "gaussian", 200, 0)[1]


def cg_steps(result):
    """The mean number of CG steps in an outer step."""
    return float(np.mean([step.inner_iterations for step in result.history]))


def mean_steps(*case):
    """`cg_steps` of `restored`."""
    return cg_steps(restored(*case))


def relative_error(image):
    truth = bars(len(image))
    return float(np.linalg.norm(image - truth) / np.linalg.norm(truth))
