"""The operators as explicit matrices on flattened images, built without the library."""

from functools import reduce

import numpy as np
from scipy import ndimage, signal, sparse

BOUNDARIES = ("unknown", "reflect", "periodic", "zero")


def domain_of(psf, shape, boundary):
    """The shape of the unknown, and the slices of it that lie in the frame."""
    if psf is None or boundary != "unknown":
        return tuple(shape), tuple(slice(None) for _ in shape)
    pairs = list(zip(shape, psf.shape, strict=True))
    return tuple(n + p - 1 for n, p in pairs), tuple(slice((p - 1) // 2, (p - 1) // 2 + n) for n, p in pairs)


def convolve(u, psf, boundary):
    if psf is None:
        return u
    if boundary == "unknown":
        return signal.convolve(u, psf, "valid", "direct")
    return ndimage.convolve(u, psf, mode={"reflect": "reflect", "periodic": "wrap", "zero": "constant"}[boundary])


def matrix_of(operator, shape):
    """The dense matrix of a linear function of an array of this shape."""
    return np.stack([np.ravel(operator(unit.reshape(shape))) for unit in np.eye(int(np.prod(shape)))], axis=1)


def blur_matrix(psf, shape, boundary):
    return matrix_of(lambda u: convolve(u, psf, boundary), domain_of(psf, shape, boundary)[0])


def along(matrix, axis, shape):
    """A one-dimensional operator applied along one axis."""
    factors = [sparse.csr_matrix(matrix) if k == axis else sparse.identity(n) for k, n in enumerate(shape)]
    return sparse.csr_matrix(reduce(sparse.kron, factors))


def difference_matrix(n, periodic):
    matrix = np.roll(np.eye(n), 1, axis=1) - np.eye(n)
    if not periodic:
        matrix[-1] = 0
    return matrix


def gradient_matrices(shape, periodic, spacing=None):
    """One sparse forward-difference matrix for each axis."""
    sizes = np.ones(len(shape)) if spacing is None else np.divide(spacing, min(spacing))
    return [along(difference_matrix(n, periodic) / sizes[axis], axis, shape) for axis, n in enumerate(shape)]
