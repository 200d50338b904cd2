"""L-BFGS on the square root, against dense matrices, finite differences and SciPy's minimiser."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special

import fastdeblur as fd
from fastdeblur._core.monitor import Run
from fastdeblur._core.problem import BOUNDARIES, Problem
from fastdeblur.solvers.square_root.energy import Energy
from support import counts
from support.images import lopsided_psf
from support.matrices import blur_matrix, domain_of, gradient_matrices

each_model = pytest.mark.parametrize("model", ["fluorescence", "stars"])
each_boundary = pytest.mark.parametrize("boundary", BOUNDARIES)
each_layout = pytest.mark.parametrize(
    ("shape", "psf_shape", "spacing"),
    [((23,), (4,), (1,)), ((8, 9), (3, 4), (1, 1)), ((7, 6), None, (1, 2)), ((3, 4, 5), (4, 3, 2), (2.5, 1, 1))],
)


class Dense:
    """A small problem, and its energy by the definition."""

    def __init__(self, model, shape, psf_shape, spacing, boundary):
        rng, self.model, self.weight = np.random.default_rng(0), model, 0.3
        self.psf = None if psf_shape is None else lopsided_psf(psf_shape)
        self.domain, self.frame = domain_of(self.psf, shape, boundary)
        self.blur = blur_matrix(self.psf, shape, boundary)
        self.slopes = [part.toarray() for part in gradient_matrices(self.domain, boundary == "periodic", spacing)]
        self.background, self.mask = 1 + rng.random(shape), rng.random(shape) < 0.9
        mean = (self.blur @ rng.uniform(10, 60, self.blur.shape[1])).reshape(shape) + self.background
        self.data = rng.poisson(mean).astype(float)

    def __call__(self, x):
        mean = self.blur @ x**2 + self.background.ravel()
        if self.model == "fluorescence":
            value = np.sum(sum(slope.T @ (slope @ x) for slope in self.slopes) ** 2)
        else:
            value = np.sum(np.sqrt(sum((slope @ x) ** 2 for slope in self.slopes) + 1))
        return special.kl_div(self.data.ravel(), mean)[self.mask.ravel()].sum() + self.weight * value


@each_model
@each_boundary
@each_layout
def test_the_gradient_matches_finite_differences(model, boundary, shape, psf_shape, spacing):
    dense = Dense(model, shape, psf_shape, spacing, boundary)
    arrays = dense.background[None], None, dense.mask[None]
    problem = Problem(dense.data[None], dense.psf, dense.weight, boundary, spacing, "poisson", *arrays)
    energy = Energy(problem, 1.0 if model == "stars" else None, Run(0, 1))
    energy.x += np.random.default_rng(1).normal(size=energy.x.shape)
    energy.moved(np.zeros(7), 0)
    energy.differentiate(0)
    x = energy.x.ravel()
    differences = [(dense(x + step) - dense(x - step)) / 2e-5 for step in 1e-5 * np.eye(x.size)]
    assert_allclose((energy.basis[-1] / energy.scale).ravel(), differences, atol=1e-6)


@each_model
@each_boundary
@each_layout
def test_the_minimiser_is_the_one_that_scipy_finds(model, boundary, shape, psf_shape, spacing):
    dense = Dense(model, shape, psf_shape, spacing, boundary)
    start = np.full(dense.blur.shape[1], np.sqrt(dense.data.mean()))
    best = optimize.minimize(dense, start, method="BFGS", jac="3-point", options={"gtol": 1e-6})
    options = {"background": dense.background, "mask": dense.mask, "boundary": boundary, "spacing": spacing}
    result = fd.restore(
        dense.data, dense.psf, 0.3, model=model, noise="poisson", channel_axis=None, tol=1e-12, **options
    )
    assert result.converged
    assert result.energy == pytest.approx(best.fun, rel=1e-7)
    assert_allclose(result.image, (best.x**2).reshape(dense.domain)[dense.frame], atol=0.01)


@each_model
def test_the_energy_never_rises(model):
    energies = [step.energy for step in counts.restored(counts.sky(), model).history]
    assert len(energies) > 10 and np.all(np.diff(energies) <= 1e-5 * np.array(energies[1:]))


@each_model
@pytest.mark.parametrize("shape", [(200, 210), (20, 40, 50)])
def test_the_estimate_of_memory_holds(model, shape):
    case = counts.cells(shape)
    problem = Problem(case["counts"][None], case["psf"], 0.01, "unknown", (1.0,) * len(shape), "poisson", 2.0)
    solver, regulariser = fd.solvers.SquareRootLBFGS(), fd.RootTV(1) if model == "stars" else fd.Roughness()
    tracemalloc.start()
    solver.solve(problem, regulariser, Run(0, 3))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 0.6 < peak / solver.memory(problem, regulariser) <= 1
