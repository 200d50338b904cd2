"""Batches and tiles: ``python -m bench.throughput [map] [agreement] [huge] [store]``.

Without arguments it runs all but ``huge`` and ``store``, which take minutes and need 3 and 12 GB of disk.
"""

import multiprocessing
import subprocess
import sys
import tempfile
import time
from collections import deque
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
from skimage import data

import fastdeblur as fd
from bench.harness import peak_bytes, print_table
from bench.timing import interleaved
from fastdeblur._driver.task import Call
from fastdeblur.tiles.tiling import Tiling

PSF = fd.psf.gaussian(2.0)


def degraded(truth, psf, sigma, boundary="reflect", seed=0):
    blurred = truth if psf is None else fd.blur(truth, psf, boundary)
    return fd.scenes.add_noise(blurred, sigma, seed).astype(np.float32)


def camera():
    return (data.camera() / 255).astype(np.float32)


def in_two_processes(call: Callable[[], object]) -> None:
    """Two processes that share nothing show what the machine's second core can give."""
    child = multiprocessing.get_context("fork").Process(target=call)
    child.start()
    call()
    child.join()


def map_rows() -> Iterator[list]:
    for task, psf, weight, sigma, rounds in (
        ("denoise, weight 0.1", None, 0.1, 0.1, 5),
        ("denoise, automatic", None, "auto", 0.1, 1),
        ("deblur, weight 0.001", PSF, 1e-3, 0.01, 1),
    ):
        images = [degraded(camera()[::2, ::2], psf, sigma, seed=seed) for seed in range(20)]

        def run(workers, count, psf=psf, weight=weight, images=images):
            deque(fd.Restorer(psf, weight, workers=workers).map(images[k % 20] for k in range(count)), maxlen=0)

        run(2, 20)
        calls = [partial(run, 1, 1000), partial(run, 2, 1000), partial(in_two_processes, partial(run, 1, 500))]
        one, two, apart = interleaved(*calls, rounds=rounds, clock=time.perf_counter, warm=False)
        peaks = [peak_bytes(partial(run, 2, count)) / 1e6 for count in (100, 1000)]
        yield [task, one, one / two, one / apart, *peaks]


def bench_map() -> None:
    header = ["task", "1 thread, s", "speed-up on 2", "of 2 processes", "peak MB, 100 images", "peak MB, 1,000"]
    print_table("Restorer.map over 1,000 images of 256 x 256", header, map_rows())


def agreement_cases() -> Iterator[tuple]:
    photo, cartoon = camera(), fd.scenes.shapes(512).astype(np.float32)
    colour, motion = (data.astronaut() / 255).astype(np.float32), fd.psf.motion(15, 30)
    volume = np.stack([photo[100 + z : 196 + z, 200:296] for z in range(96)])
    yield "denoising", photo, degraded(photo, None, 0.1), None, {}
    yield "Gaussian blur", photo, degraded(photo, PSF, 0.01), PSF, {}
    for boundary in ("unknown", "reflect", "periodic", "zero"):
        blurred = degraded(photo, motion, 0.01, boundary.replace("unknown", "reflect"))
        yield f"motion, {boundary}", photo, blurred, motion, {"boundary": boundary}
    yield "mask", photo, degraded(photo, PSF, 0.01), PSF, {"mask": np.random.default_rng(0).random(photo.shape) > 0.3}
    counts = np.random.default_rng(0).poisson(fd.blur(200 * photo, PSF)).astype(np.uint16)
    yield "Poisson", 200 * photo, counts, PSF, {"noise": "poisson"}
    yield "colour", colour, degraded(colour, PSF, 0.01), PSF, {}
    yield "volume", volume, degraded(volume, fd.psf.gaussian(1, ndim=3), 0.02), fd.psf.gaussian(1, ndim=3), {}
    yield "TGV", photo, degraded(photo, PSF, 0.01), PSF, {"model": "tgv"}
    yield "cartoon", cartoon, degraded(cartoon, PSF, 0.01), PSF, {}
    yield "cartoon, tol=1e-4", cartoon, degraded(cartoon, PSF, 0.01), PSF, {"tol": 1e-4}


def budget_for_halves(image, psf, options) -> int:
    """The budget that just holds a tile of half the image's side."""
    _, (task,) = Call.checked(psf, **options).tasks(image)
    tiling = Tiling.of(task)
    return tiling.tile_memory([2] * len(tiling.halo))


def agreement_rows() -> Iterator[list]:
    import dask.array as da

    for name, truth, image, psf, options in agreement_cases():
        whole = fd.restore(image, psf, **options).image
        tiled = fd.restore_tiled(image, psf, memory=budget_for_halves(image, psf, options), **options).image
        chunked = da.from_array(image, [max(n // 2, 3) for n in image.shape])
        lazy = fd.denoise(chunked, **options) if psf is None else fd.deblur(chunked, psf, **options)
        scores = [fd.metrics.psnr(truth, result, float(truth.max())) for result in (whole, tiled, lazy.compute())]
        steps = 255 * np.abs(np.diff(tiled - whole, axis=0)).reshape(len(whole) - 1, -1).mean(axis=1) / truth.max()
        gains = [f"{score - scores[0]:+.3f}" for score in scores[1:]]
        yield [name, f"{scores[0]:.2f}", *gains, f"{steps[len(steps) // 2]:.2f}", f"{np.median(steps):.2f}"]


def bench_agreement() -> None:
    header = ["case", "whole, dB", "tiled", "Dask", "step at the cut", "step elsewhere"]
    print_table("Tiles against the whole image, each axis cut in two", header, agreement_rows())


_MEASURED = """
import re, sys
{}
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""
_LIBRARY = """
import numpy as np, fastdeblur as fd
source = np.load("in.npy", "r")
out = np.lib.format.open_memmap("out.npy", "w+", np.float32, source.shape)
assert fd.restore_tiled(source, fd.psf.gaussian(2.0), out=out).converged
"""
_COMMAND = """
from fastdeblur.cli import main
assert main("deblur in.npy -o out.npy --psf gaussian:2 --memory 1GB".split()) == 0
"""


def huge_rows(side: int = 16_384) -> Iterator[list]:
    period = np.pad(camera(), ((0, 512), (0, 512)), "symmetric")
    truth, blurred = (np.tile(part, side // 1024) for part in (period, fd.blur(period, PSF, "periodic")))
    bands = [slice(start, start + 1024) for start in range(0, side, 1024)]

    def score(path):
        image = np.load(path, "r")
        return -10 * np.log10(np.mean([np.mean(np.square(image[band] - truth), dtype=float) for band in bands]))

    with tempfile.TemporaryDirectory(dir=".") as name:
        folder = Path(name)
        source = np.lib.format.open_memmap(folder / "in.npy", "w+", np.float32, (side, side))
        for seed, band in enumerate(bands):
            source[band] = fd.scenes.add_noise(blurred, 0.01, seed)
        source.flush()
        for route, script in (("restore_tiled", _LIBRARY), ("the command, --memory 1GB", _COMMAND)):
            start = time.perf_counter()
            printed = subprocess.check_output([sys.executable, "-c", _MEASURED.format(script)], cwd=folder)
            taken, peak = time.perf_counter() - start, int(printed.split()[-1]) * 1024 / 1e6
            yield [route, taken, peak, score(folder / "in.npy"), score(folder / "out.npy")]
            (folder / "out.npy").unlink()


def bench_huge() -> None:
    header = ["route", "seconds", "peak resident MB", "blurred, dB", "restored, dB"]
    print_table("Deblurring 16,384 x 16,384 float32 with the automatic weight", header, huge_rows())


def bench_store() -> None:
    """A compressed OME-Zarr store of ten times the budget. The peak includes Python and its libraries."""
    import zarr

    shape, budget = (2, 150, 2048, 2048), 250e6
    plane = np.tile(np.pad(camera(), ((0, 512), (0, 512)), "symmetric"), (2, 2)) * 3000 + 500
    slab = (plane + 150 * np.random.default_rng(0).standard_normal((10, *plane.shape), np.float32)).clip(0)
    axes = [{"name": "c", "type": "channel"}] + [{"name": n, "type": "space", "unit": "micrometer"} for n in "zyx"]
    dataset = {"path": "0", "coordinateTransformations": [{"type": "scale", "scale": [1, 0.3, 0.1, 0.1]}]}
    with tempfile.TemporaryDirectory(dir=".") as folder:
        group = zarr.open_group(f"{folder}/in.zarr", mode="w")
        group.attrs["ome"] = {"version": "0.5", "multiscales": [{"axes": axes, "datasets": [dataset]}]}
        source = group.create_array("0", shape=shape, chunks=(1, 10, 256, 256), dtype=np.uint16)
        for channel, z in np.ndindex(2, 15):
            source[channel, 10 * z : 10 * z + 10] = slab.astype(np.uint16)
        line = f"denoise in.zarr -o out.zarr -q --memory {budget:.0f}".split()
        script = _MEASURED.format(f"from fastdeblur.cli import main\nassert main({line}) == 0")
        start = time.perf_counter()
        peak = int(subprocess.check_output([sys.executable, "-c", script], cwd=folder).split()[-1]) * 1024
        row = [source.nbytes / 1e6, budget / 1e6, peak / 1e6, time.perf_counter() - start]
        row += [
            fd.metrics.psnr(plane, zarr.open_array(f"{folder}/{name}.zarr/0")[1, 77], 3000) for name in ("in", "out")
        ]
    header = ["store, MB", "budget", "peak resident", "seconds", "noisy, dB", "restored, dB"]
    print_table("Denoising an OME-Zarr store of 2 x 150 x 2048 x 2048", header, [row])


PARTS = {
    "store": bench_store,
    "map": bench_map,
    "agreement": bench_agreement,
    "huge": bench_huge,
}

if __name__ == "__main__":
    if set(sys.argv[1:]) - set(PARTS):
        sys.exit(__doc__)
    for part in sys.argv[1:] or ("map", "agreement"):
        PARTS[part]()
