"""restore_stack, against single calls and against the command."""

import itertools
import logging

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastdeblur as fd
from support.images import blocks, lopsided_psf

VOXEL = {"Z": 0.3, "Y": 0.1, "X": 0.15}
PSF = lopsided_psf((3, 2, 4))


def turned(values, own, wanted):
    return values.transpose([own.index(axis) for axis in wanted])


def film(frames=3, shape=(20, 24)):
    return np.stack([blocks(shape, seed) for seed in range(frames)])


@pytest.mark.parametrize("axes", ["".join(order) for order in itertools.permutations("CZYX")][::3])
def test_psf_voxel_size_and_mask_follow_the_letters_in_any_order(axes):
    channels = film(2, (6, 10, 12))
    mask = np.random.default_rng(0).random((6, 10, 12)) < 0.9
    expected = np.stack([fd.deblur(each, PSF, 0.05, spacing=tuple(VOXEL.values()), mask=mask) for each in channels])
    image = fd.io.describe(turned(channels, "CZYX", axes), fd.io.Metadata(axes, voxel_size=VOXEL, unit="micrometer"))
    stored_mask = fd.io.describe(turned(mask, "ZYX", "XZY"), fd.io.Metadata("XZY"))
    result = fd.restore_stack(image, PSF, 0.05, mask=stored_mask)
    assert_array_equal(turned(np.asarray(result.image), axes, "CZYX"), expected)
    assert result.image.metadata is image.metadata
    assert [(frame.index, frame.axes) for frame in result.frames] == [({"C": 0}, "ZYX"), ({"C": 1}, "ZYX")]
    assert_array_equal(result.frames[1].cut(result.image), expected[1])


@pytest.mark.parametrize(("axes", "index"), [("TCZYX", np.s_[None, None, None]), ("YXZ", np.s_[..., None])])
def test_one_plane_is_an_image(axes, index):
    image = blocks((20, 24))
    result = fd.restore_stack(image[index], None, 0.01, axes=axes, model="curvature", spacing=(3, 1, 1))
    assert_array_equal(result.image, fd.denoise(image, 0.01, model="curvature")[index])


def test_a_section_along_the_depth_is_an_image():
    image = blocks((20, 24))
    result = fd.restore_stack(image.T, "box:3,5", 0.05, axes="XZ")
    assert_array_equal(result.image.T, fd.deblur(image, fd.psf.box((3, 5)), 0.05))


def test_each_fluorescence_channel_takes_its_own_words_and_weight():
    stack = np.stack([film(2), film(2) + 1])
    result = fd.restore_stack(stack, fd.psf.PerChannel(["box:3", fd.psf.disk(2)]), [0.02, 0.05], axes="TCYX")
    assert_array_equal(result.image[1, 0], fd.deblur(stack[1, 0], fd.psf.box(3), 0.02))
    assert_array_equal(result.image[0, 1], fd.deblur(stack[0, 1], fd.psf.disk(2), 0.05))


@pytest.mark.parametrize("way", ["file", "finite", "auto", "array"])
def test_a_blank_frame_is_named_and_costs_no_other(way):
    stack = film()
    stack[1] = np.nan
    image = fd.io.describe(stack, fd.io.Metadata("TYX", mask=np.isfinite(stack) if way == "file" else None))
    mask = {"file": None, "array": np.isfinite(stack)}.get(way, way)
    with pytest.warns(fd.DataWarning, match="no observed pixel.*T=1"):
        result = fd.restore_stack(image, None, 0.1, mask=mask)
    assert [frame.index["T"] for frame in result.frames] == [0, 2]
    assert np.isnan(result.image[1]).all()
    assert_array_equal(result.image[2], fd.denoise(stack[2], 0.1))


def test_an_error_names_its_frame():
    stack = film()
    stack[2, 3, 4] = np.nan
    with pytest.raises(ValueError, match="the frame T=2"):
        fd.restore_stack(stack, axes="TYX")


@pytest.mark.parametrize("memory", [1e9, 4e6])
def test_stores_in_another_order_are_read_and_written_by_frames(memory):
    zarr = pytest.importorskip("zarr")
    stack = (100 + 50 * film(2, (300, 280))).astype(np.float32)
    source = zarr.array(turned(stack, "TYX", "XTY"), chunks=(100, 2, 100))
    out = zarr.zeros(source.shape, dtype="u1", chunks=(100, 2, 100))
    result = fd.restore_stack(source, None, 5, axes="XTY", out=out, memory=memory, workers=2)
    assert result.image is out
    assert [frame.tiled for frame in result.frames] == [memory < 1e9] * 2
    assert_allclose(turned(out[:], "XTY", "TYX"), [fd.denoise(frame, 5) for frame in stack], atol=1)


def test_what_the_file_gave_is_logged(caplog):
    optics = fd.io.Optics(na=1.2, immersion=1.333, emission=(0.46, 0.6))
    metadata = fd.io.Metadata("CYX", voxel_size={"Y": 80, "X": 80}, unit="nanometer", optics=optics)
    with caplog.at_level(logging.INFO, "fastdeblur"):
        result = fd.restore_stack(fd.io.describe(film(2), metadata), "widefield", 0.05)
    assert "na 1.2, wavelength 0.6, immersion 1.333" in caplog.text
    expected = fd.psf.widefield((21, 25), 0.08, na=1.2, wavelength=0.6, immersion=1.333)
    assert_allclose(result.frames[1].psf, expected)


@pytest.mark.parametrize(
    ("options", "error", "cause"),
    [
        ({"axes": "TYY"}, ValueError, "once each"),
        ({"axes": "YX"}, ValueError, "names 2 axes"),
        ({"axes": "TYX", "channel_axis": 0}, ValueError, "not both"),
        ({"wieght": 1}, TypeError, "no option 'wieght'"),
        ({"mask": np.ones((24, 20), bool), "axes": "TYX"}, ValueError, r"each frame \(20, 24\)"),
        ({"psf": "box:3", "same_psf": True}, ValueError, "same_psf=True is for psf='auto' or 'points'"),
        ({"psf": "box:3,3,3", "slices": True}, ValueError, "slices=True needs a 2-D PSF"),
        ({"noise": "camera:header"}, ValueError, "no header"),
        ({"memory": 0}, ValueError, "memory must be"),
    ],
)
def test_mistakes_are_named_in_pythons_words(options, error, cause):
    with pytest.raises(error, match=cause):
        fd.restore_stack(film(), **options)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--psf gaussian:1,1,1", {"psf": "gaussian:1,1,1"}),
        ("--psf gaussian:1 --same-weight --model tgv", {"psf": "gaussian:1", "same_weight": True, "model": "tgv"}),
    ],
)
def test_a_real_stack_gives_the_commands_result(run, shared_data, flags, options):
    path = shared_data / "tiff" / "z-series.ome.tif"
    run(f"deblur -o out.ome.tif --dtype float32 {flags}", path)
    written, result = fd.io.read("out.ome.tif"), fd.restore_stack(fd.io.read(path), **options)
    assert_array_equal(result.image, written, strict=True)
    assert result.image.metadata.axes == written.metadata.axes
