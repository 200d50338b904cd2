"""The automatic weight: the one with the least estimated error, by a formula or by trials on a sample of the image.

docs/methods/automatic-weight.md has the method.
"""

import math
from dataclasses import replace

import numpy as np

from fastdeblur._core.problem import Array, Problem
from fastdeblur._estimation.contrast import slopes_by_axis
from fastdeblur._estimation.noise import NoiseModel
from fastdeblur._estimation.noise.bands import HIGHEST_BAND
from fastdeblur._estimation.noise.model import Detail
from fastdeblur._estimation.noise.spectrum import NoiseSpectrum
from fastdeblur._estimation.sampling import long_axes
from fastdeblur._estimation.weight import formulas, rule
from fastdeblur._estimation.weight.probes import probed
from fastdeblur._estimation.weight.sample import Patch, patches_of, subject_of, without_bright_spots
from fastdeblur._estimation.weight.solver import TrialSolver
from fastdeblur._estimation.weight.trials import Trials

#: Less noise than this, as a share of the range, is rounding, and is not worth smoothing.
_ROUNDING = 1e-6
#: Data that show no noise are still taken to have this much when a blur is undone or a hole is filled.
_LEAST_NOISE = 1e-4
#: The factor between neighbouring trial weights. The error of denoising has the narrower minimum, and that of
#: denoising counts the narrowest.
_DEBLURRING_RATIO, _DENOISING_RATIO, _COUNTS_RATIO = 2.0, 1.5, 1.3
#: The formula is fitted to photographs, in which at least this share of the blocks have faint detail.
_FAINT_IN_PHOTOGRAPHS = 0.1
#: The growth of the result's variation is measured from this index to the next, and believed up to this value.
_INDEX_OF_GROWTH, _LARGEST_GROWTH = -1, 4.0


def choose_weight(problem: Problem, solver: TrialSolver, noise: NoiseModel) -> float:
    """The weight for a problem with this noise, in the problem's own units."""
    if noise.detail is not None and _suits_formula(problem, solver) and _needs_no_trials(noise.spectrum, noise.detail):
        return formulas.denoising_weight(problem, noise.spectrum, noise.detail)

    problem = subject_of(_in_canonical_order(problem))
    problem, scale = without_bright_spots(problem, noise.spectrum.sigma)
    noise = noise.rescaled(1 / scale)
    problem = replace(problem, photon=noise.photon)

    needs_regulariser = problem.psf is not None or not problem.sums_all_squares
    if not needs_regulariser and noise.spectrum.level() < _ROUNDING:
        return 0.0
    if needs_regulariser and noise.spectrum.sigma < _LEAST_NOISE:
        noise = replace(noise, spectrum=NoiseSpectrum(_LEAST_NOISE), detail=None)

    weight = _weight_by_trials(problem, solver.rescaled(1 / scale), noise)
    degree_of_misfit = 2 if problem.noise == "gaussian" else 1
    return weight * scale ** (degree_of_misfit - solver.degree)


def _needs_no_trials(spectrum: NoiseSpectrum, detail: Detail) -> bool:
    """Trials see only white noise. They do better than the formula on a scene that has little faint detail.

    That is a drawing, which takes a larger weight than a photograph, or a scene so busy that it hides the noise.
    """
    return spectrum.level() >= _ROUNDING and (detail.faint >= _FAINT_IN_PHOTOGRAPHS or not spectrum.is_white)


def _suits_formula(problem: Problem, solver: TrialSolver) -> bool:
    """Whether TV denoises a whole image of square pixels. A formula is then nearly as good as trials."""
    is_image = len(problem.shape) == 2 and long_axes(problem.shape) == 2 and problem.spacing == (1, 1)
    return problem.psf is None and problem.sums_all_squares and is_image and solver.with_total_variation() == solver


def _weight_by_trials(problem: Problem, solver: TrialSolver, noise: NoiseModel) -> float:
    if problem.psf is not None and not noise.is_given:
        return _safeguarded_weight(problem, solver, noise)
    sigma = formulas.equivalent_white_noise(noise.spectrum)
    trials = _trials(problem, patches_of(problem), solver, noise, sigma)
    if not trials.has_evidence:
        return trials.weight(0)
    if noise.is_given:
        return trials.weight(rule.stein(trials, sigma**2 * trials.relative_variance))
    if not noise.spectrum.is_white:
        return trials.weight(rule.stein_for_correlated_noise(trials, sigma**2))
    if noise.photon is not None:
        return trials.weight(rule.cross_validated_for_counts(trials, noise.photon / sigma))
    return trials.weight(rule.cross_validated(trials, sigma**2))


def _safeguarded_weight(problem: Problem, solver: TrialSolver, noise: NoiseModel) -> float:
    """The weight for deblurring. The safeguard's constants are those of TV, so TV goes first."""
    patches = patches_of(problem)
    total_variation = solver.with_total_variation()
    # Cross-validation sees only the white part of the noise, which the highest band shows.
    sigma = max(noise.spectrum.level(HIGHEST_BAND), _LEAST_NOISE)
    white_noise = replace(noise, spectrum=NoiseSpectrum(sigma))
    trials = _trials(problem, patches, total_variation, white_noise, sigma)
    if not trials.has_evidence:
        return solver.typical_weight(problem, sigma)

    lowest = -math.inf
    if noise.detail is not None:
        growth = min(rule.growth_of_variation(trials, _INDEX_OF_GROWTH), _LARGEST_GROWTH)
        lowest = trials.index(formulas.least_deblurring_weight(problem, noise.spectrum, noise.detail, growth))
    index = rule.safeguarded(trials, lowest)
    if total_variation == solver:
        return trials.weight(index)

    # Another model gets the weight for the noise that TV's weight stands for.
    variance = max(rule.implied_variance(trials, index), _LEAST_NOISE**2)
    trials = _trials(problem, patches, solver, white_noise, math.sqrt(variance))
    return trials.weight(rule.stein(trials, variance))


def _trials(problem: Problem, patches: list[Patch], solver: TrialSolver, noise: NoiseModel, sigma: float) -> Trials:
    """Trials about the weight that is typical of white noise of this standard deviation."""
    first_weight = solver.typical_weight(problem, sigma)
    return Trials(probed(patches, solver, noise), solver, first_weight, _ratio_of_trials(problem))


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
    if problem.precision is not None:
        problem = replace(problem, precision=transposed(problem.precision))
    if isinstance(problem.background, np.ndarray):
        problem = replace(problem, background=transposed(problem.background))
    return problem
