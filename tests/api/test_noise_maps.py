"""``sigma`` as an array, against a convex solver and against the same map by every other route."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastdeblur as fd
from bench.sky_cases import FITTED, field
from fastdeblur.cli import main
from support.convex import minimiser

PSF = np.array([[0, 1, 0], [1, 4, 2], [0, 1, 1]]) / 10


@cache
def half_noisy(side=128):
    """A scene whose right half is five times as noisy, with the map."""
    truth = fd.scenes.shapes(side).astype(np.float64)
    sigma = np.where(np.indices(truth.shape)[1] < side // 2, 0.02, 0.1)
    return truth, truth + sigma * np.random.default_rng(0).standard_normal(truth.shape), sigma


def assert_is_minimiser(image, psf, model, sigma, **options):
    wanted, least = minimiser(image, psf, 0.05, model, sigma=sigma, **options)
    result = fd.restore(image, psf, 0.05, model=model, sigma=sigma, tol=1e-8, **options)
    assert result.energy == pytest.approx(least, rel=1e-6)
    assert_allclose(result.image, wanted, atol=2e-3)


@pytest.mark.parametrize("model", [fd.TV(), fd.TV(isotropic=False), fd.TGV(), fd.FractionalTV()], ids=str)
@pytest.mark.parametrize("psf", [None, PSF], ids=["denoising", "deblurring"])
@pytest.mark.parametrize("boundary", ["unknown", "periodic", "reflect"])
def test_the_minimiser_is_that_of_a_convex_solver(model, psf, boundary):
    rng = np.random.default_rng(0)
    assert_is_minimiser(rng.random((9, 11)), psf, model, rng.uniform(0.3, 2, (9, 11)), boundary=boundary)


@pytest.mark.parametrize("shape_of_map", [(8, 10), (8, 10, 3)])
def test_colours_with_a_mask_and_bounds(shape_of_map):
    rng = np.random.default_rng(0)
    options = {"channel_axis": -1, "mask": rng.random((8, 10)) > 0.1, "bounds": (0.2, 0.7)}
    assert_is_minimiser(rng.random((8, 10, 3)), None, fd.TV(), rng.uniform(0.3, 2, shape_of_map), **options)


@pytest.mark.parametrize("shape", [(30,), (4, 5, 6)])
def test_signals_and_volumes(shape):
    rng = np.random.default_rng(0)
    assert_is_minimiser(rng.random(shape), None, fd.TV(), 10 ** rng.uniform(-1, 1, shape))


@pytest.mark.parametrize("psf", [None, fd.psf.gaussian(1.5)], ids=["denoising", "deblurring"])
def test_the_automatic_weight_suits_the_map(psf):
    truth, noisy, sigma = half_noisy()
    frame = noisy if psf is None else noisy - truth + fd.blur(truth, psf)
    results = [fd.restore(frame, psf, weight, sigma=sigma) for weight in ("auto", *0.005 * 1.5 ** np.arange(9))]
    automatic, *others = (fd.metrics.psnr(truth, result.image) for result in results)
    assert automatic > max(others) - 0.3


def test_on_a_photograph_a_map_beats_the_best_single_weight():
    truth = pytest.importorskip("skimage.data").camera()[100:356, 100:356] / 255
    shapes, noisy, sigma = half_noisy(256)
    frame = truth + noisy - shapes
    single = max(fd.metrics.psnr(truth, fd.denoise(frame, weight)) for weight in (0.025, 0.035, 0.05, 0.07))
    assert fd.metrics.psnr(truth, fd.denoise(frame, sigma=sigma)) > single + 0.25


@pytest.mark.parametrize("blank", [np.nan, np.inf, 0.0])
def test_a_pixel_without_a_deviation_is_left_out(blank):
    _, noisy, _ = half_noisy()
    mask = np.random.default_rng(1).random(noisy.shape) > 0.1
    result = fd.restore(np.where(mask, noisy, np.nan), weight=0.05, sigma=np.where(mask, 3.0, blank), tol=1e-6)
    assert_array_equal(result.mask, mask)
    assert result.energy == pytest.approx(fd.restore(noisy, weight=0.05, mask=mask, tol=1e-6).energy, rel=1e-5)


@pytest.mark.parametrize("weight", [0.05, "auto"])
def test_tiles_and_dask_share_the_median(weight):
    _, noisy, sigma = half_noisy(256)
    whole = fd.denoise(noisy, weight, sigma=sigma)
    tiled = fd.restore_tiled(noisy, None, weight, sigma=sigma, memory=5e6).image
    assert not np.array_equal(tiled, whole)
    assert fd.metrics.psnr(whole, tiled) > 50
    da = pytest.importorskip("dask.array")
    lazy = fd.denoise(da.from_array(noisy, 64), weight, sigma=da.from_array(sigma, 100))
    assert fd.metrics.psnr(whole, lazy.compute()) > 50


def test_the_frames_of_a_stack_share_a_map_or_have_their_own():
    _, noisy, sigma = half_noisy()
    wanted = fd.denoise(noisy, 0.05, sigma=sigma)
    for given in (sigma, np.stack([np.ones(sigma.shape), sigma])):
        assert_array_equal(
            fd.restore_stack(np.stack([noisy] * 2), None, 0.05, axes="TYX", sigma=given).image[1], wanted
        )


def test_the_sky_preset_gains_from_a_map():
    case = field(FITTED, side=128)
    sigma = case.sigma * np.where(np.indices(case.frame.shape)[1] < 48, 5, 1)
    frame = case.frame + np.random.default_rng(0).normal(0, np.sqrt(sigma**2 - case.sigma**2))
    results = (fd.deblur(frame, case.psf, preset="sky", sigma=given) for given in (sigma, None))
    with_map, without = (np.abs(each - case.sky - case.truth) for each in results)
    for part in (np.s_[:, :40], np.s_[:, 56:]):
        assert np.median(with_map[part]) < np.median(without[part])


@pytest.mark.parametrize(
    ("kind", "power"), [("StdDevUncertainty", 1), ("VarianceUncertainty", 2), ("InverseVariance", -2)]
)
def test_ccd_data_bring_their_mask_and_uncertainty(kind, power):
    nddata = pytest.importorskip("astropy.nddata")
    _, noisy, sigma = half_noisy()
    bad = np.random.default_rng(1).random(noisy.shape) < 0.05
    ccd = nddata.CCDData(noisy + 100 * bad, unit="adu", mask=bad, uncertainty=getattr(nddata, kind)(sigma**power))
    wanted = fd.deblur(noisy, PSF, 0.02, sigma=sigma, mask=~bad)
    assert_allclose(fd.deblur(ccd, PSF, 0.02), wanted, atol=1e-6)
    assert_allclose(fd.restore_stack(ccd, PSF, 0.02).image, wanted, atol=1e-6)


@pytest.mark.parametrize(
    "flags",
    [
        ["--sigma", "ERR"],
        ["--sigma", "var"],
        ["--sigma", "WHT"],
        ["--sigma", "frame.fits[VAR]"],
        ["--sigma", "OTHER", "--sigma-kind", "variance"],
        ["--sigma", "weights.npy", "--sigma-kind", "inverse-variance"],
    ],
    ids=" ".join,
)
def test_the_command_takes_files_and_extensions(tmp_path, monkeypatch, flags):
    fits = pytest.importorskip("astropy.io.fits")
    monkeypatch.chdir(tmp_path)
    _, noisy, sigma = half_noisy()
    sigma = np.where(np.eye(len(sigma)) > 0, np.inf, sigma)
    maps = {"ERR": sigma, "VAR": sigma**2, "WHT": sigma**-2, "OTHER": sigma**2}
    extensions = [fits.ImageHDU(values, name=name) for name, values in maps.items()]
    fits.HDUList([fits.PrimaryHDU(noisy), *extensions]).writeto("frame.fits")
    np.save("weights.npy", sigma**-2)
    assert main(["denoise", "frame.fits", "-o", "out.fits", "-w", "0.05", *flags]) == 0
    assert_allclose(fits.getdata("out.fits"), fd.denoise(noisy, 0.05, sigma=sigma), atol=1e-6)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"sigma": -np.ones((8, 8))}, "must not be negative"),
        ({"sigma": np.ones((8, 9))}, "sigma has shape"),
        ({"sigma": np.zeros((8, 8))}, "no pixel was observed"),
        ({"sigma": np.ones((8, 8)), "noise": "poisson"}, "for Gaussian noise"),
        ({"sigma": np.ones((8, 8)), "refine": True}, "no map"),
        ({"sigma": np.ones((8, 8)), "model": "curvature"}, "cannot use a map"),
    ],
)
def test_errors_name_the_cause(options, cause):
    with pytest.raises(ValueError, match=cause):
        fd.denoise(np.eye(8), **options)
