"""Detectors and data that are no ideal camera: each gets a result that is nearer to the truth than its input."""

import warnings
from functools import cache

import numpy as np
import pytest
import tifffile
from scipy import ndimage

import fastdeblur as fd
from bench.counts_cases import observed
from fastdeblur._estimation.noise_correlation import UNCORRELATED, noise_correlation
from fastdeblur.cli import main
from support.counts import cells, error, sky

SMEAR = [0.2, 0.6, 0.2]


@cache
def stack(peak=60, background=2.0):
    return cells((16, 72, 72), peak, background, sigma=1.2)


def restored(image, psf, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fd.DataWarning)
        return fd.restore(image, psf, preset="microscope", **options)


def photomultiplier(counts, rng):
    """Each photon gives a pulse of a random height."""
    return rng.gamma(2 * counts, 4 / 2)


#: Each gives 4 units for a photon.
DETECTORS = {
    "photomultiplier": lambda counts, rng: photomultiplier(counts, rng) + rng.normal(20, 1, counts.shape),
    "offset that clips": lambda counts, rng: (photomultiplier(counts, rng) - 8).round().clip(0),
    "hybrid": lambda counts, rng: np.floor(4.1 * counts),
    "8 bits, saturated": lambda counts, rng: (4 * counts + 40).clip(0, 255).astype(np.uint8),
    "smeared lines": lambda counts, rng: ndimage.convolve1d(4 * counts, SMEAR) + 50,
    "smoothed": lambda counts, rng: ndimage.gaussian_filter(4 * counts, (0, 0.7, 0.7)),
    "median filtered": lambda counts, rng: ndimage.median_filter(4 * counts, (1, 3, 3)),
    "low contrast": lambda counts, rng: 4 * (counts + rng.poisson(200, counts.shape)),
    "offset subtracted": lambda counts, rng: 4 * counts + rng.normal(-8, 30, counts.shape),
}


def error_but_for_level(image, case):
    return error(image - image.mean() + case["truth"].mean(), case)


@pytest.mark.parametrize("name", DETECTORS)
def test_each_detector_gets_a_better_image(name):
    case = stack()
    image = DETECTORS[name](case["counts"], np.random.default_rng(0))
    result = restored(image, case["psf"])
    assert result.converged
    assert error_but_for_level(result.image / 4, case) < 0.85 * error_but_for_level(image / 4, case)


@pytest.mark.parametrize("shape", [(16, 72, 72), (200, 200)])
@pytest.mark.parametrize("axis", [-1, -2])
def test_smeared_lines_have_the_gain_of_their_photons_and_a_smear_of_their_width(shape, axis):
    counts = cells(shape, 60)["counts"]
    smeared = ndimage.convolve1d(counts, SMEAR, axis)
    assert fd.estimate_camera(8 * smeared + 50).gain == pytest.approx(8, rel=0.25)
    expected = np.zeros(len(shape))
    expected[axis] = np.sqrt(2 * SMEAR[0])
    assert noise_correlation(smeared[np.newaxis] / 60, None).smear == pytest.approx(tuple(expected), rel=0.15)
    assert noise_correlation(counts[np.newaxis] / 60, None) == UNCORRELATED


def test_chance_gives_a_small_blank_stack_no_slope():
    images = (np.random.default_rng(seed).normal(65, 12, (5, 32, 32)) for seed in range(12))
    assert all(restored(image, None, callback=lambda _: True).camera.offset == 0 for image in images)


@pytest.mark.filterwarnings("ignore::fastdeblur.DataWarning")
def test_a_real_volume_that_was_deconvolved_already_is_not_sharpened_to_the_limit(shared_data):
    pytest.importorskip("mrc")
    image = fd.io.read(shared_data / "microscopes" / "toxo.dv")
    result = fd.restore_stack(image, "microscope:fit=false", preset="microscope", callback=lambda _: True)
    assert all(frame.weight > 0.002 for frame in result.frames)


def test_a_volume_that_was_filtered_already_gets_a_warning():
    filtered = ndimage.gaussian_filter(stack()["counts"], 0.7)
    with pytest.warns(fd.DataWarning) as caught:
        fd.restore(filtered, stack()["psf"], preset="microscope", callback=lambda _: True)
    assert any("deconvolved or filtered already" in str(each.message) for each in caught)


def test_tissue_that_fills_the_frame_does_not_turn_black():
    rng = np.random.default_rng(0)
    texture = ndimage.gaussian_filter(rng.standard_normal((210, 210)), 5)
    case = observed(6 + texture / texture.std(), fd.psf.gaussian(1.5), 3000, 20, rng)
    found, right = (restored(case["counts"], case["psf"], background=each).image for each in ("auto", 20))
    assert error_but_for_level(found, case) < 1.2 * error_but_for_level(right, case)


def test_smeared_lines_cost_little():
    case = stack()
    images = (case["counts"], ndimage.convolve1d(case["counts"], SMEAR))
    white, smeared = (error((restored(8 * each + 50, case["psf"]).image - 50) / 8, case) for each in images)
    assert smeared < 1.1 * white


@pytest.mark.parametrize(("level", "deviation"), [(500, 7), (0, 0.01), (-3, 2)])
def test_an_effective_camera_has_the_noise_of_an_even_image(level, deviation):
    image = np.random.default_rng(0).normal(level, deviation, (128, 128))
    camera = restored(image, None).camera
    variance = camera.gain * (level - camera.offset) + camera.read_noise**2
    assert variance == pytest.approx(deviation**2, rel=0.15)


def test_a_resampled_sky_without_its_level_keeps_the_flux_of_its_stars():
    case = sky(160, 1000)
    image = 1e-3 * ndimage.shift(case["counts"] - 1000, 0.5, order=1, mode="nearest")
    result = restored(image, case["psf"], model="stars")
    assert 1e3 * (result.image - result.camera.offset).sum() == pytest.approx(case["truth"].sum(), rel=0.05)


@pytest.mark.parametrize("factor", [1e-15, 1e15])
def test_an_effective_camera_scales_with_the_image(factor):
    image = np.random.default_rng(0).poisson(100, (64, 64)).astype(float)
    plain, scaled = (restored(each, None).camera for each in (image, factor * image))
    assert scaled.gain == pytest.approx(factor * plain.gain, rel=1e-3)


@pytest.mark.parametrize("blank", ["noise", "constant", "zero"])
def test_a_blank_channel_is_named_and_does_not_cost_the_file(tmp_path, capsys, blank):
    stained = 2 * cells((128, 128), 300)["counts"] + 100
    noise = np.random.default_rng(0).normal(110, 5, stained.shape)
    unstained = {"noise": noise, "constant": 0 * noise + 110, "zero": 0 * noise}[blank]
    image = np.stack([stained, unstained]).astype(np.uint16)
    tifffile.imwrite(tmp_path / "in.tif", image, imagej=True, metadata={"axes": "CYX"})
    flags = ["-o", str(tmp_path / "out.tif"), "--psf", "gaussian:1.5", "--preset", "microscope"]
    assert main(["deblur", str(tmp_path / "in.tif"), *flags]) == 0
    assert "in channel 1, the image cannot show the camera's gain" in capsys.readouterr().err
    first, second = tifffile.imread(tmp_path / "out.tif")
    np.testing.assert_array_equal(first, fd.deblur(image[0], fd.psf.gaussian(1.5), preset="microscope"))
    assert second.std() < 1


def film(brightnesses):
    light = fd.blur(1500 * np.pad(fd.scenes.hemisphere(64), 16), fd.psf.gaussian(1.5)).clip(0)
    rng = np.random.default_rng(0)
    return np.stack([2 * rng.poisson(each * light + 200) + rng.normal(100, 3, light.shape) for each in brightnesses])


@pytest.mark.parametrize("options", [{}, {"weight": 0.01}, {"same_weight": True}, {"memory": 1.5e6}], ids=str)
def test_a_channel_keeps_one_camera_and_one_black_level(options):
    result = fd.restore_stack(film([1] * 5), "gaussian:1.5", axes="TYX", preset="microscope", **options)
    assert len({frame.camera for frame in result.frames}) == 1
    assert np.ptp(result.image[:, :12, :12].mean(axis=(1, 2))) < 5


def test_blank_bleached_and_dropped_frames_take_the_camera_of_the_others():
    frames = film([0, 1, 0.1, 0.001, 0])
    frames[-1] = 0
    result = fd.restore_stack(frames, "gaussian:1.5", axes="TYX", preset="microscope")
    (camera,) = {frame.camera for frame in result.frames}
    assert camera.gain == pytest.approx(2, rel=0.1)
    assert np.ptp(np.median(result.image[:, :12], axis=(1, 2))) < frames[0].std() / 4
