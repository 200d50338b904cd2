"""Split Bregman: the default solver of total variation, TGV and fractional variation."""

import math
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal

import numpy as np

from fastdeblur._core import checks
from fastdeblur._core.monitor import Run
from fastdeblur._core.problem import Array, Problem
from fastdeblur._core.wording import option
from fastdeblur._estimation.defects.stars import has_bright_point
from fastdeblur._estimation.noise import smallest_step, typical_count
from fastdeblur.linalg.acceleration import MAX_DEPTH
from fastdeblur.models.base import Model
from fastdeblur.models.splitting import SplittableModel, Splitting
from fastdeblur.models.tgv import TGV
from fastdeblur.models.tv import TV
from fastdeblur.operators.blur import Blur
from fastdeblur.operators.stabilizers import STABILIZERS, StabilizerName, objection_to, stabilizer_for
from fastdeblur.solvers.base import Solver
from fastdeblur.solvers.bregman import accelerated, admm, memory, primal_dual
from fastdeblur.solvers.bregman.layout import extended_shape, layout_for
from fastdeblur.solvers.bregman.stabilized import StabilizedIteration
from fastdeblur.solvers.bregman.stopping import DEBLURRING_TOL, PrecisionError
from fastdeblur.solvers.constant import flat_minimiser, flattening, plane_minimiser

#: Above this weight, for data that span 0 to 1, flat regions are too wide for sweeps to cross quickly.
_HEAVY_WEIGHT = 2.0
#: After this many sweeps, transforms take over.
_MOST_SWEEPS = 300


@dataclass(frozen=True)
class SplitBregman(Solver[SplittableModel]):
    """Split Bregman (over-relaxed ADMM) with penalties that it sets itself.

    ``tol`` bounds the energy's relative excess over the minimum. For TV denoising by sweeps the residual is the duality
    gap, so ``converged`` is a proof. Otherwise it is an estimate: the computable part of the gap plus the squared
    primal and dual residuals. ``tol`` defaults to 1e-3, or to 1e-2 for deblurring by transforms, where a photograph
    has stopped changing by then. It stays 1e-3 for a scene of flat regions, a mask with holes, and the zero stencil.
    ``max_iter`` defaults to 20,000.

    Parameters
    ----------
    inner : {"auto", "gauss-seidel", "transform", "amg"}, default "auto"
        How each step treats its linear system. ``"transform"`` solves it by FFT or cosine transform.
        ``"gauss-seidel"`` takes one sweep and ``"amg"`` one V-cycle of algebraic multigrid; both do TV only.
        ``"auto"`` takes sweeps for TV denoising unless they prove slow, and transforms for the rest.
    stabilizer : {"gamma", "epsilon", "delta", "five-point"}, default "gamma"
        The sparse term that stands in for ``K'K`` in a sweep or V-cycle, as in `LaggedAMG`. Transforms need none.
    krylov : int, default 0
        How many past steps each Krylov extrapolation combines; 0 turns it off. It saves steps, but each costs more.

    References
    ----------
    Goldstein and Osher, "The split Bregman method for L1-regularized problems", 2009.
    Shi and Chang, "Efficient algorithm for isotropic and anisotropic total variation deblurring and denoising", 2013.

    Examples
    --------
    >>> import fastdeblur as fd
    >>> noisy = fd.scenes.add_noise(fd.scenes.shapes(32), 0.1)
    >>> by_sweeps = fd.restore(noisy, weight=0.1)
    >>> by_transforms = fd.restore(noisy, weight=0.1, solver=fd.solvers.SplitBregman(inner="transform"))
    >>> abs(by_transforms.energy / by_sweeps.energy - 1) < 1e-3
    True
    """

    inner: Literal["auto", "gauss-seidel", "transform", "amg"] = "auto"
    stabilizer: StabilizerName = "gamma"
    krylov: int = 0

    default_tol: ClassVar[float] = 1e-3
    default_max_iter: ClassVar[int] = 20_000

    def __post_init__(self) -> None:
        checks.one_of("inner", self.inner, ("auto", "gauss-seidel", "transform", "amg"))
        checks.one_of("stabilizer", self.stabilizer, STABILIZERS)
        checks.number("krylov", checks.integer("krylov", self.krylov), 0, MAX_DEPTH)

    def objection(self, problem: Problem, model: Model) -> str | None:
        if not isinstance(model, SplittableModel):
            return f"cannot minimise {type(model).__name__}, which is not a sum of norms of differences"
        if not self._stabilizes(problem, model):
            return None
        if not isinstance(model, TV):
            return f"with inner={self.inner!r} minimises TV, not {type(model).__name__}"
        if not problem.plain:
            return f"with inner={self.inner!r} cannot use Poisson noise, bounds or a mask"
        if len(problem.shape) != 2 or max(problem.spacing) != 1:
            return f"with inner={self.inner!r} needs a 2-D image with square pixels here, not a signal or a volume"
        return objection_to(self.stabilizer, problem)

    def solve(self, problem: Problem, model: SplittableModel, run: Run) -> Array:
        if isinstance(model, TV) and self._fuses(problem, model):
            u = primal_dual.denoise(problem, model.isotropic, run, _MOST_SWEEPS if self.inner == "auto" else math.inf)
            if u is not None:
                return u
        unit, unit_model, gain = _with_unit_gain(problem, model)
        try:
            u = self._minimise(unit, unit_model, run)
        except PrecisionError:
            u = None  # the exception holds the arrays of the first run, so the second starts outside this block
        if u is None:
            u = self._minimise(replace(unit, data=unit.data.astype(np.float64)), unit_model, run)
        if gain == 1:
            return u
        if run.surroundings is not None:
            run.surroundings = replace(run.surroundings, image=run.surroundings.image / gain)
        return u / gain

    def predict(self, problem: Problem, model: SplittableModel, run: Run) -> Array:
        return short_solve(problem, model, run, run.max_iter)[0]

    def trial(self, problem: Problem, model: SplittableModel, run: Run) -> tuple[Array, Array]:
        steps = _trial_steps_for_counts(problem) if problem.noise == "poisson" else None
        return short_solve(problem, model, run, steps)

    def doubt(self, problem: Problem, tol: float) -> str | None:
        # On star fields the residual was up to 200 times too low.
        if problem.noise != "poisson" or tol <= 1e-5 or not has_bright_point(problem):
            return None
        return (
            "SplitBregman all but stalls on bright points in photon counts, so the result may be far from the "
            f"minimiser and the points too faint; for stars, beads or spots, use {option('model', 'stars')}"
        )

    def trusted(self, problem: Problem) -> Array:
        return np.ones(problem.shape, bool)

    def limits(self, problem: Problem, model: SplittableModel) -> tuple[float, int]:
        if problem.psf is None or self._stabilizes(problem, model) or _has_holes(problem):
            return self.default_tol, self.default_max_iter
        if _splitting_of(problem, model).has_zero_stencil:  # its steps are short, so it needs more of them
            return self.default_tol, self.default_max_iter
        return DEBLURRING_TOL, self.default_max_iter

    def memory(self, problem: Problem, model: SplittableModel) -> int:
        if self._stabilizes(problem, model):
            return self._stabilized_memory(problem, model)
        by_sweeps = primal_dual.memory(problem) if self._fuses(problem, model) else 0
        if by_sweeps and problem.plain:  # the others leave room for transforms to take over
            return by_sweeps
        widened = _HEAVY_WEIGHT < problem.weight < math.inf  # an infinite weight stands for one not yet known
        itemsize = 8 if widened else problem.data.itemsize
        return max(by_sweeps, memory.by_transforms(problem, layout_for(problem, model), itemsize, self.krylov))

    def _stabilized_memory(self, problem: Problem, model: SplittableModel) -> int:
        grid = len(problem.data) * math.prod(1.05 * n for n in extended_shape(problem))
        splitting = model.splitting(problem.shape, problem.spacing, problem.periodic)
        arrays = 7 + 2 * sum(len(norm.components) for norm in splitting.norms)
        arrays += 0 if problem.boundary in ("unknown", "periodic") else 9
        if self.krylov:  # copies of the state, which is up to two thirds of the arrays
            arrays += (self.krylov + 1) * 2 * arrays // 3
        return int(8 * grid * (arrays + (90 if self.inner == "amg" else 30) / len(problem.data)))

    def _minimise(self, problem: Problem, model: SplittableModel, run: Run) -> Array:
        if isinstance(model, TV) and self._stabilizes(problem, model):
            if (flat := flat_minimiser(problem, model, run)) is not None:
                return flat
            stabilizer = stabilizer_for(self.stabilizer, Blur.of(problem, run.workers))
            iteration = StabilizedIteration(problem, model, stabilizer, self.inner == "amg", run)
            accelerated.converge(problem, iteration, self.krylov, run)
            return np.array(iteration.image_in_frame())
        if isinstance(model, TGV) and (plane := plane_minimiser(problem, model, run)) is not None:
            return plane
        problem = _within_precision(problem, model)
        if self.krylov:
            return accelerated.minimise_by_transforms(problem, model, self.krylov, run)
        return admm.minimise(problem, model, run)

    def _stabilizes(self, problem: Problem, model: SplittableModel) -> bool:
        return self.inner in ("gauss-seidel", "amg") and not self._fuses(problem, model)

    def _fuses(self, problem: Problem, model: SplittableModel) -> bool:
        light = self.inner == "auto" and problem.weight <= _HEAVY_WEIGHT
        chosen = self.inner == "gauss-seidel" and problem.plain
        return (light or chosen) and not self.krylov and _can_fuse(problem, model)


def short_solve(problem: Problem, model: SplittableModel, run: Run, steps: int | None = None) -> tuple[Array, Array]:
    """``K u`` and ``u`` within the frame, after so many steps. By default they are just enough to judge a weight."""
    if isinstance(model, TV) and problem.weight <= _HEAVY_WEIGHT and _can_fuse(problem, model):
        return (primal_dual.predict(problem, model.isotropic, run, steps),) * 2
    problem, model, gain = _with_unit_gain(problem, model)
    fit, u = admm.predict(problem, model, run, steps)
    return fit, u / gain


def _trial_steps_for_counts(problem: Problem) -> int | None:
    """Longer trials where the data term's curvature varies widely: at lone photons, and bright objects on black."""
    mean = float(problem.data.mean())
    if problem.psf is None:
        return 36 if mean < 2 * (problem.photon or smallest_step(problem.data)) else None
    return 24 if typical_count(problem) > 2 * mean else None


def _has_holes(problem: Problem) -> bool:
    """Whether the mask leaves out whole regions. They fill slowly, and hardly show in the energy."""
    if problem.mask is None:
        return False
    near = problem.mask
    for axis in (axis for axis, n in enumerate(problem.shape, 1) if n > 2):
        lines = near.swapaxes(0, axis)
        near = (lines[2:] | lines[1:-1] | lines[:-2]).swapaxes(0, axis)
    return near.size - int(np.count_nonzero(near)) > 5e-5 * near.size


def _with_unit_gain(problem: Problem, model: SplittableModel) -> tuple[Problem, Any, float]:
    """The problem of ``gain * u``, whose PSF has the sum of 1 that the penalties suit; its model; and the gain."""
    if problem.psf is None or abs((gain := float(problem.psf.sum())) - 1) < 1e-12:
        return problem, model, 1.0
    bounds = problem.bounds and (min(end * gain for end in problem.bounds), max(end * gain for end in problem.bounds))
    unit = replace(problem, psf=problem.psf / gain, weight=problem.weight / abs(gain), bounds=bounds)
    return unit, model.rescaled(abs(gain)), gain


def _within_precision(problem: Problem, model: SplittableModel) -> Problem:
    """A heavy weight magnifies rounding errors, so it gets float64; and beyond a limit it changes nothing more."""
    if problem.weight <= _HEAVY_WEIGHT:
        return problem
    splitting = _splitting_of(problem, model)
    if isinstance(model, TGV):
        limit = flattening(problem, model)
    elif splitting.is_smoothed:
        limit = math.inf
    else:
        lightest = min((norm.weight for norm in splitting.norms if norm.weight > 0), default=1.0)
        limit = max(1e8, (max(problem.shape) * max(problem.spacing)) ** 2) / lightest
    return replace(problem, data=problem.data.astype(np.float64, copy=False), weight=min(problem.weight, limit))


def _splitting_of(problem: Problem, model: SplittableModel) -> Splitting:
    return model.splitting(problem.shape, problem.spacing, problem.periodic)


def _can_fuse(problem: Problem, model: SplittableModel) -> bool:
    return problem.psf is None and not problem.periodic and _is_exact_tv(model)


def _is_exact_tv(model: SplittableModel) -> bool:
    return isinstance(model, TV) and model.beta == 0
