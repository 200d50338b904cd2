"""The conversion between images and planes, against its NumPy reference implementation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

SHAPES = [(1, 1, 1, 1), (1, 1, 9, 131), (3, 1, 40, 67), (3, 4, 5, 1), (4, 2, 3, 33), (2, 1, 1, 300)]


def views(shape, dtype):
    """Arrays of this shape in several orders: planar, interleaved, cropped, turned and flipped."""
    channels, depth, height, width = shape
    yield np.empty(shape, dtype)
    yield np.moveaxis(np.empty((depth, height, width, channels), dtype), -1, 0)
    yield np.moveaxis(np.empty((depth, height + 2, width + 3, channels + 1), dtype), -1, 0)[1:, :, 2:, 1:-2]
    yield np.empty(shape[::-1], dtype).T
    yield np.moveaxis(np.empty((depth, height, width, channels), dtype), -1, 0)[::-1, :, ::-1, ::-1]


@pytest.mark.parametrize("given", [np.uint8, np.int16, np.uint16, np.float32, np.float64])
@pytest.mark.parametrize("working", [np.float32, np.float64])
def test_to_planes(kernel_pairs, given, working):
    for shape in SHAPES:
        for image in views(shape, given):
            image[...] = np.random.default_rng(0).uniform(-3e4, 6e4, shape).astype(int).astype(given)
            for module, workers in zip(kernel_pairs("conversion"), (3, 1), strict=True):
                planes = np.full(shape, np.nan, working)
                module.to_planes(image, planes, workers)
                assert_array_equal(planes, image)


@pytest.mark.parametrize("working", [np.float32, np.float64])
@pytest.mark.parametrize("wanted", [np.float32, np.float64])
def test_from_planes(kernel_pairs, working, wanted):
    for shape in SHAPES:
        planes = np.random.default_rng(0).random(shape).astype(working)
        planes.flat[-1] = np.nan
        expected = np.clip(200 * planes.astype(float) + 10, 30, 180)
        for image in views(shape, wanted):
            for module in kernel_pairs("conversion"):
                image[...] = 0
                module.from_planes(planes, image, 200, 10, 30, 180, 3)
                assert_allclose(image, expected, rtol=2e-7)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_in_place_gives_the_bits_of_a_copy(kernel_pairs, dtype):
    compiled, _ = kernel_pairs("conversion")
    planes = np.random.default_rng(0).random((1, 1, 50, 203)).astype(dtype)
    copy = np.empty_like(planes)
    compiled.from_planes(planes, copy, 255.3, -7.1, -np.inf, 1e300, 1)
    compiled.from_planes(planes, planes, 255.3, -7.1, -np.inf, 1e300, 2)
    assert_array_equal(planes, copy)
