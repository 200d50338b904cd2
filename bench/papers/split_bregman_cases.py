"""The blurs, images and runs of Shi and Chang (2013), in the paper's units: grey levels from 0 to 255."""

import numpy as np
from scipy import fft, ndimage

import fastdeblur as fd
from bench.papers.common import camera
from fastdeblur._core.monitor import Run
from fastdeblur._core.problem import Problem
from fastdeblur._kernels import edge_weights
from fastdeblur.operators.blur import Blur
from fastdeblur.operators.stabilizers import stabilizer_for
from fastdeblur.solvers import LaggedAMG
from fastdeblur.solvers.bregman.accelerated import Accelerated
from fastdeblur.solvers.bregman.stabilized import StabilizedIteration
from fastdeblur.solvers.bregman.stopping import converge

_PEAKED = np.array([1, 2, 3, 16, 3, 2, 1])

#: Equations (43) to (45). They do not sum to 1, and the tables need them as they are.
PSFS = {
    "I": 1.5 / 784 * np.outer(_PEAKED, _PEAKED),
    "II": 1.2188 / 13 * (np.add.outer(*[np.arange(-2, 3) ** 2] * 2) <= 4),
    "III": 0.176 * np.exp(-0.38 * np.add.outer(*[np.arange(-5, 6) ** 2] * 2)),
}

#: Table 1 as printed: epsilon, delta, gamma, a and b.
TABLE_1 = {
    "I": (1.13, 1.95, 0.83, 0.72, 0.17),
    "II": (0.74, 1.37, 0.63, 0.49, 0.09),
    "III": (1.06, 1.98, 0.93, 0.65, 0.15),
}

#: The side assumed for Images I and II. Algorithm 1's alpha is for the unit square, so its weight is alpha times this.
SIDE = 256

#: The sigma and alpha of Table 6.
TABLE_6_SETTINGS = {"satellite": (29.72, 0.05), "shapes": (89.16, 2.5)}


def observed(image, psf, sigma, seed=0):
    """An image from 0 to 1, scaled to 255, blurred with reflecting borders, with noise."""
    blurred = 255 * image if psf is None else fd.blur(255 * image, psf, boundary="reflect", normalize=False)
    return fd.scenes.add_noise(blurred, sigma, seed)


def algorithm_1(data, psf, alpha, gamma=1.0, krylov=2, beta=0.1, **limits):
    """``gamma=None`` stands for the five-point term."""
    solver = LaggedAMG("five-point" if gamma is None else "gamma", gamma, krylov)
    options = {"model": fd.TV(beta=beta), "boundary": "reflect", "normalize": False, "workers": 1}
    return fd.restore(data, psf, alpha * SIDE, solver=solver, **options, **limits)


def split_bregman(data, psf, mu, lam, multigrid, krylov, run):
    """The image from Algorithm 3, or 2, with the paper's gamma = 1 and lambda, and no over-relaxation."""
    problem = Problem(data[None], psf, 1 / mu, "reflect", (1.0, 1.0))
    stabilizer = stabilizer_for("gamma", Blur.of(problem), None if psf is None else 1.0)
    iteration = StabilizedIteration(problem, fd.TV(), stabilizer, multigrid, run, lam / mu, 1.0)
    converge(Accelerated(iteration, iteration.state, krylov, run.workers), problem, run)
    return iteration.image_in_frame()[0]


def algorithm_4(data, mu, lam, steps):
    """The image and relative duality gap from `DualClip`'s kernel, which unlike the solver takes any lambda / mu."""
    u, (down, right) = data.copy(), np.zeros((2, *data.shape))
    edge_weights.clip_steps(data, u, down, right, lam / mu, 1 / mu, steps, False, 1)
    energy, gap = edge_weights.clip_gap(data, u, down, right, 1 / mu, False, 1)
    return u, gap / energy


def table_6_run(scene, gamma, krylov, seed=0, max_iter=1000, side=64, share=1, **options):
    """One entry of Table 6, with this share of its alpha."""
    sigma, alpha = TABLE_6_SETTINGS[scene]
    data = observed(getattr(fd.scenes, scene)(side), PSFS["III"], sigma, seed)
    return algorithm_1(data, PSFS["III"], share * alpha, gamma, krylov, max_iter=max_iter, **options)


#: The image, blur, sigma, mu and lambda of each run of Algorithm 3.
ALGORITHM_3_CASES = {
    "shapes": (fd.scenes.shapes(64), "III", 10, 0.04, 0.08),
    "camera": (camera(64), "I", 10, 0.2, 0.1),
    "satellite": (fd.scenes.satellite(64), "II", 40, 0.04, 0.08),
    "camera, no blur": (camera(64), None, 10, 0.2, 0.2),
}


def algorithm_3_problem(case):
    image, blur, sigma, mu, _ = ALGORITHM_3_CASES[case]
    return Problem(observed(image, PSFS.get(blur), sigma)[None], PSFS.get(blur), 1 / mu, "reflect", (1.0, 1.0))


def energies_down_to(energy, case, multigrid, krylov):
    """The energy after each step of `split_bregman`, until it is this low."""
    problem, (*_, mu, lam) = algorithm_3_problem(case), ALGORITHM_3_CASES[case]
    run = Run(0.0, 1000, callback=lambda step: step.energy <= energy)
    split_bregman(problem.data[0], problem.psf, mu, lam, multigrid, krylov, run)
    if not run.stopped:
        raise RuntimeError(f"{case}: the energy is {run.energy} after {run.iterations} steps, and not {energy}")
    return np.array([step.energy for step in run.history])


def minimum(case, steps=5000):
    """The least energy, by Chambolle and Pock's primal-dual method, which shares no code with the solvers."""
    problem = algorithm_3_problem(case)
    f, weight = problem.data[0], problem.weight
    impulse = np.zeros(f.shape)
    impulse[0, 0] = 1
    response = impulse if problem.psf is None else ndimage.convolve(impulse, problem.psf, mode="reflect")
    gain, target = fft.dctn(response) / fft.dctn(impulse), fft.dctn(f, norm="ortho")

    def gradient(u):
        return np.array([np.diff(u, axis=0, append=u[-1:]), np.diff(u, axis=1, append=u[:, -1:])])

    u, ahead, p, tau = f, f, np.zeros((2, *f.shape)), 0.1
    for _ in range(steps):
        p += gradient(ahead) / (8 * tau)
        p /= np.maximum(1, np.sqrt(p[0] ** 2 + p[1] ** 2) / weight)
        pushed = u + tau * (np.diff(p[0], axis=0, prepend=0) + np.diff(p[1], axis=1, prepend=0))
        spectrum = (fft.dctn(pushed, norm="ortho") + tau * gain * target) / (1 + tau * gain**2)
        u, ahead = fft.idctn(spectrum, norm="ortho"), -u
        ahead += 2 * u
    return np.square(gain * spectrum - target).sum() / 2 + weight * np.hypot(*gradient(u)).sum()
