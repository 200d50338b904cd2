"""The default solver of `Roughness` and `RootTV`."""

import math
from dataclasses import dataclass
from itertools import count
from typing import ClassVar

import numpy as np

from fastdeblur._core.monitor import Run
from fastdeblur._core.problem import Array, Problem
from fastdeblur.models.base import Model
from fastdeblur.models.square_root import RootTV, SquareRootModel
from fastdeblur.operators.blur import Blur
from fastdeblur.operators.varying_blur import values_held
from fastdeblur.solvers.base import GreySolver
from fastdeblur.solvers.square_root.energy import MEMORY, Energy

_ARMIJO = 1e-4
_BACKTRACKS = 20
#: The first inverse Hessian. With it, the first step is that of Richardson and Lucy.
_FIRST_SCALE = 0.25
#: The brightest stars sharpen in fits and starts, so their fall of energy is taken over more steps.
_STARS_TOL, _STARS_WINDOW, _WINDOW = 4e-4, 10, 5


@dataclass(frozen=True)
class SquareRootLBFGS(GreySolver[SquareRootModel]):
    """Minimises the energy of `Roughness` or `RootTV` over ``x = sqrt(u)``, by L-BFGS with backtracking.

    ``u`` cannot be negative, and a pixel moves in proportion to its brightness, as in Richardson-Lucy. The residual is
    the share of the energy that the last five steps removed, or for `RootTV` the last ten. ``tol`` defaults to 2e-3 for
    `Roughness` and to 4e-4 for `RootTV`, and ``max_iter`` to 2,000. The energy is not convex in ``x``, so the result is
    near a local minimiser.

    References
    ----------
    Chen, Wang and Zhou, "Large-scale L-BFGS using MapReduce", 2014.

    Examples
    --------
    >>> import fastdeblur as fd
    >>> import numpy as np
    >>> scene, psf = 200 * fd.scenes.hemisphere(32), fd.psf.gaussian(1.0)
    >>> counts = np.random.default_rng(0).poisson(fd.blur(scene, psf).clip(0))
    >>> solver = fd.solvers.SquareRootLBFGS()
    >>> restored = fd.deblur(counts, psf, noise="poisson", model="fluorescence", solver=solver)
    >>> fd.metrics.psnr(scene, restored) > fd.metrics.psnr(scene, counts) + 2
    True
    """

    default_tol: ClassVar[float] = 2e-3
    default_max_iter: ClassVar[int] = 2000
    _takes_fields: ClassVar[bool] = True

    def objection(self, problem: Problem, model: Model) -> str | None:
        if not isinstance(model, SquareRootModel):
            return f"minimises Roughness and RootTV, not {type(model).__name__}"
        return None

    def limits(self, problem: Problem, model: SquareRootModel) -> tuple[float, int]:
        return _STARS_TOL if isinstance(model, RootTV) else self.default_tol, self.default_max_iter

    def memory(self, problem: Problem, model: SquareRootModel) -> int:
        *rest, width = Blur.compact(problem).size
        grid = math.prod(rest) * (width + 24)
        of_field = 0 if problem.field is None else values_held(problem)
        return problem.data.itemsize * ((2 * MEMORY + 7) * grid + 3 * problem.data.size + of_field) + 200_000

    def solve_grey(self, problem: Problem, model: SquareRootModel, run: Run) -> Array:
        beta = model.beta if isinstance(model, RootTV) else None
        energy, hessian = Energy(problem, beta, run), _InverseHessian()
        window = _WINDOW if beta is None else _STARS_WINDOW
        constant = problem.weight * (beta or 0) * energy.x.size
        # An energy is known to this, and no better: in a perfect fit, rounding errors are all that is left.
        rounding = float(np.finfo(problem.data.dtype).eps)
        least = rounding * float(problem.data.sum(dtype=np.float64)) + 1e-300
        values = [energy.moved(np.zeros(len(energy.basis)), 0)]
        hessian.start(energy.differentiate(0))
        for step in count(1):
            slot, direction, slope = hessian.direction()
            values.append(_line_search(energy, slot, direction, slope, values[-1], 10 * rounding * values[-1]))
            hessian.learn(slot, energy.differentiate(slot))
            fall = values[max(step - window, 0)] - values[-1]
            residual = max(fall, 0) / max(values[-1], least) if step >= window or slope == 0 else 1.0
            if run.record(step, residual, values[-1] + constant):
                break
        return energy.image()


def _line_search(energy: Energy, slot: int, direction: Array, slope: float, start: float, slack: float) -> float:
    """Take the whole step, or go back along it to the minimum of a parabola until the energy has fallen enough."""
    value = energy.moved(direction, slot)
    for _ in range(_BACKTRACKS):
        if value <= start + _ARMIJO * slope + slack:
            break
        factor = min(max(-slope / (2 * (value - start - slope)), 0.1), 0.5) if math.isfinite(value) else 0.1
        slope *= factor
        value = energy.moved(factor * np.eye(len(direction))[slot], slot, 1 - 1 / factor)
    return value


class _InverseHessian:
    """The two-loop recursion on the coefficients of the basis, so that a step reads each of its rows only twice.

    References
    ----------
    Chen, Wang and Zhou, "Large-scale L-BFGS using MapReduce", 2014.
    """

    def __init__(self) -> None:
        self._products, self._slots, self._scale = np.zeros((2 * MEMORY + 1,) * 2), list[int](), _FIRST_SCALE

    def start(self, products: Array) -> None:
        self._products[-1] = products[: len(self._products)]

    def learn(self, slot: int, products: Array) -> None:
        """Take in the products of a new gradient and its change. A step without positive curvature is forgotten."""
        size, change = len(self._products), MEMORY + slot
        self._products[-1] = self._products[:, -1] = products[:size]
        self._products[change, :-1] = self._products[:-1, change] = products[size:]
        if self._products[slot, change] > 0 < self._products[change, change]:
            self._slots.append(slot)
            self._scale = self._products[slot, change] / self._products[change, change]

    def direction(self) -> tuple[int, Array, float]:
        """The slot for the next step, that step's coefficients, and its product with the gradient."""
        products, step, shares = self._products, np.zeros(len(self._products)), {}
        step[-1] = -1
        for slot in reversed(self._slots):
            shares[slot] = products[slot] @ step / products[slot, MEMORY + slot]
            step[MEMORY + slot] -= shares[slot]
        step *= self._scale
        for slot in self._slots:
            step[slot] += shares[slot] - products[MEMORY + slot] @ step / products[slot, MEMORY + slot]
        if len(self._slots) == MEMORY:
            del self._slots[0]
        return min(set(range(MEMORY)) - set(self._slots)), step, min(float(products[-1] @ step), 0.0)
