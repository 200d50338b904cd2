"""The stored layout of a field of PSFs."""

import json
from pathlib import Path

import numpy as np
import pytest
import tifffile

import fastdeblur as fd
from fastdeblur.cli import main

#: Files of version 1. They must stay readable, so they are never written anew.
SAMPLES = Path(__file__).parent / "samples"
VALUES = np.arange(1.0, 121).reshape(2, 3, 4, 5)


@pytest.fixture(params=[".tif", ".fits"])
def suffix(request):
    if request.param == ".fits":
        pytest.importorskip("astropy")
    return request.param


def test_the_sample_of_version_1_is_read(suffix):
    field = fd.io.read_field(SAMPLES / f"field-v1{suffix}")
    np.testing.assert_array_equal(field.psfs, VALUES)
    assert field.positions[0] is None
    assert field.positions[1].tolist() == [0, 20.5, 63]


@pytest.mark.parametrize("shape", [(3, 5), (1, 1, 3, 3), (2, 3, 4, 3), (3, 1, 2, 4, 5, 3)])
def test_a_field_comes_back(tmp_path, suffix, shape):
    psfs = np.random.default_rng(0).random(shape, np.float32)
    positions = [np.arange(n) * 7.25 for n in shape[: len(shape) // 2]]
    fd.io.write_psf(tmp_path / f"field{suffix}", fd.psf.Field(psfs, positions))
    field = fd.io.read_field(tmp_path / f"field{suffix}")
    np.testing.assert_array_equal(field.psfs, psfs)
    np.testing.assert_equal(list(field.positions), positions)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"fastdeblur_psf_field": 2}, "version 2.*upgrade"),
        ({"grid": [2, 4]}, "damaged"),
        ({"grid": None}, "damaged"),
        ({"positions": [[5, 0], None]}, "damaged.*increase"),
    ],
)
def test_a_later_or_damaged_file_is_refused(tmp_path, changes, message):
    layout = {"fastdeblur_psf_field": 1, "grid": [2, 3], "positions": [None, None]} | changes
    tifffile.imwrite(tmp_path / "f.tif", VALUES.reshape(6, 4, 5), description=json.dumps(layout), metadata=None)
    with pytest.raises(ValueError, match=message):
        fd.io.read_field(tmp_path / "f.tif")


def test_fields_and_psfs_are_not_taken_for_each_other(tmp_path):
    with pytest.raises(ValueError, match="read_field"):
        fd.io.read_psf(SAMPLES / "field-v1.tif")
    fd.io.write_psf(tmp_path / "one.tif", VALUES[0, 0])
    with pytest.raises(ValueError, match="read_psf"):
        fd.io.read_field(tmp_path / "one.tif")
    with pytest.raises(ValueError, match="TIFF or FITS"):
        fd.io.write_psf(tmp_path / "field.npy", fd.psf.Field(VALUES))


def test_the_command_writes_draws_and_reads_a_field(tmp_path, monkeypatch, suffix):
    pytest.importorskip("matplotlib")
    monkeypatch.chdir(tmp_path)
    field = fd.psf.lens((64, 64), 0.7, 1.5)
    image = fd.scenes.add_noise(fd.blur(fd.scenes.shapes(64), field), 0.01).astype(np.float32)
    fd.io.write("in.tif", image)
    assert main(["psf", "in.tif", "--psf", "lens:0.7,1.5", "-o", f"field{suffix}", "--plot", "grid.png"]) == 0
    assert fd.io.read("grid.png").shape == (6 * (9 * 14 - 1),) * 2
    assert main(["deblur", "in.tif", "--psf", f"field{suffix}", "-w", "0.001", "-o", "out.tif", "--plot", "p.png"]) == 0
    np.testing.assert_allclose(fd.io.read("out.tif"), fd.deblur(image, field, 0.001), atol=1e-3)
