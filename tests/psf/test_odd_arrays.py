"""Boolean arrays, axes of length 1 and extreme values, in `fd.psf` and `fd.metrics`."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastdeblur as fd


def field():
    """Three stars, and a hot pixel that is brighter than they are."""
    stars = np.zeros((96, 112))
    stars[[30, 60, 70], [90, 30, 80]] = 2e4
    counts = np.random.default_rng(0).poisson(fd.blur(stars, fd.psf.gaussian((1.2, 1.8))) + 20)
    counts[15, 20] = 30_000
    return counts


@pytest.mark.parametrize("axis", [0, 1, 2])
def test_points_in_a_stack_of_one_plane_give_the_psf_of_that_plane(axis):
    expected = np.expand_dims(fd.psf.from_points(field(), 15), axis)
    for size in (15, expected.shape):
        assert_array_equal(fd.psf.from_points(np.expand_dims(field(), axis), size), expected)


@pytest.mark.parametrize("shape", [(1, -1), (-1, 1), (1, -1, 1)])
def test_a_point_on_a_single_line(shape):
    line = np.pad(fd.psf.gaussian(1.5, ndim=1), 30) + 0.1
    assert_allclose(fd.psf.from_points(line.reshape(shape), 13), fd.psf.gaussian(1.5, ndim=1).reshape(shape), atol=1e-5)


def test_the_points_of_a_boolean_image_are_saturated():
    with pytest.raises(ValueError, match="saturated: 3; a single pixel: 1"):
        fd.psf.from_points(field() > 200, 15)


@pytest.mark.parametrize("shape", [(9,), (1, 9), (9, 1), (1, 9, 1)])
def test_a_boolean_psf_on_one_line(shape):
    psf = (np.arange(9) < 3).reshape(shape)
    assert fd.psf.offset(psf) == pytest.approx([-3 * (n > 1) for n in shape])
    assert_array_equal(fd.psf.center(psf), np.pad([1.0] * 3, 6).reshape([15 if n > 1 else 1 for n in shape]))
    assert_allclose(fd.psf.resample(psf, 1, 3).ravel(), [1, 0, 0], atol=1e-12)


def test_psfs_of_one_pixel():
    optics = {"shape": (1, 1), "voxel_size": 0.05, "na": 1.4}
    psfs = [fd.psf.widefield(**optics, wavelength=0.5), fd.psf.confocal(**optics, excitation=0.45, emission=0.5)]
    psfs += [fd.psf.gaussian(2, 1), fd.psf.airy(2, 1), fd.psf.moffat(2, size=1), fd.psf.box(1)]
    psfs += [fd.psf.disk(1e-200), fd.psf.motion(1e-200), fd.psf.center([[True]]), fd.psf.resample([[True]], 1, 2)]
    for psf in psfs:
        assert_array_equal(psf, [[1.0]], strict=True)


@pytest.mark.parametrize("shape", [(4,), (1, 4), (4, 1, 1)])
def test_metrics_of_boolean_images(shape):
    truth, degraded, restored = np.array([[1, 1, 0, 0], [0, 0, 1, 1], [1, 1, 0, 1]], bool).reshape(3, *shape)
    assert fd.metrics.psnr(truth, restored) == pytest.approx(10 * math.log10(4))
    assert fd.metrics.snr(truth, restored) == pytest.approx(10 * math.log10(2))
    assert fd.metrics.isnr(truth, degraded, restored) == pytest.approx(10 * math.log10(4))


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_metrics_do_not_depend_on_the_unit(unit):
    truth, image = unit * np.array([[3, 4], [3, 4.5]])
    assert fd.metrics.snr(truth, image) == pytest.approx(20)
    assert fd.metrics.psnr(truth, image, 5 * unit) == pytest.approx(10 * math.log10(200))
