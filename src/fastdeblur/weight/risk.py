"""Estimates of the prediction error that a weight gives, from the data alone."""

import math
from dataclasses import replace
from functools import cache

import numpy as np

from fastdeblur.models.base import Model
from fastdeblur.operators.noise_spectrum import NoiseSpectrum
from fastdeblur.problem import Array, Problem
from fastdeblur.run import Run
from fastdeblur.solvers.base import Solver
from fastdeblur.weight.sample import Patch

#: The probe's size against the noise: small enough for a derivative, large enough to smooth over kinks.
_NUDGE = 0.2
#: Solver steps for one trial. The best weight shows long before a solve would converge.
_STEPS = 12
#: Blurred counts need more, because at first their lower bound is far from being met.
_POISSON_STEPS = 48


@cache
def _signs() -> Array:
    """Seeded random signs, the same on every call."""
    return np.random.default_rng(0).integers(0, 2, 1 << 18, np.int8).astype(np.float32) * 2 - 1


class Risk:
    """Generalised cross-validation, or Stein's unbiased estimate if the noise level is known.

    Both need the degrees of freedom, the trace of the derivative of the fit ``K u`` by the data. A second solve
    with the data nudged along one random probe gives it (Ramani, Blu and Unser, 2008).
    """

    def __init__(
        self, patches: list[Patch], model: Model, solver: Solver, noise: NoiseSpectrum, known: bool, workers: int
    ) -> None:
        self._model, self._solver, self._variance = model, solver, noise.sigma**2 if known else None
        self._parts, self._pixels = [], 0.0
        rng, used = np.random.default_rng(1), 0
        for patch in patches:
            problem = patch.problem
            importance = patch.importance * _informative(problem) * solver.trusted(problem)
            if noise.missing is not None:
                filled = problem.data + noise.complement(problem.data.shape, rng)
                problem = replace(problem, data=np.ascontiguousarray(filled, problem.data.dtype))
            probe = np.resize(_signs()[used % 200_000 :], problem.data.shape)
            used += probe.size
            if problem.noise == "poisson":  # counts stay above zero, and a zero count cannot be nudged
                size = np.minimum(_NUDGE * noise.level, problem.data / 2)
            else:
                size = np.array(_NUDGE * noise.level, np.float32)
            nudged = replace(problem, data=(problem.data + size * probe).astype(problem.data.dtype))
            reading = importance * probe / np.where(size > 0, size, np.inf)
            run = Run(
                0.0, _POISSON_STEPS if problem.noise == "poisson" and problem.psf is not None else _STEPS, workers
            )
            self._parts.append((problem, nudged, importance, reading, run))
            self._pixels += float(importance.sum(dtype=np.float64))

    @property
    def informed(self) -> bool:
        """Whether any pixel tells something about the noise."""
        return self._pixels > 0

    def __call__(self, weight: float) -> float:
        misfit = freedom = 0.0
        for problem, nudged, importance, reading, run in self._parts:
            model = self._model.fitted(problem.weighted(weight))
            fit, moved = (
                self._solver.predict(part.weighted(weight), model, replace(run, history=[]))
                for part in (problem, nudged)
            )
            moved -= fit
            freedom += float((moved * reading).sum(dtype=np.float64)) / self._pixels
            misfit += 2 * float((importance * problem.misfit(fit)).sum(dtype=np.float64)) / self._pixels
        if self._variance is not None:
            return misfit + 2 * self._variance * freedom
        return math.log(misfit + 1e-300) - 2 * math.log(max(1 - _inflation(problem) * freedom, 1e-6))


def _inflation(problem: Problem) -> float:
    """A surcharge on the degrees of freedom, which grows with the blur's width.

    A measured PSF is never exact. Plain cross-validation takes its errors for signal, and smooths too little.
    """
    if problem.psf is None:
        return 1.0
    return 1 + 0.3 * max(1 - float(np.linalg.norm(problem.psf) / abs(problem.psf.sum())), 0) ** 2


def _informative(problem: Problem) -> Array:
    """The observed pixels outside blank and saturated regions, which hold no noise."""
    data = problem.data
    varies = np.zeros(data.shape, bool)
    for axis in range(1, data.ndim):
        lines, marks = np.moveaxis(data, axis, 0), np.moveaxis(varies, axis, 0)
        step = lines[1:] != lines[:-1]
        marks[1:] |= step
        marks[:-1] |= step
    return varies if problem.mask is None else varies & problem.mask
