"""Copying and clearing on several threads, against NumPy's assignment."""

import numpy as np
import pytest

from fastdeblur._core import copies

#: The shape of an array, and a view of it. All but the last three are large enough for threads.
VIEWS = [
    ((700, 301), np.s_[:]),
    ((700, 301), np.s_[::-1, 3:-5]),
    ((700, 301), np.s_[:, 299:]),
    ((700, 301), np.s_[:, 7:8]),
    ((2, 3, 5, 90, 131), np.s_[:, 1:, :4, 1:, :127]),
    ((700, 602), np.s_[:, ::2]),
    ((200_000,), np.s_[5:]),
    ((2, 700, 301), np.s_[2:]),
]
each_view = pytest.mark.parametrize(("shape", "view"), VIEWS)
each_count = pytest.mark.parametrize("workers", [1, 3])


@each_view
@each_count
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_assigning_changes_the_view_and_nothing_else(shape, view, workers, dtype):
    source, target = np.random.default_rng(0).random((2, *shape), np.float32)
    source, expected = source.astype(dtype), target.copy()
    source.flags.writeable = False
    expected[view] = source[view]
    copies.assign(target[view], source[view], workers)
    np.testing.assert_array_equal(target, expected)

    copy = copies.copy_of(source[view], workers)
    np.testing.assert_array_equal(copy, source[view], strict=True)
    assert copy.flags.c_contiguous and not np.shares_memory(copy, source)


@each_view
@each_count
def test_clearing_changes_the_view_and_nothing_else(shape, view, workers):
    target, expected = np.ones((2, *shape))
    expected[view] = 0
    copies.clear(target[view], workers)
    np.testing.assert_array_equal(target, expected)


def test_the_kernels_match_their_references(kernel_pairs):
    source = np.random.default_rng(0).integers(1, 256, (2, 3, 7, 45), np.uint8)
    compiled, reference = np.ones((2, *source.shape), np.uint8)
    for module, target in zip(kernel_pairs("copying"), (compiled, reference), strict=True):
        module.copy(source[:, :, 1:, 2:], target[:, :, :-1, :-2], 3)
        module.clear(target[1:, :2, ::2, 5:18], 3)
    np.testing.assert_array_equal(compiled, reference)
