"""Fractional deblurring that begins on a periodic grid. `test_minimisers` holds it to the convex solver's minimiser."""

import numpy as np
import pytest
from skimage import color, data

import fastdeblur as fd
from bench.cases import observe, shake
from bench.harness import peak_bytes
from fastdeblur import _kernels
from fastdeblur._core.monitor import Run
from fastdeblur._core.problem import Problem
from fastdeblur.solvers.bregman import solver

SCENE = color.rgb2gray(data.astronaut())[::3, ::3]


@pytest.mark.parametrize("model", [fd.FractionalTV(), fd.FractionalTV(1.6, 0.01)], ids=repr)
@pytest.mark.parametrize("shape", [(171, 171), (111, 150)], ids=str)
def test_the_start_halves_the_exact_steps_and_ends_as_near_the_minimiser(model, shape, monkeypatch):
    blurred, truth = observe(SCENE[: shape[0], : shape[1]], shake(), 0.01)
    result = fd.restore(blurred, shake(), 1e-3, model=model)

    monkeypatch.setattr(solver, "wrapped_layout", lambda problem, model: None)
    from_scratch = fd.restore(blurred, shake(), 1e-3, model=model)
    best = fd.restore(blurred, shake(), 1e-3, model=model, tol=1e-5)
    assert result.iterations <= from_scratch.iterations / 2
    assert best.energy <= result.energy <= 1.002 * from_scratch.energy
    assert fd.metrics.psnr(truth, result.image) > fd.metrics.psnr(truth, best.image) - 0.1


def test_a_stencil_that_would_feel_the_whole_jump_does_not_wrap():
    """Begun on the periodic grid, it ends 0.2 dB short here."""
    blurred, truth = observe(SCENE[:111, :150], shake(), 0.01)
    model = fd.FractionalTV(1.6, 0.01, "reflect")
    image, best = (fd.deblur(blurred, shake(), 1e-3, model=model, tol=tol) for tol in (None, 1e-5))
    assert fd.metrics.psnr(truth, image) > fd.metrics.psnr(truth, best) - 0.1


@pytest.mark.skipif(_kernels.ACTIVE == "numpy", reason="the estimate is for the compiled kernels")
@pytest.mark.parametrize("channels", [1, 3])
def test_the_estimate_of_memory_covers_the_hand_over(channels):
    planes = np.stack([SCENE] * channels).astype(np.float32)
    problem, model = Problem(planes, shake(), 1e-3, "unknown", (1.0, 1.0)), fd.FractionalTV()
    peak = peak_bytes(lambda: fd.solvers.SplitBregman().solve(problem, model, Run(0.0, 3)))
    assert peak <= fd.solvers.SplitBregman().memory(problem, model) <= 2 * peak
