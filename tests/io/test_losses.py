"""Nothing is lost or invented in silence: blanks, truth values, and what libraries have to say about a file."""

import logging
import subprocess
import sys
import threading
import warnings
from pathlib import Path

import numpy as np
import PIL.Image
import pytest
import tifffile
from numpy.testing import assert_array_equal

import fastdeblur as fd
from fastdeblur.io import _complaints

pytestmark = pytest.mark.usefixtures("run")
MASK = np.random.default_rng(0).random((6, 7)) > 0.3


def needs(name):
    pytest.importorskip({"zarr": "yaozarrs", "fits": "astropy"}.get(name.split(".")[1], "numpy"))


@pytest.fixture
def holed():
    return fd.io.describe(np.where(MASK, np.float32(5), np.nan), fd.io.Metadata("YX", mask=MASK))


@pytest.mark.parametrize("name", ["a.tif", "a.ome.tif", "a.npy", "a.zarr", "a.fits", "a.fits.fz"])
def test_floats_keep_blanks(holed, name):
    needs(name)
    fd.io.write(name, np.full(MASK.shape, 5), like=holed)
    assert_array_equal(fd.io.read(name), holed)


@pytest.mark.parametrize("name", ["a.tif", "a.npy", "a.zarr", "a.png"])
def test_integers_warn_of_blanks(holed, name):
    needs(name)
    for values, filled in ((holed, 0), (np.full(MASK.shape, 5), 5)):
        with pytest.warns(fd.io.FileWarning, match=f"{name}: {np.count_nonzero(~MASK)} of 42 values are blank"):
            fd.io.write(name, values, like=holed, dtype="u1", overwrite=True)
        assert_array_equal(fd.io.read(name), np.where(MASK, 5, filled))


@pytest.mark.parametrize("dtype", ["bool", "u1", "i1", "u2", "i4"])
def test_fits_keeps_blanks_in_any_type(holed, dtype):
    needs("a.fits")
    values = np.arange(42).reshape(6, 7) % 2 if dtype in ("bool", "u1") else np.arange(1, 43).reshape(6, 7)
    fd.io.write("a.fits", values, like=holed, dtype=dtype)
    assert_array_equal(fd.io.read("a.fits"), np.where(MASK, values, np.nan))


@pytest.mark.parametrize("name", ["a.png", "a.tif", "a.ome.tif"])
def test_truth_values_are_black_and_white(name):
    fd.io.write(name, np.where(MASK, 0.8, 0.3), dtype=bool)
    with PIL.Image.open(name) as picture:
        assert picture.mode == "1"
        assert_array_equal(picture, MASK)
    fd.io.write(name, colours := np.stack([MASK, ~MASK, MASK], -1), overwrite=True)
    with PIL.Image.open(name) as picture:
        assert_array_equal(picture, 255 * colours)


def test_a_long_history_takes_several_cards():
    fits = pytest.importorskip("astropy.io.fits")
    history = "deblur, model fractional:order=1.5,beta=0.01, weight 12.5, psf gaussian:1.25 " * 3 + "µm\n"
    fd.io.write("a.fits", MASK, history=history)
    assert " ".join(fits.getheader("a.fits")["HISTORY"]) == f"fastdeblur {fd.__version__}: {history[:-3]}\\xb5m\\n"


def test_exif_that_jpeg_cannot_hold_is_left_out_with_a_warning():
    exif = PIL.Image.Exif()
    exif[0x010E] = "a" * 70_000
    PIL.Image.new("L", (8, 8)).save("a.png", exif=exif)
    with pytest.warns(fd.io.FileWarning, match="EXIF"):
        fd.io.write("a.jpg", fd.io.read("a.png"))


@pytest.fixture
def odd_header(run):
    fits = pytest.importorskip("astropy.io.fits")
    fits.writeto("a.fits", MASK.astype("u1"), fits.Header({"OBJECT": "x"}))
    card = b"OBJECT  = 'x       '".ljust(80)
    Path("a.fits").write_bytes(Path("a.fits").read_bytes().replace(card, b"NOTE \x1b[31mred".ljust(80)))


@pytest.mark.usefixtures("odd_header")
def test_astropys_warnings_name_the_file_and_cannot_steer_a_terminal():
    for _ in range(2):
        with pytest.warns(fd.io.FileWarning, match=r"^a\.fits: .*NOTE \\x1b\[31m") as caught:
            assert_array_equal(fd.io.read("a.fits"), MASK)
        assert {each.category for each in caught} == {fd.io.FileWarning}


@pytest.mark.usefixtures("odd_header")
def test_reading_changes_nothing_in_how_warnings_are_shown():
    code = """
import warnings, fastdeblur as fd
warnings.showwarning = shown = lambda message, category, *_: print(category.__name__)
fd.io.read("a.fits")
filters = warnings.filters[:]
fd.io.read("a.fits")
print(warnings.showwarning is shown and warnings.filters == filters)
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (set(done.stdout.split()), done.stderr) == ({"FileWarning", "True"}, "")


def test_what_tifffile_logs_becomes_a_warning(caplog):
    tifffile.imwrite("a.tif", MASK.astype("u1"), extratags=[(65010, 2, 0, "a private note", True)])
    with tifffile.TiffFile("a.tif") as tiff:
        place = tiff.pages[0].tags[65010].offset + 8
    with open("a.tif", "r+b") as file:
        file.seek(place)
        file.write(b"\x7f" * 4)
    with pytest.warns(fd.io.FileWarning, match=r"^a\.tif: .*65010"):
        assert_array_equal(fd.io.read("a.tif"), MASK)
    assert not caplog.records


def test_what_zarr_warns_of_on_its_own_thread_names_the_store():
    zarr = pytest.importorskip("zarr")
    needs("a.zarr")
    zarr.open_group("a.zarr", mode="w", zarr_format=2)
    fd.io.write("b.zarr", MASK)
    Path("b.zarr").rename("a.zarr/0")
    Path("a.zarr/notes").mkdir()
    with pytest.warns(fd.io.FileWarning, match=r"^a\.zarr: .*notes"):
        assert_array_equal(fd.io.read("a.zarr"), MASK)


def test_other_threads_and_deprecations_warn_as_before(caplog):
    def complain(text):
        warnings.warn(text, stacklevel=1)
        logging.getLogger("a library").warning(text)

    with warnings.catch_warnings(record=True) as shown:
        warnings.simplefilter("always")
        with _complaints.collecting(["a library"]) as collected:
            complain("ours")
            warnings.warn("old", DeprecationWarning, stacklevel=1)
            thread = threading.Thread(target=complain, args=["theirs"])
            thread.start()
            thread.join()
    assert [each.text for each in collected] == ["ours", "ours"]
    assert ([str(each.message) for each in shown], caplog.messages) == (["old", "theirs"], ["theirs"])
