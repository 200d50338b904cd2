"""FITS files that Astropy writes, and Astropy's reading of ours."""

import gzip
import json
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastdeblur as fd
from support.images import blocks

fits = pytest.importorskip("astropy.io.fits")
WCS = pytest.importorskip("astropy.wcs").WCS

NOTE = "it's long, with 'quotes' / a slash & an ampersand&" * 3


def sky_header():
    cards = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": 83.633083, "CRVAL2": 22.0145, "CRPIX1": 9.5}
    header = fits.Header(cards | {"CRPIX2": 7, "CD1_1": -1.2345678901234e-4, "CD2_2": 1.3e-4, "OBJECT": NOTE})
    header["HIERARCH ESO DET CHIP NAME"] = "red"
    header.add_history("flat-fielded")
    return header


def values(dtype, shape=(18, 22)):
    if np.dtype(dtype).kind == "f":
        return (np.random.default_rng(0).standard_normal(shape) * 1e3).astype(dtype)
    limits = np.iinfo(dtype)
    return np.random.default_rng(0).integers(max(limits.min, -(2**52)), min(limits.max, 2**52), shape, dtype, True)


def with_cards(hdu, **cards):
    hdu.header.update(cards)
    return hdu


def with_blanks(pixels, blank):
    pixels[..., 3:6, 4:9] = blank
    return pixels


def table():
    return fits.BinTableHDU.from_columns([fits.Column("trace", "PE()", array=[[1, 2], [3]])], name="CATALOG")


def primary(pixels, **cards):
    return [with_cards(fits.PrimaryHDU(pixels, sky_header()), **cards)]


def compressed(pixels, kind="RICE_1"):
    return [fits.PrimaryHDU(), fits.CompImageHDU(pixels, sky_header(), name="SCI", compression_type=kind), table()]


FORMS = {
    **{
        name: lambda name=name: primary(values(name)) for name in ("u1", "i1", "i2", "u2", "i4", "u4", "i8", "f4", "f8")
    },
    "scaled": lambda: primary(values("i2"), BSCALE=0.0123, BZERO=17.5),
    "scaled far from 0": lambda: primary(values("i2"), BSCALE=1e-3, BZERO=1e6),
    "scaled 32 bits": lambda: primary(values("i4"), BSCALE=-1e-7),
    "blank": lambda: primary(with_blanks(values("i2"), -999), BLANK=-999),
    "scaled and blank": lambda: primary(with_blanks(values("i2"), -32768), BSCALE=2.5, BLANK=-32768),
    "NaN": lambda: primary(with_blanks(values("f4"), np.nan)),
    "cube": lambda: primary(values("f4", (4, 18, 22))),
    "cube with a blank plane": lambda: primary(values("f4", (3, 18, 22)) * np.float32([1, np.nan, 1])[:, None, None]),
    "four axes": lambda: primary(values("f4", (1, 1, 18, 22))),
    "compressed": lambda: compressed(values("i2")),
    "compressed unsigned": lambda: compressed(values("u2"), "GZIP_1"),
    "compressed floats": lambda: compressed(with_blanks(values("f4"), np.nan)),
    "compressed cube": lambda: compressed(values("i4", (2, 18, 22))),
    "extension": lambda: [fits.PrimaryHDU(), table(), fits.ImageHDU(values("f4"), sky_header()), fits.ImageHDU([[1]])],
}


@pytest.mark.parametrize(("name", "flags"), [("a.fits", ""), ("a.fits.gz", ""), ("a.FIT", "--memory 12MB")])
@pytest.mark.parametrize("form", FORMS)
def test_weight_0_keeps_values_coordinates_and_the_other_extensions(run, monkeypatch, form, name, flags):
    fits.HDUList(FORMS[form]()).writeto(name, checksum="compressed" not in form)
    if flags:
        monkeypatch.setattr(fd.io._request.Request, "stays_on_disk", lambda *_: True)
    run(f"denoise {name} -o o{name} -w 0 {flags}")
    assert Path(f"o{name}").read_bytes().startswith(b"\x1f\x8b" if name.endswith("gz") else b"SIMPLE")
    with fits.open(name) as before, fits.open(f"o{name}", checksum=True) as after:
        after.verify("exception")
        number = next(k for k, hdu in enumerate(before) if hdu.is_image and hdu.shape)
        old, new = before[number], after[number]
        assert [new.header.get(key) for key in ("BITPIX", "BSCALE", "BLANK")] == [
            old.header.get(key, new.header.get(key)) for key in ("BITPIX", "BSCALE", "BLANK")
        ]
        assert_array_equal(new.data, old.data, strict=False)
        assert_allclose(fd.io.read(name), old.data, rtol=2e-7, atol=1e-4)
        assert_array_equal(*(WCS(hdu.header, naxis=2).all_pix2world([[3, 14]], 0) for hdu in (old, new)))
        assert all(
            new.header.cards[key].image == old.header.cards[key].image for key in ("OBJECT", "ESO DET CHIP NAME")
        )
        assert list(new.header["HISTORY"]) == ["flat-fielded", "fastdeblur 0.1.0: denoise, model tv, weight 0"]
        assert len(after) == len(before)
        assert all(fits.HDUDiff(before[k], after[k]).identical for k in range(len(before)) if k != number)


@pytest.fixture
def holed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fits.writeto("a.fits", pixels := with_blanks((100 * blocks((60, 70))).astype("f4"), np.nan))
    return pixels


def test_blanks_are_a_mask_in_every_call(run, holed):
    image, seen = fd.io.read("a.fits"), np.isfinite(holed)
    expected = fd.denoise(holed, 5, mask=seen)
    assert_array_equal(fd.denoise(image, 5), expected)
    assert_allclose(fd.restore_tiled(image, weight=5).image, expected, atol=1e-4)
    fd.io.write("o.fits", expected, like=image)
    run("denoise a.fits -o filled.fits -w 5 --mask finite")
    assert_array_equal(fits.getdata("o.fits"), np.where(seen, expected, np.nan))
    assert_array_equal(fits.getdata("filled.fits"), expected)


def test_blanks_join_a_given_mask_and_survive_a_change_of_type(run, holed):
    mask = np.random.default_rng(0).random(holed.shape) > 0.1
    fits.HDUList([fits.PrimaryHDU(), fits.ImageHDU(mask.astype("u1"), name="GOOD")]).writeto("mask.fits")
    expected = fd.denoise(holed, 5, mask=mask & np.isfinite(holed))
    assert_allclose(fd.restore_tiled(fd.io.read("a.fits"), weight=5, mask=mask).image, expected, atol=1e-4)
    run("denoise a.fits -o o.fits -w 5 --mask mask.fits[GOOD] --dtype int16")
    assert_array_equal(fits.getdata("o.fits"), np.where(np.isnan(holed), np.nan, np.rint(expected)))


def test_a_choice_of_extension(run):
    images = [
        fits.ImageHDU(np.full((9, 9), n, "f4"), name=name, ver=n) for n, name in enumerate(["SCI", "SCI", "ERR"], 1)
    ]
    fits.HDUList([fits.PrimaryHDU(), table(), *images]).writeto("a.fits")
    for options, value in (({}, 1), ({"hdu": 3}, 2), ({"hdu": "err"}, 3), ({"hdu": "SCI,2"}, 2), ({"series": 2}, 3)):
        assert fd.io.read("a.fits", **options)[0, 0] == value
    assert fd.io.read_psf("a.fits", hdu="ERR").max() == 3
    assert "in HDU 4" in run("deblur a.fits -o o.fits --hdu ERR --scale 2 --psf a.fits[2] -w 1").out
    assert [fits.getdata("o.fits", n)[0, 0] for n in (2, 3, 4)] == [1, 2, 6]
    for hdu in (0, 1, 9, "DQ"):
        with pytest.raises(ValueError, match=r"with images are 2 \(SCI\), 3 \(SCI\), 4 \(ERR\)"):
            fd.io.read("a.fits", hdu=hdu)


def test_the_header_feeds_the_camera(run):
    counts = np.random.default_rng(0).poisson(50 + 400 * fd.scenes.hemisphere(128)).astype("f4")
    first = with_cards(fits.PrimaryHDU(), GAIN=2.0, RDNOISE=5.0)
    fits.HDUList([first, fits.ImageHDU(counts)]).writeto("a.fits")
    fits.writeto("amateur.fits", counts, fits.Header({"GAIN": 120}))
    assert fd.io.read("a.fits").metadata.camera == fd.Camera(0.5, 0, 2.5)

    def camera(name, noise):
        return json.loads(run(f"denoise {name} -o o.fits --overwrite --json -w 1 --noise {noise}").out)["camera"]

    assert camera("a.fits", "camera") == {"gain": 0.5, "offset": 0, "read_noise": 2.5}
    assert camera("a.fits", "camera:header,offset=10")["offset"] == 10
    for name, noise in (("a.fits", "camera:auto"), ("amateur.fits", "camera")):
        assert camera(name, noise)["gain"] == pytest.approx(1, rel=0.15)


@pytest.mark.parametrize("suffix", ["fits", "fits.fz"])
@pytest.mark.parametrize("dtype", ["u1", "u2", "i4", "f4", "f8"])
def test_other_images_become_fits(tmp_path, suffix, dtype):
    fd.io.write(path := tmp_path / f"a.{suffix}", colour := values(dtype, (8, 9, 3)))
    with fits.open(path) as hdus:
        hdus.verify("exception")
        assert isinstance(hdus[-1], fits.CompImageHDU) == suffix.endswith("fz")
        assert_array_equal(hdus[-1].data, np.moveaxis(colour, 2, 0))


def test_scaled_integers_clip_with_a_warning_and_never_become_blank(tmp_path):
    fits.HDUList(primary(np.int16([[1, 2, 3]]), BSCALE=0.5, BLANK=-32768)).writeto(tmp_path / "a.fits")
    with pytest.warns(fd.io.FileWarning, match="2 of 3 values were clipped to the range -16384 to 16383.5"):
        fd.io.write(tmp_path / "o.fits", [[-1e9, 0.8, 1e9]], like=fd.io.read(tmp_path / "a.fits"))
    assert fits.getdata(tmp_path / "o.fits").tolist() == [[-16383.5, 1, 16383.5]]


@pytest.mark.parametrize("form", ["f4", "compressed", "extension"])
@pytest.mark.parametrize("lost", [2000, 2880 + 900])
def test_truncated_files_are_refused(tmp_path, form, lost):
    fits.HDUList(FORMS[form]()).writeto(path := tmp_path / "a.fits")
    data = path.read_bytes()
    for damaged in (gzip.compress(data)[:-20], *[data[:-lost]] * (form == "f4" or lost > 2880)):
        path.write_bytes(damaged)
        with pytest.raises(ValueError, match="truncated"):
            fd.io.read(path)


def test_a_missing_extra_gives_the_line_that_installs_it(holed, monkeypatch):
    monkeypatch.setitem(sys.modules, "astropy", None)
    for call in (lambda: fd.io.read("a.fits"), lambda: fd.io.write("o.fits", holed)):
        with pytest.raises(ValueError, match=r"pip install 'fastdeblur\[fits\]'"):
            call()


def test_a_real_field(run, shared_data):
    run("denoise -o o.fits -w 0", source := shared_data / "fits" / "star-field.fits")
    with fits.open("o.fits") as hdus:
        hdus.verify("exception")
        assert_array_equal(hdus[0].data, fits.getdata(source))
