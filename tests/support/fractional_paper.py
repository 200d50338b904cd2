"""The experiments on fractional variation that the tests and the benchmark share."""

import itertools

import numpy as np

import fastdeblur as fd
from fastdeblur.linalg import krylov
from fastdeblur.linalg.saddle_point import SaddlePoint, schur_approximation
from fastdeblur.operators.blur import Blur
from fastdeblur.operators.diffusion import FractionalDiffusion

from .images import camera
from .matrices import difference_matrix

PSFS = {"gauss": fd.psf.gaussian(1.5, 13), "motion": fd.psf.motion(9)}


def scene(name):
    """A 96 x 96 crop of a photograph, or a hemisphere on a slope."""
    return (
        camera(256)[32:128, 80:176] if name == "crop" else fd.scenes.hemisphere(96, radius=0.3, height=0.45, slope=0.4)
    )


def saddle_point(u, psf, order, weight, beta):
    """The paper's system, with its zero boundary and stencil, lagged at ``u``."""
    derivative = fd.FractionalTV(order, stencil="zero").operator(u.shape, (1, 1), False)
    diffusion = FractionalDiffusion(derivative, weight, beta)
    diffusion.lag(u)
    return SaddlePoint(Blur(psf, u.shape, "zero"), diffusion)


def first_solve(preconditioner, blur, n, order, weight, beta, limit=600):
    """The GMRES steps, without restarts, that take the first system from zero to a residual of 1e-7."""
    zero = np.zeros((n, n))
    system = saddle_point(zero, PSFS[blur], order, weight, beta)
    schur = schur_approximation(preconditioner, system)
    if schur is not None:
        schur.update(zero)
    b = np.r_[system.blur.forward(camera(n)).ravel(), zero.ravel()]
    return krylov.gmres(system, b, schur and system.preconditioner(schur), tol=1e-7, max_steps=limit)[1].steps


def stencil_matrix(order, stencil, n, periodic=False):
    """One axis of each stencil as a dense matrix, from the definitions and without any transform."""
    if stencil == "staggered":
        steps = difference_matrix(n, periodic)
        values, vectors = np.linalg.eigh(steps.T @ steps)
        return steps @ vectors * np.where(values > 1e-12, values, 0) ** ((order - 1) / 2) @ vectors.T
    # Pixel i reads i + 1 - j and i - 1 + j, each with half of the weight (-1)^j binomial(order, j).
    period = n if periodic else 2 * n
    j = np.arange(n + 1 if stencil == "zero" else 20000 * period)
    weights = np.cumprod(np.r_[1, (j[1:] - 1 - order) / j[1:]])
    if stencil != "zero":  # the weights sum to zero, and their far tail is spread evenly over the period
        weights = weights.reshape(-1, period).sum(axis=0) - weights.sum() / period
    matrix = np.zeros((n, n))
    for i, (offset, weight), side in itertools.product(range(n), enumerate(weights, -1), (-1, 1)):
        k = i + side * offset
        if stencil != "zero":
            k = k % period if k % period < n else period - 1 - k % period
        if 0 <= k < n:
            matrix[i, k] += weight / 2
    return matrix
