"""Denoising by sweeps with bounds, masks and counts: its minimisers, its gap, and when transforms take over."""

import tracemalloc

import numpy as np
import pytest

import fastdeblur as fd
from fastdeblur._core.monitor import Run
from fastdeblur._core.problem import Problem
from fastdeblur.solvers.bregman import admm, primal_dual
from fastdeblur.solvers.bregman.boxed_term import hole_width
from fastdeblur.solvers.bregman.solver import short_solve
from support.convex import minimiser
from support.images import blocks, camera

TERMS = ("bounds", "mask", "bounds mask", "counts", "counts few", "counts level", "counts uneven bounds mask")
LAYOUTS = {
    "image": ((13, 18), {}),
    "colour": ((9, 10, 3), {"channel_axis": -1}),
    "signal": ((41,), {}),
    "spacing": ((11, 12), {"spacing": (1.0, 2.5)}),
    "short rows": ((21, 5), {"spacing": (2.0, 1.0)}),
    "volume": ((5, 7, 6), {"spacing": (3.0, 1.5, 1.0)}),
}
each_term = pytest.mark.parametrize("term", TERMS)


def case(term, scene, **options):
    """An image, a weight and options."""
    rng, top = np.random.default_rng(1), 1
    if "counts" in term:
        top, options["noise"] = 2 if "few" in term else 30, "poisson"
        options["background"] = 3 * rng.random(scene.shape) if "uneven" in term else 1.5 * ("level" in term)
        image, weight = rng.poisson(top * scene + options["background"]).astype(float), 0.6 if "few" in term else 0.2
    else:
        image, weight = fd.scenes.add_noise(scene, 0.05), 0.04
    if "bounds" in term:
        options["bounds"] = 0.25 * top, 0.7 * top
    if "mask" in term:
        options["mask"] = rng.random(scene.shape[:-1] if options.get("channel_axis") else scene.shape) > 0.2
    return image, weight, options


@pytest.fixture
def sweeps_only(monkeypatch):
    """Sweeps go on for as long as it takes, and transforms fail."""
    monkeypatch.setattr("fastdeblur.solvers.bregman.solver._MOST_SWEEPS", np.inf)
    monkeypatch.setattr(admm, "minimise", None)


@each_term
@pytest.mark.parametrize(("shape", "layout"), LAYOUTS.values(), ids=LAYOUTS)
@pytest.mark.parametrize("model", [fd.TV(), fd.TV(isotropic=False)], ids=["isotropic", "anisotropic"])
@pytest.mark.usefixtures("sweeps_only")
def test_the_minimiser_is_reached_and_every_gap_bounds_the_suboptimality(term, shape, layout, model):
    image, weight, options = case(term, blocks(shape, noise=0), **{"channel_axis": None, **layout})
    expected, least = minimiser(image, None, weight, model, **options)
    for dtype, tol in ((np.float32, None), (np.float64, None), (np.float64, 1e-8)):
        steps = []
        # A callback asks for the gap after every step.
        callback = steps.append if dtype == np.float64 and tol is None else None
        result = fd.restore(image.astype(dtype), None, weight, model=model, tol=tol, callback=callback, **options)
        assert result.converged and result.energy == pytest.approx(least, rel=tol or 1e-3)
        for step in result.history:
            if step.residual < 1000:  # beyond that the dual bound is not positive
                assert step.energy / least - 1 <= step.residual + (1e-6 if dtype == np.float32 else 1e-9)
    # Only where the data term is strictly convex must the minimiser be unique.
    unique = np.broadcast_to(np.transpose(options.get("mask", True)), image.T.shape).T & (image != 0)
    assert np.sqrt(np.mean((result.image - expected)[unique] ** 2)) < 1e-4 * max(1, image.max() / 2)


@each_term
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_default_needs_no_transform_and_gives_the_same_bits_for_any_workers(term, dtype, monkeypatch):
    monkeypatch.setattr(admm, "minimise", None)
    image, weight, options = case(term, camera()[:, :150])
    one, *others = (fd.restore(image.astype(dtype), None, weight, workers=n, **options) for n in (1, 2, 3))
    assert one.converged
    for other in others:
        np.testing.assert_array_equal(other.image, one.image)
        assert other.history == one.history


@pytest.mark.parametrize("peak", [1e3, 1e6])
@pytest.mark.usefixtures("sweeps_only")
def test_the_gap_of_many_counts_holds_in_float32(peak):
    counts = np.random.default_rng(0).poisson(peak * camera(64) ** 3).astype(np.float32)
    quick, exact = (fd.restore(counts, None, peak**-0.5, noise="poisson", tol=tol) for tol in (None, 1e-7))
    assert quick.converged and -1e-4 < quick.energy / exact.energy - 1 <= quick.history[-1].residual + 1e-5


@pytest.mark.parametrize("bounds", [(2, 3), (None, -1), (0.5, 0.5)])
@pytest.mark.usefixtures("sweeps_only")
def test_bounds_that_leave_one_value(bounds):
    result = fd.restore(blocks((9, 20), noise=0), None, 0.05, bounds=bounds)
    assert result.converged
    np.testing.assert_allclose(result.image, np.clip(0.5, *bounds))


@pytest.mark.parametrize(("hole", "weight"), [(40, 0.05), (1, 1.9), (1, 50.0)])
def test_wide_holes_and_heavy_weights_go_straight_to_transforms(hole, weight, monkeypatch):
    monkeypatch.setattr(primal_dual, "Sweeps", None)
    mask = np.ones((64, 64), bool)
    mask[9 : 9 + hole, 9 : 9 + hole] = False
    assert fd.restore(fd.scenes.add_noise(camera(64), 0.02), None, weight, mask=mask).converged


def test_transforms_take_over_from_slow_sweeps_within_the_memory_estimate():
    image, weight, options = case("counts uneven bounds mask", camera(128))
    f = (image / image.max())[None]
    background, mask = options["background"][None] / image.max(), options["mask"][None]
    problem = Problem(f, None, weight, "unknown", (1.0, 1.0), "poisson", background, (0.0, np.inf), mask)
    solver = fd.solvers.SplitBregman()
    solver.solve(problem, fd.TV(), Run(0.0, 700))  # imports and caches
    tracemalloc.start()
    solver.solve(problem, fd.TV(), run := Run(0.0, 700))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert run.history[0].iteration > 1 and run.history[-2].iteration == 699
    assert peak <= solver.memory(problem, fd.TV())


@pytest.mark.parametrize("noise", ["gaussian", "poisson"])
def test_a_short_solve_comes_near_the_minimiser(noise, monkeypatch):
    monkeypatch.setattr(admm, "Iteration", None)
    rng = np.random.default_rng(0)
    f, mask = rng.poisson(30 * camera(64))[None] / 30, rng.random((1, 64, 64)) > 0.1
    problem = Problem(
        f, None, 0.08 if noise == "gaussian" else 0.2, "unknown", (1.0, 1.0), noise, 0.0, (0.0, 2.0), mask
    )
    exact = fd.solvers.SplitBregman().solve(problem, fd.TV(), Run(1e-5, 2000))
    fit, _ = short_solve(problem, fd.TV(), Run(0.0, 12))
    assert np.linalg.norm((fit - exact)[mask]) < 0.1 * np.linalg.norm((f - exact)[mask])


@pytest.mark.parametrize("psf", [None, fd.psf.gaussian(1.5)], ids=["denoising", "deblurring"])
def test_a_trial_of_perturbed_counts_takes_the_steps_of_the_counts_themselves(psf):
    """Else the difference of the two fits would show the steps, and not the response to the perturbation."""
    rng = np.random.default_rng(0)
    counts = rng.poisson(0.5 * camera(64))[None] / 4
    problem = Problem(counts, psf, 0.5, "unknown", (1.0, 1.0), "poisson", 0.0, (0.0, np.inf))
    perturbed = counts + 1e-9 * rng.random(counts.shape)
    solver = fd.solvers.SplitBregman()
    fit, moved = (solver._perturbed_trial(problem, fd.TV(), Run(0.0, 12), f)[0] for f in (counts, perturbed))
    np.testing.assert_allclose(moved, fit, atol=1e-3)


@pytest.mark.parametrize(
    ("hole", "width"),
    [(np.s_[:0], 0), (np.s_[32, 32], 1), (np.s_[:, 7], 1), (np.s_[3:9, 3:9], 4), (np.s_[8:16], 8)],
)
def test_hole_width(hole, width):
    mask = np.ones((1, 33, 33), bool)
    mask[0][hole] = False
    assert hole_width(Problem(np.zeros(mask.shape), None, 1.0, "unknown", (1.0, 1.0), mask=mask)) == width
