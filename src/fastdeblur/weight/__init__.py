"""The automatic weight: the one with the least estimated error on a sample of the image."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fastdeblur import catalog
from fastdeblur.models.base import Model
from fastdeblur.operators.noise_spectrum import NoiseSpectrum, noise_spectrum
from fastdeblur.problem import Array, Problem
from fastdeblur.solvers._bregman.contrast import slopes_by_axis
from fastdeblur.weight.risk import Risk
from fastdeblur.weight.sample import patches_of

#: The factor between the weights that the search tries, and how many such steps it may go down and up.
_STRIDE, _STEPS_DOWN, _STEPS_UP = 1.8, 5, 8
#: Data that show no noise are still taken to have this much, as a share of their range, when a blur is undone.
_LEAST_NOISE = 1e-4


def choose_weight(problem: Problem, model: Model, sigma: float | None, workers: int) -> float:
    """The weight for a problem, in its own units. ``sigma`` is the noise level, if known."""
    problem = _in_canonical_order(problem)
    if sigma is not None:
        noise = NoiseSpectrum(sigma, sigma)
    elif problem.noise == "poisson":
        level = max(noise_spectrum(problem.data, problem.mask, blurred=True).sigma, _LEAST_NOISE)
        noise = NoiseSpectrum(level, level)
    else:
        noise = noise_spectrum(problem.data, problem.mask, blurred=problem.psf is not None)
    if noise.level < _LEAST_NOISE and (problem.psf is not None or problem.mask is not None):
        noise = NoiseSpectrum(_LEAST_NOISE, _LEAST_NOISE)
    if noise.level < 1e-6:
        return 0.0

    guess = model.typical_weight(problem, noise.level)
    solver = catalog.solver_for(problem, model, None)
    risk = Risk(patches_of(problem), model, solver, noise, sigma is not None, workers)
    weight = _least(risk, guess) if risk.informed else guess
    # The weight was found for whitened data. A denoiser has less to remove from the real ones.
    return weight * noise.sigma / noise.level if problem.psf is None else weight


def _least(risk: Callable[[float], float], guess: float) -> float:
    """Walk downhill in steps of a fixed factor until a minimum is bracketed, then fit a parabola to it."""
    values = {step: risk(guess * _STRIDE**step) for step in (0, 1)}
    while True:
        best = min(values, key=values.__getitem__)
        if best in (-_STEPS_DOWN, _STEPS_UP):
            return guess * _STRIDE**best
        missing = [step for step in (best - 1, best + 1) if step not in values]
        if not missing:
            break
        values[missing[0]] = risk(guess * _STRIDE ** missing[0])
    below, above = values[best - 1] - values[best], values[best + 1] - values[best]
    return guess * _STRIDE ** (best + (below - above) / (2 * (below + above) or math.inf))


def _in_canonical_order(problem: Problem) -> Problem:
    """The problem with its axes sorted, so that a transposed image meets the same patches and the same probe."""
    keys = list(zip(problem.shape, problem.spacing, slopes_by_axis(problem), strict=True))
    order = sorted(range(len(keys)), key=keys.__getitem__)

    def turned(array: Array) -> Array:
        return array.transpose(0, *(1 + axis for axis in order))

    return replace(
        problem,
        data=turned(problem.data),
        psf=None if problem.psf is None else np.ascontiguousarray(problem.psf.transpose(order)),
        spacing=tuple(problem.spacing[axis] for axis in order),
        mask=None if problem.mask is None else turned(problem.mask),
        background=turned(problem.background) if isinstance(problem.background, np.ndarray) else problem.background,
    )
