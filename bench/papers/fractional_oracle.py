"""Total and fractional variation minimised without the library, with a proof of how near the minimum the answer is.

The method is Chambolle and Pock's, over-relaxed, on explicit one-dimensional matrices. A feasible point of the dual
problem bounds the minimum from below, so the answer does not rest on a stopping heuristic.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, linalg, ndimage, special

_RELAXATION = 1.9
_MOST_STEPS = 50_000


def derivative(n, stencil="staggered", order=1.0, periodic=False):
    """One axis of a stencil as a matrix. The default is the forward difference of total variation."""
    if stencil == "zero":
        weights = (-1.0) ** np.arange(n + 1) * special.binom(order, np.arange(n + 1))
        return linalg.toeplitz(np.r_[2 * weights[1], weights[0] + weights[2], weights[3:]]) / 2
    step = np.roll(np.eye(n), 1, axis=1) - np.eye(n)
    step[-1] *= periodic
    values, vectors = np.linalg.eigh(step.T @ step)
    chord = np.sqrt(np.clip(values, 0, 4) * (values > 1e-12))
    if stencil == "staggered":
        return step @ (vectors * chord ** (order - 1)) @ vectors.T
    angle = 2 * np.arcsin(chord / 2)
    return (vectors * chord**order * np.cos(order * (angle - np.pi) / 2 - angle)) @ vectors.T


class SeparableBlur:
    """Convolution with a PSF of rank one and unit sum, under one of ``scipy.ndimage``'s modes."""

    def __init__(self, psf, shape, mode):
        profiles = psf.sum(axis=1), psf.sum(axis=0)
        if not np.allclose(np.outer(*profiles), psf, rtol=0, atol=1e-14):
            raise ValueError("the PSF is not separable")
        self.domain = shape
        self._down, self._across = (
            ndimage.convolve1d(np.eye(n), profile, axis=0, mode=mode)
            for n, profile in zip(shape, profiles, strict=True)
        )

    def forward(self, u):
        return self._down @ u @ self._across.T

    def adjoint(self, v):
        return self._down.T @ v @ self._across

    def resolvent(self, step):
        """The inverse of ``I + step K'K``."""
        (rows, left), (columns, right) = (np.linalg.eigh(matrix.T @ matrix) for matrix in (self._down, self._across))
        gains = 1 / (1 + step * np.outer(rows, columns))
        return lambda b: left @ (gains * (left.T @ b @ right)) @ right.T


class ValidBlur:
    """The valid convolution of unknown borders: a circulant one, less the outputs that wrap around."""

    def __init__(self, psf, shape):
        self.domain = tuple(n + side - 1 for n, side in zip(shape, psf.shape, strict=True))
        self._symbol, self._seen = fft.rfft2(psf, self.domain), np.s_[-shape[0] :, -shape[1] :]

    def forward(self, u):
        return self._image(self._symbol * fft.rfft2(u))[self._seen]

    def adjoint(self, v):
        padded = np.zeros(self.domain)
        padded[self._seen] = v
        return self._image(self._symbol.conj() * fft.rfft2(padded))

    def resolvent(self, step):
        """The inverse of ``I + step K'K``: that for the circulant matrix, corrected by Woodbury's formula."""
        gains, unseen = 1 / (1 + step * abs(self._symbol) ** 2), np.ones(self.domain, bool)
        unseen[self._seen] = False
        offsets = tuple(np.subtract.outer(index, index) for index in np.nonzero(unseen))
        correction = step * np.linalg.inv(self._image(gains)[offsets])

        def solve(b):
            spectrum, filled = gains * fft.rfft2(b), np.zeros(self.domain)
            filled[unseen] = correction @ self._image(self._symbol * spectrum)[unseen]
            return self._image(spectrum + gains * self._symbol.conj() * fft.rfft2(filled))

        return solve

    def _image(self, spectrum):
        return fft.irfft2(spectrum, self.domain)


class Minimum(NamedTuple):
    """An image on the blur's whole domain, its energy, and a bound below every energy."""

    image: np.ndarray
    energy: float
    bound: float


class Energy:
    """``1/2 |K u - f|^2 + weight * sum |D u|``. The options are those of `derivative`."""

    def __init__(self, data, blur, weight, **options):
        self.data, self.blur, self.weight = data, blur, weight
        self._down, self._across = (derivative(n, **options) for n in blur.domain)
        (rows, self._left), (columns, self._right) = (np.linalg.eigh(d.T @ d) for d in (self._down, self._across))
        self._spectrum = np.add.outer(rows, columns)

    def __call__(self, u):
        misfit = self.blur.forward(u) - self.data
        return float(np.square(misfit).sum() / 2 + self.weight * self._lengths(self._slopes(u)).sum())

    def minimum(self, gap, step=None):
        """Iterate until the energy is within the fraction ``gap`` of the bound. ``step`` changes only the time."""
        step = step or 2.5e-3 / self.weight
        solve, pull = self.blur.resolvent(step), self.blur.adjoint(self.data)
        dual_step = 1 / (step * self._spectrum.max())
        u, p = pull.copy(), np.zeros((2, *pull.shape))
        for number in range(1, _MOST_STEPS + 1):
            image = solve(u + step * (pull - self._transposed(p)))
            flux = p + self._slopes(dual_step * (2 * image - u))
            flux /= np.maximum(self._lengths(flux) / self.weight, 1)
            u += _RELAXATION * (image - u)
            p += _RELAXATION * (flux - p)
            if number % 50 == 0:
                found = Minimum(image, self(image), self._bound(image, flux))
                if found.energy <= (1 + gap) * found.bound:
                    return found
        raise RuntimeError(f"the gap is still {1 - found.bound / found.energy:.1e}")

    def _bound(self, u, flux):
        """Any ``q`` and ``p`` with ``K'q + D'p = 0`` and ``|p| <= weight`` give the bound ``-|q|^2 / 2 - q . f``."""
        q, null = self.blur.forward(u) - self.data, self._spectrum < 1e-11
        if null.any():  # D'p then sums to zero, and K'q must too
            flat = self.blur.forward(np.ones(u.shape))
            q -= flat * np.vdot(flat, q) / np.vdot(flat, flat)
        defect = self._left.T @ (self.blur.adjoint(q) + self._transposed(flux)) @ self._right
        p = flux - self._slopes(self._left @ (defect / np.where(null, np.inf, self._spectrum)) @ self._right.T)
        q /= max(self._lengths(p).max() / self.weight, 1)
        return float(-np.vdot(q, q) / 2 - np.vdot(q, self.data))

    def _slopes(self, u):
        return np.stack([self._down @ u, u @ self._across.T])

    def _transposed(self, p):
        return self._down.T @ p[0] + p[1] @ self._across

    @staticmethod
    def _lengths(p):
        return np.sqrt(p[0] ** 2 + p[1] ** 2)
