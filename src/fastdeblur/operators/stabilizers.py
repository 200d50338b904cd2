"""The stabilising terms of Shi and Chang (2013), section 4.2.

An iteration that keeps ``K'K`` on the right-hand side, and solves with a sparse ``B`` in its place, converges if
``2 B - K'K`` is positive definite. With ``S = sum |psf|`` and ``Q = sum psf^2``:

==============  =============================  ====================
name            ``B``                          critical shift
==============  =============================  ====================
``epsilon``     ``shift I``                    ``S^2 / 2``
``delta``       ``(diag(K'K) + shift I) / 2``  ``S^2 - Q``
``gamma``       ``diag(K'K) + shift I``        ``S^2 / 2 - Q``
``five-point``  ``(shift + 4 b) I - b G'G``    see `five_point_mask`
==============  =============================  ====================
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from fastdeblur._core.imports import fft
from fastdeblur._core.problem import Array, Problem
from fastdeblur.operators.blur import Blur
from fastdeblur.operators.symbols import is_even, transfer_function

StabilizerName = Literal["gamma", "epsilon", "delta", "five-point"]
STABILIZERS: tuple[StabilizerName, ...] = ("gamma", "epsilon", "delta", "five-point")

#: At the critical shift some error flips its sign for ever without shrinking. So by default ``2 B >= _MARGIN K'K``.
_MARGIN = 1.15
#: A diagonal ``B`` is ``of_diagonal * diag(K'K) + of_shift * shift``.
_SHARES = {"epsilon": (0.0, 1.0), "delta": (0.5, 0.5), "gamma": (1.0, 1.0)}


@dataclass(frozen=True, eq=False)
class Stabilizer:
    """``B = diag(diagonal) - coupling G'G`` on the blur's domain, with the shift that made it and the critical one."""

    diagonal: Array
    coupling: float
    shift: float
    critical: float


def objection_to(name: StabilizerName, problem: Problem) -> str | None:
    """Why a solver cannot use this term, as words that follow its name."""
    if name == "five-point" and problem.boundary == "reflect" and not (problem.psf is None or is_even(problem.psf)):
        return "needs stabilizer='gamma', not 'five-point', for a reflecting boundary with a PSF that is not even"
    return None


def critical_shift(name: StabilizerName, psf: Array, margin: float = 1.0) -> float:
    """The least shift with ``2 B >= margin K'K``."""
    if name == "five-point":
        power, neighbours = _symbols(psf)
        return float((margin / 2 * power - _best_mask(power, neighbours)[1] * neighbours).max())
    of_diagonal, of_shift = _SHARES[name]
    return float(margin / 2 * np.abs(psf).sum() ** 2 - of_diagonal * np.square(psf).sum()) / of_shift


def five_point_mask(psf: Array) -> tuple[float, float]:
    """The centre ``a`` and arm ``b`` of the mask nearest to ``K'K`` in norm that has ``2 B >= K'K``: equation (55)."""
    return _best_mask(*_symbols(psf))


def stabilizer_for(name: StabilizerName, blur: Blur, shift: float | None = None) -> Stabilizer:
    """The term for a blur. With no ``shift`` it is safely above the critical one, or ``I`` if there is no blur."""
    if blur.psf is None and shift is None:
        return Stabilizer(np.ones(blur.domain), 0.0, 1.0, 0.5)
    psf = np.ones((1, 1)) if blur.psf is None else blur.psf
    critical, safe = critical_shift(name, psf), critical_shift(name, psf, _MARGIN)
    if name == "five-point":
        centre, arm = five_point_mask(psf)
        shift = max(centre, safe) if shift is None else shift
        # The matrix must stay definite where the regulariser adds nothing.
        arm = min(arm, max(shift, 0) / 4)
        return Stabilizer(np.full(blur.domain, shift + 4 * arm), arm, shift, critical)
    shift = safe if shift is None else shift
    of_diagonal, of_shift = _SHARES[name]
    diagonal = np.full(blur.domain, of_shift * shift)
    if of_diagonal:
        diagonal += of_diagonal * _normal_diagonal(psf, blur)
    return Stabilizer(diagonal * _coverage(psf, blur), 0.0, shift, critical)


def _is_cosine(psf: Array, blur: Blur) -> bool:
    return blur.boundary == "reflect" and is_even(psf)


def _normal_diagonal(psf: Array, blur: Blur) -> Array | float:
    """``diag(K'K)``: ``Q``, plus the overlap of a pixel's blur with its mirror images' if the DCT diagonalises K."""
    interior = float(np.square(psf).sum())
    if not _is_cosine(psf, blur):
        return interior
    # On the mirrored, periodic grid, pixel j is 2 j + 1 from its image. A smaller grid does if none wraps.
    sizes = [min(n, p) for n, p in zip(blur.shape, psf.shape, strict=True)]
    grid = tuple(2 * size for size in sizes)
    overlap = fft.irfftn(np.abs(transfer_function(psf, grid)) ** 2, grid)
    for axis, (n, size) in enumerate(zip(blur.shape, sizes, strict=True)):
        depth = np.minimum(np.minimum(np.arange(n), np.arange(n)[::-1]), (size - 1) // 2)
        overlap = overlap.take([0], axis) + overlap.take(2 * depth + 1, axis)
    return np.maximum(overlap, interior)


def _coverage(psf: Array, blur: Blur) -> Array | float:
    """The row sums of ``|K|'|K|`` over ``S^2``. By Gershgorin's theorem, each pixel needs that share of ``B``.

    It is below 1 in an unknown margin, which would else stagnate, and above 1 where reflection counts a pixel twice.
    """
    if blur.boundary == "periodic" or _is_cosine(psf, blur):
        return 1.0
    spread = Blur(np.abs(psf) / np.abs(psf).sum(), blur.shape, blur.boundary, blur.workers)
    return np.maximum(spread.normal(np.ones(blur.domain)), 1e-3)


def _symbols(psf: Array) -> tuple[Array, Array]:
    """The eigenvalues of ``K'K`` and of the sum over four neighbours, at enough frequencies to resolve the PSF."""
    rows, columns = (2 * fft.next_fast_len(max(32, min(2 * p, 256), p // 2 + 1), real=True) for p in psf.shape)
    neighbours = 2 * np.add.outer(np.cos(2 * np.pi * fft.fftfreq(rows)), np.cos(2 * np.pi * fft.rfftfreq(columns)))
    return np.abs(transfer_function(psf, (rows, columns))).ravel() ** 2, neighbours.ravel()


def _best_mask(power: Array, neighbours: Array) -> tuple[float, float]:
    """For each ``b`` the best ``a`` is explicit, and the norm is convex in ``b``: so bisect on its slope."""

    def fit(b: float) -> tuple[float, float]:
        excess = power - b * neighbours
        a = max((excess - power / 2).max(), (excess.max() + excess.min()) / 2)
        return float(a), float(a - excess.min())

    low, high = 0.0, float(power.max()) / 4
    increment = 1e-8 * high
    for _ in range(24):
        b = (low + high) / 2
        low, high = (b, high) if fit(b + increment)[1] < fit(b)[1] - 1e-6 * increment else (low, b)
    return fit(low)[0], low
