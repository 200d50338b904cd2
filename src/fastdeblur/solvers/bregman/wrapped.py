"""Fractional variation under an uneven blur with unknown borders, begun on a periodic grid.

The derivative has reflecting ends, which only cosine transforms diagonalise, and the blur is diagonal only for the FFT.
The exact loop therefore linearises the blur, and takes twice as many steps of twice the cost. A derivative that wraps
round differs from the reflecting one only in the faint tails that cross the ends of the margins. So the first steps
take that one, and the exact loop has little more to do than to mend the margins.
"""

from fastdeblur._core.cancellation import raise_if_cancelled
from fastdeblur._core.monitor import Run
from fastdeblur._core.problem import Array, Problem
from fastdeblur.models.splitting import SplittableModel
from fastdeblur.solvers.bregman import admm, stopping
from fastdeblur.solvers.bregman.layout import layout_for
from fastdeblur.solvers.bregman.penalties import Schedule

#: The steps on the periodic grid. The exact loop must begin while the penalty is low enough for the margins to move.
#: ``python -m bench.fit wrapped`` refits it.
_WRAPPED_STEPS = 6


def minimise(problem: Problem, model: SplittableModel, run: Run) -> Array:
    """Run the loops until the energy is within ``tol`` of the minimum. The problem must have a `wrapped_layout`."""
    schedule = Schedule(problem, layout_for(problem, model))
    progress = _first_steps(problem, model, run, schedule)
    iteration = admm.Iteration(problem, admm.system_for(problem, model, run), run, schedule)
    iteration.resume(progress)
    del progress
    stopping.converge(iteration, problem, run)
    return iteration.finish()


def _first_steps(problem: Problem, model: SplittableModel, run: Run, schedule: Schedule) -> admm.Progress:
    """These steps only make a start, so they are not recorded: their energy is not the problem's."""
    iteration = admm.Iteration(problem, admm.system_for(problem, model, run, wraps=True), run, schedule)
    for _ in range(_WRAPPED_STEPS):
        raise_if_cancelled()
        iteration.advance(measures=False)
    return iteration.progress()
