"""The tables of Fairag, Chen and Ahmad, "An effective algorithm for mean curvature-based image deblurring problem"."""

import warnings
from typing import NamedTuple

import numpy as np
from skimage import data

import fastdeblur as fd
from fastdeblur.solvers import CurvatureGMRES

GAUSS, MOTION = fd.psf.gaussian(1.5, 13), fd.psf.box((1, 9))
psnr = fd.metrics.psnr


def camera(size):
    return data.camera().reshape(size, 512 // size, size, -1).mean(axis=(1, 3)) / 255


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


def linear_step(f, psf, weight, beta, boundary, steps=1, **fields):
    """The paper's experiments take one step of the fixed point."""
    model, solver = fd.MeanCurvature(beta, isotropic=False), CurvatureGMRES(**fields)
    return capped(f, psf, weight, model=model, solver=solver, boundary=boundary, max_iter=steps)


class Case(NamedTuple):
    """Tuned parameters, and the PSNRs that a separate NumPy implementation reached with them."""

    name: str
    truth: np.ndarray
    psf: np.ndarray
    weight: float
    beta: float
    absolute_weight: float
    expected: tuple[float, float, float]

    def squared(self, f, isotropic=True, **options):
        model = fd.MeanCurvature(self.beta, isotropic=isotropic)
        return fd.deblur(f, self.psf, self.weight, model=model, boundary="reflect", **options)

    def measured(self):
        """The PSNRs of anisotropic, isotropic and absolute curvature."""
        f, model = observed(self.truth, self.psf), fd.MeanCurvature(0.05, 1)
        absolute = capped(f, self.psf, self.absolute_weight, model=model, boundary="reflect", tol=1e-3, max_iter=200)
        images = self.squared(f, False, tol=1e-3), self.squared(f, True, tol=1e-3), absolute.image
        return tuple(psnr(self.truth, image) for image in images)


CASES = [
    Case("camera, Gaussian", camera(256)[32:128, 80:176], GAUSS, 2e-4, 0.2, 4e-5, (26.65, 26.69, 27.10)),
    Case("camera, motion", camera(256)[32:128, 80:176], MOTION, 1.5e-4, 0.1, 6e-5, (29.38, 29.09, 28.87)),
    Case("dome, Gaussian", dome(96), GAUSS, 9e-4, 0.03, 2e-4, (43.99, 44.16, 44.24)),
    Case("dome, motion", dome(96), MOTION, 9e-4, 0.03, 2e-4, (43.36, 43.76, 43.09)),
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
