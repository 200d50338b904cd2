"""How wide the margins of an unknown boundary need to be, for a PSF about as large as the image."""

import math

import numpy as np

from fastdeblur._core.problem import Array
from fastdeblur.operators.fft_plan import fast_size

#: The least margin of an axis that is folded, both sides together.
_LEAST = 32
#: The PSF's wings begin where its profile along an axis has fallen to this share of its peak.
_WINGS = 0.3
#: A smaller grid keeps its exact margins, and so does one that folding would not shrink by this factor.
_SMALL_GRID, _LEAST_SAVING = 1 << 18, 1.5


def folded_shape(psf: Array, shape: tuple[int, ...]) -> tuple[int, ...]:
    """The frame with its margins, which along each axis are either all that the PSF reaches, or fill a periodic grid.

    In the second case the PSF's wings wrap round the grid. They are faint and smooth, so the free pixels of the margin
    can stand in for the light from further away. A margin as wide as the frame is always enough, since then no light
    wraps from the frame back into it.
    """
    exact = tuple(n + p - 1 for n, p in zip(shape, psf.shape, strict=True))
    if math.prod(exact) < _SMALL_GRID or max(psf.shape) <= _LEAST + 1:
        return exact
    sides, light = [], np.abs(psf)
    for axis, n in enumerate(shape):
        profile = light.sum(axis=tuple(other for other in range(psf.ndim) if other != axis))
        core = int(np.abs(np.flatnonzero(profile > _WINGS * profile.max()) - len(profile) // 2).max())
        sides.append(n + max(min(2 * core, n), _LEAST))
    folded = tuple(map(min, fast_size(sides), exact))
    return folded if math.prod(fast_size(exact)) >= _LEAST_SAVING * math.prod(fast_size(folded)) else exact


def frame_origin(psf: Array, shape: tuple[int, ...], domain: tuple[int, ...]) -> tuple[int, ...]:
    """Where the frame starts within a domain that has margins."""
    return tuple(min(side - n, p - 1) // 2 for n, side, p in zip(shape, domain, psf.shape, strict=True))


def within_reach(psf: Array, shape: tuple[int, ...], domain: tuple[int, ...]) -> Array:
    """The PSF without the ends that would wrap onto the frame though they link none of its pixels."""
    halves = (
        max(side // 2, n - 1) if side < n + p - 1 else p for n, side, p in zip(shape, domain, psf.shape, strict=True)
    )
    return psf[
        tuple(slice(max(p // 2 - half, 0), p // 2 + half + 1) for p, half in zip(psf.shape, halves, strict=True))
    ]
