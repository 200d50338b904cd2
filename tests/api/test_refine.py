"""``refine=True``, against the truth and against the same call without it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import fft, ndimage
from skimage import data

import fastdeblur as fd
from fastdeblur._estimation.noise.spectrum import NoiseSpectrum
from fastdeblur._refinement.deblurring import _noise_lags, _variances
from support.shakes import as_jpeg, hook

TRUTH = (data.camera()[250:410, 200:360] / 255).astype(np.float32)
COLOUR = (data.astronaut()[40:168, 160:288] / 255).astype(np.float32)
NOISY = fd.scenes.add_noise(TRUTH, 0.08).astype(np.float32)
PSF = hook(9)


def gain(truth, image, psf=None, **options):
    plain, refined = (fd.restore(image, psf, refine=refine, **options).image for refine in (False, True))
    assert (refined.shape, refined.dtype) == (plain.shape, plain.dtype)
    return fd.metrics.psnr(truth, refined, 1) - fd.metrics.psnr(truth, plain, 1)


@pytest.mark.parametrize("model", ["tv", "tv-aniso", "tgv", "fractional", "curvature"])
def test_it_gains_after_any_model(model):
    assert gain(TRUTH, NOISY, model=model) > 0.2


@pytest.mark.parametrize(
    "truth",
    [COLOUR, TRUTH[::8].ravel(), np.stack([TRUTH[k : k + 64, :64] for k in range(9)]), np.stack([COLOUR[:48]] * 5)],
    ids=["colour", "signal", "volume", "colour volume"],
)
def test_it_gains_in_any_number_of_axes(truth):
    assert gain(truth, fd.scenes.add_noise(truth, 0.08), channel_axis=-1 if truth.shape[-1] == 3 else None) > 0.2


@pytest.mark.parametrize(
    "kind", ["jpeg", "smooth", "growing", "counts", "counts with a gain", "camera", "fluorescence"]
)
def test_it_follows_the_noise(kind):
    rng = np.random.default_rng(0)
    counts = rng.poisson(60 * TRUTH + 3)
    image, options = {
        "jpeg": (as_jpeg(NOISY, 75) / 255, {}),
        "smooth": (TRUTH + ndimage.gaussian_filter(NOISY - TRUTH, 0.6), {}),
        "growing": ((counts - 3) / 60, {}),
        "counts": (counts / 60, {"noise": "poisson", "background": 0.05}),
        "counts with a gain": (counts / 60 + 1e-4 * rng.random(TRUTH.shape), {"noise": "poisson", "background": 0.05}),
        "camera": ((counts - 3) / 60, {"noise": fd.Camera(1 / 60), "background": 0}),
        "fluorescence": (counts / 60, {"noise": "poisson", "background": 0.05, "model": "fluorescence"}),
    }[kind]
    assert gain(TRUTH, image, **options) > 0.2


@pytest.mark.parametrize("boundary", ["unknown", "reflect", "periodic", "zero"])
@pytest.mark.parametrize("truth", [TRUTH, COLOUR], ids=["grey", "colour"])
def test_it_gains_under_a_blur(truth, boundary):
    blurred = fd.scenes.add_noise(fd.blur(truth, PSF, boundary.replace("unknown", "reflect")), 0.01)
    assert gain(truth, blurred, PSF, boundary=boundary) > 0.2


def test_it_gains_after_a_solver_that_keeps_its_margins_to_itself():
    blurred = fd.scenes.add_noise(fd.blur(TRUTH, PSF), 0.01)
    assert gain(TRUTH, blurred, PSF, model="fractional") > 0.1


def test_it_stands_back_from_a_wrong_psf():
    blurred = fd.scenes.add_noise(fd.blur(TRUTH, PSF), 0.002)
    assert gain(TRUTH, blurred, PSF * np.random.default_rng(0).uniform(0.6, 1.4, PSF.shape)) > -0.1


def test_real_photographs_lose_next_to_nothing(shared_data):
    kernels = list(np.load(shared_data / "levin" / "kernels.npz").values())
    truth = fd.io.read(shared_data / "levin" / "sharp" / "im1.png") / 255
    image = fd.io.read(shared_data / "levin" / "blurred" / "im1_kernel5_img.png") / 255

    def score(refine):
        found = fd.deblur(image, kernels[4][::-1, ::-1], refine=refine)
        moved = (ndimage.shift(found, np.subtract(step, 12) / 4, order=1) for step in np.ndindex(25, 25))
        return max(fd.metrics.psnr(truth[15:-15, 15:-15], each[15:-15, 15:-15], 1) for each in moved)

    assert score(True) > score(False) - 0.2


@pytest.mark.parametrize("psf", [None, PSF])
def test_masks_and_bounds_are_honoured(psf):
    image = NOISY if psf is None else fd.scenes.add_noise(fd.blur(TRUTH, psf), 0.01)
    mask = np.random.default_rng(1).random(TRUTH.shape) > 0.1
    found = [
        fd.restore(np.where(mask, image, fill), psf, mask=mask, bounds=(0.2, 0.6), refine=True) for fill in (np.nan, 9)
    ]
    assert_array_equal(found[0].image, found[1].image)
    assert (found[0].image.min(), found[0].image.max()) == pytest.approx((0.2, 0.6))
    assert gain(TRUTH, np.where(mask, image, np.nan), psf, mask=mask) > 0.1


@pytest.mark.parametrize("psf", [None, PSF])
def test_workers_units_and_the_record(psf):
    image = np.tile(NOISY, (2, 2))
    before, plain, one = image.copy(), fd.restore(image, psf), fd.restore(image, psf, refine=True, workers=1)
    assert_array_equal(fd.Restorer(psf, refine=True, workers=3)(image).image, one.image)
    assert_allclose(fd.restore(image * 2.0**40, psf, refine=True).image / 2.0**40, one.image, atol=1e-6)
    assert (one.weight, one.energy, one.history) == (plain.weight, plain.energy, plain.history)
    assert_array_equal(image, before)


@pytest.mark.parametrize("psf", [None, PSF])
def test_tiles_show_no_seam(psf):
    truth = (data.camera() / 255 * 1000 + 300).astype(np.float32)
    image = fd.scenes.add_noise(truth if psf is None else fd.blur(truth, psf), 80 if psf is None else 10).astype("f4")
    whole = fd.restore(image, psf, refine=True).image
    tiled = fd.restore_tiled(image, psf, refine=True, memory=12e6).image
    assert abs(fd.metrics.psnr(truth, tiled, 1000) - fd.metrics.psnr(truth, whole, 1000)) < 0.05
    for axis in (0, 1):
        steps = np.abs(np.diff(tiled - whole, axis=axis)).mean(axis=1 - axis)
        assert steps.max() < 0.2 * np.abs(np.diff(whole, axis=axis)).mean() + 2 * np.median(steps)


@pytest.mark.parametrize("shape", [(1,), (5,), (1, 9), (9, 1), (2, 2), (3, 1, 7), (2, 5, 6), (33, 70, 2)])
@pytest.mark.parametrize("blurs", [False, True])
def test_a_tiny_image_stays_within_reach_of_its_solve(shape, blurs):
    image, psf = np.random.default_rng(0).random(shape), fd.psf.box(3, ndim=len(shape)) if blurs else None
    plain, refined = (fd.restore(image, psf, 0.1, sigma=0.3, channel_axis=None, refine=r).image for r in (False, True))
    assert np.abs(refined - plain).max() < 0.5


def test_the_variances_of_deconvolved_noise_are_those_of_a_sample():
    psf, size = hook(7), (64, 64)
    kernel = fft.rfft2(psf, size)
    symbol = sum(np.ix_(*(4 * np.sin(np.pi * f) ** 2 for f in (fft.fftfreq(64), fft.rfftfreq(64)))))
    white = np.random.default_rng(0).standard_normal((100, *size))
    noise = fft.irfft2(fft.rfft2(white) * kernel.conj() / (np.abs(kernel) ** 2 + 0.01 * (0.8 + symbol)))
    sample = np.square(fft.dctn(noise.reshape(100, 8, 8, 8, 8), axes=(2, 4), norm="ortho")).mean(axis=(0, 1, 3))
    assert_allclose(_variances(_noise_lags(psf, size, 0.01, (1, 1)), NoiseSpectrum(1), (8, 8))[0], sample, rtol=0.08)


def test_the_flag_and_a_bad_value(run):
    np.save("a.npy", NOISY)
    run("denoise a.npy -o o.npy --refine")
    assert_array_equal(np.load("o.npy"), fd.denoise(NOISY, refine=True))
    with pytest.raises(ValueError, match="refine must be one of True, False"):
        fd.denoise(NOISY, refine="yes")
