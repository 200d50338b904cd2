"""What ImageJ, OME, Micro-Manager and Zeiss mean by their TIFF files, and damage that tifffile passes over."""

import logging
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

import fastdeblur as fd

pytestmark = pytest.mark.usefixtures("run")
OME = "{http://www.openmicroscopy.org/Schemas/OME/2016-06}"


def noise(*shape, dtype="u1"):
    return np.random.default_rng(0).integers(20, 200, shape).astype(dtype)


def imagej(pixels, *entries, **options):
    description = "\n".join(["ImageJ=1.54f", *entries, ""]).encode()
    tifffile.imwrite("a.tif", pixels, description=description, metadata=None, **options)


def ome(name, pixels, sizes, inside="<TiffData/>", before="", after="", uuid=""):
    attributes = " ".join(f'Size{axis}="{sizes.get(axis, 1)}"' for axis in "ZCT")
    xml = (
        f'<?xml version="1.0"?><OME xmlns="{OME[1:-1]}" UUID="urn:uuid:{uuid}">{before}'
        '<Image ID="Image:0" Name="d&amp;e">'
        f'<Pixels ID="Pixels:0" DimensionOrder="XYZCT" Type="uint8" SizeX="9" SizeY="8" {attributes}>{inside}</Pixels>'
        f"</Image>{after}</OME>"
    )
    tifffile.imwrite(name, pixels, description=xml.encode(), metadata=None, photometric="minisblack")


@pytest.mark.parametrize(
    ("entries", "sizes"),
    [
        (["unit=micron"], (0.1, 0.1, 1)),
        (["unit=µm", "spacing=300", "zunit=nm"], (0.1, 0.1, 0.3)),
        (["unit=um", "yunit=mm", "spacing=-2"], (0.1, 100, 2)),
    ],
)
@pytest.mark.parametrize("flags", ["", "--dtype float64", "--dtype float16", "--dtype int64", "--dtype int16"])
def test_imagej_voxels_in_any_type(run, entries, sizes, flags):
    imagej(noise(6, 8, 9), "images=6", "slices=6", *entries, resolution=(10, 10), resolutionunit=1)
    run(f"denoise a.tif -o o.tif -w 0 {flags}")
    for name in ("a.tif", "o.tif"):
        assert fd.io.read(name).metadata.voxel_size == pytest.approx(dict(zip("XYZ", sizes, strict=True)))


def test_an_unknown_unit_does_not_become_micrometres(run):
    imagej(noise(6, 8, 9), "images=6", "slices=6", "unit=pixel", "spacing=3")
    run("denoise a.tif -o o.tif -w 0 --dtype float64")
    assert 'PhysicalSizeZUnit="pixel"' in tifffile.tiffcomment("o.tif")
    assert fd.io.read("o.tif").metadata.voxel_size == {"X": 1, "Y": 1, "Z": 3}


@pytest.mark.parametrize("dtype", ["u1", "u2", "f4"])
def test_an_inverting_table_is_for_display(run, dtype):
    imagej(pixels := noise(8, 9, dtype=dtype), photometric="miniswhite")
    run("denoise a.tif -o o.tif -w 0 --dtype float32")
    assert_array_equal(fd.io.read("a.tif"), pixels)
    with tifffile.TiffFile("o.tif") as tiff:
        assert_array_equal(tiff.asarray(), pixels)
        assert tiff.pages[0].photometric == 0


def test_a_calibration_function_is_applied_kept_or_warned_of(run):
    imagej(pixels := noise(8, 9, dtype="u2"), "cf=1", "c0=-5.0", "c1=2.0", "c2=0.5", "vunit=HU")
    assert not run("denoise a.tif -o float.tif -w 0 --dtype float32").err
    assert_allclose(tifffile.imread("float.tif"), -5 + 2.0 * pixels + 0.5 * pixels**2.0)
    assert "cf=" not in tifffile.tiffcomment("float.tif")
    assert not run("denoise a.tif -o same.tif -w 0").err
    assert "c2=0.5" in tifffile.tiffcomment("same.tif")
    for flags in ("o.png", "o.tif --scale 2"):
        assert "without ImageJ's calibration" in run(f"denoise a.tif -w 0 -o {flags}").err
    imagej(pixels, "cf=7", "c0=1")
    assert "without ImageJ's calibration" in run("denoise a.tif -o other.tif -w 0 --dtype float32").err


def test_indexed_colour_is_colour(run):
    table = np.random.default_rng(0).integers(0, 256, (3, 256)).astype("u2")
    imagej(indices := noise(8, 9), "8bitcolor=true", photometric="palette", colormap=256 * table)
    run("denoise a.tif -o o.tif -w 0")
    assert_array_equal(fd.io.read("o.tif"), table.T[indices])


def test_a_further_band_is_no_opacity(run):
    pixels = noise(8, 9, 5, dtype="u2")
    tifffile.imwrite("a.tif", pixels, photometric="rgb", extrasamples=[0, 2], metadata=None)
    run("denoise a.tif -o o.tif -w 1 --dtype float32")
    assert_allclose(tifffile.imread("o.tif")[..., 3:], pixels[..., 3:] / [1, 65535])
    tifffile.imwrite("b.tif", pixels[..., :4], photometric="rgb", extrasamples=[0], metadata=None)
    assert "for alpha" in run("denoise b.tif -o o.png", status=1).err


@pytest.mark.parametrize("name", ['a"b', "a\nb\tc", "<&amp;>", "µ ∞ 007"])
def test_all_that_ome_says_of_an_image_is_kept_as_text(run, name):
    channel = ElementTree.tostring(ElementTree.Element("Channel", ID="Channel:0:0", Name=name)).decode()
    ome(
        "a.tif",
        noise(2, 8, 9),
        {"C": 2},
        f'{channel}<Channel ID="Channel:0:1"/><TiffData/><Plane TheC="1" TheT="0" TheZ="0" ExposureTime="0.2"/>',
        '<Instrument ID="Instrument:0"><Objective ID="Objective:0" LensNA="1.4"/></Instrument>',
    )
    run("denoise a.tif -o o.tif -w 0 --dtype float32")
    root = ElementTree.fromstring(tifffile.tiffcomment("o.tif"))
    wanted = {"Channel": "Name", "Image": "Name", "Plane": "ExposureTime", "Objective": "LensNA", "Pixels": "Type"}
    assert [root.find(f".//{OME}{tag}").get(key) for tag, key in wanted.items()] == [name, "d&e", "0.2", "1.4", "float"]
    assert_array_equal(tifffile.imread("o.tif"), noise(2, 8, 9))


def test_micro_manager_is_ome(run, monkeypatch):
    ome(
        "a.tif",
        noise(2, 8, 9),
        {"C": 2},
        '<Channel ID="Channel:0:0" Name="DAPI"/><Channel ID="Channel:0:1"/><TiffData/>',
    )
    made = tifffile.TiffPageSeries.__init__
    monkeypatch.setattr(tifffile.TiffPageSeries, "__init__", lambda *a, **k: made(*a, **k | {"kind": "mmstack"}))
    run("denoise a.tif -o o.tif -w 0")
    assert 'Name="DAPI"' in tifffile.tiffcomment("o.tif")


def test_zeiss_channels():
    info = np.zeros((), tifffile.TIFF.CZ_LSMINFO)
    fields = {"MagicNumber": 0x0400494C, "StructureSize": info.nbytes, "DataType": 1, "DimensionChannels": 3}
    fields |= {"DimensionX": 9, "DimensionY": 8, "DimensionZ": 1, "DimensionTime": 1, "VoxelSizeX": 1e-7}
    for name, value in fields.items():
        info[name] = value
    options = {"photometric": "rgb", "planarconfig": "separate", "metadata": None}
    with tifffile.TiffWriter("a.lsm") as writer:
        writer.write(noise(3, 8, 9), extratags=[(34412, 1, info.nbytes, info.tobytes(), True)], **options)
        writer.write(noise(3, 4, 4), subfiletype=1, **options)
    image = fd.io.read("a.lsm")
    assert_array_equal(image, noise(3, 8, 9))
    assert (image.metadata.axes, image.metadata.voxel_size["X"]) == ("CYX", pytest.approx(0.1))


def test_a_file_with_planes_of_an_input_is_never_replaced(run):
    parts = "".join(
        f'<TiffData FirstZ="{k}" IFD="0" PlaneCount="1"><UUID FileName="z{k}.tif">urn:uuid:{k}</UUID></TiffData>'
        for k in (0, 1)
    )
    for k in (0, 1):
        ome(f"z{k}.tif", noise(8, 9) + k, {"Z": 2}, f'<Channel ID="Channel:0:0"/>{parts}', uuid=k)
    assert_array_equal(fd.io.read("z0.tif"), [noise(8, 9), noise(8, 9) + 1])
    np.save("b.npy", noise(4, 8, 9))
    for line in ("denoise z0.tif", "deblur b.npy --psf z0.tif"):
        assert "never replaced" in run(f"{line} -o z1.tif --overwrite", status=2).err


def test_pages_of_another_size_or_type_are_other_images():
    for name, pages in (
        ("half", [noise(16, 16), noise(8, 8)]),
        ("float", [noise(8, 8, dtype="f4" if k == 3 else "u4") for k in range(12)]),
    ):
        with tifffile.TiffWriter(name) as writer:
            for page in pages:
                writer.write(page, metadata=None)
        with pytest.raises(ValueError, match="2 separate images"):
            fd.io.read(name)
        assert_array_equal(fd.io.read(name, series=1), noise(8, 8))


@pytest.mark.parametrize("setting", ["level", "disabled", "all disabled", "filter"])
def test_damage_is_seen_whatever_the_logging(monkeypatch, setting):
    tifffile.imwrite("a.tif", noise(5, 12, 14), imagej=True)
    Path("a.tif").write_bytes(Path("a.tif").read_bytes()[:1000])
    logger = logging.getLogger("tifffile")
    monkeypatch.setattr(logger, "_cache", {})
    changes = {"level": (logger, "level", 99), "disabled": (logger, "disabled", True)}
    changes |= {"all disabled": (logger.manager, "disable", 99), "filter": (logger, "filters", [lambda _: False])}
    monkeypatch.setattr(*changes[setting])
    before = set(vars(logger))
    with pytest.raises(ValueError, match="truncated"):
        fd.io.read("a.tif")
    assert set(vars(logger)) == before


def test_strips_that_were_never_written():
    tifffile.imwrite("a.tif", noise(32, 9), rowsperstrip=8, compression="zlib", metadata=None)

    def clear(name):
        with tifffile.TiffFile("a.tif", mode="r+") as tiff:
            tiff.pages[0].tags[name].overwrite([*tiff.pages[0].tags[name].value[:2], 0, 0])

    clear("StripByteCounts")
    with pytest.raises(ValueError, match="never written"):
        fd.io.read("a.tif")
    clear("StripOffsets")
    with pytest.warns(fd.io.FileWarning, match="left out"):
        assert not fd.io.read("a.tif")[16:].any()


@pytest.mark.parametrize(("planes", "cause"), [(10**9, "claims"), (10**6, "planes are missing")])
def test_a_header_with_too_many_planes_is_refused_before_they_are_listed(monkeypatch, planes, cause):
    ome("a.tif", noise(8, 9), {"T": planes})
    monkeypatch.setattr(tifffile.TiffFile, "series", None)
    with pytest.raises(ValueError, match=cause):
        fd.io.read("a.tif")


@pytest.mark.parametrize("lost", [1, 5, 20, 300])
@pytest.mark.parametrize("tag_is_cut_too", [False, True])
def test_ome_xml_that_is_cut_is_refused(lost, tag_is_cut_too):
    tifffile.imwrite("a.tif", noise(2, 5, 8, 9), ome=True, metadata={"axes": "CZYX"})
    if tag_is_cut_too:
        tifffile.tiffcomment("a.tif", tifffile.tiffcomment("a.tif")[:-lost])
    else:
        Path("a.tif").write_bytes(Path("a.tif").read_bytes()[:-lost])
    with pytest.raises(ValueError, match="truncated"):
        fd.io.read("a.tif")


@pytest.mark.parametrize("metadata", [None, {}, {"note": "each page is a series"}])
def test_each_page_has_its_own_palette_and_orientation(metadata):
    tables, indices = noise(3, 3, 256, dtype="u2"), noise(3, 8, 9)
    with tifffile.TiffWriter("a.tif") as writer:
        for page, table, orientation in zip(indices, tables, (1, 3, 1), strict=True):
            tags = [(274, 3, 1, orientation, True)]
            writer.write(page, photometric="palette", colormap=257 * table, extratags=tags, metadata=metadata)
    expected = [table.T[page] for page, table in zip(indices, tables, strict=True)]
    expected[1] = expected[1][::-1, ::-1]
    assert_array_equal(fd.io.read("a.tif"), expected)
