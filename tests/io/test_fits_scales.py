"""FITS files within bzip2, and the size of a pixel on the sky, against Astropy."""

import bz2
import os
from pathlib import Path

import numpy as np
import pytest
from astropy import wcs
from astropy.io import fits
from numpy.testing import assert_allclose, assert_array_equal

import fastdeblur as fd
from support.images import blocks

SKY = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN"}


def write(name, values, cards):
    fits.writeto(name, np.asarray(values, np.float32), fits.Header(list(cards.items())))


def test_bzip2_is_read_and_written(run):
    os.mkdir("in")
    write("plain.fits", image := blocks((20, 24)).astype(np.float32), {"OBJECT": "M31"})
    Path("in/a.fits.bz2").write_bytes(packed := bz2.compress(Path("plain.fits").read_bytes()))
    run("denoise in -o out -w 0")
    assert Path("out/a.fits.bz2").read_bytes().startswith(b"BZh")
    assert_array_equal(fits.getdata("out/a.fits.bz2"), image)
    run("denoise in -o plain -w 0 --format fits")
    assert fits.getval("plain/a.fits", "OBJECT") == "M31"
    Path("cut.fits.bz2").write_bytes(packed[:-30])
    with pytest.raises(ValueError, match=r"cut\.fits\.bz2: it is truncated"):
        fd.io.read("cut.fits.bz2")


@pytest.mark.parametrize(
    "cards",
    [
        {"CD1_1": 3e-5, "CD1_2": 8e-5, "CD2_1": 4e-5, "CD2_2": -6e-5, "PIXSCALE": 9.0},
        {"CDELT1": -2e-4, "CDELT2": 1e-4},
        {"CDELT1": 1e-4, "CDELT2": 1e-4, "PC1_1": 0.6, "PC1_2": -0.8, "PC2_1": 0.8, "PC2_2": 0.6},
        {"CDELT1": 0.2, "CDELT2": 0.2, "CUNIT1": "arcsec", "CUNIT2": "arcsec"},
    ],
)
def test_the_pixel_scale_is_that_of_the_coordinates(tmp_path, cards):
    write(tmp_path / "a.fits", np.ones((4, 4)), SKY | cards)
    expected = 3600 * wcs.utils.proj_plane_pixel_scales(wcs.WCS(fits.getheader(tmp_path / "a.fits")))
    found = fd.io.read(tmp_path / "a.fits").metadata.arcseconds
    assert [found["X"], found["Y"]] == pytest.approx(expected)


@pytest.mark.parametrize("cards", [{}, SKY, {"CDELT1": 0.5, "CDELT2": 0.5}, {"PIXSCALE": "unknown"}])
def test_placeholders_give_no_pixel_scale(tmp_path, cards):
    write(tmp_path / "a.fits", np.ones((4, 4)), cards)
    assert fd.io.read(tmp_path / "a.fits").metadata.arcseconds is None


def test_a_psf_with_another_pixel_scale_is_resampled(run):
    write("field.fits", blocks((20, 24)), SKY | {"CDELT1": -0.3 / 3600, "CDELT2": 0.3 / 3600})
    write("fine.fits", fine := fd.psf.gaussian(6, 45), {"PIXELSCL": 0.1})
    said = run("psf field.fits --psf fine.fits -o used.npy").err
    assert "0.1 x 0.1 arcsec to the image's, 0.3 x 0.3 arcsec" in said
    assert_allclose(np.load("used.npy"), fine.reshape(15, 3, 15, 3).sum(axis=(1, 3)), atol=1e-7)
    run("psf field.fits --psf fine.fits -o kept.npy --no-resample")
    assert np.load("kept.npy").shape == (45, 45)
    result = fd.restore_stack(fd.io.read("field.fits"), "fine.fits", 1)
    assert result.image.provenance[0]["channels"][0]["psf"]["resampled_by"] == pytest.approx([3, 3])


def test_a_real_frame(shared_data):
    path = shared_data / "sky" / "reprojected_sdss_r.fits.bz2"
    image = fd.io.read(path)
    assert_array_equal(image, fits.getdata(path))
    assert image.metadata.arcseconds["X"] == pytest.approx(1.188, abs=1e-3)
