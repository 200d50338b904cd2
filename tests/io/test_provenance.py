"""The record of a restoration: what it says, and where each format keeps it, as other libraries see that."""

import hashlib
import json
import os
import pickle
from pathlib import Path

import numpy as np
import ome_types
import PIL.Image
import pytest
import tifffile
import zarr
from astropy.io import fits

import fastdeblur as fd
from support.images import blocks

SAMPLE = (Path(__file__).parent / "provenance-1.json").read_text().strip()
SIZES = {"voxel_size": {"Y": 0.08, "X": 0.08}, "unit": "um"}


def in_history_tag(name):
    with tifffile.TiffFile(name) as tiff:
        return tiff.pages.first.tags["ImageHistory"].value


def in_imagej_info(name):
    with tifffile.TiffFile(name) as tiff:
        return tiff.imagej_metadata["Info"]


def in_annotation(name):
    ome = ome_types.from_xml(tifffile.tiffcomment(name))
    (annotation,), (reference,) = ome.structured_annotations, ome.images[0].annotation_refs
    assert (annotation.namespace, annotation.id) == ("fastdeblur/provenance", reference.id)
    return annotation.value


def in_text_chunk(name):
    with PIL.Image.open(name) as picture:
        return picture.text["fastdeblur"]


def in_history_cards(name):
    text = " ".join(fits.getheader(name)["HISTORY"])
    return text[text.index("{") :]


def in_attribute(name):
    return "\n".join(map(json.dumps, zarr.open_group(name, mode="r").attrs["fastdeblur"]))


PLACES = [
    ("a.tif", fd.io.Metadata("YX"), in_history_tag),
    ("a.tif", fd.io.Metadata("ZX"), in_history_tag),
    ("a.tif", fd.io.Metadata("YX", **SIZES), in_imagej_info),
    ("a.ome.tif", fd.io.Metadata("YX"), in_annotation),
    ("a.png", fd.io.Metadata("YX"), in_text_chunk),
    ("a.fits", fd.io.Metadata("YX"), in_history_cards),
    ("a.zarr", fd.io.Metadata("YX"), in_attribute),
]
PIXELS = (200 * blocks((20, 24)).clip(0.1, 1)).astype(np.uint8)


def contents(name):
    paths = sorted(Path(name).rglob("*")) or [Path(name)]
    return b"".join(path.read_bytes() for path in paths if path.is_file())


@pytest.mark.parametrize(("name", "metadata", "stored"), PLACES)
def test_the_sample_of_version_1_is_stored_and_read(run, name, metadata, stored):
    record = json.loads(SAMPLE)
    image = fd.io.describe(PIXELS, metadata)
    image.provenance = (record,)
    fd.io.write(name, pickle.loads(pickle.dumps(image)))
    assert stored(name) == SAMPLE
    assert fd.io.read(name).provenance == (record,)


@pytest.mark.parametrize(("name", "metadata", "stored"), PLACES)
def test_each_restoration_adds_a_record_and_equal_runs_give_equal_files(run, name, metadata, stored):
    os.mkdir("private")
    fd.io.write(f"private/{name}", fd.io.describe(PIXELS, metadata))
    np.save("private/bead.npy", fd.psf.gaussian(1))
    for prefix, workers in (("b", 1), ("c", 2)):
        run(f"deblur private/{name} -o {prefix}{name} --psf private/bead.npy -w 3 --workers {workers}")
    assert contents(f"b{name}") == contents(f"c{name}")
    assert "private" not in stored(f"b{name}") and "bead" not in stored(f"b{name}")

    run(f"denoise b{name} -o d{name} -w 5")
    first, second = fd.io.read(f"d{name}").provenance
    assert stored(f"d{name}").count('"format": 1') == 2
    assert (first["fastdeblur"], first["channels"][0]["weight"], second["options"]["weight"]) == (fd.__version__, 3, 5)
    digest = hashlib.sha256(fd.psf.gaussian(1).tobytes()).hexdigest()
    assert first["channels"][0]["psf"] == {"source": "file", "shape": list(fd.psf.gaussian(1).shape), "sha256": digest}


@pytest.mark.filterwarnings("ignore::fastdeblur.DataWarning")
def test_the_record_has_the_fields_of_the_sample_and_repeats_the_run(tmp_path):
    counts = np.random.default_rng(0).poisson(np.broadcast_to(PIXELS, (2, 2, *PIXELS.shape)))
    optics = fd.io.Optics(na=1.4, immersion=1.515, excitation=(0.488,), emission=(0.52,))
    image = fd.io.describe((2 * counts + 100).astype(np.uint16), fd.io.Metadata("TCYX", optics=optics, **SIZES))
    camera, words = fd.Camera(2, 100, 3), "microscope:kind=confocal,transmitted"
    result = fd.restore_stack(image, words, model="tgv:ratio=3", noise=camera, bounds=(0, None), background=1)
    fd.io.write(tmp_path / "a.ome.tif", result.image, like=image, dtype="float32")

    (record,), sample = fd.io.read(tmp_path / "a.ome.tif").provenance, json.loads(SAMPLE)
    assert (record.keys(), record["axes"], record["frame_axes"]) == (sample.keys(), "TCYX", "YX")
    assert record["options"].keys() >= sample["options"].keys()
    assert (record["options"]["model"]["ratio"], record["options"]["bounds"]) == (3, [0, None])
    green, transmitted = record["channels"]
    assert transmitted == sample["channels"][1]
    assert green["psf"] == sample["channels"][0]["psf"] | {"source": words}
    assert green["camera"] == sample["channels"][0]["camera"]
    assert green["frames"]["weight"] == [frame.weight for frame in result.frames[::2]]

    fields = {name: green["psf"][name] for name in ("na", "excitation", "emission", "pinhole", "immersion")}
    psf = fd.psf.confocal(green["psf_shape"], green["psf"]["voxel_size"], **fields)
    np.testing.assert_allclose(psf, result.frames[0].psf, rtol=1e-6)


def test_a_record_survives_imagej_and_a_damaged_one_is_passed_over(tmp_path):
    info = f'Exposure = 5\n{SAMPLE[:80]}\n{SAMPLE}\n{{"fastdeblur": "'
    tifffile.imwrite(tmp_path / "a.tif", PIXELS, imagej=True, metadata={"Info": info})
    image = fd.io.read(tmp_path / "a.tif")
    assert image.provenance == (json.loads(SAMPLE),)
    fd.io.write(tmp_path / "b.tif", image)
    assert in_imagej_info(tmp_path / "b.tif") == f"Exposure = 5\n{SAMPLE}"
    image.provenance = ("by hand",)
    with pytest.raises(ValueError, match="provenance must be"):
        fd.io.write(tmp_path / "c.tif", image)
