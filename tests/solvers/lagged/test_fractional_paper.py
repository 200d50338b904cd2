"""Al-Mahdi's theorems and counts, and the quality of each stencil."""

import numpy as np
import pytest
from scipy import ndimage

import fastdeblur as fd
from bench.papers import fractional_cases as paper
from bench.papers import fractional_quality as noisy
from bench.papers.fractional_oracle import Energy, SeparableBlur, ValidBlur
from fastdeblur.linalg import krylov
from fastdeblur.preconditioners.saddle_point import TVSchur
from fastdeblur.solvers import FractionalFGMRES
from support.convex import minimiser
from support.images import blocks, camera, lopsided_psf
from support.matrices import along, blur_matrix, gradient_matrices, matrix_of
from support.stencils import stencil_matrix

SHAPE, ORDER, WEIGHT, BETA = (7, 8), 1.4, 1e-2, 0.1
IMAGE, PSF = blocks(SHAPE), lopsided_psf((3, 4))
K, EYE = blur_matrix(PSF, SHAPE, "zero"), np.eye(IMAGE.size)


def dense_diffusion(parts):
    weights = WEIGHT / np.sqrt(sum((part @ IMAGE.ravel()) ** 2 for part in parts) + BETA**2)
    return sum(part.toarray().T * weights @ part.toarray() for part in parts)


L = dense_diffusion([along(stencil_matrix(ORDER, "zero", n), axis, SHAPE) for axis, n in enumerate(SHAPE)])
SCHUR = K.T @ K + L


@pytest.fixture
def system():
    return paper.saddle_point(IMAGE, PSF, ORDER, WEIGHT, BETA)


def test_the_system_is_the_papers(system):
    np.testing.assert_allclose(matrix_of(system, (system.size,)), np.block([[EYE, K], [-K.T, L]]), atol=1e-13)


def test_the_exact_preconditioner_needs_two_steps(system):
    exact = system.preconditioner(lambda r: np.linalg.solve(SCHUR, r.ravel()))
    product = matrix_of(lambda x: system(exact(x)), (system.size,))
    np.testing.assert_allclose(product, np.block([[EYE, 0 * EYE], [-K.T, -EYE]]), atol=1e-12)
    x, outcome = krylov.gmres(system, np.r_[IMAGE.ravel(), np.zeros(IMAGE.size)], exact, tol=1e-10, max_steps=50)
    assert outcome.steps <= 2
    np.testing.assert_allclose(SCHUR @ system.split(x)[1].ravel(), K.T @ IMAGE.ravel(), atol=1e-10)


@pytest.mark.parametrize("circulant", [False, True])
def test_p1_and_p2_have_the_eigenvalues_of_theorem_3(system, circulant):
    schur = TVSchur(system.blur, system.diffusion, circulant, tol=1e-13)
    schur.update(IMAGE)
    precondition = system.preconditioner(schur)
    found = np.linalg.eigvals(matrix_of(lambda x: system(precondition(x)), (system.size,)))
    blur = matrix_of(lambda u: ndimage.convolve(u, PSF, mode="wrap"), SHAPE) if circulant else EYE
    approximation = blur.T @ blur + dense_diffusion(gradient_matrices(SHAPE, False))
    negative = np.linalg.eigvals(-SCHUR @ np.linalg.inv(approximation)).real
    assert negative.max() < 0
    np.testing.assert_allclose(np.sort_complex(found), np.r_[np.sort(negative), np.ones(IMAGE.size)], atol=1e-8)


@pytest.mark.parametrize("blur", noisy.PSFS)
def test_each_preconditioner_saves_two_fifths_of_the_steps(blur):
    first = paper.FirstStep(fd.blur(camera(32), noisy.PSFS[blur], "zero"), noisy.PSFS[blur], 1.3, 1e-3, 1)
    plain, *others = (first.solve(name, 600, inner_tol=1e-2) for name in ("none", "p1", "p2", "cosine"))
    assert max(outcome.residual for outcome in (plain, *others)) < 1.01e-7
    assert max(outcome.steps for outcome in others) <= 0.6 * plain.steps


@pytest.mark.parametrize("name", ["none", "p2"])
def test_the_plotted_history_holds_the_true_residuals(name):
    first = paper.FirstStep(IMAGE, PSF, ORDER, WEIGHT, BETA)
    history = first.history(name, 200)
    np.testing.assert_allclose(history, [first.solve(name, k).residual for k in range(len(history))], rtol=1e-4)
    assert history[-1] <= paper.TOL < history[-2]


def test_restarts_change_the_steps_and_not_the_answer():
    psf, model = fd.psf.gaussian(0.8, 3), fd.FractionalTV(1.5, 0.1)
    whole, restarted = (
        fd.restore(fd.blur(camera(8), psf), psf, 1e-2, model=model, solver=FractionalFGMRES("p1", restart, 1e-3))
        for restart in (None, 4)
    )
    assert 4 < whole.history[0].inner_iterations < restarted.history[0].inner_iterations
    np.testing.assert_allclose(restarted.image, whole.image, atol=2e-3)


def test_the_zero_stencil_darkens_the_border_of_a_constant():
    def error(stencil):
        model = fd.FractionalTV(1.6, 0.03, stencil)
        options = {"model": model, "solver": FractionalFGMRES(), "boundary": "reflect"}
        return fd.deblur(np.full((24, 24), 0.8), noisy.PSFS["gauss"], 2e-3, **options) - 0.8

    assert error("zero")[0].mean() < -0.03
    assert abs(error("reflect")).max() < 1e-12


@pytest.mark.parametrize("stencil", ["staggered", "reflect", "zero"])
@pytest.mark.parametrize(("boundary", "mode"), [("reflect", "reflect"), ("periodic", "wrap"), ("unknown", None)])
def test_the_independent_implementation_brackets_the_least_energy_of_cvxpy(stencil, boundary, mode):
    psf = fd.psf.gaussian((0.7, 1.1), 3) if mode else PSF
    blur = SeparableBlur(psf, SHAPE, mode) if mode else ValidBlur(psf, SHAPE)
    energy = Energy(IMAGE, blur, WEIGHT, stencil=stencil, order=ORDER, periodic=boundary == "periodic")
    least = minimiser(IMAGE, psf, WEIGHT, fd.FractionalTV(ORDER, stencil=stencil), boundary)[1]
    for gap in (1e-1, 1e-6):
        found = energy.minimum(gap)
        assert found.bound - 1e-9 <= least <= found.energy + 1e-9


@pytest.mark.parametrize(("order", "stencil"), [(1.2, "staggered"), (1.6, "reflect")])
def test_split_bregman_closes_the_gap_within_30_steps(order, stencil):
    energy = noisy.independent_energy("crop", "gauss", stencil, order, 5e-4)
    options = {"model": noisy.model_of(stencil, order), "boundary": "reflect", "tol": 1e-12, "max_iter": 30}
    with pytest.warns(fd.ConvergenceWarning):
        image = fd.deblur(energy.data, noisy.PSFS["gauss"], 5e-4, **options)
    assert 0 <= energy(image) / energy.minimum(gap=1e-5).bound - 1 <= 1e-3


@pytest.mark.parametrize("case", noisy.ORDERS, ids="-".join)
def test_each_stencil_has_the_quality_of_the_independent_minimiser(case):
    truth, weight = noisy.scene(case[0]), 5e-4 if case[0] == "crop" else 3e-3
    for model in noisy.stencils(*case):
        expected = noisy.independent_energy(*case, *model, weight).minimum(gap=1e-4).image
        found = noisy.restored(*case, *model, weight)
        assert fd.metrics.psnr(truth, found) == pytest.approx(fd.metrics.psnr(truth, expected), abs=0.05)
        assert np.linalg.norm(found - expected) < 0.1 * np.linalg.norm(truth - expected)


@pytest.mark.parametrize(
    ("name", "blur", "gain"),
    [("hemisphere", "gauss", 1), ("hemisphere", "motion", 1), ("crop", "gauss", 0.15), ("crop", "motion", 0)],
)
def test_the_staggered_stencil_beats_total_variation_for_each_of_five_seeds(name, blur, gain):
    assert min(noisy.gain_over_tv(name, blur, "staggered", noisy.ORDERS[name, blur], seed) for seed in range(5)) > gain
    assert noisy.gain_over_tv(name, blur, "staggered", noisy.ORDERS[name, blur], 0, tol=1e-5) > gain
