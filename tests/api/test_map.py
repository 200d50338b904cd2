"""Restorer.map and pickling."""

import gc
import itertools
import pickle
import threading
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import fastdeblur as fd
from fastdeblur._driver import runner
from support.images import blocks, lopsided_psf


@pytest.fixture(autouse=True)
def small_images_take_threads(monkeypatch):
    """The images here are small only to be quick."""
    monkeypatch.setattr(runner, "LEAST_VALUES_FOR_A_THREAD", 0)


def film(count=None):
    return (blocks((24, 20), seed) for seed in itertools.islice(itertools.count(), count))


@pytest.mark.parametrize("workers", [1, 3])
@pytest.mark.parametrize("psf", [None, lopsided_psf((3, 4))])
def test_results_are_those_of_single_calls_in_order(workers, psf):
    images = [blocks((60 - 7 * seed, 20), seed) for seed in range(7)]
    for image, result in zip(images, fd.Restorer(psf, 0.05, workers=workers).map(images), strict=True):
        assert_array_equal(result.image, fd.restore(image, psf, 0.05).image)


def test_it_is_lazy_and_keeps_nothing():
    taken = []
    results = fd.Restorer(None, 0.1, workers=2).map((taken.append(1) or image for image in film()), ahead=3)
    assert not taken
    seen = [weakref.ref(result.image) for result in itertools.islice(results, 30)]
    assert len(taken) <= 33
    assert sum(image() is not None for image in seen) <= 3


def test_images_are_solved_at_once():
    meeting, met = threading.Barrier(2, timeout=20), []
    list(fd.Restorer(None, 0.1, workers=2, callback=lambda step: met.append(meeting.wait()) or True).map(film(2)))
    assert sorted(met) == [0, 1]


def test_small_images_stay_on_the_callers_thread_and_in_their_turn(monkeypatch):
    monkeypatch.undo()
    on_callers_thread, caller, restore_task = {}, threading.current_thread(), runner.restore_task

    def watched(task, *others):
        on_callers_thread[len(task.frame.pixels)] = threading.current_thread() is caller
        return restore_task(task, *others)

    monkeypatch.setattr(runner, "restore_task", watched)
    images = [blocks((side, side), side) for side in (24, 200, 180, 32, 200, 24)]
    images[3][0, 0] = np.nan
    results = fd.Restorer(None, 0.1, workers=2).map(images)
    assert [len(next(results).image) for _ in range(3)] == [24, 200, 180]
    with pytest.raises(ValueError, match="image 3 of the series"):
        next(results)
    assert on_callers_thread == {24: True, 200: False, 180: False, 32: True}


def test_a_reused_buffer_is_safe():
    def camera():
        buffer = np.empty((24, 20))
        for buffer[...] in film(12):
            yield buffer

    for image, result in zip(film(12), fd.Restorer(None, 0.1, workers=2).map(camera()), strict=True):
        assert_array_equal(result.image, fd.denoise(image, 0.1))


def test_one_weight_for_a_series_skips_blank_frames():
    images = [np.zeros((24, 20)), *film(3)]
    own = [result.weight for result in fd.Restorer().map(images)]
    assert len(set(own)) == 4
    assert [result.weight for result in fd.Restorer().map(images, same_weight=True)] == [0] + [own[1]] * 3


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize("failure", [lambda: np.full((4, 4), np.nan), lambda: float("no file")])
def test_an_error_comes_in_its_turn(workers, failure):
    images = (failure() if number == 2 else image for number, image in enumerate(film(9)))
    results = fd.Restorer(None, 0.1, workers=workers).map(images)
    assert len([next(results), next(results)]) == 2
    with pytest.raises(ValueError, match="image 2 of the series"):
        next(results)


def test_closing_ends_the_solves_under_way():
    endless = fd.Restorer(fd.psf.gaussian(2), 0.01, tol=0, max_iter=10**9, workers=2)
    results = endless.map([np.zeros((8, 8)), *film(5)])
    next(results)
    results.close()
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("fastdeblur")]


def test_any_executor_will_do():
    restorer = fd.Restorer(None, 0.1)
    with ThreadPoolExecutor(2) as pool:
        assert_array_equal(
            [r.image for r in restorer.map(film(4), executor=pool)], [restorer(f).image for f in film(4)]
        )
    with pytest.raises(TypeError, match="executor"):
        restorer.map([], executor="tcp://scheduler")


def test_a_used_restorer_pickles_without_its_buffers():
    restorer, image = fd.Restorer(fd.psf.box(3), 0.05, model="tgv"), blocks((40, 40))
    expected, pickled = restorer(image).image, pickle.dumps(restorer)
    assert len(pickled) < 2000
    assert_array_equal(pickle.loads(pickled)(image).image, expected)


@pytest.mark.parametrize("blank", [np.full((24, 20), 0.3), fd.scenes.add_noise(np.zeros((24, 20)), 0.01)])
@pytest.mark.parametrize("options", [{}, {"psf": fd.psf.box(3), "bounds": (0.35, None)}])
def test_a_flat_or_dark_frame_does_not_set_the_weight_of_a_series(blank, options):
    images, restorer = [blank, *film(2)], fd.Restorer(**options)
    weights = [result.weight for result in restorer.map(images, same_weight=True)]
    assert weights[1:] == [restorer(images[1]).weight] * 2


@pytest.mark.parametrize("psf", [None, fd.psf.gaussian(1.0)], ids=["denoising", "deblurring"])
@pytest.mark.parametrize(
    "options",
    [{}, {"refine": True}, {"model": "tgv"}, {"model": "curvature"}, {"noise": "poisson", "mask": "auto"}],
    ids=str,
)
def test_a_call_frees_its_arrays_without_the_cycle_collector(psf, options):
    """The collector counts objects, not bytes, so in a long series a cycle would hold a hundred images' arrays."""
    counts = np.random.default_rng(0).poisson(200 * fd.blur(fd.scenes.hemisphere(48), fd.psf.gaussian(1.0)))
    fd.restore(counts, psf, **options)
    gc.collect()
    gc.set_debug(gc.DEBUG_SAVEALL)
    try:
        fd.restore(counts, psf, **options)
        gc.collect()
        assert [type(x) for x in gc.garbage if type(x).__module__.startswith("fastdeblur")] == []
    finally:
        gc.set_debug(0)
        gc.garbage.clear()


@pytest.mark.parametrize("way", ["file", "numpy.ma"])
def test_blanks_survive_a_generator_and_an_executor(way):
    values = blocks((24, 20))
    values[3:6] = np.nan
    mask = np.isfinite(values)
    image = fd.io.describe(values, fd.io.Metadata("YX", mask=mask)) if way == "file" else np.ma.masked_invalid(values)
    with ThreadPoolExecutor(1) as pool:
        for executor in (None, pool):
            (result,) = fd.Restorer(None, 0.1).map(iter([image]), executor=executor)
            assert_array_equal(result.image, fd.denoise(values, 0.1, mask=mask))
