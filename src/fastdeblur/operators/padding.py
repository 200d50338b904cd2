"""How wide the margins of an unknown boundary need to be, for a PSF about as large as the image."""

import math

import numpy as np

from fastdeblur._core.problem import Array
from fastdeblur.operators.fft_plan import fast_size

#: The least margin of an axis that is folded, both sides together.
_LEAST = 32
#: Each side of a margin covers the PSF's profile down to the first share of its peak, and both sides to the second.
_CORE, _SKIRT = 0.3, 0.1
#: A smaller grid keeps its exact margins, and so does one that folding would not shrink by this factor.
_SMALL_GRID, _LEAST_SAVING = 1 << 18, 1.25


def needed_margins(psf: Array, shape: tuple[int, ...]) -> tuple[int, ...]:
    """The margin of each axis, both sides together: all that the PSF reaches, unless its wings may wrap round.

    Wings are faint and smooth, so the free pixels of a margin can stand in for the light from further away. A margin as
    wide as the frame is always enough, since then no light wraps from the frame back into it.
    """
    margins = []
    for axis, (n, p) in enumerate(zip(shape, psf.shape, strict=True)):
        if p <= _LEAST + 1:
            margins.append(p - 1)
            continue
        profile = np.abs(psf).sum(axis=tuple(other for other in range(psf.ndim) if other != axis))
        distances = np.abs(np.arange(p) - p // 2)
        core, skirt = (int(distances[profile > share * profile.max()].max()) for share in (_CORE, _SKIRT))
        margins.append(min(max(min(max(2 * core, skirt), n), _LEAST), p - 1))
    return tuple(margins)


def folded_shape(psf: Array, shape: tuple[int, ...]) -> tuple[int, ...]:
    """The frame with its margins, which along each axis are either exact or fill a periodic grid of a fast size."""
    exact = tuple(n + p - 1 for n, p in zip(shape, psf.shape, strict=True))
    if math.prod(exact) < _SMALL_GRID:
        return exact
    folded = tuple(map(min, fast_size(np.add(shape, needed_margins(psf, shape)).tolist()), exact))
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
