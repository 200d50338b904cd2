"""The constants of the automatic weight and of the noise's spectrum."""

from collections.abc import Callable
from functools import partial
from unittest import mock

from bench.fit import quality_cases as families
from bench.fit.curves import Case, weight_loss
from bench.fit.quality_cases import NEEDS, cases_of
from bench.fit.study import Constant, Study, set_to
from fastdeblur._estimation.weight import Trials

_RULE, _SPECTRAL, _SPECTRUM = "_estimation.weight.rule", "_estimation.weight.spectral", "_estimation.noise.spectrum"
_ROUGHNESS = "_estimation.roughness_weight"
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


def _loss_of_noise_model(case: Case) -> float:
    """The model serves the weight and refinement alike, so the default call counts with and without that."""
    refined = case.restored(refine=True)
    gain = case.gain_at(refined.weight)
    mean_gain = (gain + case.gain_of(refined.image)) / 2
    return case.best_gain - mean_gain + _PRICE_OF_HARM * (gain < 0)


def _loss_without_the_eye(case: Case) -> float:
    """The loss of the weight for stars, without the factors that give up squared error on purpose."""
    with set_to({Constant(_SPECTRAL, "_FLUX_ALLOWANCE"): 1, Constant(_SPECTRAL, "_LARGEST_FAINTNESS"): 1}):
        return weight_loss(case)


def _cases(*chosen: families.Family, blurred: bool = True) -> dict[str, Callable[[], list[Case]]]:
    """The two sets of cases of a study. Those with a PSF may be left out."""

    def cases(held_out: bool) -> list[Case]:
        return [case for case in cases_of(*chosen, held_out=held_out) if blurred or case.psf is None]

    return {"training": lambda: cases(held_out=False), "held_out": lambda: cases(held_out=True)}


def _cases_of_noise(held_out: bool) -> list[Case]:
    """All cases of white noise, since to take a scene's texture for noise is the worse mistake, and some others."""
    others = cases_of(families.correlated_denoising, families.camera_denoising, held_out=held_out)
    return cases_of(families.white_denoising, held_out=held_out) + others[:: 1 if held_out else 3]


STUDIES = [
    Study(
        "noise-spectrum",
        [
            Constant(_RULE, "_PEAK_FACTOR", ratio=1.1),
            Constant(_RULE, "_BANDWIDTH_EXPONENT", step=0.1, low=0, high=1),
            Constant(_SPECTRUM, "_SLOWEST_DECAY", step=0.2),
            Constant(_SPECTRUM, "_EXCESS_FACTOR"),
            Constant(_SPECTRUM, "_SCENE_MARGIN"),
            Constant(_SPECTRUM, "_SCENE_DECAY", step=0.15),
            Constant(_SPECTRUM, "_CUTOFF_FALL", ratio=1.5),
            Constant(_SPECTRUM, "_LAST_FALL"),
            Constant(_SPECTRUM, "_SHARE_BELOW_CUTOFF", high=1),
            Constant(_SPECTRUM, "_WHITE_RATIO", low=1),
            Constant(_SPECTRUM, "_FLAT_SHARE", high=0.5),
        ],
        training=lambda: _cases_of_noise(held_out=False),
        held_out=lambda: _cases_of_noise(held_out=True),
        loss=_loss_of_noise_model,
        unit="dB below the best weight without refinement",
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
        **_cases(families.white_deblurring, families.damaged_deblurring, families.shaken_photographs),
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
