"""The constants of split Bregman: its penalties, its stopping rule, and the step sizes of denoising by sweeps."""

import math
from dataclasses import replace
from functools import partial
from unittest import mock

import fastdeblur as fd
from bench.fit.bregman_cases import Case, Family
from bench.fit.study import Constant, Study
from fastdeblur.solvers.bregman import step_sizes, trials, wrapped

DEBLURRING = Family(
    blurred=True,
    models=("tv", "tv", "tv", "tv-aniso", "tgv", "fractional"),
    options=("plain",) * 3 + ("periodic", "reflect", "zero", "mask", "holes") + ("bounds", "counts") * 2,
    noises=(0.003, 0.01, 0.01, 0.03),
)
DENOISING = Family(
    blurred=False,
    models=("tgv", "tgv", "fractional", "fractional", fd.TV(beta=0.01)),
    options=("plain",) * 3 + ("periodic", "mask", "holes", "bounds", "counts"),
    noises=(0.02, 0.05, 0.1, 0.1, 0.2),
)
PLAIN_SWEEPS = replace(DENOISING, models=("tv", "tv", "tv", "tv-aniso"), options=("plain",))
BOXED_SWEEPS = replace(PLAIN_SWEEPS, options=("bounds", "mask", "mask", "holes", "counts", "counts"))
#: A tight tolerance, at weights that are also far from the best.
TIGHT_SWEEPS = replace(PLAIN_SWEEPS, side=96, tol=1e-5, factors=(0.3, 1, 3))
_LONG = {"side": 72, "tol": 1e-4, "factors": (0.03, 0.2, 1, 1, 5, 30), "most_steps": 2500}
LONG_DEBLURRING, LONG_DENOISING = replace(DEBLURRING, **_LONG), replace(DENOISING, **_LONG)
ZERO_STENCIL = replace(DEBLURRING, models=(fd.FractionalTV(1.5, stencil="zero"),), side=72, most_steps=2500)
WRAPPED = replace(DEBLURRING, models=("fractional", "fractional", fd.FractionalTV(1.8)), options=("plain",))
FLAT_OR_NOT = replace(
    DEBLURRING, kinds=("flat", "flat", "photograph"), models=("tv", "tv", "tgv"), noises=(0.003, 0.01, 0.03, 0.1)
)
_STABILIZED = {"models": ("tv", "tv-aniso"), "options": ("reflect",), "kinds": ("photograph", "flat"), "side": 72}
STABILIZED = [
    replace(family, solver=fd.solvers.SplitBregman(inner, krylov=2), tol=1e-3, **_STABILIZED)
    for family in (DEBLURRING, DENOISING)
    for inner in ("gauss-seidel", "amg")
]

#: A step on the periodic grid costs this share of an exact one.
_WRAPPED_STEP_COST = 0.6
#: A test of the duality gap costs as much as this many sweeps.
_TEST_COST = 2.5
#: The gap falls as about this power of the steps. A gap far below the tolerance earns no more.
_GAP_POWER, _MOST_OVERSHOOT = 3.5, 5
#: A tenth of a decibel below the minimiser counts as much as half as many steps again. Losses beyond the limit are
#: those of a few hopeless cases, and count no more.
_DECIBEL_COST, _MOST_DECIBELS = 4.0, 0.5
#: Trials of twice the length must gain this many decibels.
_DOUBLING_COST = 0.05


def cost_of_steps(case: Case) -> float:
    """The logarithm of the steps, with charges for the energy and the PSNR that the run leaves."""
    outcome = case.outcome(max_iter=2000)
    shortfall = max(outcome.excess, 0) / case.accuracy
    decibels = min(max(outcome.decibels, 0), _MOST_DECIBELS)
    return math.log(max(outcome.steps, 1)) + math.log1p(shortfall) + _DECIBEL_COST * decibels


def cost_with_first_steps(case: Case) -> float:
    """The same with the steps on the periodic grid, which are not recorded."""
    steps = max(case.outcome(max_iter=2000).steps, 1)
    return cost_of_steps(case) + math.log1p(_WRAPPED_STEP_COST * wrapped._WRAPPED_STEPS / steps)


def cost_of_sweeps(case: Case) -> float:
    """The logarithm of the work. The gap proves the accuracy."""
    step_sizes.plain_schedule.cache_clear()
    outcome = case.outcome()
    return math.log(outcome.steps + _TEST_COST * outcome.tests)


def cost_at_equal_gap(case: Case) -> float:
    """The same, less the work by which the run went beyond its tolerance. That makes it nearly continuous."""
    step_sizes.plain_schedule.cache_clear()
    outcome = case.outcome()
    overshoot = min(case.accuracy / max(outcome.residual, 1e-12), _MOST_OVERSHOOT)
    return math.log(outcome.steps + _TEST_COST * outcome.tests) - math.log(overshoot) / _GAP_POWER


def cost_of_trials(case: Case) -> float:
    """The decibels that the automatic weight loses to the case's own, with a charge for the length of a trial."""
    lengths = [1]

    def noting(rule):
        def noted(*arguments):
            lengths.append(rule(*arguments))
            return lengths[-1]

        return noted

    rules = {name: noting(getattr(trials, name)) for name in ("sweeps_for", "steps_for", "steps_for_uneven_counts")}
    with mock.patch.multiple(trials, **rules):
        return case.outcome(weight="auto").decibels + _DOUBLING_COST * math.log2(max(filter(None, lengths)))


def _constants(module, *names, **search):
    return [Constant(f"solvers.bregman.{module}", name, **search) for name in names]


def _cases(counts, held_out):
    return [case for family, count in counts for case in family.draw(count, held_out)]


def _study(name, constants, counts, loss=cost_of_steps, unit="log of the steps, with charges for accuracy"):
    """``counts`` has pairs of a family and its number of cases."""
    training, held_out = (partial(_cases, counts, is_held_out) for is_held_out in (False, True))
    return Study(name, constants, training, held_out, loss, unit, least_gain=0.003, needs=("set12", "set3c"))


STUDIES = [
    _study(
        "penalties",
        [
            *_constants("penalties", "_WIENER_PENALTY", "_DEBLURRING_START", "_DENOISING_START"),
            *_constants("penalties", "_SECOND_ORDER"),
            *_constants("penalties", "_GROWTH", step=0.03, low=1),
            *_constants("penalties", "_DEBLURRING_RISE", "_DENOISING_RISE", step=1, low=1),
            *_constants("penalties", "_COUNTS_PENALTY", "_SQUARES_PENALTY", "_LINEARISED_PENALTY", ratio=1.5),
            *_constants("penalties", "_DENOISING_PENALTY", "_BOUNDS_PENALTY", "_TIES_PENALTY", ratio=1.5),
            *_constants("admm", "_RELAXATION", step=0.05, low=1, high=1.9),
        ],
        [(DEBLURRING, 54), (DENOISING, 27)],
    ),
    _study(
        "steering",
        [
            *_constants("penalties", "_STEERING", "_QUICK_STEERING", "_SLOW_STEERING", ratio=1.5),
            *_constants("penalties", "_NORM_BALANCE", "_DEBLURRING_BALANCE", "_DENOISING_BALANCE", ratio=2),
            *_constants("penalties", "_STIFF", ratio=2),
        ],
        [(LONG_DEBLURRING, 27), (LONG_DENOISING, 18)],
    ),
    _study(
        "stopping",
        [
            *_constants("stopping", "_STAGNATION_STEP", "_FREE_MOVES", "_FREE_MOVES_STEP", ratio=2),
            *_constants("cosine", "_BLUR_MOVES", "_STENCIL_MOVES", ratio=2),
        ],
        [(DEBLURRING, 27), (LONG_DEBLURRING, 18), (ZERO_STENCIL, 3)],
    ),
    _study(
        "restart",
        [
            *_constants("penalties", "_RESTART", "_RESTART_END", "_RESTART_GAP", ratio=2),
            *_constants("penalties", "_RESTART_GROWTH", step=0.02, low=1.02),
            *_constants("stopping", "_FLAT_SHARE", "_NOISY_FLAT_SHARE", "_HEAVY_NOISE", ratio=1.4),
        ],
        [(FLAT_OR_NOT, 48)],
    ),
    _study("wrapped", _constants("wrapped", "_WRAPPED_STEPS", step=1, low=1), [(WRAPPED, 36)], cost_with_first_steps),
    _study(
        "plain-sweeps",
        [
            *_constants("step_sizes", "_EARLY_DUAL", "_FIRST_DUAL", "_LATER_DUAL", "_ANISOTROPY", ratio=1.1),
            *_constants("step_sizes", "_EXTRAPOLATION", "_FIRST_EXTRAPOLATION", "_LAST_EXTRAPOLATION"),
            *_constants("step_sizes", "_FIRST_CAUTION", "_DAMPING_POWER", ratio=1.15),
            *_constants("step_sizes", "_LENGTH_POWER", "_PRIMAL_SHARE", step=0.02, high=0.98),
        ],
        [(PLAIN_SWEEPS, 162), (TIGHT_SWEEPS, 18)],
        cost_at_equal_gap,
        "log of the work for an equal gap",
    ),
    _study(
        "boxed-sweeps",
        [
            *_constants("step_sizes", "_BOXED_DUAL", "_LAST_DUAL", "_INTERVAL_POWER", "_SHORT_STEPS"),
            *_constants("step_sizes", "_FALLING_EXTRAPOLATION", "_LINEAR_STEPS", "_BOXED_SPARE_SHARE"),
            *_constants("step_sizes", "_BOXED_STEPS_A_STIFFNESS", ratio=1.1),
            *_constants("step_sizes", "_FALLING_SHARE", "_MOST_FALLING", ratio=1.15, high=1),
            *_constants("step_sizes", "_BOXED_PRIMAL_SHARE", step=0.02, high=0.98),
            *_constants("boxed_term", "_LOCAL_SHARE", step=0.1, low=0, high=0.9),
            *_constants("boxed_term", "_LIFTING_WEIGHT", ratio=1.5),
        ],
        [(BOXED_SWEEPS, 144)],
        cost_of_sweeps,
        "log of the work",
    ),
    _study(
        "sweep-intervals",
        [
            *_constants("step_sizes", "_STEPS_A_STIFFNESS", ratio=1.06),
            *_constants("step_sizes", "_CHANNEL_POWER", "_GAP_POWER", "_SPARE_SHARE", ratio=1.2),
        ],
        [(PLAIN_SWEEPS, 162), (TIGHT_SWEEPS, 18)],
        cost_of_sweeps,
        "log of the work",
    ),
    _study(
        "stabilized",
        [
            *_constants("stabilized", "_DENOISING_PENALTY", "_DEBLURRING_PENALTY", ratio=1.5),
            *_constants("stabilized", "_RELAXATION", step=0.1, low=1, high=1.9),
        ],
        [(family, 8) for family in STABILIZED],
    ),
    _study(
        "trial-steps",
        [
            *_constants("trials", "_PLAIN_SWEEPS", "_DIRECT_STEPS", "_COUNTS_STEPS", step=2, low=2),
            *_constants("trials", "_BOXED_SWEEPS", "_USUAL_STEPS", "_SPLIT_STEPS", step=4, low=2),
            *_constants("trials", "_UNEVEN_STEPS", step=8, low=8),
        ],
        [(replace(DEBLURRING, factors=(1,), most_steps=50), 45), (PLAIN_SWEEPS, 18), (BOXED_SWEEPS, 18)],
        cost_of_trials,
        "dB lost, with a charge for the length of a trial",
    ),
]
