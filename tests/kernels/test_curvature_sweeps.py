"""The kernels of the staggered grid, against their references and against the equations written out cell by cell."""

import numpy as np
import pytest

from fastdeblur._kernels import curvature_sweeps, fas_transfers

SHAPES = [(1, 1), (1, 9), (8, 1), (2, 2), (3, 5), (12, 17), (13, 34)]
WEIGHT, PENALTY, BETA = 0.02, 3.0, 0.1
SYSTEM = WEIGHT, PENALTY, BETA


def random_state(shape, dtype=np.float64, seed=0):
    state = np.random.default_rng(seed).uniform(-0.5, 0.5, (3, *shape)).astype(dtype)
    state[1, -1] = state[2, :, -1] = 0
    return state


def assert_close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=0, atol=500 * np.finfo(found.dtype).eps)


def equations(state, averaged):
    """N(state), one face at a time."""
    out = np.zeros_like(state)
    out[0] = state[0]
    for u, a, b, of_u, of_a in ((*state, out[0], out[1]), (state[0].T, state[2].T, state[1].T, out[0].T, out[2].T)):
        bend = np.diff(a, axis=0, prepend=0) + np.diff(b, axis=1, prepend=0)
        for i, j in np.ndindex(u.shape[0] - 1, u.shape[1]):
            p = u[i + 1, j] - u[i, j]
            x, y = (u[i : i + 2, min(j + 1, u.shape[1] - 1)] - u[i : i + 2, max(j - 1, 0)]) / 2
            t = (np.sign(x) + np.sign(y)) / 2 * min(abs(x), abs(y))
            g = np.sqrt(p**2 + t**2 + BETA**2)
            v = b[i : i + 2, max(j - 1, 0) : j + 1].sum() / 4 if averaged else t / g
            flux = (1 + a[i, j] ** 2 + v**2) * p - (p * a[i, j] + t * v) * p / g - g * a[i, j]
            of_u[i, j] -= PENALTY * flux
            of_u[i + 1, j] += PENALTY * flux
            of_a[i, j] = PENALTY * g * (g * a[i, j] - p) - WEIGHT * (bend[i + 1, j] - bend[i, j])
    return out


@pytest.mark.parametrize("averaged", [False, True])
@pytest.mark.parametrize("shape", SHAPES)
def test_residual_is_that_of_the_equations(shape, averaged):
    state, rhs, out = random_state(shape), random_state(shape, seed=1), np.empty((3, *shape))
    curvature_sweeps.residual(state, rhs, *SYSTEM, averaged, out, 1)
    assert_close(out, rhs - equations(state, averaged))


@pytest.mark.parametrize("averaged", [False, True])
def test_every_smoother_leaves_a_solution_alone(averaged):
    solution = 0.2 * random_state((9, 12))
    rhs, states = equations(solution, averaged), [solution.copy() for _ in range(3)]
    curvature_sweeps.relax(states[0], rhs, *SYSTEM, averaged, 1, 1)
    fas_transfers.relax(states[1], solution, rhs, *SYSTEM, averaged, 1)
    fas_transfers.relax(states[2], states[2], rhs, *SYSTEM, averaged, 4)
    for state in states:
        assert_close(state, solution)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(("averaged", "planes"), [(False, 1), (True, 3)])
def test_smoothers_and_residual_match_their_references(kernel_pairs, dtype, averaged, planes):
    for shape in SHAPES:
        rhs, results = 0.1 * random_state(shape, dtype, 1)[:planes], []
        for rows, cells in zip(kernel_pairs("curvature_sweeps"), kernel_pairs("fas_transfers"), strict=True):
            found = np.stack([random_state(shape, dtype)] * 5)
            rows.residual(found[0], rhs, *SYSTEM, averaged, found[1], 1)
            rows.relax(found[0], rhs, *SYSTEM, averaged, 2, 1)
            cells.relax(found[2], found[2].copy(), rhs, *SYSTEM, averaged, 1)
            cells.relax(found[3], found[3], rhs, *SYSTEM, averaged, 2)
            cells.align(found[4], BETA, 1)
            results.append(found)
        assert_close(*results)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_transfers_match_their_references(kernel_pairs, dtype):
    for m, n in SHAPES:
        results = []
        for module in kernel_pairs("fas_transfers"):
            fine, coarse = random_state((m, n), dtype), np.empty((3, (m + 1) // 2, (n + 1) // 2), dtype)
            module.coarsen(fine, coarse, 1)
            module.correct(fine, coarse, 0.5, 1)
            results.append(np.concatenate([fine.ravel(), coarse.ravel()]))
        assert_close(*results)


def test_transfers_are_exact_for_planes_away_from_the_border():
    def planes(n, h):
        y, x = (np.mgrid[:n, :n] + 0.5) * h
        return np.stack([y + 2 * x, y + h / 2 + 2 * x, y + 2 * (x + h / 2)])

    coarse, fine = np.empty((3, 8, 8)), np.zeros((3, 16, 16))
    fas_transfers.coarsen(planes(16, 1), coarse, 1)
    fas_transfers.correct(fine, planes(8, 2), 1.0, 1)
    assert_close(coarse[:, :-1, :-1], planes(8, 2)[:, :-1, :-1])
    assert_close(fine[:, 1:-1, 1:-1], planes(16, 1)[:, 1:-1, 1:-1])


@pytest.mark.parametrize("shape", [(131, 257), (66, 520)])
def test_bands_do_not_change_a_bit(kernel_pairs, shape):
    compiled, results = kernel_pairs("curvature_sweeps")[0], []
    for workers in (1, 2, 4):
        state, rhs = random_state(shape, np.float32), 0.1 * random_state(shape, np.float32, 1)
        out = np.empty_like(state)
        compiled.relax(state, rhs, *SYSTEM, True, 3, workers)
        compiled.residual(state, rhs, *SYSTEM, True, out, workers)
        results.append(state.tobytes() + out.tobytes())
    assert len(set(results)) == 1
