"""The default solver against an interior-point solver."""

import numpy as np
import pytest

import fastdeblur as fd
from support.convex import minimiser
from support.images import blocks, lopsided_psf
from support.matrices import BOUNDARIES


def peaked_psf(shape):
    """An asymmetric PSF that passes every frequency. Where one is lost, RMS 1e-4 takes tens of thousands of steps."""
    psf = lopsided_psf(shape)
    psf[tuple(n // 2 for n in shape)] += 1.5
    return psf / psf.sum()


MODELS = {
    "tv": fd.TV(),
    "tv-aniso": fd.TV(isotropic=False),
    "tgv": fd.TGV(),
    "fractional": fd.FractionalTV(1.5),
}
VARIANTS = {
    "smoothed": fd.TV(beta=0.05),
    "smoothed-aniso": fd.TV(isotropic=False, beta=0.05),
    "tgv-soft": fd.TGV(ratio=0.7),
    "reflect-stencil": fd.FractionalTV(1.7, stencil="reflect"),
    "zero-stencil": fd.FractionalTV(1.6, beta=0.02, stencil="zero"),
}
PSFS = {"none": None, "symmetric": fd.psf.gaussian(0.55, 3), "odd": peaked_psf((3, 5)), "even": peaked_psf((4, 2))}
each_model = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
each_boundary = pytest.mark.parametrize("boundary", BOUNDARIES)


def shaken_psf():
    path = np.zeros((5, 6))
    path[[0, 1, 2, 2, 3, 4, 4, 3], [0, 1, 2, 3, 4, 4, 5, 5]] = [1, 2, 3, 1, 1, 2, 1, 0.5]
    return path / path.sum()


#: These lose frequencies, so many images have nearly the least energy.
REAL_BLURS = {"gaussian": fd.psf.gaussian(1.5, 7), "disk": fd.psf.disk(2), "shake": shaken_psf()}


def check(image, psf, weight, model, solver=None, **options):
    options.setdefault("channel_axis", None)
    expected, energy = minimiser(image, psf, weight, model, **options)
    result = fd.restore(image, psf, weight, model=model, solver=solver, tol=1e-10, max_iter=100_000, **options)
    assert result.converged
    assert np.sqrt(np.mean((result.image - expected) ** 2)) < 1e-4 * max(1, image.max() / 2)
    assert result.energy == pytest.approx(energy, rel=1e-4)


@each_model
@each_boundary
@pytest.mark.parametrize("psf", PSFS.values(), ids=PSFS)
def test_grey_image(model, boundary, psf):
    check(blocks((9, 11)), psf, 0.03, model, boundary=boundary)


@each_model
@each_boundary
@pytest.mark.parametrize("psf", REAL_BLURS.values(), ids=REAL_BLURS)
def test_real_blurs_reach_the_least_energy(model, boundary, psf):
    image = fd.scenes.add_noise(fd.blur(blocks((12, 14), noise=0), psf), 0.01)
    expected, energy = minimiser(image, psf, 0.003, model, boundary)
    result = fd.restore(image, psf, 0.003, model=model, boundary=boundary, tol=1e-7, max_iter=100_000)
    assert result.converged
    assert result.energy == pytest.approx(energy, rel=1e-4)
    assert np.sqrt(np.mean((result.image - expected) ** 2)) < 0.02


@pytest.mark.parametrize("psf", REAL_BLURS.values(), ids=REAL_BLURS)
@pytest.mark.parametrize("kind", ["bounds", "krylov", "mask", "poisson"])
def test_real_blurs_with_constraints(psf, kind):
    rng, light = np.random.default_rng(6), fd.blur(blocks((12, 14), noise=0), psf)
    image = rng.poisson(200 * light) / 200 if kind == "poisson" else fd.scenes.add_noise(light, 0.01)
    options = {"mask": {"mask": rng.random(light.shape) > 0.2}, "poisson": {"noise": "poisson"}}.get(
        kind, {"bounds": (0.25, 0.7)}
    )
    solver = fd.solvers.SplitBregman(krylov=3 * (kind == "krylov"))
    _, energy = minimiser(image, psf, 0.005, fd.TV(), **options)
    for tol, allowed in ((1e-3, 5e-3), (1e-7, 1e-4)):
        result = fd.restore(image, psf, 0.005, solver=solver, tol=tol, max_iter=100_000, **options)
        assert result.converged and result.energy == pytest.approx(energy, rel=allowed)


@pytest.mark.parametrize("model", VARIANTS.values(), ids=VARIANTS)
@each_boundary
@pytest.mark.parametrize("psf", [None, PSFS["odd"]], ids=["none", "odd"])
def test_variants_of_the_models(model, boundary, psf):
    check(blocks((8, 8)), psf, 0.03, model, boundary=boundary)


@each_model
@pytest.mark.parametrize("psf", [None, PSFS["even"]], ids=["none", "even"])
@pytest.mark.parametrize("boundary", ["unknown", "periodic", "reflect"])
def test_colour_shares_one_norm(model, psf, boundary):
    image = np.stack([blocks((7, 6), seed) for seed in range(3)], axis=-1)
    check(image, psf, 0.04, model, boundary=boundary, channel_axis=-1)


@each_model
@each_boundary
@pytest.mark.parametrize("psf", [None, peaked_psf((2, 3, 2))], ids=["none", "blur"])
def test_volume_with_unequal_spacing(model, boundary, psf):
    check(blocks((4, 5, 6)), psf, 0.03, model, boundary=boundary, spacing=(3.0, 1.5, 1.0))


@each_model
@each_boundary
@pytest.mark.parametrize("psf", [None, peaked_psf((4,))], ids=["none", "blur"])
def test_signal(model, boundary, psf):
    check(blocks((31,)), psf, 0.05, model, boundary=boundary)


@pytest.mark.parametrize("inner", ["gauss-seidel", "transform"])
@pytest.mark.parametrize("weight", [0.002, 0.5])
def test_each_inner_solver_at_light_and_heavy_weights(inner, weight):
    check(blocks((13, 10)), None, weight, fd.TV(), fd.solvers.SplitBregman(inner), spacing=(1.0, 2.0))


@pytest.mark.parametrize("shape", [(21, 5), (3, 14, 4), (13, 2, 3)])
def test_short_rows_are_swapped_for_long_ones(shape):
    check(blocks(shape), None, 0.05, fd.TV(), spacing=(1.0, 2.0, 1.5)[: len(shape)])


@pytest.mark.parametrize(
    ("shape", "weight", "spacing"),
    [((9, 9, 17), 0.2, None), ((40, 69), 0.7, None), ((55, 47), 0.24, (9.7, 1.7)), ((8, 15, 8), 0.28, (6, 1.8, 5.5))],
)
def test_sweeps_do_not_oscillate_along_straight_edges(shape, weight, spacing):
    """Each side of the step moves towards the other by the weight over its depth."""
    upper, solver = np.indices(shape)[0] > shape[0] // 2, fd.solvers.SplitBregman("gauss-seidel")
    result = fd.restore(upper * 1.0, None, weight, solver=solver, spacing=spacing, tol=1e-9)
    pull, depth = weight * (min(spacing) / spacing[0] if spacing else 1), shape[0] // 2 + 1
    np.testing.assert_allclose(result.image, np.where(upper, 1 - pull / (shape[0] - depth), pull / depth), atol=1e-5)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_sweeps_take_a_weight_beyond_the_range_of_float32(dtype):
    image = blocks((12, 15)).astype(dtype)
    found = fd.denoise(image, 1e300, solver=fd.solvers.SplitBregman("gauss-seidel"))
    np.testing.assert_allclose(found, image.mean(), atol=1e-6)


CONSTRAINED = pytest.mark.parametrize(
    ("shape", "psf", "boundary"),
    [((8, 9), None, "unknown"), ((8, 9), PSFS["symmetric"], "reflect"), ((4, 5, 5), peaked_psf((2, 2, 3)), "unknown")]
    + [((8, 9), PSFS["even"], boundary) for boundary in BOUNDARIES],
)
each_constrained_model = pytest.mark.parametrize("model", [fd.TV(), fd.TGV(), fd.FractionalTV(1.5)], ids=repr)


@each_constrained_model
@CONSTRAINED
def test_bounds(model, shape, psf, boundary):
    check(blocks(shape), psf, 0.02, model, boundary=boundary, bounds=(0.25, 0.7))


@each_constrained_model
@CONSTRAINED
def test_mask(model, shape, psf, boundary):
    mask = np.random.default_rng(3).random(shape) > 0.2
    check(blocks(shape), psf, 0.03, model, boundary=boundary, mask=mask)


@each_constrained_model
@CONSTRAINED
@pytest.mark.parametrize("background", [0, 1.5])
def test_poisson_counts(model, shape, psf, boundary, background):
    counts = np.random.default_rng(4).poisson(30 * blocks(shape, noise=0) ** 2 + background).astype(float)
    check(counts, psf, 0.15, model, boundary=boundary, noise="poisson", background=background)


def test_poisson_with_a_mask_bounds_and_an_uneven_background():
    rng = np.random.default_rng(5)
    background = 3 * rng.random((8, 9))
    counts = rng.poisson(30 * blocks((8, 9), noise=0) + background).astype(float)
    options = {"noise": "poisson", "background": background, "bounds": (2, 20), "mask": rng.random((8, 9)) > 0.2}
    check(counts, PSFS["odd"], 0.15, fd.TV(), **options)


@each_boundary
@pytest.mark.parametrize("gain", [7.0, -0.3])
def test_a_psf_that_is_not_normalised(boundary, gain):
    image, psf, model = blocks((8, 9)) + 2, gain * PSFS["even"], fd.TV(beta=0.01)
    expected, energy = minimiser(image, psf, 0.05, model, boundary)
    result = fd.restore(image, psf, 0.05, model=model, boundary=boundary, normalize=False, tol=1e-11, max_iter=100_000)
    np.testing.assert_allclose(result.image, expected, atol=1e-3)
    assert result.energy == pytest.approx(energy, rel=1e-4)
