"""Restoration under a blur that varies, through every entry point. The data are blurred pixel by pixel."""

import pickle
from functools import cache

import numpy as np
import pytest

import fastdeblur as fd
from fastdeblur._driver import patchwise
from fastdeblur._driver.mosaic import psf_of_a_plane
from fastdeblur._driver.psfs import blurring_of_a_plane
from fastdeblur.tiles import sample
from support.fields import spot, spots, through_spots

FIELD, WEIGHT = spots(), 2e-4
COUNTS = {"noise": "poisson", "background": 20.0}


@cache
def photograph():
    blocks = np.random.default_rng(0).random((25, 29)).repeat(6, 0).repeat(6, 1)
    truth, light = through_spots(blocks)
    return truth, fd.scenes.add_noise(light, 0.003).astype(np.float32)


@cache
def star_field():
    rng = np.random.default_rng(1)
    truth, light = through_spots(1e5 * (rng.random((150, 170)) < 0.004))
    return truth, rng.poisson(light + 20).astype(np.float32)


def error(image, truth):
    return np.linalg.norm(image - truth) / np.linalg.norm(truth)


@pytest.mark.parametrize("model", ["tv", "tv-aniso", "tgv", "fractional", "curvature"])
def test_every_model_gains_by_the_field(model):
    truth, data = photograph()
    result = fd.restore(data, FIELD, model=model)
    assert result.converged
    assert error(result.image, truth) < 0.6 * error(fd.deblur(data, spot(0.5, 0.5)), truth)


@pytest.mark.parametrize(("model", "gain"), [("stars", 0.2), ("fluorescence", 0.8)])
def test_the_models_for_counts_take_the_exact_operator(model, gain, monkeypatch):
    monkeypatch.delattr(patchwise, "solved_in_patches")
    truth, counts = star_field()
    restored, with_one = (fd.deblur(counts, psf, model=model, **COUNTS) for psf in (FIELD, spot(0.5, 0.5)))
    assert error(restored, truth) < gain * error(with_one, truth)


@pytest.mark.parametrize("boundary", ["reflect", "periodic", "zero"])
def test_patches_ignore_the_boundary_and_the_exact_operator_keeps_it(boundary):
    truth, _ = photograph()
    blurred = fd.blur(truth, FIELD, boundary)
    assert error(fd.deblur(blurred, FIELD, WEIGHT, boundary=boundary), fd.deblur(blurred, FIELD, WEIGHT)) < 0.01
    truth, _ = star_field()
    counts = fd.blur(truth, FIELD, boundary) + 20
    assert error(fd.deblur(counts, FIELD, 0.05, model="stars", boundary=boundary, **COUNTS), truth) < 0.1


def test_the_sky_preset_makes_stars_alike():
    truth, counts = star_field()
    ideal = fd.blur(truth, fd.psf.gaussian(2.5 / 2.355)) + 20
    restored, with_one = (fd.deblur(counts, psf, preset="sky", resolution=2.5) for psf in (FIELD, spot(0.5, 0.5)))
    assert error(restored, ideal) < 0.6 * error(with_one, ideal)


def test_a_uniform_field_is_one_psf():
    _, data = photograph()
    psf = spot(0.2, 0.7)
    np.testing.assert_allclose(fd.deblur(data, fd.psf.Field([[psf] * 2] * 3)), fd.deblur(data, psf), atol=1e-5)


def test_the_patches_leave_no_seam():
    """A ramp is its own blur under an even PSF, so any step or gap in the windows shows."""
    ramp = np.add.outer(np.linspace(0, 1, 150), np.linspace(0, 1, 170))
    difference = (fd.deblur(ramp, FIELD, 1e-4, tol=1e-5) - ramp)[12:-12, 12:-12]
    assert np.abs(difference).max() < 2e-3


def test_workers_change_no_bit(monkeypatch):
    monkeypatch.setattr(patchwise, "LEAST_VALUES_FOR_A_THREAD", 0)
    data = np.tile(photograph()[1], (2, 2))
    np.testing.assert_array_equal(fd.deblur(data, FIELD, WEIGHT, workers=1), fd.deblur(data, FIELD, WEIGHT, workers=3))


def test_entry_points_agree():
    _, data = photograph()
    expected = fd.restore(data, FIELD)
    restorer = pickle.loads(pickle.dumps(fd.Restorer(FIELD)))
    np.testing.assert_array_equal(restorer(data).image, expected.image)
    np.testing.assert_array_equal(next(restorer.map([data])).image, expected.image)
    stack = fd.restore_stack(np.stack([data, data]), FIELD, axes="TYX", same_weight=True)
    np.testing.assert_allclose(stack.image[1], expected.image, atol=1e-5)
    assert stack.frames[0].psf_field.positions[1][-1] == data.shape[1] - 1


def test_a_restorer_tells_fields_with_one_mean_apart():
    _, counts = star_field()
    restorer = fd.Restorer(
        fd.psf.PerChannel([FIELD, fd.psf.Field(FIELD.psfs[::-1])]), model="stars", channel_axis=0, **COUNTS
    )
    first, second = restorer(np.stack([counts, counts])).image
    assert error(first, star_field()[0]) < 0.3 * error(second, star_field()[0])


def test_fields_and_psfs_mix_in_channels():
    truth, _ = photograph()
    psfs = [FIELD, spot(0, 1), fd.psf.Field(FIELD.psfs[::-1])]
    blurred = fd.blur(np.dstack([truth] * 3), fd.psf.PerChannel(psfs))
    restored = fd.deblur(blurred, fd.psf.PerChannel(psfs), WEIGHT)
    for channel, psf in enumerate(psfs):
        np.testing.assert_allclose(restored[..., channel], fd.deblur(fd.blur(truth, psf), psf, WEIGHT), atol=1e-9)


@pytest.mark.parametrize("lazily", [False, True])
@pytest.mark.parametrize("counting", [False, True])
def test_each_tile_takes_its_own_part_of_the_field(lazily, counting, monkeypatch):
    monkeypatch.setattr(sample, "_PIXELS", 1 << 15)  # the weight then comes from a row of blocks
    truth = np.tile((star_field if counting else photograph)()[0], (3, 3))
    light, options = fd.blur(truth, FIELD), {}
    data = fd.scenes.add_noise(light, 0.003)
    if counting:
        data, options = np.random.default_rng(2).poisson(light + 20).astype(float), {"model": "stars", **COUNTS}
    if lazily:
        tiled = fd.deblur(pytest.importorskip("dask.array").from_array(data, 240), FIELD, **options).compute()
    else:
        tiled = fd.restore_tiled(data, FIELD, memory=25e6, **options).image
    assert error(tiled, truth) < 1.25 * error(fd.deblur(data, FIELD, **options), truth)


def test_masks_bounds_and_refinement():
    truth, data = photograph()
    mask = np.ones(data.shape, bool)
    mask[:75, :85] = False
    restored = fd.deblur(np.where(mask, data, np.nan), FIELD, mask=mask, bounds=(0, 1), refine=True)
    assert 0 <= restored.min() <= restored.max() <= 1
    assert error(restored[85:], truth[85:]) < 1.2 * error(fd.deblur(data, FIELD)[85:], truth[85:])


@pytest.mark.filterwarnings("ignore:the image has hot")
def test_a_map_of_the_noise_discounts_its_pixels():
    truth, data = photograph()
    sigma = np.full(data.shape, 0.003)
    sigma[::7, ::5] = 0.3
    noisy = data + (sigma - 0.003) * np.random.default_rng(4).standard_normal(data.shape)
    assert error(fd.deblur(noisy, FIELD, WEIGHT, sigma=sigma), truth) < 1.5 * error(
        fd.deblur(data, FIELD, WEIGHT), truth
    )


def test_a_mosaics_planes_get_the_field_at_half_the_size():
    field = blurring_of_a_plane(fd.psf.Field(spots(2).psfs, [[0, 139], None]))
    np.testing.assert_array_equal(field.psfs[1, 1], psf_of_a_plane(spot(1, 1)))
    assert field.positions[0].tolist() == [-0.25, 69.25]


def test_unequal_sums_are_vignetting():
    field = fd.psf.Field([[spot(0, 0), 0.8 * spot(0, 0)]])
    blurred = fd.blur(np.full((40, 400), 10.0), field, normalize=False)
    restored = fd.deblur(blurred, field, 0.01, normalize=False)
    assert np.abs(restored - 10).mean() < 0.2 < np.abs(blurred / 0.9 - 10).mean()


def test_signals_and_volumes():
    narrow, wide = (fd.psf.gaussian((sigma,) * 3, size=11) for sigma in (0.6, 1.6))
    truth = np.random.default_rng(3).random((20, 4, 4)).repeat(6, 0).repeat(6, 1).repeat(6, 2)
    for scene, ends in (
        (truth, np.array([[[narrow]], [[wide]]])),
        (truth[:, 0, 0], np.array([narrow, wide]).sum((2, 3))),
    ):
        blurred = fd.blur(scene, fd.psf.Field(ends))
        with_one = fd.deblur(blurred, ends.mean(0).squeeze(), 1e-3)
        assert error(fd.deblur(blurred, fd.psf.Field(ends), 1e-3), scene) < 0.8 * error(with_one, scene)


def test_a_callback_stops_all_patches():
    steps = []
    result = fd.restore(photograph()[1], FIELD, WEIGHT, callback=lambda step: steps.append(step) or True)
    assert len(steps) == 1
    assert not result.converged
