"""The kernels of the cosine approximation, the diffusivities and their references."""

import numpy as np
import pytest


def sums_and_weights(filtering, five_point, shape, workers):
    rng, found = np.random.default_rng(0), []
    first, second = rng.random((2, shape[0], shape[1] + 3))[..., : shape[1]]
    for add, axis in np.ndindex(2, 2):
        half, sums = np.ascontiguousarray(np.fft.rfft(first, axis=axis)).view(float), second.copy()
        filtering.cosine_sums(half, rng.random((3, shape[axis])), axis, sums, add, workers)
        found.append(sums)
    weights = np.empty(shape)
    found += [five_point.pixel_diffusivities(first, second, 0.3, 0.1, weights, workers), weights]
    return np.concatenate([np.ravel(part) for part in found])


@pytest.mark.parametrize("shape", [(1, 1), (1, 6), (5, 1), (2, 2), (8, 37)])
def test_kernels_match_their_references_for_any_workers(kernel_pairs, shape):
    compiled, reference = zip(kernel_pairs("filtering"), kernel_pairs("five_point"), strict=True)
    found = sums_and_weights(*compiled, shape, 1)
    np.testing.assert_allclose(found, sums_and_weights(*reference, shape, 1), 1e-13, 1e-13, equal_nan=False)
    np.testing.assert_array_equal(found, sums_and_weights(*compiled, shape, 3))
