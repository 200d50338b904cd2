"""The quick ways through PNG, JPEG and TIFF give what the libraries' own give, and hold no needless copy."""

import io
import json
import re
import struct
import subprocess
import sys
import tracemalloc
import zlib
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import imagecodecs
import numpy as np
import PIL.Image
import pytest
import tifffile
from numpy.testing import assert_array_equal
from skimage import data

import fastdeblur as fd
from fastdeblur.io import _boxes, _writing
from fastdeblur.io._jpeg.segments import segments
from fastdeblur.io._request import Request
from fastdeblur.io._tiff import plain

pytestmark = pytest.mark.usefixtures("run")
PHOTO = np.ascontiguousarray(data.astronaut()[50:151, 150:277])


def pictures():
    astronaut, camera = data.astronaut(), data.camera()
    return {
        "photograph": astronaut,
        "grey as RGB": np.dstack([camera] * 3),
        "enlarged": camera[:170, :170].repeat(3, 0).repeat(3, 1),
        "drawing": data.logo(),
        "16 bits": np.rint(257 * fd.blur(camera, fd.psf.box(2))).astype("u2"),
        "palette": np.array(PIL.Image.fromarray(astronaut).quantize(64).convert("RGB")),
        "noise": np.random.default_rng(0).integers(0, 2**16, (300, 200, 4), "u2"),
    }


def test_a_png_is_about_as_small_as_libpngs():
    for name, picture in pictures().items():
        fd.io.write(path := Path(f"{name}.png"), picture)
        assert_array_equal(imagecodecs.png_decode(path.read_bytes()), picture, strict=True)
        assert path.stat().st_size < 1.1 * len(imagecodecs.png_encode(np.ascontiguousarray(picture), level=3)), name


@pytest.mark.parametrize("suffix", ["png", "jpg", "tif", "bmp"])
def test_neither_boxes_nor_threads_nor_the_disk_change_a_byte(monkeypatch, suffix):
    values = PHOTO / np.float32(1.7)
    fd.io.write(f"a.{suffix}", values, dtype="u1")
    monkeypatch.setattr(_boxes, "BOX_SIZE", 1000)
    monkeypatch.setattr(_writing, "_threads", lambda values, workers: 3)
    np.save("values.npy", values)
    fd.io.write(f"b.{suffix}", np.load("values.npy", "r"), dtype="u1")
    assert Path(f"a.{suffix}").read_bytes() == Path(f"b.{suffix}").read_bytes()


def png(*chunks):
    return b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(">I", len(body)) + name + body + struct.pack(">I", zlib.crc32(name + body))
        for name, body in [*chunks, (b"IEND", b"")]
    )


@pytest.mark.parametrize("kind", ["none", "sub", "up", "avg", "paeth", "all"])
@pytest.mark.parametrize("mmap", [False, True])
def test_a_png_with_any_filter_is_read(kind, mmap):
    for picture in (PHOTO, PHOTO[..., 0].copy(), np.dstack([PHOTO, PHOTO[..., :1]]) * np.uint16(201)):
        Path("a.png").write_bytes(imagecodecs.png_encode(picture, filter=imagecodecs.PNG.FILTER[kind.upper()]))
        image = fd.io.read("a.png", mmap=mmap)
        assert_array_equal(image if image.metadata.alpha is None else np.dstack([image, image.metadata.alpha]), picture)


def test_a_flawed_png_gets_libpngs_verdict():
    header, rows = (b"IHDR", struct.pack(">IIBB3x", 2, 2, 8, 0)), b"\0\1\2\0\3\4"
    whole = png(header, (b"IDAT", zlib.compress(rows)))
    short, unknown_filter = (png(header, (b"IDAT", zlib.compress(each))) for each in (rows[:-1], b"\5" + rows[1:]))
    wrong_checksum = whole[:-13] + bytes([whole[-13] ^ 1]) + whole[-12:]
    for flawed in (short, unknown_filter, wrong_checksum, png(header)):
        Path("a.png").write_bytes(flawed)
        with pytest.raises(ValueError, match="damaged"):
            fd.io.read("a.png")
    for chunks in ([(b"IDAT", zlib.compress(rows + rows))], [(b"tRNS", b"\1"), (b"IDAT", zlib.compress(rows))]):
        Path("a.png").write_bytes(png(header, *chunks))
        with pytest.warns(fd.io.FileWarning):
            assert fd.io.read("a.png").tolist() == [[1, 2], [3, 4]]


def test_an_interlaced_png_is_read():
    passes = b"\0\1" + b"\0\2" + b"\0\3\4"
    Path("a.png").write_bytes(png((b"IHDR", struct.pack(">IIBB2xB", 2, 2, 8, 0, 1)), (b"IDAT", zlib.compress(passes))))
    assert fd.io.read("a.png").tolist() == [[1, 2], [3, 4]]


JPEGS = [{}, {"subsampling": 1, "optimize": True}, {"progressive": True}, {"restart_marker_blocks": 3}]


def jpeg(mode, **options):
    PIL.Image.fromarray(PHOTO).convert(mode).save(file := io.BytesIO(), "JPEG", quality=92, **options)
    return file.getvalue()


@pytest.mark.parametrize("options", JPEGS)
@pytest.mark.parametrize("mode", ["L", "RGB", "CMYK"])
def test_a_jpeg_is_decoded_once_and_may_lack_no_byte(monkeypatch, options, mode):
    whole, decode, calls = jpeg(mode, **options), imagecodecs.jpeg8_decode, []
    monkeypatch.setattr(imagecodecs, "jpeg8_decode", lambda *given, **how: calls.append(decode(*given, **how)))
    Path("a.jpg").write_bytes(whole)
    assert_array_equal(fd.io.read("a.jpg"), PIL.Image.open(io.BytesIO(whole)))
    assert len(calls) == 1
    for scan in (each for each in segments(np.frombuffer(whole, "u1")) if each.stop):
        Path("a.jpg").write_bytes(whole[: scan.stop - 1] + whole[scan.stop :])
        with pytest.raises(ValueError, match="data end before"):
            fd.io.read("a.jpg")


def test_rare_jpegs_are_read():
    usual = jpeg("RGB")
    without_tables = usual[: usual.index(b"\xff\xc4")] + usual[usual.index(b"\xff\xda") :]
    lossless = imagecodecs.jpeg8_encode(PHOTO[..., 0].copy(), lossless=True)
    for file, pixels in ((without_tables, PIL.Image.open(io.BytesIO(usual))), (lossless, PHOTO[..., 0])):
        Path("a.jpg").write_bytes(file)
        assert_array_equal(fd.io.read("a.jpg"), pixels)
        Path("a.jpg").write_bytes(file[:-9] + file[-2:])
        with pytest.raises(ValueError, match="data end before"):
            fd.io.read("a.jpg")


@pytest.mark.parametrize("mode", ["L", "RGB", "CMYK"])
def test_a_jpeg_is_written_as_pillow_writes_it(mode):
    picture = PIL.Image.fromarray(PHOTO).convert(mode)
    picture.save("a.tif")
    picture.save("theirs.jpg", quality=95, subsampling=0)
    fd.io.write("ours.jpg", fd.io.read("a.tif"))
    with PIL.Image.open("ours.jpg") as ours, PIL.Image.open("theirs.jpg") as theirs:
        assert_array_equal(ours, theirs)


def plain_tiffs():
    grey, rgba = PHOTO[..., 0], np.dstack([PHOTO, PHOTO[..., 0]])
    tags = [(274, 3, 1, 6, True), (271, 2, 0, "Maker", True), (34675, 7, 7, b"profile", True)]
    yield lambda name: tifffile.imwrite(name, grey)
    yield lambda name: tifffile.imwrite(name, grey.astype("i2"), byteorder=">", rowsperstrip=7, metadata=None)
    yield lambda name: tifffile.imwrite(name, grey.astype("f2"), bigtiff=True, resolution=(300, 150.5))
    yield lambda name: tifffile.imwrite(name, PHOTO.astype("f8"), photometric="rgb", extratags=tags)
    yield lambda name: tifffile.imwrite(name, rgba, photometric="rgb", extrasamples=[1])
    yield lambda name: PIL.Image.fromarray(rgba).save(name, dpi=(72, 72), description="A caption")
    yield lambda name: PIL.Image.fromarray(grey * np.uint16(9)).save(name)


def stated(image):
    return image.dtype, image.tolist(), vars(replace(image.metadata, alpha=np.asarray(image.metadata.alpha).tolist()))


@pytest.mark.parametrize("save", list(plain_tiffs()))
@pytest.mark.parametrize("mmap", [False, True])
def test_plain_tiff_is_read_and_written_as_through_tifffile(monkeypatch, save, mmap):
    save("a.tif")
    with monkeypatch.context() as patch:
        patch.setattr(tifffile, "TiffFile", None)
        patch.setattr(tifffile, "TiffWriter", None)
        image = fd.io.read("a.tif", mmap=mmap)
        fd.io.write("plain.tif", image)
    monkeypatch.setattr(plain, "read", lambda path, request: None)
    monkeypatch.setattr(plain, "can_hold", lambda samples: False)
    assert stated(fd.io.read("a.tif", mmap=mmap)) == stated(image)
    fd.io.write("full.tif", image)
    with tifffile.TiffFile("plain.tif") as ours, tifffile.TiffFile("full.tif") as theirs:
        assert_array_equal(ours.asarray(), theirs.asarray(), strict=True)
        tags = [{tag.name: tag.value for tag in tiff.pages.first.tags} | {"StripOffsets": 0} for tiff in (ours, theirs)]
        for each in tags if ours.is_shaped else ():  # the order of its keys depends on tifffile's version
            each["ImageDescription"] = json.loads(each["ImageDescription"])
        assert tags[0] == tags[1]


@pytest.mark.parametrize("compression", ["lzw", "zlib"])
@pytest.mark.parametrize("order", "<>")
def test_a_compressed_plain_tiff_is_read_without_tifffile(monkeypatch, compression, order):
    values = np.dstack([PHOTO, PHOTO[..., 0]]) * np.uint16(201)
    how = {"compression": compression, "predictor": True, "byteorder": order, "rowsperstrip": 16}
    tifffile.imwrite("a.tif", values, photometric="rgb", extratags=[(274, 3, 1, 3, True)], **how)
    monkeypatch.setattr(tifffile, "TiffFile", None)
    image = fd.io.read("a.tif")
    assert_array_equal(np.dstack([image, image.metadata.alpha]), values[::-1, ::-1], strict=True)


@pytest.mark.parametrize("compression", [None, "zlib", "lzw"])
def test_a_damaged_plain_tiff_is_read_alike_both_ways(monkeypatch, compression):
    tifffile.imwrite("a.tif", PHOTO[:6, :5], resolution=(300, 300), metadata=None, compression=compression)
    whole, random = np.fromfile("a.tif", "u1"), np.random.default_rng(0)
    read = 0
    for _ in range(300):
        damaged = whole.copy()
        damaged[random.integers(4, len(whole) - 110)] = random.choice([0, 1, 2, 3, 4, 16, 255])
        damaged.tofile("a.tif")
        is_plain = False
        with suppress(ValueError):  # it claims too many pixels
            is_plain = plain.read(Path("a.tif"), Request()) is not None
        if is_plain:
            image, read = fd.io.read("a.tif"), read + 1
            with monkeypatch.context() as patch:
                patch.setattr(plain, "read", lambda path, request: None)
                assert_array_equal(fd.io.read("a.tif"), image, strict=True)
    assert 30 < read < 270


def peak_of(call):
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("name", ["a.tif", "a.ome.tif", "a.npy"])
@pytest.mark.parametrize("dtype", ["u2", "f4"])
def test_uncompressed_files_are_written_without_a_copy(monkeypatch, name, dtype):
    monkeypatch.setattr(_boxes, "BOX_SIZE", 50_000 if dtype == "f4" else 1 << 20)
    values = np.ones((1000, 1000), dtype)
    fd.io.write(name, values, dtype="u2")
    assert peak_of(lambda: fd.io.write(name, values, dtype="u2", overwrite=True)) < 0.3 * values.size


@pytest.mark.parametrize(("suffix", "encoder"), [("jpg", "jpeg8"), ("webp", "webp"), ("avif", "avif")])
def test_stored_numbers_reach_the_encoder_themselves(monkeypatch, suffix, encoder):
    encode, given = getattr(imagecodecs, f"{encoder}_encode"), []

    def recording(pixels, **how):
        given.append(pixels)
        return encode(pixels, **how)

    monkeypatch.setattr(imagecodecs, f"{encoder}_encode", recording)
    fd.io.write(f"a.{suffix}", PHOTO)
    assert np.shares_memory(given[0], PHOTO)


@pytest.mark.parametrize("suffix", ["png", "jpg"])
def test_an_image_on_disk_is_read_and_written_without_its_pixels_in_memory(monkeypatch, suffix):
    monkeypatch.setattr(_boxes, "BOX_SIZE", 50_000)
    large = np.tile(data.astronaut(), (3, 2, 1))
    fd.io.write(f"a.{suffix}", large)
    whole = fd.io.read(f"a.{suffix}")
    peak = peak_of(lambda: fd.io.write(f"b.{suffix}", fd.io.read(f"a.{suffix}", memory=1e5)))
    assert peak < 0.25 * large.nbytes
    fd.io.write(f"c.{suffix}", whole)
    assert Path(f"b.{suffix}").read_bytes() == Path(f"c.{suffix}").read_bytes()


@pytest.mark.parametrize(("suffix", "needed"), [("png", {"imagecodecs"}), ("jpg", {"imagecodecs"}), ("tif", set())])
def test_a_photograph_with_exif_loads_little(suffix, needed):
    exif = PIL.Image.Exif()
    exif[274], exif[271] = 6, "Maker"
    PIL.Image.fromarray(PHOTO).save(f"a.{suffix}", exif=exif)
    code = f"import sys, fastdeblur as fd; a = fd.io.read('a.{suffix}'); fd.io.write('b.{suffix}', a / 2, like=a)\n"
    done = subprocess.run([sys.executable, "-c", code + "print(*sys.modules)"], capture_output=True, text=True)
    heavy = r"\b(tifffile|imagecodecs|PIL|scipy|fastdeblur\.psf|fastdeblur\._driver)(?= |$)"
    assert (set(re.findall(heavy, done.stdout)), done.stderr) == (needed, "")
