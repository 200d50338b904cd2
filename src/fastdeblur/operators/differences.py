"""Forward differences: zero across the border, or wrapping round."""

import numpy as np

from fastdeblur._core.problem import Array


def difference(u: Array, axis: int, periodic: bool) -> Array:
    """``u[i + 1] - u[i]`` along one axis."""
    out = np.empty_like(u)
    source, target = np.moveaxis(u, axis, 0), np.moveaxis(out, axis, 0)
    np.subtract(source[1:], source[:-1], out=target[:-1])
    target[-1] = source[0] - source[-1] if periodic else 0
    return out


def difference_adjoint(p: Array, axis: int, periodic: bool) -> Array:
    """The transpose of `difference`."""
    out = np.negative(p)
    source, target = np.moveaxis(p, axis, 0), np.moveaxis(out, axis, 0)
    if periodic:
        target[0] += source[-1]
    else:
        target[-1] = 0
    target[1:] += source[:-1]
    return out


def gradient(u: Array, spacing: tuple[float, ...], periodic: bool) -> Array:
    """``G u`` over the last ``len(spacing)`` axes, with the directions along a new first axis."""
    return np.stack([difference(u, axis, periodic) / h for axis, h in enumerate(spacing, -len(spacing))])


def second_difference_symbol(n: int, periodic: bool) -> Array:
    """The eigenvalues of ``G'G`` along one axis, in the order of the FFT (periodic) or of the DCT-II."""
    return (2 * np.sin(np.pi * np.arange(n) / (n if periodic else 2 * n))) ** 2


def laplacian_symbol(shape: tuple[int, ...], spacing: tuple[float, ...], periodic: bool) -> Array:
    """The eigenvalues of ``G'G`` on a grid."""
    axes = [second_difference_symbol(n, periodic) / h**2 for n, h in zip(shape, spacing, strict=True)]
    return sum(np.ix_(*axes), np.zeros(shape))
