"""Refinement takes whatever a solve leaves: any type of number, any gain of the PSF, and noise of any size."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fastdeblur as fd
from support.images import camera, lopsided_psf

PSF = lopsided_psf((3, 3))
with_and_without_blur = pytest.mark.parametrize("psf", [None, PSF], ids=["denoising", "deblurring"])


def observed(psf):
    return fd.scenes.add_noise(camera(32) if psf is None else fd.blur(camera(32), psf), 0.03)


@with_and_without_blur
@pytest.mark.parametrize("weight", [5.0, 1e4])
@pytest.mark.parametrize("model", ["tv", "tgv", "fractional"])
def test_a_solve_that_went_over_to_float64_is_refined_as_one_in_float64(psf, weight, model):
    image = observed(psf)
    single, double = (fd.restore(image.astype(kind), psf, weight, model=model, refine=True) for kind in ("f4", "f8"))
    assert single.image.dtype == np.float32
    assert_allclose(single.image, double.image, atol=1e-3)


def test_a_nearly_flat_tile_is_refined():
    rng = np.random.default_rng(0)
    photograph = (200 * fd.scenes.add_noise(camera(256), 0.05) + 20).clip(0, 255)
    image = np.vstack([rng.integers(254, 256, (256, 256)), photograph]).astype(np.uint8)
    found = fd.restore_tiled(image, refine=True, memory=3e6).image
    assert_allclose(found[:200], 254.5, atol=0.2)


@pytest.mark.parametrize("gain", [7.0, 1e-12, 1e12])
@pytest.mark.parametrize("boundary", ["unknown", "reflect"])
def test_the_gain_of_the_psf_only_scales_the_result(gain, boundary):
    image, options = observed(PSF).astype(np.float32), {"boundary": boundary, "normalize": False, "refine": True}
    scaled = fd.deblur(image, gain * PSF, gain * 0.005, **options)
    assert_allclose(gain * scaled, fd.deblur(image, PSF, 0.005, **options), atol=1e-3)


@with_and_without_blur
@pytest.mark.parametrize("size", [1e-30, 1e-20, 1e-10, 1e10, 1e20, 1e30])
@pytest.mark.parametrize("image", [np.zeros((32, 32)), np.round(30 * camera(32))], ids=["blank", "counts"])
@pytest.mark.parametrize("given", ["sigma", "tv", "stars"])
@pytest.mark.filterwarnings("ignore::fastdeblur.ConvergenceWarning", "ignore::fastdeblur.DataWarning")
def test_noise_far_from_the_size_of_the_data_gives_a_finite_result(psf, size, image, given):
    options = {"sigma": size} if given == "sigma" else {"noise": fd.Camera(size), "model": given}
    assert np.isfinite(fd.restore(image.astype(np.float32), psf, 0, max_iter=5, refine=True, **options).image).all()


def test_very_many_photons_are_not_taken_for_noise():
    counts = np.random.default_rng(0).poisson(1e10 * (0.1 + camera(32))).astype(float)
    refined = fd.denoise(counts, 1e-6, noise=fd.Camera(1.0), background=0, refine=True)
    assert_allclose(refined, counts, atol=5 * counts.max() ** 0.5)
