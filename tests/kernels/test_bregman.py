"""The kernels of the split Bregman loop against their NumPy reference implementations."""

import itertools

import numpy as np
import pytest

from support.references import agree, noise

each_type = pytest.mark.parametrize("dtype", [np.float32, np.float64])
WIDTHS = (1, 2, 5, 8, 9, 16, 17, 38)


def splitting(shape):
    """Every kind of row: single and double terms, a field itself, a constant, and extents short of the grid."""
    z, y, x = shape
    table = [
        [0, 0, 1, -1, -1, z, y - 1, x],
        [0, 0, 2, -1, -1, z, y, x - 1],
        [1, 0, 0, 1, -1, z - 1, y, x],
        [1, 1, 2, 0, 2, z, y, x],
        [1, -1, -1, -1, -1, z, y, max(x - 11, 0)],
    ]
    factors = [[1, 0, 0], [0.5, 0, 0], [2, -1, 0], [0.7, 0.3, 0], [0, 0, 0.2]]
    return np.array(table, np.intp), np.array(factors, float)


@each_type
@pytest.mark.parametrize("closed", [True, False])
def test_shrink_and_gather(kernel_pairs, dtype, closed):
    for width, channels in itertools.product(WIDTHS, (1, 3)):
        table, factors = splitting((3, 4, width))
        x, (q, b) = noise((2, channels, 3, 4, width), dtype), noise((2, 5, channels, 3, 4, width), dtype, 1)
        for row, q_k, b_k in zip(table, q, b, strict=True):
            outside = np.ones(x.shape[2:], bool)
            outside[tuple(map(slice, row[5:]))] = False
            b_k[:, outside] = 0
            q_k[:, outside] *= not closed
        norms = np.array([[2.0, 0.9], [4.0, 1.1]])
        agree(kernel_pairs("shrinkage"), "shrink", x, q, b, table, factors, norms, 1.7, closed)
        for extra in (0.0, 0.3):
            agree(kernel_pairs("shrinkage"), "gather", x, q, table, factors, np.array([0.5, 2.0]), q[0], extra)


@each_type
@pytest.mark.parametrize("poisson", [True, False])
@pytest.mark.parametrize("bounds", [(-np.inf, np.inf), (0.2, 1.5)])
def test_pointwise_update(kernel_pairs, dtype, poisson, bounds):
    for width in WIDTHS:
        a, target, v, b = noise((4, 2, 3, 5, width + 3), dtype)
        data, trust, background = np.abs(noise((3, 2, 2, 3, width), dtype, 1))
        data[data < 0.3] = 0
        trust = (trust > 0.3).astype(dtype)
        arguments = (data, trust, background, (1, 1, 2), poisson, *bounds, 0.7, 0.9, 1.7)
        agree(kernel_pairs("pointwise"), "update", a, target, v, b, *arguments)


@each_type
@pytest.mark.parametrize("forward", [True, False])
def test_twist(kernel_pairs, dtype, forward):
    for count in range(2, 40):
        rows, factors = noise((2, 1, 2, 3, 2 * count), dtype), noise(2 * count, dtype, 1)
        agree(kernel_pairs("spectral"), "twist", rows, factors, forward, threaded=False)


@each_type
@pytest.mark.parametrize(("data", "fixed"), [(0.0, False), (0.4, False), (1.0, True)])
def test_solve_fourier(kernel_pairs, dtype, data, fixed):
    for width, fields, second in itertools.product(WIDTHS, (1, 2, 3, 4), (0.0, 0.8)):
        shape = (2, 3, 4, width // 2 * 2 + 2)
        x, v, kernel = noise((fields, *shape), dtype), noise(shape, dtype, 1), noise(shape[1:], dtype, 2)
        symbol, companions = np.abs(noise((3, 40), dtype)).repeat(2, axis=1), noise((3, 80), dtype, 3)
        penalties = (data, 0.3, 0.5, second * (fields > 1))
        agree(kernel_pairs("spectral"), "solve_fourier", x, v, kernel, symbol, companions, *penalties, width, fixed)


@each_type
@pytest.mark.parametrize(("data", "fixed"), [(0.0, False), (0.4, False), (1.0, True)])
def test_solve_cosine(kernel_pairs, dtype, data, fixed):
    u, v = noise((2, 2, 3, 4, 37), dtype)
    agree(
        kernel_pairs("spectral"), "solve_cosine", u, v, v[0] + 1, np.abs(noise((3, 37), dtype)), data, 0.3, 0.5, fixed
    )


@each_type
def test_couple(kernel_pairs, dtype):
    for axis, add in itertools.product(range(3), (True, False)):
        agree(kernel_pairs("spectral"), "couple", *noise((2, 2, 3, 4, 37), dtype), noise(37, dtype), axis, add)


@each_type
def test_intensity(kernel_pairs, dtype):
    for n in (1, 63, 64, 65, 40_000):
        values = noise(n, dtype)
        agree(kernel_pairs("intensity"), "affine", values, np.empty_like(values), 0.5, 3.0, -1.0)
        for module in kernel_pairs("intensity"):
            assert module.extremes(values) == (values.min(), values.max())
            for place, bad in itertools.product((0, n // 2, n - 1), (np.nan, np.inf, -np.inf)):
                assert np.isnan(module.extremes(np.where(np.arange(n) == place, bad, values).astype(dtype))).all()


@each_type
def test_slopes(kernel_pairs, dtype):
    for shape, stride in itertools.product([(1, 1, 1, 1), (1, 1, 1, 9), (3, 1, 7, 10), (2, 4, 2, 11)], (1, 3)):
        agree(kernel_pairs("intensity"), "slopes", noise(shape, dtype), (0.5, 1.0, 0.2), stride, threaded=False)


def test_address(kernel_pairs):
    memory = np.empty(100, np.uint8)[3:]
    assert [module.address(memory) for module in kernel_pairs("processor")] == [
        memory.__array_interface__["data"][0]
    ] * 2


def test_run_parts_calls_each_part_once(kernel_pairs):
    for module in kernel_pairs("processor"):
        seen = []
        module.run_parts(seen.append, 3)
        assert sorted(seen) == [0, 1, 2]
