"""The short solves on which the automatic search judges a weight."""

from fastdeblur._core.monitor import Run
from fastdeblur._core.problem import Array, Problem
from fastdeblur._estimation.noise import smallest_step, typical_count
from fastdeblur.models.splitting import SplittableModel
from fastdeblur.solvers.bregman import admm
from fastdeblur.solvers.bregman.layout import Layout

# The steps that tell a good weight from a poor one. ``python -m bench.fit trial-steps`` refits them.
#: By sweeps, for a plain problem and for one with bounds, a mask or counts.
_PLAIN_SWEEPS = 8
_BOXED_SWEEPS = 18
#: By transforms, where the regulariser of a grey image is the only split, so that the data pull at once.
_DIRECT_STEPS = 6
#: The same in colour, and denoising of any kind.
_USUAL_STEPS = 12
#: Deblurring with further splits or fields: for squares, and for counts.
_SPLIT_STEPS = 16
_COUNTS_STEPS = 8
#: Counts whose data term varies widely in curvature, so that the fit lags behind the data and favours a heavy weight:
#: lone photons in denoising, and bright objects on black in deblurring.
_UNEVEN_STEPS = 36
#: Photons are lone if a pixel has fewer than this on average.
_FEW_PHOTONS = 2
#: Objects lie on black if the typical photon is in a pixel this many times as bright as the mean.
_ON_BLACK = 2


def sweeps_for(problem: Problem) -> int:
    """The steps of a trial by sweeps."""
    return _PLAIN_SWEEPS if problem.plain else _BOXED_SWEEPS


def by_transforms(problem: Problem, model: SplittableModel, run: Run, steps: int | None) -> tuple[Array, Array]:
    """``K u`` and ``u`` within the frame after so many steps; with None, after those of a trial."""
    system = admm.system_for(problem, model, run, wraps=True)
    iteration = admm.Iteration(problem, system, run)
    for _ in range(steps_for(problem, system.layout) if steps is None else steps):
        iteration.advance(measures=False)
    return iteration.finish_trial()


def steps_for(problem: Problem, layout: Layout) -> int:
    """The steps of a trial by transforms."""
    if problem.psf is None:
        return _USUAL_STEPS
    if problem.noise == "poisson":
        return _COUNTS_STEPS
    if layout.splits_blur or layout.splits_image or layout.fields > 1:
        return _SPLIT_STEPS
    return _DIRECT_STEPS if len(problem.data) == 1 else _USUAL_STEPS


def steps_for_uneven_counts(problem: Problem) -> int | None:
    """The steps of a trial of either kind if the data term's curvature varies widely from pixel to pixel; else None."""
    if problem.noise != "poisson":
        return None
    mean = float(problem.data.mean())
    if problem.psf is None:
        is_uneven = mean < _FEW_PHOTONS * (problem.photon or smallest_step(problem.data))
    else:
        is_uneven = typical_count(problem) > _ON_BLACK * mean
    return _UNEVEN_STEPS if is_uneven else None
