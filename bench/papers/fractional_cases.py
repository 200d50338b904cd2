"""Al-Mahdi's linear system and its solves, for the tests and the benchmark."""

import time
from typing import NamedTuple

import numpy as np

import fastdeblur as fd
from fastdeblur.linalg import krylov
from fastdeblur.operators.blur import Blur
from fastdeblur.operators.diffusion import FractionalDiffusion
from fastdeblur.preconditioners.saddle_point import SaddlePoint, TVSchur, schur_approximation

#: The paper's tolerances for GMRES, and for the conjugate gradients within P1 and P2.
TOL, INNER_TOL = 1e-7, 1e-9


def saddle_point(u, psf, order, weight, beta, stencil="zero"):
    """The paper's system, with its zero boundary, lagged at ``u``. The staggered stencil of order 1 gives TV."""
    derivative = fd.FractionalTV(order, stencil=stencil).operator(u.shape, (1, 1), False)
    diffusion = FractionalDiffusion(derivative, weight, beta)
    diffusion.lag(u)
    return SaddlePoint(Blur(psf, u.shape, "zero"), diffusion)


def motion_with_psnr(truth, psnr):
    """The whole number of pixels of horizontal motion that brings an image nearest to this PSNR."""

    def miss(length):
        return abs(fd.metrics.psnr(truth, fd.blur(truth, fd.psf.motion(length), "zero")) - psnr)

    return min(range(2, len(truth) // 4), key=miss)


class Solve(NamedTuple):
    """The image of a solve, its steps, its true residual as a fraction of the first, and its processor time."""

    image: np.ndarray
    steps: int
    residual: float
    seconds: float


class FirstStep:
    """The first system of the fixed point, lagged at zero, which is the only one that the paper solves."""

    def __init__(self, data, psf, order, weight, beta, stencil="zero"):
        self._zero = np.zeros(data.shape)
        self.system = saddle_point(self._zero, psf, order, weight, beta, stencil)
        self.right_side = np.r_[data.ravel(), self._zero.ravel()]

    def preconditioner(self, name, inner_tol=INNER_TOL):
        if name in ("p1", "p2"):
            schur = TVSchur(self.system.blur, self.system.diffusion, name == "p2", inner_tol)
        elif (schur := schur_approximation(name, self.system)) is None:
            return None
        schur.update(self._zero)
        return self.system.preconditioner(schur)

    def solve(self, name, limit, inner_tol=INNER_TOL, flexible=True):
        """GMRES from zero, without restarts."""
        start, b = time.process_time(), self.right_side
        precondition = self.preconditioner(name, inner_tol)
        x, outcome = krylov.gmres(self.system, b, precondition, tol=TOL, max_steps=limit, flexible=flexible)
        seconds = time.process_time() - start
        return Solve(self.system.split(x)[1], outcome.steps, krylov.norm(b - self.system(x)) / krylov.norm(b), seconds)

    def history(self, name, limit):
        """The relative residual after 0, 1, ... steps: the distance of ``b`` from the span of the products so far."""
        products, b = [], self.right_side

        def recorded(x):
            products.append(self.system(x))
            return products[-1].copy()

        steps = krylov.gmres(recorded, b, self.preconditioner(name), tol=TOL, max_steps=limit)[1].steps
        coordinates = np.linalg.qr(np.array([*products[:steps], b]).T, mode="r")[:, -1]
        return np.sqrt(np.cumsum(coordinates[::-1] ** 2))[::-1] / krylov.norm(b)

    def steps_of_schur_system(self, limit):
        """The steps of plain GMRES on ``(K'K + L) u = K'f``, to a residual of the same size."""
        blur, diffusion = self.system.blur, self.system.diffusion
        b = np.array(blur.adjoint(self.system.split(self.right_side)[0]))
        tol = TOL * krylov.norm(self.right_side) / krylov.norm(b)
        return krylov.gmres(lambda u: diffusion.add(u, blur.normal(u)), b, tol=tol, max_steps=limit)[1].steps
