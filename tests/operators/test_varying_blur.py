"""The exact operator of a field."""

import numpy as np
import pytest

import fastdeblur as fd
from fastdeblur._core.problem import BOUNDARIES, Problem
from fastdeblur.operators.blur import Blur
from fastdeblur.operators.varying_blur import VaryingBlur
from fastdeblur.psf.field import placed
from support.fields import spot, spots, spread

#: The frame, the grid and the PSF.
SHAPES = [
    ((40,), (4,), (6,)),
    ((37, 50), (3, 4), (7, 4)),
    ((9, 12), (2, 3), (13, 15)),
    ((14, 11, 16), (3, 1, 2), (5, 4, 3)),
]


def operator_of(psfs, shape, boundary, counts):
    field = placed(fd.psf.Field(psfs), shape)
    return VaryingBlur(field, Blur(field.mean(), shape, boundary), counts, np.dtype(float))


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize(("shape", "grid", "sides"), SHAPES)
def test_the_adjoint_is_the_transpose(shape, grid, sides, boundary):
    rng = np.random.default_rng(0)
    blur = operator_of(rng.random(grid + sides), shape, boundary, grid)
    u, v = rng.standard_normal(blur.domain), rng.standard_normal(shape)
    assert np.vdot(blur.forward(u), v) == pytest.approx(np.vdot(u, blur.adjoint(v)), rel=1e-11)


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize(("shape", "grid", "sides"), SHAPES)
def test_a_uniform_field_is_the_plain_blur(shape, grid, sides, boundary):
    rng = np.random.default_rng(1)
    psf = rng.random(sides)
    blur, plain = operator_of(np.broadcast_to(psf, grid + sides), shape, boundary, grid), Blur(psf, shape, boundary)
    u, v = rng.standard_normal(blur.domain), rng.standard_normal(shape)
    np.testing.assert_allclose(blur.forward(u), plain.forward(u), atol=1e-11)
    np.testing.assert_allclose(blur.adjoint(v), plain.adjoint(v), atol=1e-11)


def test_folded_margins_keep_the_adjoint_and_nearly_the_plain_blur():
    shape, rng = (40, 48, 48), np.random.default_rng(2)
    psf = fd.psf.widefield((41, 47, 47), (0.2, 0.1, 0.1), na=1.2, wavelength=0.52, immersion=1.33)
    field = placed(fd.psf.Field(np.broadcast_to(psf, (3, 1, 1, *psf.shape))), shape)
    plain = Blur.compact(Problem(np.zeros((1, *shape)), psf, 0, "unknown", (1, 1, 1)))
    assert plain.domain != Blur(psf, shape, "unknown").domain
    blur = VaryingBlur(field, plain, (3, 1, 1), np.dtype(float))
    u, v = rng.random(blur.domain), rng.random(shape)
    assert np.vdot(blur.forward(u), v) == pytest.approx(np.vdot(u, blur.adjoint(v)), rel=1e-11)
    # The plain blur wraps some haze round along Z, and the nodes do not.
    assert np.linalg.norm(blur.forward(u) - plain.forward(u)) < 0.05 * np.linalg.norm(plain.forward(u))


def test_a_linear_change_is_exact():
    rng = np.random.default_rng(3)
    (first, last), scene = rng.random((2, 5, 4)), rng.standard_normal((20, 31))
    expected = spread(scene, lambda pixel: first + (last - first) * pixel[1] / 30)
    blurred = fd.blur(scene, fd.psf.Field([[first, last]]), "zero", normalize=False)
    np.testing.assert_allclose(blurred, expected, atol=1e-11)


def test_each_pixel_spreads_by_its_own_psf():
    scene = np.random.default_rng(4).random((60, 70)) ** 20
    expected = spread(scene, lambda pixel: spot(pixel[0] / 59, pixel[1] / 69))
    assert np.linalg.norm(fd.blur(scene, spots(9), "zero") - expected) < 0.005 * np.linalg.norm(expected)
    assert np.linalg.norm(fd.blur(scene, spots(9), "unknown") - expected[5:-5, 5:-5]) < 0.005 * np.linalg.norm(expected)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_kernels_match_their_reference(kernel_pairs, dtype):
    rng, results = np.random.default_rng(5), []
    source, large = rng.random((4, 9, 25)).astype(dtype)[1:, 2:, 2:], rng.random((4, 8, 29)).astype(dtype)
    factors = [rng.random(n).astype(dtype) for n in source.shape]
    for windows in kernel_pairs("windows"):
        loaded, added = large.copy(), source.copy()
        windows.load(source, *factors, loaded)
        windows.add(large, *factors, added)
        results.append(np.r_[loaded.ravel(), added.ravel()])
    np.testing.assert_allclose(*results, rtol=8 * np.finfo(dtype).eps)
