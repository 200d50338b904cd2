import math

import numpy as np
import pytest
from scipy.sparse import linalg

from fastdeblur.linalg import krylov


def system(symmetric, n=60):
    rng = np.random.default_rng(0)
    noise = rng.standard_normal((n, n))
    matrix = np.diag(np.linspace(1, 40, n)) + (noise @ noise.T / n if symmetric else 0.3 * noise)
    return matrix, rng.standard_normal(n)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("n", [1, 17, 2048, 5003, 64 * 4096 + 5])
def test_vector_kernels_match_their_references_for_any_workers(kernel_pairs, n, dtype):
    x, y, z = np.random.default_rng(n).random((3, n)).astype(dtype)

    def results(module, workers):
        mixed, fresh, added = y.copy(), np.full_like(y, np.nan), y.copy()
        module.combine(0.3, x, -1.7, mixed, workers)
        module.combine(0.3, x, 0.0, fresh, workers)
        sums = [module.add_and_dot(0.6, x, added, other, workers) for other in (z, added)]
        return np.concatenate([mixed, fresh, added, sums, [module.dot(x, y, workers)]])

    compiled, reference = kernel_pairs("vectors")
    slack = 4 * np.finfo(dtype).eps  # a fused multiply-add rounds once, and NumPy twice
    np.testing.assert_allclose(results(compiled, 1), results(reference, 1), max(slack, 1e-12), slack, equal_nan=False)
    np.testing.assert_array_equal(results(compiled, 1), results(compiled, 3))
    assert compiled.dot(x, y, 1) == pytest.approx(math.fsum(x.astype(float) * y), rel=1e-13)


@pytest.mark.parametrize("preconditioned", [False, True])
def test_conjugate_gradients_takes_scipys_steps(preconditioned):
    matrix, b = system(symmetric=True)
    inverse = np.diag(1 / np.diag(matrix)) if preconditioned else None
    iterates = []
    expected, _ = linalg.cg(matrix, b, rtol=1e-6, M=inverse, callback=iterates.append)
    x, outcome = krylov.conjugate_gradients(
        matrix.dot, b, inverse.dot if preconditioned else None, tol=1e-6, max_steps=200
    )
    assert outcome.steps == len(iterates)
    np.testing.assert_allclose(x, expected, atol=1e-9)
    assert outcome.residual == pytest.approx(np.linalg.norm(b - matrix @ x) / np.linalg.norm(b), rel=1e-4)


def test_conjugate_gradients_stops_on_the_given_measure():
    matrix, b = system(symmetric=True)
    x, outcome = krylov.conjugate_gradients(matrix.dot, b, tol=1e-4, max_steps=200, measure=lambda r: abs(r).max())
    assert outcome.residual == pytest.approx(abs(b - matrix @ x).max() / abs(b).max())
    assert outcome.residual <= 1e-4


@pytest.mark.parametrize("restart", [60, 7])
def test_gmres_takes_scipys_steps(restart):
    matrix, b = system(symmetric=False)
    norms = []
    expected, _ = linalg.gmres(matrix, b, rtol=1e-8, restart=restart, callback=norms.append, callback_type="pr_norm")
    x, outcome = krylov.gmres(matrix.dot, b, tol=1e-8, max_steps=500, restart=restart)
    assert outcome.steps == pytest.approx(len(norms), abs=1)
    np.testing.assert_allclose(x, expected, atol=1e-7)


@pytest.mark.parametrize("restart", [None, 4])
@pytest.mark.parametrize("flexible", [False, True])
def test_only_flexible_gmres_needs_no_fixed_preconditioner(flexible, restart):
    matrix, b = system(symmetric=False)
    rng, buffer = np.random.default_rng(1), np.empty_like(b)

    def precondition(r):
        return np.divide(r, np.diag(matrix) * (rng.uniform(0.8, 1.2, r.size) if flexible else 1), out=buffer)

    x, outcome = krylov.gmres(matrix.dot, b, precondition, tol=1e-10, max_steps=99, restart=restart, flexible=flexible)
    assert np.linalg.norm(b - matrix @ x) <= 1.01e-10 * np.linalg.norm(b)
    assert outcome.steps < 30


@pytest.mark.parametrize("method", [krylov.conjugate_gradients, krylov.gmres])
def test_degenerate_systems_end_at_once(method):
    x, outcome = method(np.copy, np.zeros((2, 3)), tol=0, max_steps=9)
    assert outcome == (0, 0) and not x.any()
    x, outcome = method(lambda v: 2 * v, np.eye(1, 4), tol=0, max_steps=9)
    assert outcome == (1, 0) and x[0, 0] == 0.5
    x, outcome = method(np.zeros_like, np.ones(4), tol=0, max_steps=9)
    assert outcome.steps <= 1 and outcome.residual == 1 and not x.any()


@pytest.mark.parametrize("method", [krylov.conjugate_gradients, krylov.gmres])
def test_the_limit_on_steps_holds(method):
    matrix, b = system(symmetric=True)
    x, outcome = method(matrix.dot, b, tol=1e-12, max_steps=5)
    assert outcome == pytest.approx((5, np.linalg.norm(b - matrix @ x) / np.linalg.norm(b)))


def test_a_strided_output_is_refused():
    with pytest.raises(ValueError, match="contiguous"):
        krylov.combine(1.0, np.ones((2, 2)), 1.0, np.ones((2, 4))[:, ::2])
