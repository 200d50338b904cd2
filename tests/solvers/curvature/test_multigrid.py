"""Mean-curvature denoising by multigrid."""

import numpy as np
import pytest

import fastdeblur as fd
from fastdeblur.solvers import CurvatureMultigrid, curvature_smoothing_rate
from fastdeblur.solvers.curvature import fas
from support.images import blocks

SMOOTHERS = ["red-black", "global", "local"]


def run(f, weight, beta, tol, max_iter=200, boundary="reflect", **fields):
    solver, model = CurvatureMultigrid(**fields), fd.MeanCurvature(beta)
    return fd.restore(f, None, weight, model=model, solver=solver, tol=tol, max_iter=max_iter, boundary=boundary)


def noisy_triangle(size):
    return fd.scenes.add_noise(fd.scenes.triangle(size), 10 / 255)


@pytest.mark.parametrize(("beta2", "printed"), [(1e-2, 0.4761), (1e-3, 0.7164), (1e-4, 0.9629)])
def test_smoothing_rates_are_those_of_table_1(beta2, printed):
    assert curvature_smoothing_rate(0.01, 5, beta2**0.5) == pytest.approx(printed, abs=1e-3)


def test_a_slope_speeds_up_the_smoothing_of_the_field():
    assert curvature_smoothing_rate(0.01, 5, 0.01, slope=0.2) < 0.5
    with pytest.raises(ValueError, match="beta"):
        curvature_smoothing_rate(0.01, 5, 0)


@pytest.mark.parametrize("beta2", [1e-2, 1e-3, 1e-4])
def test_cycles_on_the_triangle(beta2):
    f = noisy_triangle(64)
    averaged = run(f, 0.01, beta2**0.5, 1e-6, penalty=10, tangent="averaged")
    assert averaged.iterations <= 40
    assert next(step.iteration for step in averaged.history if step.residual <= 1e-3) <= 12
    assert run(f, 0.01, beta2**0.5, 1e-3, penalty=10).iterations <= 30


def test_coarse_grids_pay_for_stiff_parameters():
    f = fd.scenes.add_noise(fd.scenes.hemisphere(128), 5 / 255)
    cycles = [run(f, 1, 0.1, 1e-6, penalty=100, tangent="averaged", levels=n).iterations for n in (None, 1)]
    assert 3 * cycles[0] <= cycles[1]


@pytest.mark.parametrize("tangent", ["derived", "averaged"])
def test_the_smoothers_find_one_solution_where_it_is_unique(tangent):
    f = noisy_triangle((9, 10))
    images = [run(f, 0.01, 0.3, 1e-10, smoother=name, penalty=2, tangent=tangent).image for name in SMOOTHERS]
    assert np.abs(images[0] - f).max() > 0.01
    np.testing.assert_allclose(images[1:], [images[0]] * 2, atol=1e-9)


def test_a_large_penalty_gives_the_minimiser_of_the_model():
    # In one dimension the staggered grid and the cell-centred differences are the same discretisation.
    f = blocks((24,))
    exact = fd.denoise(f, 0.01, model=fd.MeanCurvature(1.0, isotropic=False), tol=1e-7)
    errors = [np.abs(run(f, 0.01, 1.0, 1e-6, 2000, penalty=p).image - exact).max() for p in (1, 10, 100)]
    assert errors[2] < errors[1] / 5 < errors[0] / 25
    assert errors[2] < 1e-2 * np.abs(exact - f).max()


@pytest.mark.parametrize("shape", [(32, 24), (21, 27)])
@pytest.mark.parametrize("periodic", [False, True])
def test_a_converged_state_keeps_the_mean_and_is_a_fixed_point_of_the_cycle(shape, periodic):
    f = noisy_triangle(shape)
    finest = fas.Grid.of(f, fas.System(0.01, 10, 1e-3**0.5, True), "red-black", 1, periodic)
    grids = fas.hierarchy(finest, None)
    assert any(fas.v_cycle(grids, 10, True) < 2e-13 for _ in range(500))
    converged = finest.image()
    assert converged.mean() == pytest.approx(f.mean(), abs=1e-12)
    fas.v_cycle(grids, 1, False)
    np.testing.assert_allclose(finest.image(), converged, rtol=0, atol=1e-12)


@pytest.mark.parametrize("smoother", SMOOTHERS)
def test_a_cycle_keeps_a_constant_and_scales_with_the_intensities(smoother):
    def cycled(f, scale):
        finest = fas.Grid.of(scale * f, fas.System(0.01 * scale**2, 10, 0.1 * scale, False), smoother, 1)
        fas.v_cycle(fas.hierarchy(finest, None), 3, False)
        return finest.image() / scale

    np.testing.assert_allclose(cycled(np.full((13, 20), 0.3), 1), 0.3, rtol=0, atol=1e-12)
    f = noisy_triangle((13, 20))
    np.testing.assert_allclose(cycled(f, 255), cycled(f, 1), rtol=0, atol=1e-12)


@pytest.mark.parametrize("shape", [(16, 20), (15, 5)])
def test_a_periodic_result_moves_with_the_image(shape):
    f = blocks(shape)
    images = [run(np.roll(f, k, (0, 1)), 0.01, 0.5, 1e-10, boundary="periodic", penalty=2).image for k in (0, 3)]
    np.testing.assert_allclose(np.roll(images[0], 3, (0, 1)), images[1], atol=1e-8)
    assert np.abs(images[0] - run(f, 0.01, 0.5, 1e-10, penalty=2).image).max() > 1e-3


def test_plain_fas_fails_where_the_safeguard_converges():
    f = noisy_triangle(64)
    assert run(f, 0.01, 0.003, 1e-2, penalty=10).converged
    with pytest.warns(fd.ConvergenceWarning):
        stalled = run(f, 0.01, 0.003, 1e-2, 30, penalty=10, safeguard=False)
    assert stalled.energy == min(stalled.history, key=lambda step: step.residual).energy


@pytest.mark.parametrize(
    "fields",
    [{"smoother": "jacobi"}, {"tangent": "mean"}, {"penalty": 0}, {"sweeps": 0}, {"levels": 0}, {"safeguard": "yes"}],
)
def test_bad_fields_are_named(fields):
    with pytest.raises(ValueError, match=next(iter(fields))):
        CurvatureMultigrid(**fields)
