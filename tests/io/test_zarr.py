"""OME-Zarr, against stores that are written and read with Zarr alone."""

import os
from pathlib import Path

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

import fastdeblur as fd
from support.images import blocks

yaozarrs = pytest.importorskip("yaozarrs")
zarr = pytest.importorskip("zarr")

NAMES = ['a "b" <c>\n', "µ\x1b"]


def pixels(shape=(2, 5, 21, 30)):
    return np.stack([1000 * blocks(shape[1:], seed) + 500 for seed in range(shape[0])]).astype(np.uint16)


def write_store(path, version="0.4", values=None, group=""):
    values = pixels() if values is None else values
    root = zarr.open_group(str(path), mode="a", path=group, zarr_format=3 if version == "0.5" else 2)
    for name, level in (("full", values), ("half", values[..., ::2, ::2])):
        root.create_array(name, data=level, chunks=(1, 2, 16, 16))
    units = {"z": "micrometer", "y": "nanometer", "x": "nanometer"}
    axes = [{"name": "c", "type": "channel"}, *({"name": k, "type": "space", "unit": v} for k, v in units.items())]
    moved = {"type": "translation", "translation": [0, 7, 0, 1000]}
    datasets = [
        {"path": name, "coordinateTransformations": [{"type": "scale", "scale": [1, 0.25, n, n]}, moved]}
        for name, n in (("full", 100), ("half", 200))
    ]
    multiscale = {
        "axes": axes,
        "datasets": datasets,
        "coordinateTransformations": [{"type": "scale", "scale": [1, 2, 1, 1]}],
    }
    if version == "0.3":
        multiscale = {"axes": list("czyx"), "datasets": [{"path": "full"}, {"path": "half"}]}
    ome = {"omero": {"channels": [{"label": name} for name in NAMES]}}
    if version == "0.5":
        root.attrs.update({"ome": ome | {"version": version, "multiscales": [multiscale]}, "lab": "ours"})
    else:
        root.attrs.update(ome | {"multiscales": [multiscale | {"version": version}], "lab": "ours"})
    return root


@pytest.mark.parametrize("version", ["0.4", "0.5"])
def test_a_store_is_restored_with_its_description_levels_and_labels(run, version):
    write_store("a.ome.zarr", version).create_group("labels").create_array("cells", data=np.arange(5))
    image = fd.io.read("a.ome.zarr")
    assert (image.metadata.axes, image.metadata.channel_names) == ("CZYX", tuple(NAMES))
    assert image.metadata.voxel_size == pytest.approx({"X": 0.1, "Y": 0.1, "Z": 0.5})
    run("denoise a.ome.zarr -o o.ome.zarr -w 50")
    group = zarr.open_group("o.ome.zarr", mode="r")
    expected = np.stack([fd.denoise(channel, 50, spacing=(5, 1, 1)) for channel in pixels()])
    assert_allclose(group["0"][:], expected, atol=0.51)
    assert_allclose(group["1"][..., :10, :], expected[..., :20, :].reshape(2, 5, 10, 2, 15, 2).mean((3, 5)), atol=1.01)
    assert (group.metadata.zarr_format, group.attrs["lab"]) == (3 if version == "0.5" else 2, "ours")
    assert group["labels/cells"][:].tolist() == [0, 1, 2, 3, 4]
    ome = group.attrs.get("ome", group.attrs)
    assert ome["omero"]["channels"][0]["label"] == NAMES[0]
    steps = [dataset["coordinateTransformations"] for dataset in ome["multiscales"][0]["datasets"]]
    assert [step[0]["scale"] for step in steps] == [[1, 0.25, 100, 100], [1, 0.25, 200, 200]]
    assert [step[1]["translation"] for step in steps] == [[0, 7, 0, 1000], [0, 7, 50, 1050]]
    assert fd.io.read("o.ome.zarr").metadata.voxel_size == image.metadata.voxel_size


def test_calibration_and_names_pass_between_zarr_and_tiff(run):
    write_store("a.zarr")
    run("denoise a.zarr -o a.tif -w 0")
    with tifffile.TiffFile("a.tif") as tiff:
        stated = tifffile.xml2dict(tiff.ome_metadata)["OME"]["Image"]["Pixels"]
    assert (stated["PhysicalSizeZ"], [channel["Name"] for channel in stated["Channel"]]) == (0.5, [NAMES[0], "µ\\x1b"])
    notes = {"axes": "TZCYX", "spacing": 0.5, "unit": "um", "finterval": 3}
    stack = pixels((3, 8, 9, 10)).reshape(3, 4, 2, 9, 10)
    tifffile.imwrite("b.tif", stack, imagej=True, resolution=(10, 10), metadata=notes)
    run("denoise b.tif -o b.zarr -w 0")
    group = zarr.open_group("b.zarr", mode="r")
    (multiscale,) = yaozarrs.v04.Image.model_validate(group.attrs.asdict()).multiscales
    assert [(axis.name, axis.unit) for axis in multiscale.axes[:3]] == [
        ("t", "second"),
        ("c", None),
        ("z", "micrometer"),
    ]
    assert multiscale.datasets[0].coordinateTransformations[0].scale == [3, 1, 0.5, 0.1, 0.1]
    assert_array_equal(group["0"][:], stack.swapaxes(1, 2))


def test_colour_becomes_channels(tmp_path):
    fd.io.write(tmp_path / "a.zarr", colour := np.random.default_rng(0).random((700, 600, 3), np.float32))
    assert_array_equal(zarr.open_array(tmp_path / "a.zarr" / "0", mode="r")[:], np.moveaxis(colour, 2, 0))
    assert fd.io.read(tmp_path / "a.zarr").metadata.channel_names == ("red", "green", "blue")


def test_older_versions_series_and_plain_arrays(tmp_path):
    write_store(tmp_path / "old.zarr", "0.3")
    assert_array_equal(fd.io.read(tmp_path / "old.zarr", mmap=True), pixels())
    assert_array_equal(fd.io.read(tmp_path / "old.zarr" / "half"), pixels()[..., ::2, ::2])
    for number in range(2):
        write_store(tmp_path / "raw.zarr", values=pixels() + number, group=str(number))
    assert_array_equal(fd.io.read(tmp_path / "raw.zarr", series=1), pixels() + 1)
    with pytest.raises(ValueError, match="2 separate images"):
        fd.io.read(tmp_path / "raw.zarr")


def test_a_store_larger_than_the_budget_goes_in_tiles(run):
    write_store("a.zarr", values=(values := pixels((1, 1, 500, 600))))
    assert "in tiles" in run("denoise a.zarr -o o.zarr -w 50 --slices --memory 8MB").out
    assert fd.metrics.psnr(fd.denoise(values[0, 0], 50), fd.io.read("o.zarr")[0, 0], 1000) > 55


def test_stores_in_a_folder_are_files(run):
    os.mkdir("in")
    write_store("in/a.ome.zarr")
    run("denoise in -o out -w 0 -r")
    assert "skipped 1" in run("denoise in -o out -w 0 --skip-existing").err
    run("denoise in -o out -w 0 --format tif")
    assert sorted(os.listdir("out")) == ["a.ome.tif", "a.ome.zarr"]


def test_no_output_takes_an_input_or_a_foreign_folder_with_it(run):
    write_store("a.zarr")
    write_store("outer.zarr")
    write_store("outer.zarr/inner.zarr")
    os.mkdir("notes.zarr")
    Path("notes.zarr/thesis.txt").touch()
    for line in ("a.zarr -o a.zarr/", "a.zarr -o a.zarr/o.zarr", "outer.zarr/inner.zarr -o outer.zarr"):
        assert "never replaced" in run(f"denoise {line} --overwrite", status=2).err
    assert "not a Zarr store" in run("denoise a.zarr -o notes.zarr --overwrite", status=2).err
    run("denoise a.zarr -o outer.zarr --overwrite -w 0")
    assert sorted(os.listdir()) == ["a.zarr", "notes.zarr", "outer.zarr"]


def test_bad_stores(tmp_path):
    write_store(damaged := tmp_path / "a.zarr")
    next(path for path in (damaged / "full").iterdir() if path.name[0].isdecimal()).write_bytes(b"cut")
    zarr.open_group(tmp_path / "plate.zarr", mode="w").attrs["ome"] = {"plate": {}}
    zarr.create_array(tmp_path / "huge.zarr", shape=(10**7, 10**7), chunks=(1000, 1000), dtype="u1")
    for name, cause in (("a", "damaged"), ("plate", "one image within"), ("huge", "claims")):
        with pytest.raises(ValueError, match=cause):
            fd.io.read(tmp_path / f"{name}.zarr", mmap=True)


def simple_store(path, levels, axes, **more):
    group = zarr.open_group(path, mode="w", zarr_format=2)
    datasets = []
    for number, level in enumerate(levels):
        group.create_array(str(number), data=level, chunks=(7,) * level.ndim)
        scale = {"type": "scale", "scale": np.divide(levels[0].shape, level.shape).tolist()}
        datasets.append({"path": str(number), "coordinateTransformations": [scale], **more})
    group.attrs["multiscales"] = [{"axes": [{"name": name, **more} for name in axes], "datasets": datasets, **more}]


def area_means(values, shape):
    """Each pixel is cut into equal parts, of which whole numbers make up the coarser pixels."""
    for axis, side in enumerate(shape):
        parts = np.moveaxis(values, axis, 0).repeat(side, 0)
        values = np.moveaxis(parts.reshape(side, -1, *parts.shape[1:]).mean(1), 0, axis)
    return values


@pytest.mark.parametrize("shapes", [[(21, 28), (15, 20)], [(30, 16), (10, 4)], [(29, 39), (1, 1)], [(12, 16)]])
def test_levels_with_any_factor_cover_the_whole_image(tmp_path, monkeypatch, shapes):
    monkeypatch.setattr(fd.io._boxes, "BOX_SIZE", 60)
    values = np.random.default_rng(0).random((30, 40))
    simple_store(tmp_path / "a.zarr", [values, *map(np.zeros, shapes)], "yx")
    fd.io.write(tmp_path / "b.zarr", fd.io.read(tmp_path / "a.zarr"))
    group = zarr.open_group(tmp_path / "b.zarr", mode="r")
    for dataset, shape in zip(group.attrs["multiscales"][0]["datasets"][1:], shapes, strict=True):
        values = area_means(values, shape)
        assert_allclose(group[dataset["path"]][:], values)
        scale, moved = dataset["coordinateTransformations"]
        assert_allclose(scale["scale"], np.divide((30, 40), shape))
        assert_allclose(moved["translation"], (np.divide((30, 40), shape) - 1) / 2)


@pytest.mark.parametrize("axes", ["zyx", "xyz", "cxy", "yxc", "zcx"])
def test_a_store_keeps_its_order_and_keys_that_are_not_known(tmp_path, axes):
    values = np.random.default_rng(0).random((4, 6, 8))
    simple_store(tmp_path / "a.zarr", [values, values[:, ::2]], axes, orientation={"value": "left-to-right"})
    image = fd.io.read(tmp_path / "a.zarr")
    assert image.metadata.axes == axes.upper()
    fd.io.write(tmp_path / "b.zarr", image)
    group = zarr.open_group(tmp_path / "b.zarr", mode="r")
    assert_array_equal(group["0"][:], values)
    (multiscale,) = group.attrs["multiscales"]
    assert "".join(axis["name"] for axis in multiscale["axes"]) == axes
    for entry in (multiscale, *multiscale["axes"], *multiscale["datasets"]):
        assert entry["orientation"] == {"value": "left-to-right"}


def test_a_plain_array_may_name_its_axes(tmp_path):
    zarr.create_array(tmp_path / "a.zarr", data=np.ones((5, 6, 3)), dimension_names=["x", "y", "z"])
    assert fd.io.read(tmp_path / "a.zarr").metadata.axes == "XYZ"


def test_renamed_axes_keep_the_levels_and_labels_or_say_that_they_do_not(run):
    write_store("a.zarr").create_group("labels")
    run("denoise a.zarr -o same.zarr -w 0 --axes TZYX")
    assert sorted(zarr.open_group("same.zarr", mode="r")) == ["0", "1", "labels"]
    assert "lacks the input's coarser levels" in run("denoise a.zarr -o moved.zarr -w 0 --axes ZTYX").err
    assert_array_equal(fd.io.read("moved.zarr"), pixels().swapaxes(0, 1))
