"""The blur that works in one buffer, and the kernels between its transforms."""

import numpy as np
import pytest

from fastdeblur.operators.torus import TorusBlur
from support.images import lopsided_psf
from support.matrices import BOUNDARIES, blur_matrix, matrix_of


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize(
    ("shape", "psf_shape"), [((7,), (4,)), ((5, 6), (3, 4)), ((1, 5), (1, 2)), ((2, 3), (5, 6)), ((2, 3, 4), (2, 3, 2))]
)
def test_the_blur_is_its_matrix(boundary, shape, psf_shape):
    psf = lopsided_psf(psf_shape)
    blur, K = TorusBlur(psf, shape, boundary, np.float64, 1), blur_matrix(psf, shape, boundary)
    np.testing.assert_allclose(matrix_of(blur.forward, blur.domain), K, atol=1e-14)
    np.testing.assert_allclose(matrix_of(blur.adjoint, shape), K.T, atol=1e-14)
    np.testing.assert_allclose(matrix_of(blur.normal, blur.domain), K.T @ K, atol=1e-14)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_kernels_match_their_twins(twins, dtype):
    results = []
    for module in twins("filtering"):
        rng = np.random.default_rng(0)
        padded, gains = rng.random((6, 2, 5, 48), dtype), rng.random((2, 5, 38), dtype)
        views = padded[..., :38]
        module.paste(gains[:1, :3, :20], views[0], 2)
        module.paste(gains, views[1, :, :4, :7], 2)
        module.scale(views[2], gains, 2)
        module.scale(views[3], gains[..., :19].copy(), 2)
        module.rotate(views[4], gains, False, 2)
        module.rotate(views[5], gains, True, 2)
        results.append(padded)
    np.testing.assert_allclose(*results, rtol=0, atol=4 * np.finfo(dtype).eps)
