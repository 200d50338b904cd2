"""The fixed point with GMRES, L-BFGS and the augmented Lagrangian."""

import numpy as np
import pytest
from scipy import optimize

import fastdeblur as fd
from bench.papers.curvature_cases import CASES, capped, flat_disk, linear_step, manufactured_error, observed
from fastdeblur._core.problem import Problem
from fastdeblur.linalg.lbfgs import InverseHessian
from fastdeblur.operators.blur import Blur
from fastdeblur.preconditioners.spectral import Modes
from fastdeblur.solvers import CurvatureGMRES, CurvatureLBFGS
from fastdeblur.solvers.curvature import base
from support.images import blocks, camera, lopsided_psf
from support.matrices import BOUNDARIES, blur_matrix, convolve, domain_of, gradient_matrices, matrix_of

GAUSS = fd.psf.gaussian(1.5, 13)


def dense_energy(f, psf, boundary, weight, model):
    """The energy as a function of the flat unknown, the data continued over any margin, and the frame's part."""
    domain, frame = domain_of(psf, f.shape, boundary)
    K, G = blur_matrix(psf, f.shape, boundary), gradient_matrices(domain, boundary == "periodic")
    pads = [(part.start or 0, n - m - (part.start or 0)) for part, n, m in zip(frame, domain, f.shape, strict=True)]
    guess, margin = np.pad(f, pads, "edge").ravel(), np.pad(0 * f, pads, constant_values=1).ravel()
    mu = min(100 * weight / np.ptp(f) ** 2, 0.01)

    def energy(u):
        g = np.array([matrix @ u for matrix in G])
        v = g / np.sqrt(((g**2).sum(axis=0) if model.isotropic else g**2) + model.beta**2)
        kappa = sum(matrix.T @ part for matrix, part in zip(G, v, strict=True))
        penalty = kappa @ kappa / 2 if model.power == 2 else abs(kappa).sum()
        return np.sum((K @ u - f.ravel()) ** 2) / 2 + mu / 2 * margin @ (u - guess) ** 2 + weight * penalty

    return energy, guess, lambda u: u.reshape(domain)[frame]


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("isotropic", [False, True])
def test_both_solvers_find_the_minimiser_that_scipy_finds(boundary, isotropic, monkeypatch):
    # The margin is tied to a guess that the oracle knows. The next test checks the library's own guess.
    monkeypatch.setattr(
        base, "variation_estimate", lambda problem, *_: np.pad(problem.data[0], ((0, 1), (1, 1)), "edge")
    )
    psf, model = lopsided_psf((2, 3)), fd.MeanCurvature(0.5, isotropic=isotropic)
    f = fd.blur(blocks((5, 6)), psf)
    energy, guess, frame = dense_energy(f, psf, boundary, 2e-3, model)
    expected = optimize.minimize(energy, guess, method="BFGS", options={"gtol": 1e-8})
    for solver in (CurvatureLBFGS(), *map(CurvatureGMRES, ("biharmonic", "circulant", "none"))):
        result = fd.restore(f, psf, 2e-3, model=model, solver=solver, boundary=boundary, tol=1e-6)
        assert result.energy == pytest.approx(expected.fun, rel=1e-6)
        np.testing.assert_allclose(result.image, frame(expected.x), atol=2e-4)


def test_the_margin_is_tied_to_the_minimiser_of_total_variation():
    cp = pytest.importorskip("cvxpy")
    psf, sigma = lopsided_psf((3, 4)), 0.02
    f = fd.scenes.add_noise(convolve(blocks((14, 15), noise=0), psf, "unknown"), sigma)
    problem = Problem(f[np.newaxis], psf, 2 * sigma**2, "unknown", (1.0, 1.0))
    domain, frame = domain_of(psf, f.shape, "unknown")
    u = cp.Variable(np.prod(domain))
    variation = cp.sum(cp.norm(cp.vstack([G @ u for G in gradient_matrices(domain, False)]), axis=0))
    misfit = cp.sum_squares(blur_matrix(psf, f.shape, "unknown") @ u - f.ravel()) / 2
    cp.Problem(cp.Minimize(misfit + fd.TV().typical_weight(problem, sigma) * variation)).solve(cp.CLARABEL)
    expected, margin = u.value.reshape(domain), np.ones(domain, bool)
    margin[frame] = False
    guess, continued = base.Energy(problem, fd.MeanCurvature(0.1), float, 1).guess, np.pad(f, ((1, 1), (1, 2)), "edge")
    for part in (margin, ~margin):
        assert np.linalg.norm((guess - expected)[part]) < 0.1 * np.linalg.norm((continued - expected)[part])


@pytest.mark.parametrize("tol", [1e-3, 1e-5])
def test_unknown_borders_stay_bounded_at_a_tight_tolerance(tol):
    scene, psf = camera(256)[30:110, 80:160], fd.psf.motion(11, 30)
    f, truth = fd.scenes.add_noise(fd.blur(scene, psf, "unknown"), 0.01), scene[3:-3, 5:-5]
    squares = np.square(fd.deblur(f, psf, 1.5e-4, model="curvature", tol=tol) - truth)
    assert squares.mean() < min(1.5 * squares[8:-8, 8:-8].mean(), np.square(f - truth).mean() / 2)


@pytest.mark.parametrize("boundary", ["reflect", "periodic", "zero"])
@pytest.mark.parametrize(("power", "blurred"), [(2, False), (2, True), (1, False), (1, True)])
def test_the_energy_is_that_of_the_image_and_below_that_of_the_data(boundary, power, blurred):
    psf, model = lopsided_psf((3, 4)) if blurred else None, fd.MeanCurvature(0.1, power)
    f = 50 + 100 * (fd.blur(blocks((9, 12)), psf, boundary) if blurred else blocks((9, 12)))
    energy, guess, _ = dense_energy(f, psf, boundary, 30, model.rescaled(100))
    result = fd.restore(f, psf, 30, model=model.rescaled(100), boundary=boundary)
    assert result.energy == pytest.approx(energy(result.image.ravel()), rel=1e-9)
    assert result.energy < energy(guess)


def test_the_lagrangian_nears_the_minimiser_of_a_nearly_convex_problem():
    cp = pytest.importorskip("cvxpy")
    # With beta far above every slope, kappa = -G'G u / beta.
    f, psf, beta, weight = blocks((8, 9)), lopsided_psf((3, 3)), 3.0, 0.06
    u, laplacian = cp.Variable(f.size), sum(G.T @ G for G in gradient_matrices(f.shape, False))
    misfit = cp.sum_squares(blur_matrix(psf, f.shape, "reflect") @ u - f.ravel()) / 2
    least = cp.Problem(cp.Minimize(misfit + weight / beta * cp.norm1(laplacian @ u))).solve(cp.CLARABEL)
    model = fd.MeanCurvature(beta, 1)
    first = dense_energy(f, psf, "reflect", weight, model)[0](f.ravel())
    assert abs(fd.restore(f, psf, weight, model=model, boundary="reflect").energy - least) < 0.02 * (first - least)


def test_the_lagrangian_takes_the_steps_of_the_algorithm():
    f, psf, beta, alpha = blocks((6, 7)), lopsided_psf((2, 3)), 0.1, 2e-3
    f = (f - f.min()) / np.ptp(f)  # the step of l1 depends on the unit of intensity
    K, z = blur_matrix(psf, f.shape, "periodic"), f.ravel()
    G = np.vstack([matrix.toarray() for matrix in gradient_matrices(f.shape, True)])
    r1, r2, r3, r4 = 100 * alpha / beta, 10 * alpha / beta**2, 10 * alpha, 100 * alpha

    def lifted(u, height=0.0):
        return np.vstack([(G @ u).reshape(2, -1), np.full(z.size, height)])

    def div(field):
        return -G.T @ field[:2].ravel()

    def length(field):
        return np.linalg.norm(field, axis=0)

    p = lifted(z, beta)
    n = m = p / length(p)
    l1, l2, l3, l4 = 0 * z, 0 * p, 0 * z, 0 * p
    for _ in range(15):
        u = np.linalg.solve(K.T @ K + r2 * G.T @ G, K.T @ z - div(r2 * p + l2))
        t = div(n) - l3 / r3
        q = np.sign(t) * np.maximum(abs(t) - alpha / r3, 0)
        t = lifted(u, beta) + ((r1 + l1) * m - l2) / r2
        p = t * np.maximum(0, 1 - (r1 + l1) / (r2 * length(t)))
        n = m - (l4 + lifted(r3 * q + l3)) / r4
        n[:2] = np.linalg.solve(np.eye(len(G)) + r3 / r4 * G @ G.T, n[:2].ravel()).reshape(2, -1)
        t = n + (l4 + (r1 + l1) * p) / r4
        m = t / np.maximum(1, length(t))
        l1, l2 = l1 + r1 * (length(p) - (p * m).sum(axis=0)), l2 + r2 * (p - lifted(u, beta))
        l3, l4 = l3 + r3 * (q - div(n)), l4 + r4 * (n - m)
    found = capped(f, psf, alpha, model=fd.MeanCurvature(beta, 1), boundary="periodic", tol=1e-9, max_iter=15)
    np.testing.assert_allclose(found.image.ravel(), u, atol=1e-10)


def test_the_lagrangian_undoes_a_blur_with_zero_boundaries_at_a_tiny_weight():
    truth, psf = camera(64), flat_disk(4)
    image = fd.deblur(fd.blur(truth, psf, "zero"), psf, 1e-9, model=fd.MeanCurvature(1, 1), boundary="zero")
    assert fd.metrics.psnr(truth, image) > 45


@pytest.mark.parametrize("border", [False, True])
def test_a_manufactured_solution_converges_at_second_order(border):
    errors = [manufactured_error(n, border) for n in (32, 64, 128)]
    assert min(np.log2(np.divide(errors[:-1], errors[1:]))) >= 1.9


@pytest.mark.parametrize("boundary", ["reflect", "periodic", "zero"])
def test_the_first_step_is_biharmonic_tikhonov(boundary):
    f, psf = blocks((9, 11)), lopsided_psf((3, 4))
    K = blur_matrix(psf, f.shape, boundary)
    laplacian = sum(G.T @ G for G in gradient_matrices(f.shape, boundary == "periodic")).toarray()
    expected = np.linalg.solve(K.T @ K + 1e-3 / 0.2**2 * laplacian @ laplacian, K.T @ f.ravel())
    result = linear_step(f, psf, 1e-3, 0.2, boundary, inner_tol=1e-11)
    np.testing.assert_allclose(result.image.ravel(), expected, atol=1e-8)


@pytest.mark.parametrize(("beta", "weight"), [(1, 3e-3), (0.3, 3e-4)])
def test_fixed_point_and_lbfgs_agree_and_lbfgs_only_descends(beta, weight):
    f, model = observed(CASES[0].truth[:64, 16:80], GAUSS), fd.MeanCurvature(beta, isotropic=False)
    fixed, descent = (
        fd.restore(f, GAUSS, weight, model=model, solver=solver, boundary="reflect", tol=1e-5)
        for solver in (CurvatureGMRES(), CurvatureLBFGS())
    )
    assert fixed.energy == pytest.approx(descent.energy, rel=1e-3)
    assert np.all(np.diff([step.energy for step in descent.history]) <= 0)


@pytest.mark.parametrize(("psf", "weight"), [(flat_disk(4), 1e-6), (GAUSS, 1e-3)])
def test_each_preconditioner_beats_the_one_before(psf, weight):
    f = fd.blur(camera(64), psf)
    none, circulant, biharmonic = (
        linear_step(f, psf, weight, 1, "reflect", preconditioner=name).history[0].inner_iterations
        for name in ("none", "circulant", "biharmonic")
    )
    assert biharmonic <= 2 < circulant < none / 4


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_quality_is_that_of_an_independent_implementation(case):
    assert case.measured() == pytest.approx(case.expected(), abs=0.2)


def test_the_fixed_point_diverges_for_a_small_beta_and_lbfgs_does_not():
    truth = CASES[0].truth[:16, 16:32]
    f, options = observed(truth, GAUSS), {"model": fd.MeanCurvature(1e-3, isotropic=False), "boundary": "reflect"}
    with pytest.raises(fd.DivergenceError, match="beta"):
        fd.deblur(f, GAUSS, 1e-4, solver=CurvatureGMRES(restart=256), **options)
    assert fd.metrics.psnr(truth, fd.deblur(f, GAUSS, 1e-4, **options)) > 15


def test_an_image_that_grows_to_fit_the_noise_is_refused():
    f = observed(CASES[0].truth[:32, 16:48], GAUSS)
    with pytest.raises(fd.DivergenceError, match="larger weight"):
        fd.deblur(f, GAUSS, 1e-6, model=fd.MeanCurvature(0.01), boundary="reflect", tol=1e-4)


def test_bright_stars_are_not_mistaken_for_a_blow_up():
    sky = np.zeros((48, 48))
    sky[8::16, 8::16] = 1
    f = fd.scenes.add_noise(fd.blur(sky, GAUSS), 1e-4)
    assert fd.deblur(f, GAUSS, 2e-8, model="curvature").max() > 3 * f.max()


def test_stripes_that_the_blur_hides_are_refused():
    psf = fd.psf.motion(9, 30)
    f = fd.scenes.add_noise(fd.blur(CASES[0].truth[:64, :64], psf), 0.003)
    with pytest.raises(fd.DivergenceError, match="larger weight"):
        fd.deblur(f, psf, 3e-6, model=fd.MeanCurvature(0.04), boundary="reflect", tol=3e-3)


@pytest.mark.parametrize("negative", [False, True])
def test_stripes_in_a_dark_or_a_bright_region_alone_are_refused(negative):
    psf = fd.psf.motion(7, 30)
    f = observed(fd.scenes.triangle(48), psf)
    with pytest.raises(fd.DivergenceError, match="larger weight"):
        fd.deblur(1 - f if negative else f, psf, 8e-6, model=fd.MeanCurvature(0.03), boundary="reflect")


@pytest.mark.parametrize(("boundary", "psf"), [("periodic", lopsided_psf((4, 3))), ("reflect", GAUSS), ("zero", None)])
def test_exact_modes_invert_the_matrix(boundary, psf):
    shape = (6, 7)
    modes, K = Modes(Blur(psf, shape, boundary), float), blur_matrix(psf, shape, boundary)
    laplacian = sum(G.T @ G for G in gradient_matrices(shape, boundary == "periodic")).toarray()
    assert modes.exact
    np.testing.assert_allclose(matrix_of(modes.normal, shape), K.T @ K, atol=1e-13)
    inverse = matrix_of(modes.inverse(modes.laplacian), shape)
    np.testing.assert_allclose(inverse @ (K.T @ K + laplacian), np.eye(42), atol=1e-12)


def test_the_two_loop_recursion_is_the_bfgs_update():
    rng = np.random.default_rng(0)
    A, P, g = np.diag(rng.uniform(1, 9, 6)), np.diag(rng.uniform(1, 9, 6)), rng.random(6)
    steps, hessian = rng.standard_normal((3, 6)), InverseHessian(3, 1)
    H = P * (steps[-1] @ A @ steps[-1]) / (steps[-1] @ A @ P @ A @ steps[-1])
    for s in steps:
        hessian.learn(s, A @ s, P @ A @ s)
        V = np.eye(6) - np.outer(A @ s, s) / (s @ A @ s)
        H = V.T @ H @ V + np.outer(s, s) / (s @ A @ s)
    np.testing.assert_allclose(hessian.direction(g, P @ g), -H @ g)


@pytest.mark.parametrize(
    "fields", [{"preconditioner": "cosine"}, {"border": 2}, {"shift": 0}, {"inner_tol": 0}, {"restart": 0}]
)
def test_bad_fields_are_named(fields):
    with pytest.raises(ValueError, match=next(iter(fields))):
        CurvatureGMRES(**fields)
