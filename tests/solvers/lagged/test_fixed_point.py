"""LaggedPCG and FractionalFGMRES through the public interface."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import fastdeblur as fd
from bench.papers.cosine_cases import NAMES
from fastdeblur._core.problem import Problem
from fastdeblur.operators.fractional import STENCILS
from fastdeblur.solvers import FractionalFGMRES, LaggedPCG
from support.convex import minimiser
from support.images import blocks, camera, lopsided_psf
from support.matrices import BOUNDARIES

PSF = lopsided_psf((3, 4))
TV, FRACTIONAL = fd.TV(beta=0.1), fd.FractionalTV(1.4, 0.1)


@pytest.fixture(params=[(TV, LaggedPCG()), (FRACTIONAL, FractionalFGMRES())], ids=["pcg", "fgmres"])
def method(request):
    return dict(zip(("model", "solver"), request.param, strict=True))


@cache
def convex_solution(model, boundary, shape, blurred):
    return minimiser(2 * blocks(shape), PSF if blurred else None, 0.02, model, boundary)


def check_against_cvxpy(model, solver, boundary, shape=(7, 9), blurred=True):
    image, energy = convex_solution(model, boundary, shape, blurred)
    psf = PSF if blurred else None
    result = fd.restore(2 * blocks(shape), psf, 0.02, model=model, solver=solver, boundary=boundary, tol=1e-6)
    assert np.sqrt(np.mean((result.image - image) ** 2)) < 1e-4
    assert result.energy == pytest.approx(energy, rel=1e-6)
    assert np.diff([step.energy for step in result.history]).max(initial=0) < 1e-12
    assert all(step.inner_iterations > 0 for step in result.history)


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("preconditioner", NAMES.values())
def test_pcg_reaches_the_minimiser(preconditioner, boundary):
    check_against_cvxpy(TV, LaggedPCG(preconditioner, inner_tol=0.1), boundary)


@pytest.mark.parametrize("boundary", ["unknown", "periodic"])
def test_pcg_reaches_the_anisotropic_minimiser(boundary):
    check_against_cvxpy(fd.TV(False, 0.1), LaggedPCG(), boundary)


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("stencil", STENCILS)
def test_fgmres_reaches_the_minimiser(stencil, boundary):
    check_against_cvxpy(replace(FRACTIONAL, stencil=stencil), FractionalFGMRES(), boundary)


@pytest.mark.parametrize("boundary", ["unknown", "periodic"])
@pytest.mark.parametrize("preconditioner", ["p1", "p2", "none"])
def test_fgmres_reaches_it_with_each_preconditioner(preconditioner, boundary):
    check_against_cvxpy(FRACTIONAL, FractionalFGMRES(preconditioner), boundary)


@pytest.mark.parametrize("blurred", [False, True])
@pytest.mark.parametrize(("shape", "boundary"), [((1, 11), "reflect"), ((5, 1), "periodic"), ((2, 2), "unknown")])
def test_thin_and_tiny_images(method, shape, boundary, blurred):
    check_against_cvxpy(**method, boundary=boundary, shape=shape, blurred=blurred)


def test_default_options_sharpen_a_crop_without_ringing(method):
    truth, psf = camera(128)[14:67, 38:87], fd.psf.motion(7, 30)
    inside = np.s_[4:-4, 4:-4]
    data = fd.scenes.add_noise(fd.blur(truth, psf), 0.005)[inside].astype(np.float32)
    result = fd.restore(data, psf, 5e-4, model=replace(method["model"], beta=0.01), solver=method["solver"])
    assert result.converged and result.image.dtype == np.float32
    assert fd.metrics.isnr(truth[inside], data, result.image) > 5


def test_a_psf_that_is_not_normalised(method):
    image = blocks((9, 8))
    found = fd.deblur(255 * image, 255 * PSF, 0.01 * 255**2, normalize=False, tol=1e-6, **method)
    np.testing.assert_allclose(found, fd.deblur(image, PSF, 0.01, tol=1e-6, **method), atol=1e-4)


@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_weight_zero_inverts_a_mild_blur(method, boundary):
    psf = np.outer([0.1, 0.7, 0.2], [0.15, 0.8, 0.05])
    data = fd.blur(blocks((8, 9)), psf, boundary)
    assert fd.restore(data, psf, 0, boundary=boundary, tol=1e-6, **method).energy < 1e-10


def test_a_tolerance_below_rounding_ends_early(method):
    with pytest.warns(fd.ConvergenceWarning):
        assert fd.restore(blocks((4, 5)), None, 0.01, tol=1e-30, **method).iterations < 200


@pytest.mark.parametrize(("beta", "message"), [(0, "beta > 0"), (1e-200, "larger beta")])
def test_too_little_smoothing_is_refused(method, beta, message):
    with pytest.raises(ValueError, match=message):
        fd.denoise(blocks((6, 6)), 0.1, model=replace(method["model"], beta=beta), solver=method["solver"])


def test_another_model_is_refused(method):
    with pytest.raises(ValueError, match="not MeanCurvature"):
        fd.denoise(blocks((6, 6)), 0.1, model="curvature", solver=method["solver"])


@pytest.mark.parametrize(
    "fields", [{"preconditioner": "ilu"}, {"inner_tol": 0}, {"inner_tol": 1}, {"inner_max_iter": 0}]
)
def test_bad_fields_are_refused(method, fields):
    with pytest.raises(ValueError, match=next(iter(fields))):
        replace(method["solver"], **fields)


def test_memory_grows_with_the_restart():
    problem = Problem(np.empty((1, 10, 10)), None, 0.1, "zero", (1, 1))
    short, long = (FractionalFGMRES(restart=n).memory(problem, FRACTIONAL) for n in (10, 20))
    assert long - short == 10 * 4 * problem.data.nbytes
    with pytest.raises(ValueError, match="restart"):
        FractionalFGMRES(restart=0)
