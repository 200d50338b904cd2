"""The weights of the models of the square root, from the spectrum of the data and without a trial solve.

About a level ``u`` under light ``m``, such a model is a linear filter that halves the frequencies at which
``2 (u / m) |H|^2 = weight * L``, with ``H`` the blur's spectrum and ``L`` the regulariser's. Wiener's filter halves
those at which the scene is as strong as the noise. So the weight goes with the value of ``|H|^2 / L`` at which the
data's power has fallen to twice the noise's.

The constants minimise the decibels lost to the best weight on the fitted seeds of ``bench/counts_cases.py``.
"""

import math
from itertools import product

import numpy as np
from scipy import fft

from fastdeblur._core.problem import Array, Index, Problem
from fastdeblur._estimation.camera import dispersion, photon_of
from fastdeblur.operators.differences import second_difference_symbol

#: The most pixels of a block, and the most blocks.
_PIXELS, _BLOCKS = 1 << 18, 4
#: Frequencies are binned by the binary exponent of ``|H|^2 / L``, from 2^-60 on.
_LOWEST, _BINS = -60, 100
#: With very many photons, the error of the PSF outweighs the noise.
_LEAST_ROUGHNESS = 1e-4


def roughness_weight(problem: Problem, workers: int) -> float:
    """The weight of `Roughness` for a grey problem. It has no unit."""
    shape = _block_shape(problem.shape)
    power, noise, share = _power(problem, shape, workers)
    axes = zip(shape, power.shape, problem.spacing, strict=True)
    symbols = [(second_difference_symbol(n, True)[:kept] / h**2).astype(np.float32) for n, kept, h in axes]
    keys = _squared_gains(problem.psf, shape, workers) / np.maximum(np.square(sum(np.ix_(*symbols))), 1e-30)
    crossing = _crossing(keys.ravel()[1:], power.ravel()[1:] / np.float32(noise))
    return max(0.82 * crossing**0.74 * share**0.34, _LEAST_ROUGHNESS) * _gain(problem)


def root_tv_weight(problem: Problem, workers: int) -> float:
    """The weight of `RootTV` for a grey problem.

    Stars have no scale, so the least error depends on the seeing alone. The weight is two thirds of the fitted one,
    which keeps more of faint stars' flux. But a field without bright stars is viewed at a contrast that shows its
    noise, and gets a larger weight, by a factor that was set by eye.
    """
    spread = 1.0 if problem.psf is None else float(np.linalg.norm(problem.psf)) / _gain(problem)
    photon, data = _photon(problem), problem.data
    sky, bright = np.quantile(data.flat[:: data.size // 100_000 | 1], (0.3, 0.999)) / photon
    faintness = min(max(450 * math.sqrt(sky + 1) / max(bright - sky, 1e-9), 1), 9)
    return min(1.2 * spread**1.66 * faintness, 2) * math.sqrt(photon * _gain(problem))


def _gain(problem: Problem) -> float:
    return 1.0 if problem.psf is None else float(problem.psf.sum())


def _photon(problem: Problem) -> float:
    """The noise's variance over the mean. It exceeds a count's if the values have a gain that was not declared."""
    declared, measured = photon_of(problem), dispersion(problem)
    return measured if measured > 1.1 * declared else declared


def _power(problem: Problem, shape: tuple[int, ...], workers: int) -> tuple[Array, float, float]:
    """The power spectrum of a few blocks; the noise's power; and the share of their light that is not background."""
    taper = math.prod(np.ix_(*map(_taper, shape)), start=np.ones(1, np.float32))
    background, weights = np.broadcast_to(problem.background, problem.data.shape)[0], np.square(taper)
    power, total, above = np.zeros((*shape[:-1], shape[-1] // 2 + 1), np.float32), 0.0, 0.0
    for box in _blocks(problem.data[0], shape):
        counts = problem.data[0][box]
        light = np.subtract(counts, background[box], dtype=np.float32)
        total, above = total + float((counts * weights).sum()), above + float((light * weights).sum())
        light -= light.mean()
        light *= taper
        power += np.square(np.abs(fft.rfftn(light, workers=workers)))
    total = max(total, 1e-15)
    return power, _photon(problem) * total, max(above / total, 0.01)


def _crossing(keys: Array, power: Array) -> float:
    """The key at which the power, in units of the noise's, first falls to 2 and stays there for an octave."""
    bins = np.clip(np.frexp(keys + np.float32(1e-30))[1] - _LOWEST, 0, _BINS - 1).astype(np.intp)
    counts = np.bincount(bins, minlength=_BINS)
    used = np.flatnonzero(counts >= min(16, counts.max()))[::-1]
    excess = np.maximum(np.bincount(bins, power, _BINS)[used] / np.maximum(counts[used], 1) - 1, 0.1)
    middles, low = 2.0 ** (used + _LOWEST - 0.5), np.r_[excess < 1, True]
    first = int(np.argmax(np.r_[low[:-1] & low[1:], True]))
    if first in (0, len(used)):  # it lies beyond the spectrum
        end = 0 if first == 0 else -1
        return float(middles[end] / excess[end]) if keys.size else 1.0
    above, below = np.log(excess[first - 1 : first + 1])
    return float(middles[first - 1] * 2 ** (-above / (above - below)))


def _squared_gains(psf: Array | None, shape: tuple[int, ...], workers: int) -> Array:
    """``|H|^2`` on a block, for a PSF of sum 1."""
    if psf is None:
        return np.ones(1, np.float32)
    middle = psf[
        tuple(slice(max((p - n + 1) // 2, 0), (p + n + 1) // 2) for p, n in zip(psf.shape, shape, strict=True))
    ]
    return np.square(np.abs(fft.rfftn((middle / psf.sum()).astype(np.float32), shape, workers=workers)))


def _taper(n: int) -> Array:
    """Tukey's window, which keeps the steps at a block's borders out of its spectrum."""
    rise = np.minimum(np.arange(n) + 0.5, n - 0.5 - np.arange(n)) / (n / 6 if n > 3 else 0.5)
    return np.square(np.sin(np.pi / 2 * np.minimum(rise, 1)), dtype=np.float32)


def _block_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    sides, left = list(shape), float(_PIXELS)
    for done, axis in enumerate(np.argsort(shape, kind="stable")):
        sides[axis] = min(shape[axis], round(left ** (1 / (len(shape) - done))))
        while fft.next_fast_len(sides[axis]) != sides[axis]:
            sides[axis] -= 1
        left /= sides[axis]
    return tuple(sides)


def _blocks(image: Array, shape: tuple[int, ...]) -> list[Index]:
    """Blocks of a lattice, from the half that has the more contrast."""
    starts = (
        np.linspace(0, n - side, min(round(n / side + 0.3), 12)).astype(int)
        for n, side in zip(image.shape, shape, strict=True)
    )
    boxes = [tuple(slice(a, a + side) for a, side in zip(corner, shape, strict=True)) for corner in product(*starts)]
    if len(boxes) <= _BLOCKS:
        return boxes
    boxes.sort(key=lambda box: -float(image[box][(slice(None, None, 5),) * image.ndim].std()))
    return boxes[: max(len(boxes) // 2, _BLOCKS) : max(len(boxes) // (2 * _BLOCKS), 1)][:_BLOCKS]
