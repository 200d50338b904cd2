"""What the solvers for mean curvature share."""

import math
from abc import abstractmethod
from typing import Any, ClassVar

import numpy as np

from fastdeblur.linalg.krylov import Operator, combine, conjugate_gradients, dot, multiply
from fastdeblur.linalg.modes import Modes
from fastdeblur.models.curvature import MeanCurvature
from fastdeblur.operators.blur import Blur
from fastdeblur.operators.surface import Surface
from fastdeblur.problem import Array, Problem
from fastdeblur.result import DivergenceError
from fastdeblur.run import Run
from fastdeblur.solvers.base import GreySolver

#: Above this weight the noisy data lie next to a poor local minimum, and are a bad place to start from.
_HEAVY = 3.0


class Energy:
    """``1/2 |K u - f|^2 + weight * R(u)`` for a grey problem. A call leaves `surface` fitted to its argument.

    Curvature is bounded however large ``u`` grows, and the data barely see the margin of an unknown boundary, so
    nothing would hold ``u`` there. The quadratic part therefore includes ``mu/2 |u - guess|^2`` over that margin, where
    `guess` repeats the edge of the data. This ``mu`` lets ``u`` depart from it by about a fifth of the data's range.
    """

    def __init__(self, problem: Problem, model: MeanCurvature, dtype: type | np.dtype, workers: int) -> None:
        assert model.beta is not None
        self.data, self.weight, self.beta = problem.data[0].astype(dtype, copy=False), problem.weight, model.beta
        self.blur, self.workers, self._power = Blur.of(problem, workers), workers, model.power
        self.surface = Surface(self.blur.domain, problem.periodic, model.beta, model.isotropic, dtype, workers)
        self.guess = self.blur.extend(self.data)
        self._mu: Array | None = None
        if self.blur.domain != problem.shape:
            self._mu = np.full(self.blur.domain, min(10 * problem.weight, 0.05), dtype)
            self.blur.crop(self._mu)[...] = 0

    def add_margin(self, x: Array, out: Array) -> Array:
        """Add the margin's term of the Hessian, applied to ``x``, to ``out``."""
        if self._mu is not None:
            combine(1.0, multiply(self._mu, x, np.empty_like(x), self.workers), 1.0, out, self.workers)
        return out

    def right_side(self) -> Array:
        """``K'f``, with the margin's term."""
        return self.add_margin(self.guess, self.blur.adjoint(self.data))

    def quadratic(self, u: Array) -> float:
        error = combine(-1.0, self.data, 1.0, self.blur.forward(u), self.workers)
        margin = 0.0
        if self._mu is not None:
            away = u - self.guess
            margin = dot(away, self._mu * away, self.workers)
        return (dot(error, error, self.workers) + margin) / 2

    def penalty(self, u: Array) -> float:
        return self.weight * self.surface.fit(u).value(self._power)

    def __call__(self, u: Array) -> float:
        return self.quadratic(u) + self.penalty(u)

    def tikhonov(self, modes: Modes, inverse: Operator) -> Array:
        """The solution of ``(K'K + weight / beta^2 * Laplacian^2) u = K'f``, rough unless ``inverse`` is exact."""
        if modes.exact:
            return inverse(self.right_side())
        self.surface.fit(np.zeros_like(self.guess)).assemble()

        def apply(x: Array) -> Array:
            return self.surface.add_lagged(self.weight, x, self.add_margin(x, modes.normal(x)))

        u = self.guess if self.weight <= _HEAVY else np.zeros_like(self.guess)
        rest = combine(-1.0, apply(u), 1.0, self.right_side(), self.workers)
        return u + conjugate_gradients(apply, rest, inverse, tol=1e-3, max_steps=10, workers=self.workers)[0]

    def start(self) -> Array:
        """The data, as in the papers, unless the weight is heavy."""
        if self.weight <= _HEAVY:
            return self.guess
        modes = Modes(self.blur, self.data.dtype)
        return self.tikhonov(modes, modes.inverse(self.weight / self.beta**2 * modes.laplacian**2))


class Leash:
    """Raises `DivergenceError` when an image strays far beyond the first, linear, estimate.

    With too small a weight and ``beta``, huge oscillations fit the noise at a bounded cost, and lower the energy.
    """

    def __init__(self, energy: Energy, first: Array) -> None:
        self._energy = energy
        self._gain = 1.0 if energy.blur.psf is None else float(energy.blur.psf.sum())
        # The data span 1, and smoothing may take the image as far as their mean.
        self._limit = 0.2 + 3 * self._distance(first) + float(np.abs(energy.data - energy.data.mean()).mean())

    def check(self, u: Array, iteration: int) -> None:
        if not self._distance(u) <= self._limit:
            raise DivergenceError(
                f"the image grew far beyond the range of the data by step {iteration}; use a larger weight or beta"
            )

    def _distance(self, u: Array) -> float:
        # A mean of magnitudes does not mistake a few bright stars for a blow-up.
        return float(np.abs(self._gain * self._energy.blur.crop(u) - self._energy.data).mean())


class CurvatureSolver(GreySolver):
    """A solver for one power of `MeanCurvature`. It answers directly when the weight is beyond all effect."""

    power: ClassVar[int] = 2

    @abstractmethod
    def iterate(self, problem: Problem, model: MeanCurvature, run: Run) -> Array:
        """What `solve_grey` returns, for an ordinary weight."""

    def objection(self, problem: Problem, model: Any) -> str | None:
        if not isinstance(model, MeanCurvature) or model.power != self.power:
            return f"needs the model MeanCurvature(power={self.power})"
        return super().objection(problem, model)

    def solve_grey(self, problem: Problem, model: MeanCurvature, run: Run) -> Array:
        assert model.beta is not None
        slowest = (math.pi / max(problem.shape)) ** 2  # the Laplacian's least eigenvalue above 0
        stiffness = problem.weight / model.beta**self.power
        flattens = min(stiffness, 1e3 * problem.weight) * slowest**self.power > 1e6
        if problem.data.size == 1 or problem.psf is None or problem.boundary != "zero":
            flattens |= problem.data.min() == problem.data.max()
        if not (flattens or (problem.psf is None and problem.weight / model.beta < 1e-18)):
            return self.iterate(problem, model, run)
        energy = Energy(problem, model, np.float64, run.workers)
        u = energy.data
        if flattens:
            flat = energy.blur.forward(np.ones(energy.blur.domain))
            u = np.full(energy.blur.domain, dot(flat, energy.data) / (dot(flat, flat) or 1.0))
        run.record(0, 0.0, energy(u))
        return energy.blur.crop(u)
