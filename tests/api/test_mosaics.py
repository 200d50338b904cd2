"""A Bayer mosaic, against its four planes restored one by one."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastdeblur as fd
from bench.sky_cases import FITTED, field
from fastdeblur._driver.mosaic import psf_of_a_plane
from fastdeblur.cli import main

PLANES = [np.s_[row::2, column::2] for row in (0, 1) for column in (0, 1)]
GAINS = (1.0, 0.6, 0.6, 0.2)

ENTRY_POINTS = {
    "restore": lambda *arguments, **options: fd.restore(*arguments, **options).image,
    "restore_tiled": lambda *arguments, **options: fd.restore_tiled(*arguments, **options).image,
    "restore_stack": lambda *arguments, **options: fd.restore_stack(*arguments, **options).image,
    "map": lambda image, *arguments, **options: next(fd.Restorer(*arguments, **options).map([image])).image,
}


def filtered(scene):
    mosaic = np.array(scene, np.float64)
    for plane, gain in zip(PLANES, GAINS, strict=True):
        mosaic[plane] *= gain
    return mosaic


@pytest.mark.parametrize("name", ENTRY_POINTS)
@pytest.mark.parametrize("blurs", [False, True])
def test_the_planes_are_restored_apart(name, blurs):
    mosaic = fd.scenes.add_noise(filtered(fd.scenes.shapes(64)[:61]), 0.02)
    mask = np.random.default_rng(0).random(mosaic.shape) > 0.05
    psf, plane_psf = (fd.psf.gaussian(2.0, 17), fd.psf.gaussian(1.0, 9)) if blurs else (None, None)
    restored = ENTRY_POINTS[name](fd.io.describe(mosaic, fd.io.Metadata("YX", mosaic="RGGB")), psf, 0.01, mask=mask)
    for plane in PLANES:
        wanted = fd.restore(mosaic[plane], plane_psf, 0.01, mask=mask[plane]).image
        assert_allclose(restored[plane], wanted, atol=1e-6)


def test_the_result_has_the_whole_mask_and_a_weight_for_each_plane():
    mosaic = fd.scenes.add_noise(filtered(fd.scenes.shapes(64)), 0.05)
    mask = np.random.default_rng(0).random(mosaic.shape) > 0.05
    result = fd.restore(fd.io.describe(mosaic, fd.io.Metadata("YX", mosaic="RGGB")), mask=mask)
    assert_array_equal(result.mask, mask)
    assert_array_equal(result.weight, [fd.restore(mosaic[plane], mask=mask[plane]).weight for plane in PLANES])


@pytest.mark.parametrize("shape", [(3, 3), (4, 6), (5, 7), (8, 9)])
def test_a_psf_keeps_its_centre_and_its_sum(shape):
    point = np.zeros(shape)
    point[shape[0] // 2, shape[1] // 2] = 3
    found = psf_of_a_plane(point)
    assert found[found.shape[0] // 2, found.shape[1] // 2] == found.sum() == 3
    between = psf_of_a_plane(np.roll(point, -1, axis=1))
    assert between.sum() == pytest.approx(3)
    assert fd.psf.offset(between) == pytest.approx((0, -0.5))


def test_an_output_that_takes_no_planes_is_warned_of():
    zarr = pytest.importorskip("zarr")
    mosaic = fd.io.describe(fd.scenes.shapes(32), fd.io.Metadata("YX", mosaic="RGGB"))
    for call in (fd.restore_tiled, fd.restore_stack):
        with pytest.warns(fd.DataWarning, match="Bayer mosaic"):
            call(mosaic, weight=0.1, out=zarr.zeros(shape=(32, 32), dtype="f4"))


def test_the_sky_preset_keeps_the_colours_of_a_raw_frame(tmp_path):
    fits = pytest.importorskip("astropy.io.fits")
    mosaic = filtered(field(FITTED, seeing=7.0).frame)
    fits.writeto(tmp_path / "raw.fits", mosaic, fits.Header({"BAYERPAT": "RGGB"}))
    assert main(["deblur", str(tmp_path / "raw.fits"), "-o", str(tmp_path / "sharp.fits"), "--preset", "sky"]) == 0
    sharp = fd.io.read(tmp_path / "sharp.fits")
    assert sharp.metadata.mosaic == "RGGB"
    for plane in PLANES:
        assert sharp[plane].mean() == pytest.approx(mosaic[plane].mean(), rel=0.03)
        assert sharp[plane].max() > 2 * mosaic[plane].max()
