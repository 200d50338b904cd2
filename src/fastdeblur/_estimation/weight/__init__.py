"""The automatic weight: the one with the least estimated error on a sample of the image.

docs/methods/automatic-weight.md has the method.
"""

import math
from dataclasses import replace

import numpy as np

from fastdeblur._core.problem import Array, Problem
from fastdeblur._estimation.contrast import slopes_by_axis
from fastdeblur._estimation.noise import NoiseModel
from fastdeblur._estimation.noise.spectrum import NoiseSpectrum
from fastdeblur._estimation.weight import rule
from fastdeblur._estimation.weight.probes import probed
from fastdeblur._estimation.weight.sample import patches_of, subject_of, without_bright_spots
from fastdeblur._estimation.weight.solver import TrialSolver
from fastdeblur._estimation.weight.trials import Trials

#: Less noise than this, as a share of the range, is rounding, and is not worth smoothing.
_ROUNDING = 1e-6
#: Data that show no noise are still taken to have this much when a blur is undone or a hole is filled.
_LEAST_NOISE = 1e-4
#: The factor between neighbouring trial weights. The error of denoising has the narrower minimum, and that of
#: denoising counts the narrowest.
_DEBLURRING_RATIO, _DENOISING_RATIO, _COUNTS_RATIO = 2.0, 1.5, 1.3


def choose_weight(problem: Problem, solver: TrialSolver, noise: NoiseModel) -> float:
    """The weight for a problem with this noise, in the problem's own units."""
    problem = subject_of(_in_canonical_order(problem))
    problem, scale = without_bright_spots(problem, noise.spectrum.sigma)
    noise = noise.rescaled(1 / scale)
    problem = replace(problem, photon=noise.photon)

    needs_regulariser = problem.psf is not None or not problem.sums_all_squares
    if not needs_regulariser and noise.spectrum.peak < _ROUNDING:
        return 0.0
    if needs_regulariser and noise.spectrum.sigma < _LEAST_NOISE:
        noise = replace(noise, spectrum=NoiseSpectrum(_LEAST_NOISE))

    weight = _weight_by_trials(problem, solver.rescaled(1 / scale), noise)
    degree_of_misfit = 2 if problem.noise == "gaussian" else 1
    return weight * scale ** (degree_of_misfit - solver.degree)


def _weight_by_trials(problem: Problem, solver: TrialSolver, noise: NoiseModel) -> float:
    patches = patches_of(problem)
    ratio = _ratio_of_trials(problem)

    def trials_of(solver: TrialSolver, sigma: float) -> Trials:
        """Trials about the weight that is typical of white noise of this standard deviation."""
        return Trials(probed(patches, solver, noise), solver, solver.typical_weight(problem, sigma), ratio)

    sigma = rule.equivalent_white_noise(noise.spectrum)
    knows_variance = noise.is_given or not noise.spectrum.is_white
    # The safeguard's constants are those of TV, so TV goes first.
    needs_safeguard = problem.psf is not None and not knows_variance
    first_solver = solver.with_total_variation() if needs_safeguard else solver
    trials = trials_of(first_solver, sigma)
    if not trials.has_evidence:
        return solver.typical_weight(problem, sigma)

    if knows_variance:
        return trials.weight(rule.stein(trials, sigma**2))
    if problem.psf is None and noise.photon is not None:
        return trials.weight(rule.cross_validated_for_counts(trials, noise.photon / sigma))
    if problem.psf is None:
        return trials.weight(rule.cross_validated(trials, sigma**2))
    index = rule.safeguarded(trials)
    if first_solver == solver:
        return trials.weight(index)

    # Another model gets the weight for the noise that TV's weight stands for.
    variance = max(rule.implied_variance(trials, index), _LEAST_NOISE**2)
    trials = trials_of(solver, math.sqrt(variance))
    return trials.weight(rule.stein(trials, variance))


def _ratio_of_trials(problem: Problem) -> float:
    if problem.psf is not None:
        return _DEBLURRING_RATIO
    return _COUNTS_RATIO if problem.noise == "poisson" else _DENOISING_RATIO


def _in_canonical_order(problem: Problem) -> Problem:
    """The problem with its axes sorted, so that a transposed image meets the same patches and the same probe."""
    keys = list(zip(problem.shape, problem.spacing, slopes_by_axis(problem), strict=True))
    order = sorted(range(len(keys)), key=lambda axis: keys[axis])

    def transposed(array: Array) -> Array:
        return array.transpose(0, *(1 + axis for axis in order))

    problem = replace(problem, data=transposed(problem.data), spacing=tuple(problem.spacing[axis] for axis in order))
    if problem.psf is not None:
        problem = replace(problem, psf=np.ascontiguousarray(problem.psf.transpose(order)))
    if problem.mask is not None:
        problem = replace(problem, mask=transposed(problem.mask))
    if isinstance(problem.background, np.ndarray):
        problem = replace(problem, background=transposed(problem.background))
    return problem
