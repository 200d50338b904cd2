"""The weights at which total variation leaves nothing but a constant, and TGV nothing but a plane."""

import numpy as np

from fastdeblur._core.monitor import Run
from fastdeblur._core.problem import Array, Problem
from fastdeblur.models.tgv import TGV
from fastdeblur.models.tv import TV
from fastdeblur.operators.blur import Blur

#: Below this weight, for data that span 0 to 1, the search for a flat minimiser would seldom repay its cost.
_LEAST_FLAT_WEIGHT = 0.1
#: The factor by which `plane_weight` exceeds the estimate of the multipliers.
_SAFETY = 10


def flat_minimiser(problem: Problem, model: TV, run: Run) -> Array | None:
    """The best constant image, recorded in the run, if it provably minimises a plain 2-D problem to within ``tol``.

    It is if some ``|q| <= weight`` has ``G'q = K'(f - K u)``. The ``q`` tried evens out each row, then the rows.
    Local steps would take as long to get there as diffusion does.
    """
    if problem.weight < _LEAST_FLAT_WEIGHT:
        return None
    blur = Blur.of(problem, run.workers)
    levels, misfit = blur.best_constant(problem.data)
    pull = blur.adjoint(misfit)
    means = pull.mean(axis=2, keepdims=True)
    squares = (np.square(np.cumsum(pull - means, axis=2)) + np.square(np.cumsum(means, axis=1))).sum(axis=0)
    # Smoothing leaves a duality gap of at most beta |q|^2 / weight a pixel.
    data_term, gap = np.square(misfit).sum() / 2, model.beta * squares.sum() / problem.weight
    if np.sqrt(squares.max()) > problem.weight or gap > run.tol * data_term:
        return None
    energy = data_term + problem.weight * model.beta * squares.size * (1 if model.isotropic else 2)
    run.record(0, gap / (energy or 1), energy)
    return np.broadcast_to(levels, problem.data.shape).astype(problem.data.dtype, order="C")


def plane_minimiser(problem: Problem, model: TGV, run: Run) -> Array | None:
    """The best plane, recorded in the run, if the weight is so heavy that it minimises plain denoising."""
    if (
        problem.psf is not None
        or problem.periodic
        or not problem.plain
        or problem.weight < plane_weight(problem, model)
    ):
        return None
    space = tuple(range(1, problem.data.ndim))
    plane = problem.data.mean(axis=space, keepdims=True, dtype=np.float64) + np.zeros(problem.shape)
    for centred in np.ix_(*(np.arange(n) - (n - 1) / 2 for n in problem.shape)):  # these are orthogonal
        plane += centred * (problem.data * centred).mean(axis=space, keepdims=True) / (np.square(centred).mean() or 1)
    run.record(0, 0.0, np.square(plane - problem.data).sum() / 2)
    return plane


def plane_weight(problem: Problem, model: TGV) -> float:
    """A weight beyond which TGV leaves a plane: its multipliers are single and double sums of the misfit along axes."""
    length = max(n * h for n, h in zip(problem.shape, problem.spacing, strict=True))
    return _SAFETY * len(problem.data) * length * max(1, length / model.ratio)
