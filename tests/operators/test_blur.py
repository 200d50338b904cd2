import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import fft

import fastdeblur as fd
from fastdeblur._core.arrays import checked_psf
from fastdeblur.operators.blur import Blur
from fastdeblur.operators.symbols import cosine_symbol, is_even
from support.images import blocks, lopsided_psf
from support.matrices import BOUNDARIES, blur_matrix, convolve, matrix_of

CASES = [((17,), (4,)), ((9, 12), (3, 5)), ((11, 7), (4, 2)), ((6, 6), (6, 6)), ((5, 6, 7), (2, 3, 4))]


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize(("shape", "psf_shape"), CASES)
def test_blur_is_scipys_convolution(shape, psf_shape, boundary):
    image, psf = blocks(shape), lopsided_psf(psf_shape)
    np.testing.assert_allclose(fd.blur(image, psf, boundary), convolve(image, psf, boundary), atol=1e-13)


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize(("shape", "psf_shape"), [*CASES, ((3, 2), (9, 8))])
def test_adjoint_passes_the_dot_test(shape, psf_shape, boundary):
    blur = Blur(lopsided_psf(psf_shape), shape, boundary)
    u, v = blocks((2, *blur.domain), 1), blocks((2, *shape), 2)
    assert np.vdot(blur.forward(u), v) == pytest.approx(np.vdot(u, blur.adjoint(v)), rel=1e-12)


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("margins", [((3, 3), (5, 5)), ((2, 1), (0, 0)), ((4, 0), (0, 3))])
def test_zero_margins_of_a_psf_keep_its_centre(margins, boundary):
    image, psf = blocks((20, 21)), np.pad(lopsided_psf((3, 4)), margins)
    np.testing.assert_allclose(fd.blur(image, psf, boundary), convolve(image, psf, boundary), atol=1e-13)


@pytest.mark.parametrize(
    ("psf", "length"), [([1, 1, 0], 2), ([0, 1, 1], 3), ([1, 0, 1, 0], 4), ([0, 1, 1, 1], 3), ([0, 0, 1, 0, 0], 1)]
)
def test_a_psf_is_cut_to_the_shortest_array_with_the_same_centre(psf, length):
    assert len(checked_psf(psf, True)) == length


def test_cosine_transform_diagonalises_an_even_reflecting_blur():
    image, psf = blocks((9, 12)), fd.psf.disk(2.2)
    assert is_even(psf) and not is_even(fd.psf.motion(5, 30)) and not is_even(fd.psf.box(2))
    blurred = fft.idctn(cosine_symbol(psf, image.shape) * fft.dctn(image))
    np.testing.assert_allclose(blurred, convolve(image, psf, "reflect"), atol=1e-13)


def test_colour_is_blurred_channel_by_channel():
    image, psf = blocks((8, 9, 3)), lopsided_psf((3, 3))
    np.testing.assert_allclose(fd.blur(image, psf)[..., 1], fd.blur(image[..., 1], psf), atol=1e-14)


@pytest.mark.parametrize("boundary", ["reflect", "periodic", "zero", "unknown"])
@pytest.mark.parametrize("dtype", [np.uint16, np.float64])
def test_a_non_negative_psf_keeps_the_range_of_the_image(boundary, dtype):
    image, psf = np.zeros((50, 61), dtype), fd.psf.gaussian(1.2)
    image[10, 12] = image[25:, 30:] = 1000
    blurred = fd.blur(image, psf, boundary)
    assert (blurred.min(), blurred.max()) == (0, 1000)
    assert fd.blur(-1.0 * image, 3 * psf, boundary, normalize=False).max() == 0
    assert fd.blur(image, psf - 0.003, boundary).min() < -1


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize(
    ("shape", "psf_shape"), [((7,), (4,)), ((5, 6), (3, 4)), ((1, 5), (1, 2)), ((2, 3), (5, 6)), ((2, 3, 4), (2, 3, 2))]
)
def test_the_blur_is_its_matrix(boundary, shape, psf_shape):
    psf = lopsided_psf(psf_shape)
    blur, K = Blur(psf, shape, boundary), blur_matrix(psf, shape, boundary)
    np.testing.assert_allclose(matrix_of(blur.forward, blur.domain), K, atol=1e-14)
    np.testing.assert_allclose(matrix_of(blur.adjoint, shape), K.T, atol=1e-14)
    np.testing.assert_allclose(matrix_of(blur.normal, blur.domain), K.T @ K, atol=1e-14)


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize(
    ("shape", "psf_shape"), [((5, 7), (4, 3)), ((1, 6), (1, 2)), ((2, 2), (5, 6)), ((3, 1), (2, 1))]
)
def test_the_blur_and_its_transpose_are_the_dense_matrix(shape, psf_shape, boundary):
    psf = lopsided_psf(psf_shape)
    blur, dense = Blur(psf, shape, boundary), blur_matrix(psf, shape, boundary)
    assert_allclose(matrix_of(blur.forward, blur.domain), dense, atol=1e-14)
    assert_allclose(matrix_of(blur.adjoint, shape), dense.T, atol=1e-14)
    colour = blocks((3, *blur.domain))
    assert_allclose(blur.normal(colour).reshape(3, -1), colour.reshape(3, -1) @ dense.T @ dense, atol=1e-14)
