"""Restoration in linear light."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage
from skimage import color

import fastdeblur as fd
from support.defects import scene
from support.images import blocks

PSF = fd.psf.disk(2)
IMAGE = blocks((20, 23), noise=0.01).clip(0, 1)


@pytest.mark.parametrize("gamma", [2.2, "srgb"])
def test_an_encoded_photograph_gains_from_it(gamma):
    truth, psf = np.kron(blocks((24, 24), noise=0), np.ones((4, 4))), fd.psf.disk(3)
    shot = (255 * fd.scenes.add_noise(fd.blur(truth, psf, gamma=gamma), 0.002).clip(0, 1)).round().astype(np.uint8)
    gains = [fd.metrics.isnr(255 * truth, shot, fd.deblur(shot, psf, gamma=curve)) for curve in (gamma, None)]
    assert gains[0] > max(gains[1], 0) + 5


@pytest.mark.parametrize(("dtype", "white"), [(np.uint8, 255), (np.uint16, 65535), (np.int16, 32767), (np.float64, 1)])
def test_it_is_the_restoration_of_the_light_in_the_images_units(dtype, white):
    image = (white * IMAGE).astype(dtype)
    light = fd.restore(white * (image / white) ** 2.2, PSF, 2e-3 * white, tol=1e-6)
    found = fd.restore(image, PSF, 2e-3 * white, gamma=2.2, tol=1e-6)
    assert light.image.min() < 0
    floor = np.minimum(0.75 * ndimage.minimum_filter(ndimage.uniform_filter(image / white, 3), PSF.shape), 0.2)
    assert_allclose(white * (found.image / white) ** 2.2, light.image.clip(white * floor**2.2), atol=1e-4 * white)
    assert found.energy == pytest.approx(light.energy, rel=1e-4)
    assert found.image.dtype == (np.float64 if dtype == np.float64 else np.float32)


def test_a_cameras_steeper_curve_draws_no_black_rims():
    def camera_curve(light):
        encoded = light.clip(0, 1) ** (1 / 2.2)
        return 255 * (0.3 * encoded + 0.7 * encoded**2 * (3 - 2 * encoded))

    light, psf = 0.02 + 0.9 * np.kron(blocks((24, 24), noise=0) > 0.5, np.ones((5, 5))), fd.psf.motion(15, 30)
    photograph = fd.scenes.add_noise(camera_curve(fd.blur(light, psf)), 1).round().astype(np.uint8)
    assert camera_curve(light).min() > 25
    assert fd.deblur(photograph, psf, gamma="srgb").min() > 15


def test_srgb_is_the_standard_curve():
    image = np.dstack([IMAGE] * 3)
    light = [color.rgb2xyz(values)[..., 1] for values in (image, fd.blur(image, PSF, gamma="srgb"))]
    assert_allclose(light[1], ndimage.convolve(light[0], PSF), atol=1e-6)


@pytest.mark.parametrize("options", [{}, {"mask": IMAGE < 0.9}, {"noise": "poisson"}, {"sigma": 0.01}])
def test_the_reported_weight_gives_the_same_result(options):
    first = fd.restore(IMAGE, PSF, gamma="srgb", **options)
    assert_allclose(fd.Restorer(PSF, first.weight, gamma="srgb", **options)(IMAGE).image, first.image, atol=1e-7)


def test_sigma_is_in_linear_light():
    expected = fd.restore(IMAGE**2, sigma=0.03).weight
    assert fd.restore(IMAGE, sigma=0.03, gamma=2).weight == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("background", [0.1, np.full(IMAGE.shape, 0.1)])
def test_bounds_and_background_are_encoded(background):
    found = fd.deblur(IMAGE, PSF, 0.01, noise="poisson", background=background, bounds=(0.2, 0.7), gamma=2)
    light = fd.deblur(IMAGE**2, PSF, 0.01, noise="poisson", background=background**2, bounds=(0.04, 0.49))
    assert_allclose(found, np.sqrt(light), atol=1e-6)
    assert 0.2 <= found.min() < found.max() <= 0.7


@pytest.mark.parametrize("gamma", [2.2, "srgb"])
def test_negative_values_and_what_changes_nothing(gamma):
    image = IMAGE - 0.3
    assert_array_equal(fd.denoise(image, 0, gamma=gamma), image)
    assert_allclose(fd.denoise(image, 1e-9, gamma=gamma), image, atol=1e-3)
    assert_array_equal(fd.deblur(image, PSF, 0.01, gamma=1), fd.deblur(image, PSF, 0.01))
    assert_array_equal(fd.deblur(np.full((9, 9), 77, np.uint8), PSF, gamma=gamma), 77)


def test_masked_values_are_not_decoded():
    image = scene()[:40, :40].astype(np.float32)
    sound = np.pad(np.zeros((6, 6), bool), 17, constant_values=True)
    spoilt = np.where(sound, image, np.finfo(np.float32).min)
    expected = fd.deblur(image, PSF, 1e-3, mask=sound, gamma=2.2)
    assert_array_equal(fd.deblur(spoilt, PSF, 1e-3, mask="auto", gamma=2.2), expected)
    with pytest.raises(ValueError, match="overflow when gamma decodes"):
        fd.deblur(spoilt, PSF, 1e-3, gamma=2.2)


@pytest.mark.parametrize("gamma", [0, -2, np.nan, "rec709"])
def test_a_bad_gamma_is_refused(gamma):
    for call in (fd.deblur, fd.blur):
        with pytest.raises(ValueError, match="gamma must be"):
            call(IMAGE, PSF, gamma=gamma)
