"""Random axes, units and types through each pair of formats."""

import itertools
from importlib.util import find_spec

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastdeblur as fd

pytestmark = pytest.mark.usefixtures("run")

SUFFIXES = ["png", "jpg", "tif", "ome.tif", "npy"]
SUFFIXES += ["fits", "fits.gz", "fits.fz"] if find_spec("astropy") else []
SUFFIXES += ["zarr"] if find_spec("yaozarrs") else []
PICTURES, CALIBRATED = ("png", "jpg"), ("tif", "ome.tif", "zarr")
PAIRS = list(itertools.product(SUFFIXES, repeat=2))
MICROMETRES = {None: None, "micrometer": 1, "nanometer": 1e-3, "angstrom": 1e-4, "decimeter": 1e5, "inch": 25_400}
TRIALS = 3


def random_image(random, suffixes):
    """An image that all these formats can hold."""
    is_picture = any(suffix in PICTURES for suffix in suffixes)
    others = [*random.choice(list("TCZ"), random.integers(4), replace=False), *random.choice(list("QIH"), 2)]
    letters = [*random.permutation(others)[: random.integers(4)], "Y", "X"]
    if random.random() < 0.5:
        letters = random.permutation(letters)
    axes = "".join(letters)
    shape = [1 if is_picture and axis not in "YX" else int(random.choice([1, 2, 5, 6])) for axis in axes]

    types = ["bool", "u1"] if "jpg" in suffixes else ["bool", "u1", "u2"]
    types += [] if is_picture else ["i1", "i2", "u4", "i4", "f4", "f8", ">u2"]
    types += [] if is_picture or "ome.tif" in suffixes else ["f2", "i8", "u8"]
    dtype = np.dtype(random.choice(types))
    values = random.random(shape) < 0.5 if dtype.kind == "b" else random.integers(0, 100, shape).astype(dtype)

    unit = random.choice(list(MICROMETRES))
    sizes = {axis: random.uniform(0.1, 0.9) for axis in axes if axis in "ZYX"} if random.random() < 0.7 else {}
    step = random.uniform(0.1, 9) if "T" in axes and random.random() < 0.5 else None
    metadata = fd.io.Metadata(axes, voxel_size=sizes, unit=unit if sizes else None, time_step=step)
    return fd.io.describe(values, metadata)


def as_given(found, given):
    """The pixels that were found, with their axes in the given order."""
    letters, wanted = found.metadata.axes.replace("I", "Q"), given.metadata.axes.replace("I", "Q")
    assert sorted(letters) == sorted(wanted)
    places = {letter: iter([k for k, each in enumerate(letters) if each == letter]) for letter in letters}
    return np.asarray(found).transpose([next(places[letter]) for letter in wanted])


def check_copy(found, given, suffix):
    """What one format must keep of an image."""
    expected = np.asarray(given)
    if expected.dtype == bool and suffix in (*PICTURES, "tif", "ome.tif"):
        expected = 255 * expected.astype(np.uint8)
    elif expected.dtype.name in ("bool", "float16") and suffix.startswith("fits"):
        expected = expected.astype(np.uint8 if expected.dtype == bool else np.float32)
    assert found.dtype == expected.dtype.newbyteorder("=")

    if suffix in PICTURES:
        assert found.squeeze().shape == expected.squeeze().shape
        assert_allclose(found.ravel().astype(int), expected.ravel(), atol=12 if suffix == "jpg" else 0)
    elif suffix == "npy":
        assert_array_equal(found, expected, strict=False)
        assert found.shape == expected.shape
    elif suffix in ("ome.tif", "zarr"):  # these standards prescribe some of the order
        assert as_given(found, given).shape == expected.shape
        assert_array_equal(as_given(found, given), expected)
    else:
        assert found.metadata.axes.replace("I", "Q") == given.metadata.axes.replace("I", "Q")
        assert found.shape == expected.shape
        assert_array_equal(found, expected)

    old, new = given.metadata, found.metadata
    if suffix not in CALIBRATED:
        assert new.unit is None and "Z" not in new.voxel_size
    elif old.unit is not None:
        assert new.micrometres == pytest.approx({axis: n * MICROMETRES[old.unit] for axis, n in old.voxel_size.items()})
    else:
        assert new.unit is None
        assert new.voxel_size == pytest.approx(old.voxel_size) if "Z" in old.voxel_size else "Z" not in new.voxel_size
    assert new.time_step == (pytest.approx(old.time_step) if old.time_step and suffix in CALIBRATED else None)


def copied(path, image, mmap):
    """The image after a way through floats and a file, as a restored one has."""
    fd.io.write(path, np.asarray(image, np.float64), like=image, overwrite=True)
    return fd.io.read(path, mmap=mmap)


@pytest.mark.parametrize(("first", "second"), PAIRS)
def test_values_axes_and_sizes_survive_each_pair_of_formats(first, second):
    random = np.random.default_rng(PAIRS.index((first, second)))
    for _ in range(TRIALS):
        image = random_image(random, (first, second))
        for suffix in (first, second):
            if image.metadata.axes.endswith("S"):  # .npy has taken a last axis of 1 for samples
                image = fd.io.describe(image, fd.io.Metadata("Q" * (image.ndim - 2) + "YX"))
            found = copied(f"{suffix}.{suffix}", image, mmap=random.random() < 0.3)
            check_copy(found, image, suffix)
            image = found


@pytest.mark.parametrize("suffix", [suffix for suffix in SUFFIXES if suffix != "jpg"])
def test_colours_and_alpha_survive_wherever_their_axis_lies(suffix):
    random = np.random.default_rng(SUFFIXES.index(suffix))
    for _ in range(4 * TRIALS):
        frame_axes = "YX" if suffix == "png" else random.choice(["YX", "ZYX", "TZYX", "QYX"])
        frame = [int(random.choice([1, 2, 5])) for _ in frame_axes]
        has_alpha = not suffix.startswith("fits") and random.random() < 0.5
        samples = random.integers(0, 256, (*frame, 3 + has_alpha)).astype(random.choice(["u1", "u2"]))
        place = random.integers(len(frame) + 1)
        axes = frame_axes[:place] + "S" + frame_axes[place:]
        metadata = fd.io.Metadata(axes, "rgb", alpha=samples[..., 3:] if has_alpha else None)
        found = copied(f"a.{suffix}", fd.io.describe(np.moveaxis(samples[..., :3], -1, place), metadata), mmap=False)

        whole = found if found.metadata.alpha is None else np.concatenate([found, found.metadata.alpha], -1)
        found_place = place if suffix == "npy" else found.metadata.axes.replace("C", "S").index("S")
        assert_array_equal(np.moveaxis(whole, found_place, -1), samples, strict=True)
