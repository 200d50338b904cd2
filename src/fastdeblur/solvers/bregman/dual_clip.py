"""Algorithm 4 of Shi and Chang (2013): anisotropic denoising with no linear solve."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from fastdeblur._core import checks
from fastdeblur._core.monitor import BestIterate, Run
from fastdeblur._core.problem import Array, Problem
from fastdeblur._core.wording import option
from fastdeblur._kernels import edge_weights
from fastdeblur.models.base import Model
from fastdeblur.models.tv import TV
from fastdeblur.solvers.base import GreySolver
from fastdeblur.solvers.constant import flat_minimiser

#: A test of the gap comes after at least this many steps, or after this share of the steps so far.
_FEWEST_STEPS, _TEST_SHARE = 10, 1 / 8
#: Pixel updates between two returns to Python, which is where Ctrl-C is felt.
_MOST_UPDATES = 200_000_000


@dataclass(frozen=True)
class DualClip(GreySolver[TV]):
    """Anisotropic total-variation denoising, ``model="tv-aniso"``, by projected gradient steps on the dual.

    Each step is ``q = clip(q + step G u, -weight, weight)`` and ``u = f - G' q``. The run stops when the duality gap
    shows the energy to be within ``tol`` (default 1e-3) of its minimum. Colour goes channel by channel.

    Parameters
    ----------
    step : float, default 0.24
        The paper's ``lambda / mu``. Above 1/4 the iteration oscillates, so that is refused.

    References
    ----------
    Shi and Chang, "Efficient algorithm for isotropic and anisotropic total variation deblurring and denoising", 2013.

    Examples
    --------
    >>> import fastdeblur as fd
    >>> scene = fd.scenes.shapes(32)
    >>> noisy = fd.scenes.add_noise(scene, 0.1)
    >>> restored = fd.denoise(noisy, 0.08, model="tv-aniso", solver=fd.solvers.DualClip())
    >>> fd.metrics.psnr(scene, restored) > fd.metrics.psnr(scene, noisy) + 2
    True
    """

    step: float = 0.24

    default_tol: ClassVar[float] = 1e-3
    default_max_iter: ClassVar[int] = 100_000
    working_arrays: ClassVar[int] = 6

    def __post_init__(self) -> None:
        if checks.number("step", self.step, 0, above=True) > 1 / 4:
            raise ValueError(f"step must be at most 1/4, above which the iteration is unstable; got {self.step!r}")

    def objection(self, problem: Problem, model: Model) -> str | None:
        if not isinstance(model, TV) or model.isotropic or model.beta:
            return f"needs {option('model', 'tv-aniso')}, with beta=0"
        if problem.psf is not None:
            return "cannot deblur"
        return super().objection(problem, model)

    def solve_grey(self, problem: Problem, model: TV, run: Run) -> Array:
        f, weight, periodic = problem.data[0], problem.weight, problem.periodic
        if (flat := flat_minimiser(problem, model, run)) is not None:
            return flat[0]

        u, best = f.copy(), BestIterate(f)
        down, right = np.zeros((2, *f.shape), f.dtype)
        done = 0
        while True:
            wanted = max(_FEWEST_STEPS, int(_TEST_SHARE * done))
            count = min(wanted, max(1, _MOST_UPDATES // f.size), run.max_iter - done)
            edge_weights.clip_steps(f, u, down, right, self.step, weight, count, periodic, run.workers)
            energy, gap = edge_weights.clip_gap(f, u, down, right, weight, periodic, run.workers)
            done += count
            best.offer(u, energy)
            if run.record(done, max(gap, 0) / (energy or 1), energy):
                break
        run.returns_earlier(best.score)
        return best.image
