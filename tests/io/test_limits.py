"""Limits are checked before the work, and the work grows no faster than the input."""

import gzip
import io
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import PIL.Image
import pytest
import tifffile
from numpy.testing import assert_array_equal

import fastdeblur as fd
from fastdeblur._core.memmaps import memmap_under
from fastdeblur.io import _boxes, _psf
from fastdeblur.io._encoding import Encoding

pytestmark = pytest.mark.usefixtures("run")


def noise(*shape, dtype="u1"):
    return np.random.default_rng(0).integers(20, 200, shape).astype(dtype)


def results_of(monkeypatch, owner, name):
    """A list that gains the result of each call of a method."""
    results, method = [], getattr(owner, name)

    def recording(*given):
        results.append(method(*given))
        return results[-1]

    monkeypatch.setattr(owner, name, recording)
    return results


@pytest.mark.parametrize("tile", [(12, 5, 5), (1, 20, 20), (5, 3, 20)])
def test_each_tile_of_a_fits_cube_is_decoded_once(monkeypatch, tile):
    fits = pytest.importorskip("astropy.io.fits")
    fits.CompImageHDU(cube := noise(12, 20, 20, dtype="i2"), tile_shape=tile).writeto("a.fits")
    monkeypatch.setattr(_boxes, "BOX_SIZE", 100)
    touched, take = [], fits.CompImageSection.__getitem__

    def recording(section, box):
        spans = [range(span.start // side, (span.stop - 1) // side + 1) for span, side in zip(box, tile, strict=True)]
        touched.extend((z, y, x) for z in spans[0] for y in spans[1] for x in spans[2])
        return take(section, box)

    monkeypatch.setattr(fits.CompImageSection, "__getitem__", recording)
    assert_array_equal(fd.io.read("a.fits"), cube)
    assert len(touched) == len(set(touched)) > 1


@pytest.mark.parametrize("name", ["b.tif", "b.fits", "b.zarr", "b.npy"])
def test_each_band_of_a_pixel_is_converted_once(monkeypatch, name):
    pytest.importorskip({"b.zarr": "yaozarrs", "b.fits": "astropy"}.get(name, "numpy"))
    tifffile.imwrite("a.tif", noise(30, 8, 9), planarconfig="separate", photometric="minisblack", metadata=None)
    image = fd.io.read("a.tif")
    monkeypatch.setattr(_boxes, "BOX_SIZE", 50)
    converted = results_of(monkeypatch, Encoding, "encode")
    fd.io.write(name, image)
    assert sum(stored.size for stored, _ in converted) == image.size


@pytest.mark.parametrize("metadata", [None, {}])
def test_a_run_of_like_pages_is_not_searched_for_series(monkeypatch, metadata):
    """tifffile's search compares each page with all those before it."""
    with tifffile.TiffWriter("a.tif") as writer:
        for page in noise(9, 4, 5):
            writer.write(page, metadata=metadata)
    monkeypatch.setattr(tifffile.TiffFile, "series", None)
    assert_array_equal(fd.io.read("a.tif"), noise(9, 4, 5))


def test_a_jpeg_on_erased_flash_memory_is_refused():
    """A search that began again at each of these bytes would take hours."""
    PIL.Image.fromarray(noise(64, 64)).save(file := io.BytesIO(), "JPEG")
    start, end = file.getvalue()[:-500], file.getvalue()[-500:]
    for rest in (b"", b"\0" + end[400:]):
        Path("a.jpg").write_bytes(start + b"\xff" * 2_000_000 + rest)
        with pytest.raises(ValueError, match="truncated"):
            fd.io.read("a.jpg")


@pytest.mark.parametrize("choice", [{}, {"hdu": "large"}, {"hdu": 2}, {"series": 1}, {"hdu": "TILED,1"}])
def test_a_gzipped_image_is_refused_before_it_is_unpacked(monkeypatch, choice):
    fits = pytest.importorskip("astropy.io.fits")
    small, large = noise(5, 5), noise(40, 50)
    table = fits.BinTableHDU.from_columns([fits.Column("a", "E", array=np.ones(3000))])
    hdus = [fits.PrimaryHDU(small if choice else large), table, fits.ImageHDU(large, name="LARGE")]
    with gzip.open("a.fits.gz", "wb") as file:
        fits.HDUList([*hdus, fits.CompImageHDU(large, name="TILED")]).writeto(file)
    if choice:
        assert_array_equal(fd.io.read("a.fits.gz", max_pixels=100), small)
    monkeypatch.setattr(tempfile, "TemporaryFile", None)
    with pytest.raises(ValueError, match="40 x 50 pixels, above the limit of 100"):
        fd.io.read("a.fits.gz", max_pixels=100, **choice)


def test_a_matrix_in_text_has_a_limit_too(monkeypatch):
    np.savetxt("a.csv", np.ones((20, 20)), delimiter=",")
    monkeypatch.setattr(_psf, "_ALWAYS_READ", 1)
    monkeypatch.setattr(_psf, "most_pixels", lambda: 399)
    with pytest.raises(ValueError, match="more than 399 values"):
        fd.io.read_psf("a.csv")


@pytest.mark.parametrize("form", ["png", "jpg", "palette", "miniswhite", "bilevel", "compressed"])
def test_pixels_above_the_memory_go_to_the_scratch_folder(monkeypatch, tmp_path, form):
    picture, name = PIL.Image.fromarray(noise(30, 40, 3)), f"a.{form}" if len(form) == 3 else "a.tif"
    if form in ("miniswhite", "compressed"):
        options = {"photometric": form} if form == "miniswhite" else {"compression": "zlib"}
        tifffile.imwrite(name, noise(30, 40), **options)
    else:
        {"palette": picture.quantize(16), "bilevel": picture.convert("1")}.get(form, picture).save(name)
    whole = fd.io.read(name, memory=1e6)
    monkeypatch.setattr(tempfile, "tempdir", "absent")
    mapped = fd.io.read(name, memory=1000, scratch=tmp_path)
    assert memmap_under(whole) is None and memmap_under(mapped) is not None
    assert_array_equal(mapped, whole)


@pytest.mark.parametrize(("suffix", "needed"), [("png", {"imagecodecs"}), ("jpg", {"imagecodecs"}), ("npy", set())])
def test_a_format_loads_only_its_own_library(suffix, needed):
    code = f"import sys, fastdeblur as fd; fd.io.write('a.{suffix}', [[1]], dtype='u1'); fd.io.read('a.{suffix}')\n"
    done = subprocess.run([sys.executable, "-c", code + "print(*sys.modules)"], capture_output=True, text=True)
    assert set(re.findall(r"\b(tifffile|imagecodecs|PIL|astropy|zarr)(?= |$)", done.stdout)) == needed
