"""A DataArray comes back as one."""

import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastdeblur as fd
from support.images import blocks

xr = pytest.importorskip("xarray")
PSF = fd.psf.gaussian(0.7)


@pytest.fixture
def image():
    values = np.stack([fd.scenes.add_noise(blocks((20, 20), seed), 0.05, seed) for seed in (0, 1)])
    coords = {"band": ["r", "g"], "x": 0.5 * np.arange(20), "height": (("y", "x"), np.eye(20))}
    labelled = xr.DataArray(values, coords, ("band", "y", "x"), "light", {"units": "W"})
    labelled.encoding["dtype"] = "int16"
    return labelled


@pytest.mark.parametrize(
    "call",
    [
        lambda image: fd.denoise(image, 0.1, channel_axis=0),
        lambda image: fd.deblur(image, PSF, 0.01, channel_axis=0),
        lambda image: fd.restore(image, weight=0, channel_axis=0).image,
        lambda image: fd.Restorer(weight=0.1)(image).image,
        lambda image: fd.restore_tiled(image, weight=0.1, channel_axis=0).image,
        lambda image: fd.blur(image, PSF, channel_axis=0),
    ],
)
def test_labels_are_kept(image, call):
    found = call(image)
    xr.testing.assert_identical(found, image.copy(data=call(image.values)))
    assert not found.encoding
    assert not np.shares_memory(found.values, image.values)


def test_a_series_and_a_valid_blur(image):
    assert [result.image.band.item() for result in fd.Restorer(weight=0.1).map(image)] == ["r", "g"]
    assert_array_equal(fd.blur(image, np.ones((3, 5)), "unknown", channel_axis=0).x, image.x[2:-2])


def test_names_of_axes_count_rather_than_their_order(image):
    mask = xr.DataArray(np.tri(20, k=12, dtype=bool), dims=("x", "y"))
    expected = fd.denoise(image.values, 0.1, channel_axis=0, mask=mask.values.T)
    assert_array_equal(fd.denoise(image, 0.1, channel_axis="band", mask=mask), expected)


def test_a_lazy_one_stays_lazy(image):
    pytest.importorskip("dask")
    found = fd.denoise(image.chunk(), 0.1, channel_axis=0)
    assert found.chunks is not None
    assert found.attrs == image.attrs
    assert_allclose(found, fd.denoise(image, 0.1, channel_axis=0), atol=1e-6)


def test_no_optional_package_is_imported_for_a_plain_array(tmp_path):
    code = "import sys, fastdeblur as fd; fd.io.write('a.tif', fd.restore_tiled([[0, 1.0]], weight=1).image)\n"
    code += "fd.denoise(fd.io.read('a.tif'), 1); assert not {'xarray', 'astropy', 'zarr', 'dask'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True, cwd=tmp_path)


def test_blur_and_the_estimates_take_a_dimensions_name(image):
    assert_array_equal(fd.blur(image, PSF, channel_axis="band"), fd.blur(image.values, PSF, channel_axis=0))
    assert fd.estimate_noise(image, channel_axis="band") == fd.estimate_noise(image.values, channel_axis=0)
    with pytest.raises(ValueError, match=r"one of the image's dimensions.*got 'colour'"):
        fd.estimate_noise(image, channel_axis="colour")


@pytest.mark.parametrize("order", [np.s_[::-1], np.random.default_rng(0).permutation(20)], ids=["reversed", "shuffled"])
def test_a_background_follows_its_coordinates(image, order):
    counts, sky = abs(20 * image), image.x.astype(np.float32) / 10 + 0 * image.isel(band=0, drop=True)
    options = {"noise": "poisson", "channel_axis": 0}
    expected = fd.denoise(counts.values, 0.1, background=sky.values.T, **options)
    assert_array_equal(fd.denoise(counts, 0.1, background=sky.isel(x=order), **options), expected)


def test_a_mask_on_another_grid_is_refused(image):
    mask = image > -9
    with pytest.raises(ValueError, match="other coordinates along 'x'"):
        fd.denoise(image, 0.1, mask=mask.assign_coords(x=mask.x + 0.5))
    with pytest.raises(ValueError, match="do not match"):
        fd.denoise(image, 0.1, mask=xr.DataArray(mask.values, dims=("band", "x", "row")))


def test_a_labelled_psf_is_turned(image):
    psf = np.array([[1.0, 2, 3]])
    expected = fd.deblur(image.values, psf, 0.1, channel_axis=0)
    assert_array_equal(fd.deblur(image, xr.DataArray(psf.T, dims=("x", "y")), 0.1, channel_axis="band"), expected)
