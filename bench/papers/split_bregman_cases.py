"""The blurs, images and runs of Shi and Chang (2013), in the paper's units: grey levels from 0 to 255."""

import numpy as np
from scipy import fft, ndimage

import fastdeblur as fd
from bench.papers.common import camera
from fastdeblur._core.monitor import Run
from fastdeblur._core.problem import Problem
from fastdeblur.operators.blur import Blur
from fastdeblur.operators.stabilizers import stabilizer_for
from fastdeblur.solvers import LaggedAMG
from fastdeblur.solvers.bregman.accelerated import converge
from fastdeblur.solvers.bregman.stabilized import StabilizedIteration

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

#: The noise and weight of Table 6. The printed weights are for the unit square, taken here to be 256 pixels wide.
TABLE_6_SETTINGS = {"satellite": (29.72, 0.05 * 256), "shapes": (89.16, 2.5 * 256)}


def observed(image, psf, sigma, seed=0):
    """An image from 0 to 1, scaled to 255, blurred with reflecting borders, with noise."""
    blurred = 255 * image if psf is None else fd.blur(255 * image, psf, boundary="reflect", normalize=False)
    return fd.scenes.add_noise(blurred, sigma, seed)


def table_6_run(scene, gamma, krylov, seed=0, max_iter=1000):
    """One entry of Table 6; ``gamma=None`` stands for the five-point term."""
    sigma, weight = TABLE_6_SETTINGS[scene]
    image = observed(getattr(fd.scenes, scene)(64), PSFS["III"], sigma, seed)
    solver = LaggedAMG("five-point" if gamma is None else "gamma", gamma, krylov)
    options = {"model": fd.TV(beta=0.1), "boundary": "reflect", "normalize": False, "max_iter": max_iter}
    return fd.restore(image, PSFS["III"], weight, solver=solver, **options)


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


def steps_to_reach(energy, case, multigrid, krylov):
    """Steps of Algorithm 3, or of 2, as printed: gamma = 1, the paper's lambda, and no over-relaxation."""
    problem, (*_, mu, lam) = algorithm_3_problem(case), ALGORITHM_3_CASES[case]
    run = Run(0.0, 1000, callback=lambda step: step.energy <= energy)
    stabilizer = stabilizer_for("gamma", Blur.of(problem), None if problem.psf is None else 1.0)
    iteration = StabilizedIteration(problem, fd.TV(), stabilizer, multigrid, run, lam / mu, 1.0)
    converge(problem, iteration, krylov, run)
    return run.iterations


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
