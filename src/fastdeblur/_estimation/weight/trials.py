"""Short solves of a sample at trial weights, and what is measured on them."""

import math
from collections.abc import Callable
from functools import wraps
from typing import Any, NamedTuple, TypeVar

import numpy as np

from fastdeblur._core.problem import Array
from fastdeblur._core.workspace import Workspace
from fastdeblur._estimation.weight.probes import ProbedPatch
from fastdeblur._estimation.weight.solver import TrialSolver
from fastdeblur._kernels import processor, vectors

#: The order of the binomial filter that keeps about a twentieth of the frequencies, by the number of axes.
_LOW_PASS_ORDER = {1: 24, 2: 6, 3: 3}
#: An axis must be longer than this to have low frequencies.
_SHORTEST_FILTERED_AXIS = 8
#: A sample of so many pixels has too few low frequencies to tell their excess, which is halved there.
_TINY_SAMPLE = 200

_T = TypeVar("_T")


class _Solution(NamedTuple):
    """The data that a short solve expects, which are ``K u`` and any background; and ``u``."""

    fit: Array
    image: Array


def _memoised(method: Callable[..., _T]) -> Callable[..., _T]:
    """Keep a method's results in its object. A cache of the bound method would be a cycle, and outlive the call."""

    @wraps(method)
    def memoised(self: "Trials", *arguments: int) -> _T:
        key = (method, *arguments)
        if key not in self._results:
            self._results[key] = method(self, *arguments)
        return self._results[key]

    return memoised


class Trials:
    """The sample restored at the weights ``first_weight * ratio**k``. Each solve is made once, when it is first needed.

    The measures take the index ``k``, and are means over the sample.
    """

    def __init__(self, patches: list[ProbedPatch], solver: TrialSolver, first_weight: float, ratio: float) -> None:
        self.ratio = ratio
        self._patches, self._first_weight = patches, first_weight
        self._results: dict[tuple[Any, ...], Any] = {}

        # The patches have one shape, so each thread keeps one linear system for all that it takes.
        threads = min(solver.workers, len(patches))
        self._workspaces = [Workspace() for _ in range(threads)]
        self._solver = solver if threads == 1 else solver.on_threads(1)

        self._pixels = sum(float(patch.importance.sum()) for patch in patches)
        self._trace_of_identity = sum(_dot(patch.probe, patch.perturbed - patch.problem.data) for patch in patches)

    @property
    def has_evidence(self) -> bool:
        """Whether any pixel tells something about the noise."""
        return self._trace_of_identity > 0

    @property
    def relative_variance(self) -> float:
        """The sample's mean variance over the median one, if the noise has a map; else 1."""
        total = 0.0
        for patch in self._patches:
            if patch.problem.precision is None:
                return 1.0
            total += float((patch.importance / patch.problem.precision).sum())
        return total / self._pixels

    def weight(self, index: float) -> float:
        return self._first_weight * self.ratio**index

    def index(self, weight: float) -> float:
        return math.log(weight / self._first_weight, self.ratio)

    @_memoised
    def misfit(self, k: int) -> float:
        """The square of ``K u - f``."""
        total = 0.0
        for patch, solution in zip(self._patches, self._solutions(k), strict=True):
            residual = solution.fit - patch.problem.data
            total += _dot(patch.importance, np.square(residual, out=residual))
        return total / self._pixels

    @_memoised
    def degrees_of_freedom(self, k: int) -> float:
        """The derivative of a pixel of ``K u`` by its own datum, from 0 to 1."""
        pairs = zip(self._patches, self._responses(k), strict=True)
        trace = sum(_dot(patch.probe, response) for patch, response in pairs)
        return trace / self._trace_of_identity

    @_memoised
    def variation_of_image(self, k: int) -> float:
        """The total variation of ``u``."""
        pairs = zip(self._patches, self._solutions(k), strict=True)
        return sum(_total_variation(solution.image, patch) for patch, solution in pairs) / self._pixels

    @_memoised
    def variation_of_fit(self, k: int) -> float:
        """The total variation of ``K u``."""
        pairs = zip(self._patches, self._solutions(k), strict=True)
        return sum(_total_variation(solution.fit, patch) for patch, solution in pairs) / self._pixels

    @_memoised
    def low_frequency_excess(self, k: int) -> float:
        """The logarithm of the noise that the residual implies at low frequencies, over that at all frequencies.

        The perturbation is white noise, so what the fit leaves of it shows what the residual of white noise would be.
        """
        power = low_power = white_power = low_white_power = 0.0
        parts = zip(self._patches, self._solutions(k), self._responses(k), self._low_pass_probes(), strict=True)
        for patch, solution, response, low_probe in parts:
            residual = solution.fit - patch.problem.data
            weighted_residual = patch.importance * residual
            white_residual = patch.perturbed - patch.problem.data - response
            power += _dot(weighted_residual, residual)
            white_power += _dot(patch.probe, white_residual)

            together = np.concatenate([weighted_residual, residual, white_residual])  # one call filters all three
            low_weighted_residual, low_residual, low_white_residual = _low_pass(together).reshape(3, -1)
            low_power += _dot(low_weighted_residual, low_residual)
            low_white_power += _dot(low_probe, low_white_residual)

        if min(power, low_power, white_power, low_white_power) <= 0:
            return 0.0
        excess = math.log(low_power / low_white_power) - math.log(power / white_power)
        size = sum(patch.problem.data.size for patch in self._patches)
        return excess * size / (size + _TINY_SAMPLE)

    @_memoised
    def _low_pass_probes(self) -> list[Array]:
        return [_low_pass(patch.probe) for patch in self._patches]

    @_memoised
    def _solutions(self, k: int) -> list[_Solution]:
        return self._solve([patch.problem.data for patch in self._patches], k)

    @_memoised
    def _responses(self, k: int) -> list[Array]:
        """For each patch, the change of the fit that its perturbation causes."""
        perturbed_solutions = self._solve([patch.perturbed for patch in self._patches], k)
        pairs = zip(perturbed_solutions, self._solutions(k), strict=True)
        return [np.subtract(perturbed.fit, solution.fit, out=perturbed.fit) for perturbed, solution in pairs]

    def _solve(self, data: list[Array], k: int) -> list[_Solution]:
        """The solution of each patch with these data in place of its own. The patches are solved side by side."""
        threads = len(self._workspaces)
        solutions = {}

        def solve_share(thread: int) -> None:
            for number in range(thread, len(data), threads):
                problem = self._patches[number].problem.weighted(self.weight(k))
                fit, image = self._solver.solve(problem, data[number], self._workspaces[thread])
                if problem.noise == "poisson":
                    fit = fit + problem.background
                solutions[number] = _Solution(fit, image)

        if threads > 1:
            processor.run_parts(solve_share, threads)
        else:  # the solver's own threads would not be pooled within another's
            solve_share(0)
        return [solutions[number] for number in range(len(data))]


def _dot(first: Array, second: Array) -> float:
    return vectors.dot(first.ravel(), second.astype(first.dtype, copy=False).ravel(), 1)


def _low_pass(values: Array) -> Array:
    """A binomial filter of an array of shape ``(channels, *shape)``, at every other pixel."""
    axes = [axis for axis in range(1, values.ndim) if values.shape[axis] > _SHORTEST_FILTERED_AXIS]
    for axis in axes:
        lines = values.swapaxes(0, axis)
        order = min(_LOW_PASS_ORDER[len(axes)], len(lines) // 2)
        for _ in range(order):
            lines = lines[1:] + lines[:-1]
        values = lines[::2].swapaxes(0, axis)
    return values


def _total_variation(image: Array, patch: ProbedPatch) -> float:
    """The total variation of an image on a patch, in which each pixel counts by its importance."""
    squared_slopes = np.zeros(image.shape, image.dtype)
    for axis, pixel_size in enumerate(patch.problem.spacing, 1):
        slopes = np.diff(image, axis=axis)
        slopes /= image.dtype.type(pixel_size)
        squared_slopes.swapaxes(0, axis)[:-1] += np.square(slopes).swapaxes(0, axis)
    squared_slopes *= np.square(patch.importance)
    return float(np.sqrt(squared_slopes.sum(axis=0)).sum())
