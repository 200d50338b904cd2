"""What a second core gains: ``python -m bench.cores [small_images] [small_series] [whole_jobs] [shared_cores]``.

A virtual machine does not always give its second core. So two processes that share nothing run in turns with the
threads, and show what there is to gain. Times are wall times. Set ``OPENBLAS_NUM_THREADS=1``; on a larger machine, pin
the run to two cores.
"""

import contextlib
import io
import multiprocessing
import os
import tempfile
import time
import warnings
from collections import deque
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from pathlib import Path

import numpy as np

import fastdeblur as fd
from bench.cases import observe, photograph, shake
from bench.harness import print_table
from bench.options import volume
from bench.papers.common import run_parts
from bench.timing import interleaved, rounds_of
from fastdeblur.cli import main

#: A short call is repeated for so many seconds, in each of its turns.
TURN_SECONDS = 0.02
#: The PSF, the noise and the weight of each kind of call.
CALLS = {
    "denoising, given weight": (None, 0.1, 0.09),
    "denoising": (None, 0.1, "auto"),
    "deblurring, given weight": (shake(), 0.01, 1e-3),
    "deblurring": (shake(), 0.01, "auto"),
}


def _observed(side, psf, sigma):
    margin = 0 if psf is None else len(psf) - 1
    return observe(photograph((side + margin, side + margin)), psf, sigma)[0]


def one_image(kind, side):
    psf, sigma, weight = CALLS[kind]
    return partial(fd.restore, _observed(side, psf, sigma), psf, weight)


def one_volume():
    return volume()[0]


def series(kind, side, count):
    psf, sigma, weight = CALLS[kind]
    images = [_observed(side, psf, sigma)] * count
    return lambda workers: deque(fd.Restorer(psf, weight, workers=workers).map(images), maxlen=0)


def folder(suffix, side, count):
    """The command, in this process."""
    source = tempfile.TemporaryDirectory()
    pixels = np.rint(255 * _observed(side, None, 0.05)).clip(0, 255).astype(np.uint8)
    for number in range(count):
        fd.io.write(Path(source.name, f"{number}.{suffix}"), pixels)

    def run(workers):
        with tempfile.TemporaryDirectory() as target, contextlib.redirect_stdout(io.StringIO()):
            assert main(["denoise", source.name, "-o", target, "-q", "--workers", str(workers)]) == 0

    return run


#: How each job is made, and the least share of two processes' gain that two threads should have.
JOBS = {
    "a folder of PNG files": (partial(folder, "png", 512, 40), 0.9),
    "a folder of TIFF files": (partial(folder, "tif", 512, 40), 0.9),
    "map, denoising 256 x 256, given weight": (partial(series, "denoising, given weight", 256, 500), 0.9),
    "map, denoising 256 x 256": (partial(series, "denoising", 256, 100), 0.9),
    "map, deblurring 256 x 256": (partial(series, "deblurring", 256, 20), 0.9),
    "denoising 2048 x 2048": (partial(one_image, "denoising", 2048), 0.85),
    "deblurring 2048 x 2048": (partial(one_image, "deblurring", 2048), 0.85),
    "deblurring 64 x 256 x 256": (one_volume, 0.85),
}


@cache
def _made(make, *arguments):
    warnings.simplefilter("ignore")
    return make(*arguments)


def _run(make, workers, repeats=1):
    """Run a job, which each process makes only once."""
    make = partial(make)
    job = _made(make.func, *make.args)
    for _ in range(repeats):
        job(workers=workers)


def _run_on_one_core(make, repeats):
    """With one worker the command still reads and writes on further threads, which a second core would help."""
    if not hasattr(os, "sched_setaffinity"):
        return _run(make, 1, repeats)
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        return _run(make, 1, repeats)
    finally:
        os.sched_setaffinity(0, cores)


def _run_twice_at_once(other_process, *job):
    there = other_process.submit(_run, *job)
    _run(*job)
    there.result()


def _second_process():
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))


def _repeats(make, seconds):
    (taken,) = interleaved(partial(_run, make, 1), rounds=1, clock=time.perf_counter)
    return max(1, round(seconds / taken))


def _speed_up(make):
    repeats = _repeats(make, TURN_SECONDS)
    calls = partial(_run_on_one_core, make, repeats), partial(_run, make, 2, repeats)
    one, two = rounds_of(*calls, rounds=15, clock=time.perf_counter).T
    return float(np.median(one / two))


def _never_slower(title, jobs, sides):
    gains = {name: [_speed_up(make_for(side)) for side in sides] for name, make_for in jobs.items()}
    rows = ([name, *each] for name, each in gains.items())
    print_table(f"{title}: the speed of two cores over one, by the side", ["job", *map(str, sides)], rows)
    least = min(min(each) for each in gains.values())
    yield f"Two cores over one, {title.lower()} of any size: at least 0.97", least, least >= 0.97


def small_images():
    jobs = {kind: partial(partial, one_image, kind) for kind in CALLS}
    yield from _never_slower("One image", jobs, (32, 64, 128, 192, 256, 384, 512))


def small_series():
    jobs = {
        f"map, {kind}": lambda side, kind=kind: partial(series, kind, side, 16) for kind in ("denoising", "deblurring")
    }
    jobs["a folder of PNG files"] = lambda side: partial(folder, "png", side, 16)
    yield from _never_slower("A series", jobs, (32, 96, 160))


def whole_jobs(jobs=JOBS):
    """The gain of two threads on one job, over that of two processes with a job each."""
    rows = []
    with _second_process() as other:
        for name, (make, target) in jobs.items():
            repeats = _repeats(make, 0.3)
            calls = [partial(_run_on_one_core, make, repeats), partial(_run, make, 2, repeats)]
            calls.append(partial(_run_twice_at_once, other, make, 1, repeats))
            one, two, apart = rounds_of(*calls, rounds=5, clock=time.perf_counter).T
            share = float(np.median(apart / 2 / two))
            rows.append([name, 1e3 * np.median(one) / repeats, np.median(one / two), np.median(2 * one / apart), share])
            yield f"Two threads, {name}: at least {target} of two processes' gain", share, share >= target
    print_table("Two cores", ["job", "one thread, ms", "gain of two threads", "of two processes", "share"], rows)


def shared_cores():
    """Two processes that each start threads for both cores, against two that keep to one thread each."""
    rows = []
    with _second_process() as other:
        for kind in CALLS:
            for side in (256, 1024):
                make = partial(one_image, kind, side)
                repeats = _repeats(make, 0.1)
                calls = (partial(_run_twice_at_once, other, make, workers, repeats) for workers in (1, 2))
                modest, greedy = rounds_of(*calls, rounds=9, clock=time.perf_counter).T
                rows.append([kind, side, np.median(greedy / modest)])
    print_table("Two processes at once: their time with two threads each, over one", ["call", "side", "ratio"], rows)


if __name__ == "__main__":
    run_parts(small_images, small_series, whole_jobs, shared_cores)
