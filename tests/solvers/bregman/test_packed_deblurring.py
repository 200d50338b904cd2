"""TV deblurring in one pair of FFTs a step: its kernels, its linear system, and its minimisers."""

import itertools

import numpy as np
import pytest
from scipy import fft

import fastdeblur as fd
from fastdeblur._core.problem import Problem
from fastdeblur.solvers.bregman import deblurring, packed_system
from fastdeblur.solvers.bregman.packed_system import PackedSystem, padded_shape
from support.convex import minimiser
from support.images import blocks, camera, lopsided_psf
from support.matrices import blur_matrix, gradient_matrices
from support.references import agree, noise

each_type = pytest.mark.parametrize("dtype", [np.float32, np.float64])
#: Frames and PSFs that give odd and even bands and heights, a band that is missing, and one wider than a vector.
CASES = [((32, 32), (3, 3)), ((33, 41), (4, 6)), ((35, 34), (1, 3)), ((34, 36), (3, 1)), ((40, 75), (19, 22))]
CASES += [((300, 33), (5, 2))]  # several chunks


@pytest.fixture
def is_used(monkeypatch):
    """Fails the test unless the call takes the path that this file is about."""
    calls, minimise = [], deblurring.minimise
    monkeypatch.setattr(deblurring, "minimise", lambda *arguments: calls.append(1) or minimise(*arguments))
    yield
    assert calls


def system_for(shape, psf_shape, dtype, channels=1, boundary="unknown"):
    problem = Problem(noise((channels, *shape), dtype), lopsided_psf(psf_shape), 0.1, boundary, (1.0, 1.5))
    system = PackedSystem(problem, padded_shape(problem), 1)
    data, side = system.images
    data.values[...], side.values[...] = noise((2, *data.values.shape), dtype, 1)
    return problem, system


@each_type
@pytest.mark.parametrize("norms", [1, 2])
def test_shrink_against_its_reference(kernel_pairs, dtype, norms):
    for width, (channels, spacing) in itertools.product((5, 16, 38, 57), [(1, (1, 1)), (1, (1, 0.5)), (3, (0.7, 1))]):
        u, out = noise((2, channels, 7, width + 2), dtype)
        t, ratios = noise((2, channels, 7, width), dtype, 1), np.abs(noise((norms, 7, width), dtype, 2)).clip(0, 1)
        for domain in ((0, 7, 0, width, 1), (0, 7, 0, width, 0), (1, 5, width // 3, width - width // 4, 0)):
            agree(kernel_pairs("variation"), "shrink", u, t, ratios, out, domain, spacing, 1.5, 1.7, 0.9, 1.1, 0.3)


@each_type
@pytest.mark.parametrize("penalty", [0.0, 0.3])
def test_start_against_its_reference(kernel_pairs, dtype, penalty):
    image, out = noise((2, 2, 9, 14), dtype)
    state = noise((2, 2, 9, 12), dtype), noise((1, 9, 12), dtype)
    agree(
        kernel_pairs("variation"), "start", noise((2, 5, 7), dtype, 1), (1, 3), image, *state, out, (0.5, 1.0), penalty
    )


@each_type
@pytest.mark.parametrize(("shape", "psf_shape"), CASES)
def test_the_spectral_kernels_against_their_references(kernel_pairs, dtype, shape, psf_shape):
    _, system = system_for(shape, psf_shape, dtype, channels=2)
    system.take_data(system.images[0])
    side, tables = system.images[1], (*system._tables, system._kernel)
    side.forward()

    def outcome(packed, margins, workers):
        values, target, spectra = side.values.copy(), system._target.copy(), np.ones_like(system._target)
        packed.unpack(values, tables[0], spectra, workers)
        fall = margins.fit(values, *tables, target, 0.3, *system._margins, workers)
        return spectra, target, fall, packed.solve(values, *tables, target, 0.3, workers), values[..., :-2]

    compiled, reference = zip(kernel_pairs("packed"), kernel_pairs("margins"), strict=True)
    found, slack = outcome(*compiled, 1), 3000 * np.finfo(dtype).eps
    for ours, theirs in zip(found, outcome(*reference, 1), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=slack * np.abs(theirs).max())
    for workers in (2, 3):
        for ours, theirs in zip(found, outcome(*compiled, workers), strict=True):
            np.testing.assert_array_equal(ours, theirs)


@pytest.mark.parametrize(("shape", "psf_shape"), CASES[:4])
def test_repeated_solves_reach_the_dense_solution_that_ignores_the_margins(shape, psf_shape):
    problem, system = system_for(shape, psf_shape, np.float64)
    data, side = (image.values[0, :, :-2].copy() for image in system.images)
    seen = np.zeros(system.size, bool)
    seen[system.frame] = True
    blur = blur_matrix(problem.psf, system.size, "periodic")[seen.ravel()]
    stiffness = 0.05 * sum(slope.T @ slope for slope in gradient_matrices(system.size, True, problem.spacing))
    expected = np.linalg.solve(blur.T @ blur + stiffness, side.ravel() + blur.T @ data[seen])

    system.take_data(system.images[0])
    for _ in range(30):
        system.images[1].values[0, :, :-2] = side
        misfit, fall = system.solve(system.images[1], 0.05, False)
    np.testing.assert_allclose(system.images[1].values[0, :, :-2].ravel(), expected, atol=1e-8)
    assert misfit == pytest.approx(np.square(blur @ expected - data[seen]).sum() / 2)
    assert abs(fall) < 1e-15


@pytest.mark.parametrize(
    ("shape", "psf_shape", "options"),
    [
        ((33, 35), (4, 5), {}),
        ((32, 33), (3, 2), {"model": fd.TV(isotropic=False), "spacing": (2.0, 1.0)}),
        ((32, 32, 3), (2, 3), {"channel_axis": -1}),
        ((33, 34), (5, 4), {"boundary": "periodic"}),
        ((32, 32, 2), (3, 3), {"boundary": "periodic", "channel_axis": -1, "model": fd.TV(isotropic=False)}),
    ],
)
def test_the_minimiser_is_that_of_an_interior_point_solver(is_used, shape, psf_shape, options):
    image, psf, options = blocks(shape), lopsided_psf(psf_shape), {"model": fd.TV(), **options}
    expected, energy = minimiser(image, psf, 0.02, **options)
    result = fd.restore(image, psf, 0.02, tol=1e-9, **options)
    assert np.sqrt(np.mean((result.image - expected) ** 2)) < 1e-4
    assert result.energy == pytest.approx(energy, rel=1e-7)


@pytest.mark.parametrize("general", [False, True])
def test_stagnating_margins_do_not_pass_for_convergence(monkeypatch, general):
    """Flat regions drive the penalty up, and a high one holds the margins nearly still, far from their place."""
    psf = fd.psf.disk(6)
    image = fd.scenes.add_noise(fd.blur(fd.scenes.shapes(160), psf, "reflect")[:58, :53], 4e-4).astype(float)
    least = fd.restore(image, psf, 3e-4, tol=1e-7).energy
    if general:
        monkeypatch.setattr(packed_system, "_NARROWEST", 100)
    assert fd.restore(image, psf, 3e-4, tol=1e-5).energy / least - 1 < 5e-5


@pytest.mark.parametrize("general", [False, True])
def test_stagnating_edges_do_not_pass_for_convergence(monkeypatch, general):
    """The residual is an estimate, and on a scene of flat regions is good to a factor of ten."""
    psf = fd.psf.gaussian(2.0)
    image = fd.scenes.add_noise(fd.blur(fd.scenes.shapes(128), psf, "periodic"), 0.01).astype(float)
    least = fd.restore(image, psf, 5e-3, boundary="periodic", tol=1e-7).energy
    if general:
        monkeypatch.setattr(packed_system, "_NARROWEST", 1000)
    assert fd.restore(image, psf, 5e-3, boundary="periodic", tol=1e-5).energy / least - 1 < 1e-4


def test_exact_margins_end_nearer_to_the_minimiser_in_fewer_steps(monkeypatch):
    psf = lopsided_psf((9, 9))
    image = fd.scenes.add_noise(fd.blur(camera(128), psf, "unknown"), 0.003)
    exact = fd.restore(image, psf, 2e-4)
    monkeypatch.setattr(packed_system, "_NARROWEST", 1000)
    split, best = fd.restore(image, psf, 2e-4), fd.deblur(image, psf, 2e-4, tol=1e-6)
    assert exact.iterations < split.iterations
    assert np.linalg.norm(exact.image - best) < np.linalg.norm(split.image - best)


@pytest.mark.parametrize("model", ["tv", "tgv"])
def test_a_back_end_of_scipy_that_does_not_work_in_place_serves_too(model):
    class Copying:
        __ua_domain__, calls = "numpy.scipy.fft", 0

        def __ua_function__(self, method, arguments, options):
            self.calls += 1
            with fft.set_backend("scipy", only=True):
                return method(*arguments, **options | {"overwrite_x": False})

    image, psf, back_end = blocks((40, 42)), lopsided_psf((3, 4)), Copying()
    expected = fd.deblur(image, psf, 0.01, model=model)
    with fft.set_backend(back_end):
        np.testing.assert_array_equal(fd.deblur(image, psf, 0.01, model=model), expected)
    assert back_end.calls > 20


@pytest.mark.parametrize("boundary", ["unknown", "periodic"])
def test_a_restorer_forgets_its_last_image_and_threads_change_no_bit(is_used, boundary):
    psf, (first, second) = lopsided_psf((7, 10)), (blocks((270, 290), seed).astype(np.float32) for seed in (0, 1))
    restorer = fd.Restorer(psf, 2e-3, boundary=boundary, workers=3)
    restorer(first)
    np.testing.assert_array_equal(restorer(second).image, fd.deblur(second, psf, 2e-3, boundary=boundary, workers=1))


@pytest.mark.parametrize("weight", [0.0, 1e-30, 1e30])
@pytest.mark.parametrize("boundary", ["unknown", "periodic"])
def test_extreme_weights(is_used, weight, boundary):
    psf, truth = fd.psf.gaussian(0.5, 3), blocks((40, 42)).astype(np.float32)
    image = fd.blur(truth, psf, boundary)
    found = fd.deblur(image, psf, weight, boundary=boundary)
    if weight > 1:
        np.testing.assert_allclose(found, image.mean(), atol=1e-3)
    else:
        inside = np.s_[3:-3, 3:-3]
        np.testing.assert_allclose(fd.blur(found, psf, "reflect")[inside], image[inside], atol=1e-4)
