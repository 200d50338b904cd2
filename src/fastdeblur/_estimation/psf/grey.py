"""One grey image in linear light from a photograph's channels, and its clipped highlights."""

import numpy as np

from fastdeblur._core.gamma import Gamma
from fastdeblur._core.problem import Array
from fastdeblur._core.wording import option
from fastdeblur._estimation.psf.patches import Patch

#: So many pixels stay in the cache.
_STRIP = 1 << 16
#: JPEG's errors spread a clipped plateau over this share of the range.
_PLATEAU = 0.02


def grey_image(
    planes: Array, mask: Array | None, gamma: Gamma | None, low: float, high: float
) -> tuple[Patch, Array | None]:
    """The mean of planes of shape ``(channels, Y, X)``, whose observed values lie from ``low`` to ``high``.

    A channel that is clipped much more widely than another is left out. The mean lies within 0 to 1.
    Also returns where it is clipped, if anywhere.
    """
    level = high - _PLATEAU * (high - low)
    shares = [_clipped_share(plane, level, high) for plane in planes]
    channels = [k for k, share in enumerate(shares) if share <= min(shares) + 0.05]
    floor, top = (low, high) if gamma is None else gamma.decoded(np.array([low, high])).tolist()
    span = (top - floor) * len(channels) or 1.0
    if not 1e-300 < span < 1e300:
        raise ValueError(
            f"the image's values, {low:g} to {high:g}, span too little or too much; "
            f"if some are fill values, pass {option('mask', 'auto')}"
        )
    working = np.result_type(planes, np.float32 if 1e-30 < span < 1e30 else np.float64)

    def scaled(values: Array) -> Array:
        values = values.astype(working, copy=False)
        return ((values if gamma is None else gamma.decoded(values)) - floor) / span

    tabulated = gamma is not None and planes.dtype.kind == "u" and planes.itemsize <= 2
    convert = scaled(np.arange(256**planes.itemsize)).take if tabulated else scaled
    grey, rows = np.zeros(planes.shape[1:], np.float32), max(_STRIP // planes.shape[2], 1)
    clipped = np.zeros(grey.shape, bool)
    with np.errstate(over="ignore", invalid="ignore"):  # what was not observed may hold anything
        for strip in (slice(start, start + rows) for start in range(0, len(grey), rows)):
            for k in channels:
                grey[strip] += convert(planes[k, strip])
                if shares[k]:
                    clipped[strip] |= planes[k, strip] >= level
    observed = None if mask is None else np.asarray(mask[channels].all(axis=0))
    if observed is not None:
        grey[~observed] = 0
        clipped &= observed
    return Patch(grey, observed), clipped if clipped.any() else None


def _clipped_share(plane: Array, level: float, high: float) -> float:
    """The share of the values from the level up, if more lie there than in as wide a range below it; else 0."""
    step = int((plane.size / 100_000) ** 0.5) | 1
    sample, level = plane[::step, ::step], np.float64(level)
    top, near = np.count_nonzero(sample >= level), np.count_nonzero(sample >= 2 * level - high)
    return top / sample.size if top > 1.5 * (near - top) + 20 else 0.0
