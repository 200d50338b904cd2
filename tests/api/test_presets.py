"""Presets, against the same options spelt out."""

import logging
import pickle
from functools import cache

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

import fastdeblur as fd
from fastdeblur._driver.presets import PRESETS
from fastdeblur.cli import main
from fastdeblur.cli.arguments import PRESET_NAMES
from support.counts import cells

COUNTS = {"model": "fluorescence", "noise": "camera"}
SPELT_OUT = COUNTS | {"background": "auto"}
PSF = fd.psf.gaussian(1.5)

ENTRY_POINTS = {
    "restore": lambda image, **options: fd.restore(image, PSF, **options).image,
    "deblur": lambda image, **options: fd.deblur(image, psf=PSF, **options),
    "Restorer": lambda image, **options: pickle.loads(pickle.dumps(fd.Restorer(PSF, **options)))(image).image,
    "restore_tiled": lambda image, **options: fd.restore_tiled(image, PSF, **options).image,
    "restore_stack": lambda image, **options: fd.restore_stack(image, PSF, **options).image,
    "StackRestorer": lambda image, **options: fd.StackRestorer(PSF, **options)(image).image,
}


@cache
def exposure():
    return (2 * cells((128, 128), 300, 20)["counts"] + 100).astype(np.uint16)


@pytest.mark.parametrize("name", ENTRY_POINTS)
def test_a_preset_is_its_options_spelt_out(name):
    call = ENTRY_POINTS[name]
    assert_array_equal(call(exposure(), preset="microscope"), call(exposure(), **SPELT_OUT))


@pytest.mark.parametrize("name", ENTRY_POINTS)
def test_a_preset_gives_float32(name):
    assert ENTRY_POINTS[name](exposure().astype(np.int64), preset="microscope").dtype == np.float32


@pytest.mark.parametrize("name", ENTRY_POINTS)
@pytest.mark.parametrize("given", [{"model": "tv"}, {"background": 0}, {"noise": "poisson"}], ids=str)
def test_a_given_option_wins_even_if_it_is_the_plain_default(name, given):
    call = ENTRY_POINTS[name]
    found = call(exposure(), preset="microscope", weight=0.01, **given)
    assert_array_equal(found, call(exposure(), weight=0.01, **SPELT_OUT | given))


def test_gaussian_noise_takes_none_of_the_options_for_counts():
    assert_array_equal(fd.deblur(exposure(), PSF, preset="microscope", noise="gaussian"), fd.deblur(exposure(), PSF))


def test_denoising_keeps_the_brightness():
    denoised = fd.denoise(exposure(), preset="microscope")
    assert denoised.mean() == pytest.approx(exposure().mean(), rel=0.005)
    assert_array_equal(denoised, fd.denoise(exposure(), **COUNTS))
    assert_array_equal(denoised, fd.restore_stack(exposure(), None, preset="microscope").image)


def test_an_unknown_preset_is_refused():
    with pytest.raises(ValueError, match=r"preset must be.*'microscope'"):
        fd.denoise(exposure(), preset="telescope")


def test_the_command_has_every_preset():
    assert tuple(PRESETS) == PRESET_NAMES


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("deblur --psf gaussian:1.5", {"psf": PSF} | SPELT_OUT),
        ("deblur --psf gaussian:1.5 --model tv --background 0", {"psf": PSF, "noise": "camera"}),
        ("deblur --psf gaussian:1.5 --noise=gaussian", {"psf": PSF}),
        ("denoise", COUNTS),
    ],
)
def test_the_command_stores_floats_and_its_flags_win(tmp_path, flags, options):
    tifffile.imwrite(tmp_path / "in.tif", exposure())
    assert main([*flags.split(), str(tmp_path / "in.tif"), "-o", str(tmp_path / "out.tif"), "--preset=microscope"]) == 0
    stored = tifffile.imread(tmp_path / "out.tif")
    assert stored.dtype == np.float32
    assert_array_equal(stored, fd.restore(exposure(), **options).image)


@pytest.mark.parametrize(("name", "flags"), [("out.png", []), ("out.tif", ["--dtype", "uint16"])])
def test_the_type_gives_way_to_a_flag_and_to_a_format_without_floats(tmp_path, name, flags):
    tifffile.imwrite(tmp_path / "in.tif", exposure())
    assert main(["denoise", str(tmp_path / "in.tif"), "-o", str(tmp_path / name), "--preset=microscope", *flags]) == 0
    assert fd.io.read(tmp_path / name).dtype == np.uint16


@pytest.mark.parametrize(
    ("psf", "options", "is_suggested"),
    [
        ("widefield:na=1.4,wavelength=0.52", {}, True),
        ("widefield:na=1.4,wavelength=0.52", {"preset": "microscope"}, False),
        ("widefield:na=1.4,wavelength=0.52", {"noise": "poisson"}, False),
        ("gaussian:1.5", {}, False),
    ],
)
def test_the_preset_is_suggested_for_an_objective_without_a_model_of_counts(caplog, psf, options, is_suggested):
    with caplog.at_level(logging.INFO, "fastdeblur"):
        fd.restore_stack(exposure(), psf, spacing=(0.08, 0.08), callback=lambda _: True, **options)
    assert ("preset='microscope'" in caplog.text) == is_suggested
