"""The convex problems in CVXPY, from explicit matrices, solved by an interior-point method."""

import warnings
from itertools import combinations

import cvxpy as cp
import numpy as np
from scipy import linalg, sparse, special

import fastdeblur as fd
from support.matrices import along, blur_matrix, difference_matrix, domain_of, gradient_matrices


def fractional_matrix(model, n, periodic):
    """The one-dimensional derivative, from an eigendecomposition of the second difference or from binomials."""
    if model.stencil == "zero":
        weights = (-1.0) ** np.arange(n + 2) * special.binom(model.order, np.arange(n + 2))
        lower = linalg.toeplitz(weights[1 : n + 1], np.r_[weights[1], weights[0], np.zeros(n)][:n])
        return (lower + lower.T) / 2
    step = difference_matrix(n, periodic)
    values, vectors = np.linalg.eigh(step.T @ step)
    chord = np.sqrt(np.clip(values, 0, 4) * (values > 1e-12))
    if model.stencil == "staggered":
        return step @ (vectors * chord ** (model.order - 1)) @ vectors.T
    angle = np.arccos(1 - chord**2 / 2)
    return (vectors * (chord**model.order * np.cos(model.order * (angle - np.pi) / 2 - angle))) @ vectors.T


def _norms(columns, beta=0):
    smoothing = [np.full((columns[0].shape[0], 1), beta)] if beta else []
    return cp.sum(cp.norm(cp.hstack([*columns, *smoothing]), 2, axis=1))


def _generalised(model, u, domain, periodic, spacing):
    slopes = gradient_matrices(domain, periodic, spacing)
    index = np.indices(domain).reshape(len(domain), -1)

    def inside(*axes):
        kept = [periodic | (index[k] < domain[k] - axes.count(k)) for k in range(len(domain))]
        return sparse.diags(np.all(kept, axis=0).astype(float))

    w = [cp.Variable(u.shape) for _ in domain]
    first = [inside(k) @ (slopes[k] @ u - w[k]) for k in range(len(domain))]
    second = [inside(k, k) @ slopes[k] @ w[k] for k in range(len(domain))]
    for j, k in combinations(range(len(domain)), 2):
        second += 2 * [inside(j, k) @ (slopes[j] @ w[k] + slopes[k] @ w[j]) / 2]
    return _norms(first) + model.ratio * _norms(second)


def regulariser(model, u, domain, periodic, spacing):
    """R(u), for u with one row a pixel and one column a channel."""
    if isinstance(model, fd.TGV):
        return _generalised(model, u, domain, periodic, spacing)
    if isinstance(model, fd.FractionalTV):
        sizes = np.ones(len(domain)) if spacing is None else np.divide(spacing, min(spacing))
        matrices = [fractional_matrix(model, n, periodic) / h**model.order for n, h in zip(domain, sizes, strict=True)]
        return _norms([along(matrix, axis, domain) @ u for axis, matrix in enumerate(matrices)], model.beta)
    slopes = [matrix @ u for matrix in gradient_matrices(domain, periodic, spacing)]
    return _norms(slopes, model.beta) if model.isotropic else sum(_norms([slope], model.beta) for slope in slopes)


def minimiser(
    image, psf, weight, model, boundary="unknown", channel_axis=None, spacing=None, noise="gaussian", background=0,
    bounds=None, mask=None, sigma=None,
):  # fmt: skip
    """The minimiser within the frame, and the least energy. `channel_axis` is None or -1."""
    shape = image.shape if channel_axis is None else image.shape[:-1]
    domain, frame = domain_of(psf, shape, boundary)
    f = image.reshape(int(np.prod(shape)), -1)
    u = cp.Variable((int(np.prod(domain)), f.shape[1]))
    seen = np.flatnonzero(np.ones(shape) if mask is None else mask)
    blurred = sparse.csr_matrix(blur_matrix(psf, shape, boundary)[seen]) @ u
    constraints = [u >= 0] if noise == "poisson" else []
    if noise == "poisson":
        misfit = cp.sum(cp.kl_div(f[seen], blurred + np.broadcast_to(background, image.shape).reshape(f.shape)[seen]))
    else:
        factors = np.ones(f.shape)
        if sigma is not None:
            factors *= np.median(sigma) / sigma.reshape(len(f), -1)
        misfit = cp.sum_squares(cp.multiply(factors[seen], blurred - f[seen])) / 2
    low, high = bounds or (None, None)
    constraints += ([] if low is None else [u >= low]) + ([] if high is None else [u <= high])
    energy = misfit + weight * regulariser(model, u, domain, boundary == "periodic", spacing)
    problem = cp.Problem(cp.Minimize(energy), constraints)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # "inaccurate" means that it stopped between its default and these tolerances
        problem.solve(cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11)
    return u.value.reshape(*domain, -1)[frame].reshape(image.shape), problem.value
