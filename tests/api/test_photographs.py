"""The default calls on what cameras make: correlated noise, blotches of colour, JPEG, small blurs, busy scenes."""

import warnings

import numpy as np
import pytest
from scipy import ndimage
from skimage import data

import fastdeblur as fd
from bench.camera_cases import camera_pairs, grain_gain
from bench.harness import SHARED_DATA
from fastdeblur._refinement.blotches import _add_enlarged
from support.shakes import as_jpeg

SOFT = ndimage.gaussian_filter(data.coffee()[40:360, 120:440] / 255, (0.8, 0.8, 0)).astype(np.float32) * 0.8 + 0.1
GREY = (data.camera()[100:356, 100:356] / 255).astype(np.float32)


def grain(shape, width, sigma, seed):
    noise = ndimage.gaussian_filter(np.random.default_rng(seed).standard_normal(shape), (width, width, 0))
    return (sigma / noise.std() * noise).astype(np.float32)


CAMERA_NOISE = grain((*SOFT.shape[:2], 1), 0.7, 0.015, 1) + grain(SOFT.shape, 1.5, 0.012, 2)
HIGH_ISO = SOFT + CAMERA_NOISE


def psnr(truth, image):
    return fd.metrics.psnr(truth, image, 1)


def test_a_cameras_noise_is_measured():
    assert fd.estimate_noise(HIGH_ISO) == pytest.approx(CAMERA_NOISE.std(), rel=0.25)


def test_a_cameras_noise_is_taken_out():
    best = max(psnr(SOFT, fd.denoise(HIGH_ISO, weight)) for weight in 0.01 * 1.4 ** np.arange(8))
    plain, refined = (psnr(SOFT, fd.denoise(HIGH_ISO, refine=refine)) for refine in (False, True))
    assert best > psnr(SOFT, HIGH_ISO) + 2
    assert plain > best - 0.4 and refined > best + 0.3


@pytest.mark.parametrize("weight", [0.02, 0.04, 0.08])
def test_refinement_does_not_put_the_noise_back_under_a_given_weight(weight):
    plain, refined = (psnr(SOFT, fd.denoise(HIGH_ISO, weight, refine=refine)) for refine in (False, True))
    assert refined > plain


def test_a_weight_far_above_the_measured_noise_is_believed_by_refinement():
    noisy = fd.scenes.add_noise(GREY, 0.004)
    removed = [np.std(fd.denoise(noisy, weight, refine=True) - noisy) for weight in (0.004, 0.2)]
    assert removed[1] > 3 * removed[0]


@pytest.mark.parametrize("psf", [None, fd.psf.gaussian(1.5)], ids=["denoise", "deblur"])
def test_smoothing_also_multiplies_the_noise_that_refinement_takes_out(psf):
    noisy = fd.scenes.add_noise(GREY if psf is None else fd.blur(GREY, psf), 0.02)
    smoothed = fd.restore(noisy, psf, smoothing=2, refine=True)
    same = fd.restore(noisy, psf, smoothed.weight, sigma=2 * fd.estimate_noise(noisy), refine=True)
    np.testing.assert_allclose(smoothed.image, same.image, atol=1e-4)


def test_blotches_of_colour_under_white_noise_are_removed():
    truth = GREY[..., np.newaxis] * np.float32([0.6, 0.7, 0.5]) + 0.15
    blotches = grain(truth.shape, 2.5, 0.02, 3)
    noisy = fd.scenes.add_noise(truth + blotches - blotches.mean(axis=2, keepdims=True), 0.015)

    def error_of_colour(image):
        return np.std(image - truth - (image - truth).mean(axis=2, keepdims=True))

    assert error_of_colour(fd.denoise(noisy, refine=True)) < error_of_colour(noisy) / 2


@pytest.mark.parametrize("rows", [1, 13, 16])
def test_the_change_of_colour_is_enlarged_linearly(rows):
    small = np.random.default_rng(0).random((-(-rows // 4), 3))
    large = np.zeros((rows, 3))
    _add_enlarged(large, small)
    np.testing.assert_allclose(large, ndimage.zoom(small, (4, 1), order=1, mode="nearest", grid_mode=True)[:rows])


@pytest.mark.parametrize("name", ["gravel", "immunohistochemistry", "cat"])
def test_texture_under_light_noise_is_kept(name):
    truth = getattr(data, name)() / 255
    noisy = fd.scenes.add_noise(truth, 0.01)
    assert fd.metrics.isnr(truth, noisy, fd.denoise(noisy)) > 0


@pytest.mark.parametrize("model", ["tv", "tgv"])
@pytest.mark.parametrize(("true", "given"), [(1, 1), (0.8, 1), (0.01, 0.8)], ids=["exact", "too wide", "no blur"])
def test_a_small_psf_does_not_amplify_grain(true, given, model):
    photograph = as_jpeg(fd.blur(SOFT, fd.psf.gaussian(true)) + 0.6 * CAMERA_NOISE, 88) / np.float32(255)
    sharp = fd.deblur(photograph, fd.psf.gaussian(given), model=model)
    assert grain_gain(photograph, sharp) < 1.5
    assert psnr(SOFT, sharp) > psnr(SOFT, photograph) - (2 if true < 0.1 else 0)


@pytest.mark.parametrize("model", ["tv", "tv-aniso", "tgv", "fractional", "curvature", "fluorescence", "stars"])
def test_a_weight_that_is_far_too_small_gets_a_warning(model):
    psf, truth = fd.psf.gaussian(2), 255 * GREY[:96, :96]
    options = {"model": model, "noise": "poisson" if model in ("fluorescence", "stars") else "gaussian"}
    blurred = np.random.default_rng(0).poisson(fd.blur(truth, psf)).astype(np.float32)
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        good = fd.restore(blurred, psf, **options).weight
        for weight in (good, good / 3):
            fd.deblur(blurred, psf, weight, **options)
        assert not any("far too small" in str(each.message) for each in heard)
        try:
            spoilt = fd.deblur(blurred, psf, good / 1e4, **options)
        except fd.DivergenceError as error:
            assert model == "curvature" and "larger weight" in str(error)
            return
    assert fd.metrics.isnr(truth, blurred, spoilt) < -6
    assert any("the weight is far too small" in str(each.message) for each in heard)


def test_a_tiny_weight_suits_an_image_without_noise():
    psf = fd.psf.disk(6)
    blurred = fd.blur(GREY, psf)
    assert fd.metrics.isnr(GREY, blurred, fd.deblur(blurred, psf, 1e-5, boundary="reflect")) > 10


@pytest.mark.skipif(not (SHARED_DATA / "camera-noise").is_dir(), reason="the public data are absent")
def test_real_photographs_that_nothing_was_fitted_on():
    scores = [
        [psnr(mean, image.clip(0, 1)) for image in (real, fd.denoise(real), fd.denoise(real, refine=True))]
        for real, mean in camera_pairs(held_out=True)
    ]
    assert (np.mean(scores, axis=0)[1:] > (36.3, 37.0)).all()
    assert all(before < min(after) for before, *after in scores)
