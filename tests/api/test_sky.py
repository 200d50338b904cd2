"""``preset="sky"``, on fields whose scene at the resolution is known."""

import pickle
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize

import fastdeblur as fd
from bench.sky_cases import FITTED, field, flux_errors, moats
from fastdeblur._estimation.sky import empty_sky
from fastdeblur.cli import main
from fastdeblur.psf._width import full_width


@cache
def galaxy():
    return field(FITTED + 1)


@cache
def sharpened():
    return fd.deblur(galaxy().frame, galaxy().psf, preset="sky")


def inner_error(restored):
    """The relative error on `galaxy`, but for the outermost pixels, where the place of a bright star cannot be told."""
    truth = galaxy().truth[4:-4, 4:-4]
    return np.linalg.norm(restored[4:-4, 4:-4] - galaxy().sky - truth) / np.linalg.norm(truth)


def few_stars(seeing=4.0, sky=200, seed=0, side=128):
    """Nine stars of 200,000 photons between pixels."""
    rng = np.random.default_rng(seed)
    y, x = np.indices((side, side))
    places = [(row + rng.random(), column + rng.random()) for row in (28, 64, 100) for column in (28, 64, 100)]
    variance = (seeing / 2.355) ** 2
    shapes = (np.exp(-((y - row) ** 2 + (x - column) ** 2) / (2 * variance)) for row, column in places)
    return rng.poisson(sky + sum(2e5 * shape / shape.sum() for shape in shapes)).astype(np.float64)


def fitted_widths(image, row=64, column=64):
    """The full widths along Y and X of the Gaussian that fits a star best."""
    stamp = image[row - 7 : row + 8, column - 7 : column + 8] - np.median(image)
    y, x = np.indices(stamp.shape) - 7

    def misfit(p):
        return (p[0] * np.exp(-(((y - p[1]) / p[3]) ** 2 + ((x - p[2]) / p[4]) ** 2) / 2) - stamp / stamp.max()).ravel()

    return 2.355 * np.abs(optimize.least_squares(misfit, [1, 0.5, 0.5, 1, 1]).x[3:])


def test_the_result_is_the_scene_at_the_resolution_without_moats():
    case = galaxy()
    assert inner_error(sharpened()) < 0.09
    assert len(moats(sharpened(), case)) > 20
    assert not any(moats(sharpened(), case))
    assert np.median(np.abs(flux_errors(sharpened(), case))) < 0.025


def test_the_model_for_stars_alone_warns_of_its_moats():
    case = galaxy()
    with pytest.warns(fd.DataWarning, match="moats.*preset='sky'"):
        restored = fd.deblur(case.frame, case.psf, model="stars", noise="poisson", background=case.sky)
    assert any(moats(restored + case.sky, case))


@pytest.mark.parametrize(("seeing", "resolution", "wanted"), [(6, None, 3), (3, None, 2), (6, 4, 4)])
def test_stars_are_round_and_as_wide_as_stated(seeing, resolution, wanted):
    result = fd.restore_stack(few_stars(seeing), preset="sky", resolution=resolution)
    assert_allclose(fitted_widths(np.asarray(result.image)), wanted, rtol=0.15)


@pytest.mark.parametrize(("unit", "zero"), [(1e-17, -200), (1e4, 0), (1, -5000), (1, 3e4)])
def test_units_and_sky_do_not_matter(unit, zero):
    case = galaxy()
    restored = fd.deblur(unit * (case.frame + zero), case.psf, preset="sky")
    assert inner_error(restored.astype(np.float64) / unit - zero) < 0.09
    assert np.median(restored / unit - zero - sharpened()) == pytest.approx(0, abs=0.05 * case.sigma)


@pytest.mark.parametrize("fill", [np.nan, 0.0, "overscan"])
def test_a_border_without_light_leaves_no_mark(fill):
    frame = few_stars(sky=2000)
    bordered = np.pad(frame, ((0, 0), (0, 12)), constant_values=0 if fill == "overscan" else fill)
    if fill == "overscan":
        bordered[:, -12:] = np.random.default_rng(1).normal(1000, 5, (128, 12))
    restored = np.asarray(fd.restore_stack(bordered, preset="sky").image)
    assert np.abs(restored[:, 112:127] - 2000).max() < 2 * np.sqrt(2000)
    assert_allclose(fitted_widths(restored), 2, rtol=0.15)


def test_each_band_of_a_cube_has_its_own_psf_and_sky():
    cube = np.stack([few_stars(4, 100), 0.01 * few_stars(6, 5000)])
    result = fd.restore_stack(cube, preset="sky")
    assert_allclose([full_width(frame.psf) for frame in result.frames], (4, 6), rtol=0.03)
    assert_allclose(np.median(result.image, axis=(1, 2)), (100, 50), rtol=0.02)


def test_channels_and_the_frames_of_a_series_keep_their_own_skies():
    frames, psf = [few_stars(4, 100), few_stars(4, 9000)], fd.psf.gaussian(1.7)
    alone = [fd.deblur(frame, psf, preset="sky") for frame in frames]
    series = [result.image for result in fd.Restorer(psf, preset="sky").map(frames, same_weight=True)]
    assert_array_equal(series, alone)
    channels = fd.deblur(np.stack(frames), psf, preset="sky", channel_axis=0)
    for found, wanted in zip(channels, alone, strict=True):
        assert np.linalg.norm(found - wanted) < 0.03 * np.linalg.norm(wanted - np.median(wanted))


def test_every_entry_point_gives_the_same():
    frame, psf, options = few_stars(), fd.psf.gaussian(1.7), {"preset": "sky", "resolution": 2.5}
    wanted = fd.deblur(frame, psf, **options)
    assert wanted.dtype == np.float32
    assert_array_equal(fd.restore(frame, psf, workers=1, **options).image, wanted)
    assert_array_equal(pickle.loads(pickle.dumps(fd.Restorer(psf, **options)))(frame).image, wanted)
    assert_array_equal(fd.restore_stack(frame, psf, **options).image, wanted)
    assert_array_equal(fd.restore_tiled(frame, psf, **options).image, wanted)


def test_tiles_and_dask_share_one_sky():
    case = galaxy()
    tiled = fd.restore_tiled(case.frame, case.psf, preset="sky", memory=5e6, overlap=30).image
    assert not np.array_equal(tiled, sharpened())
    assert inner_error(tiled) < 0.09
    da = pytest.importorskip("dask.array")
    psf = case.psf[10:-10, 10:-10]  # a larger one would leave a single tile
    lazy = fd.deblur(da.from_array(case.frame, 128), psf, preset="sky")
    assert inner_error(lazy.compute()) < 1.05 * inner_error(fd.deblur(case.frame, psf, preset="sky"))


def test_it_says_when_stars_are_too_small():
    with pytest.warns(fd.DataWarning, match=r"only 1\.\d pixels wide.*too small"):
        fd.restore_stack(few_stars(1.6), preset="sky")


def test_a_frame_without_stars_is_denoised():
    frame = np.random.default_rng(0).normal(0, 1, (96, 96))
    with pytest.warns(fd.DataWarning, match="no bead or star.*only denoised"):
        restored = np.asarray(fd.restore_stack(frame, preset="sky").image)
    assert restored.std() < 0.4
    assert abs(restored.mean()) < 0.1


@pytest.mark.parametrize("frame", [np.zeros((40, 40)), np.full((3, 5), 7.0), np.eye(20)], ids=["0", "tiny", "clean"])
def test_a_frame_without_noise_changes_little(frame):
    assert fd.denoise(frame, preset="sky", mask=None).mean() == pytest.approx(frame.mean(), abs=0.05)


def test_the_sky_of_correlated_noise_is_measured_between_squares():
    noise = np.random.default_rng(0).normal(0, 1, (128, 128))
    assert empty_sky(50 + 3 * noise, None, 4.0) == pytest.approx((50, 3), rel=0.1)
    assert empty_sky(np.kron(noise, np.ones((2, 2))), None, 8.0).sigma > 1.5


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"resolution": 3}, "resolution needs preset='sky'"),
        ({"preset": "sky", "model": "tv", "resolution": 3}, "no other model"),
        ({"preset": "sky", "resolution": 0.5}, "at least 1"),
        ({"preset": "sky", "background": "auto"}, "finds the sky itself"),
        ({"preset": "sky", "channel_axis": None}, "2-D frames"),
    ],
)
def test_errors_name_the_cause(options, cause):
    with pytest.raises(ValueError, match=cause):
        fd.denoise(np.ones((8, 8, 3)), **options)


def test_the_command_needs_no_other_flag(tmp_path, capsys):
    fits = pytest.importorskip("astropy.io.fits")
    frame = few_stars(5) - 200
    frame[:4] = np.nan
    fits.writeto(tmp_path / "field.fits", frame)
    assert main(["deblur", str(tmp_path / "field.fits"), "-o", str(tmp_path / "sharp.fits"), "--preset", "sky"]) == 0
    assert "2.5 in the result" in capsys.readouterr().err
    sharp = fd.io.read(tmp_path / "sharp.fits")
    assert_array_equal(np.isnan(sharp), np.isnan(frame))
    assert np.nansum(np.asarray(sharp)) == pytest.approx(np.nansum(frame), rel=0.02)
    assert sharp.provenance[-1]["channels"][0]["resolution"] == pytest.approx(2.5, abs=0.1)


@pytest.mark.parametrize(
    ("name", "seeing"),
    [
        ("sky/gc_2mass_k.fits", 1.4),
        ("sky/reprojected_sdss_r.fits.bz2", 1.4),
        ("sky/spitzer_example_image.fits", 1.9),
        ("fits/star-field.fits", 7.5),
    ],
)
@pytest.mark.filterwarnings("ignore:the stars are only")
def test_real_frames_keep_their_light(shared_data, name, seeing):
    pytest.importorskip("astropy")
    frame = np.asarray(fd.io.read(shared_data / name))[:375, :375]
    result = fd.restore_stack(frame, preset="sky")
    assert full_width(result.frames[0].psf) == pytest.approx(seeing, rel=0.12)
    assert np.asarray(result.image).mean() == pytest.approx(np.nanmean(frame), rel=0.05)
