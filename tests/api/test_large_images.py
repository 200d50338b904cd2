"""Large images without whole copies. The thresholds are lowered, so that small ones take the same paths."""

import re
from dataclasses import dataclass

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from skimage import data

import fastdeblur as fd
from bench.harness import peak_bytes
from fastdeblur import _kernels
from fastdeblur._driver.task import Call
from fastdeblur._stacks import restoration
from fastdeblur.solvers.bregman import primal_dual, solver
from fastdeblur.solvers.bregman.sweep_grid import SweepGrid
from fastdeblur.tiles import tiling

compiled_only = pytest.mark.skipif(_kernels.ACTIVE == "numpy", reason="the reference implementations make copies")


def noisy(scene, sigma=8):
    return np.rint(scene + np.random.default_rng(0).normal(0, sigma, scene.shape)).clip(0, 255).astype(np.uint8)


PHOTO = noisy(data.astronaut()[100:220, 150:301])
IMAGES = {
    "colour": (PHOTO, {}),
    "grey, a view": (PHOTO[::-1, :, 1], {}),
    "channels first": (np.moveaxis(PHOTO, -1, 0).astype(np.int16) - 100, {"channel_axis": 0}),
    "channels between": (np.moveaxis(PHOTO, -1, 1).astype(np.float64), {"channel_axis": 1}),
    "float32 with bounds": (PHOTO.astype(np.float32), {"bounds": (20, 200)}),
    "volume": (PHOTO.reshape(6, 20, 151, 3), {"channel_axis": 3}),
    "narrow": (PHOTO[:, :9], {}),
    "big-endian": (PHOTO.astype(">u2"), {}),
    "mask": (PHOTO, {"mask": np.random.default_rng(0).random(PHOTO.shape[:2]) > 0.05}),
    "gamma": (PHOTO, {"gamma": 2.2}),
    "refined": (PHOTO, {"refine": True}),
}


def take_all_for_large(monkeypatch):
    monkeypatch.setattr(primal_dual, "_LARGE_IMAGE", 0)
    monkeypatch.setattr(SweepGrid, "fits_one_pass", lambda grid, steps: True)


@pytest.mark.parametrize("name", IMAGES)
@pytest.mark.parametrize(("weight", "tol", "least_tests"), [(6, None, 1), (70, None, 2), (60, 3e-5, 3)])
def test_passes_without_a_stored_dual_field_give_the_same_bits(name, weight, tol, least_tests, monkeypatch):
    """The later cases start afresh a second time, and then store the field after all."""
    image, options = IMAGES[name]
    before = image.copy()
    stored = fd.restore(image, weight=weight, tol=tol, **options)
    assert name != "colour" or len(stored.history) >= least_tests

    take_all_for_large(monkeypatch)
    restorer = fd.Restorer(None, weight, tol=tol, workers=2, **options)
    first, second = restorer(image), restorer(image)
    assert not np.shares_memory(first.image, second.image)
    for result in (first, second):
        assert result.image.flags.c_contiguous and result.image.dtype == stored.image.dtype
        assert_array_equal(result.image, stored.image)
        assert [step.iteration for step in result.history] == [step.iteration for step in stored.history]
    assert_array_equal(image, before)


@pytest.mark.parametrize("sure_steps", [range(0), range(100)])
def test_a_small_image_that_fails_its_sure_test_gives_the_same_bits(sure_steps, monkeypatch):
    expected = fd.restore(PHOTO[..., 0], weight=70)
    assert len(expected.history) > 1
    monkeypatch.setattr(primal_dual, "_SURE_SIZE", 0)
    monkeypatch.setattr(primal_dual, "_SURE_STEPS", sure_steps)
    assert_array_equal(fd.denoise(PHOTO[..., 0], 70), expected.image)


def test_transforms_that_take_over_get_the_data_back(monkeypatch):
    monkeypatch.setattr(solver, "_MOST_SWEEPS", 40)
    expected = fd.restore(PHOTO, weight=200)
    assert expected.history[0].iteration == 40 < expected.iterations
    take_all_for_large(monkeypatch)
    assert_array_equal(fd.denoise(PHOTO, 200), expected.image)


def test_a_solver_that_builds_on_split_bregman_keeps_its_data(monkeypatch):
    @dataclass(frozen=True)
    class Halfway(fd.solvers.SplitBregman):
        def solve(self, problem, model, run):
            return (super().solve(problem, model, run) + problem.data) / 2

    take_all_for_large(monkeypatch)
    np.testing.assert_allclose(fd.denoise(PHOTO, 6, solver=Halfway()), (fd.denoise(PHOTO, 6) + PHOTO) / 2, atol=1e-3)


@compiled_only
def test_a_large_photograph_is_denoised_within_the_room_of_its_result():
    photograph = np.tile(PHOTO, (12, 7, 1))
    fd.denoise(PHOTO, 6)  # what a first call imports does not count
    assert peak_bytes(lambda: fd.denoise(photograph, 6, workers=2)) < 1.3 * 4 * photograph.size


PSF = fd.psf.gaussian(1.0)


def test_by_default_a_large_picture_is_deblurred_in_tiles_with_the_weight_of_the_whole(monkeypatch):
    monkeypatch.setattr(restoration, "MEMORY", 8e6)
    monkeypatch.setattr(tiling, "MEMORY", 8e6)
    monkeypatch.setattr(tiling, "_THRIFTY_BUDGETS", (30e6,))
    blurred = noisy(fd.blur(np.tile(data.camera(), (1, 2)) * 0.8 + 20, PSF), 2)
    whole, tiled = fd.restore_stack(blurred, PSF, memory=1e10), fd.restore_stack(blurred, PSF)
    assert tiled.frames[0].tiled and not whole.frames[0].tiled
    assert tiled.frames[0].weight == whole.frames[0].weight
    assert fd.metrics.psnr(whole.image, tiled.image, 255) > 55


@pytest.mark.parametrize(
    ("shape", "psf", "options", "is_cut"),
    [
        ((3000, 4000, 3), PSF, {}, True),
        ((3000, 4000, 3), fd.psf.motion(41, 30), {}, True),
        ((3000, 4000, 3), None, {"model": "tgv"}, True),
        ((1500, 2000, 3), PSF, {}, False),
        ((6000, 8000, 3), None, {}, False),
        ((3000, 4000, 3), PSF, {"mask": "auto"}, False),
        ((3000, 4000, 3), PSF, {"noise": "poisson"}, False),
        ((3000, 4000, 3), fd.psf.disk(90), {}, False),
        ((200, 1000, 1000), fd.psf.gaussian(1, ndim=3), {}, False),
    ],
)
def test_a_frame_that_fits_is_cut_only_if_that_saves_much_and_loses_nothing(shape, psf, options, is_cut):
    _, (task,) = Call.checked(psf, **options).tasks(np.broadcast_to(np.uint8(0), shape))
    assert (tiling.Tiling.of(task).thrifty_counts() is not None) == is_cut


@pytest.mark.parametrize("restore", [fd.restore_stack, fd.restore_tiled])
@pytest.mark.filterwarnings("ignore::fastdeblur.ConvergenceWarning")
def test_a_refusal_names_the_least_memory_that_works(restore):
    counts = np.random.default_rng(0).poisson(50, (21, 121, 121)).astype(np.uint16)
    arguments = counts, fd.psf.gaussian(1, ndim=3), 0.1
    options = {"noise": "poisson", "model": "fluorescence", "max_iter": 1}
    with pytest.raises(MemoryError, match=r"has 5\.0 MB") as refusal:
        restore(*arguments, memory=5e6, **options)
    needed = 1e6 * float(re.search(r"needs ([\d.]+) MB", str(refusal.value))[1])
    assert restore(*arguments, memory=needed, **options).image.shape == counts.shape
    with pytest.raises(MemoryError):
        restore(*arguments, memory=needed - 2e5, **options)
