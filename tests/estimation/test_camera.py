"""Cameras, given and estimated, and the level of the sky."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fastdeblur as fd
from bench.counts_cases import FITTED, specimen
from fastdeblur._core.problem import Problem
from fastdeblur._estimation.noise import photon_of
from support.counts import cells, error, restored, sky
from support.images import camera as photograph


def read_out(counts, camera, seed=0):
    noise = np.random.default_rng(seed).normal(0, camera.read_noise, counts.shape)
    return (camera.gain * counts + camera.offset + noise).astype(np.float32)


@pytest.mark.parametrize("camera", [fd.Camera(2, 100, 3), fd.Camera(0.3, 0, 0), fd.Camera(40, -500, 20)])
@pytest.mark.parametrize(("shape", "peak"), [((256, 256), 30), ((256, 256), 5000), ((20, 80, 80), 300)])
def test_the_gain_is_found(camera, shape, peak):
    found = fd.estimate_camera(read_out(cells(shape, peak)["counts"], camera))
    assert found.gain == pytest.approx(camera.gain, rel=0.1)
    floors = [(each.offset - each.read_noise**2 / each.gain) / camera.gain for each in (found, camera)]
    assert floors[0] == pytest.approx(floors[1], abs=0.5 + 0.002 * peak)


def test_few_photons_tell_the_read_noise_from_the_offset():
    found = fd.estimate_camera(read_out(cells((40, 128, 128), 15, 0.5)["counts"], fd.Camera(2, 100, 3)))
    assert (found.offset, found.read_noise) == pytest.approx((100, 3), abs=0.7)


def test_clipped_hot_and_masked_pixels_do_not_mislead_it():
    image = read_out(cells((256, 256), 1000)["counts"], fd.Camera(2, 100, 3)).clip(0, 1200)
    image[::17, ::19], image[100:130] = 1100, np.nan
    assert fd.estimate_camera(image, mask=np.isfinite(image)).gain == pytest.approx(2, rel=0.08)


@pytest.mark.parametrize(
    "image",
    [
        np.random.default_rng(0).poisson(100, (200, 200)),
        fd.scenes.add_noise(photograph(256), 0.03),
        fd.scenes.shapes(128),
        np.ones((64, 64)),
        np.arange(12.0).reshape(3, 4),
    ],
    ids=["evenly lit", "Gaussian noise", "no noise", "constant", "tiny"],
)
def test_an_image_that_cannot_show_its_gain_has_no_estimate_but_is_restored(image):
    with pytest.raises(ValueError, match=r"camera's gain.*fastdeblur\.Camera"):
        fd.estimate_camera(image)
    with pytest.warns(fd.DataWarning, match=r"camera's gain.*effective gain.*fastdeblur\.Camera"):
        denoised = fd.denoise(image, preset="microscope")
    assert denoised.mean() == pytest.approx(image.mean(), rel=0.02)


@pytest.mark.parametrize(("model", "weight"), [("tv", 0.02), ("tgv", 0.02), ("fluorescence", 0.05), ("stars", 0.1)])
@pytest.mark.parametrize("blurs", [False, True])
def test_a_camera_gives_the_shifted_counts_in_its_own_units(model, weight, blurs):
    case, camera = cells((32, 36), background=20), fd.Camera(2.5, 100, 4)
    image, psf = read_out(case["counts"], camera).astype(float), case["psf"] if blurs else None
    shift, options = (4 / 2.5) ** 2, {"tol": 1e-6 if model.startswith("t") else 1e-10}
    result = fd.restore(image, psf, weight, model=model, noise=camera, background=50, **options)
    model = fd.RootTV(1) if model == "stars" else model
    photons = fd.restore(
        (image - 100) / 2.5 + shift, psf, weight, model=model, noise="poisson", background=20 + shift, **options
    )
    assert_allclose(result.image, 2.5 * photons.image + 100, atol=0.1)
    assert result.energy == pytest.approx(photons.energy, rel=1e-5) and result.camera == camera


@pytest.mark.parametrize("model", ["tv", "fluorescence"])
def test_an_estimated_camera_is_as_good_as_the_true_one(model):
    case, camera = cells((200, 200), 150, 5), fd.Camera(2, 100, 3)
    case = case | {"counts": read_out(case["counts"], camera), "background": 10}
    true, found = (error((restored(case, model, noise=noise).image - 100) / 2, case) for noise in (camera, "camera"))
    assert 20 * np.log10(found / true) < 0.3


def test_bounds_are_in_the_cameras_units():
    image = read_out(cells()["counts"], camera := fd.Camera(2, 100, 3))
    result = fd.denoise(image, 0.1, noise=camera, bounds=(0, 300))
    assert result.max() == 300 and 100 <= result.min() < 110


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fd.Camera(0), "gain must be a finite number above 0"),
        (lambda: fd.Camera(1, read_noise=-1), "read_noise must be"),
        (lambda: fd.denoise(cells()["counts"], noise=fd.Camera(1, 100)), "offset has been subtracted"),
        (lambda: fd.denoise(cells()["counts"], noise=fd.Camera(1), gamma=2.2), "no gamma"),
        (lambda: fd.denoise(cells()["counts"], noise=fd.Camera(1, 9), bounds=(0, 5)), "upper bound"),
        (lambda: fd.denoise(cells()["counts"], background="auto"), "background needs noise='poisson'"),
        (lambda: fd.denoise(cells()["counts"], noise="poisson", background="sky"), "background must be 'auto'"),
    ],
)
def test_bad_cameras_and_backgrounds_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("level", [2, 100, 5000])
def test_the_sky_is_found_to_a_fraction_of_its_noise(level):
    found = restored(sky(200, level), "stars", background="auto", callback=lambda _: True).background
    assert found == pytest.approx(level, abs=0.2 * np.sqrt(level))


def test_the_haze_of_a_widefield_stack_is_not_taken_for_background():
    case = specimen(FITTED + 15)
    assert case["microscope"] == "widefield"
    found = restored(case, "tv", 1e-3, background="auto", callback=lambda _: True).background
    assert found - case["background"] < 0.5 * (np.quantile(case["counts"], 0.1) - case["background"])


@pytest.mark.parametrize("shape", [(2,), (3000,), (2, 2), (5, 900), (160, 160), (96, 97), (3, 40, 41), (25, 70, 70)])
def test_an_even_background_is_found_in_any_shape(shape):
    counts = np.full(shape, 50.0)
    counts.flat[-1] = 500
    found = fd.restore(
        counts, None, 0.1, noise="poisson", background="auto", channel_axis=None, callback=lambda _: True
    )
    assert found.background == pytest.approx(50)


@pytest.mark.parametrize(("gain", "read_noise"), [(1, 0), (0.37, 0), (4, 1), (30, 3)])
@pytest.mark.parametrize("peak", [5, 500])
def test_the_value_of_a_photon_is_found_with_or_without_whole_counts(peak, gain, read_noise):
    values = read_out(cells((160, 160), peak)["counts"], fd.Camera(gain, 0, read_noise)).clip(0)
    problem = Problem(values[np.newaxis], None, 1.0, "reflect", (1.0, 1.0), "poisson")
    assert photon_of(problem) == pytest.approx(gain, rel=0.1 if read_noise else 1e-4)
