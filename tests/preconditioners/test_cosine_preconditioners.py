"""The preconditioners against dense matrices, and against the tables of Chan, Chan and Wong."""

from functools import partial

import numpy as np
import pytest
from scipy import fft, signal

import fastdeblur as fd
from bench.papers import cosine_cases as paper
from bench.papers.cosine_printed import TABLES
from fastdeblur.operators.blur import Blur
from fastdeblur.operators.diffusion import EdgeDiffusion
from fastdeblur.preconditioners import approximants
from fastdeblur.preconditioners.approximants import Circulants, Cosines, basis_for
from fastdeblur.preconditioners.cosine import CosinePreconditioner, DiagonalPreconditioner
from fastdeblur.solvers import LaggedPCG
from support.images import blocks, camera, lopsided_psf
from support.matrices import blur_matrix, gradient_matrices, matrix_of

SHAPES = [(7, 10), (8, 5), (1, 4), (2, 1)]
close = partial(np.testing.assert_allclose, rtol=0, atol=1e-12)


def transform(shape, periodic=False):
    return matrix_of(partial(fft.fftn if periodic else fft.dctn, norm="ortho"), shape)


def diagonal_in_basis(matrix, shape, periodic=False):
    basis = transform(shape, periodic)
    values = np.diag(basis @ matrix @ basis.conj().T).real.reshape(shape)
    return values[:, : shape[1] // 2 + 1] if periodic else values


def lagged(shape, periodic=False):
    """Uneven edge weights, and their dense matrix."""
    diffusion = EdgeDiffusion(shape, 0.05, 0.02, False, periodic)
    diffusion.lag(blocks(shape))
    pairs = zip(gradient_matrices(shape, periodic), (diffusion.down, diffusion.right), strict=True)
    return diffusion, sum(part.toarray().T * weights.ravel() @ part.toarray() for part, weights in pairs)


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("shape", SHAPES)
def test_eigenvalues_of_five_point_and_diagonal_matrices(shape, periodic):
    (diffusion, dense), values = lagged(shape, periodic), blocks(shape, seed=3)
    basis, diagonal = (Circulants if periodic else Cosines)(shape), np.diag(values.ravel())
    close(basis.of_diagonal(values), diagonal_in_basis(diagonal, shape, periodic))
    close(basis.of_five_point(diffusion.down, diffusion.right), diagonal_in_basis(dense, shape, periodic))
    found = basis.of_five_point(diffusion.down, diffusion.right, values)
    close(found, diagonal_in_basis(dense + diagonal, shape, periodic))


@pytest.mark.parametrize("psf_shape", [(3, 5), (4, 2), (17, 12)])
@pytest.mark.parametrize("shape", SHAPES)
def test_eigenvalues_of_a_toeplitz_matrix(shape, psf_shape):
    psf = lopsided_psf(psf_shape)
    close(Cosines(shape).of_toeplitz(psf), diagonal_in_basis(blur_matrix(psf, shape, "zero"), shape))


@pytest.mark.parametrize(
    ("boundary", "psf"),
    [
        ("reflect", fd.psf.disk(1.7)),
        ("periodic", lopsided_psf((4, 3))),
        ("unknown", fd.psf.disk(1.7)[1:-1]),
        ("zero", None),
    ],
)
def test_eigenvalues_of_the_normal_matrix_where_they_are_exact(boundary, psf):
    blur, dense = Blur(psf, (6, 11), boundary), blur_matrix(psf, (6, 11), boundary)
    close(basis_for(blur).of_blur(blur), diagonal_in_basis(dense.T @ dense, blur.domain, boundary == "periodic"))


@pytest.mark.parametrize("boundary", ["zero", "reflect"])
def test_an_uneven_psf_goes_by_its_autocorrelation(boundary):
    psf, shape = lopsided_psf((4, 3)), (7, 10)
    dense = blur_matrix(signal.correlate(psf, psf), shape, boundary)
    close(Cosines(shape).of_blur(Blur(psf, shape, boundary)), diagonal_in_basis(dense, shape))


def test_the_autocorrelation_saves_steps_on_a_diagonal_blur(monkeypatch):
    psf = np.eye(7)
    data = fd.scenes.add_noise(fd.blur(camera(32), psf, "zero"), 0.01)

    def steps():
        options = {"model": fd.TV(beta=0.01), "solver": LaggedPCG("cosine"), "boundary": "zero"}
        return fd.restore(data, psf, 1e-4, callback=lambda step: True, **options).history[0].inner_iterations

    with_autocorrelation = steps()
    monkeypatch.setattr(approximants, "is_even", lambda psf: True)
    assert with_autocorrelation < 0.9 * steps()


@pytest.mark.parametrize("gamma", [None, 0.2])
@pytest.mark.parametrize("scaled", [False, True])
def test_preconditioners_are_the_papers_matrices(scaled, gamma):
    shape, psf = (7, 10), fd.psf.gaussian(1, 5)
    diffusion, dense = lagged(shape)
    blur = diagonal_in_basis(blur_matrix(psf, shape, "zero"), shape) ** 2
    scale = np.diag((blur.max() + np.diag(dense)) ** (-0.5 if scaled else 0))
    first, second = blur * diagonal_in_basis(scale, shape) ** 2, diagonal_in_basis(scale @ dense @ scale, shape)
    values = first + second if gamma is None else (first + gamma) * (second + gamma) / gamma
    basis = Cosines(shape)
    found = CosinePreconditioner(basis, basis.of_blur(Blur(psf, shape, "zero")), diffusion, scaled, gamma)
    found.update()
    close(
        matrix_of(lambda r: found(r).copy(), shape),
        scale @ transform(shape).T / values.ravel() @ transform(shape) @ scale,
    )
    assert found.measure(np.ones(shape)) == pytest.approx(np.linalg.norm(scale))


def test_the_diagonal_preconditioner_is_the_papers_matrix():
    diffusion, dense = lagged((5, 4))
    found = DiagonalPreconditioner(0.9, diffusion)
    found.update()
    close(matrix_of(lambda r: found(r).copy(), (5, 4)), np.diag(1 / (0.9 + np.diag(dense))))


@pytest.mark.parametrize(("column", "name"), list(enumerate(paper.NAMES, 1)))
def test_mean_steps_are_near_the_printed_ones(column, name):
    assert paper.mean_steps(name, 31, 1e-3, 1) == pytest.approx(
        TABLES["II"][31, 1e-3, 1, "gaussian", 200][column], rel=0.35
    )


@pytest.mark.parametrize("alpha", [1e-2, 1e-4])
def test_the_run_ends_when_the_papers_gradient_has_fallen_by_1000(alpha):
    (psf, data), result = paper.observation(31), paper.restored("M_D", 31, alpha, 0.1)
    with pytest.warns(fd.ConvergenceWarning):
        earlier = paper.solve("M_D", 31, alpha, 0.1, max_iter=result.iterations - 1)
    first, before, last = (
        np.linalg.norm(paper.gradient(u, psf, data, alpha, 0.1)) for u in (data, earlier.image, result.image)
    )
    assert last <= 1e-3 * first < before


@pytest.mark.parametrize("alpha", [1e-2, 1e-3, 1e-4, 1e-5])
def test_the_product_is_worse_under_a_mild_blur(alpha):
    cosine, product = (paper.mean_steps(name, 63, alpha, 0.1, "gaussian", 20000) for name in ("M", "P"))
    assert product > (1.3 if alpha <= 1e-3 else 1) * cosine


def test_the_papers_weight_restores_best():
    heavy, best, light = (paper.relative_error(paper.restored("M_D", 31, a, 1).image) for a in (1e-2, 1e-3, 1e-4))
    assert best < min(heavy, light, paper.relative_error(paper.observation(31)[1]))
