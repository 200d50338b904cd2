"""The reference implementation of ``_kernels/sliding_dct.pyx``."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from fastdeblur._reference import Array


def add_filtered(
    data: Array,
    pilot: Array,
    mix: Array,
    variances: Array,
    scales: Array,
    keeps_mean: bool,
    window: Array,
    unmix: Array,
    out: Array,
    workers: int,
) -> None:
    n, shape = len(variances), data.shape[1:]
    stride, margin = n // 4, n - n // 4
    counts = [-(-(side + margin) // stride) for side in shape]

    def cosines(planes: Array) -> Array:
        padded = np.pad(np.tensordot(mix, planes, 1), [(margin, n)] * 2, "symmetric")
        blocks = sliding_window_view(padded, (n, n))[::stride, ::stride][: counts[0], : counts[1]]
        return fft.dctn(blocks, axes=(2, 3), norm="ortho")

    middles = ((stride * np.arange(count) - margin + n // 2) // 4 for count in counts)
    scale = scales[np.ix_(*(at.clip(0, size - 1) for at, size in zip(middles, scales.shape, strict=True)))]
    power = np.square(cosines(pilot))
    gains = power / (power + scale[..., np.newaxis, np.newaxis] * variances)
    if keeps_mean:
        gains[..., 0, 0] = 1
    weights = 1 / (scale * ((gains * gains * variances).sum(axis=(2, 3)) + (0 if keeps_mean else variances[0, 0])))
    blocks = fft.idctn(gains * cosines(data), axes=(2, 3), norm="ortho")
    sums = np.zeros((2, *(side + margin + n for side in shape)), data.dtype)
    for i, j in np.ndindex(n, n):
        places = slice(i, i + stride * counts[0], stride), slice(j, j + stride * counts[1], stride)
        sums[0][places] += window[i] * window[j] * weights * blocks[..., i, j]
        sums[1][places] += window[i] * window[j] * weights
    frame = sums[:, margin : margin + shape[0], margin : margin + shape[1]]
    out += np.multiply.outer(unmix, frame[0] / frame[1])
