"""Mean-curvature deblurring in NumPy and SciPy alone, to check the library against.

The PSF is symmetric along each axis. The two minimisers have reflecting borders, so cosines diagonalise the blur.
"""

import numpy as np
from scipy import fft, ndimage, optimize, signal
from scipy.sparse import linalg


def gradient(u):
    return np.stack([np.diff(u, axis=0, append=u[-1:]), np.diff(u, axis=1, append=u[:, -1:])])


def divergence(field):
    """Minus the adjoint of `gradient`."""
    down, right = field[0, :-1], field[1, :, :-1]
    return np.diff(down, axis=0, prepend=0, append=0) + np.diff(right, axis=1, prepend=0, append=0)


def symbol(operator, shape):
    """The eigenvalues of an operator that cosines diagonalise."""
    return fft.dctn(operator(fft.idctn(np.ones(shape))))


def filtered(u, gains):
    return fft.idctn(gains * fft.dctn(u))


def symbols(psf, shape):
    """Those of the blur and of minus the Laplacian."""
    return symbol(lambda u: ndimage.convolve(u, psf), shape), symbol(lambda u: -divergence(gradient(u)), shape)


def squared_curvature(f, psf, weight, beta, isotropic):
    """A minimiser by SciPy's L-BFGS, from Tikhonov's solution, in variables that whiten a flat image's Hessian."""
    blur, laplacian = symbols(psf, f.shape)
    root = (blur**2 + weight / beta**2 * laplacian**2) ** -0.5

    def image(y):
        return filtered(y.reshape(f.shape), root)

    def summed(field):
        return field.sum(axis=0) if isotropic else field

    def energy(y):
        u = image(y)
        error, slope = filtered(u, blur) - f, gradient(u)
        length = np.sqrt(summed(slope**2) + beta**2)
        normal = slope / length
        kappa = divergence(normal)
        rise = gradient(kappa)
        force = filtered(error, blur) + weight * divergence((rise - normal * summed(normal * rise)) / length)
        return (np.sum(error**2) + weight * np.sum(kappa**2)) / 2, filtered(force, root).ravel()

    found = optimize.minimize(energy, filtered(f, blur * root).ravel(), jac=True, method="L-BFGS-B", tol=1e-7)
    return image(found.x)


def absolute_curvature(f, psf, weight, beta, penalties, steps):
    """Algorithm 5.2 of Fairag, Chen and Ahmad."""
    blur, laplacian = symbols(psf, f.shape)
    r1, r2, r3, r4 = penalties

    def lifted(u, height=0.0):
        return np.stack([*gradient(u), np.full(f.shape, height)])

    def length(field):
        return np.linalg.norm(field, axis=0)

    p = lifted(f, beta)
    n = m = p / length(p)
    l1, l2, l3, l4 = 0 * f, 0 * p, 0 * f, 0 * p
    for _ in range(steps):
        u = filtered(filtered(f, blur) - divergence(r2 * p + l2), 1 / (blur**2 + r2 * laplacian))
        t = divergence(n) - l3 / r3
        q = np.sign(t) * np.maximum(abs(t) - weight / r3, 0)
        t = lifted(u, beta) + ((r1 + l1) * m - l2) / r2
        p = t * np.maximum(0, 1 - (r1 + l1) / (r2 * length(t)))
        n = m - (l4 + lifted(r3 * q + l3)) / r4
        n += r3 * lifted(filtered(divergence(n), 1 / (r4 + r3 * laplacian)))
        t = n + (l4 + (r1 + l1) * p) / r4
        m = t / np.maximum(1, length(t))
        l1, l2 = l1 + r1 * (length(p) - (p * m).sum(axis=0)), l2 + r2 * (p - lifted(u, beta))
        l3, l4 = l3 + r3 * (q - divergence(n)), l4 + r4 * (n - m)
    return u


class FirstStep:
    """The paper's linear system at ``u = 0`` and ``beta = 1``, with zero boundaries and the border's term."""

    def __init__(self, psf, shape, weight):
        self.psf, self.shape, self.weight = psf, shape, weight
        self.faces = np.add.outer(*(np.isin(np.arange(n), (0, n - 1)).astype(int) for n in shape))
        self.power = abs(fft.rfft2(psf, shape)) ** 2

    def blur(self, u):
        return signal.fftconvolve(u, self.psf, "same")

    def apply(self, u):
        bend = divergence(gradient(u))
        return self.blur(self.blur(u)) + self.weight * (divergence(gradient(bend)) - 2 * self.faces * bend)

    def precondition(self, r, gamma):
        """A multiple of the inverse of (5.2), in which the diagonal of the squared Laplacian is 20."""
        return fft.irfft2(fft.rfft2(r) / (self.power + 20 * gamma / self.weight), self.shape) if gamma else r

    def gmres(self, f, gamma, tol, steps):
        """Algorithm 5.1, preconditioned on the left: the image, and the preconditioned residual after each step."""

        def apply(x):
            return self.precondition(self.apply(x.reshape(self.shape)), gamma).ravel()

        matrix, residuals = linalg.LinearOperator((f.size, f.size), apply, dtype=float), []
        options = {"restart": steps, "maxiter": 1, "callback": residuals.append, "callback_type": "pr_norm"}
        u, _ = linalg.gmres(matrix, self.precondition(self.blur(f), gamma).ravel(), rtol=tol, **options)
        return u.reshape(self.shape), residuals
