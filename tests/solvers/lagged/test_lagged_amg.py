"""Algorithms 1 and 4 of Shi and Chang, through the public interface."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fastdeblur as fd
from bench.papers.split_bregman_cases import PSFS, algorithm_4, table_6_run
from fastdeblur.operators.stabilizers import STABILIZERS
from fastdeblur.solvers import DualClip, LaggedAMG
from support.convex import minimiser
from support.images import blocks, camera, lopsided_psf
from support.matrices import BOUNDARIES, blur_matrix, gradient_matrices

SMALL_PSF = lopsided_psf((2, 3))


def lagged(image, psf=None, weight=0.05, beta=0.02, solver=None, **options):
    return fd.restore(image, psf, weight, model=fd.TV(beta=beta), solver=solver or LaggedAMG(), **options)


def clipped(image, weight=0.05, **options):
    return fd.restore(image, None, weight, model="tv-aniso", solver=DualClip(), **options)


def midpoint_divergence(u, beta, periodic):
    """Equations (6) to (9), pixel by pixel."""
    v, out = np.pad(u, 1, "wrap" if periodic else "edge"), np.zeros(u.shape)
    for i, j in np.ndindex(u.shape):
        patch = v[i : i + 3, j : j + 3]
        for p in (np.rot90(patch, turn) for turn in range(4)):
            along, across = p[2, 1] - p[1, 1], (p[2, 2] - p[2, 0] + p[1, 2] - p[1, 0]) / 4
            out[i, j] += along / np.sqrt(along**2 + across**2 + beta**2)
    return out


@pytest.mark.parametrize(
    ("stabilizer", "boundary", "psf"),
    [(name, "reflect", PSFS["II"]) for name in STABILIZERS]
    + [("gamma", boundary, SMALL_PSF) for boundary in BOUNDARIES[1:]]
    + [("five-point", "periodic", SMALL_PSF), ("five-point", "zero", SMALL_PSF), ("gamma", "unknown", None)],
)
def test_algorithm_1_solves_its_own_equation(stabilizer, boundary, psf):
    f, periodic = blocks((11, 14)), boundary == "periodic"
    result = lagged(f, psf, solver=LaggedAMG(stabilizer), boundary=boundary, normalize=False, tol=1e-8)
    k, u = blur_matrix(psf, f.shape, boundary), result.image.ravel()
    assert_allclose(
        k.T @ (k @ u - f.ravel()), 0.05 * midpoint_divergence(result.image, 0.02, periodic).ravel(), 0, 1e-6
    )
    variation = np.sqrt(sum((g @ u) ** 2 for g in gradient_matrices(f.shape, periodic)) + 0.02**2).sum()
    assert result.energy == pytest.approx(np.square(k @ u - f.ravel()).sum() / 2 + 0.05 * variation)


@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_algorithm_1_reaches_the_anisotropic_minimiser(boundary):
    f, model = blocks((10, 13)), fd.TV(isotropic=False, beta=0.02)
    result = fd.restore(f, SMALL_PSF, 0.02, model=model, solver=LaggedAMG(), boundary=boundary, tol=1e-7)
    image, energy = minimiser(f, SMALL_PSF, 0.02, model, boundary)
    assert result.energy == pytest.approx(energy, 1e-6)
    assert_allclose(result.image, image, atol=2e-4)


@pytest.mark.parametrize("gamma", [0.2, 0.4, 0.6, 0.8])
def test_divergence_below_the_critical_shift_is_reported_early(gamma):
    with pytest.raises(fd.DivergenceError, match=r"below the critical 0\.9305.*raise shift"):
        table_6_run("satellite", gamma, 0, max_iter=20)


def test_table_6_on_the_satellite():
    plain, one, two = (table_6_run("satellite", 1.2, depth).iterations for depth in range(3))
    assert one <= 0.65 * plain
    assert two <= 0.5 * plain
    assert table_6_run("satellite", None, 2).iterations <= 1.25 * two


def test_defaults_restore_a_crop_without_ringing():
    sharp, psf = camera(64), fd.psf.gaussian(1.0)
    blurred, truth = fd.scenes.add_noise(fd.blur(sharp, psf), 0.005)[8:-8, 8:-8], sharp[8:-8, 8:-8]
    restored = lagged(blurred, psf, 3e-4, 0.01).image
    border = np.pad(np.zeros((42, 42), bool), 3, constant_values=True)
    assert fd.metrics.isnr(truth, blurred, restored) > 2
    assert np.square(restored - truth)[border].sum() < np.square(blurred - truth)[border].sum()


@pytest.mark.parametrize("boundary", ["reflect", "periodic"])
@pytest.mark.parametrize("shape", [(11, 13), (1, 9), (2, 2)])
@pytest.mark.parametrize("weight", [0.05, 0.4, 1e6])
def test_algorithm_4_reaches_the_minimiser_and_certifies_it(boundary, shape, weight):
    f = blocks(shape)
    image, energy = minimiser(f, None, min(weight, 10), fd.TV(isotropic=False), boundary)
    assert_allclose(clipped(f, weight, boundary=boundary, tol=1e-9).image, image, atol=1e-4)
    rough = clipped(f, weight, boundary=boundary)
    assert -1e-7 <= rough.energy - energy <= rough.history[-1].residual * rough.energy + 1e-7


@pytest.mark.parametrize("lam", [0.5, 8])
def test_algorithm_4_takes_the_papers_steps_on_either_side_of_its_limit(lam):
    f, mu, g = blocks((6, 7)), 4, np.vstack([part.toarray() for part in gradient_matrices((6, 7), False)])
    u, b = f.ravel(), 0
    for _ in range(5):
        b = np.clip(g @ u + b, -1 / lam, 1 / lam)
        u = f.ravel() - lam / mu * g.T @ b
    assert_allclose(algorithm_4(f, mu, lam, 5)[0].ravel(), u, atol=1e-12)


@pytest.mark.parametrize("shape", [(1, 12), (2, 2), (1, 1)])
@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_thin_images_and_a_psf_larger_than_them(shape, boundary):
    f, psf = blocks(shape), lopsided_psf((3, 3))
    upright, turned = (lagged(a, b, boundary=boundary, tol=1e-5).image for a, b in ((f, psf), (f.T, psf.T)))
    assert_allclose(upright, turned.T, atol=1e-3)
    model = fd.TV(isotropic=False, beta=0.02)
    found = fd.restore(f, psf, 0.05, model=model, solver=LaggedAMG(), boundary=boundary, tol=1e-7)
    assert_allclose(found.image, minimiser(f, psf, 0.05, model, boundary)[0], atol=1e-3)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda f: DualClip(0.26), "at most 1/4"),
        (lambda f: DualClip(0), "above 0"),
        (lambda f: LaggedAMG("gama"), "'gamma', 'epsilon'"),
        (lambda f: LaggedAMG("epsilon", 0), "above 0"),
        (lambda f: LaggedAMG(krylov=-1), "krylov"),
        (lambda f: lagged(f, beta=0), "beta > 0"),
        (lambda f: lagged(f, SMALL_PSF, solver=LaggedAMG("five-point"), boundary="reflect"), "not even"),
        (lambda f: fd.restore(f, None, 0.1, model="curvature", solver=LaggedAMG()), "MeanCurvature"),
        (lambda f: fd.restore(f, None, 0.1, solver=DualClip()), "tv-aniso"),
        (lambda f: fd.restore(f, SMALL_PSF, 0.1, model="tv-aniso", solver=DualClip()), "cannot deblur"),
    ],
)
def test_impossible_settings_name_the_cause(call, cause):
    with pytest.raises(ValueError, match=cause):
        call(blocks((8, 8)))
