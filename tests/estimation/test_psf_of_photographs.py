"""`estimate_psf` on what cameras write: tone curves, lamps, JPEG, wide blurs, and scenes that only look blurred."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage
from skimage import data

import fastdeblur as fd
from fastdeblur._driver import blind
from fastdeblur._estimation.psf import free_form
from fastdeblur._estimation.psf.contrast import Equalisation, equalised
from fastdeblur._estimation.psf.grey import grey_image
from fastdeblur._estimation.psf.kernels import agreement
from fastdeblur._estimation.psf.patches import Patch
from fastdeblur._estimation.psf.searches import Windows
from support.defects import data_warnings
from support.shakes import as_jpeg, hook, photograph, shaken, similarity, through_a_camera


def _texture(shape, width, seed):
    noise = ndimage.gaussian_filter(np.random.default_rng(seed).standard_normal(shape), width)
    return noise / noise.std()


def _bodies(centres, radius):
    y, x = np.indices((280, 280))
    depths = [np.sqrt(np.clip(1 - (np.hypot(y - row, x - column) / radius) ** 2, 0, None)) for row, column in centres]
    return 0.7 * np.max(depths, axis=0) * (1 + 0.15 * np.sin(y / 9) + 0.04 * _texture(y.shape, 2, 3)) + 0.02


def _subject_before_a_blurred_background():
    y, x = np.indices((280, 280))
    inside = ndimage.gaussian_filter(1.0 * (np.hypot(y - 120, x - 150) < 70), 2)
    return inside * photograph() + (1 - inside) * fd.blur(data.coins()[:280, :280] / 255, fd.psf.disk(9))


NEARLY_SHARP = {
    "planet": lambda: _bodies([(140, 140)], 105),
    "cells": lambda: _bodies(np.random.default_rng(5).uniform(0, 280, (14, 2)), 28),
    "clouds": lambda: 0.5 + 0.1 * _texture((280, 280), 6, 0) + 0.02 * _texture((280, 280), 1, 1),
    "waves": lambda: 0.5 + 0.2 * np.sin(np.indices((280, 280)) / [[[1.7]], [[2.9]]]).sum(axis=0),
    "shallow focus": _subject_before_a_blurred_background,
    "moon": lambda: data.moon()[100:380, 100:380] / 255,
}


@pytest.mark.parametrize("kind", NEARLY_SHARP)
def test_a_nearly_sharp_image_is_refused_without_advice_on_size(kind):
    image = as_jpeg(fd.scenes.add_noise(fd.blur(NEARLY_SHARP[kind](), fd.psf.gaussian(1.0)), 0.003), 95)
    with pytest.warns(fd.DataWarning, match="one pixel") as said:
        assert_array_equal(fd.estimate_psf(image), [[1]])
    assert "size" not in str(said[0].message)


def test_the_streaks_of_lamps_do_not_pass_for_sharp_edges():
    """The likeliest kernel is the true one. Too few searches agree on it here for it to be accepted."""
    light = 0.2 * photograph(colour=True) ** 2.2
    rng = np.random.default_rng(1)
    for y, x in rng.integers(20, 280, (20, 2)):
        light[y : y + 2, x : x + 2] = rng.uniform(2, 20)
    planes = np.moveaxis(through_a_camera(light, psf := hook(21)), 2, 0)
    grey = grey_image(planes, None, None, 0, 255)
    scored = free_form.scored_candidates(grey, Windows.of(grey.shortest_side, None), workers=1)
    assert similarity(max(scored, key=lambda candidate: candidate.log_odds).found.kernel, psf) > 0.85


def test_a_wrong_gamma_does_not_lose_the_blur():
    image = shaken(photograph(), psf := hook())
    assert similarity(fd.estimate_psf(image, gamma=12), psf) > 0.9


def test_an_automatic_mask_that_loses_the_blur_is_dropped(monkeypatch):
    image = shaken(photograph(), hook())
    image[::23, ::19] = 1.5
    estimate = blind.estimate

    def refusing_any_mask(photograph, *rest):
        return (
            blind.Estimate(remark="refused") if photograph.whole.observed is not None else estimate(photograph, *rest)
        )

    expected, _ = data_warnings(fd.estimate_psf, image)
    assert expected.size > 1
    monkeypatch.setattr(blind, "estimate", refusing_any_mask)
    assert_array_equal(data_warnings(fd.estimate_psf, image, mask="auto")[0], expected)
    image[5, 5] = np.nan  # now the mask cannot be dropped, and the refusal stands
    with pytest.warns(fd.DataWarning, match="refused"):
        assert fd.estimate_psf(image, mask="auto").size == 1


def test_a_blur_wider_than_any_window_is_found_in_a_smaller_copy():
    scene = ndimage.zoom(data.astronaut().mean(axis=2) / 255, 2, order=1)
    psf = ndimage.gaussian_filter(np.pad(hook(125), 3), 1)
    found = fd.estimate_psf(shaken(scene, psf / psf.sum()))
    assert len(found) > 101
    at_the_copys_resolution = (ndimage.gaussian_filter(np.pad(each, 6), 2) for each in (found, psf))
    assert similarity(*at_the_copys_resolution) > 0.85


def test_a_family_is_sought_in_wider_windows_unasked():
    psf = fd.psf.motion(110, 25)
    assert similarity(fd.estimate_psf(shaken(data.astronaut() / 255, psf), family="motion"), psf) > 0.9


def test_defocus_is_found_in_a_cameras_jpeg():
    image = through_a_camera(photograph(colour=True) ** 2.2, psf := fd.psf.disk(7))
    assert similarity(fd.estimate_psf(image, family="disk", gamma="srgb"), psf) > 0.95


def test_searches_on_several_threads_give_the_same_bits(monkeypatch):
    monkeypatch.setattr(free_form, "_CONFIRMING_LOG_ODDS", np.inf)
    image = shaken(photograph(), hook())
    assert_array_equal(fd.estimate_psf(image, workers=3), fd.estimate_psf(image, workers=1))


def test_equalisation_evens_the_contrast_and_keeps_the_shapes():
    texture = _texture((120, 240), 1.5, 0).astype(np.float32)
    faint, strong = np.s_[:, :70], np.s_[:, 170:]
    values = texture * np.interp(np.arange(240), [100, 140], [0.1, 1]).astype(np.float32)
    even = equalised(Patch(values), 31, Equalisation(box=0.5, power=1, floor=1e-3)).values
    assert_allclose(np.diff(even[faint]).std(), np.diff(even[strong]).std(), rtol=0.1)
    for part in (faint, strong):
        assert np.corrcoef(np.diff(even[part]).ravel(), np.diff(texture[part]).ravel())[0, 1] > 0.98


def test_agreement_ignores_shifts_and_tells_a_path_from_its_half_turn():
    psf = hook(25)
    assert agreement(psf, np.pad(psf, (0, 6))) == pytest.approx(1, abs=1e-3)
    assert agreement(psf, psf[::-1, ::-1]) < 0.7


@pytest.mark.parametrize("name", ["flower.jpg", "house.jpg", "my_test_car6.png"])
def test_real_photographs_get_the_same_psf_with_gamma_and_a_mask(shared_data, name):
    image = fd.io.read(shared_data / "photographs" / name)
    plain = fd.estimate_psf(image)
    assert len(plain) >= 15
    assert similarity(fd.estimate_psf(image, gamma="srgb", mask="auto"), plain) > 0.85
