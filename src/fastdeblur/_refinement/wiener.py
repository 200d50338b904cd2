"""An empirical Wiener filter in sliding cosine transforms, for signals, images and volumes in any number of channels.

Yaroslavsky, "Local adaptive image restoration and enhancement with the use of DFT and DCT in a running window", 1996.
"""

import itertools
from collections.abc import Callable, Sequence

import numpy as np

from fastdeblur._core.arrays import pooled
from fastdeblur._core.problem import Array
from fastdeblur._kernels import sliding_dct
from fastdeblur.operators.cosines import cosine_matrix
from fastdeblur.operators.transforms import three_axes

#: The noise's variance in each coefficient of a block of a given spatial shape, with a first axis for the channels'
#: coefficients that may have length 1.
Variances = Callable[[tuple[int, ...]], Array]

#: The planes of a volume that one block spans.
_DEPTH, _DEPTH_STRIDE = 4, 2
#: So many pixels stay in the cache.
_STRIP = 1 << 14


def filtered(
    data: Array,
    pilot: Array,
    variances: Variances,
    scales: Array | None,
    sides: Sequence[int],
    colour_sides: Sequence[int],
    workers: int,
) -> Array:
    """The mean of the filter over blocks of these sides. The images have shape ``(channels, *shape)``.

    The differences between channels take ``colour_sides``, which are some of ``sides``.
    ``scales`` multiplies the variances, and is laid out as `coarse` leaves it. If there are several channels, the data
    and the pilot are overwritten.
    """
    shape, dtype, colours = data.shape[1:], data.dtype, cosine_matrix(len(data))
    data, pilot = (_mixed(array[(slice(None), *(np.newaxis,) * (3 - len(shape)))], colours) for array in (data, pilot))
    out, planes = np.zeros(data.shape, dtype), data.shape[1]
    depth = min(_DEPTH, planes)
    starts = sorted({*range(0, planes - depth, _DEPTH_STRIDE), planes - depth})
    covering = np.convolve(np.bincount(starts), np.ones(depth))
    for side in sides:
        table, window = _table(variances, data.shape, depth, side, len(shape)), np.kaiser(side, 2).astype(dtype)
        for start, colour in itertools.product(starts, range(len(data) if side in colour_sides else 1)):
            part = slice(start, start + depth)
            scale = np.ones((1, 1), dtype) if scales is None else scales[part].mean(axis=0, dtype=dtype).clip(1e-6)
            for frequency, mix in enumerate(cosine_matrix(depth)):
                given = mix.astype(dtype), table[colour, frequency].astype(dtype, "C"), scale, frequency == 0, window
                unmix = (mix / covering[part] / len(colour_sides if colour else sides)).astype(dtype)
                sliding_dct.add_filtered(
                    data[colour, part], pilot[colour, part], *given, unmix, out[colour, part], workers
                )
    return _mixed(out, colours.T).reshape(len(data), *shape)


def _mixed(planes: Array, matrix: Array) -> Array:
    """The matrix times the channels, in place and a strip at a time."""
    rows, matrix = max(_STRIP // planes.shape[-1], 1), matrix.astype(planes.dtype)
    for plane, start in itertools.product(range(planes.shape[1] * (len(planes) > 1)), range(0, planes.shape[2], rows)):
        strip = planes[:, plane, start : start + rows]
        strip[...] = np.einsum("ac,cyx->ayx", matrix, strip)
    return planes


def coarse(values: Array) -> Array:
    """The means over the channels and over blocks of 4 x 4 pixels in each plane, of shape ``(Z, Y / 4, X / 4)``."""
    planes = values.reshape(-1, *three_axes(values.shape[1:])[1:])
    sums = pooled(pooled(planes.view(np.uint8) if planes.dtype == bool else planes))
    counts = [np.minimum(n - np.arange(0, n, 4), 4).astype(np.float32) for n in planes.shape[1:]]
    return sums.reshape(len(values), -1, *sums.shape[1:]).mean(axis=0, dtype=np.float32) / np.outer(*counts)


def smoothed(values: Array) -> Array:
    """The means over 3 x 3 entries in each plane of an array that `coarse` gave."""
    padded = np.pad(values, ((0, 0), (1, 1), (1, 1)), "edge")
    rows = padded[:, :-2] + padded[:, 1:-1] + padded[:, 2:]
    return (rows[..., :-2] + rows[..., 1:-1] + rows[..., 2:]) / 9


def _table(variances: Variances, shape: tuple[int, ...], depth: int, side: int, ndim: int) -> Array:
    """Of shape ``(channels, depth, side, side)``. Along an axis of one pixel, the mirrored noise is all in the mean."""
    block = (depth, *(side if n > 1 else 1 for n in shape[2:]))
    table = variances(block[-ndim:]).reshape(-1, *block) * (side * side / (block[1] * block[2]))
    return np.broadcast_to(np.maximum(table, 1e-14), (shape[0], depth, side, side))
