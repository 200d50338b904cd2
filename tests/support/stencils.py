"""The fractional stencils as dense matrices."""

import itertools

import numpy as np

from support.matrices import difference_matrix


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
