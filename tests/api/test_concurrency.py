"""Threads, fork, Ctrl-C and jobs too large for memory, for the default solver of each convex model."""

import _thread
import os
import signal
import subprocess
import sys
import threading
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import fastdeblur as fd
from fastdeblur import _kernels
from support.images import blocks, lopsided_psf

each_model = pytest.mark.parametrize("model", ["tv", "tv-aniso", "tgv", "fractional"])
each_task = pytest.mark.parametrize("psf", [None, lopsided_psf((3, 4))], ids=["denoise", "deblur"])

FORK = """
import multiprocessing
import numpy as np
import fastdeblur as fd

image = np.random.default_rng(0).random((224, 224), np.float32)

def solve_all():
    cases = [(model, psf) for model in ("tv", "tv-aniso", "tgv", "fractional") for psf in (None, np.ones((3, 3)))]
    return [fd.restore(image, psf, 0.05, model=model, max_iter=3, workers=2).image for model, psf in cases]

before = solve_all()
with multiprocessing.get_context("fork").Pool(1) as pool:
    child = pool.apply_async(solve_all).get(timeout=60)
print(np.array_equal(child, before), np.array_equal(solve_all(), before))
"""


@each_model
@each_task
def test_threads_that_share_a_restorer_get_the_bits_of_single_calls(psf, model):
    images = [blocks((24, 27), seed) for seed in range(6)]
    with ThreadPoolExecutor(3) as pool:
        results = list(pool.map(fd.Restorer(psf, 0.03, model=model), images))
    for image, result in zip(images, results, strict=True):
        assert np.array_equal(result.image, fd.restore(image, psf, 0.03, model=model).image)


@pytest.mark.filterwarnings("ignore::fastdeblur.ConvergenceWarning")
@each_task
def test_threads_that_start_threads_get_the_same_bits(psf):
    def solve(workers):
        return fd.restore(blocks((224, 224)), psf, 0.03, max_iter=3, workers=workers).image

    with ThreadPoolExecutor(2) as pool:
        assert np.array_equal(list(pool.map(solve, (2, 2))), [solve(1)] * 2)


@pytest.mark.skipif(_kernels.ACTIVE == "numpy", reason="the references are Python")
def test_other_threads_run_while_the_denoising_kernel_does(monkeypatch, request):
    """With forced switches put off, the other thread can move only if the kernel lets go of the interpreter."""
    sweep, ticks, during, done = _kernels.denoising.sweep, [0], [], threading.Event()

    def tick():
        while not done.wait(1e-4):
            ticks[0] += 1

    def watched(*arguments):
        before = ticks[0]
        sums = sweep(*arguments)
        during.append(ticks[0] - before)
        return sums

    monkeypatch.setattr(_kernels.denoising, "sweep", watched)
    interval = sys.getswitchinterval()
    request.addfinalizer(lambda: sys.setswitchinterval(interval))
    sys.setswitchinterval(100)
    with ThreadPoolExecutor(1) as pool:
        pool.submit(tick)
        try:
            fd.restore(
                blocks((512, 512)),
                None,
                0.1,
                tol=0,
                workers=1,
                callback=lambda step: any(during) or step.iteration > 2000,
            )
        finally:
            done.set()
    assert any(during)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this platform does not fork")
def test_a_forked_child_gets_the_same_bits_after_the_parent_used_threads():
    run = subprocess.run([sys.executable, "-c", FORK], capture_output=True, text=True, timeout=180)
    assert run.stdout.split() == ["True", "True"], run.stderr


@each_model
@each_task
def test_ctrl_c_ends_a_long_run_within_a_second_of_work(psf, model, request):
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    image, pressed = blocks((200, 200)), []

    def press():
        pressed.append(time.process_time())  # processor time, which a busy machine does not stretch
        _thread.interrupt_main()

    timer = threading.Timer(0.05, press)
    request.addfinalizer(timer.cancel)
    with pytest.raises(KeyboardInterrupt):
        timer.start()
        fd.restore(image, psf, 0.1, model=model, tol=0, max_iter=10**9, workers=1)
    assert time.process_time() - pressed[0] < 1


@each_model
@each_task
def test_a_job_too_large_is_refused_before_anything_is_allocated(psf, model, request):
    image = np.broadcast_to(np.float32(1), (1 << 21, 1 << 21))
    with pytest.raises(MemoryError):  # loads the modules, which would count below
        fd.restore(image, psf, model=model)
    tracemalloc.start()
    request.addfinalizer(tracemalloc.stop)
    with pytest.raises(MemoryError, match=r"needs about \d+\.\d GB.*restore_tiled"):
        fd.restore(image, psf, model=model)
    assert tracemalloc.get_traced_memory()[1] < 1e6


def test_the_memory_estimate_knows_the_weight(monkeypatch):
    image = fd.scenes.add_noise(np.zeros((1100, 1000)), 0.1).astype(np.float32)
    monkeypatch.setattr("fastdeblur._core.resources.usable_memory", lambda: 8 * image.nbytes)
    monkeypatch.setattr("fastdeblur._driver.inference.choose_weight", lambda *_: 5.0)
    assert fd.restore(image, weight=0.05).converged
    for heavy in (5.0, "auto"):
        with pytest.raises(MemoryError, match="restore_tiled"):
            fd.restore(image, weight=heavy)
