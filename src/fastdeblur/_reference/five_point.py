"""Reference for ``five_point.pyx``. Transposed views turn the edges to the right into edges downward."""

import numpy as np

from fastdeblur._reference import Array


def product(
    u: Array, down: Array, right: Array, shift: float, out: Array, accumulate: bool, periodic: bool, workers: int
) -> None:
    if not accumulate:
        np.multiply(u, u.dtype.type(shift), out=out)
    elif shift:
        out += u.dtype.type(shift) * u
    flux = np.empty_like(u)
    for source, weights, flow, target in ((u, down, flux, out), (u.T, right.T, flux.T, out.T)):
        difference(source, periodic, flow)
        flow *= weights
        target -= flow
        target[1:] += flow[:-1]
        target[0] += flow[-1]


def diffusivities(
    u: Array, weight: float, beta: float, down: Array, right: Array, isotropic: bool, periodic: bool, workers: int
) -> float:
    for source, target in ((u, down), (u.T, right.T)):
        difference(source, periodic, target)
        target *= target
    if isotropic:
        down += right
    variation = 0.0
    for roots in (down,) if isotropic else (down, right):
        roots += u.dtype.type(beta * beta)
        variation += float(np.sqrt(roots, out=roots).sum(dtype=np.float64))
        np.divide(u.dtype.type(weight), roots, out=roots)
    if isotropic:
        right[...] = down
    for weights in (down, right.T):
        if len(weights) == 1 or not periodic:
            weights[-1] = 0
    return variation


def scaling(down: Array, right: Array, shift: float, scale: Array, workers: int) -> None:
    np.add(down, right, out=scale)
    scale += scale.dtype.type(shift)
    for weights, target in ((down, scale), (right.T, scale.T)):
        target[1:] += weights[:-1]
        target[0] += weights[-1]
    np.divide(1, np.sqrt(scale, out=scale), out=scale)


def scaled(
    down: Array, right: Array, scale: Array, new_down: Array, new_right: Array, diagonal: Array, workers: int
) -> None:
    product(scale, down, right, 0.0, diagonal, False, True, workers)
    diagonal *= scale
    for weights, s, target in ((down, scale, new_down), (right.T, scale.T, new_right.T)):
        np.multiply(weights, s, out=target)
        target[:-1] *= s[1:]
        target[-1] *= s[0]


def difference(u: Array, periodic: bool, out: Array) -> Array:
    """Forward differences down the first axis."""
    np.subtract(u[1:], u[:-1], out=out[:-1])
    out[-1] = u[0] - u[-1] if periodic else 0
    return out


def pixel_diffusivities(first: Array, second: Array, weight: float, beta: float, out: Array, workers: int) -> float:
    np.square(first, out=out)
    out += np.square(second)
    out += beta * beta
    variation = float(np.sqrt(out, out=out).sum())
    np.divide(weight, out, out=out)
    return variation
