"""The kernels of the split Bregman loop against their NumPy reference implementations."""

import itertools

import numpy as np
import pytest

from fastdeblur._core.workspace import aligned
from support.references import agree, noise, same_outcome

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
@pytest.mark.parametrize("relaxations", [(1.7, 1.2), None])
def test_shrink(kernel_pairs, dtype, closed, relaxations):
    def outcome(module, workers):
        fields, state, sums = x.copy(), t.copy(), np.zeros((max(grid), 2, 4))
        scratch = aligned((module.scratch_size(x.shape[1:], 5, x.itemsize, workers) + 1,), np.uint8)
        module.shrink(fields, state, table, factors, steps, relaxations, closed, extra, 0.3, scratch, sums, workers)
        return fields, state, sums[0]

    steps = np.array([[2.0, 0.9, 0.5, 1.1], [4.0, 1.1, 2.0, 3.0]])
    for width, (channels, *grid) in itertools.product((*WIDTHS, 70), [(1, 3, 4), (3, 1, 50), (1, 35, 2)]):
        table, factors = splitting((*grid, width))
        (*x, extra), t = noise((3, channels, *grid, width), dtype), noise((5, channels, *grid, 80), dtype, 1)
        x, t[..., width:] = np.array(x), 0
        for row, component in zip(table, t, strict=True):
            counted = np.zeros(t.shape[2:], bool)
            counted[tuple(map(slice, row[5:]))] = True
            component *= counted | (not closed)
        same_outcome(outcome, *kernel_pairs("shrinkage"))


@each_type
@pytest.mark.parametrize("term", ["counts", "squares", "weighted squares"])
@pytest.mark.parametrize("bounds", [(-np.inf, np.inf), (0.2, 1.5)])
@pytest.mark.parametrize("measures", [True, False])
def test_pointwise_update(kernel_pairs, dtype, term, bounds, measures):
    for width in WIDTHS:
        a, target, v, b = noise((4, 2, 3, 5, width + 3), dtype)
        data, trust, background = np.abs(noise((3, 2, 2, 3, width), dtype, 1))
        data[data < 0.3] = 0
        trust = (trust > 0.3).astype(np.uint8)
        terms = (data, trust, background, (1, 1, 2), term == "counts", *bounds, 0.7, 0.9, (1.7, 1.0), measures)
        precision = background + dtype(0.1) if term == "weighted squares" else None

        def outcome(module, workers, arrays=(a, target, v, b), terms=terms, precision=precision):
            arrays = np.array(arrays)
            return arrays, module.update(*arrays, *terms, np.empty((12, 4)), workers, precision)

        same_outcome(outcome, *kernel_pairs("pointwise"))


@each_type
def test_tie(kernel_pairs, dtype):
    a, state = noise((2, 3, 4, 5), dtype), noise((3, 2, 3, 4, 5), dtype, 1)
    pixels = np.stack(np.unravel_index(np.random.default_rng(0).permutation(60)[:9], (3, 4, 5)), axis=1).astype(np.intc)
    groups = pixels, np.array([0, 1, 5, 7, 9], np.intc)
    agree(kernel_pairs("pointwise"), "tie", a, state, noise((2, 9), dtype, 2), *groups, -0.3, 0.4, 0.8, threaded=False)


@each_type
@pytest.mark.parametrize(("data", "fixed"), [(0.0, False), (0.4, False), (1.0, True)])
def test_solve_cosine(kernel_pairs, dtype, data, fixed):
    def outcome(module, workers):
        u, v = noise((2, 2, 3, 4, 37), dtype)
        room = np.empty((workers, 53), dtype), np.empty(24)
        return u, v, module.solve_cosine(u, v, v[0] + 1, np.abs(noise((3, 37), dtype)), data, 0.3, 0.5, fixed, *room)

    same_outcome(outcome, *kernel_pairs("spectral"))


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
