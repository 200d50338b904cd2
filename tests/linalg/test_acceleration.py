"""Krylov acceleration against its definition."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fastdeblur.linalg.acceleration import KrylovAccelerator


@pytest.mark.parametrize("depth", [1, 2, 3, 5])
@pytest.mark.parametrize("own_residual", [False, True])
def test_matches_least_squares_on_the_differences(depth, own_residual):
    rng, accelerator = np.random.default_rng(0), KrylovAccelerator(depth)
    states, residuals, moves = [], [], []
    for step in range(1, 21):
        x, r = rng.standard_normal((2, 30))
        residuals.append(r if own_residual or not states else x - states[-1])
        states.append(x.copy())
        if accelerator.extrapolate([x[:10], x[10:].reshape(4, 5)], [r] if own_residual else None):
            c = np.linalg.lstsq(np.diff(residuals[-depth - 1 :], axis=0).T, -residuals[-1], rcond=None)[0]
            states[-1] = states[-1] + c @ np.diff(states[-depth - 1 :], axis=0)
            moves.append(step)
        assert_allclose(x, states[-1], atol=1e-10)
    assert set(np.diff([0, *moves])) == {max(4, depth + 2)}


def test_removes_as_many_slow_modes_as_its_depth():
    rates, x, accelerator = np.array([0.99, -0.95]), np.zeros(2), KrylovAccelerator(2)
    for _ in range(4):
        x[:] = rates * x + 1
        accelerator.extrapolate([x])
    assert_allclose(x, 1 / (1 - rates))


@pytest.mark.parametrize("depth", [0, 2])
def test_leaves_a_fixed_point_alone(depth):
    x, accelerator = np.ones(5, np.float32), KrylovAccelerator(depth)
    for _ in range(9):
        accelerator.extrapolate([x])
    assert_array_equal(x, 1)
