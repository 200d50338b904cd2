import numpy as np
import pytest
from scipy import fft, linalg

import fastdeblur as fd
from fastdeblur.operators.diffusion import FractionalDiffusion
from fastdeblur.operators.fractional import STENCILS, FractionalGradient
from support.images import blocks
from support.matrices import along, matrix_of
from support.stencils import stencil_matrix


def line(order, stencil, n=9):
    return matrix_of(FractionalGradient(order, stencil, (n,), (1,), False).forward, (n,))


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("stencil", STENCILS)
@pytest.mark.parametrize(("order", "shape"), [(1, (4, 5)), (1.3, (7, 6)), (1.6, (1, 2)), (2, (3, 4)), (1.8, (3, 2, 5))])
def test_transforms_apply_the_dense_matrices(order, shape, stencil, periodic):
    spacing = (1.5, 1, 2)[: len(shape)]
    derivative = FractionalGradient(order, stencil, shape, spacing, periodic)
    parts = [stencil_matrix(order, stencil, n, periodic) / h**order for n, h in zip(shape, spacing, strict=True)]
    dense = np.vstack([along(part, axis, shape).toarray() for axis, part in enumerate(parts)])
    np.testing.assert_allclose(matrix_of(derivative.forward, shape), dense, rtol=0, atol=1e-12)
    np.testing.assert_allclose(matrix_of(derivative.adjoint, (len(shape), *shape)), dense.T, rtol=0, atol=1e-12)
    if stencil != "zero":
        there, back = (fft.fftn, fft.ifftn) if periodic else (fft.dctn, fft.idctn)
        normal = matrix_of(lambda u: back(derivative.normal_symbol() * there(u)).real, shape)
        np.testing.assert_allclose(normal, dense.T @ dense, rtol=0, atol=1e-11)


def test_the_papers_stencil_at_whole_orders():
    second_difference = linalg.toeplitz(np.r_[-2, 1, np.zeros(7)])
    np.testing.assert_allclose(line(2, "zero"), second_difference, atol=1e-14)
    np.testing.assert_allclose(line(1, "zero"), second_difference / 2, atol=1e-14)


def test_the_papers_stencil_is_definite_only_from_order_one():
    assert np.linalg.eigvalsh(line(1.4, "zero")).max() < 0
    assert np.linalg.eigvalsh(line(0.5, "zero"))[[0, -1]].prod() < 0


@pytest.mark.parametrize("periodic", [False, True])
def test_staggered_order_one_is_total_variation(periodic):
    u = blocks((3, 11, 8))
    found, expected = (model.value(u, (1, 2), periodic) for model in (fd.FractionalTV(1, 0.1), fd.TV(beta=0.1)))
    assert found == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize("order", [1, 1.6, 2])
@pytest.mark.parametrize("stencil", STENCILS)
def test_only_the_zero_stencil_sees_a_constant(stencil, order):
    model = fd.FractionalTV(order, stencil=stencil)
    assert (model.value(np.full((1, 9, 12), 0.8), (1, 1), False) < 1e-12) == model.ignores_constants
    assert model.ignores_constants == (stencil != "zero")


@pytest.mark.parametrize("stencil", STENCILS)
def test_channels_and_float32_pass_through(stencil):
    derivative, u = FractionalGradient(1.4, stencil, (6, 7), (1, 1), False), blocks((2, 6, 7))
    found = derivative.adjoint(derivative.forward(u.astype(np.float32)))
    assert found.dtype == np.float32
    np.testing.assert_allclose(found[1], derivative.adjoint(derivative.forward(u[1])), atol=1e-5)


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("stencil", STENCILS)
def test_diffusion_is_the_gradient_of_the_variation(stencil, periodic):
    model, u, v = fd.FractionalTV(1.5, 0.1, stencil), blocks((1, 6, 9)), blocks((1, 6, 9), seed=1)
    diffusion = FractionalDiffusion(model.operator((6, 9), (1, 1), periodic), 0.3, 0.1)
    assert diffusion.lag(u[0]) == pytest.approx(model.value(u, (1, 1), periodic))
    slope = (model.value(u + 1e-6 * v, (1, 1), periodic) - model.value(u - 1e-6 * v, (1, 1), periodic)) / 2e-6
    assert np.vdot(diffusion.add(u[0], np.zeros((6, 9))), v) == pytest.approx(0.3 * slope, rel=1e-7)


@pytest.mark.parametrize(
    ("fields", "message"),
    [({"order": 0.9}, "order"), ({"order": 2.1}, "at most 2"), ({"beta": -1}, "beta"), ({"stencil": "x"}, "staggered")],
)
def test_bad_fields_are_refused(fields, message):
    with pytest.raises(ValueError, match=message):
        fd.FractionalTV(**fields)
