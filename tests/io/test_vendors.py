"""The formats of microscopes' makers, against their reader libraries and against what was put into the files."""

import os
import pickle
from pathlib import Path

import liffile
import mrc
import nd2
import numpy as np
import oiffile
import pytest
from numpy.testing import assert_array_equal
from pylibCZIrw import czi

import fastdeblur as fd
from fastdeblur._core.memmaps import memmap_under
from fastdeblur.io import _formats
from fastdeblur.io._vendors import czi as czi_reader
from support.vendor_files import (
    lif_image,
    nd2_channel,
    pixels_of,
    write_czi,
    write_dv,
    write_lif,
    write_nd2,
    write_olympus,
)

FLUORESCENCE, BRIGHT_FIELD, SCANNED, DISK, SIM, TWO_PHOTON = 1, 2, 512, 1024, 16384, 65536
GREEN = {"CH Name": "CH1", "DyeName": "EGFP", "ExcitationWavelength": 488, "EmissionWavelength": 510}
WRITERS = {
    "czi": lambda path, pixels: write_czi(path, [(plane, {"Z": z}, 0, (0, 0)) for z, plane in enumerate(pixels)]),
    "nd2": lambda path, pixels: write_nd2(path, pixels[..., np.newaxis], "Z", [nd2_channel("", FLUORESCENCE)]),
    "lif": lambda path, pixels: write_lif(path, lif_image("a", pixels, "ZYX")),
    "dv": lambda path, pixels: write_dv(path, pixels[np.newaxis, np.newaxis], "CTZYX", [525]),
    "oib": lambda path, pixels: write_olympus(path, pixels[np.newaxis], "CZ", [GREEN]),
    "oif": lambda path, pixels: write_olympus(path, pixels[np.newaxis], "CZ", [GREEN]),
}


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def by_channel(image):
    """The kind, pinhole, excitation and emission of each channel, rounded."""
    count = dict(zip(image.metadata.axes, image.shape, strict=True)).get("C", 1)
    found = []
    for optics in map(image.metadata.optics.of_channel, range(count)):
        numbers = (optics.pinhole, *(optics.excitation or [None]), *(optics.emission or [None]))
        found.append((optics.kind, *(number and round(number, 3) for number in numbers)))
    return found


@pytest.mark.parametrize("suffix", WRITERS)
@pytest.mark.parametrize("stem", ["plain", "~ \N{MICRO SIGN} [1]"])
def test_pixels_in_memory_and_on_disk(suffix, stem):
    WRITERS[suffix](name := f"{stem}.{suffix}", pixels := pixels_of(3, 12, 10))
    for memory, is_on_disk in ((None, False), (100, True)):
        image = fd.io.read(name, memory=memory)
        assert_array_equal(image, pixels, strict=True)
        assert (image.metadata.axes, memmap_under(image) is not None) == ("ZYX", is_on_disk)
    assert pickle.loads(pickle.dumps(image)).metadata.optics == image.metadata.optics
    with pytest.raises(ValueError, match="above the limit"):
        fd.io.read(name, max_pixels=100)
    with pytest.raises(ValueError, match="no series 1"):
        fd.io.read(name, series=1)


@pytest.mark.parametrize("suffix", ["czi", "nd2", "lif", "dv", "oib"])
def test_a_file_that_is_cut_or_ends_in_zeros(suffix):
    WRITERS[suffix](f"whole.{suffix}", pixels := pixels_of(3, 40, 40))
    whole = Path(f"whole.{suffix}").read_bytes()
    for length in (1, 20, 200, *range(700, len(whole) - 4096, 1500)):
        Path(f"cut.{suffix}").write_bytes(whole[:length])
        with pytest.raises(ValueError, match=rf"cut\.{suffix}: it is truncated"):
            fd.io.read(f"cut.{suffix}")
    Path(f"zeros.{suffix}").write_bytes(whole[:90].ljust(len(whole), b"\0"))
    with pytest.raises(ValueError, match="truncated"):
        fd.io.read(f"zeros.{suffix}")
    assert_array_equal(fd.io.read(f"whole.{suffix}"), pixels)


@pytest.mark.parametrize("suffix", WRITERS)
def test_a_missing_library_is_named(suffix, monkeypatch):
    WRITERS[suffix](f"a.{suffix}", pixels_of(2, 4, 4))
    monkeypatch.setattr(_formats, "find_spec", lambda name: None)
    with pytest.raises(ValueError, match=r"needs \w+: pip install 'fastdeblur\[microscopy\]'"):
        fd.io.read(f"a.{suffix}")


def test_these_formats_are_not_written():
    with pytest.raises(ValueError, match="extension must be"):
        fd.io.write("a.czi", pixels_of(4, 4))


def czi_channel(name, mode="LaserScanningConfocalMicroscopy", lasers=(), **tags):
    lines = "".join(f"<LightSourceSettings><Wavelength>{each}</Wavelength></LightSourceSettings>" for each in lasers)
    children = "".join(f"<{tag}>{value}</{tag}>" for tag, value in (tags | {"AcquisitionMode": mode}).items())
    return f'<Channel Name="{name}">{children}<LightSourcesSettings>{lines}</LightSourcesSettings></Channel>'


def test_czi_optics():
    channels = [
        czi_channel("DAPI", lasers=(405, 561), ExcitationWavelength=353, EmissionWavelength=465, PinholeSizeAiry=0.9),
        czi_channel("band", lasers=(488,), DetectionWavelength="<Ranges>500-550</Ranges>"),
        czi_channel("NDD", lasers=(920,), EmissionWavelength=520),
        czi_channel("disk", "SpinningDiskConfocal", ExcitationWavelength=488, EmissionWavelength=500, PinholeSize=61),
        czi_channel("T-PMT-T2", ExcitationWavelength=488),
        czi_channel("DIC", "WideField", ContrastMethod="DIC"),
        czi_channel("ChA-T1", EmissionWavelength=520, PinholeSizeAiry=5),
    ]
    objectives = (
        '<Objective Id="A"><LensNA>0.3</LensNA></Objective><Objective Id="B"><LensNA>1.2</LensNA>'
        "<NominalMagnification>60</NominalMagnification><Immersion>Water</Immersion></Objective>"
    )
    information = (
        f"<Image><Dimensions><Channels>{''.join(channels)}</Channels><T><Positions><Interval><Increment>2.5</Increment>"
        '</Interval></Positions></T></Dimensions><ObjectiveSettings><ObjectiveRef Id="B"/></ObjectiveSettings></Image>'
        f"<Instrument><Objectives>{objectives}</Objectives></Instrument>"
    )
    sizes = '<Distance Id="X"><Value>8e-08</Value></Distance><Distance Id="Y"><Value>0</Value></Distance>'
    pixels = pixels_of(2, len(channels), 6, 8)
    tiles = [(pixels[t, c], {"T": t, "C": c}, 0, (-40, 7)) for t, c in np.ndindex(pixels.shape[:2])]
    write_czi("a.czi", tiles, information, f"<Scaling><Items>{sizes}</Items></Scaling>", "zstd1:ExplicitLevel=2")

    image = fd.io.read("a.czi")
    metadata = image.metadata
    assert_array_equal(image, pixels)
    assert (metadata.axes, metadata.micrometres, metadata.time_step) == ("TCYX", {"X": 0.08}, 2.5)
    assert (metadata.channel_names[0], metadata.optics.na, metadata.optics.immersion) == ("DAPI", 1.2, 1.333)
    assert by_channel(image) == [
        ("confocal", 0.9, 0.405, 0.465),
        ("confocal", None, 0.488, 0.525),
        ("two-photon", None, 0.92, 0.52),
        ("spinning-disk", 2, 0.488, 0.5),
        ("transmitted", None, None, None),
        ("transmitted", None, None, None),
        ("other", 5, None, 0.52),
    ]


def test_czi_mosaics_are_the_librarys_with_a_mask_for_their_gaps(monkeypatch):
    monkeypatch.setattr(czi_reader, "_STRIP_SIZE", 100)
    corners = [(0, 0), (14, 0), (0, 14)]
    tiles = [(pixels_of(16, 16, seed=k), {}, 0, corner) for k, corner in enumerate(corners)]
    write_czi("a.czi", [*tiles, *((pixels, {}, 1, corner) for pixels, _, _, corner in tiles[:2])])
    with pytest.warns(fd.io.FileWarning, match="22% of its pixels were never acquired"):
        gappy = fd.io.read("a.czi", series=0)
    full = fd.io.read("a.czi", series=1)
    with czi.open_czi("a.czi") as file:
        assert_array_equal(gappy, file.read(scene=0)[..., 0])
        assert_array_equal(full, file.read(scene=1)[..., 0])
    assert_array_equal(gappy.metadata.mask, gappy != 0)
    assert full.metadata.mask is None

    fd.io.write("a.tif", fd.restore_stack(gappy, weight=5).image)
    assert_array_equal(fd.io.read("a.tif") == 0, gappy == 0)


def test_czi_with_colour_beside_grey_and_planes_that_do_not_start_at_0():
    colour, grey, deep = pixels_of(6, 8, 3, dtype=np.uint8), pixels_of(2, 6, 8, dtype=np.uint8), pixels_of(2, 6, 8) * 99
    tiles = [(each[k], {"C": c, "Z": 5 + k}, 0, (0, 0)) for c, each in ((1, grey), (2, deep)) for k in range(2)]
    write_czi("a.czi", [(colour, {"C": 0, "Z": 5}, 0, (0, 0)), *tiles])
    assert_array_equal(fd.io.read("a.czi", series=0), np.stack([grey, deep]))
    picture = fd.io.read("a.czi", series=1)
    assert_array_equal(picture, colour[..., ::-1])
    assert (picture.metadata.axes, picture.metadata.colour) == ("YXS", "rgb")


def test_czi_that_was_split_from_a_larger_file():
    write_czi("a.czi", [(pixels := pixels_of(4, 6), {"T": 7, "C": 2, "Z": 3}, 5, (100, -50))])
    assert_array_equal(fd.io.read("a.czi"), pixels)


def test_czi_that_was_stopped_early():
    write_czi("a.czi", [(pixels_of(4, 4), {"T": t}, 0, (0, 0)) for t in (0, 1)], "<Image><SizeT>9</SizeT></Image>")
    with pytest.warns(fd.io.FileWarning, match="only 2 of the 9 time points"):
        assert fd.io.read("a.czi").shape == (2, 4, 4)


@pytest.mark.parametrize("compressed", [False, True])
def test_nd2_positions_and_optics(compressed):
    channels = [
        nd2_channel("scanned", FLUORESCENCE | SCANNED, dPinholeDiameter=27.19),
        nd2_channel("disk", FLUORESCENCE | DISK, dPinholeDiameter=54.38),
        nd2_channel("camera", FLUORESCENCE, 0.0, 460.0),
        nd2_channel("TD", BRIGHT_FIELD | SCANNED),
        nd2_channel("deep", FLUORESCENCE | SCANNED | TWO_PHOTON, 920.0),
        nd2_channel("SIM", FLUORESCENCE | SIM),
    ]
    write_nd2("a.nd2", pixels := pixels_of(2, 3, 4, 5, 7, len(channels)), "TPZ", channels, compressed=compressed)
    with pytest.raises(ValueError, match=r"3 separate images; choose one with series=...: 0 is 'well 0' \(TZCYX"):
        fd.io.read("a.nd2")
    image = fd.io.read("a.nd2", series=1)
    assert_array_equal(image, nd2.imread("a.nd2")[:, 1])
    assert_array_equal(image, np.moveaxis(pixels[:, 1], -1, 2))
    metadata = image.metadata
    assert (metadata.micrometres, metadata.time_step) == ({"Z": 0.25, "Y": 0.1, "X": 0.1}, 1.5)
    assert (metadata.series_names, metadata.channel_names[3]) == (("well 0", "well 1", "well 2"), "TD")
    assert by_channel(image) == [
        ("confocal", 1, 0.488, 0.52),
        ("spinning-disk", 2, 0.488, 0.52),
        ("widefield", None, None, 0.46),
        ("transmitted", None, None, None),
        ("two-photon", None, 0.92, 0.52),
        ("other", None, 0.488, 0.52),
    ]


def test_nd2_that_was_stopped_early():
    write_nd2("a.nd2", pixels_of(2, 4, 5, 7, 1), "TZ", [nd2_channel("", FLUORESCENCE)], acquired=6)
    with pytest.warns(fd.io.FileWarning, match="25% of its pixels were never acquired"):
        image = fd.io.read("a.nd2")
    assert_array_equal(image, nd2.imread("a.nd2"))
    assert_array_equal(image.metadata.mask, image != 0)


def test_nd2_whose_settings_the_library_refuses():
    planes = {"uiCount": 1, "sPlaneNew": {"a0": nd2_channel("", FLUORESCENCE), "a1": nd2_channel("", FLUORESCENCE)}}
    write_nd2("a.nd2", pixels := pixels_of(5, 7, 1), "", [], sPicturePlanes=planes)
    with pytest.warns(fd.io.FileWarning, match="calibration and optics cannot be read"):
        assert_array_equal(fd.io.read("a.nd2"), pixels[..., 0])


def test_nd2_in_colour_without_a_calibration():
    channel = nd2_channel("", FLUORESCENCE, uiCompCount=3)
    write_nd2("a.nd2", pixels_of(5, 7, 3, dtype=np.uint8), "", [channel], bCalibrated=False)
    image = fd.io.read("a.nd2")
    assert_array_equal(image, nd2.imread("a.nd2"))
    assert (image.metadata.axes, image.metadata.voxel_size, image.metadata.optics.emission) == ("YXS", {}, None)


def scanner(lines, bands, **attributes):
    """Leica's settings with these laser lines, and an active detector for each number that has a band."""
    parts = [f'<LaserLineSetting LaserLine="{line}" IntensityDev="{power}"/>' for line, power in lines.items()]
    for number, band in bands.items():
        parts.append(f'<Detector Name="PMT {number}" Channel="{number}" IsActive="1"/>')
        if band:
            parts.append(f'<MultiBand Channel="{number}" LeftWorld="{band[0]}" RightWorld="{band[1]}"/>')
    settings = " ".join(f'{name}="{value}"' for name, value in attributes.items())
    return f"<ATLConfocalSettingDefinition {settings}>{''.join(parts)}</ATLConfocalSettingDefinition>"


def records(*rows):
    names = ("ObjectName", "ClassName", "Attribute", "Variant", "Description")
    attributes = (" ".join(f'{name}="{value}"' for name, value in zip(names, row, strict=False)) for row in rows)
    return "".join(f"<FilterSettingRecord {each}/>" for each in attributes)


GLYCEROL = {"NumericalAperture": 1.3, "Immersion": "GLYC", "PinholeAiry": 1}
SEQUENTIAL = (
    scanner({633: 5}, {3: (650, 700)}, **GLYCEROL)
    + "<LDM_Block_Sequential><LDM_Block_Sequential_List>"
    + scanner({405: 2, 488: 0}, {1: (430, 498)})
    + scanner({561: 2}, {2: (570, 600)}, IsEnabledForScanning=0)
    + scanner({488: 1, 552: 3}, {2: (560, 600), 100: None}, PinholeAiry=2)
    + "</LDM_Block_Sequential_List></LDM_Block_Sequential>"
)
RECORDED = '<ScannerSettingRecord Identifier="dblPinholeAiry" Variant="1.5"/>' + records(
    ("Turret", "CTurret", "NumericalAperture", 1.3),
    ("Turret", "CTurret", "Objective", "HCX PL APO 63.0x1.30 GLYC UV"),
    ("AOTF", "CAotf", "Intensity", 15, "AOTF (514)"),
    ("AOTF", "CAotf", "Intensity", 0, "AOTF (543)"),
    ("PMT 1", "CDetectionUnit", "State", "Inactive"),
    ("HyD 2", "CDetectionUnit", "State", "Active"),
    ("PMT Trans", "CDetectionUnit", "State", "Active"),
    *((f"SP Mirror Channel {k}", "CSpectrophotometerUnit", "Wavelength", edge) for k, edge in ((1, 400), (1, 450))),
    *((f"SP Mirror Channel {k}", "CSpectrophotometerUnit", "Wavelength", edge) for k, edge in ((2, 560), (2, 600))),
)
CAMERA = (
    '<ATLCameraSettingDefinition NumericalAperture="1.3" RefractionIndex="1.47"><WideFieldChannelConfigurator>'
    '<WideFieldChannelInfo ContrastingMethodName="FLUO" EmissionWavelength="527"/>'
    '<WideFieldChannelInfo ContrastingMethodName="TL-PH" EmissionWavelength="0"/>'
    "</WideFieldChannelConfigurator></ATLCameraSettingDefinition>"
)
TRANSMITTED = ("transmitted", None, None, None)


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        (SEQUENTIAL, [("confocal", 1.25, 0.405, 0.464), ("confocal", 2, 0.552, 0.58), TRANSMITTED]),
        (SEQUENTIAL, [("confocal", 1, None, None)] * 5),
        (RECORDED, [("confocal", 1.5, 0.514, 0.58), TRANSMITTED]),
        (CAMERA, [("widefield", None, None, 0.527), TRANSMITTED]),
        (scanner({900: 9}, {1: (560, 600)}, **GLYCEROL), [("two-photon", 1, 0.9, 0.58)]),
        (scanner({552: 9}, {1: (560, 600)}, IsSTEDActive=1, **GLYCEROL), [("other", 1, 0.552, 0.58)]),
    ],
    ids=["sequential", "another count", "records", "camera", "two-photon", "STED"],
)
def test_lif_optics(settings, expected):
    hardware = f'<Attachment Name="HardwareSetting">{settings}</Attachment>'
    write_lif("a.lif", lif_image("a", pixels_of(len(expected), 4, 6), "CYX", hardware=hardware))
    image = fd.io.read("a.lif")
    assert by_channel(image) == expected
    assert (image.metadata.optics.na, image.metadata.optics.immersion) == (1.3, 1.47)


def test_lif_tiles_colours_spectra_and_images_of_one_name():
    tiles, colour, spectrum = pixels_of(2, 2, 3, 2, 4, 6), pixels_of(4, 6, 3, dtype=np.uint8), pixels_of(5, 4, 6)
    steps = {"T": 4, "Z": -3e-7, "Y": 1e-7, "X": 1e-7}
    write_lif(
        "a.lif",
        lif_image("scan", tiles, "TMZCYX", steps),
        lif_image("colour", colour, "YXS", tags=(3, 2, 1)),
        lif_image("twin", spectrum, "EYX"),
        lif_image("twin", spectrum[0], "YX"),
    )
    images = [fd.io.read("a.lif", series=number) for number in range(5)]
    metadata = images[1].metadata
    assert metadata.series_names == ("scan, tile 0", "scan, tile 1", "colour", "twin", "twin")
    assert (metadata.micrometres, metadata.time_step) == ({"Z": 0.3, "Y": 0.1, "X": 0.1}, 4)
    assert [image.metadata.axes for image in images] == ["TZCYX", "TZCYX", "YXS", "CYX", "YX"]
    for image, expected in zip(
        images, (tiles[:, 0], tiles[:, 1], colour[..., ::-1], spectrum, spectrum[0]), strict=True
    ):
        assert_array_equal(image, expected)
    assert_array_equal(images[1], liffile.imread("a.lif", 0)[:, 1])
    assert_array_equal(images[2], liffile.imread("a.lif", 1))


def test_lif_says_what_it_leaves_out():
    photons = '<Element Name="FLIM"><Data><SingleMoleculeDetection IsImage="true"/></Data></Element>', b""
    xml, data = lif_image("mixed", pixels_of(2, 4, 6), "CYX")
    mixed = xml.replace('Resolution="16"', 'Resolution="8"', 1), data
    write_lif("a.lif", photons, mixed, lif_image("a", pixels_of(4, 6), "YX"))
    with pytest.warns(fd.io.FileWarning, match="'(FLIM|mixed)' is left out") as caught:
        assert fd.io.read("a.lif").shape == (4, 6)
    assert len(caught) == 2


@pytest.mark.parametrize(("axes", "order"), [("CTZYX", "<"), ("TZCYX", "<"), ("TCZYX", ">")])
def test_deltavision(axes, order):
    pixels = pixels_of(*({"T": 3, "C": 2, "Z": 4, "Y": 5, "X": 6}[axis] for axis in axes))
    write_dv("a.dv", pixels, axes, [525, -50], excitations=[475, -50], order=order)
    image = fd.io.read("a.dv")
    assert_array_equal(image, pixels, strict=True)
    with mrc.DVFile("a.dv") as file:
        assert_array_equal(image, file.asarray())
    metadata, is_native = image.metadata, order == "<"
    assert (metadata.axes, metadata.micrometres) == (axes, {"Z": 0.2, "Y": 0.08, "X": 0.08})
    assert (metadata.optics.na, metadata.optics.immersion) == (1.42, 1.515)
    assert metadata.time_step == (2 if is_native else None)
    assert by_channel(image) == [("widefield", None, 0.475 if is_native else None, 0.525), TRANSMITTED]


def test_deltavision_that_counts_no_time_point():
    WRITERS["dv"]("a.dv", pixels := pixels_of(3, 5, 6))
    whole = Path("a.dv").read_bytes()
    Path("a.dv").write_bytes(whole[:180] + bytes(2) + whole[182:])
    assert_array_equal(fd.io.read("a.dv"), pixels)


@pytest.mark.parametrize("suffix", ["oif", "oib"])
def test_olympus(suffix):
    channels = [GREEN, {"CH Name": "TD1", "DyeName": "None"}, GREEN | {"ExcitationWavelength": 900}]
    write_olympus(f"a.{suffix}", pixels := pixels_of(3, 4, 2, 5, 6), "CZT", channels)
    image = fd.io.read(f"a.{suffix}")
    assert_array_equal(image, pixels)
    assert_array_equal(image, oiffile.imread(f"a.{suffix}"))
    metadata = image.metadata
    assert (metadata.axes, metadata.micrometres, metadata.time_step) == ("CZTYX", {"Z": 0.25, "Y": 0.1, "X": 0.1}, 1.5)
    assert (metadata.channel_names, metadata.optics.immersion) == (("EGFP", "TD1", "EGFP"), 1.333)
    assert by_channel(image) == [("confocal", 1.01, 0.488, 0.51), TRANSMITTED, ("two-photon", None, 0.9, 0.51)]


def test_olympus_sections_spectra_and_missing_planes():
    write_olympus("section.oif", pixels_of(1, 5, 6), "C", [GREEN], order="XZC")
    assert fd.io.read("section.oif").metadata.micrometres == {"Z": 0.25, "X": 0.1}
    write_olympus("spectrum.oif", pixels := pixels_of(1, 3, 5, 6), "CL", [GREEN])
    assert_array_equal(fd.io.read("spectrum.oif", series=2), pixels[0, 2])
    write_olympus("gap.oif", pixels_of(2, 2, 5, 6), "CZ", [GREEN] * 2, leave_out=["s_C002Z002"])
    with pytest.warns(fd.io.FileWarning, match="25% of its pixels"):
        assert not fd.io.read("gap.oif")[1, 1].any()
    os.rename("gap.oif", "moved.oif")
    with pytest.raises(ValueError, match=r"moved\.oif\.files, is missing"):
        fd.io.read("moved.oif")


def test_an_oib_file_whose_chains_do_not_end():
    WRITERS["oib"]("a.oib", pixels_of(2, 4, 4))
    whole = Path("a.oib").read_bytes()
    Path("a.oib").write_bytes(whole[:4096] + bytes(4096) + whole[8192:])
    with pytest.raises(ValueError, match="table of its sectors"):
        fd.io.read("a.oib")


def czi_scene(path, scene):
    with czi.open_czi(str(path)) as file:
        shape = [file.total_bounding_box[axis][1] for axis in "TCZ"]
        planes = [file.read(plane=dict(zip("TCZ", index, strict=True)), scene=scene) for index in np.ndindex(*shape)]
    return np.reshape(planes, (*shape, *planes[0].shape)).squeeze()


def deltavision_image(path, _):
    with mrc.DVFile(path) as file:
        return file.asarray()


@pytest.mark.parametrize(
    ("name", "series", "library", "axes", "na", "first_channel"),
    [
        ("0T-4C-5Z.czi", 0, czi_scene, "CZYX", 0.35, ("widefield", None, 0.653, 0.668)),
        ("3T-4C-3Z-2pos.czi", 1, czi_scene, "TCZYX", 0.35, ("widefield", None, 0.653, 0.668)),
        ("cluster.nd2", 0, lambda path, _: nd2.imread(path), "TZCYX", 0.95, ("confocal", 0.947, 0.488, 0.525)),
        ("ND2_dims_rgb.nd2", 0, lambda path, _: nd2.imread(path), "YXS", 0.3, TRANSMITTED),
        ("xz-example.lif", 0, liffile.imread, "TCZX", 1.3, ("confocal", 0.903, 0.488, 0.517)),
        ("xz-example.lif", 1, liffile.imread, "YCZX", 1.3, ("confocal", 0.903, 0.488, 0.517)),
        ("toxo.dv", 0, deltavision_image, "CZYX", 1.35, ("widefield", None, None, 0.525)),
    ],
)
def test_real_files(shared_data, name, series, library, axes, na, first_channel):
    path = shared_data / "microscopes" / name
    image = fd.io.read(path, series=series)
    assert_array_equal(image, library(path, series), strict=True)
    assert (image.metadata.axes, image.metadata.optics.na, by_channel(image)[0]) == (axes, na, first_channel)
    assert set(image.metadata.micrometres) == set(axes) & set("ZYX")
