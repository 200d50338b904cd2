"""Units, optics and cameras, as files state them."""

import pickle

import numpy as np
import PIL.Image
import pytest
import tifffile
from scipy import constants

import fastdeblur as fd

pytestmark = pytest.mark.usefixtures("run")
STACK = np.zeros((2, 5, 6, 7), np.uint8)

PREFIXES = {"yotta": "Y", "zetta": "Z", "exa": "E", "peta": "P", "tera": "T", "giga": "G", "mega": "M", "kilo": "k"}
PREFIXES |= {"hecto": "h", "deka": "da", "deci": "d", "centi": "c", "milli": "m", "micro": "µ", "nano": "n"}
PREFIXES |= {"pico": "p", "femto": "f", "atto": "a", "zepto": "z"}
FACTORS = {symbol: getattr(constants, name) for name, symbol in PREFIXES.items()} | {"": 1, "y": 1e-24}
#: The metres and the seconds in each unit of OME-XML.
METRES = {f"{symbol}m": factor for symbol, factor in FACTORS.items()}
METRES |= {"Å": constants.angstrom, "thou": constants.mil, "li": constants.inch / 12, "in": constants.inch}
METRES |= {"ft": constants.foot, "yd": constants.yard, "mi": constants.mile, "ua": constants.au}
METRES |= {"ly": constants.light_year, "pc": constants.parsec, "pt": constants.point}
SECONDS = {f"{symbol}s": factor for symbol, factor in FACTORS.items()} | {"min": 60, "h": 3600, "d": 86_400}


def ome(pixels="", channels=("", ""), instrument="", settings=""):
    inside = "".join(f'<Channel ID="Channel:0:{number}" {entries}/>' for number, entries in enumerate(channels))
    xml = (
        f'<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06"><Instrument ID="I">{instrument}</Instrument>'
        f'<Image ID="Image:0">{settings}<Pixels ID="P" DimensionOrder="XYZCT" Type="uint8" SizeX="7" SizeY="6" '
        f'SizeZ="5" SizeC="2" SizeT="1" {pixels}>{inside}<TiffData/></Pixels></Image></OME>'
    )
    tifffile.imwrite("a.tif", STACK, description=xml.encode(), metadata=None, photometric="minisblack")
    return fd.io.read("a.tif").metadata


def imagej(*entries, **options):
    text = "\n".join(["ImageJ=1.54f", "images=5", "slices=5", *entries, ""])
    tifffile.imwrite("a.tif", STACK[0], description=text.encode(), metadata=None, **{"resolutionunit": 1} | options)
    return fd.io.read("a.tif").metadata


def store(scale, units):
    zarr = pytest.importorskip("zarr")
    pytest.importorskip("yaozarrs")
    group = zarr.open_group("a.zarr", mode="w", zarr_format=2)
    group.create_array("0", data=STACK)
    axes = [{"name": name, "unit": unit} for name, unit in zip("tzyx", units, strict=True)]
    dataset = {"path": "0", "coordinateTransformations": [{"type": "scale", "scale": scale}]}
    group.attrs["multiscales"] = [{"axes": axes, "datasets": [dataset]}]
    return fd.io.read("a.zarr").metadata


def test_every_unit_of_ome_xml():
    for unit, metres in METRES.items():
        metadata = ome(f'PhysicalSizeX="2" PhysicalSizeZ="3" PhysicalSizeZUnit="{unit}"')
        assert metadata.micrometres == pytest.approx({"X": 2, "Z": 3e6 * metres}, rel=1e-8, abs=0), unit
    for unit, seconds in SECONDS.items():
        assert ome(f'TimeIncrement="3" TimeIncrementUnit="{unit}"').time_step == pytest.approx(3 * seconds, abs=0)


def test_every_unit_of_ome_zarr():
    axis = pytest.importorskip("yaozarrs._axis")

    def size_of(name, base):
        if not name.endswith(base):
            return getattr(constants, name)
        return {"": 1, "yocto": 1e-24}.get(name.removesuffix(base)) or getattr(constants, name.removesuffix(base))

    times = axis.ValidTimeUnit.__args__
    for number, length in enumerate(axis.ValidSpaceUnit.__args__):
        time = times[number % len(times)]
        metadata = store([2, 3, 1, 1], [time, length, "micrometer", "micrometer"])
        assert metadata.micrometres["Z"] == pytest.approx(3e6 * size_of(length, "meter"), rel=1e-8, abs=0)
        assert metadata.time_step == pytest.approx(2 * size_of(time, "second"), abs=0)


@pytest.mark.parametrize(
    ("spellings", "unit"),
    [
        (["um", "µm", "μm", "\\u00B5m", "micron", "microns", "Microns", "micrometre", "micrometers"], "micrometer"),
        (["nm", "nanometers"], "nanometer"),
        (["Å", "\\u00C5", "A", "Angstrom"], "angstrom"),
        (["inch", "inches", "in"], "inch"),
        (["pixel", "pixels", "a.u."], None),
    ],
)
def test_imagejs_spellings(spellings, unit):
    for spelling in spellings:
        metadata = imagej(f"unit={spelling}", "spacing=3", resolution=(4, 2))
        assert (metadata.unit, metadata.voxel_size) == (unit, {"X": 0.25, "Y": 0.5, "Z": 3}), spelling


def test_sizes_in_an_unknown_unit_are_not_mixed_with_others():
    micrometres = {"X": 0.5, "Y": 0.5}
    for metadata in (
        ome('PhysicalSizeX="0.5" PhysicalSizeY="0.5" PhysicalSizeZ="3" PhysicalSizeZUnit="reference frame"'),
        imagej("unit=um", "zunit=frames", "spacing=3", resolution=(2, 2)),
        store([1, 3, 500, 500], [None, None, "nanometer", "nanometer"]),
        store([1, 1, 0.5, 0.5], [None, None, "micrometer", "micrometer"]),
    ):
        assert metadata.voxel_size == metadata.micrometres == micrometres
    ratios = store([1, 3, 1, 1], [None] * 4)
    assert (ratios.voxel_size, ratios.micrometres, ratios.time_step) == ({"X": 1, "Y": 1, "Z": 3}, {}, None)


def test_placeholders_and_resolutions_for_print_are_no_voxel_size():
    ones = " ".join(f'PhysicalSize{axis}="1" PhysicalSize{axis}Unit="pixel"' for axis in "XYZ")
    PIL.Image.fromarray(STACK[0, 0]).save("a.png", dpi=(300, 300))
    for metadata in (
        ome(ones),
        imagej("unit=pixel"),
        imagej("unit=pixel", resolution=(10_000, 10_000), resolutionunit=3),
        imagej("unit=inch", resolution=(300, 300), resolutionunit=2),
        fd.io.read("a.png").metadata,
        store([1, 1, 1, 1], [None] * 4),
    ):
        assert metadata.unit is None and "Z" not in metadata.voxel_size


@pytest.mark.parametrize(
    ("settings", "immersion"), [("", 1.515), ('Medium="Water"', 1.333), ('Medium="Water" RefractiveIndex="1.4"', 1.4)]
)
def test_the_medium_that_was_used_wins(settings, immersion):
    objectives = '<Objective ID="A" LensNA="0.3" Immersion="Air"/><Objective ID="B" LensNA="1.2" Immersion="Oil"/>'
    optics = ome(instrument=objectives, settings=f'<ObjectiveSettings ID="B" {settings}/>').optics
    assert optics == fd.io.Optics(na=1.2, immersion=immersion)
    assert ome(instrument=objectives).optics == fd.io.Optics()


def test_each_channel_has_its_own_optics():
    scanned = 'AcquisitionMode="LaserScanningConfocalMicroscopy" EmissionWavelength="500" PinholeSize="61"'
    objective = '<Objective ID="A" LensNA="1" NominalMagnification="50"/>'
    optics = ome(
        channels=(scanned, 'AcquisitionMode="WideField" ExcitationWavelength="400"'), instrument=objective
    ).optics
    assert (optics.kind, optics.pinhole, optics.emission, optics.excitation) == (None, None, (0.5, None), (None, 0.4))
    first = optics.of_channel(0)
    assert (first.kind, first.na, first.emission, first.excitation) == ("confocal", 1, (0.5,), None)
    assert first.pinhole == pytest.approx(2)  # the Airy disc is 0.61 wide, and 30.5 at the pinhole
    assert optics.of_channel(1) == fd.io.Optics("widefield", 1, excitation=(0.4,))
    assert ome(channels=(scanned, scanned)).optics.kind == "confocal"


def test_the_users_optics_reach_ome_xml():
    optics = fd.io.Optics("spinning-disk", 1.4, 1.51, excitation=(0.488, None), emission=(0.5, 0.625))
    fd.io.write("a.tif", fd.io.describe(STACK, fd.io.Metadata("CZYX", optics=optics)))
    assert 'AcquisitionMode="SpinningDiskConfocal"' in tifffile.tiffcomment("a.tif")
    assert fd.io.read("a.tif").metadata.optics == optics


@pytest.mark.parametrize("fields", [{"kind": "sted"}, {"na": -1}, {"emission": 0.5}, {"emission": (0,)}])
def test_impossible_optics_are_refused(fields):
    with pytest.raises((ValueError, TypeError), match=next(iter(fields))):
        fd.io.Optics(**fields)


@pytest.mark.parametrize(
    ("unit", "electrons"),
    [
        *((unit, 4) for unit in ("", "ADU", "DN", "counts", "adu/pixel")),
        *((unit, 1) for unit in ("electron", "ELECTRONS", "e-", "electron / pix")),
        *((unit, 50) for unit in ("ELECTRONS/S", "e-/s", "electron s-1")),
        *((unit, None) for unit in ("MJy/sr", "nanomaggy", "DN/s")),
    ],
)
def test_the_gain_holds_only_for_the_detectors_own_unit(unit, electrons):
    fits = pytest.importorskip("astropy.io.fits")
    fits.writeto("a.fits", STACK[0, 0], fits.Header({"BUNIT": unit, "GAIN": 4.0, "RDNOISE": 2.0, "EXPTIME": 50}))
    metadata = fd.io.read("a.fits").metadata
    assert metadata.camera == (electrons and fd.Camera(1 / electrons, 0, 2 / electrons))
    assert metadata.states_read_noise and metadata.hdu is None


@pytest.mark.parametrize(
    ("card", "shape", "mosaic"), [("rggb ", (4, 4), "RGGB"), ("NONE", (4, 4), None), ("RGGB", (3, 4, 4), None)]
)
def test_a_mosaic_is_named(card, shape, mosaic):
    fits = pytest.importorskip("astropy.io.fits")
    fits.writeto("a.fits", np.zeros(shape), fits.Header({"BAYERPAT": card}))
    assert fd.io.read("a.fits").metadata.mosaic == mosaic


def test_metadata_that_the_first_release_pickled_keep_their_unit():
    state = {"axes": "ZYX", "colour": "grey", "voxel_size": {"X": 125, "Y": 125, "Z": 500}}
    state["_native"] = {"microns": 1e-3, "seconds": 2.0, "imagej": {"unit": "nm", "spacing": 500}}
    # The opcodes that make an instance of the class by its old name, and then set its state.
    old = b"\x80\x02cfastdeblur.io._image\nMetadata\n)\x81" + pickle.dumps(state, 2)[2:-1] + b"b."
    fd.io.write("a.tif", fd.io.describe(STACK[0], pickle.loads(old)))
    metadata = fd.io.read("a.tif").metadata
    assert (metadata.micrometres, metadata.time_step) == ({"X": 0.125, "Y": 0.125, "Z": 0.5}, 2)
