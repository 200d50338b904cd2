"""The sliding Wiener filter, against its reference, which uses SciPy's transforms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal


def arguments(shape, side, dtype, keeps_mean):
    rng = np.random.default_rng(0)
    data, pilot = rng.standard_normal((2, *shape[:2], shape[2] + 3)).astype(dtype)[..., 1:-2]
    mix, unmix = rng.standard_normal((2, shape[0])).astype(dtype)
    variances, window = rng.uniform(0.1, 2, (side, side)).astype(dtype), rng.uniform(0.5, 1, side).astype(dtype)
    scales = rng.uniform(0.2, 2, [-(-n // 4) for n in shape[1:]]).astype(dtype)
    return data, pilot, mix, variances, scales, keeps_mean, window, unmix


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("side", [8, 16])
@pytest.mark.parametrize("shape", [(1, 1, 1), (1, 1, 700), (3, 37, 65), (4, 5, 3), (1, 603, 130)])
def test_it_matches_its_reference_for_any_threads(kernel_pairs, shape, side, dtype):
    (compiled, reference), given = kernel_pairs("sliding_dct"), arguments(shape, side, dtype, shape[0] == 1)
    expected, one, three = np.ones((3, *shape), dtype)
    reference.add_filtered(*given, expected, 1)
    compiled.add_filtered(*given, one, 1)
    compiled.add_filtered(*given, three, 3)
    assert_allclose(one, expected, atol=5e-5 if dtype == np.float32 else 1e-12)
    assert_array_equal(three, one)
