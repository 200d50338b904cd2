"""The kernels that serve files, against their references."""

import io

import numpy as np
import PIL.Image
import pytest
from numpy.testing import assert_array_equal
from skimage import data

from fastdeblur.io._jpeg import scans, segments


@pytest.mark.parametrize("source", ["f4", "f8"])
@pytest.mark.parametrize(
    ("target", "zero", "low", "high"),
    [("u1", 0, 0, 255), ("u2", 0, 0, 4095), ("i2", 0, -32768, 32767), ("i2", 32768, 0, 65535)],
)
@pytest.mark.parametrize("factor", [1, 0.3, -2])
def test_quantise(kernel_pairs, source, target, zero, low, high, factor):
    random = np.random.default_rng(0)
    rare = [low - 0.5, low - 0.51, high + 0.5, high + 0.49, -0.0, 1e30, -1e30, np.inf, -np.inf, np.nan]
    halves = random.integers(2 * low - 9, 2 * high + 9, 20_000) / 2
    values = np.concatenate([rare, halves, random.uniform(low - 9, high + 9, 20_001), rare]).astype(source)
    outcomes = []
    for kernels in kernel_pairs("quantisation"):
        for workers in (1, 3):
            stored = np.empty(len(values), target)
            outcomes.append((kernels.quantise(values, stored, factor, zero, low, high, workers), stored.tolist()))
    assert all(outcome == outcomes[-1] for outcome in outcomes)
    assert outcomes[0][0][1] == 2


@pytest.mark.parametrize("step", [1, 2, 3, 4, 6, 8])
@pytest.mark.parametrize("width", [1, 2, 37])
def test_png_filters(kernel_pairs, step, width):
    random = np.random.default_rng(0)
    rows = np.vstack([data.camera()[::20, 100 : 100 + width * step], random.integers(0, 256, (9, width * step), "u1")])
    any_filters = np.hstack([random.integers(0, 5, (len(rows), 1), "u1"), rows])
    zeros, outcomes = np.zeros(width * step, "u1"), []
    for kernels, workers in zip(kernel_pairs("png_filters"), (3, 1), strict=True):
        filtered, unfiltered = np.empty_like(any_filters), any_filters.flatten()
        kernels.filter_rows(rows[:5], zeros, filtered[:5], step, workers)
        kernels.filter_rows(rows[5:], rows[4], filtered[5:], step, workers)
        assert kernels.unfilter_rows(unfiltered, zeros, step)
        outcomes.append((filtered.tolist(), unfiltered[: rows.size].tolist()))

        assert kernels.unfilter_rows(filtered.reshape(-1), zeros, step)
        assert_array_equal(filtered.ravel()[: rows.size], rows.ravel())
        assert not kernels.unfilter_rows(np.full(len(zeros) + 1, 5, "u1"), zeros, step)
    assert outcomes[0] == outcomes[1]


@pytest.mark.parametrize(
    "options",
    [{"quality": 100, "subsampling": 0}, {"optimize": True}, {"progressive": True}, {"restart_marker_blocks": 2}],
)
def test_jpeg_scans(kernel_pairs, monkeypatch, options):
    """Both find the same in sound scans and in damaged ones."""
    compiled, reference = kernel_pairs("jpeg_scans")
    outcomes = []

    class Both:
        @staticmethod
        def end_of_scan(*arguments):
            assert compiled.end_of_scan(*arguments) == reference.end_of_scan(*arguments)
            return compiled.end_of_scan(*arguments)

        @staticmethod
        def walk(*arguments):
            nonzero = arguments[-1].copy()
            outcomes.append(compiled.walk(*arguments))
            assert reference.walk(*arguments[:-1], nonzero) == outcomes[-1]
            assert outcomes[-1] != 0 or np.array_equal(nonzero, arguments[-1])
            return outcomes[-1]

    monkeypatch.setattr(scans, "jpeg_scans", Both)
    monkeypatch.setattr(segments, "jpeg_scans", Both)
    PIL.Image.fromarray(data.astronaut()[100:139, 200:251]).save(file := io.BytesIO(), "JPEG", **options)
    whole, random = file.getvalue(), np.random.default_rng(0)
    first_scan = whole.index(b"\xff\xda") + 14
    for trial in range(16):
        start = random.integers(first_scan, len(whole) - 30)
        filling = [whole[start : start + 20], b"", bytes(90), b"\xff\0" * 3, random.bytes(20)][trial % 5]
        damaged = np.frombuffer(whole[:start] + filling + whole[start + 20 :], np.uint8)
        try:
            found = list(segments.segments(damaged))
            scans.check_whole(damaged, segments.frame_header(found), found)
        except ValueError:
            assert trial % 5
    assert len(set(outcomes)) > 1
