"""The statistics from which defects are suspected, against their NumPy reference."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from support.references import noise

each_type = pytest.mark.parametrize("dtype", [np.float32, np.float64])


def spoilt(size, dtype):
    """Noise with equal neighbours, spikes, and values that are not finite."""
    values = noise(size, dtype, size)
    values[size // 3 : size // 2] = 0.5
    values[5::97], values[7::211], values[11::307], values[13::401] = 20, np.nan, np.inf, -np.inf
    return values


@each_type
@pytest.mark.parametrize("size", [1, 2, 7, 64, 129, 256, 1000, 5003])
def test_outer_values(kernel_pairs, size, dtype):
    compiled, reference = kernel_pairs("screening")
    rising = np.arange(size, dtype=dtype)
    for values in (spoilt(size, dtype), noise(size, dtype).round(), rising, -rising, 0 * rising, np.nan * rising):
        assert compiled.outer_values(values) == reference.outer_values(values)
    assert compiled.outer_values(np.array([3, 9, np.inf, 1, 9, 4, 1, np.nan], dtype)) == (1, 3, 4, 9, False)


@each_type
@pytest.mark.parametrize("spoiler", [np.nan, np.inf, -np.inf])
def test_one_value_that_is_not_finite_is_seen_anywhere(kernel_pairs, dtype, spoiler):
    compiled, _ = kernel_pairs("screening")
    values = noise(3001, dtype).round()
    assert compiled.outer_values(values)[4]
    assert compiled.outer_values(np.full(3001, np.finfo(dtype).max))[4]
    for place in range(len(values)):
        assert not compiled.outer_values(np.where(np.arange(len(values)) == place, dtype(spoiler), values))[4]


@each_type
@pytest.mark.parametrize(("size", "near", "far"), [(5, 1, 2), (130, 1, 13), (1003, 1, 2), (5003, 3, 111)])
@pytest.mark.parametrize(("stretch", "pitch"), [(64, 64), (37, 111)])
def test_compare(kernel_pairs, size, near, far, stretch, pitch, dtype):
    values, found = spoilt(size, dtype), []
    for module in kernel_pairs("screening"):
        spikes = np.full(-(-(size - 2 * far) // pitch), np.nan)
        found.append([*module.compare(values, near, far, 0.125, stretch, pitch, spikes), *spikes])
    assert_allclose(*found, rtol=300 * np.finfo(dtype).eps, equal_nan=False)


def test_a_spike_is_its_height_less_the_spread_of_its_neighbours(kernel_pairs):
    for module in kernel_pairs("screening"):
        spikes = np.empty(1)
        assert module.compare(np.array([1.0, 2, 10, 3, 2]), 1, 2, 1.0, 8, 8, spikes) == (8, 1, 1)
        assert spikes[0] == (10 - 3 - 2) ** 2


@each_type
@pytest.mark.parametrize("size", [1, 3, 70, 50_003])
def test_threads_change_no_bit(kernel_pairs, size, dtype):
    compiled, _ = kernel_pairs("screening")
    ranges, _ = kernel_pairs("intensity")
    for values in (noise(size, dtype), spoilt(size, dtype)):
        found = []
        for workers in (1, 2, 5, 100):
            spikes = np.empty(-(-max(size - 14, 0) // 16))
            sums = compiled.compare(values, 1, 7, 0.5, 16, 16, spikes, workers)
            found.append([*compiled.outer_values(values, workers), *ranges.extremes(values, workers), *sums, *spikes])
        np.testing.assert_array_equal(found, [found[0]] * len(found))


@each_type
@pytest.mark.parametrize("size", [1, 129, 50_003])
def test_count_from(kernel_pairs, size, dtype):
    compiled, reference = kernel_pairs("screening")
    values, levels = spoilt(size, dtype), np.array([20, 0.5, -0.3], dtype)
    assert compiled.count_from(values, levels, 20, 3) == reference.count_from(values, levels, 20, 1)
    assert compiled.count_from(np.array([1, 2, 3, np.nan, np.inf], dtype), np.array([3, 2], dtype), 3, 1) == [1, 2]
