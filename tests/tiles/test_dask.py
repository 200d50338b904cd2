"""Dask arrays, and batches on a cluster of two processes."""

import json
import os
import signal
import time
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastdeblur as fd
from fastdeblur.cli import main
from fastdeblur.tiles import sample
from fastdeblur.tiles.tiling import Tiling
from support.images import blocks
from support.tiling import CASES, assert_agrees, scene

da = pytest.importorskip("dask.array")
distributed = pytest.importorskip("distributed")


def restored(image, psf, weight, **options):
    return fd.denoise(image, weight, **options) if psf is None else fd.deblur(image, psf, weight, **options)


@pytest.mark.parametrize("name", CASES)
def test_dask_agrees_with_the_whole(name):
    (psf, weight, options), (truth, data) = CASES[name], scene(name)
    chunked = da.from_array(data, [-(-n // 2) for n in data.shape])
    lazy = restored(chunked, psf, weight, **options)
    assert lazy.chunks == chunked.chunks
    assert_agrees(truth, restored(data, psf, weight, **options), lazy.compute(scheduler="synchronous"))


@pytest.mark.parametrize("boundary", ["unknown", "periodic"])
def test_dask_and_stored_tiles_are_the_same_sum(monkeypatch, boundary):
    monkeypatch.setattr(sample, "_PIXELS", 1 << 14)
    monkeypatch.setattr(sample, "_BLOCKS", 4)
    image = np.ma.masked_greater(blocks((210, 140)), 1.05)
    lazy = fd.denoise(da.from_array(image, 70), boundary=boundary).compute(scheduler="synchronous")
    monkeypatch.setattr(Tiling, "counts", lambda job, budget: [3, 2])
    assert_allclose(lazy, fd.restore_tiled(image, boundary=boundary).image, rtol=1e-12, atol=1e-12)


@pytest.mark.parametrize(
    ("shape", "chunks"), [((300,), 7), ((130, 5), (1, 2)), ((65, 70, 3), (64, 33, 1)), ((2, 2), 1)]
)
def test_awkward_chunks(shape, chunks):
    image = blocks(shape)
    lazy = fd.denoise(da.from_array(image, chunks), 0.05)
    assert_allclose(lazy.compute(scheduler="synchronous"), fd.denoise(image, 0.05), atol=0.01)


def test_nothing_is_computed_until_asked_but_mistakes_show_at_once():
    def explode(block):
        raise RuntimeError("computed")

    image = da.zeros((4000, 4000), chunks=1000, dtype="u2").map_blocks(explode, meta=np.empty((0, 0), "u2"))
    lazy = fd.deblur(image, fd.psf.gaussian(2), mask=image > 0)
    assert (lazy.shape, lazy.dtype) == (image.shape, np.float32)
    with pytest.raises(RuntimeError, match="computed"):
        lazy[:5, :5].compute(scheduler="synchronous")
    with pytest.raises(ValueError, match="PSF has 3 axes"):
        fd.deblur(image, fd.psf.box(3, ndim=3))


@pytest.fixture(scope="module")
def client():
    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **settings) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_map_on_a_cluster(client):
    images, restorer = [blocks((24, 20), seed) for seed in range(12)], fd.Restorer(fd.psf.box(3))
    found, expected = (list(restorer.map(images, same_weight=True, executor=where)) for where in (client, None))
    assert_array_equal([result.image for result in found], [result.image for result in expected])
    process = os.getpid()
    elsewhere = fd.Restorer(None, 0.1, callback=lambda step: os.getpid() != process)
    assert not next(elsewhere.map(images, executor=client)).converged
    with pytest.warns(fd.ConvergenceWarning):
        next(fd.Restorer(None, 0.1, max_iter=1).map(images[:1], executor=client))


def test_a_lazy_array_warns_its_client(client):
    lazy = fd.denoise(da.from_array(blocks((24, 20))), 0.1, max_iter=1)
    with warnings.catch_warnings(record=True, action="always") as said:
        client.compute(lazy, sync=True)
        for _ in range(200):  # the message comes by way of the scheduler
            if any(each.category is fd.ConvergenceWarning for each in said):
                return
            time.sleep(0.05)
    pytest.fail("no warning came")


def test_command_on_a_cluster(client, tmp_path, capsys, monkeypatch):
    film = blocks((5, 24, 20))
    expected = [fd.denoise(frame, 0.1) for frame in film]
    np.save(tmp_path / "in.npy", film)
    monkeypatch.delattr("fastdeblur._driver.runner.restore_task")
    flags = f"-w 0.1 --axes TYX --json --scheduler {client.scheduler.address}".split()
    assert main(["denoise", str(tmp_path / "in.npy"), "-o", str(tmp_path / "out.npy"), *flags]) == 0
    assert [json.loads(line)["index"] for line in capsys.readouterr().out.splitlines()] == [{"T": t} for t in range(5)]
    assert_array_equal(np.load(tmp_path / "out.npy"), expected)


@pytest.mark.skipif(os.name != "posix", reason="sends a signal")
def test_killing_a_worker_in_mid_solve_changes_no_bit(client, tmp_path):
    fuse = tmp_path / "fuse"

    def die_once(step):
        if step.iteration > 3:
            try:
                os.remove(fuse)
            except FileNotFoundError:
                return
            os.kill(os.getpid(), signal.SIGKILL)

    lazy = fd.deblur(da.from_array(blocks((240, 240)), 80), fd.psf.box(3), callback=die_once)
    expected, before = lazy.compute(scheduler="synchronous"), set(client.run(os.getpid).values())
    fuse.touch()
    assert_array_equal(client.compute(lazy).result(timeout=120), expected)
    client.wait_for_workers(2, timeout=120)
    assert len(before - set(client.run(os.getpid).values())) == 1
