"""`estimate_psf`, against the blurs that made its images."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage
from skimage import data

import fastdeblur as fd
from fastdeblur._estimation.psf import kernel_step
from fastdeblur._kernels import blind
from support.defects import data_warnings
from support.shakes import as_jpeg, hook, photograph, shaken, similarity, with_lamps

FAMILIES = ["gaussian", "elliptic", "disk", "motion"]


def test_a_shake_is_found_the_right_way_round():
    found = fd.estimate_psf(shaken(photograph(), psf := hook()))
    assert similarity(found, psf) > 0.9 > 0.7 > similarity(found[::-1, ::-1], psf)
    assert found.dtype == np.float64
    assert found.min() >= 0
    assert found.sum() == pytest.approx(1, abs=1e-12)
    assert_allclose(ndimage.center_of_mass(found), len(found) // 2, atol=1)


@pytest.mark.parametrize(
    ("family", "psf"),
    [
        ("gaussian", fd.psf.gaussian(2.2)),
        ("elliptic", fd.psf.gaussian((1.2, 3))),
        ("disk", fd.psf.disk(3.3)),
        ("disk", fd.psf.disk(13)),
        ("motion", fd.psf.motion(7, 78)),
        ("motion", fd.psf.motion(25, 164)),
        ("motion", fd.psf.motion(40, 35)),
    ],
)
def test_a_family_gives_its_member(family, psf):
    assert similarity(fd.estimate_psf(shaken(photograph(), psf, 0.01), family=family), psf) > 0.985


@pytest.mark.parametrize("family", [None, *FAMILIES])
def test_no_blur_is_invented(family):
    rng, sharp = np.random.default_rng(0), photograph()
    images = [sharp, fd.scenes.add_noise(sharp, 0.1), as_jpeg(photograph(colour=True), 40), fd.scenes.shapes(128)]
    images += [rng.random((128, 128)), rng.poisson(0.1, (90, 200)), np.zeros((64, 64)), np.full((70, 80, 3), 255, "u1")]
    images += [np.tile(np.linspace(0, 1, 128), (128, 1)), data.checkerboard(), data.horse()]
    for image in images:
        with pytest.warns(fd.DataWarning, match="one pixel"):
            assert_array_equal(fd.estimate_psf(image, family=family), [[1]])


def test_the_estimate_ignores_workers_units_and_layout():
    image = shaken(photograph(colour=True), hook())
    before, found = image.copy(), fd.estimate_psf(image, workers=1)
    assert_array_equal(fd.estimate_psf(image, workers=3), found)
    assert_array_equal(fd.estimate_psf(np.moveaxis(image, 2, 0), channel_axis=0), found)
    assert_array_equal(fd.estimate_psf(np.dstack([image, np.ones(image.shape[:2], np.float32)])), found)
    assert_array_equal(image, before)
    for other in (image * np.float32(1e-35), image.astype(float) * 1e40, (image * 3000 - 20000).astype(np.int16)):
        assert similarity(fd.estimate_psf(other), found) > 0.98


def test_lamps_in_a_jpeg_are_left_out_of_the_estimate_and_of_the_restoration():
    image, truth = with_lamps(psf := hook())
    assert similarity(fd.estimate_psf(image, gamma=2.2), psf) > 0.9
    with pytest.warns(fd.DataWarning, match="clipped"):
        plain = fd.deblur(image, psf, gamma=2.2)
    masked = fd.deblur(image, psf, gamma=2.2, mask="auto")
    assert fd.metrics.psnr(truth, masked.clip(0, 255)) > fd.metrics.psnr(truth, plain.clip(0, 255)) + 3


def test_gamma_gives_the_estimate_of_the_light():
    light = shaken(photograph() ** 2.2, hook(), 0.002).clip(0, 0.9)
    encoded = np.rint(65535 * light ** (1 / 2.2)).astype(np.uint16)
    linear, decoded, as_it_is = fd.estimate_psf(light), fd.estimate_psf(encoded, gamma=2.2), fd.estimate_psf(encoded)
    assert similarity(decoded, linear) > max(0.995, similarity(as_it_is, linear))


def test_text_on_white_paper():
    rng = np.random.default_rng(0)
    page = 1.0 - np.kron(rng.random((30, 30)) < 0.2, np.ones((8, 8)))
    assert similarity(fd.estimate_psf(shaken(page, psf := hook(), 0)), psf) > 0.9


@pytest.mark.parametrize("kind", ["mask", "auto", "masked array"])
def test_pixels_that_are_left_out_do_not_count(kind):
    image = shaken(photograph(), psf := hook())
    image[100:130, 40:200] = np.nan
    with pytest.raises(ValueError, match="4800 NaN"):
        fd.estimate_psf(image)
    mask = {"mask": np.isfinite(image), "auto": "auto"}.get(kind)
    assert (
        similarity(fd.estimate_psf(image if kind != "masked array" else np.ma.masked_invalid(image), mask=mask), psf)
        > 0.9
    )


def test_the_window_grows_unless_its_size_is_given():
    image = shaken(data.astronaut() / 255, psf := hook(55))
    assert similarity(fd.estimate_psf(image), psf) > 0.85
    with pytest.warns(fd.DataWarning, match="pass size=101"):
        assert len(fd.estimate_psf(image, 51)) <= 51
    with pytest.warns(fd.DataWarning, match="edge of its window of 9 pixels; pass size=17"):
        assert fd.estimate_psf(shaken(photograph(), fd.psf.disk(6)), 9, "disk").shape == (9, 9)


def test_the_part_with_edges_is_used_in_a_large_frame():
    scene = np.full((900, 1300), 0.5)
    scene[560:840, 950:1230] = photograph()
    assert similarity(fd.estimate_psf(shaken(scene, psf := hook())), psf) > 0.9


@pytest.mark.parametrize(
    ("shape", "options", "cause"),
    [
        ((500,), {}, "2-D image only"),
        ((10, 80, 80), {}, "widefield"),
        ((40, 300), {}, "each side needs 64"),
        ((80, 80), {"size": 61}, "41 at most"),
        ((80, 80), {"size": 2}, "at least 5"),
        ((80, 80), {"family": "shake"}, "'motion'"),
        ((80, 80), {"gamma": "rec709"}, "gamma"),
    ],
)
def test_bad_calls(shape, options, cause):
    with pytest.raises(ValueError, match=cause):
        fd.estimate_psf(np.ones(shape), **options)


@pytest.mark.parametrize("seed", range(12))
def test_any_small_image_gets_a_psf_within_its_size(seed):
    rng = np.random.default_rng(seed)
    image = shaken(photograph(), hook(7))[: rng.integers(64, 130), : rng.integers(64, 130)]
    size, mask = int(rng.integers(5, 33)), rng.random(image.shape) > (0, 0.02, 0.9)[seed % 3]
    with warnings.catch_warnings(record=True, action="always", category=fd.DataWarning) as said:
        found = fd.estimate_psf(image, size, [None, *FAMILIES][seed % 5], mask=mask)
    assert len(found) <= size
    assert found.sum() == pytest.approx(1)
    assert found.size > 1 or said


@pytest.mark.parametrize("channels", [1, 3, 4])
def test_a_boolean_image_is_taken_as_its_numbers(channels):
    image = np.dstack([shaken(photograph(), hook())[:96, :96] > 0.4] * channels)
    found, said = data_warnings(fd.estimate_psf, image, channel_axis=2)
    expected, due = data_warnings(fd.estimate_psf, image.astype(np.uint8), channel_axis=2)
    assert_array_equal(found, expected)
    assert said == due


def test_a_channel_axis_of_length_1_changes_nothing():
    image = shaken(photograph(), hook())
    assert_array_equal(fd.estimate_psf(image[np.newaxis], channel_axis=0), fd.estimate_psf(image))


def test_a_wide_kernel_takes_the_same_steps_by_transforms(monkeypatch):
    """The direct products grow as the fourth power of the side, so none is taken beyond a limit."""
    image = shaken(photograph(), hook())
    direct, fista, sides = fd.estimate_psf(image), blind.fista, []

    def counted(lags, target, kernel, steps):
        sides.append(len(kernel))
        fista(lags, target, kernel, steps)

    monkeypatch.setattr(blind, "fista", counted)
    monkeypatch.setattr(kernel_step, "_WIDEST_DIRECT", 10)
    assert similarity(fd.estimate_psf(image), direct) > 0.999
    assert 0 < max(sides) <= 10


def test_real_shakes(shared_data):
    kernels = list(np.load(shared_data / "levin" / "kernels.npz").values())
    for number, psf in enumerate(kernels, 1):
        image = fd.io.read(shared_data / "levin" / "blurred" / f"im{number % 2 + 1}_kernel{number}_img.png")
        assert similarity(fd.estimate_psf(image), psf[::-1, ::-1]) > 0.9
