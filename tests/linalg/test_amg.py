"""The multigrid hierarchy against PyAMG and dense algebra, and its kernels against their references."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyamg
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pyamg.classical.interpolate import classical_interpolation
from pyamg.strength import classical_strength_of_connection
from scipy import sparse
from scipy.sparse.csgraph import laplacian
from scipy.sparse.linalg import cg, spsolve

import fastdeblur as fd
from fastdeblur._kernels import amg_cycle, amg_setup
from fastdeblur._reference.csr import from_scipy, to_scipy
from fastdeblur.linalg.amg import Hierarchy
from fastdeblur.solvers import AMG
from support.matrices import gradient_matrices, matrix_of


def diffusion(shape, shift=1e-3, roughness=2.0, periodic=False):
    size = int(np.prod(shape))
    coefficients = sparse.diags(np.exp(roughness * np.random.default_rng(0).standard_normal(size)))
    terms = (g.T @ coefficients @ g for g in gradient_matrices(shape, periodic))
    return sparse.csr_matrix(sum(terms) + sparse.diags(np.broadcast_to(shift, size)))


def mixed_signs(size=150):
    factor = sparse.random(size, size, 0.03, random_state=1, data_rvs=np.random.default_rng(1).standard_normal)
    return sparse.csr_matrix(factor.T @ factor + 0.05 * sparse.identity(size))


MATRICES = {
    "rough": diffusion((17, 23)),
    "grid": diffusion((12, 9), periodic=True),
    "volume": diffusion((6, 7, 8), roughness=0.3),
    "partly dominant": diffusion((15, 15), np.where(np.arange(225) % 7, 1e-2, 1e3)),
    "mixed signs": mixed_signs(),
}
each_matrix = pytest.mark.parametrize("a", MATRICES.values(), ids=MATRICES)


def dense(matrix, width=None):
    return to_scipy(matrix, width).toarray()


def random_vector(a):
    return np.random.default_rng(2).standard_normal(a.shape[0])


@each_matrix
@pytest.mark.parametrize("second_pass", [False, True])
def test_setup_kernels_match_their_references_on_two_levels(kernel_pairs, a, second_pass):
    fast, reference = kernel_pairs("amg_setup")
    matrix = from_scipy(a)
    for _ in range(2):
        for ours, theirs in zip(fast.triangles(matrix)[:2], reference.triangles(matrix)[:2], strict=True):
            assert_allclose(dense(ours), dense(theirs))
        strong = fast.strength(matrix, 0.25, 0.1)
        assert_array_equal(dense(strong), dense(reference.strength(matrix, 0.25, 0.1)))
        kinds = fast.splitting(strong, second_pass)
        assert_array_equal(kinds, reference.splitting(strong, second_pass))
        size = np.count_nonzero(kinds == 1)
        p = fast.interpolation(matrix, strong, kinds)
        assert_allclose(dense(p, size), dense(reference.interpolation(matrix, strong, kinds), size), 1e-9)
        expected = dense(p, size).T @ dense(matrix) @ dense(p, size)
        assert_allclose(dense(reference.galerkin(matrix, p, size)), expected, atol=1e-10)
        matrix = fast.galerkin(matrix, p, size)
        assert_allclose(dense(matrix), expected, atol=1e-10)


def test_galerkin_product_may_be_far_denser_than_its_matrix(kernel_pairs):
    p = np.random.default_rng(0).random((40, 30))
    product = kernel_pairs("amg_setup")[0].galerkin(
        from_scipy(sparse.csr_array(np.eye(40))), from_scipy(sparse.csr_array(p)), 30
    )
    assert_allclose(dense(product), p.T @ p)


@each_matrix
def test_cycle_kernels_match_their_references(kernel_pairs, a):
    levels, b = Hierarchy(from_scipy(a)), random_vector(a)
    results = []
    for kernels in kernel_pairs("amg_cycle"):
        x, defect, work = np.empty_like(b), np.empty_like(b), np.empty(3 * sum(levels.sizes))
        kernels.v_cycle(levels.matrices, levels.prolongations, levels._inverse, b, x, work)
        kernels.gauss_seidel(levels.matrices[0], b, x, work)
        assert kernels.residual(levels.matrices[0], b, x, defect) == pytest.approx(np.square(b - a @ x).sum())
        results.append((x, defect))
    assert_allclose(*results, 1e-8, 1e-9)


def test_strength_interpolation_and_sweep_match_pyamg():
    a = MATRICES["rough"]
    strong = amg_setup.strength(from_scipy(a), 0.25, 0.0)
    theirs = classical_strength_of_connection(a, 0.25)
    assert_array_equal((dense(strong) != 0) | np.eye(a.shape[0], dtype=bool), theirs.toarray() != 0)
    kinds = amg_setup.splitting(strong, True)
    expected = classical_interpolation(a, theirs, kinds.astype(np.intc), modified=False).toarray()
    assert_allclose(dense(amg_setup.interpolation(from_scipy(a), strong, kinds), expected.shape[1]), expected, 1e-9)

    b, x, y = random_vector(a), np.ones(a.shape[0]), np.ones(a.shape[0])
    amg_cycle.gauss_seidel(amg_setup.triangles(from_scipy(a)), b, x, np.empty_like(x))
    pyamg.relaxation.relaxation.gauss_seidel(a, y, b, sweep="symmetric")
    assert_allclose(x, y, 1e-10)


def test_strongly_joined_fine_points_share_a_coarse_one():
    links = sparse.random(200, 200, 0.03, random_state=0)
    strong = amg_setup.strength(from_scipy(laplacian(links + links.T).tocsr()), 0.25, 0.0)
    needs, kinds = dense(strong) != 0, amg_setup.splitting(strong, True)
    serving = needs[:, kinds == 1].astype(int)
    between_fine = needs & np.outer(kinds == 0, kinds == 0)
    assert between_fine.any()
    assert (serving @ serving.T)[between_fine].all()
    assert serving[kinds == 0].any(axis=1).all()


@pytest.mark.parametrize("roughness", [0.0, 2.0])
def test_convergence_factor_is_within_a_fifth_of_pyamg(roughness):
    a = diffusion((64, 64), roughness=roughness)
    ours, theirs = [1.0], []
    AMG(a).solve(random_vector(a), callback=ours.append)
    pyamg.ruge_stuben_solver(a, CF=("RS", {"second_pass": True})).solve(random_vector(a), tol=1e-8, residuals=theirs)
    our_factor, their_factor = ((r[-1] / r[0]) ** (1 / (len(r) - 1)) for r in (ours, theirs))
    assert our_factor <= 1.2 * their_factor


@each_matrix
def test_cycle_is_symmetric_and_contracts(a):
    m = matrix_of(AMG(a).cycle, (a.shape[0],))
    assert_allclose(m, m.T, atol=1e-9 * np.abs(m).max())
    factor = np.linalg.cholesky(a.toarray())
    spectrum = np.linalg.eigvalsh(factor.T @ m @ factor)
    assert 0.05 < spectrum.min() <= spectrum.max() < 1 + 1e-8


@each_matrix
def test_solves_alone_and_as_a_scipy_preconditioner(a):
    b, amg = random_vector(a), AMG(a)
    expected = spsolve(a.tocsc(), b)
    assert_allclose(amg.solve(b, tol=1e-10, max_iter=300), expected, 1e-6, 1e-7)
    plain, preconditioned = [], []
    cg(a, b, rtol=1e-10, callback=plain.append)
    x, _ = cg(a, b, rtol=1e-10, M=amg.aspreconditioner(), callback=preconditioned.append)
    assert len(preconditioned) < len(plain) / 2
    assert_allclose(x, expected, 1e-6, 1e-7)


def test_prints_levels_and_complexity():
    a = diffusion((32, 32), roughness=0)
    amg = AMG(a)
    rows = [tuple(map(int, line.split())) for line in str(amg).splitlines()[2:]]
    assert rows[0] == (0, 1024, a.nnz)
    assert rows[1][1] == 512
    assert f"operator complexity {sum(row[2] for row in rows) / a.nnz:.2f}" in str(amg)
    assert f"grid complexity {sum(row[1] for row in rows) / 1024:.2f}" in str(amg)


def test_takes_any_format_and_scale_and_leaves_its_input_alone():
    a = sparse.diags_array([-1.0, 3.0, -1.0], offsets=[-1, 0, 1], shape=(40, 40))
    b = np.arange(40).reshape(5, 8)
    expected = np.linalg.solve(a.toarray(), b.ravel()).reshape(5, 8)
    for given in (a, a.tocoo(), a.tocsc().astype(np.float32), a.toarray().astype(int), a.toarray().tolist()):
        assert_allclose(AMG(given).solve(b), expected, 1e-5)
    start = np.ones(40)
    assert_allclose(AMG(1e-100 * a).solve(1e-200 * b), 1e-100 * expected, 1e-5)
    assert_allclose(AMG(a).solve(b, start), expected, 1e-5)
    assert (start == 1).all()
    assert not AMG(a).solve(0 * b).any()
    assert_allclose(AMG([[4]]).solve([2]), 0.5)
    assert_allclose(AMG(2 * sparse.identity(40)).cycle(b), b / 2)


def test_threads_may_share_a_hierarchy():
    amg, rights = AMG(diffusion((48, 48))), np.random.default_rng(0).random((16, 48 * 48))
    with ThreadPoolExecutor(4) as pool:
        assert_array_equal(list(pool.map(amg.cycle, rights)), list(map(amg.cycle, rights)))


@pytest.mark.parametrize(
    ("matrix", "cause"),
    [
        (np.ones((2, 3)), "square"),
        (np.ones((0, 0)), "not empty"),
        (np.ones(3), "square"),
        (np.eye(2) * 1j, "real"),
        ([[1, np.nan], [np.nan, 1]], "finite"),
        ([[2, -1], [0, 2]], "symmetric"),
        (np.diag([1, 0, 1]), "positive definite"),
        (-np.eye(3), "positive definite"),
        (diffusion((12, 12), -0.5, 0), "positive definite"),
    ],
)
def test_bad_matrices_are_refused(matrix, cause):
    with pytest.raises(ValueError, match=cause):
        AMG(matrix)


def test_bad_vectors_and_failed_solves_are_reported():
    a = MATRICES["rough"]
    with pytest.raises(ValueError, match="391 values"):
        AMG(a).cycle(np.ones(5))
    with pytest.raises(ValueError, match="finite"):
        AMG(a).solve(np.full(391, np.inf))
    with pytest.warns(fd.ConvergenceWarning, match="raise max_iter"):
        AMG(a).solve(random_vector(a), max_iter=1)
    with pytest.raises(fd.DivergenceError, match="not positive definite"):
        AMG(sparse.diags_array([0.6, 1.0, 0.6], offsets=[-1, 0, 1], shape=(40, 40))).solve(np.ones(40))
