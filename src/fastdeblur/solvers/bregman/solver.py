"""Split Bregman: the default solver of total variation, TGV and fractional variation."""

import math
from dataclasses import dataclass, replace
from typing import ClassVar, Literal, TypeGuard

import numpy as np

from fastdeblur._core import checks
from fastdeblur._core.monitor import Run
from fastdeblur._core.planes import Source
from fastdeblur._core.problem import Array, Problem
from fastdeblur._core.wording import option
from fastdeblur._estimation.defects.stars import has_bright_point
from fastdeblur.linalg.acceleration import MAX_DEPTH
from fastdeblur.models.base import Model
from fastdeblur.models.splitting import SplittableModel, Splitting
from fastdeblur.models.tgv import TGV
from fastdeblur.models.tv import TV
from fastdeblur.operators.stabilizers import STABILIZERS, StabilizerName, objection_to
from fastdeblur.solvers.base import Solver
from fastdeblur.solvers.bregman import accelerated, admm, memory, primal_dual, trials, wrapped
from fastdeblur.solvers.bregman.layout import layout_for, wrapped_layout
from fastdeblur.solvers.bregman.stopping import DEBLURRING_TOL, PrecisionError
from fastdeblur.solvers.constant import plane_minimiser, plane_weight

#: Above this weight, for data that span 0 to 1, flat regions are too wide for sweeps to cross quickly, and the
#: penalties magnify the rounding errors of float32 too much.
_HEAVY_WEIGHT = 2.0
#: After this many sweeps, transforms take over.
_MOST_SWEEPS = 300
#: This weight flattens an image of up to 10,000 pixels a side, whatever it shows.
_FLATTENING_WEIGHT = 1e8
#: On star fields the residual is up to 200 times too low, so only a tolerance this tight shows convergence.
_STARS_TOL = 1e-5
#: A mask has holes if more than this share of the pixels have no observed neighbour. Random gaps leave fewer.
_HOLE_SHARE = 5e-5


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
        if problem.precision is not None:
            return f"with inner={self.inner!r} cannot use a map of the noise"
        if not problem.plain:
            return f"with inner={self.inner!r} cannot use Poisson noise, bounds or a mask"
        if len(problem.shape) != 2 or max(problem.spacing) != 1:
            return f"with inner={self.inner!r} needs a 2-D image with square pixels here, not a signal or a volume"
        return objection_to(self.stabilizer, problem)

    def solve(self, problem: Problem, model: SplittableModel, run: Run) -> Array:
        return self._solve(problem, model, run, None)

    def _solve_over_data(self, problem: Problem, model: SplittableModel, run: Run, source: Source) -> Array:
        if type(self).solve is not SplitBregman.solve:  # a subclass has its own
            return self.solve(problem, model, run)
        return self._solve(problem, model, run, source)

    def _solve(self, problem: Problem, model: SplittableModel, run: Run, source: Source | None) -> Array:
        if _can_sweep(model, problem) and self._prefers_sweeps(problem):
            most_sweeps = _MOST_SWEEPS if self.inner == "auto" else math.inf
            if (u := primal_dual.denoise(problem, model.isotropic, run, most_sweeps, source)) is not None:
                return u

        problem, model, gain = _with_unit_gain(problem, model)
        try:
            u = self._minimise(problem, model, run)
        except PrecisionError:
            u = None  # the exception holds the arrays of the first run, so the second starts outside this block
        if u is None:
            u = self._minimise(replace(problem, data=problem.data.astype(np.float64)), model, run)

        if gain == 1:
            return u
        if run.surroundings is not None:
            run.surroundings = replace(run.surroundings, image=run.surroundings.image / gain)
        return u / gain

    def predict(self, problem: Problem, model: SplittableModel, run: Run) -> Array:
        fit, _ = short_solve(problem, model, run, run.max_iter)
        return fit

    def trial(self, problem: Problem, model: SplittableModel, run: Run) -> tuple[Array, Array]:
        return self._perturbed_trial(problem, model, run, problem.data)

    def _perturbed_trial(self, problem: Problem, model: SplittableModel, run: Run, data: Array) -> tuple[Array, Array]:
        steps = trials.steps_for_uneven_counts(problem)
        return short_solve(replace(problem, data=data), model, run, steps)

    def doubt(self, problem: Problem, tol: float) -> str | None:
        if problem.noise != "poisson" or tol <= _STARS_TOL or not has_bright_point(problem):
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
            return memory.stabilized(problem, _splitting_of(problem, model), self.inner == "amg", self.krylov)
        by_sweeps = 0
        if _can_sweep(model, problem) and self._prefers_sweeps(problem):
            by_sweeps = memory.by_sweeps(problem)
            if problem.plain:  # transforms seldom take over from these
                return by_sweeps
        is_heavy = _HEAVY_WEIGHT < problem.weight < math.inf  # an infinite weight stands for one not yet known
        itemsize = 8 if is_heavy else problem.data.itemsize
        layout, first_layout = layout_for(problem, model), wrapped_layout(problem, model)
        if first_layout is not None and not self.krylov:
            return memory.begun_wrapped(problem, first_layout, layout, itemsize)
        return max(by_sweeps, memory.by_transforms(problem, layout, itemsize, self.krylov))

    def _minimise(self, problem: Problem, model: SplittableModel, run: Run) -> Array:
        if isinstance(model, TV) and self._stabilizes(problem, model):
            from fastdeblur.solvers.bregman import stabilized  # its multigrid loads SciPy

            return stabilized.minimise(problem, model, self.stabilizer, self.inner == "amg", self.krylov, run)
        if isinstance(model, TGV) and (plane := plane_minimiser(problem, model, run)) is not None:
            return plane
        if problem.weight > _HEAVY_WEIGHT:
            weight = min(problem.weight, _heaviest_weight(problem, model))
            problem = replace(problem, data=problem.data.astype(np.float64, copy=False), weight=weight)
        if self.krylov:
            return accelerated.minimise_by_transforms(problem, model, self.krylov, run)
        if wrapped_layout(problem, model) is not None:
            return wrapped.minimise(problem, model, run)
        return admm.minimise(problem, model, run)

    def _prefers_sweeps(self, problem: Problem) -> bool:
        """Whether to take the loop of `primal_dual` where that is possible."""
        if self.krylov:
            return False
        if self.inner == "auto":
            return problem.weight <= _HEAVY_WEIGHT
        return self.inner == "gauss-seidel" and problem.plain

    def _stabilizes(self, problem: Problem, model: Model) -> bool:
        """Whether to take the loop of `stabilized`."""
        if self.inner not in ("gauss-seidel", "amg"):
            return False
        return not (_can_sweep(model, problem) and self._prefers_sweeps(problem))


def short_solve(problem: Problem, model: SplittableModel, run: Run, steps: int | None = None) -> tuple[Array, Array]:
    """``K u`` and ``u`` within the frame, after so many steps. By default they are just enough to judge a weight."""
    if _can_sweep(model, problem) and problem.weight <= _HEAVY_WEIGHT:
        u = primal_dual.after_steps(problem, model.isotropic, run, steps or trials.sweeps_for(problem))
        return u, u
    problem, model, gain = _with_unit_gain(problem, model)
    fit, u = trials.by_transforms(problem, model, run, steps)
    return fit, u / gain


def _can_sweep(model: Model, problem: Problem) -> TypeGuard[TV]:
    """Whether `primal_dual` can do the problem: denoising with exact TV, on an image that is not periodic.

    Its channels must share any map of the noise, as they share the sizes of their steps.
    """
    if problem.psf is not None or problem.periodic or not isinstance(model, TV) or model.beta != 0:
        return False
    precision = problem.precision
    return precision is None or all(np.array_equal(channel, precision[0]) for channel in precision[1:])


def _splitting_of(problem: Problem, model: SplittableModel) -> Splitting:
    return model.splitting(problem.shape, problem.spacing, problem.periodic)


def _has_holes(problem: Problem) -> bool:
    """Whether the mask leaves out whole regions. They fill slowly, and hardly show in the energy."""
    if problem.mask is None:
        return False
    near_observed = problem.mask
    for axis, n in enumerate(problem.shape, 1):
        if n > 2:
            lines = near_observed.swapaxes(0, axis)
            near_observed = (lines[2:] | lines[1:-1] | lines[:-2]).swapaxes(0, axis)
    far_from_observed = near_observed.size - int(np.count_nonzero(near_observed))
    return far_from_observed > _HOLE_SHARE * near_observed.size


def _with_unit_gain(problem: Problem, model: SplittableModel) -> tuple[Problem, SplittableModel, float]:
    """The problem of ``gain * u``, whose PSF has the sum of 1 that the penalties suit; its model; and the gain."""
    if problem.psf is None:
        return problem, model, 1.0
    gain = float(problem.psf.sum())
    if math.isclose(gain, 1, rel_tol=1e-12):
        return problem, model, 1.0
    bounds = None
    if problem.bounds is not None:
        low, high = sorted(gain * end for end in problem.bounds)
        bounds = low, high
    weight = problem.weight / abs(gain)
    return replace(problem, psf=problem.psf / gain, weight=weight, bounds=bounds), model.rescaled(abs(gain)), gain


def _heaviest_weight(problem: Problem, model: SplittableModel) -> float:
    """A weight beyond which the minimiser changes no more, while the rounding errors go on growing."""
    if isinstance(model, TGV):
        return plane_weight(problem, model)
    splitting = _splitting_of(problem, model)
    if splitting.is_smoothed:  # it leaves some slope at any weight
        return math.inf
    length = max(problem.shape) * max(problem.spacing)
    lightest_norm = min((norm.weight for norm in splitting.norms if norm.weight > 0), default=1.0)
    return max(_FLATTENING_WEIGHT, length**2) / lightest_norm
