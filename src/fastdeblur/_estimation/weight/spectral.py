"""The weights of the models of the square root, from the spectrum of the data and without a trial solve.

About a level ``u`` under light ``m``, such a model is a linear filter that halves the frequencies at which
``2 (u / m) |H|^2 = weight * L``, with ``H`` the blur's spectrum and ``L`` the regulariser's. Wiener's filter halves those
at which the scene is as strong as the noise. So the weight goes with the value of ``|H|^2 / L`` at which the data's power
has fallen to twice the noise's.
"""

import math
from dataclasses import dataclass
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


@dataclass(frozen=True)
class Spectrum:
    """What a few blocks of a grey problem show.

    Attributes
    ----------
    crossing
        The value of ``|H|^2 / L`` at which the scene is as strong as the noise.
    mean, light
        The mean count in photons, with the background and without it.
    concentration
        The mean square of the light over its squared mean, without the noise: 1 if it is even, and large if sparse.
    spread
        The norm of the PSF.
    photon
        The noise's variance over the mean, in the problem's units.
    """

    crossing: float
    mean: float
    light: float
    concentration: float
    spread: float
    photon: float


def roughness_weight(problem: Problem, workers: int) -> float:
    return 0.0


def root_tv_weight(problem: Problem, workers: int) -> float:
    return 0.0


def spectrum_of(problem: Problem, order: int, workers: int, ratio: float = 1.0) -> Spectrum:
    """``order`` is the power of the Laplacian in ``L``."""
    shape = _block_shape(problem.shape)
    taper = math.prod(np.ix_(*(_taper(n) for n in shape)))
    background = np.broadcast_to(problem.background, problem.data.shape)[0]
    power, sums = np.zeros((*shape[:-1], shape[-1] // 2 + 1), np.float32), np.zeros(3)
    for box in (boxes := _blocks(problem.data[0], shape)):
        counts = problem.data[0][box].astype(np.float32)
        light = counts - background[box].astype(np.float32)
        sums += [np.einsum(values, list(range(len(shape))), []) for values in (counts * taper**2, light, light * light)]
        light -= light.mean()
        light *= taper
        power += np.square(np.abs(fft.rfftn(light, workers=workers)))
    photon, pixels = max(photon_of(problem), dispersion(problem)), len(boxes) * math.prod(shape)
    mean = max(sums[0] / len(boxes) / float(np.square(taper).sum()), 1e-3 * photon)
    level = max(sums[1] / pixels, 0.01 * mean)
    gains, spread = _squared_gains(problem.psf, shape, workers)
    axes = zip(shape, power.shape, problem.spacing, strict=True)
    laplacian = sum(np.ix_(*((second_difference_symbol(n, True)[:kept] / h**2).astype(np.float32) for n, kept, h in axes)))
    gains /= np.maximum(laplacian**order, 1e-30)
    noise = photon * mean * len(boxes) * float(np.square(taper).sum())
    crossing = _crossing(gains.ravel()[1:], power.ravel()[1:] / np.float32(noise), ratio)
    concentration = max((sums[2] / pixels - photon * mean) / level**2, 1)
    return Spectrum(crossing, mean / photon, level / photon, concentration, spread, photon)


def _crossing(keys: Array, power: Array, ratio: float) -> float:
    """The key below which the power, in units of the noise's, is under ``1 + ratio``, in the least-squares sense.

    Keeping a frequency gains its excess over that. The sum of those gains, from the highest key down, peaks at the crossing.
    """
    bins = np.clip(np.frexp(keys + np.float32(1e-30))[1] - _LOWEST, 0, _BINS - 1)
    counts = np.bincount(bins, minlength=_BINS)
    means = np.bincount(bins, power, _BINS) / np.maximum(counts, 1)
    gains = np.cumsum((counts * (np.minimum(means, 1e3) - 1 - ratio))[::-1])[::-1]
    used = np.flatnonzero(counts)
    if not used.size:
        return 1.0
    best = int(gains[used].argmax())
    if best == 0 or means[used[best]] <= 1 + ratio:
        return 2.0 ** (used[best] + _LOWEST - 1)
    above, below = (math.log(max(means[k] - 1, 0.1 * ratio) / ratio) for k in used[[best, best - 1]])
    return 2.0 ** (used[best] + _LOWEST - 0.5 - above / (above - min(below, -1e-9)))


def _squared_gains(psf: Array | None, shape: tuple[int, ...], workers: int) -> tuple[Array, float]:
    """``|H|^2`` on a block, and the norm of the PSF."""
    if psf is None:
        return np.ones((*shape[:-1], shape[-1] // 2 + 1), np.float32), 1.0
    middle = psf[tuple(slice(max((p - n + 1) // 2, 0), (p + n + 1) // 2) for p, n in zip(psf.shape, shape, strict=True))]
    middle = middle.astype(np.float32) / np.float32(psf.sum())
    return np.square(np.abs(fft.rfftn(middle, shape, workers=workers))), math.sqrt(np.square(middle).sum())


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
    starts = (np.linspace(0, n - side, min(round(n / side + 0.3), 12)).astype(int) for n, side in zip(image.shape, shape, strict=True))
    boxes = [tuple(slice(a, a + side) for a, side in zip(corner, shape, strict=True)) for corner in product(*starts)]
    if len(boxes) <= _BLOCKS:
        return boxes
    boxes.sort(key=lambda box: -float(image[box][(slice(None, None, 5),) * image.ndim].std()))
    return boxes[: max(len(boxes) // 2, _BLOCKS) : max(len(boxes) // (2 * _BLOCKS), 1)][:_BLOCKS]
