"""The reference implementation of ``_kernels/variation.pyx``."""

import numpy as np

from fastdeblur._reference import Array


def _adjoint(flux: Array, per_length: tuple[float, float]) -> Array:
    along, down = (h * (np.roll(q, 1, axis) - q) for h, q, axis in zip(per_length, flux, (2, 1), strict=True))
    return along + down


def start(
    data: Array,
    corner: tuple[int, int],
    image: Array,
    t: Array,
    ratios: Array,
    out: Array,
    per_length: tuple[float, float],
    penalty: float,
    workers: int,
) -> None:
    margins = [(at, total - n - at) for at, total, n in zip(corner, t.shape[2:], data.shape[1:], strict=True)]
    image[..., : t.shape[-1]] = whole = np.pad(data, [(0, 0), *margins], "edge")
    t[...] = ratios[...] = 0
    if penalty:
        t[0, ..., -1] = per_length[0] * (whole[..., 0] - whole[..., -1])
        t[1, :, -1] = per_length[1] * (whole[:, 0] - whole[:, -1])
    out[..., : t.shape[-1]] = _adjoint(penalty * t, per_length)


def shrink(
    u: Array,
    t: Array,
    ratios: Array,
    out: Array,
    domain: tuple[int, ...],
    per_length: tuple[float, float],
    threshold: float,
    relaxation: float,
    carry_in: float,
    carry_out: float,
    penalty: float,
    workers: int,
) -> tuple[float, float, float, float]:
    (top, bottom, left, right, wraps), width = domain, t.shape[-1]
    u[..., width] = u[..., 0]
    counted = np.zeros((2, 1, *t.shape[2:]), t.dtype)
    counted[0, 0, top:bottom, left : right - 1 + wraps] = counted[1, 0, top : bottom - 1 + wraps, left:right] = 1
    image = u[..., :width]
    g = np.stack([h * (np.roll(image, -1, axis) - image) for h, axis in zip(per_length, (2, 1), strict=True)])
    old = ratios[:, None] * counted * t
    move = g - t + old
    t += (carry_in - 1) * old + relaxation * move
    g *= counted

    axes, threshold = (0, 1) if len(ratios) == 1 else 1, max(threshold, 1e-18)
    inverse = 1 / np.maximum(np.sqrt(np.square(t * counted).sum(axis=axes, keepdims=True)), threshold)
    ratios[...] = threshold * inverse[:, 0]
    flux = penalty * (1 - (1 + carry_out) * ratios[:, None] * counted) * t
    out[..., :width] = _adjoint(flux, per_length)
    length = float(np.sqrt(np.square(g).sum(axis=axes)).sum(dtype=np.float64))
    slack = length - float((inverse * t * g).sum(dtype=np.float64))
    inside, outside = (float(np.square(move * where).sum(dtype=np.float64)) for where in (counted, 1 - counted))
    return length, slack, inside, outside
