"""A path names one file, whatever a library might take it for: a URL, a pattern, a home folder or a command."""

import json
import os
import struct
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import fastdeblur as fd

pytestmark = [pytest.mark.usefixtures("run"), pytest.mark.skipif(os.name == "nt", reason="it forbids these names")]

#: Each name, with the name of another folder that a library could take it for.
LOOKALIKES = {
    "run::clean": "run",
    "zip::run": "run",
    "file://run": "run",
    "memory://run": "run",
    "run?a=1": "run",
    "run#part": "run",
    "ru%6E": "run",
    "ru[n]": "run",
    "r*": "run",
    "ru?": "run",
    "{run}": "run",
    "run@8": "run",
    "~": "home",
    "$HOME": "home",
    "!run": "run",
    "-run": "run",
    " a run ": "a run",
}
EXTRAS = {"fits": "astropy", "fits.gz": "astropy", "fits.fz": "astropy", "zarr": "yaozarrs"}


def files_under(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


@pytest.mark.parametrize("suffix", ["png", "jpg", "tif", "ome.tif", "npy", *EXTRAS])
@pytest.mark.parametrize("name", LOOKALIKES)
def test_a_path_is_never_a_url_or_a_pattern(monkeypatch, name, suffix):
    if not find_spec(EXTRAS.get(suffix, "numpy")):
        pytest.skip("its extra is absent")
    monkeypatch.setenv("HOME", str(Path("home").absolute()))
    other, ours = Path(LOOKALIKES[name]), np.full((8, 8), 7, np.uint8)
    other.mkdir()
    fd.io.write(other / f"a.{suffix}", ours + 1)
    before = files_under(other)

    Path(name).mkdir(parents=True)
    for path in (f"{name}/a.{suffix}", f"{name}.{suffix}"):
        fd.io.write(path, ours)
        fd.io.write(path, ours, like=fd.io.read(path), overwrite=True)
        assert os.path.exists(path)
        for found in (fd.io.read(path), fd.io.read(path, mmap=True), fd.io.read_psf(path)):
            assert_array_equal(found, ours)
    assert files_under(other) == before


def micro_manager_stack(folder, value):
    """Two time points in a file each, with the index and the OME-XML that Micro-Manager writes."""
    names = ["a_MMStack.ome.tif", "a_MMStack_1.ome.tif"]
    parts = "".join(
        f'<TiffData FirstT="{time}" IFD="0" PlaneCount="1"><UUID FileName="{name}">urn:uuid:{time}</UUID></TiffData>'
        for time, name in enumerate(names)
    )
    summary = json.dumps({"MicroManagerVersion": "2.0", "Frames": 2, "Prefix": "a"}).encode().ljust(100)
    page = 40 + len(summary)
    pixels_at = page + 162
    index_at = pixels_at + 16
    notes_at = index_at + 28
    Path(folder).mkdir()
    for time, name in enumerate(names):
        xml = (
            f'<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="urn:uuid:{time}"><Image ID="I">'
            '<Pixels ID="P" DimensionOrder="XYCZT" Type="uint8" SizeX="4" SizeY="4" SizeZ="1" SizeC="1" SizeT="2">'
            f'<Channel ID="C" SamplesPerPixel="1"/>{parts}</Pixels></Image></OME>\0'
        ).encode()
        tags = [(256, 4, 1, 4), (257, 4, 1, 4), (258, 3, 1, 8), (262, 3, 1, 1), (270, 2, len(xml), notes_at + 10)]
        tags += [(273, 4, 1, pixels_at), (278, 4, 1, 4), (279, 4, 1, 16), (51123, 2, 10, notes_at)]
        header = b"II*\0" + struct.pack("<9I", page, 54773648, index_at, 0, 0, 0, 0, 2355492, len(summary))
        directory = struct.pack("<H", len(tags)) + b"".join(struct.pack("<HHII", *tag) for tag in tags)
        index = struct.pack("<7I", 3453623, 1, 0, 0, time, 0, page)
        pieces = [header, summary, directory.ljust(162, b"\0"), bytes([value + time] * 16), index, b'{"a": 10}\0', xml]
        Path(folder, name).write_bytes(b"".join(pieces))
    return Path(folder, names[0])


def test_a_micro_manager_stack_takes_no_planes_from_a_folder_that_its_path_matches():
    plain, bracketed = micro_manager_stack("run1", 10), micro_manager_stack("run[1]", 20)
    assert fd.io.read(plain)[:, 0, 0].tolist() == [10, 11]
    assert fd.io.read(bracketed)[:, 0, 0].tolist() == [20, 21]
