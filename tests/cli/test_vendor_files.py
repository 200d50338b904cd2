"""The command on the files of microscopes' makers."""

import json
import os
from pathlib import Path

import numpy as np
import ome_types
import pytest
import tifffile
from numpy.testing import assert_array_equal

import fastdeblur as fd
from support.vendor_files import lif_image, nd2_channel, pixels_of, write_dv, write_lif, write_nd2, write_olympus

STEPS = {"Z": 3e-7, "Y": 1e-7, "X": 1e-7, "T": 2}
SERIES = {
    "volume": (pixels_of(3, 2, 8, 10), "ZCYX"),
    "section": (pixels_of(2, 2, 6, 10), "TCZX"),
    "colour": (pixels_of(8, 10, 3, dtype=np.uint8), "YXS"),
    "stack of sections": (pixels_of(4, 6, 10), "YZX"),
}


def write_project(name="a.lif"):
    write_lif(name, *(lif_image(title, pixels, axes, STEPS) for title, (pixels, axes) in SERIES.items()))


def assert_holds(image, pixels, axes):
    assert sorted(image.metadata.axes) == sorted(axes)
    assert_array_equal(image.transpose([image.metadata.axes.index(axis) for axis in axes]), pixels, strict=True)
    assert image.metadata.micrometres == pytest.approx({axis: 1e6 * STEPS[axis] for axis in "ZYX" if axis in axes})


def test_one_output_holds_every_series(run):
    write_project()
    assert "4 series (2 volumes of 3 x 8 x 10; 4 images of 6 x 10;" in run("denoise a.lif -o b.ome.tif -w 0").out
    for number, (pixels, axes) in enumerate(SERIES.values()):
        assert_holds(fd.io.read("b.ome.tif", series=number), pixels, axes)
    assert [image.name for image in ome_types.from_xml(tifffile.tiffcomment("b.ome.tif")).images] == list(SERIES)


def test_a_folder_gets_an_ome_tiff_for_each_series(run):
    os.mkdir("in")
    write_project("in/a.lif")
    write_dv("in/b.dv", pixels_of(1, 1, 2, 8, 8), "CTZYX", [525])
    write_olympus("in/c.oif", pixels_of(1, 8, 8), "C", [{}])
    lines = run("denoise in -r -o out -w 0 --json").out.splitlines()
    assert sorted(os.listdir("out")) == [*(f"a_s{k}.ome.tif" for k in range(4)), "b.ome.tif", "c.ome.tif"]
    assert {json.loads(line).get("series") for line in lines} == {0, 1, 2, 3, None}
    for number, (pixels, axes) in enumerate(SERIES.values()):
        with tifffile.TiffFile(f"out/a_s{number}.ome.tif") as tiff:
            assert tiff.is_ome
        assert_holds(fd.io.read(f"out/a_s{number}.ome.tif"), pixels, axes)

    os.remove("out/a_s2.ome.tif")
    assert "skipped 5 of 6" in run("denoise in -r -o out -w 0 --skip-existing").err
    run("denoise in/a.lif -o one/ -w 0 --series 1 --format npy")
    assert os.listdir("one") == ["a_s1.npy"]
    assert "never replaced" in run("denoise in/c.oif -o in/c.oif.files/s_C001.tif --overwrite", status=2).err


def test_another_format_needs_a_choice(run):
    write_project()
    assert "choose one with --series: 0 is 'volume'" in run("denoise a.lif -o b.npy -w 0", status=1).err
    run("denoise a.lif -o b.npy -w 0 --series 1")
    assert_array_equal(np.load("b.npy"), SERIES["section"][0])


def test_a_series_that_fails_is_named_and_leaves_no_file(run):
    write_project()
    Path("a.lif").write_bytes(Path("a.lif").read_bytes()[:-10])
    said = run("denoise a.lif -o b.ome.tif -w 0", status=1).err
    assert "truncated" in said and "This concerns series 3; choose another with --series" in said
    assert os.listdir() == ["a.lif"]
    run("denoise a.lif -o out/ -w 0", status=1)
    assert len(os.listdir("out")) == 3


@pytest.mark.filterwarnings("ignore:the weight is far too small")
def test_positions_are_deblurred_as_the_library_does_it_and_keep_their_optics(run):
    channels = [nd2_channel("GFP", 513, dPinholeDiameter=30.0), nd2_channel("TD", 2)]
    write_nd2("a.nd2", pixels_of(2, 4, 16, 16, 2), "PZ", channels)
    said = run("deblur a.nd2 -o b.ome.tif --psf microscope -w 1 --dtype float32").err
    assert "channel 0: confocal PSF" in said and "channel 1 is of transmitted light" in said
    for series in range(2):
        with pytest.warns(fd.DataWarning, match="transmitted"):
            expected = fd.restore_stack(fd.io.read("a.nd2", series=series), "microscope", 1).image
        found = fd.io.read("b.ome.tif", series=series)
        assert_array_equal(found, expected)
        assert found.metadata.channel_names == ("GFP", "TD")
        assert [found.metadata.optics.of_channel(k).kind for k in range(2)] == ["confocal", "transmitted"]
        assert (found.metadata.optics.na, found.metadata.optics.emission) == (1.4, (0.52, None))
