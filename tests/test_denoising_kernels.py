"""The fused denoiser against its NumPy twin."""

import numpy as np
import pytest

CASES = [((1, 40, 1, width), (1.0, 1.0, 0.0)) for width in (1, 2, 7, 8, 9, 16, 17, 33)] + [
    ((1, 1, 1, 50), (0.0, 1.0, 0.0)),
    ((1, 75, 1, 21), (0.5, 1.0, 0.0)),
    ((3, 61, 1, 37), (1.0, 1.0, 0.0)),
    ((1, 50, 5, 19), (0.4, 1.0, 0.7)),
    ((2, 7, 6, 16), (1.0, 1.0, 1.0)),
]
SCHEDULE = np.array([[1.0, 1.0], [1.3, 1.3], [1.6, 1.7], [1.8, 1.7]])


def swept(module, f, per_length, isotropic, workers):
    u = np.full_like(f, np.nan)
    state = np.full((3 if f.shape[2] > 1 else 2, *f.shape), np.nan, f.dtype)
    for fresh in (True, False):
        module.sweep(f, u, state, per_length, isotropic, 0.1, SCHEDULE, fresh, workers)
    return u, state, module.measure(f, u, state, per_length, isotropic, 0.1, 1.8, 1.7, workers)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("isotropic", [True, False])
def test_sweep_and_measure(twins, dtype, isotropic):
    compiled, twin = twins("denoising")
    slack = 200 * np.finfo(dtype).eps
    for shape, per_length in CASES:
        f = np.random.default_rng(0).random(shape).astype(dtype)
        found = swept(compiled, f, per_length, isotropic, 1)
        for ours, theirs in zip(found, swept(twin, f, per_length, isotropic, 1), strict=True):
            np.testing.assert_allclose(ours, theirs, rtol=slack, atol=slack, err_msg=str(shape))
        for workers in (2, 3):
            for ours, theirs in zip(found, swept(compiled, f, per_length, isotropic, workers), strict=True):
                np.testing.assert_array_equal(ours, theirs)
