"""Image files: what is read, what comes back, and what is refused."""

import errno
import os
import pickle
import signal
import struct
import subprocess
import sys
import zlib

import imagecodecs
import numpy as np
import PIL.Image
import PIL.ImageOps
import pytest
import tifffile
from numpy.testing import assert_array_equal

import fastdeblur as fd
from fastdeblur._core.memmaps import memmap_under
from fastdeblur.io import _atomic, _boxes, _npy


def noise(shape, dtype=np.uint8, top=None):
    rng = np.random.default_rng(0)
    if np.dtype(dtype).kind == "f":
        return rng.standard_normal(shape).astype(dtype)
    return rng.integers(np.iinfo(dtype).min, top or np.iinfo(dtype).max, shape, dtype, endpoint=True)


def rewritten(path, suffix=None):
    """The path of a copy that went through floats, as a restored image does."""
    image, copy = fd.io.read(path), path.with_name("copy" + (suffix or path.suffix))
    fd.io.write(copy, np.array(image, np.float64), like=image)
    return copy


def png_bytes(width, height, depth, kind, rows):
    chunks = [(b"IHDR", struct.pack(">IIBB3x", width, height, depth, kind)), (b"IDAT", zlib.compress(rows))]
    return b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(">I", len(body)) + name + body + struct.pack(">I", zlib.crc32(name + body))
        for name, body in [*chunks, (b"IEND", b"")]
    )


@pytest.mark.parametrize(("kind", "count"), [(0, 1), (4, 2), (2, 3), (6, 4)])
@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_png_keeps_every_bit_and_its_alpha(tmp_path, kind, count, dtype):
    samples, path = noise((5, 7, count), dtype), tmp_path / "Café au lait.PNG"
    rows = b"".join(b"\0" + row.astype(row.dtype.newbyteorder(">")).tobytes() for row in samples)
    path.write_bytes(png_bytes(7, 5, 8 * samples.itemsize, kind, rows))
    image = fd.io.read(path)
    assert_array_equal(image, samples[..., 0] if count < 3 else samples[..., :3], strict=True)
    assert_array_equal(image.metadata.alpha, None if count % 2 else samples[..., -1:])
    assert_array_equal(imagecodecs.png_decode(rewritten(path).read_bytes()), samples.squeeze(), strict=True)


@pytest.mark.parametrize(("depth", "values"), [(1, [0, 0, 0, 255, 255]), (2, [0, 85, 170, 255]), (4, [17, 187])])
def test_shallow_png_keeps_its_depth(tmp_path, depth, values):
    path = tmp_path / "a.png"
    path.write_bytes(png_bytes(len(values), 1, depth, 0, b"\0\x1b"))
    copy = rewritten(path)
    assert fd.io.read(path).tolist() == fd.io.read(copy).tolist() == [values]
    assert copy.read_bytes()[24] == depth


@pytest.mark.parametrize("suffix", [".png", ".tif"])
def test_palette_gives_colours(tmp_path, suffix):
    picture = PIL.Image.fromarray(noise((9, 8, 3))).quantize(16)
    picture.save(tmp_path / f"a{suffix}")
    assert_array_equal(fd.io.read(tmp_path / f"a{suffix}"), picture.convert("RGB"))


@pytest.mark.parametrize(
    ("values", "how"),
    [
        (noise((20, 9), np.uint16), {"compression": "lzw", "predictor": True}),
        (noise((20, 9), np.int16), {"compression": "zlib", "byteorder": ">"}),
        (noise((40, 40), np.uint32), {"tile": (16, 16), "bigtiff": True}),
        (noise((20, 9), np.float32), {"byteorder": ">"}),
        (noise((20, 9), np.float16), {}),
        (noise((20, 9), np.uint16, 4095), {"bitspersample": 12}),
        (noise((20, 9), np.uint16, 4095), {"bitspersample": 12, "photometric": "miniswhite"}),
        (noise((20, 9, 3), np.uint16, 4095), {"bitspersample": 12, "photometric": "rgb"}),
        (noise((3, 20, 9), np.uint16, 4095), {"bitspersample": 12, "photometric": "rgb", "planarconfig": "separate"}),
        (noise((5, 20, 9), np.uint8, 15), {"bitspersample": 4}),
        (noise((20, 9)) > 99, {"photometric": "miniswhite"}),
        (noise((3, 20, 9), np.uint16), {"photometric": "rgb", "planarconfig": "separate"}),
        (noise((20, 9, 4)), {"photometric": "rgb", "extrasamples": ["assocalpha"]}),
        (noise((20, 9, 4)), {"photometric": "separated"}),
        (noise((5, 20, 9)), {"metadata": None}),
    ],
)
def test_tiff_comes_back_as_it_was_stored(tmp_path, monkeypatch, values, how):
    monkeypatch.setattr(_boxes, "BOX_SIZE", 70)
    try:
        tifffile.imwrite(tmp_path / "a.TIFF", values, **how)
    except NotImplementedError:
        pytest.skip("this imagecodecs cannot make the file")
    with tifffile.TiffFile(tmp_path / "a.TIFF") as old, tifffile.TiffFile(rewritten(tmp_path / "a.TIFF")) as new:
        assert_array_equal(new.asarray(), values, strict=True)
        for name in ("photometric", "bitspersample", "planarconfig", "extrasamples"):
            assert getattr(new.pages[0], name) == getattr(old.pages[0], name)


def test_tiff_is_read_as_it_looks(tmp_path):
    planes = noise((3, 6, 5))
    tifffile.imwrite(tmp_path / "planar.tif", planes, photometric="rgb", planarconfig="separate")
    tifffile.imwrite(tmp_path / "white.tif", planes[0], photometric="miniswhite")
    assert_array_equal(fd.io.read(tmp_path / "planar.tif"), planes.transpose(1, 2, 0))
    assert_array_equal(fd.io.read(tmp_path / "white.tif"), 255 - planes[0])


@pytest.mark.parametrize(
    "how",
    [
        {"imagej": True, "resolution": (4, 2), "metadata": {"axes": "TZCYX", "spacing": 1.5, "unit": "um"}},
        {
            "ome": True,
            "metadata": {"axes": "TZCYX", "PhysicalSizeX": 0.25, "PhysicalSizeY": 0.5, "PhysicalSizeZ": 1500}
            | {"PhysicalSizeZUnit": "nm"},
        },
    ],
)
@pytest.mark.parametrize("dtype", [None, np.float32, np.float64])
def test_stack_keeps_axes_and_voxel_size(tmp_path, how, dtype):
    stack = noise((2, 5, 2, 8, 6), np.uint16)
    tifffile.imwrite(tmp_path / "a.tif", stack, **how)
    image = fd.io.read(tmp_path / "a.tif")
    fd.io.write(tmp_path / "b.tif", image, dtype=dtype)
    for found in (image, fd.io.read(tmp_path / "b.tif"), pickle.loads(pickle.dumps(image))):
        assert_array_equal(found, stack)
        assert found.metadata.axes == "TZCYX"
        assert found.metadata.voxel_size == pytest.approx({"X": 0.25, "Y": 0.5, "Z": 1.5})


def test_premultiplied_alpha_is_not_passed_off_as_straight(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", noise((6, 5, 4)), photometric="rgb", extrasamples=["assocalpha"])
    with pytest.raises(ValueError, match="premultiplied"):
        rewritten(tmp_path / "a.tif", ".png")


def test_tiff_of_unlike_images_needs_a_choice(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.tif") as writer:
        writer.write(noise((8, 6)))
        writer.write(noise((5, 9)))
    with pytest.raises(ValueError, match="2 separate images"):
        fd.io.read(tmp_path / "a.tif")
    assert fd.io.read(tmp_path / "a.tif", series=1).shape == (5, 9)


@pytest.mark.parametrize("suffix", [".jpg", ".png"])
@pytest.mark.parametrize("orientation", range(1, 9))
def test_exif_orientation_is_applied_once(tmp_path, suffix, orientation):
    exif, path = PIL.Image.Exif(), tmp_path / f"a{suffix}"
    exif[0x0112], exif[0x010F] = orientation, "a maker"
    PIL.Image.fromarray(noise((2, 3)).repeat(8, 0).repeat(8, 1)).save(path, exif=exif)
    with PIL.Image.open(path) as old, PIL.Image.open(rewritten(path)) as new:
        seen = np.array(PIL.ImageOps.exif_transpose(old), int)
        assert_array_equal(fd.io.read(path), seen)
        assert np.abs(np.array(PIL.ImageOps.exif_transpose(new)) - seen).max() <= 1
        assert new.getexif()[0x010F] == "a maker"


@pytest.mark.parametrize("source", [".png", ".tif", ".jpg"])
@pytest.mark.parametrize("target", [".png", ".tif", ".jpg"])
def test_resolution_and_profile_cross_formats(tmp_path, source, target):
    PIL.Image.fromarray(noise((8, 8, 3))).save(tmp_path / f"a{source}", dpi=(300, 150), icc_profile=b"profile" * 30)
    with PIL.Image.open(rewritten(tmp_path / f"a{source}", target)) as copy:
        assert [float(n) for n in copy.info["dpi"]] == pytest.approx([300, 150], rel=1e-3)
        assert copy.info["icc_profile"] == b"profile" * 30


@pytest.mark.parametrize("values", [noise(7, float), np.asfortranarray(noise((4, 5), ">f4")), noise((2, 5, 6)) > 9])
def test_npy_round_trip(tmp_path, values):
    np.save(tmp_path / "a.npy", values)
    copy = np.load(rewritten(tmp_path / "a.npy"))
    assert_array_equal(copy, values)
    assert copy.dtype == values.dtype.newbyteorder("=")


@pytest.mark.parametrize("how", [None, {}, {"compression": "zlib"}])
def test_mmap_leaves_pixels_on_disk(tmp_path, how):
    values, path = noise((30, 20), np.uint16), tmp_path / ("a.npy" if how is None else "a.tif")
    np.save(path, values) if how is None else tifffile.imwrite(path, values, **how)
    image = fd.io.read(path, mmap=True)
    assert memmap_under(image) is not None
    assert_array_equal(image, values)


def test_values_are_rounded_and_clipping_is_reported(tmp_path):
    with pytest.warns(fd.io.FileWarning, match="2 of 4 values were clipped to the range 0 to 255"):
        fd.io.write(tmp_path / "a.png", [[-0.1, 0.25, 1.001, 2]], dtype=np.uint8, scale=255)
    assert fd.io.read(tmp_path / "a.png").tolist() == [[0, 64, 255, 255]]


@pytest.mark.parametrize(
    ("name", "values", "how", "cause"),
    [
        ("a.png", noise((5, 5), float), {}, "PNG cannot hold float64"),
        ("a.jpg", noise((5, 5), np.uint16), {}, "JPEG cannot hold uint16"),
        ("a.jpg", noise((5, 5, 4)), {}, "JPEG cannot hold"),
        ("a.png", noise((2, 5, 5)), {}, "cannot hold a stack"),
        ("a.tif", noise(5), {}, "1-D signal"),
        ("a.gif", noise((5, 5)), {}, "extension must be"),
        ("a.tif", np.full((5, 5), np.nan), {"dtype": np.uint8}, "NaN"),
        ("a.tif", noise((5, 5)), {"like": noise((5, 6))}, "shape"),
    ],
)
def test_what_a_format_cannot_hold_is_refused(tmp_path, name, values, how, cause):
    with pytest.raises(ValueError, match=cause):
        fd.io.write(tmp_path / name, values, **how)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "how",
    [".png", ".jpg", ".npy", {}, {"compression": "lzw"}, {"imagej": True}, {"ome": True}, {"metadata": None}],
    ids=str,
)
@pytest.mark.filterwarnings("ignore::fastdeblur.io.FileWarning")  # of a cut tag that no pixel depends on
def test_truncated_file_is_refused_or_whole(tmp_path, how):
    path = tmp_path / ("a" + (how if isinstance(how, str) else ".tif"))
    fd.io.write(path, noise((30, 20))) if isinstance(how, str) else tifffile.imwrite(path, noise((5, 30, 20)), **how)
    data, whole, refusals = path.read_bytes(), fd.io.read(path), 0
    for length in np.linspace(0, len(data) - 3, 40).astype(int):
        path.write_bytes(data[:length])
        try:
            assert_array_equal(fd.io.read(path), whole, strict=True)
        except ValueError as error:
            assert path.name in str(error)
            refusals += 1
    assert refusals >= 30


def test_non_images_are_refused_and_nothing_is_unpickled(tmp_path):
    class Trap:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "sprung"),)

    np.save(tmp_path / "object.npy", np.array([Trap()]))
    (tmp_path / "pickle.npy").write_bytes(pickle.dumps(Trap()))
    (tmp_path / "words.png").write_text("no picture")
    for name, cause in [("object.npy", "type object"), ("pickle.npy", "not a PNG"), ("words.png", "not a PNG")]:
        with pytest.raises(ValueError, match=cause):
            fd.io.read(tmp_path / name)
    assert not (tmp_path / "sprung").exists()


@pytest.mark.parametrize("suffix", [".png", ".jpg", ".tif", ".npy"])
def test_pixel_limit_is_adjustable(tmp_path, suffix):
    fd.io.write(tmp_path / f"a{suffix}", noise((10, 12, 3)))
    assert fd.io.read(tmp_path / f"a{suffix}", max_pixels=120).shape == (10, 12, 3)
    with pytest.raises(ValueError, match="10 x 12 pixels, above the limit of 119"):
        fd.io.read(tmp_path / f"a{suffix}", max_pixels=119)


def test_huge_header_is_refused_before_decoding(tmp_path):
    (tmp_path / "a.png").write_bytes(png_bytes(900_000, 900_000, 8, 0, b"\0"))
    with pytest.raises(ValueError, match="above the limit of 500,000,000"):
        fd.io.read(tmp_path / "a.png")


@pytest.fixture(params=["nameless", "hidden"])
def folder(request, tmp_path, monkeypatch):
    """A folder in which files are staged each of the two ways."""
    if request.param == "hidden":
        monkeypatch.setattr(_atomic, "_nameless_file", lambda folder: None)
    return tmp_path


def test_file_is_replaced_only_when_asked(folder):
    fd.io.write(folder / "a.npy", [1])
    with pytest.raises(FileExistsError):
        fd.io.write(folder / "a.npy", [2])
    assert np.load(folder / "a.npy") == 1
    fd.io.write(folder / "a.npy", [3], overwrite=True)
    assert np.load(folder / "a.npy") == 3
    with pytest.raises(FileNotFoundError, match="no such folder"):
        fd.io.write(folder / "missing" / "a.npy", [1])
    assert os.listdir(folder) == ["a.npy"]


def test_file_that_appears_during_the_write_is_kept(folder):
    with pytest.raises(FileExistsError), _atomic.atomic_file(folder / "a", False) as file:
        file.write(b"ours")
        (folder / "a").write_bytes(b"theirs")
    assert [path.read_bytes() for path in folder.iterdir()] == [b"theirs"]


def test_full_disk_leaves_the_old_file(folder, monkeypatch):
    def fill(file, samples):
        file.write(b"half")
        raise OSError(errno.ENOSPC, "No space left on device")

    np.save(folder / "a.npy", [1])
    monkeypatch.setattr(_npy, "write", fill)
    with pytest.raises(OSError, match=r"No space left.*a\.npy"):
        fd.io.write(folder / "a.npy", [2], overwrite=True)
    assert os.listdir(folder) == ["a.npy"]
    assert np.load(folder / "a.npy") == 1


@pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's limits and nameless files")
def test_real_write_failure_and_kill_leave_nothing(tmp_path):
    script = """
import os, resource, signal, numpy as np, fastdeblur.io as io
import fastdeblur.io._jpeg.codec, fastdeblur.io._npy, fastdeblur.io._png, fastdeblur.io._tiff.writing
values = np.random.default_rng(0).integers(0, 255, (300, 300), np.uint8)
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))
for name in ("a.png", "a.tif", "a.jpg", "a.npy"):
    try:
        io.write(name, values)
    except OSError as error:
        print(error.filename, flush=True)
os.fsync = lambda descriptor: os.kill(os.getpid(), signal.SIGKILL)
io.write("old.npy", [2], overwrite=True)
"""
    np.save(tmp_path / "old.npy", [1])
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, timeout=100)
    assert (done.returncode, done.stdout.split()) == (-signal.SIGKILL, ["a.png", "a.tif", "a.jpg", "a.npy"])
    assert [name for name in os.listdir(tmp_path) if not name.endswith(".part")] == ["old.npy"]
    assert np.load(tmp_path / "old.npy") == 1
