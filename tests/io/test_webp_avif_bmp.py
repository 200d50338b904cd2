"""WebP, AVIF and BMP, against Pillow."""

import struct
from pathlib import Path
from types import SimpleNamespace

import imagecodecs
import numpy as np
import PIL.features
import PIL.Image
import PIL.ImageFile
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from skimage import data

import fastdeblur as fd
from fastdeblur.io._avif import container

pytestmark = pytest.mark.usefixtures("run")

needs_avif = pytest.mark.skipif("avif" not in PIL.features.get_supported_modules(), reason="this Pillow lacks AVIF")
each_format = pytest.mark.parametrize("suffix", ["webp", pytest.param("avif", marks=needs_avif), "bmp"])
PHOTO = data.astronaut()[100:145, 200:263]
ALPHA = np.random.default_rng(0).integers(0, 3, (45, 63), np.uint8) * np.uint8(100)


def pillow(name, mode):
    with PIL.Image.open(name) as picture:
        return np.array(picture.convert(mode))


def as_rgba(image):
    alpha = image.metadata.alpha
    colours = np.broadcast_to(np.atleast_3d(image), (*image.shape[:2], 3))
    return np.dstack([colours, np.full(image.shape[:2], 255) if alpha is None else alpha])


@each_format
@pytest.mark.parametrize("mode", ["1", "L", "P", "RGB", "RGBA"])
def test_what_pillow_writes_is_read_as_pillow_reads_it(suffix, mode):
    picture = PIL.Image.fromarray(np.dstack([PHOTO, ALPHA]) if mode == "RGBA" else PHOTO).convert(mode)
    picture.save(name := f"a.{suffix}")
    Path(name).rename("no extension")
    image = fd.io.read("no extension")
    assert image.dtype == np.uint8
    assert image.ndim == (2 if mode in ("1", "L") and suffix != "webp" else 3)
    assert_allclose(as_rgba(image), pillow("no extension", "RGBA"), atol=2 if suffix == "avif" else 0)


@each_format
@pytest.mark.parametrize("mode", ["L", "LA", "RGB", "RGBA"])
@pytest.mark.parametrize("shape", [(45, 63), (1, 1), (2, 3), (7, 4)])
def test_lossless_stays_lossless(suffix, mode, shape):
    PIL.Image.fromarray(np.dstack([PHOTO, ALPHA])[: shape[0], : shape[1]]).convert(mode).save("a.png")
    fd.io.write(f"b.{suffix}", fd.io.read("a.png"))
    fd.io.write(f"c.{suffix}", fd.io.read(f"b.{suffix}"))
    assert_array_equal(pillow(f"c.{suffix}", "RGBA"), pillow("a.png", "RGBA"))


@pytest.mark.parametrize("suffix", ["webp", pytest.param("avif", marks=needs_avif)])
@pytest.mark.parametrize("source", ["jpg", "own"])
def test_lossy_stays_small_and_of_high_quality(suffix, source):
    name = "a.jpg" if source == "jpg" else f"a.{suffix}"
    PIL.Image.fromarray(PHOTO if source == "jpg" else np.dstack([PHOTO, ALPHA + 1])).save(name, quality=85)
    image = fd.io.read(name)
    fd.io.write(f"lossy.{suffix}", image)
    fd.io.write(f"lossless.{suffix}", as_rgba(image), dtype="u1")
    found = pillow(f"lossy.{suffix}", "RGBA")
    assert fd.metrics.psnr(image / 255, found[..., :3] / 255) > 40
    assert_array_equal(found[..., 3], as_rgba(image)[..., 3])
    assert Path(f"lossy.{suffix}").stat().st_size < 0.7 * Path(f"lossless.{suffix}").stat().st_size


@pytest.mark.parametrize("bits", [10, 12])
@pytest.mark.parametrize("count", [1, 2, 3, 4])
def test_avif_keeps_its_depth_and_its_tone_curve(bits, count):
    samples = np.random.default_rng(0).integers(0, 2**bits, (9, 12, count), np.uint16)
    encoded = imagecodecs.avif_encode(samples, level=100, bitspersample=bits)
    high_dynamic_range = b"nclx" + struct.pack(">HH", 9, 16)
    Path("a.avif").write_bytes(encoded.replace(b"nclx\0\2\0\2", high_dynamic_range))
    image = fd.io.read("a.avif")
    assert image.metadata.bits == bits
    fd.io.write("b.avif", np.array(image, float), like=image)
    assert_array_equal(imagecodecs.avif_decode(Path("b.avif").read_bytes()), samples.squeeze(), strict=True)
    assert high_dynamic_range in Path("b.avif").read_bytes()


@needs_avif
@pytest.mark.parametrize("options", [{"range": "limited"}, {"alpha_premultiplied": True}])
@pytest.mark.parametrize("subsampling", ["4:0:0", "4:2:0"])
def test_avif_of_limited_range_or_premultiplied(options, subsampling):
    PIL.Image.fromarray(np.dstack([PHOTO, ALPHA + 55])).save("a.avif", subsampling=subsampling, **options)
    assert_allclose(as_rgba(fd.io.read("a.avif")), pillow("a.avif", "RGBA"), atol=3)


def test_avif_is_cropped_as_it_says():
    fd.io.write("a.avif", PHOTO)
    found = container.parse(Path("a.avif").read_bytes())
    aperture = struct.pack(">IIIIiIiI", 40, 1, 30, 1, -19, 2, -7, 2)
    found.picture.properties.append(container.Property(b"clap", aperture, True))
    Path("a.avif").write_bytes(b"".join(container.pieces(found)))
    assert_array_equal(fd.io.read("a.avif"), PHOTO[4:34, 2:42])


def bmp(width, height, depth, compression, table, pixels):
    start = 54 + len(table)
    header = struct.pack("<IiiHHI12xI4x", 40, width, height, 1, depth, compression, len(table) // 4 * (depth <= 8))
    return struct.pack("<2sI4xI", b"BM", start + len(pixels), start) + header + table + pixels


BLACK_WHITE, BLUE_RED = b"\0\0\0\0\xff\xff\xff\0", b"\xff\0\0\0\0\0\xff\0"


@pytest.mark.parametrize(
    ("file", "pixels"),
    [
        (bmp(2, -2, 8, 0, BLACK_WHITE, b"\0\1\0\0\1\1\0\0"), [[0, 255], [255, 255]]),
        (bmp(2, 1, 4, 0, BLUE_RED, b"\x10\0\0\0"), [[[255, 0, 0], [0, 0, 255]]]),
        (bmp(2, 1, 8, 1, BLUE_RED, b"\2\1\0\1"), [[[255, 0, 0]] * 2]),
        (bmp(1, 1, 16, 3, struct.pack("<III", 0xF800, 0x7E0, 0x1F), b"\xe0\x07\0\0"), [[[0, 255, 0]]]),
    ],
    ids=["top down, two colours in 8 bits", "4 bits", "run lengths", "16 bits"],
)
def test_rare_layouts_of_bmp(monkeypatch, file, pixels):
    monkeypatch.setattr(PIL.ImageFile, "LOAD_TRUNCATED_IMAGES", True)
    Path("a.bmp").write_bytes(file)
    assert fd.io.read("a.bmp").tolist() == pixels
    Path("a.bmp").write_bytes(file[:-3])
    with pytest.raises(ValueError, match="truncated"):
        fd.io.read("a.bmp")


def test_bmp_keeps_the_resolution_and_the_profile():
    fd.io.write("a.bmp", fd.io.describe(PHOTO, fd.io.Metadata("YXS", "rgb", dpi=(300, 150), profile=b"profile")))
    with PIL.Image.open("a.bmp") as picture:
        assert picture.info["dpi"] == pytest.approx((300, 150), rel=1e-3)
        assert_array_equal(picture, PHOTO)
    assert fd.io.read("a.bmp").metadata.profile == b"profile"


def test_a_profile_for_grey_is_not_put_on_rgb():
    grey = fd.io.describe(ALPHA, fd.io.Metadata("YX", profile=bytes(16) + b"GRAY"))
    with pytest.warns(fd.io.FileWarning, match="profile for grey"):
        fd.io.write("a.webp", grey)
    assert fd.io.read("a.webp").metadata.profile is None


@pytest.mark.parametrize("suffix", ["webp", pytest.param("avif", marks=needs_avif)])
def test_an_animation_is_refused(suffix):
    first, second = PIL.Image.fromarray(PHOTO), PIL.Image.fromarray(255 - PHOTO)
    first.save(f"a.{suffix}", save_all=True, append_images=[second])
    with pytest.raises(ValueError, match="animated"):
        fd.io.read(f"a.{suffix}")


@pytest.mark.parametrize("suffix", ["webp", "avif", "bmp"])
def test_a_cut_file_is_refused(monkeypatch, suffix):
    monkeypatch.setattr(PIL.ImageFile, "LOAD_TRUNCATED_IMAGES", True)
    fd.io.write(path := Path(f"a.{suffix}"), np.dstack([PHOTO, ALPHA]))
    whole = path.read_bytes()
    for length in [*range(20, 500, 7), *range(500, len(whole), 500), len(whole) - 1]:
        path.write_bytes(whole[:length])
        with pytest.raises(ValueError, match=rf"a\.{suffix}: it is (truncated|damaged)"):
            fd.io.read(path)


@pytest.mark.parametrize("suffix", ["webp", "avif", "bmp"])
def test_the_limit_on_pixels_comes_before_decoding(monkeypatch, suffix):
    fd.io.write(name := f"a.{suffix}", PHOTO)
    monkeypatch.setattr(PIL.Image, "MAX_IMAGE_PIXELS", 10)
    assert fd.io.read(name, max_pixels=45 * 63).shape == PHOTO.shape
    for module, decoder in ((imagecodecs, "webp_decode"), (imagecodecs, "avif_decode"), (PIL.Image, "frombytes")):
        monkeypatch.setattr(module, decoder, None)
    with pytest.raises(ValueError, match="45 x 63 pixels, above the limit"):
        fd.io.read(name, max_pixels=45 * 63 - 1)


@pytest.mark.parametrize(
    ("name", "values", "cause"),
    [
        ("a.webp", np.ones((2, 16_384), "u1"), "side of over 16,383"),
        ("a.webp", np.ones((5, 5), "u2"), "WebP cannot hold uint16"),
        ("a.avif", np.ones((5, 5), "u2"), "AVIF cannot hold 16 bits"),
        ("a.bmp", np.ones((2, 5, 5), "u1"), "cannot hold a stack"),
    ],
)
def test_what_they_cannot_hold_is_refused(name, values, cause):
    with pytest.raises(ValueError, match=cause):
        fd.io.write(name, values)


def test_a_missing_codec_is_named(monkeypatch):
    fd.io.write("a.avif", PHOTO)
    monkeypatch.setattr(imagecodecs, "AVIF", SimpleNamespace(available=False))
    for call in (lambda: fd.io.read("a.avif"), lambda: fd.io.write("b.avif", PHOTO)):
        with pytest.raises(ValueError, match="AVIF needs a codec that this build of imagecodecs lacks"):
            call()


@pytest.mark.parametrize("target", [None, "webp", "avif", "bmp"])
def test_the_command_takes_them_in_a_folder(run, target):
    Path("in").mkdir()
    for suffix in ("webp", "avif", "bmp"):
        fd.io.write(f"in/{suffix}.{suffix.upper()}", PHOTO)
    run("denoise in -o out -w 4" + (f" --format {target}" if target else ""))
    for suffix in ("webp", "avif", "bmp"):
        found = fd.io.read(f"out/{suffix}.{target or suffix.upper()}")
        assert_array_equal(found, np.rint(fd.denoise(PHOTO, 4)))
