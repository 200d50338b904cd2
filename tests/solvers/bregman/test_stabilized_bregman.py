"""Algorithms 2 and 3 of Shi and Chang, and Krylov acceleration of split Bregman."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fastdeblur as fd
from bench.papers.split_bregman_cases import PSFS, energies_down_to, minimum, split_bregman
from fastdeblur._core.monitor import Run
from fastdeblur.solvers import SplitBregman
from fastdeblur.solvers.bregman import admm
from support.convex import minimiser
from support.images import blocks
from support.matrices import BOUNDARIES, gradient_matrices

PSF = np.array([[0.05, 0.1, 0.0], [0.15, 0.65, 0.05]])
SWEEP, CYCLE = SplitBregman("gauss-seidel"), SplitBregman("amg")


def assert_minimises(solvers, f, psf, weight, model, **options):
    image, energy = minimiser(f, psf, weight, model, **options)
    for solver in solvers:
        result = fd.restore(f, psf, weight, model=model, solver=solver, normalize=False, tol=1e-5, **options)
        assert result.energy == pytest.approx(energy, 3e-5)
        assert_allclose(result.image, image, atol=0.01)


@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_every_boundary(boundary):
    solvers = [SWEEP, CYCLE, SplitBregman("amg", krylov=2), SplitBregman("transform", krylov=2)]
    assert_minimises(solvers, blocks((9, 12)), PSF, 0.05, fd.TV(), boundary=boundary)


def test_every_stabilizer_with_an_unnormalised_psf():
    solvers = [SplitBregman("amg", "epsilon"), SplitBregman("gauss-seidel", "delta"), SplitBregman("amg", "five-point")]
    assert_minimises(solvers, blocks((9, 12)), PSFS["II"], 0.05, fd.TV(), boundary="reflect")


@pytest.mark.parametrize(
    ("shape", "psf", "model", "options"),
    [
        ((9, 8), PSF, fd.TV(isotropic=False), {}),
        ((9, 8), None, fd.TV(beta=0.05), {}),
        ((9, 8), None, fd.TV(), {"boundary": "periodic"}),
        ((6, 7, 3), PSF, fd.TV(), {"channel_axis": -1}),
        ((1, 20), PSF, fd.TV(), {"boundary": "reflect"}),
        ((2, 2), PSF, fd.TV(), {"boundary": "periodic"}),
    ],
)
def test_other_models_and_shapes(shape, psf, model, options):
    assert_minimises([SplitBregman("gauss-seidel", krylov=1), CYCLE], blocks(shape), psf, 0.05, model, **options)


@pytest.mark.parametrize(
    ("psf", "model", "options"),
    [
        (None, fd.TV(), {}),
        (PSF, fd.TGV(), {}),
        (PSF, fd.FractionalTV(), {"boundary": "reflect"}),
        (PSF, fd.TV(), {"bounds": (0.3, 0.8), "mask": blocks((8, 9), 1) > 0.1}),
        (PSF, fd.TV(), {"noise": "poisson"}),
    ],
)
def test_krylov_with_transforms(psf, model, options):
    assert_minimises([SplitBregman(krylov=3)], np.abs(blocks((8, 9))), psf, 0.05, model, **options)


@pytest.mark.parametrize("krylov", [0, 2])
def test_no_run_ends_while_clipping_to_the_bounds_would_cost_too_much(monkeypatch, krylov):
    costs, feasible_point = iter([1.0, 1.0, 1.0]), admm.Iteration._feasible_point

    def dearer(iteration):
        u, energy = feasible_point(iteration)
        return u, energy + next(costs, 0.0)

    monkeypatch.setattr(admm.Iteration, "_feasible_point", dearer)
    assert fd.restore(blocks((9, 12)), PSF, 0.05, bounds=(0.3, 0.6), solver=SplitBregman(krylov=krylov)).converged
    assert next(costs, None) is None


def test_algorithm_2_takes_the_papers_steps_with_a_symmetric_sweep():
    f, mu, lam = blocks((6, 7)), 4, 8
    g = np.vstack([part.toarray() for part in gradient_matrices(f.shape, False)])
    matrix, u, (d, b) = mu * np.eye(f.size) + lam * g.T @ g, f.flatten(), np.zeros((2, len(g)))
    for _ in range(3):
        for triangle in (np.tril(matrix), np.triu(matrix)):
            u += np.linalg.solve(triangle, mu * f.ravel() + lam * g.T @ (d - b) - matrix @ u)
        v = (g @ u + b).reshape(2, -1)
        d = (v * (1 - 1 / np.maximum(lam * np.hypot(*v), 1))).ravel()
        b = v.ravel() - d
    assert_allclose(split_bregman(f, None, mu, lam, False, 0, Run(0.0, 3)).ravel(), u, atol=1e-12)


def test_algorithm_3_as_printed_gains_from_krylov():
    energy = minimum("camera", 1000) * (1 + 1e-4)
    plain, accelerated = (len(energies_down_to(energy, "camera", True, depth)) for depth in (0, 2))
    assert plain <= 500
    assert accelerated <= 0.85 * plain


@pytest.mark.parametrize("solver", [SWEEP, CYCLE])
class TestBoth:
    def test_default_tolerance_is_met(self, solver):
        psf = fd.psf.gaussian(1.0)
        f = fd.scenes.add_noise(fd.blur(fd.scenes.shapes(16), psf), 0.01).astype(np.float32)
        result = fd.restore(f, psf, 1e-2, solver=solver)
        assert result.image.dtype == np.float32
        image, energy = minimiser(f.astype(float), psf, 1e-2, fd.TV())
        assert result.energy == pytest.approx(energy, 1e-3)
        assert np.linalg.norm(result.image - image) < 0.1 * np.linalg.norm(f - image)

    def test_a_huge_weight_gives_the_mean(self, solver):
        f = blocks((21, 30))
        assert_allclose(fd.deblur(f, PSF, 1e30, solver=solver), f.mean())
        smoothed = fd.restore(f, None, 1e5, model=fd.TV(beta=0.01), solver=solver)
        assert_allclose(smoothed.image, f.mean())
        assert smoothed.energy == pytest.approx(f.size * (f.var() / 2 + 1e5 * 0.01))

    @pytest.mark.parametrize("weight", [0.3, 1, 3])
    def test_weights_on_either_side_of_flatness(self, solver, weight):
        assert_minimises([solver], blocks((6, 7, 3)), PSF, weight, fd.TV(), boundary="zero", channel_axis=-1)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: SplitBregman(stabilizer="none"), "'gamma', 'epsilon'"),
        (lambda: SplitBregman(krylov=1.5), "whole number"),
        (lambda: fd.denoise(blocks((5, 6, 7)), 0.1, solver=CYCLE), r"volume; SplitBregman\(\) can"),
        (lambda: fd.denoise(blocks((6, 7)), 0.1, model="tgv", solver=CYCLE), "not TGV"),
        (lambda: fd.denoise(blocks((6, 7)), 0.1, bounds=(0, 1), solver=SWEEP), "bounds"),
        (
            lambda: fd.deblur(blocks((6, 7)), PSF, 0.1, boundary="reflect", solver=SplitBregman("amg", "five-point")),
            "not even",
        ),
    ],
)
def test_impossible_settings_name_the_cause(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()
