"""The margins of a PSF that is as large as the image, or deeper."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

import fastdeblur as fd
from bench.counts_cases import objective, observed, structures
from fastdeblur._core.problem import BOUNDARIES, Problem
from fastdeblur.operators import padding
from fastdeblur.operators.blur import Blur
from support.counts import error, restored
from support.images import lopsided_psf
from support.matrices import convolve


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize(("shape", "psf_shape"), [((40, 36), (5, 8)), ((6, 11), (15, 24)), ((4, 40, 6), (7, 10, 3))])
def test_the_compact_blur_of_a_small_image_is_exact(boundary, shape, psf_shape):
    psf, rng = lopsided_psf(psf_shape), np.random.default_rng(0)
    blur = Blur.compact(Problem(np.zeros((1, *shape)), psf, 0, boundary, (1,) * len(shape)))
    u, v = rng.random(blur.domain), rng.random(shape)
    assert_allclose(blur.forward(u), Blur(psf, shape, boundary).forward(u), atol=1e-12)
    if psf_shape == (5, 8):
        assert_allclose(blur.forward(u), convolve(u, psf, boundary), atol=1e-12)
    assert np.vdot(blur.forward(u), v) == pytest.approx(np.vdot(u, blur.adjoint(v)))


def test_under_a_deep_psf_no_light_wraps_from_the_frame_into_the_frame():
    psf, shape, rng = lopsided_psf((121, 9, 9)), (20, 48, 48), np.random.default_rng(0)
    blur = Blur.compact(Problem(np.zeros((1, *shape)), psf, 0, "unknown", (1, 1, 1)))
    assert blur.domain[0] < 60
    u = np.zeros(blur.domain)
    blur.crop(u)[...] = inside = rng.random(shape)
    assert_allclose(blur.forward(u), signal.fftconvolve(inside, psf, "same"), atol=1e-12)


def test_a_wide_psf_without_wings_keeps_its_margins():
    assert padding.folded_shape(fd.psf.disk(100), (400, 400)) == tuple(399 + p for p in fd.psf.disk(100).shape)


@pytest.mark.parametrize(("model", "weight"), [("tv", 1e-3), ("fluorescence", 3e-3)])
def test_folded_wings_cost_no_accuracy(monkeypatch, model, weight):
    rng, psf, shape = np.random.default_rng(0), objective((15, 81, 81), 0.45, 1.6), (16, 64, 64)
    case = observed(structures("mixed", rng, (30, 144, 144), np.ones(3)), psf, 500, 5, rng)
    assert np.prod(padding.folded_shape(psf, shape)) < 0.6 * 30 * 144 * 144
    folded = error(restored(case, model, weight).image, case)
    monkeypatch.setattr(padding, "_LEAST_SAVING", np.inf)
    assert folded < 1.03 * error(restored(case, model, weight).image, case)


def ball(depth, psf):
    z, y, x = np.indices(np.add((depth, 32, 32), psf.shape) - 1)
    scene = (z - z.mean()) ** 2 + (y - y.mean()) ** 2 + (x - x.mean()) ** 2 < 9
    return observed(1.0 * scene, psf, 2000, 20, np.random.default_rng(0))


@pytest.mark.parametrize("model", ["tv", "fluorescence"])
@pytest.mark.filterwarnings("ignore:SplitBregman all but stalls")
def test_a_psf_deeper_than_the_stack_keeps_the_flux(model):
    case = ball(10, objective((41, 21, 21), 0.45, 0.8))
    assert restored(case, model, 1e-4).image.sum() == pytest.approx(case["truth"].sum(), rel=0.03)


def test_a_stack_thinner_than_the_focus_is_named_and_the_remedy_works():
    case = ball(8, fd.psf.gaussian((10, 1.5, 1.5), (61, 11, 11)))
    with pytest.warns(fd.DataWarning, match="23 planes and the stack has 8.*boundary='zero'"):
        assert restored(case, "fluorescence").image.sum() < 0.7 * case["truth"].sum()
    assert restored(case, "fluorescence", boundary="zero").image.sum() == pytest.approx(case["truth"].sum(), rel=0.1)
