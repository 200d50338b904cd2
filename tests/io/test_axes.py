"""Axes in any order, of length 1 or unexplained, as other libraries find them in our files; and the user's own."""

import itertools
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import PIL.Image
import pytest
import tifffile
from numpy.testing import assert_array_equal

import fastdeblur as fd
from fastdeblur.io._axes import with_axes
from fastdeblur.io._paths import check_writable, read_described_psf

pytestmark = pytest.mark.usefixtures("run")
SIZES = {"Z": 0.5, "Y": 0.25, "X": 0.125}


def noise(*shape, dtype="u1"):
    return np.random.default_rng(0).integers(20, 200, shape).astype(dtype)


def image_of(axes, *shape, **fields):
    return fd.io.describe(noise(*shape), fd.io.Metadata(axes, **fields))


def renamed(image, axes):
    return fd.io.describe(image, with_axes(image.metadata, image.shape, axes))


@pytest.mark.parametrize("shape", [(5, 6, 7), (2, 5, 6, 7), (2, 3, 5, 6, 7), (1, 1, 5, 6, 7)])
def test_unexplained_axes_keep_their_order_in_a_valid_store(shape):
    zarr, yaozarrs = pytest.importorskip("zarr"), pytest.importorskip("yaozarrs")
    fd.io.write("a.zarr", values := noise(*shape))
    group = zarr.open_group("a.zarr", mode="r")
    assert_array_equal(group["0"][:], values, strict=True)
    (multiscale,) = yaozarrs.v04.Image.model_validate(group.attrs.asdict()).multiscales
    assert [axis.type for axis in multiscale.axes].count(None) == 1  # the standard allows no more
    assert fd.io.read("a.zarr").metadata.axes == "Q" * (len(shape) - 2) + "YX"


@pytest.mark.parametrize(("axes", "shown"), [("HZYX", "HZYX"), ("QYX", "QYX"), ("TZCYX", "TZCYX"), ("CTIZYX", None)])
def test_further_axes_are_described_in_ome_xml(axes, shown):
    image = image_of(axes, *range(2, 2 + len(axes)))
    fd.io.write("a.ome.tif", image)
    with tifffile.TiffFile("a.ome.tif") as tiff:
        assert (tiff.series[0].kind, tiff.series[0].axes) == ("ome", shown or axes.replace("I", "Q"))
        assert_array_equal(tiff.asarray(), image)
    assert fd.io.read("a.ome.tif").metadata.axes == axes


def test_a_lifetime_axis_keeps_its_annotation_until_it_is_renamed():
    tifffile.imwrite("a.tif", noise(4, 5, 6, 7), ome=True, metadata={"axes": "HZYX"})
    tifffile.tiffcomment("a.tif", tifffile.tiffcomment("a.tif").replace('Type="lifetime"', 'Type="lifetime" Unit="ps"'))
    image = fd.io.read("a.tif")
    for name, written in (("same.tif", image), ("renamed.tif", renamed(image, "TZYX"))):
        fd.io.write(name, written)
        with tifffile.TiffFile(name) as tiff:
            assert tiff.series[0].axes == written.metadata.axes
            assert_array_equal(tiff.asarray(), image)
    assert 'Unit="ps"' in tifffile.tiffcomment("same.tif")


@pytest.mark.parametrize(
    ("image", "cause"),
    [(fd.io.describe(noise(5, 6, dtype="f2"), None), "type float16"), (image_of("ZX", 5, 6), "axes ZX")],
)
def test_an_ome_name_without_ome_xml_gets_a_warning(image, cause):
    with pytest.warns(fd.io.FileWarning, match=f"a.ome.tif: .*without OME-XML.*{cause}"):
        fd.io.write("a.ome.tif", image)
    assert_array_equal(tifffile.imread("a.ome.tif"), image)


def test_ome_gets_its_planes_and_a_plain_tiff_the_given_order():
    image = image_of("XYZ", 5, 6, 7, voxel_size=SIZES, unit="micrometer")
    fd.io.write("a.tif", image)
    fd.io.write("a.ome.tif", image)
    assert_array_equal(tifffile.imread("a.tif"), image)
    assert_array_equal(tifffile.imread("a.ome.tif"), image.T)
    assert fd.io.read("a.tif").metadata.micrometres == fd.io.read("a.ome.tif").metadata.micrometres == SIZES


@pytest.mark.parametrize("axes", ["YXC", "XYZ", "ZXY", "zyx"])
def test_tiff_files_with_any_order_are_read(axes):
    tifffile.imwrite("a.tif", values := noise(5, 6, 7), metadata={"axes": axes})
    image = fd.io.read("a.tif")
    assert image.metadata.axes == axes.upper()
    assert_array_equal(image, values)


@pytest.mark.parametrize("name", ["a.tif", "a.ome.tif"])
@pytest.mark.parametrize("axes", ["ZYX", "TZYX", "IYXS"])
@pytest.mark.parametrize("sizes", [{}, SIZES])
def test_any_axis_of_a_tiff_may_have_a_length_of_1(name, axes, sizes):
    for shape in itertools.product((1, 2), repeat=len(axes)):
        image = image_of(axes, *shape, voxel_size=sizes, unit="micrometer" if sizes else None)
        fd.io.write(name, image, overwrite=True)
        found = fd.io.read(name)
        assert (found.metadata.axes, found.metadata.micrometres) == (axes, sizes)
        assert_array_equal(found, image, strict=True)


def test_imagej_pages_that_are_not_explained_do_not_become_depth():
    description = b"ImageJ=1.54f\nimages=5\nunit=um\n"
    tifffile.imwrite("a.tif", noise(5, 6, 7), description=description, metadata=None, resolution=(8, 8))
    fd.io.write("b.tif", fd.io.read("a.tif"))
    metadata = fd.io.read("b.tif").metadata
    assert (metadata.axes, metadata.micrometres) == ("IYX", {"X": 0.125, "Y": 0.125})


@pytest.mark.parametrize("suffix", ["png", "jpg"])
@pytest.mark.parametrize(
    ("axes", "shape"), [("TCZYX", (1, 1, 1, 6, 7)), ("ZYX", (1, 1, 7)), ("YXC", (6, 7, 1)), ("TYXS", (1, 6, 7, 3))]
)
def test_one_plane_is_a_picture(suffix, axes, shape):
    values = np.full(shape, 50, np.uint8)
    fd.io.write(f"a.{suffix}", fd.io.describe(values, fd.io.Metadata(axes, "rgb" if "S" in axes else "grey")))
    with PIL.Image.open(f"a.{suffix}") as picture:
        assert picture.size == (shape[axes.index("X")], shape[axes.index("Y")])
        assert (np.array(picture) == 50).all()


@pytest.mark.parametrize("axes", ["YXC", "ZYX", "XYS", "SYX", "CYX", "TZX"])
@pytest.mark.parametrize("count", [3, 4])
def test_a_colour_picture_stays_one_whatever_its_axes_are_called(axes, count):
    PIL.Image.fromarray(values := noise(5, 6, count)).save("a.png")
    image = renamed(fd.io.read("a.png"), axes)
    assert image.metadata.axes == axes
    fd.io.write("b.png", image)
    with PIL.Image.open("b.png") as picture:
        assert_array_equal(picture, values)


def test_colours_that_are_called_channels_stay_rgb_in_tiff():
    PIL.Image.fromarray(values := noise(5, 6, 4)).save("a.png")
    fd.io.write("a.tif", renamed(fd.io.read("a.png"), "YXC"))
    with PIL.Image.open("a.tif") as picture:
        assert picture.mode == "RGBA"
        assert_array_equal(picture, values)
    assert fd.io.read("a.tif").metadata.axes == "YXC"


def test_a_volume_three_pixels_wide_is_not_stored_as_colour():
    np.save("a.npy", noise(5, 6, 3))
    fd.io.write("a.tif", renamed(fd.io.read("a.npy"), "ZYX"))
    with tifffile.TiffFile("a.tif") as tiff:
        assert (tiff.series[0].axes, len(tiff.pages)) == ("ZYX", 5)


@pytest.mark.parametrize("axes", ["ZYX", "SYX", "YXS", "XYZ"])
def test_named_axes_leave_a_fits_cube_as_it_lies(axes):
    fits = pytest.importorskip("astropy.io.fits")
    cube = noise(3, 5, 3, dtype="f4")
    cube[1, 2] = np.nan
    fits.writeto("a.fits", cube, fits.Header({"CRPIX3": 2}))
    fd.io.write("b.fits", np.nan_to_num(cube), like=renamed(fd.io.read("a.fits"), axes))
    assert_array_equal(fits.getdata("b.fits"), cube)
    assert fits.getval("b.fits", "CRPIX3") == 2
    assert fd.io.read("b.fits").metadata.axes == axes.replace("S", "C")


def test_sizes_follow_renamed_axes_and_channels_are_dropped_if_they_no_longer_count():
    optics = fd.io.Optics(na=1.4, emission=(0.46, 0.52))
    metadata = fd.io.Metadata("CZYX", voxel_size=SIZES, channel_names=("a", "b"), optics=optics)
    assert with_axes(metadata, (2, 5, 6, 7), "CXYZ").voxel_size == {"X": 0.5, "Y": 0.25, "Z": 0.125}
    swapped = with_axes(metadata, (2, 5, 6, 7), "ZCYX")
    assert (swapped.voxel_size, swapped.channel_names, swapped.optics) == (SIZES, (), fd.io.Optics(na=1.4))
    with pytest.raises(ValueError, match="names 3 axes"):
        with_axes(metadata, (2, 5, 6, 7), "ZYX")


def test_time_that_is_called_depth_gets_no_size():
    tifffile.imwrite("a.tif", noise(5, 6, 7), imagej=True, resolution=(8, 8), metadata={"axes": "TYX", "unit": "um"})
    fd.io.write("b.tif", renamed(fd.io.read("a.tif"), "ZYX"))
    metadata = fd.io.read("b.tif").metadata
    assert (metadata.axes, metadata.micrometres) == ("ZYX", {"X": 0.125, "Y": 0.125})


def test_the_users_own_metadata_reach_imagej_and_ome():
    image = image_of("ZYX", 5, 6, 7, voxel_size={"Z": 500, "Y": 250, "X": 125}, unit="nanometer")
    fd.io.write("a.tif", image)
    with tifffile.TiffFile("a.tif") as tiff:
        assert (tiff.imagej_metadata["unit"], tiff.imagej_metadata["spacing"]) == ("um", 0.5)
        assert tiff.pages[0].resolution == (8, 4)
    fd.io.write("a.ome.tif", image)
    pixels = ElementTree.fromstring(tifffile.tiffcomment("a.ome.tif")).find(".//{*}Pixels")
    assert {axis: float(pixels.get(f"PhysicalSize{axis}")) for axis in "ZYX"} == SIZES


@pytest.mark.parametrize("name", ["a.tif", "a.ome.tif", "a.zarr"])
def test_a_changed_field_wins_over_what_the_file_said(name):
    if name.endswith("zarr"):
        pytest.importorskip("yaozarrs")
    fd.io.write(name, image_of("TZYX", 2, 5, 6, 7, voxel_size=SIZES, unit="millimeter", time_step=1))
    image = fd.io.read(name)
    changed = replace(image.metadata, voxel_size=SIZES, unit="micrometer", time_step=3, channel_names=("GFP",))
    fd.io.write(name, fd.io.describe(image, changed), overwrite=True)
    metadata = fd.io.read(name).metadata
    assert (metadata.micrometres, metadata.time_step, metadata.channel_names) == (SIZES, 3, ("GFP",))


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"axes": "ZYX"}, "shape"),
        ({"axes": "XX"}, "at most once"),
        ({"axes": "YX", "colour": "rgb"}, "too few samples"),
        ({"axes": "YX", "voxel_size": {"X": 0}}, "above 0"),
        ({"axes": "YX", "unit": "pixel"}, "unit of length"),
        ({"axes": "YX", "mask": np.ones((2, 2), bool)}, "mask has shape"),
    ],
)
def test_metadata_that_do_not_fit_are_refused(fields, cause):
    with pytest.raises(ValueError, match=cause):
        fd.io.describe(noise(5, 6), fd.io.Metadata(**fields))


@pytest.mark.parametrize(
    ("name", "shape", "cause"),
    [("a.png", (2, 5, 6), "stack"), ("a.jpg", (2, 70_000), "65,500"), ("a.png", (2, 10**6 + 1), "1,000,000")],
)
def test_what_cannot_be_written_is_known_before_any_work(name, shape, cause):
    with pytest.raises(ValueError, match=cause):
        check_writable(Path(name), np.broadcast_to(np.uint8(0), shape))


@pytest.mark.parametrize("name", ["a.tif", "a.zarr", "a.fits"])
@pytest.mark.parametrize("axes", ["XYZ", "YZX", "CXZY"])
def test_a_psf_is_read_in_the_order_zyx(name, axes):
    pytest.importorskip({"a.zarr": "yaozarrs", "a.fits": "astropy"}.get(name, "numpy"))
    psf = fd.psf.gaussian((2, 1, 0.5))
    stored = psf[None].transpose(["CZYX".index(axis) for axis in axes.rjust(4, "C")])
    stored = stored if "C" in axes else stored[0]
    fd.io.write(name, fd.io.describe(stored, fd.io.Metadata(axes, voxel_size=SIZES, unit="micrometer")))
    found, metadata = read_described_psf(name)
    assert_array_equal(found, psf)
    assert (metadata.axes, metadata.micrometres) == ("ZYX", {} if name == "a.fits" else SIZES)
