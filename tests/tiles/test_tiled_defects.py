"""Tiles and Dask arrays find the defects of the whole image, warn once, and decode as it does."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import fastdeblur as fd
from fastdeblur.tiles import overview
from fastdeblur.tiles.tiling import Tiling
from support.defects import PSF, clipped, data_warnings, filled, framed, impulses, measured, scene, stars

CASES = {
    "impulse": lambda: impulses(0.05, [0, 1], 0.03),
    "hot": lambda: impulses(0.002, slice(1, 4), 0.01, psf=PSF, white=1000),
    "fill value": lambda: filled(-9999, np.float32, 100, "colour"),
    "blank border": lambda: framed("round"),
    "clipped": lambda: clipped(PSF, 255, np.uint8),
}


@pytest.fixture(autouse=True)
def quarters(monkeypatch):
    monkeypatch.setattr(Tiling, "counts", lambda job, budget: [2, 2])


def stored(image, psf, weight, **options):
    return fd.restore_tiled(image, psf, weight, workers=2, **options).image


def lazy(image, psf, weight, **options):
    chunked = pytest.importorskip("dask.array").from_array(image, [-(-n // 2) for n in image.shape])
    restored = fd.denoise(chunked, weight, **options) if psf is None else fd.deblur(chunked, psf, weight, **options)
    return restored.compute(scheduler="threads")


each_route = pytest.mark.parametrize("route", [stored, lazy])


@each_route
@pytest.mark.parametrize("cause", CASES)
def test_one_warning_and_the_result_of_the_whole(route, cause):
    case = CASES[cause]()
    whole = fd.restore(case.image, case.psf, mask="auto")
    (message,) = data_warnings(route, case.image, case.psf, whole.weight, callback=lambda _: True)[1]
    assert cause in message
    difference = route(case.image, case.psf, "auto", mask="auto") - whole.image
    assert np.sqrt(np.mean(difference[whole.mask] ** 2)) < 0.003 * np.ptp(case.truth)


@pytest.mark.parametrize("cause", CASES)
@pytest.mark.parametrize("small_overview", [False, True])
def test_the_mask_is_that_of_the_whole(cause, small_overview, monkeypatch):
    case, options = CASES[cause](), {"mask": "auto", "callback": lambda _: True}
    if small_overview:
        monkeypatch.setattr(overview, "_PIXELS", 12_000)
    whole, tiled = (call(case.image, case.psf, 0.01, **options).mask for call in (fd.restore, fd.restore_tiled))
    assert np.count_nonzero(whole != tiled) <= 0.05 * small_overview * np.count_nonzero(~whole)


def test_what_the_overview_misses_is_left_out_all_the_same(monkeypatch):
    monkeypatch.setattr(overview, "_PIXELS", 1000)
    image = measured(scene(), None, 0.03)
    image[8:20, 8:20], image[110, 100], image[111, 40] = -1e30, 50, np.nan
    assert_array_equal(fd.restore_tiled(image, weight=0.02, mask="auto").mask, np.abs(image) < 2)


def test_a_given_mask_is_reported(tmp_path):
    image, given = measured(scene("colour"), None, 0.03), np.ones((128, 144), bool)
    assert fd.restore_tiled(image, PSF, 0.02, mask=given, boundary="reflect", tol=0.5).mask is None
    given[100:, 130] = False
    out = np.lib.format.open_memmap(tmp_path / "out.npy", "w+", np.float32, image.shape)
    assert_array_equal(fd.restore_tiled(image, weight=0.02, mask=given, out=out).mask, np.dstack([given] * 3))
    assert fd.restore_tiled(image[..., 0], weight=0.02, mask=given).mask is given


@each_route
def test_rings_and_unfinished_tiles_are_reported_once(route):
    image, psf = stars(150, size=200)
    (message,) = data_warnings(route, image, psf, 0.05)[1]
    assert "stars" in message
    with pytest.warns(fd.ConvergenceWarning) as caught:
        route(measured(scene(), None, 0.05), None, 0.05, max_iter=1)
    assert len(caught) == 1


@each_route
def test_a_model_without_masks(route):
    with pytest.raises(ValueError, match="MeanCurvature takes no mask"):
        route(CASES["impulse"]().image, None, 0.01, model="curvature", mask="auto")


@each_route
@pytest.mark.parametrize(
    "options",
    [{}, {"boundary": "zero", "model": fd.TV(beta=2), "solver": fd.solvers.LaggedPCG()}],
    ids=["", "no masks"],
)
def test_gamma(route, options):
    blurred = fd.blur(scene(), PSF, options.get("boundary", "reflect"), gamma="srgb")
    image = (255 * fd.scenes.add_noise(blurred, 0.004)).round().astype(np.uint8)
    whole = fd.deblur(image, PSF, 0.05, gamma="srgb", **options)
    assert fd.metrics.psnr(whole, route(image, PSF, 0.05, gamma="srgb", **options), 255) > 55
    assert fd.metrics.psnr(whole, route(image, PSF, 0.05, **options), 255) < 50
