"""Twin of ``_kernels/variation.pyx``."""

import numpy as np

from fastdeblur.problem import Array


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
) -> tuple[float, float, float]:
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

    axes = (0, 1) if len(ratios) == 1 else 1
    inverse = 1 / np.maximum(np.sqrt(np.square(t * counted).sum(axis=axes, keepdims=True)), threshold)
    ratios[...] = threshold * inverse[:, 0]
    flux = penalty * (1 - (1 + carry_out) * ratios[:, None] * counted) * t
    out[..., :width] = sum(h * (np.roll(q, 1, axis) - q) for h, q, axis in zip(per_length, flux, (2, 1), strict=True))
    length = float(np.sqrt(np.square(g).sum(axis=axes)).sum(dtype=np.float64))
    slack = length - float((inverse * t * g).sum(dtype=np.float64))
    return length, slack, float(np.square(move * counted).sum(dtype=np.float64))
