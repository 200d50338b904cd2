"""`fd.psf`, `fd.metrics`, `fd.scenes` and `fd.show_config`."""

import math

import numpy as np
import pytest
import scipy
from scipy import ndimage
from skimage.metrics import peak_signal_noise_ratio

import fastdeblur as fd
from fastdeblur import _kernels


@pytest.mark.parametrize(
    "psf",
    [
        *(fd.psf.gaussian(sigma) for sigma in (0, 0.3, (2, 1, 1))),
        *(fd.psf.disk(radius) for radius in (0.1, 0.5, 1, 4.5)),
        *(fd.psf.motion(length, angle) for length in (0.5, 7, 10) for angle in (0, 30, 45, 90, -200)),
        fd.psf.box(5, ndim=1),
    ],
)
def test_a_psf_sums_to_one_and_is_symmetric_about_its_centre(psf):
    assert psf.dtype == np.float64 and psf.min() >= 0 and psf.sum() == pytest.approx(1)
    assert all(n % 2 for n in psf.shape)
    np.testing.assert_allclose(psf, np.flip(psf), atol=1e-14)


@pytest.mark.parametrize("sigma", [1.5, (1, 2.5)])
def test_gaussian_is_scipys_filter(sigma):
    psf = fd.psf.gaussian(sigma)
    point = np.zeros(psf.shape)
    point.flat[point.size // 2] = 1
    np.testing.assert_allclose(psf, ndimage.gaussian_filter(point, sigma, mode="constant"), atol=1e-15)


def test_sizes_are_as_asked():
    even = fd.psf.gaussian(1, (4, 6))
    assert even.shape == (4, 6) and even.max() == even[2, 3]
    assert np.array_equal(fd.psf.box((2, 4)), np.full((2, 4), 1 / 8))


@pytest.mark.parametrize("radius", [0.8, 2, 3.3])
def test_disk_holds_each_pixels_share_of_the_area(radius):
    psf = fd.psf.disk(radius)
    n = len(psf)
    fine = (np.arange(100 * n) + 0.5) / 100 - n / 2
    area = (np.hypot(*np.ix_(fine, fine)) < radius).reshape(n, 100, n, 100).mean(axis=(1, 3))
    np.testing.assert_allclose(psf * math.pi * radius**2, area, atol=3e-3)


@pytest.mark.parametrize("angle", [0, 20, 90, 135])
def test_motion_holds_the_time_spent_in_each_pixel(angle):
    psf, path = fd.psf.motion(8.4, angle), np.linspace(-4.2, 4.2, 20_000)
    up, right = path * math.sin(math.radians(angle)), path * math.cos(math.radians(angle))
    visits = np.histogram2d(-up, right, [np.arange(n + 1) - n / 2 for n in psf.shape])[0]
    np.testing.assert_allclose(psf, visits / len(path), atol=2e-4)


def test_center_moves_a_measured_psf_to_the_middle_and_loses_nothing():
    psf = np.pad(fd.psf.gaussian(1), ((0, 6), (8, 0))) + 1e-3
    assert fd.psf.offset(psf) == pytest.approx((-3, 4))
    centred = fd.psf.center(psf)
    assert fd.psf.offset(centred) == pytest.approx((0, 0), abs=1e-9)
    assert centred.sum() == pytest.approx(psf.sum())


def test_center_puts_a_wrapped_psf_together():
    psf = np.pad(fd.psf.gaussian(1), 3)
    assert np.array_equal(fd.psf.center(np.fft.ifftshift(psf)), psf)


def test_psnr_is_scikit_images():
    rng = np.random.default_rng(0)
    for truth, image in (rng.random((2, 9, 9)), *(rng.integers(0, 256, (2, 9, 9), t) for t in (np.uint8, np.uint16))):
        assert fd.metrics.psnr(truth, image) == pytest.approx(peak_signal_noise_ratio(truth, image))
        assert fd.metrics.psnr(truth, image, 7) == pytest.approx(peak_signal_noise_ratio(truth, image, data_range=7))


def test_snr_and_isnr():
    assert fd.metrics.snr([3, 4], [3, 4.5]) == pytest.approx(20)
    assert fd.metrics.isnr([0, 0], [10, 0], [0, 1]) == pytest.approx(20)
    assert fd.metrics.psnr([1, 2], [1, 2]) == math.inf
    assert fd.metrics.snr([0, 0], [1, 2]) == -math.inf


@pytest.mark.parametrize("scene", [fd.scenes.shapes, fd.scenes.satellite, fd.scenes.hemisphere, fd.scenes.triangle])
def test_a_scene_is_the_same_picture_at_any_size(scene):
    small, large = scene((60, 90)), scene((180, 270))
    assert small.shape == (60, 90) and small.dtype == np.float64 and scene(1).shape == (1, 1)
    assert small.min() >= 0 and small.max() <= 1 and np.ptp(small) > 0.7
    assert np.mean(np.abs(large[1::3, 1::3] - small) > 1e-6) < 0.01


def test_added_noise_is_seeded_and_not_clipped():
    image = np.zeros((200, 200), np.uint8)
    noisy = fd.scenes.add_noise(image, 3)
    assert (noisy.mean(), noisy.std()) == pytest.approx((0, 3), abs=0.05)
    assert np.array_equal(noisy, fd.scenes.add_noise(image, 3))
    assert not np.array_equal(noisy, fd.scenes.add_noise(image, 3, seed=1))


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (fd.psf.gaussian, (-1,), "sigma must be"),
        (fd.psf.gaussian, ((1, 1), (3, 3, 3)), "size needs one value or 2"),
        (fd.psf.gaussian, ((1, 1, 1, 1),), "number of axes"),
        (fd.psf.disk, (0,), "radius must be"),
        (fd.psf.motion, (5, math.nan), "angle must be"),
        (fd.psf.box, (2.5,), "whole number"),
        (fd.psf.center, ([0, 0],), "not all zeros"),
        (fd.metrics.psnr, (np.ones((2, 1)), np.ones(2)), "one shape"),
        (fd.metrics.snr, ([], []), "not be empty"),
        (fd.scenes.shapes, ((4, 4, 4),), "rows, columns"),
        (fd.scenes.add_noise, ([1], -1), "sigma must be"),
    ],
)
def test_bad_arguments_are_refused(function, arguments, message):
    with pytest.raises(ValueError, match=message):
        function(*arguments)


def test_show_config_names_versions_kernels_and_workers(capsys, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "5")
    fd.show_config()
    shown = dict(line.split(": ", 1) for line in capsys.readouterr().out.splitlines())
    assert (shown["fastdeblur"], shown["numpy"], shown["scipy"]) == (fd.__version__, np.__version__, scipy.__version__)
    assert shown["kernels"].split()[0] == _kernels.ACTIVE
    assert shown["workers"] == "5"
