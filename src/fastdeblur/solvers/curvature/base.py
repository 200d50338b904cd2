"""What the solvers for mean curvature share."""

import math
from abc import abstractmethod
from dataclasses import replace
from typing import ClassVar

import numpy as np
from numpy.typing import DTypeLike

from fastdeblur._core.monitor import Run
from fastdeblur._core.problem import Array, Problem
from fastdeblur._core.result import DivergenceError
from fastdeblur.linalg.krylov import Operator, combine, conjugate_gradients, dot, norm, scaled
from fastdeblur.models.base import Model
from fastdeblur.models.curvature import MeanCurvature
from fastdeblur.models.tv import TV
from fastdeblur.operators.blur import Blur
from fastdeblur.operators.surface import Surface
from fastdeblur.operators.transforms import three_axes
from fastdeblur.preconditioners.spectral import Modes
from fastdeblur.solvers.base import GreySolver
from fastdeblur.solvers.bregman import admm
from fastdeblur.solvers.bregman.system import box

#: Above this weight the noisy data lie next to a poor local minimum, and are a bad place to start from.
HEAVY = 3.0
#: How far an image may leave its range on both sides, as a root mean square over all pixels.
_SWING = 0.02
#: The largest share of the pixels in which an image may leave its range as stars do.
_STARS = 0.05
#: Split Bregman steps towards the estimate by total variation.
_VARIATION_STEPS = 16


class Energy:
    """``1/2 |K u - f|^2 + weight * R(u)`` for a grey problem. A call leaves `surface` fitted to its argument.

    Curvature is bounded however large ``u`` grows, and the data barely see the margin of an unknown boundary, so
    nothing would hold ``u`` there. The quadratic part therefore includes ``mu/2 |u - guess|^2`` over that margin, where
    `guess` is a restoration by total variation. A cruder guess would send ripples across the frame.
    """

    def __init__(self, problem: Problem, model: MeanCurvature, dtype: DTypeLike, workers: int) -> None:
        assert model.beta is not None
        self.data, self.weight, self.beta = problem.data[0].astype(dtype, copy=False), problem.weight, model.beta
        self.blur, self.workers, self._power = Blur.of(problem, workers), workers, model.power
        self.surface = Surface(self.blur.domain, problem.periodic, model.beta, model.isotropic, dtype, workers)
        self.guess, self.gain = self.data, 1.0 if problem.psf is None else float(problem.psf.sum())
        self._mu = min(100 * problem.weight, 0.01) * self.gain**2
        self._margin: tuple[Array, ...] | None = None
        if self.blur.domain != problem.shape:
            self.guess = variation_estimate(problem, dtype, workers)
            outside = np.ones(self.blur.domain, bool)
            self.blur.crop(outside)[...] = False
            self._margin = np.nonzero(outside)

    def add_margin(self, x: Array, out: Array) -> Array:
        """Add the margin's term of the Hessian, applied to ``x``, to ``out``."""
        if self._margin is not None:
            out[self._margin] += self._mu * x[self._margin]
        return out

    def right_side(self) -> Array:
        """``K'f``, with the margin's term."""
        return self.add_margin(self.guess, self.blur.adjoint(self.data))

    def quadratic(self, u: Array) -> float:
        error = combine(-1.0, self.data, 1.0, self.blur.forward(u), self.workers)
        margin = 0.0
        if self._margin is not None:
            away = u[self._margin] - self.guess[self._margin]
            margin = self._mu * dot(away, away, self.workers)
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

        return conjugate_gradients(apply, self.right_side(), inverse, tol=1e-3, max_steps=10, workers=self.workers)[0]

    def start(self) -> Array:
        """The guess, which without a margin is the data as in the papers, unless the weight is heavy."""
        if self.weight <= HEAVY:
            return self.guess
        modes = Modes(self.blur, self.data.dtype)
        return self.tikhonov(modes, modes.inverse(self.weight / self.beta**2 * modes.laplacian**2))


def variation_estimate(problem: Problem, dtype: DTypeLike, workers: int) -> Array:
    """A rough restoration by total variation, with its margin, for the noise level that the weight suits."""
    assert problem.psf is not None
    sigma, gain = min(max(math.sqrt(problem.weight / 2), 1e-4), 10.0), float(problem.psf.sum())
    problem = replace(problem, psf=problem.psf / gain)
    problem, run = problem.weighted(TV().typical_weight(problem, sigma)), Run(0.0, _VARIATION_STEPS, workers)
    system = admm.system_for(problem, TV(), run)
    iteration = admm.Iteration(problem, system, run)
    for _ in range(run.max_iter):
        iteration.advance(measures=False)
    domain = Blur.of(problem).domain
    u = iteration.image_on_grid()[0][box((0, 0, 0), three_axes(domain))].reshape(domain)
    return scaled(1 / gain, np.ascontiguousarray(u, dtype), workers)


class DivergenceGuard:
    """Raises `DivergenceError` when an image swings far beyond the range of the first estimate.

    Curvature is bounded, so with too small a weight and ``beta``, strong oscillations that the blur hides lower the
    energy. They leave the range on both sides and in many pixels, which tells them from stars that grow sharper. Stars
    go much further on one side than on the other; so do stripes in a dark or a bright region, but not in so few pixels.
    """

    def __init__(self, energy: Energy, first: Array) -> None:
        self._energy, inside = energy, energy.blur.crop(first)
        ends = (float(inside.min()), float(inside.max()), 0.0, 1 / energy.gain)  # the data span 0 to 1
        self._low, self._high = min(ends), max(ends)

    def check(self, u: Array, iteration: int, last: bool) -> None:
        """Before the ``last`` step, ringing that will fade is let pass."""
        inside = self._energy.blur.crop(u)
        sides = inside[inside < self._low] - self._low, inside[inside > self._high] - self._high
        scale = abs(self._energy.gain) / math.sqrt(inside.size)
        (less, _), (more, count) = sorted((scale * norm(side), len(side)) for side in sides)
        widespread = min(map(len, sides)) > max(0.01 * inside.size, 10)
        stars = more > 2.5 * less and count < _STARS * inside.size
        if less > 1 or (last and widespread and less > _SWING and not stars):
            raise DivergenceError(
                f"the image grew far beyond the range of the data by step {iteration}; use a larger weight or beta"
            )


class CurvatureSolver(GreySolver[MeanCurvature]):
    """A solver for one power of `MeanCurvature`. It answers directly when the weight is beyond all effect."""

    power: ClassVar[int] = 2
    #: The iterations in which the automatic search tries a weight, without and with a blur: about those of a solve.
    trial_iterations: ClassVar[tuple[int, int]] = (12, 6)

    @abstractmethod
    def iterate(self, problem: Problem, model: MeanCurvature, run: Run, guarded: bool) -> Array:
        """The image with any margin, for an ordinary weight. Unless ``guarded``, it may be one that has run away."""

    def objection(self, problem: Problem, model: Model) -> str | None:
        if not isinstance(model, MeanCurvature) or model.power != self.power:
            return f"needs the model MeanCurvature(power={self.power})"
        return super().objection(problem, model)

    def solve_grey(self, problem: Problem, model: MeanCurvature, run: Run) -> Array:
        return Blur.of(problem).crop(self._with_margin(problem, model, run, True))

    def predict(self, problem: Problem, model: MeanCurvature, run: Run) -> Array:
        # A run that fits the noise is not an error here: its degrees of freedom count against it.
        trial = replace(run, max_iter=self.trial_iterations[problem.psf is not None])
        channels = map(problem.channel, range(len(problem.data)))
        images = [self._with_margin(channel, model, replace(trial, history=[]), False) for channel in channels]
        return Blur.of(problem, run.workers).forward(np.stack(images))

    def trusted(self, problem: Problem) -> Array:
        return np.ones(problem.shape, bool)

    def _with_margin(self, problem: Problem, model: MeanCurvature, run: Run, guarded: bool) -> Array:
        assert model.beta is not None
        slowest = (math.pi / max(problem.shape)) ** 2  # the Laplacian's least eigenvalue above 0
        stiffness = problem.weight / model.beta**self.power
        flattens = min(stiffness, 1e3 * problem.weight) * slowest**self.power > 1e6
        if problem.data.size == 1 or problem.psf is None or problem.boundary != "zero":
            flattens |= problem.data.min() == problem.data.max()
        if not (flattens or (problem.psf is None and problem.weight / model.beta < 1e-18)):
            return self.iterate(problem, model, run, guarded)
        energy = Energy(problem, model, np.float64, run.workers)
        u = np.full(energy.blur.domain, energy.blur.best_constant(energy.data)[0]) if flattens else energy.data
        run.record(0, 0.0, energy(u))
        return u
