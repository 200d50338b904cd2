"""The problems and measurements that the benchmarks and tests of mean curvature share."""

import math
import warnings
from typing import NamedTuple

import numpy as np
from PIL import Image
from scipy import optimize

import fastdeblur as fd
from bench.harness import SHARED_DATA
from bench.papers import curvature_oracle
from bench.papers.common import camera
from fastdeblur.solvers import CurvatureGMRES, CurvatureMultigrid

GAUSS, MOTION = fd.psf.gaussian(1.5, 13), fd.psf.box((1, 9))
psnr = fd.metrics.psnr


def set12(number):
    """An image of Set12 from 0 to 1, or None if the public data are absent."""
    path = SHARED_DATA / "set12" / f"{number:02}.png"
    return np.asarray(Image.open(path)) / 255 if path.exists() else None


def show(axes, image, title):
    axes.imshow(image, cmap="gray", vmin=0, vmax=1, interpolation="nearest")
    axes.set_title(title, fontsize=10)
    axes.axis("off")


def tuned(quality, guess, span=8):
    """The best value of ``quality(weight)`` within a factor of ``span`` of the guess, and that weight."""
    bounds = math.log(guess / span), math.log(guess * span)
    found = optimize.minimize_scalar(lambda x: -quality(math.exp(x)), bounds=bounds, options={"xatol": 0.05})
    return -found.fun, math.exp(found.x)


def tuned_tv(truth, f, psf, guess, **options):
    return tuned(lambda weight: psnr(truth, fd.restore(f, psf, weight, **options).image), guess)[0]


def dome(size):
    return fd.scenes.hemisphere(size, radius=0.3, height=0.45, slope=0.4)


def flat_disk(radius):
    """The paper's ke_gen(n, 300, radius): a Gaussian so wide that it is flat, cut off at this radius."""
    squares = np.add.outer(*[np.arange(-radius, radius + 1) ** 2] * 2)
    psf = np.exp(-squares / (4 * 300**2)) * (squares <= radius**2)
    return psf / psf.sum()


def observed(truth, psf, seed=0):
    return fd.scenes.add_noise(fd.blur(truth, psf), 0.01, seed)


def capped(*arguments, **options):
    """A run that is meant to end at its ``max_iter``."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fd.ConvergenceWarning)
        return fd.restore(*arguments, **options)


def linear_step(f, psf, weight, beta, boundary, steps=1, workers=None, **fields):
    """The paper's experiments take one step of the fixed point."""
    model, solver = fd.MeanCurvature(beta, isotropic=False), CurvatureGMRES(**fields)
    return capped(f, psf, weight, model=model, solver=solver, boundary=boundary, max_iter=steps, workers=workers)


def multigrid(f, weight, penalty, beta2, tol=1e-3, max_iter=200, workers=None, **fields):
    """A run with Sun and Chen's lambda, gamma and beta."""
    model, solver = fd.MeanCurvature(math.sqrt(beta2)), CurvatureMultigrid(penalty=penalty, **fields)
    return capped(f, None, weight, model=model, solver=solver, tol=tol, max_iter=max_iter, workers=workers)


class Scene(NamedTuple):
    """A denoising problem, with tuned (lambda, gamma, beta) for each tangent."""

    make: object
    sigma: float
    derived: tuple[float, float, float]
    averaged: tuple[float, float, float]

    def noisy(self, size=256, seed=0):
        truth = self.make(size)
        return truth, fd.scenes.add_noise(truth, self.sigma, seed).astype(np.float32)

    def restored(self, f, tangent="derived"):
        """The result of multigrid, to the paper's tolerance."""
        return multigrid(f, *getattr(self, tangent), tangent=tangent)

    def gain_over_tv(self, size=256, seed=0):
        truth, f = self.noisy(size, seed)
        return psnr(truth, self.restored(f).image) - tuned_tv(truth, f, None, self.sigma, tol=1e-4)


SCENES = {
    "hemisphere": Scene(fd.scenes.hemisphere, 5 / 255, (0.0065, 65, 2e-5), (0.13, 7, 2.4e-5)),
    "triangle": Scene(fd.scenes.triangle, 10 / 255, (0.013, 48, 1e-5), (0.3, 4, 4e-5)),
    "camera": Scene(camera, 15 / 255, (0.0054, 4, 2.4e-4), (0.0075, 1.3, 1e-3)),
}


class Case(NamedTuple):
    """A deblurring problem, with tuned parameters."""

    name: str
    truth: np.ndarray
    psf: np.ndarray
    weight: float
    beta: float
    absolute_weight: float

    def squared(self, f, isotropic=True, **options):
        model = fd.MeanCurvature(self.beta, isotropic=isotropic)
        return fd.deblur(f, self.psf, self.weight, model=model, boundary="reflect", **options)

    def gain_over_tv(self, truth=None, seed=0, boundary="reflect"):
        truth = self.truth if truth is None else truth
        f, model = observed(truth, self.psf, seed), fd.MeanCurvature(self.beta)
        found = psnr(truth, fd.deblur(f, self.psf, self.weight, model=model, boundary=boundary))
        return found - tuned_tv(truth, f, self.psf, 3e-3, boundary=boundary, tol=1e-4)

    def measured(self):
        """The PSNRs of anisotropic, isotropic and absolute curvature."""
        f, model = observed(self.truth, self.psf), fd.MeanCurvature(0.05, 1)
        absolute = capped(f, self.psf, self.absolute_weight, model=model, boundary="reflect", tol=1e-3, max_iter=200)
        images = self.squared(f, False, tol=1e-3), self.squared(f, True, tol=1e-3), absolute.image
        return tuple(psnr(self.truth, image) for image in images)

    def expected(self):
        """The same from `curvature_oracle`."""
        f = observed(self.truth, self.psf)
        images = [curvature_oracle.squared_curvature(f, self.psf, self.weight, self.beta, iso) for iso in (False, True)]
        low, span = f.min(), np.ptp(f)  # the library's penalties are for data from 0 to 1
        weight, beta = self.absolute_weight / span**2, 0.05 / span
        penalties = 100 * weight / beta, 10 * weight / beta**2, 10 * weight, 100 * weight
        unit = curvature_oracle.absolute_curvature((f - low) / span, self.psf, weight, beta, penalties, 200)
        images.append(low + span * unit)
        return tuple(psnr(self.truth, image) for image in images)


CASES = [
    Case("camera, Gaussian", camera(256)[32:128, 80:176], GAUSS, 2e-4, 0.2, 4e-5),
    Case("camera, motion", camera(256)[32:128, 80:176], MOTION, 1.5e-4, 0.1, 6e-5),
    Case("dome, Gaussian", dome(96), GAUSS, 9e-4, 0.03, 2e-4),
    Case("dome, motion", dome(96), MOTION, 9e-4, 0.03, 2e-4),
]


def manufactured_error(n, border):
    """The largest error on n cells of the unit interval, for data made so that a known ``u`` solves the equation.

    The equation is ``K'(K u - f) + alpha (kappa_x / (1 + u_x^2)^1.5)_x = 0``, with a periodic solution that is even
    about both ends. The Gaussian blur scales each Fourier mode, so ``f`` follows from a fine spectral grid. With
    ``border``, ``u`` has no curvature at the ends.
    """
    alpha, width, fine = 1e-3, 0.02, 8192
    k = np.pi * np.arange(fine // 2 + 1)

    def derivative(values):
        return np.fft.irfft(1j * k * (k < 40 * np.pi) * np.fft.rfft(values))

    x = 2 * np.arange(fine) / fine
    u = 0.3 * np.cos(np.pi * x) - (0.3 / 9 * np.cos(3 * np.pi * x) if border else 0)
    length = np.sqrt(1 + derivative(u) ** 2)
    force = alpha * derivative(derivative(derivative(derivative(u) / length)) / length**3)
    gain = np.exp(-0.5 * (width * np.minimum(k, 40 * np.pi)) ** 2)
    f = np.fft.irfft(gain * np.fft.rfft(u) + np.fft.rfft(force) / gain)

    centres = slice(fine // (4 * n), fine // 2, fine // (2 * n))
    psf = fd.psf.gaussian(width * n, 2 * int(8 * width * n) + 1, ndim=1)
    options = {"model": fd.MeanCurvature(1 / n), "solver": CurvatureGMRES(border=border), "boundary": "reflect"}
    return np.abs(fd.deblur(f[centres], psf, alpha * n**2, tol=1e-7, **options) - u[centres]).max()
