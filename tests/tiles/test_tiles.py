"""restore_tiled, against the solve of the whole image."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastdeblur as fd
from fastdeblur.tiles import sample
from fastdeblur.tiles.job import Job
from fastdeblur.tiles.tiling import Tiling
from support.images import blocks, camera
from support.tiling import CASES, assert_agrees, scene, seam


@pytest.fixture
def halves(monkeypatch):
    """Cuts each long axis in two, whatever the budget."""
    monkeypatch.setattr(Tiling, "counts", lambda job, budget: [1 + (n > 50) for n in job.layout.shape])


@pytest.mark.parametrize("name", CASES)
def test_tiles_agree_with_the_whole(halves, name):
    (psf, weight, options), (truth, data) = CASES[name], scene(name)
    whole, tiled = fd.restore(data, psf, weight, **options), fd.restore_tiled(data, psf, weight, **options)
    assert_agrees(truth, whole.image, tiled.image)
    assert (tiled.weight, tiled.converged) == (whole.weight, True)
    assert tiled.energy == pytest.approx(whole.energy, rel=0.2)


def test_too_little_overlap_would_show(halves):
    (psf, weight, _), (truth, data) = CASES["unknown"], scene("unknown")
    assert seam(truth, fd.deblur(data, psf, weight), fd.restore_tiled(data, psf, weight, overlap=1).image) > 1


def test_flat_regions_show_no_step(halves):
    image = np.pad(np.ones((40, 30)), ((0, 0), (0, 170)))  # the right tile never sees the edge that lifts the rest
    row = fd.restore_tiled(image, weight=3, solver=fd.solvers.SplitBregman("transform")).image[10, 40:]
    assert np.ptp(row) > 0.01
    assert np.abs(np.diff(row)).max() < np.ptp(row) / 10


def test_a_model_that_fits_itself_is_fitted_once(halves, monkeypatch):
    betas, solve = set(), Job.solve
    monkeypatch.setattr(Job, "solve", lambda job, *args: betas.add(job.known.model.beta) or solve(job, *args))
    fd.restore_tiled(blocks((40, 90)), model="curvature", callback=lambda step: True)
    assert len(betas) == 1
    assert None not in betas


@pytest.mark.parametrize("psf", [None, fd.psf.gaussian(1.0)])
def test_weight_from_blocks_is_as_good_as_from_the_whole(monkeypatch, psf):
    monkeypatch.setattr(sample, "_PIXELS", 1 << 17)
    monkeypatch.setattr(sample, "_BLOCKS", 16)
    truth = camera().astype(np.float32)
    data = fd.scenes.add_noise(truth if psf is None else fd.blur(truth, psf), 0.03).astype(np.float32)
    whole, tiled = fd.restore(data, psf), fd.restore_tiled(data, psf)
    assert tiled.weight != whole.weight
    assert fd.metrics.psnr(truth, tiled.image) > fd.metrics.psnr(truth, whole.image) - 0.1


@pytest.mark.parametrize("psf", [None, fd.psf.box(3)])
def test_memmaps_stay_within_the_budget_and_workers_change_no_bit(tmp_path, psf):
    np.save(tmp_path / "in.npy", blocks((700, 600)).astype(np.float32))
    source = np.load(tmp_path / "in.npy", "r")
    out = np.lib.format.open_memmap(tmp_path / "out.npy", "w+", np.float32, source.shape)
    expected = fd.restore_tiled(source, psf, 0.02, memory=4e6, workers=1, tol=0.05).image
    tracemalloc.start()
    try:
        assert fd.restore_tiled(source, psf, 0.02, out=out, memory=4e6, workers=4, tol=0.05).image is out
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert_array_equal(np.load(tmp_path / "out.npy"), expected)
    if fd._kernels.ACTIVE != "numpy":  # the references make temporaries
        assert peak < 4e6


def test_zarr_arrays(tmp_path, halves):
    zarr = pytest.importorskip("zarr")
    image = (200 * blocks((150, 130)) + 20).clip(0, 255).astype(np.uint8)
    source, out, mask = (
        zarr.open_array(str(tmp_path / name), mode="w", shape=image.shape, chunks=(64, 50), dtype=dtype)
        for name, dtype in (("in", "u1"), ("out", "u1"), ("mask", bool))
    )
    source[:], mask[:] = image, image % 5 > 0
    fd.restore_tiled(source, None, 10, out=out, mask=mask, workers=2)
    assert_allclose(out[:], fd.restore_tiled(np.ma.array(image, mask=image % 5 == 0), None, 10).image, atol=1.5)
    with pytest.raises(ValueError, match="where the input is"):
        fd.restore_tiled(source, None, 10, out=zarr.open_array(str(tmp_path / "in"), mode="r+"))


def test_clipping_to_the_output_is_reported(halves):
    with pytest.warns(fd.io.FileWarning, match="8,000 of 8,000 values were clipped"):
        assert (fd.restore_tiled(np.full((100, 80), 300.0), out=np.empty((100, 80), np.uint8)).image == 255).all()


def test_a_tile_with_nothing_observed_is_filled_and_reported(halves):
    image = np.ones((40, 200))
    image[:, 50:] = np.nan
    with pytest.warns(UserWarning, match="no observed pixel"):
        assert_allclose(fd.restore_tiled(image, weight=0.1, mask=np.isfinite(image)).image, 1)
    with pytest.raises(ValueError, match=r"(?s)NaN.*tile \[0:40, 0:132\]"):
        fd.restore_tiled(image, weight=0.1)


def test_the_source_cannot_be_the_output(tmp_path):
    np.save(tmp_path / "a.npy", blocks((20, 20)))
    source = np.load(tmp_path / "a.npy", "r+")
    for out in (source, source[::-1], np.load(tmp_path / "a.npy", "r+")):
        with pytest.raises(ValueError, match="where the input is"):
            fd.restore_tiled(source, weight=0.1, out=out)


@pytest.mark.parametrize(
    ("options", "error", "cause"),
    [
        ({"memory": 1000}, MemoryError, "smallest tile"),
        ({"out": np.empty((5, 5))}, ValueError, "out has shape"),
        ({"out": "out.npy"}, TypeError, "out must be an array"),
        ({"out": np.broadcast_to(0.0, (200, 200))}, ValueError, "read-only"),
        ({"overlap": (8, 8, 8)}, ValueError, "overlap has 3"),
        ({"mask": np.ones((200, 200))}, ValueError, "boolean"),
        ({"mask": np.ones((5, 5), bool)}, ValueError, "mask has shape"),
        ({"psf": np.ones(3)}, ValueError, "PSF has 1 axes"),
    ],
)
def test_bad_calls_are_refused(options, error, cause):
    with pytest.raises(error, match=cause):
        fd.restore_tiled(np.zeros((200, 200)), **options)
