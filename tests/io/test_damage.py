"""Damaged JPEGs, formats that are not read, and writers that meet a full disk or a kill."""

import io
import os
import signal
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import PIL.Image
import PIL.ImageFile
import pytest
import tifffile
from numpy.testing import assert_array_equal
from skimage import data

import fastdeblur as fd

JPEGS = [{}, {"progressive": True}, {"optimize": True, "subsampling": 0}, {"restart_marker_rows": 4}]


def jpeg(picture, **options):
    PIL.Image.fromarray(picture).save(file := io.BytesIO(), "JPEG", quality=95, **options)
    return file.getvalue()


@pytest.mark.parametrize("tolerant", [False, True])
@pytest.mark.parametrize("options", JPEGS)
def test_a_jpeg_that_lacks_data_is_refused(tmp_path, monkeypatch, options, tolerant):
    monkeypatch.setattr(PIL.ImageFile, "LOAD_TRUNCATED_IMAGES", tolerant)
    whole = jpeg(data.astronaut(), **options)
    half = len(whole) * 7 // 8
    forms = [whole[:half], whole[:half] + bytes(9000), whole[:half] + b"\xff\xd9"]
    forms += [whole[:half] + filling + whole[half + 4096 :] for filling in (b"", bytes(4096))]
    for damaged in forms:
        (tmp_path / "a.jpg").write_bytes(damaged)
        with pytest.raises(ValueError, match=r"truncated|damaged"):
            fd.io.read(tmp_path / "a.jpg")


@pytest.mark.parametrize("options", JPEGS)
def test_sound_jpegs_with_oddities_are_read(tmp_path, options):
    mostly_flat = np.pad(data.camera()[:40], ((2000, 0), (0, 0)))
    for picture in (data.astronaut()[:101, :77], mostly_flat, np.zeros((1500, 1500), "u1"), np.ones((1, 1), "u1")):
        whole = jpeg(picture, **options)
        for form in (whole, whole + b"a trailer \xff\xda", whole[:-2] + bytes(600) + b"\xff\xff\xd9", whole + whole):
            (tmp_path / "a.jpg").write_bytes(form)
            assert_array_equal(fd.io.read(tmp_path / "a.jpg"), PIL.Image.open(io.BytesIO(whole)))


@pytest.mark.parametrize(
    ("name", "start", "advice"),
    [
        ("a.oir", b"OLYMPUSRAWFORMAT", "export it as OME-TIFF"),
        ("a.tif", b"II*\0\x10\0\0\0CR", "raw.*rawpy"),
        ("a.CR3", b"\0\0\0\x18ftypcrx ", "raw"),
        ("a.NEF", b"MM\0*", "raw"),
        ("a.jpg", b"\0\0\0\x18ftypheic", "save it as PNG"),
    ],
)
def test_foreign_formats_are_named(run, name, start, advice):
    Path(name).write_bytes(start + bytes(100))
    for reader in (fd.io.read, fd.io.read_psf):
        with pytest.raises(ValueError, match=advice):
            reader(name)
    assert name[-3:] != "oir" or "export it" in run("denoise . -o out", status=2).err


def test_the_thumbnail_of_a_raw_file_is_not_taken_for_it(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.tif") as writer:
        writer.write(np.zeros((4, 4, 3), "u1"), subifds=1, subfiletype=1, metadata=None)
        writer.write(np.zeros((16, 16), "u2"), photometric="cfa", metadata=None)
    with pytest.raises(ValueError, match="camera raw"):
        fd.io.read(tmp_path / "a.tif")


CHILD = """
import resource, signal, sys
import numpy as np
import fastdeblur as fd

image = np.random.default_rng(0).integers(0, 256, (150, 150), np.uint8)
fd.io.write("whole" + sys.argv[1], image)
signal.signal(signal.SIGXFSZ, getattr(signal, sys.argv[2]))
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
resource.setrlimit(resource.RLIMIT_FSIZE, (9000, 9000))
try:
    fd.io.write(sys.argv[1], image, overwrite=True)
except OSError as error:
    sys.exit(3 if error.filename == sys.argv[1] else 4)
"""


@pytest.mark.skipif(not hasattr(signal, "SIGXFSZ"), reason="needs limits on the size of files")
@pytest.mark.parametrize("killed", [False, True])
@pytest.mark.parametrize("suffix", ["png", "jpg", "tif", "npy", "fits", "fits.gz", "fits.fz", "zarr"])
def test_a_full_disk_or_a_kill_leaves_the_old_output(tmp_path, suffix, killed):
    """A limit on a file's size cuts a write short. Its signal kills the writer, unless it is ignored."""
    if not find_spec({"f": "astropy", "z": "yaozarrs"}.get(suffix[0], "numpy")):
        pytest.skip("its extra is absent")
    fd.io.write(path := tmp_path / f"a.{suffix}", old := np.full((8, 8), 7, np.uint8))
    line = [sys.executable, "-B", "-c", CHILD, path.name, "SIG_DFL" if killed else "SIG_IGN"]
    done = subprocess.run(line, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == (-signal.SIGXFSZ if killed else 3), done.stderr
    assert_array_equal(fd.io.read(path), old)
    assert killed or len(os.listdir(tmp_path)) == 2


def test_a_type_that_a_format_cannot_hold(tmp_path):
    if np.dtype(np.longdouble).itemsize > 8:
        with pytest.raises(ValueError, match=r"only \.npy can hold"):
            fd.io.write(tmp_path / "a.tif", np.ones((4, 4), np.longdouble))
    fd.io.write(tmp_path / "a.npy", [[np.inf, 1.0]], dtype="f4")
    assert np.load(tmp_path / "a.npy").tolist() == [[np.inf, 1]]


@pytest.mark.skipif(os.name == "nt", reason="its names hold no control characters")
def test_names_cannot_steer_a_terminal(run, capsys):
    os.mkdir("in")
    np.save("in/a\x1b[31m\nb\u202e.npy", np.ones((8, 8)))
    Path("in/c\x1b[2J.png").write_bytes(b"x")
    printed = "".join([*run("denoise in -o out -w 1", status=1), *run("denoise in -o", "\x1b/o/o", status=2)])
    with pytest.raises(SystemExit):
        run("denoise in -o out", "--\x1b")
    assert "a\\x1b[31m\\nb\\u202e.npy" in printed
    assert "\x1b" not in printed + capsys.readouterr().err
