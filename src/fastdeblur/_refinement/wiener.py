"""An empirical Wiener filter in sliding cosine transforms, for signals, images and volumes in any number of channels.

Yaroslavsky, "Local adaptive image restoration and enhancement with the use of DFT and DCT in a running window", 1996.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import fft

from fastdeblur._core.arrays import pooled
from fastdeblur._core.problem import Array
from fastdeblur._kernels import sliding_dct
from fastdeblur.operators.transforms import three_axes

#: The noise's variance in each coefficient of a block of a given spatial shape, with a first axis for the channels'
#: coefficients that may have length 1.
Variances = Callable[[tuple[int, ...]], Array]

#: The planes of a volume that one block spans.
_DEPTH, _DEPTH_STRIDE = 4, 2


def filtered(
    data: Array, pilot: Array, variances: Variances, scales: Array | None, sides: Sequence[int], workers: int
) -> Array:
    """The mean of the filter over blocks of these sides. The images have shape ``(channels, *shape)``.

    ``scales`` multiplies the variances, and is laid out as `coarse` leaves it.
    """
    shape, dtype = data.shape[1:], data.dtype
    data, pilot = (array[(slice(None), *(np.newaxis,) * (3 - len(shape)))] for array in (data, pilot))
    out, planes = np.zeros(data.shape, dtype), data.shape[1]
    depth = min(_DEPTH, planes)
    starts = sorted({*range(0, planes - depth, _DEPTH_STRIDE), planes - depth})
    covering = np.convolve(np.bincount(starts), np.ones(depth))
    mixes = np.einsum("ac,bz->abcz", *(fft.dct(np.eye(n), axis=0, norm="ortho") for n in (len(data), depth)))
    for side in sides:
        table, window = _table(variances, data.shape, depth, side, len(shape)), np.kaiser(side, 2).astype(dtype)
        for start in starts:
            part = slice(start, start + depth)
            scale = np.ones((1, 1), dtype) if scales is None else scales[part].mean(axis=0, dtype=dtype).clip(1e-6)
            for colour, frequency in np.ndindex(len(data), depth):
                mix, noise = mixes[colour, frequency], table[colour, frequency]
                settings = mix.astype(dtype, "C"), noise.astype(dtype, "C"), scale, frequency == 0, window
                unmix = (mix / covering[part] / len(sides)).astype(dtype, "C")
                sliding_dct.add_filtered(data[:, part], pilot[:, part], *settings, unmix, out[:, part], workers)
    return out.reshape(len(data), *shape)


def coarse(values: Array) -> Array:
    """The means over the channels and over blocks of 4 x 4 pixels in each plane, of shape ``(Z, Y / 4, X / 4)``."""
    planes = values.reshape(-1, *three_axes(values.shape[1:])[1:])
    sums = pooled(pooled(planes.view(np.uint8) if planes.dtype == bool else planes))
    counts = [np.minimum(n - np.arange(0, n, 4), 4).astype(np.float32) for n in planes.shape[1:]]
    return sums.reshape(len(values), -1, *sums.shape[1:]).mean(axis=0, dtype=np.float32) / np.outer(*counts)


def _table(variances: Variances, shape: tuple[int, ...], depth: int, side: int, ndim: int) -> Array:
    """Of shape ``(channels, depth, side, side)``. Along an axis of one pixel, the mirrored noise is all in the mean."""
    block = (depth, *(side if n > 1 else 1 for n in shape[2:]))
    table = variances(block[-ndim:]).reshape(-1, *block) * (side * side / (block[1] * block[2]))
    return np.broadcast_to(np.maximum(table, 1e-14), (shape[0], depth, side, side))
