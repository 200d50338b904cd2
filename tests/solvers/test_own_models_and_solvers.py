"""Models and solvers that a user writes as docs/architecture.md says."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy import fft

import fastdeblur as fd
from fastdeblur.models.base import Model
from fastdeblur.models.splitting import Component, Norm, Splitting, Term
from fastdeblur.operators.symbols import transfer_function
from fastdeblur.solvers.base import GreySolver
from support.images import blocks, camera, lopsided_psf

PSF = lopsided_psf((5, 5))
with_and_without_blur = pytest.mark.parametrize("psf", [None, PSF], ids=["denoising", "deblurring"])


@dataclass(frozen=True)
class AxisTV(Model):
    """It has only the two methods that the manual asks for."""

    weights: tuple[float, ...] = (1.0, 1.0)

    def rescaled(self, factor):
        return self

    def splitting(self, shape, spacing, periodic):
        slopes = [Component((Term(0, axis, 1 / h),), (axis,)) for axis, h in enumerate(spacing)]
        return Splitting(tuple(Norm((slope,), weight) for slope, weight in zip(slopes, self.weights, strict=True)))


@dataclass(frozen=True)
class OwnFractional(Model):
    def rescaled(self, factor):
        return self

    def splitting(self, shape, spacing, periodic):
        return fd.FractionalTV(1.5).splitting(shape, spacing, periodic)


@dataclass(frozen=True)
class Tikhonov(Model):
    """``R(u) = |grad u|^2 / 2``."""

    degree = 2

    def rescaled(self, factor):
        return self


@dataclass(frozen=True)
class Wiener(GreySolver):
    """It minimises `Tikhonov` by one FFT, as if the image were periodic."""

    default_tol, default_max_iter = 1e-3, 1
    least_side: int = 1

    def objection(self, problem, model):
        if min(problem.shape) < self.least_side:
            return f"needs sides of at least {self.least_side}"
        return super().objection(problem, model) if isinstance(model, Tikhonov) else "needs Tikhonov"

    def solve_grey(self, problem, model, run):
        gains = 1.0 if problem.psf is None else transfer_function(problem.psf, problem.shape)
        frequencies = np.ix_(fft.fftfreq(problem.shape[0]), fft.rfftfreq(problem.shape[1]))
        laplacian = sum(4 * np.sin(np.pi * each) ** 2 for each in frequencies)
        spectrum = np.conj(gains) * fft.rfft2(problem.data[0]) / (np.abs(gains) ** 2 + problem.weight * laplacian)
        run.record(1, 0.0, 0.0)
        return fft.irfft2(spectrum, problem.shape)


def observed(psf, size=128):
    truth = camera(size)
    return truth, fd.scenes.add_noise(*((truth, 0.08) if psf is None else (fd.blur(truth, psf, "periodic"), 0.02)))


@with_and_without_blur
@pytest.mark.parametrize("weight", [0.05, 40.0, 1e30])
@pytest.mark.parametrize("bounds", [None, (0.3, 0.6)])
@pytest.mark.parametrize(("own", "built_in"), [(AxisTV(), fd.TV(False)), (OwnFractional(), fd.FractionalTV(1.5))])
def test_a_model_with_only_a_splitting_is_minimised_at_any_weight(psf, weight, bounds, own, built_in):
    image = blocks((12, 14))
    found, expected = (
        fd.restore(image, psf, weight, model=model, bounds=bounds, tol=1e-5).image for model in (own, built_in)
    )
    np.testing.assert_allclose(found, expected, atol=2e-3)


def test_a_heavy_weight_flattens_along_an_axis_however_little_that_counts():
    image = blocks((12, 14))
    np.testing.assert_allclose(fd.denoise(image, 1e30, model=AxisTV((1e-12, 1e-12))), image.mean(), atol=1e-3)
    means = np.broadcast_to(image.mean(axis=0), image.shape)
    np.testing.assert_allclose(fd.denoise(image, 50, model=AxisTV((1, 0)), tol=1e-7), means, atol=1e-3)


@with_and_without_blur
@pytest.mark.parametrize("options", [{"model": AxisTV()}, {"model": Tikhonov(), "solver": Wiener()}], ids=repr)
@pytest.mark.filterwarnings("ignore:the weight is far too small")
def test_the_automatic_weight_is_near_the_best(psf, options):
    truth, image = observed(psf)
    automatic = fd.restore(image, psf, boundary="periodic", **options)
    weights = automatic.weight * np.geomspace(1 / 64, 64, 25)
    others = (fd.restore(image, psf, weight, boundary="periodic", **options).image for weight in weights)
    assert fd.metrics.psnr(truth, automatic.image) > max(fd.metrics.psnr(truth, other) for other in others) - 0.5


@with_and_without_blur
def test_a_solver_that_refuses_the_patches_of_the_search_asks_for_a_weight(psf):
    _, image = observed(psf, 512)
    options = {"model": Tikhonov(), "solver": Wiener(least_side=512), "boundary": "periodic"}
    with pytest.raises(ValueError, match=r"Wiener needs sides of at least 512; give a weight"):
        fd.restore(image, psf, **options)
    assert fd.restore(image, psf, 0.1, **options).converged


def test_a_model_without_a_splitting_needs_a_solver():
    with pytest.raises(ValueError, match="no solver can do this with Tikhonov"):
        fd.denoise(blocks((12, 14)), 0.1, model=Tikhonov())
