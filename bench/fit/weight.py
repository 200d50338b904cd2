"""The constants of the automatic weight, the noise's spectrum and refinement."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import cycle
from unittest import mock

from bench.fit import quality_cases as families
from bench.fit.curves import Case, weight_loss
from bench.fit.quality_cases import NEEDS, cases_of
from bench.fit.study import Constant, Study, set_to
from fastdeblur._estimation.weight import Trials

_RULE, _SPECTRAL, _SPECTRUM = "_estimation.weight.rule", "_estimation.weight.spectral", "_estimation.noise.spectrum"
_ROUGHNESS = "_estimation.roughness_weight"
_FORMULAS = "_estimation.weight.formulas"
_DECIBELS = "dB below the best weight"
#: A result that is worse than its input costs this many decibels more, since a user minds that more than a lesser gain.
_PRICE_OF_HARM = 1.0


class _RememberedTrials:
    """`Trials` whose measures outlive the call, so that another rule for the same case repeats no solve.

    It suits studies whose constants change neither the trials nor the noise.
    """

    def __init__(self, measures: dict, *arguments: object) -> None:
        self._measures, self._trials = measures, Trials(*arguments)

    def __getattr__(self, name: str) -> object:
        found = getattr(self._trials, name)
        if name == "weight" or not callable(found):
            return found

        def remembered(k: int) -> float:
            if (name, k) not in self._measures:
                self._measures[name, k] = found(k)
            return self._measures[name, k]

        return remembered


def _loss_of_rule(case: Case) -> float:
    with mock.patch("fastdeblur._estimation.weight.Trials", partial(_RememberedTrials, case.trial_measures)):
        gain = case.gain_at(case.automatic_weight())
    return case.best_gain - gain + _PRICE_OF_HARM * (gain < 0)


def _loss_of_refinement(case: Case) -> float:
    return -case.gain_of(case.restored(refine=True).image)


def _bounded_loss(case: Case) -> float:
    """Where texture was taken for noise, no formula can make up for it. Such a case counts for 1 dB at most."""
    return math.tanh(weight_loss(case))


def _loss_without_the_eye(case: Case) -> float:
    """The loss of the weight for stars, without the factors that give up squared error on purpose."""
    with set_to({Constant(_SPECTRAL, "_FLUX_ALLOWANCE"): 1, Constant(_SPECTRAL, "_LARGEST_FAINTNESS"): 1}):
        return weight_loss(case)


def _cases(*chosen: families.Family, blurred: bool = True) -> dict[str, Callable[[], list[Case]]]:
    """The two sets of cases of a study. Those with a PSF may be left out."""

    def cases(held_out: bool) -> list[Case]:
        return [case for case in cases_of(*chosen, held_out=held_out) if blurred or case.psf is None]

    return {"training": lambda: cases(held_out=False), "held_out": lambda: cases(held_out=True)}


def _correlated_for_other_models(held_out: bool) -> Iterator[Case]:
    cases = cases_of(families.correlated_denoising, families.camera_denoising, held_out=held_out)
    for case, model in zip(cases[::5], cycle(("tgv", "fractional", "tv-aniso"))):
        yield replace(case, options={"model": model})


_DENOISING = families.white_denoising, families.correlated_denoising, families.camera_denoising
_DEBLURRING = families.white_deblurring, families.damaged_deblurring, families.shaken_photographs

STUDIES = [
    Study(
        "noise-spectrum",
        [Constant(_SPECTRUM, "_WHITE_RATIO", low=1), Constant(_SPECTRUM, "_WHOLE_SHARE", ratio=1.07, high=1)],
        **_cases(*_DENOISING),
        loss=weight_loss,
        unit=_DECIBELS,
        least_gain=0.005,
        needs=NEEDS,
    ),
    Study(
        "denoising-formula",
        [
            Constant(_FORMULAS, "_FACTOR", ratio=1.04),
            Constant(_FORMULAS, "_CHANNEL_EXPONENT", step=0.03),
            Constant(_FORMULAS, "_COARSE_EXPONENT", step=0.02),
            Constant(_FORMULAS, "_FINE_RATE", step=0.1),
            Constant(_FORMULAS, "_RISE_EXPONENT", step=0.15),
            Constant(_FORMULAS, "_IMBALANCE_EXPONENT", step=0.07),
            Constant(_FORMULAS, "_SHARED_EDGES", step=0.02),
        ],
        **_cases(*_DENOISING, families.large_images, blurred=False),
        loss=_bounded_loss,
        unit=f"the hyperbolic tangent of the {_DECIBELS}",
        least_gain=0.002,
        needs=NEEDS,
    ),
    Study(
        "correlated-noise",
        [Constant(_RULE, "_VISIBLE_SHARE")],
        **_cases(_correlated_for_other_models),
        loss=weight_loss,
        unit=_DECIBELS,
        least_gain=0.01,
        needs=NEEDS,
    ),
    Study(
        "deblurring-floor",
        [
            Constant(_FORMULAS, "_FLOOR_FACTOR"),
            Constant(_FORMULAS, "_WIDTH_EXPONENT", step=0.1),
            Constant(_FORMULAS, "_CONTRAST_EXPONENT", step=0.07),
            Constant(_FORMULAS, "_GROWTH_EXPONENT", step=0.2),
            Constant(_FORMULAS, "_SHARE_FOR_WHITE_NOISE", ratio=1.4, high=1),
        ],
        **_cases(*_DEBLURRING, families.camera_deblurring),
        loss=_loss_of_rule,
        unit=_DECIBELS,
        least_gain=0.005,
        needs=NEEDS,
    ),
    Study(
        "refinement",
        [
            Constant("_refinement.denoising", "_CAUTION"),
            Constant("_refinement.denoising", "_LARGEST_RISE", low=1),
            Constant("_refinement.denoising", "_CAUTION_FOR_GRAIN"),
            Constant("_refinement.denoising", "_CAUTION_FOR_BLOTCHES", ratio=1.5),
            Constant("_refinement.blotches", "_SHARE_LEFT", ratio=1.5),
            Constant("_refinement.blotches", "_WIDTH"),
        ],
        **_cases(*_DENOISING),
        loss=_loss_of_refinement,
        unit="dB of gain, negated",
        least_gain=0.01,
        needs=NEEDS,
    ),
    Study(
        "denoising-weight",
        [Constant(_RULE, "_LOWEST_BY_GCV", step=1, high=0), Constant(_RULE, "_SINGLE_PHOTON_FACTOR", ratio=1.05)],
        **_cases(
            families.white_denoising,
            families.growing_noise,
            families.photon_counts,
            families.unusual_images,
            blurred=False,
        ),
        loss=_loss_of_rule,
        unit=_DECIBELS,
        least_gain=0.005,
        needs=NEEDS,
    ),
    Study(
        "safeguard",
        [
            Constant(_RULE, "_LARGEST_RISE", low=1),
            Constant(_RULE, "_EXCESS_START", step=0.1),
            Constant(_RULE, "_EXCESS_WIDTH"),
            Constant(_RULE, "_MISSPECIFICATION_OFFSET", step=0.15),
            Constant(_RULE, "_GROWTH_FACTOR"),
            Constant(_RULE, "_EXCESS_FACTOR"),
            Constant(_RULE, "_FIT_EXPONENT", step=0.15),
            Constant(_RULE, "_WEIGHT_EXPONENT", step=0.015),
        ],
        **_cases(*_DEBLURRING),
        loss=_loss_of_rule,
        unit=_DECIBELS,
        least_gain=0.005,
        needs=NEEDS,
    ),
    Study(
        "fluorescence-weight",
        [
            Constant(_ROUGHNESS, "_ROUGHNESS_FACTOR", ratio=1.15),
            Constant(_ROUGHNESS, "_CUTOFF_EXPONENT", step=0.02),
            Constant(_ROUGHNESS, "_SHARE_EXPONENT", step=0.1),
            Constant(_ROUGHNESS, "_LEAST_ROUGHNESS_WEIGHT", ratio=2),
            Constant(_ROUGHNESS, "_LARGEST_POWER", ratio=1.5, high=50),
            Constant(_ROUGHNESS, "_STOPBAND", ratio=3, low=1e-6),
        ],
        **_cases(families.specimens),
        loss=weight_loss,
        unit=_DECIBELS,
        least_gain=0.02,
    ),
    Study(
        "stars-weight",
        [Constant(_SPECTRAL, "_STARS_FACTOR"), Constant(_SPECTRAL, "_SEEING_EXPONENT", step=0.1)],
        **_cases(families.star_fields),
        loss=_loss_without_the_eye,
        unit=_DECIBELS,
        least_gain=0.05,
    ),
]
