"""Other solvers of the same energies, each cut off after a given number of steps."""

import math

import numpy as np
from skimage.restoration import denoise_tv_chambolle


def scikit_image(f, weight, steps, channel_axis=None):
    return denoise_tv_chambolle(f, weight, eps=0, max_num_iter=steps, channel_axis=channel_axis)


def pyproximal(f, weight, steps):
    from pyproximal import TV

    return TV(f.shape, weight, niter=steps, rtol=0).prox(f.ravel(), 1.0).reshape(f.shape)


def sporco_stepper(f, weight):
    """A call that takes one more step and returns the image. SPORCO is too slow to be started again for each count."""
    from sporco.admm.tvl2 import TVL2Denoise

    return TVL2Denoise(f, weight, TVL2Denoise.Options({"MaxMainIter": 1, "RelStopTol": 0, "FastSolve": True})).solve


def sporco_deblur(f, psf, weight, steps, penalty):
    """Periodic TV deblurring. SPORCO takes backward differences and a PSF whose origin is at index 0."""
    from sporco import fft
    from sporco.admm.tvl2 import TVL2Deconv

    fft.pyfftw_threads = 1
    kernel = np.pad(psf[::-1, ::-1], [(0, n - m) for n, m in zip(f.shape, psf.shape, strict=True)])
    kernel = np.roll(kernel, [-((m - 1) // 2) for m in psf.shape], (0, 1)).astype(f.dtype)
    settings = {"MaxMainIter": steps, "RelStopTol": 0, "FastSolve": True, "rho": penalty, "AutoRho": {"Enabled": False}}
    return TVL2Deconv(kernel, f[::-1, ::-1].copy(), weight, TVL2Deconv.Options(settings)).solve()[::-1, ::-1]


def prox_tv(f, weight, steps):
    """Anisotropic TV."""
    from prox_tv import tv1_2d

    return tv1_2d(f, weight, n_threads=1, max_iters=steps)


class PrimalDualTGV:
    """Chambolle and Pock's method for TGV denoising in plain NumPy, with the differences of `fastdeblur.TGV`."""

    def __init__(self, f, weight, primal_step, ratio=2.0):
        self.f, self.radii, self.tau, self.sigma = f, (weight, ratio * weight), primal_step, 1 / (12 * primal_step)
        self.x = [f.copy(), np.zeros_like(f[1:]), np.zeros_like(f[:, 1:])]
        self.ahead = self.x
        self.duals = [np.zeros((n, *f.shape), f.dtype) for n in (2, 3)]

    def _terms(self, u, down, across):
        first, second = (np.zeros_like(dual) for dual in self.duals)
        first[0, :-1], first[1, :, :-1] = np.diff(u, axis=0) - down, np.diff(u, axis=1) - across
        second[0, :-2], second[1, :, :-2] = np.diff(down, axis=0), np.diff(across, axis=1)
        second[2, :-1, :-1] = math.sqrt(0.5) * (np.diff(down, axis=1) + np.diff(across, axis=0))
        return first, second

    def advance(self, steps):
        for _ in range(steps):
            for dual, term, radius in zip(self.duals, self._terms(*self.ahead), self.radii, strict=True):
                dual += self.sigma * term
                dual /= np.maximum(_lengths(dual) / radius, 1)
            p, q = self.duals
            p_down, p_across, twist = p[0, :-1], p[1, :, :-1], math.sqrt(0.5) * q[2, :-1, :-1]
            u, down, across = self.x
            new = [
                (u + self.tau * (self.f + _divergence(p_down, 0) + _divergence(p_across, 1))) / (1 + self.tau),
                down + self.tau * (p_down + _divergence(q[0, :-2], 0) + _divergence(twist, 1)),
                across + self.tau * (p_across + _divergence(q[1, :, :-2], 1) + _divergence(twist, 0)),
            ]
            self.x, self.ahead = new, [2 * now - before for now, before in zip(new, self.x, strict=True)]

    def energy(self):
        norms = [_lengths(term).sum(dtype=float) for term in self._terms(*self.x)]
        return np.square(self.x[0] - self.f).sum(dtype=float) / 2 + np.dot(self.radii, norms)


def _lengths(field):
    return np.sqrt(np.square(field).sum(axis=0))


def _divergence(flux, axis):
    zero = flux.dtype.type(0)
    return np.diff(flux, axis=axis, prepend=zero, append=zero)
