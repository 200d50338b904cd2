"""The kernels on planes against their twins, and the blur that is built on them against dense matrices."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fastdeblur.operators.plane_blur import PlaneBlur
from support.images import blocks, lopsided_psf
from support.matrices import BOUNDARIES, blur_matrix, matrix_of


def outputs(module, shape, workers):
    rng, (m, n) = np.random.default_rng(0), shape
    first, second = rng.random((2, m, n + 3))[..., :n]
    found = []
    for columns in (rng.integers(-1, n, 9), np.r_[n - 1, -1, 0:n, 0, -1], np.full(2, -1)):
        rows = rng.integers(-1, m, 2 * m)
        wide, back = np.full((len(rows), len(columns)), np.nan), np.full(shape, np.nan)
        module.gather(first, rows, columns, wide, workers)
        module.scatter(wide + 1, rows, columns, back, workers)
        found += [wide, back]
    for flag in (False, True):
        spectrum = rng.random((m, 2 * n + 2))[:, :-2]
        module.modulate(spectrum, rng.random((m, 2 * n)), flag, workers)
        found.append(spectrum)
        for axis in (0, 1):
            half, sums = np.ascontiguousarray(np.fft.rfft(first, axis=axis)).view(float), second.copy()
            module.cosine_sums(half, rng.random((3, shape[axis])), axis, sums, flag, workers)
            found.append(sums)
    weights = np.empty(shape)
    found += [module.diffusivities(first, second, 0.3, 0.1, weights, workers), weights]
    return np.concatenate([np.ravel(part) for part in found])


@pytest.mark.parametrize("shape", [(1, 1), (1, 6), (5, 1), (2, 2), (8, 37)])
def test_kernels_match_their_twins_for_any_workers(twins, shape):
    compiled, twin = twins("planes")
    assert_allclose(outputs(compiled, shape, 1), outputs(twin, shape, 1), 1e-13, 1e-13, equal_nan=False)
    assert_array_equal(outputs(compiled, shape, 1), outputs(compiled, shape, 3))


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize(
    ("shape", "psf_shape"), [((5, 7), (4, 3)), ((1, 6), (1, 2)), ((2, 2), (5, 6)), ((3, 1), (2, 1))]
)
def test_the_blur_and_its_transpose_are_the_dense_matrix(shape, psf_shape, boundary):
    psf = lopsided_psf(psf_shape)
    blur, dense = PlaneBlur(psf, shape, boundary), blur_matrix(psf, shape, boundary)
    assert_allclose(matrix_of(blur.forward, blur.domain), dense, atol=1e-14)
    assert_allclose(matrix_of(blur.adjoint, shape), dense.T, atol=1e-14)
    colour = blocks((3, *blur.domain))
    assert_allclose(blur.normal(colour).reshape(3, -1), colour.reshape(3, -1) @ dense.T @ dense, atol=1e-14)
