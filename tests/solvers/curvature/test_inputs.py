"""What users pass in, for the mean-curvature model and each of its solvers."""

import _thread
import os
import signal
import subprocess
import sys
import threading
import warnings

import numpy as np
import pytest

import fastdeblur as fd
from bench.harness import peak_bytes
from fastdeblur import _kernels
from fastdeblur._core.problem import Problem
from fastdeblur._driver import registry
from fastdeblur.solvers import CurvatureALM, CurvatureGMRES, CurvatureMultigrid
from support.images import blocks, lopsided_psf
from support.matrices import BOUNDARIES, convolve

WEIGHT = 3e-3
#: Lopsided, and mild enough for images that were never blurred.
PSFS = {1: [1, 8], 2: [[0, 1, 0], [1, 12, 2]]}
#: Whether there is a blur, and the options.
METHODS = {
    "multigrid": (False, {"model": "curvature"}),
    "lbfgs": (True, {"model": "curvature"}),
    "gmres": (True, {"model": fd.MeanCurvature(0.5), "solver": CurvatureGMRES()}),
    "alm": (True, {"model": fd.MeanCurvature(power=1)}),
}
each_method = pytest.mark.parametrize("method", METHODS)


def restore(method, f, weight=WEIGHT, axes=None, **options):
    blurred, defaults = METHODS[method]
    psf = PSFS[axes or np.ndim(f)] if blurred else None
    return fd.restore(f, psf, weight, **(defaults | options))


@each_method
@pytest.mark.parametrize("shape", [(17, 23), (1, 19), (19, 1), (2, 2), (1, 1), (31,)])
def test_any_shape_under_any_boundary(method, shape):
    f = 0.3 + 0.2 * blocks(shape)
    for boundary in BOUNDARIES:
        result = restore(method, f, 1e-4, boundary=boundary, tol=0.05)
        assert result.converged
        assert result.image.shape == shape
        assert boundary == "zero" or np.abs(result.image - f).max() < 0.15

        if METHODS[method][0]:  # the blur must be undone
            psf = np.divide(PSFS[f.ndim], np.sum(PSFS[f.ndim]))
            truth, seen, share = f, convolve(f, psf, boundary.replace("unknown", "reflect")), 0.5
            image = restore(method, seen, 1e-6 * (np.ptp(f) or 1) ** 2, boundary=boundary, tol=0.05).image
        else:  # the noise must fall, unless one pixel is all there is
            truth, seen, share = 0.3 + 0.2 * blocks(shape, noise=0), f, 0.9 if f.size > 1 else 1
            image = result.image
        assert np.linalg.norm(image - truth) <= share * np.linalg.norm(seen - truth) + 1e-6


@each_method
def test_the_result_follows_the_scale_and_the_offset(method):
    f = blocks((12, 15))
    expected = restore(method, f).image
    for scale, offset in ((1e-20, 0), (1e20, 0), (1e-4, -3)):
        model = registry.model_of("model", METHODS[method][1]["model"]).rescaled(scale)
        found = restore(method, scale * f + offset, WEIGHT * scale**2, model=model).image
        np.testing.assert_allclose((found - offset) / scale, expected, atol=1e-6)


@each_method
def test_colour_goes_channel_by_channel_and_a_flat_channel_stays_flat(method):
    grey = blocks((12, 15)).astype(np.float32)
    image = restore(method, np.stack([grey, grey, 0 * grey + 0.5], axis=-1), axes=2).image
    assert image.dtype == np.float32
    np.testing.assert_array_equal(image[..., 0], image[..., 1])
    np.testing.assert_allclose(image[..., 2], 0.5, atol=1e-3)


@each_method
def test_extreme_weights_give_the_input_and_the_mean(method):
    f, options = blocks((21, 26)), METHODS[method][1]
    for weight in (1e-300, 1e-14):
        np.testing.assert_allclose(fd.denoise(f, weight, **options), f, atol=1e-9)
    for weight in (1e6, 1e9, 1e300):
        np.testing.assert_allclose(restore(method, f, weight, boundary="periodic").image, f.mean(), atol=1e-3)
        assert np.ptp(restore(method, f, weight).image) < 2e-3
        np.testing.assert_allclose(fd.denoise(f, weight, **options), f.mean(), atol=1e-3)


@each_method
def test_workers_do_not_change_a_bit(method):
    f = blocks((190, 260)).astype(np.float32)
    options = {"solver": CurvatureGMRES(inner_tol=0.01)} if method == "gmres" else {}
    with pytest.warns(fd.ConvergenceWarning):
        images = [restore(method, f, workers=n, max_iter=2, tol=1e-3, **options).image for n in (1, 2)]
    np.testing.assert_array_equal(*images)


@each_method
def test_a_callback_stops_the_run(method):
    result = restore(method, blocks((12, 15)), tol=1e-9, callback=lambda step: True)
    assert (len(result.history), result.converged) == (1, False)


def test_a_transposed_volume_gives_the_transposed_result():
    f = blocks((6, 9, 11))
    image = fd.denoise(f, WEIGHT, model="curvature")
    np.testing.assert_allclose(fd.denoise(f.T, WEIGHT, model="curvature", channel_axis=None).T, image, atol=1e-6)
    assert fd.metrics.isnr(blocks(f.shape, noise=0), f, image) > 1


@pytest.mark.parametrize(
    ("psf", "options", "words"),
    [
        (np.ones((3, 3)), {"solver": CurvatureMultigrid()}, "cannot deblur; CurvatureLBFGS"),
        (None, {"solver": CurvatureALM()}, "power=1.*CurvatureMultigrid"),
        (None, {"solver": CurvatureGMRES(border=True), "boundary": "periodic"}, "no border"),
        (None, {"bounds": (0, 1)}, "bounds.*SplitBregman"),
        (None, {"mask": np.eye(8) == 0}, "mask.*SplitBregman"),
        (np.ones((3, 3)), {"noise": "poisson"}, "Poisson.*SplitBregman"),
        (None, {"spacing": (1, 2)}, "spacing.*SplitBregman"),
    ],
)
def test_what_a_solver_cannot_do_is_refused(psf, options, words):
    with pytest.raises(ValueError, match=words):
        fd.restore(abs(blocks((8, 8))), psf, WEIGHT, model="curvature", **options)


@pytest.mark.parametrize("fields", [{"beta": 0}, {"power": 3}, {"isotropic": "no"}, {"power": 1, "isotropic": False}])
def test_bad_model_fields_are_named(fields):
    with pytest.raises(ValueError, match=next(iter(fields))):
        fd.MeanCurvature(**fields)


@each_method
def test_ctrl_c_ends_a_long_run(method, request):
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    timer, results = threading.Timer(0.001, _thread.interrupt_main), []

    def start_timer(step):
        if timer.ident is None:
            timer.start()

    with pytest.raises(KeyboardInterrupt):
        results.append(restore(method, blocks((120, 120)), tol=1e-300, max_iter=10**9, callback=start_timer))
        timer.join()  # a late signal must not reach the next test
    assert not results


@pytest.mark.skipif(_kernels.ACTIVE == "numpy", reason="the estimate is for the compiled kernels")
@each_method
def test_the_memory_estimate_covers_the_peak(method):
    (blurred, options), f = METHODS[method], blocks((100, 110))
    problem = Problem(f[np.newaxis], np.array(PSFS[2]) if blurred else None, WEIGHT, "unknown", (1.0, 1.0))
    model = registry.model_of("model", options["model"])
    estimate = registry.solver_for(problem, model, options.get("solver")).memory(problem, model)
    restore(method, f[:20, :20], callback=lambda step: True)  # loads the modules, which would count below
    peak = peak_bytes(lambda: restore(method, f, tol=1e-9, callback=lambda step: step.iteration >= 10))
    assert peak <= estimate + f.nbytes


@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_a_point_source_stays_where_it_was(boundary):
    point, psf = np.zeros((21, 24)), lopsided_psf((4, 5))
    point[9, 13] = 1
    f = fd.blur(point, psf, "zero")
    assert fd.deblur(f, psf, 1e-7, model="curvature", boundary=boundary)[9, 13] > 0.9


def ending(method, psf, weight, beta):
    """By how many dB a converged run beats a flat image and the data; None if it warns or raises."""
    truth = fd.scenes.triangle(10 if method == "gmres" else 16)
    f = fd.scenes.add_noise(truth if psf is None else fd.blur(truth, psf), 0.02)
    options = {"model": fd.MeanCurvature(beta, 1 if method == "alm" else 2), "max_iter": 300}
    if method == "gmres":
        options |= {"solver": CurvatureGMRES(inner_tol=1e-5, restart=200), "boundary": "reflect", "max_iter": 12}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", fd.ConvergenceWarning)
        warnings.filterwarnings("ignore", "the weight is far too small")
        try:
            result = fd.restore(f, psf, weight, **options)
        except fd.DivergenceError:
            return None
    assert np.isfinite(result.image).all()
    assert result.converged != bool(caught)
    return None if caught else [fd.metrics.isnr(truth, other, result.image) for other in (0 * f + truth.mean(), f)]


@each_method
def test_no_weight_or_beta_gives_garbage_in_silence(method):
    psfs = (lopsided_psf((3, 3)), fd.psf.gaussian(1.0, 5)) if METHODS[method][0] else (None,)
    draws = [*10 ** np.random.default_rng(0).uniform((-5, -4), (-1, 0), (12, 2)), (1e-5, 0.3), (1e-6, 0.03)]
    over_flat, over_data = np.transpose([end for psf in psfs for draw in draws if (end := ending(method, psf, *draw))])
    assert over_flat.min() > -0.01  # a heavy weight gives the flat image itself
    assert np.sum(over_data > 1) >= 3


@pytest.mark.xfail(
    strict=True, reason="the first estimate, against which the guard judges, already amplifies the noise"
)
def test_a_weight_thousands_of_times_too_small_is_refused():
    assert ending("lbfgs", fd.psf.gaussian(1.0, 5), 1e-7, 0.01) is None


def test_every_solver_runs_on_the_numpy_references(tmp_path):
    script = """
import sys, numpy as np, fastdeblur as fd
from fastdeblur.solvers import CurvatureGMRES
f, psf = fd.scenes.add_noise(fd.scenes.triangle((11, 14)), 0.05), fd.psf.box(2)
runs = [(None, 2, None), (psf, 2, None), (psf, 2, CurvatureGMRES()), (psf, 1, None)]
found = [fd.restore(f, k, 3e-3, model=fd.MeanCurvature(0.3, p), solver=s).image for k, p, s in runs]
"""
    saving = script + "np.save(sys.argv[1], found)"
    environment = os.environ | {"FASTDEBLUR_KERNELS": "numpy"}
    subprocess.run([sys.executable, "-c", saving, tmp_path / "references.npy"], env=environment, check=True)
    exec(script, compiled := {})
    np.testing.assert_allclose(np.load(tmp_path / "references.npy"), compiled["found"], atol=1e-6)
