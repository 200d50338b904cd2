"""Short solves of a sample at trial weights, and what is measured on them."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property, wraps
from typing import Any, Protocol, Self, TypeVar

import numpy as np

from fastdeblur._core.problem import Array, Problem
from fastdeblur._core.workspace import Workspace
from fastdeblur._estimation.noise.differences import noise_profile, photon_size
from fastdeblur._estimation.noise.spectrum import NoiseSpectrum
from fastdeblur._estimation.weight.sample import Patch
from fastdeblur._kernels import processor, vectors

#: The perturbation's size against the noise: small enough for a derivative, large enough to smooth over kinks.
_PERTURBATION = 0.2
#: The share of the pixels that lose counts in the perturbation.
_THINNED = 0.1
#: The filter that keeps about a twentieth of the frequencies, for 1, 2 and 3 axes.
_BINOMIAL_ORDER = (24, 6, 3)

_T = TypeVar("_T")


@cache
def _uniform() -> Array:
    """Seeded random numbers from 0 to 1, the same on every call."""
    return np.random.default_rng(0).random(1 << 18, np.float32)


class TrialSolver(Protocol):
    """What the search needs of a model and its solver."""

    @property
    def degree(self) -> float: ...

    @property
    def workers(self) -> int: ...

    def on_threads(self, workers: int) -> Self: ...

    def rescaled(self, factor: float) -> Self: ...

    def with_total_variation(self) -> Self: ...

    def typical_weight(self, problem: Problem, sigma: float) -> float: ...

    def trusted(self, problem: Problem) -> Array:
        """The pixels at which `solve` gives ``K u``."""

    def solve(self, problem: Problem, data: Array, workspace: Workspace) -> tuple[Array, Array]:
        """``K u`` and ``u`` after a fixed number of steps, with ``data`` in place of the problem's own."""


@dataclass(frozen=True)
class _Part:
    """A patch with its Monte Carlo perturbation. ``sum(reading * change of K u)`` estimates the trace."""

    problem: Problem
    perturbed: Array
    importance: Array
    reading: Array


def _memoised(method: Callable[["Trials", int], _T]) -> Callable[["Trials", int], _T]:
    """Keep a method's results in its object. A cache of the bound method would be a cycle, and outlive the call."""

    @wraps(method)
    def memoised(self: "Trials", k: int) -> _T:
        if (method, k) not in self._known:
            self._known[method, k] = method(self, k)
        return self._known[method, k]

    return memoised


class Trials:
    """The sample restored at the weights ``guess * ratio**k``. Each solve is made once, when it is first needed.

    All measures are means over the sample. The degrees of freedom are the derivative of a pixel of ``K u`` by its own
    datum, which a second solve with randomly perturbed data gives (Ramani, Blu and Unser, 2008).
    """

    def __init__(
        self, patches: list[Patch], solver: TrialSolver, guess: float, ratio: float, noise: NoiseSpectrum
    ) -> None:
        # The patches have one shape, so each thread keeps one linear system for all that it takes.
        self._workspaces = [Workspace() for _ in range(min(solver.workers, len(patches)))]
        self._guess, self.ratio = guess, ratio
        self._solver = solver if len(self._workspaces) == 1 else solver.on_threads(1)
        self._parts: list[_Part] = []
        self._pixels = self._identity = 0.0  # the latter is the reading of a fit that follows the data exactly
        rng, used = np.random.default_rng(1), 0
        for patch in patches:
            problem, importance = patch.problem, patch.importance * self._solver.trusted(patch.problem)
            if noise.variances is not None:
                whitened = problem.data + noise.complement(problem.data.shape, rng)
                problem = replace(problem, data=np.ascontiguousarray(whitened, problem.data.dtype))
            start, size = used % 200_000, problem.data.size
            draws = np.resize(_uniform()[start : start + size], problem.data.shape)
            used += size
            change, reading = _perturbation(problem, noise, importance > 0, draws)
            reading *= importance
            self._parts.append(_Part(problem, problem.data + change, importance, reading))
            self._pixels += float(importance.sum())
            self._identity += _dot(reading, change)
        self._size = used
        self._known: dict[tuple[Callable[..., Any], int], Any] = {}

    @property
    def informed(self) -> bool:
        """Whether any pixel tells something about the noise."""
        return self._identity > 0

    def weight(self, position: float) -> float:
        return self._guess * self.ratio**position

    @cached_property
    def _low_readings(self) -> list[Array]:
        return [_low_pass(part.reading) for part in self._parts]

    @_memoised
    def low_frequency_excess(self, k: int) -> float:
        """The logarithm of the noise that the residual implies at low frequencies, over that at all frequencies."""
        sums = np.zeros(4)
        for part, (fit, _), response, low_reading in zip(
            self._parts, self._fit(k), self._response(k), self._low_readings, strict=True
        ):
            residual = fit - part.problem.data
            left = part.perturbed - part.problem.data - response  # what the fit leaves of white noise
            weighted = part.importance * residual
            lows = _low_pass(np.concatenate([weighted, residual, left])).reshape(3, -1)
            sums += _dot(weighted, residual), _dot(part.reading, left), _dot(*lows[:2]), _dot(low_reading, lows[2])
        evidence = self._size / (self._size + 200)  # a tiny sample has too few low frequencies to tell
        return evidence * math.log(sums[2] / sums[3] / (sums[0] / sums[1])) if sums.min() > 0 else 0.0

    @_memoised
    def misfit(self, k: int) -> float:
        """The square of ``K u - f``."""
        total = 0.0
        for part, (fit, _) in zip(self._parts, self._fit(k), strict=True):
            residual = fit - part.problem.data
            total += _dot(part.importance, np.square(residual, out=residual))
        return total / self._pixels

    @_memoised
    def freedom(self, k: int) -> float:
        """The degrees of freedom, from 0 to 1. Each pixel is weighted by the variance of its noise."""
        pairs = zip(self._parts, self._response(k), strict=True)
        return sum(_dot(part.reading, response) for part, response in pairs) / self._identity

    @_memoised
    def variation(self, k: int) -> tuple[float, float]:
        """The total variations of ``u`` and of ``K u``."""
        fit, image = (
            sum(_total_variation(images[which], part) for part, images in zip(self._parts, self._fit(k), strict=True))
            for which in (0, 1)
        )
        return image / self._pixels, fit / self._pixels

    @_memoised
    def _fit(self, k: int) -> list[tuple[Array, Array]]:
        return self._solve([part.problem.data for part in self._parts], k)

    @_memoised
    def _response(self, k: int) -> list[Array]:
        pairs = zip(self._solve([part.perturbed for part in self._parts], k), self._fit(k), strict=True)
        return [np.subtract(moved, fit, out=moved) for (moved, _), (fit, _) in pairs]

    def _solve(self, data: list[Array], k: int) -> list[tuple[Array, Array]]:
        """For each part, the expected data and ``u``. The parts are solved side by side."""
        found, threads = {}, len(self._workspaces)

        def solve_some(thread: int) -> None:
            for index in range(thread, len(data), threads):
                problem = self._parts[index].problem.weighted(self.weight(k))
                fit, image = self._solver.solve(problem, data[index], self._workspaces[thread])
                found[index] = (fit + problem.background if problem.noise == "poisson" else fit), image

        if threads > 1:
            processor.run_parts(solve_some, threads)
        else:  # threads that start within others are not pooled
            solve_some(0)
        return [found[index] for index in range(len(data))]


def _perturbation(problem: Problem, noise: NoiseSpectrum, observed: Array, draws: Array) -> tuple[Array, Array]:
    """A random change of the data with mean zero, and the factors that read the trace from the response to it.

    Counts vary by whole photons, and a fit answers far more to a lone photon than its derivative tells. So some pixels
    lose at least one, which is the difference in Hudson's identity, the Poisson form of Stein's.
    """
    data = problem.data
    if problem.noise == "gaussian":
        signs = 1 - 2 * (draws < 0.5).astype(data.dtype)
        profile = noise_profile(data, observed) if noise.variances is None else None
        change = signs * _PERTURBATION * (noise.level if profile is None else profile)
        return change, change / noise.level
    size = np.minimum(np.maximum(2 * _PERTURBATION * noise.sigma, photon_size(data)), data)
    signs = np.where(draws < _THINNED, data.dtype.type(-1), data.dtype.type(_THINNED / (1 - _THINNED)))
    return signs * size, signs * data / np.where(size > 0, size, 1)


def _dot(a: Array, b: Array) -> float:
    return vectors.dot(a.ravel(), b.astype(a.dtype, copy=False).ravel(), 1)


def _low_pass(values: Array) -> Array:
    """A binomial filter, at every other pixel."""
    axes = [axis for axis in range(1, values.ndim) if values.shape[axis] > 8]
    for axis in axes:
        lines = values.swapaxes(0, axis)
        for _ in range(min(_BINOMIAL_ORDER[len(axes) - 1], len(lines) // 2)):
            lines = lines[1:] + lines[:-1]
        values = lines[::2].swapaxes(0, axis)
    return values


def _total_variation(image: Array, part: _Part) -> float:
    squares = np.zeros(image.shape, image.dtype)
    for axis, size in enumerate(part.problem.spacing, 1):
        squares.swapaxes(0, axis)[:-1] += np.square(np.diff(image, axis=axis) / size).swapaxes(0, axis)
    return float(np.sqrt((squares * np.square(part.importance)).sum(axis=0)).sum())
