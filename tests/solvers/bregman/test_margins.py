"""Deblurring with the data of the margins chosen in the linear step: its kernel, its system, and its minimisers."""

import numpy as np
import pytest
from scipy import fft

import fastdeblur as fd
from bench.papers.fractional_oracle import Energy, SeparableBlur, ValidBlur
from fastdeblur._core.problem import Problem
from fastdeblur.operators import transforms
from fastdeblur.solvers.bregman import fourier, margins
from fastdeblur.solvers.bregman.layout import periodic_layout
from fastdeblur.solvers.bregman.system import Penalties, box
from support.convex import minimiser
from support.images import blocks, camera, lopsided_psf
from support.matrices import blur_matrix, gradient_matrices
from support.references import noise, same_outcome

#: Frames and PSFs that give odd and even bands and sides, a band that is missing, and one wider than a vector.
CASES = [((32, 32), (3, 3)), ((33, 41), (4, 6)), ((35, 34), (1, 3)), ((34, 36), (3, 1)), ((7, 9, 11), (2, 2, 3))]
CASES += [((40, 75), (19, 22)), ((300, 33), (5, 2))]


@pytest.fixture
def is_used(monkeypatch):
    """Fails the test unless the call takes a system that holds the data itself."""
    systems, start = [], fourier.FourierSystem.start
    monkeypatch.setattr(fourier.FourierSystem, "start", lambda self, data: systems.append(self) or start(self, data))
    yield
    assert systems and all(system.blurred is None for system in systems)


def system_for(shape, psf_shape, dtype, model=None, channels=1, workers=1, **options):
    """A started system with a random right side."""
    spacing, psf = (1.0, 1.5, 1.2)[: len(shape)], psf_shape and lopsided_psf(psf_shape)
    problem = Problem(
        noise((channels, *shape), dtype), psf, 0.1, options.pop("boundary", "unknown"), spacing, **options
    )
    system = fourier.FourierSystem(problem, periodic_layout(problem, model or fd.TV()), workers)
    system.start(problem.data.reshape(channels, *transforms.three_axes(shape)))
    system.fields[...] = noise(system.fields.shape, dtype, 1)
    return problem, system


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(("shape", "psf_shape"), [*CASES, ((37,), (4,)), ((9, 20), None)])
@pytest.mark.parametrize(
    "options",
    [{}, {"noise": "poisson"}, {"model": fd.TGV()}, {"model": fd.FractionalTV(1.5), "boundary": "periodic"}],
    ids=["tv", "counts", "tgv", "fractional"],
)
def test_the_solve_against_its_reference(kernel_pairs, monkeypatch, dtype, shape, psf_shape, options):
    def outcome(modules, workers):
        monkeypatch.setattr(fourier, "spectral", modules[0])
        monkeypatch.setattr(transforms, "fourier", modules[1])
        _, system = system_for(shape, psf_shape, dtype, channels=2, workers=workers, **options)
        if system.blurred is not None:
            system.blurred[...] = noise(system.blurred.shape, dtype, 2)
        misfit = system.solve(Penalties(0.4 * bool(psf_shape), 0.1, 0.3, 0.8 * system.splitting.vector_field))
        return system.fields, 0.0 if system.blurred is None else system.blurred, misfit, system.excess

    same_outcome(outcome, *zip(kernel_pairs("spectral"), kernel_pairs("fourier"), strict=True), roundings=3000)


@pytest.mark.parametrize(("shape", "psf_shape"), CASES[:5])
def test_repeated_solves_reach_the_dense_solution_that_ignores_the_margins(shape, psf_shape):
    problem, system = system_for(shape, psf_shape, np.float64)
    side, size = system.fields.copy(), system.fields.shape[-len(shape) :]
    seen = np.zeros(system.fields.shape[2:], bool)
    seen[box(system.frame, transforms.three_axes(shape))] = True
    blur, data = blur_matrix(problem.psf, size, "periodic")[seen.ravel()], problem.data.ravel()
    stiffness = 0.05 * sum(slope.T @ slope for slope in gradient_matrices(size, True, problem.spacing))
    expected = np.linalg.solve(blur.T @ blur + stiffness, side.ravel() + blur.T @ data)

    for _ in range(30 * (len(shape) - 1)):
        system.fields[...] = side
        misfit = system.solve(Penalties(0.0, 0.0, 0.05, 0.0))
    np.testing.assert_allclose(system.fields.ravel(), expected, atol=1e-8)
    assert misfit == pytest.approx(np.square(blur @ expected - data).sum() / 2)
    assert abs(system.excess) < 1e-15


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


@pytest.fixture(scope="module")
def flat_crop():
    """An image, its PSF, and a bound below every energy at the weight 3e-4, proved without the library."""
    psf = fd.psf.disk(6)
    image = fd.scenes.add_noise(fd.blur(fd.scenes.shapes(160), psf, "reflect")[:58, :53], 4e-4).astype(float)
    return image, psf, Energy(image, ValidBlur(psf, image.shape), 3e-4).minimum(gap=1.5e-5).bound


@pytest.mark.parametrize("general", [False, True])
def test_stagnating_margins_do_not_pass_for_convergence(monkeypatch, flat_crop, general):
    """Flat regions drive the penalty up, and a high one holds the margins nearly still, far from their place."""
    image, psf, bound = flat_crop
    if general:
        monkeypatch.setattr(margins, "_MOST_WORK", 0)
    assert 0 <= fd.restore(image, psf, 3e-4, tol=1e-5).energy / bound - 1 < 5e-5


@pytest.mark.parametrize(("boundary", "mode"), [("periodic", "wrap"), ("reflect", "reflect")])
def test_stagnating_edges_do_not_pass_for_convergence(boundary, mode):
    """The residual is an estimate, and on a scene of flat regions is good to a factor of ten."""
    psf = fd.psf.gaussian(2.0)
    image = fd.scenes.add_noise(fd.blur(fd.scenes.shapes(128), psf, boundary), 0.01).astype(float)
    energy = Energy(image, SeparableBlur(psf, image.shape, mode), 5e-3, periodic=boundary == "periodic")
    found = fd.deblur(image, psf, 5e-3, boundary=boundary, tol=1e-5)
    assert 0 <= energy(found) / energy.minimum(gap=2e-5, step=1).bound - 1 < 1e-4


def test_exact_margins_end_nearer_to_the_minimiser_in_fewer_steps(monkeypatch):
    psf = lopsided_psf((9, 9))
    image = fd.scenes.add_noise(fd.blur(camera(128), psf, "unknown"), 0.003)
    exact = fd.restore(image, psf, 2e-4)
    monkeypatch.setattr(margins, "_MOST_WORK", 0)
    split = fd.restore(image, psf, 2e-4)
    best = Energy(image, ValidBlur(psf, image.shape), 2e-4).minimum(gap=1e-4).image[4:-4, 4:-4]
    assert exact.iterations < split.iterations
    assert np.linalg.norm(exact.image - best) < np.linalg.norm(split.image - best)


@pytest.mark.parametrize(
    ("shape", "psf"),
    [((9, 11), fd.psf.gaussian(0.55, 3)), ((20, 22), fd.psf.disk(9)), ((6, 14, 14), fd.psf.gaussian((3, 2, 2)))],
    ids=["small", "wide", "deep"],
)
def test_long_runs_stay_at_the_minimiser(is_used, shape, psf):
    """The bands overlap and are fitted in turn, so a step is not exact."""
    energies = [
        step.energy
        for step in fd.restore(
            blocks(shape), psf, 0.01, tol=1e-300, max_iter=900, callback=lambda step: step.iteration == 800
        ).history
    ]
    assert energies[-1] == pytest.approx(min(energies), rel=1e-5)
    if len(shape) == 2:  # the deep PSF's matrix is too large for an interior-point method
        assert energies[-1] == pytest.approx(minimiser(blocks(shape), psf, 0.01, fd.TV())[1], rel=1e-5)


@pytest.mark.parametrize("model", ["tv", "tgv"])
def test_a_back_end_of_scipy_that_does_not_work_in_place_serves_too(model):
    class Copying:
        __ua_domain__, calls = "numpy.scipy.fft", 0

        def __ua_function__(self, method, arguments, options):
            self.calls += 1
            with fft.set_backend("scipy", only=True):
                return method(*arguments, **options | {"overwrite_x": False})

    image, psf, back_end = blocks((4, 389)), lopsided_psf((3, 4)), Copying()  # too large a prime for the kernel
    expected = fd.deblur(image, psf, 0.01, model=model, boundary="periodic")
    with fft.set_backend(back_end):
        np.testing.assert_array_equal(fd.deblur(image, psf, 0.01, model=model, boundary="periodic"), expected)
    assert back_end.calls > 20


@pytest.mark.parametrize("boundary", ["unknown", "periodic"])
@pytest.mark.filterwarnings("ignore:the weight is far too small")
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
