"""What users pass in, for each solver of total and fractional variation that is not the default."""

import _thread
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastdeblur as fd
from bench.harness import peak_bytes
from fastdeblur import _kernels
from fastdeblur._core.problem import Problem
from fastdeblur.solvers import DualClip, FractionalFGMRES, LaggedAMG, LaggedPCG, SplitBregman
from support.images import blocks, camera, lopsided_psf

PSF = lopsided_psf((2, 3))


@dataclass(frozen=True)
class Method:
    solver: fd.solvers.Solver
    model: object
    psf: object = None

    def __call__(self, image, weight=0.05, **options):
        options = {"psf": self.psf, "model": self.model, "solver": self.solver} | options
        return fd.restore(image, weight=weight, **options)


DENOISERS = {
    "pcg": Method(LaggedPCG(), fd.TV(beta=0.05)),
    "fgmres": Method(FractionalFGMRES(), fd.FractionalTV(1.4, 0.05)),
    "lagged-amg": Method(LaggedAMG(), fd.TV(beta=0.05)),
    "clip": Method(DualClip(), fd.TV(isotropic=False)),
    "sweep": Method(SplitBregman("gauss-seidel", krylov=2), fd.TV()),
    "cycle": Method(SplitBregman("amg"), fd.TV()),
}
DEBLURRERS = {f"{name}-blur": replace(method, psf=PSF) for name, method in DENOISERS.items() if name != "clip"}
METHODS = DENOISERS | DEBLURRERS
BY_CHANNEL = {name: method for name, method in METHODS.items() if not isinstance(method.solver, SplitBregman)}


def each(methods):
    return pytest.mark.parametrize("restore", methods.values(), ids=methods)


def after(steps):
    return lambda step: step.iteration >= steps


@each(METHODS)
@pytest.mark.parametrize("shape", [(13, 23), (1, 11), (7, 1), (2, 2), (1, 1)])
def test_any_shape_gives_what_the_default_solver_gives(restore, shape):
    if isinstance(restore.solver, LaggedAMG):  # its isotropic edge weights are those of no energy
        restore = replace(restore, model=replace(restore.model, isotropic=False))
    found, expected = restore(blocks(shape)), restore(blocks(shape), solver=None, tol=1e-5)
    assert found.converged and found.image.shape == shape
    assert found.energy == pytest.approx(expected.energy, rel=3e-3, abs=1e-12)
    assert np.sqrt(np.mean((found.image - expected.image) ** 2)) < 0.01


@each(METHODS)
@pytest.mark.parametrize(("factor", "offset"), [(1e-20, 0), (1e20, -3e20), (1, 6e4)])
def test_units_do_not_matter(restore, factor, offset):
    image = blocks((9, 8))
    found = restore(factor * image + offset, 0.05 * factor, model=restore.model.rescaled(factor)).image
    assert_allclose((found - offset) / factor, restore(image).image, atol=1e-4)


@each(METHODS)
def test_type_and_layout_do_not_matter(restore):
    counts = (255 * blocks((9, 8)).clip(0, 1)).astype(np.uint8)
    awkward = np.asfortranarray(counts.repeat(2, axis=1).astype(">u2"))[:, ::2]
    awkward.flags.writeable = False
    found, expected = (restore(image, 10, callback=after(3)).image for image in (awkward, counts.astype(np.float32)))
    assert found.dtype == np.float32
    assert_array_equal(found, expected)


@each(METHODS)
@pytest.mark.parametrize("weight", [0.05, "auto"])
@pytest.mark.parametrize("level", [0, -7.5])
def test_a_constant_image_stays(restore, level, weight):
    assert_allclose(restore(np.full((6, 7), level), weight).image, level, atol=1e-12)


@each(METHODS)
@pytest.mark.parametrize("weight", [1e4, 1e6, 1e9, 1e12, 1e30])
def test_a_huge_weight_gives_the_mean(restore, weight):
    image = blocks((21, 30))
    assert_allclose(restore(image, weight).image, image.mean(), atol=2e-4)


@each(DENOISERS)
@pytest.mark.parametrize("weight", [0, 1e-25, 1e-9])
def test_a_tiny_weight_gives_the_input(restore, weight):
    assert_allclose(restore(blocks((6, 7)), weight).image, blocks((6, 7)), rtol=0, atol=10 * weight + 1e-14)


@each(DEBLURRERS)
@pytest.mark.parametrize("weight", [0, 1e-25])
def test_a_tiny_weight_inverts_a_mild_blur(restore, weight):
    sharp, psf = blocks((8, 9)), np.outer([0.1, 0.7, 0.2], [0.15, 0.8, 0.05])
    found = restore(fd.blur(sharp, psf, "reflect"), weight, psf=psf, boundary="reflect", tol=1e-7)
    assert_allclose(found.image, sharp, atol=1e-5)


@each(METHODS)
def test_the_automatic_weight_improves_a_photograph(restore):
    sharp, psf = camera(128)[16:64, 40:88], None if restore.psf is None else fd.psf.gaussian(1.0, 5)
    data = fd.scenes.add_noise(sharp, 0.1) if psf is None else fd.scenes.add_noise(fd.blur(sharp, psf), 0.02)
    result = restore(data, "auto", psf=psf)
    assert result.converged and result.weight > 0
    assert fd.metrics.isnr(sharp, data, result.image) > 2


@each(DEBLURRERS)
def test_a_point_source_stays_under_an_even_sized_psf_with_negative_values(restore):
    point, psf = np.zeros((11, 12)), lopsided_psf((4, 4)) - 0.01
    point[5, 7] = 1
    assert psf.min() < 0
    found = restore(fd.blur(point, psf), 3e-3, psf=psf, boundary="zero").image
    assert found.argmax() == point.argmax() and found.max() > 0.5


@each(DEBLURRERS)
def test_margins_and_scale_of_the_psf_do_not_matter(restore):
    image = blocks((8, 9))
    assert_allclose(restore(image, psf=255 * np.pad(PSF, 3)).image, restore(image).image, atol=1e-6)


@each(METHODS)
def test_equal_channels_stay_equal(restore):
    found = restore(np.repeat(blocks((8, 9, 1)), 3, axis=2)).image
    assert_allclose(found, found[..., [1, 2, 0]], atol=1e-12)


@each(BY_CHANNEL)
def test_colour_goes_channel_by_channel(restore):
    grey = blocks((8, 9))
    colour = np.stack([np.full_like(grey, grey.min()), grey, np.full_like(grey, grey.max())], axis=-1)
    found = restore(colour).image
    assert_array_equal(found[..., 1], restore(grey).image)
    assert_allclose(found[..., ::2], colour[..., ::2], atol=1e-12)


@each(METHODS)
def test_same_bits_for_any_workers_and_from_threads(restore):
    image = blocks((230, 220)).astype(np.float32)
    if hasattr(restore.solver, "inner_max_iter"):
        restore = replace(restore, solver=replace(restore.solver, inner_max_iter=2))
    with ThreadPoolExecutor(2) as pool:
        one, two = pool.map(lambda workers: restore(image, workers=workers, callback=after(2)).image, (1, 2))
    assert_array_equal(one, two)


@each(METHODS)
def test_a_short_run_warns_and_a_callback_stops(restore):
    with pytest.warns(fd.ConvergenceWarning):
        short = restore(blocks((12, 13)), max_iter=3, tol=1e-9)
    assert short.iterations == 3 and not short.converged
    assert len(restore(blocks((12, 13)), tol=1e-9, callback=lambda step: True).history) == 1


@each(METHODS)
def test_ctrl_c_ends_a_long_run(restore, request):
    request.addfinalizer(
        partial(signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, signal.default_int_handler))
    )
    timer, results = threading.Timer(0.001, _thread.interrupt_main), []

    def start_timer(step):
        if timer.ident is None:
            timer.start()

    with pytest.raises(KeyboardInterrupt):
        results.append(restore(blocks((150, 150)), tol=1e-300, max_iter=10**9, callback=start_timer))
        timer.join()  # a late signal must not reach the next test
    assert not results


@pytest.mark.skipif(_kernels.ACTIVE == "numpy", reason="the estimate is for the compiled kernels")
@each(METHODS)
def test_the_memory_estimate_covers_the_peak(restore):
    image = blocks((150, 160))
    estimate = restore.solver.memory(Problem(image[None], restore.psf, 0.05, "unknown", (1, 1)), restore.model)
    restore(image[:20, :20], callback=after(1))  # loads the modules, which would count below
    assert peak_bytes(lambda: restore(image, workers=1, callback=after(4))) <= estimate + image.nbytes


@each(BY_CHANNEL)
@pytest.mark.parametrize(
    ("shape", "options", "cause"),
    [
        ((5, 6, 7), {"psf": None}, "a volume"),
        ((9,), {"psf": None}, "1-D"),
        ((6, 6), {"bounds": (0, 1)}, "bounds"),
        ((6, 6), {"mask": np.eye(6) == 0}, "mask"),
        ((6, 6), {"spacing": (1, 2)}, "spacing"),
    ],
)
def test_a_problem_out_of_reach_names_the_cause_and_a_solver(restore, shape, options, cause):
    with pytest.raises(ValueError, match=rf"{cause}.*SplitBregman\(\) can"):
        restore(blocks(shape), **options)


@each({name: method for name, method in DENOISERS.items() if name != "fgmres"})
@pytest.mark.parametrize("stencil", ["staggered", "reflect", "zero"])
def test_a_solver_of_total_variation_refuses_each_fractional_stencil(restore, stencil):
    with pytest.raises(ValueError, match=r"(FractionalTV|tv-aniso).*SplitBregman\(\) can"):
        restore(blocks((6, 6)), model=fd.FractionalTV(1.5, 0.1, stencil))
