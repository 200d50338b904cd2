"""The constants of `fd.estimate_psf`, against the decibels that its estimate loses to the true PSF."""

from functools import partial

from bench.fit import blind_cases
from bench.fit.study import Constant, Study


def _constants(module, names, ratio=1.5, **limits):
    return [Constant(f"_estimation.psf.{module}", name, ratio, **limits) for name in names.split()]


def _study(name, cases, constants, least_gain=0.15):
    """Any change sends a few estimates another way, which moves the mean by about 0.1 dB. A gain must be more."""
    training, held_out = partial(cases, False), partial(cases, True)
    unit = "dB below the true PSF"
    return Study(name, constants, training, held_out, blind_cases.decibels_lost, unit, least_gain, blind_cases.FOLDERS)


def _of_every_kind(held_out):
    """Some photographs of each kind, for the constants that accept or refuse a kernel."""
    blurred = blind_cases.shaken(held_out)[-24::2] + blind_cases.with_highlights(held_out)[:12]
    return blurred + blind_cases.of_families(held_out)[::3] + blind_cases.sharp(held_out)


STUDIES = [
    _study(
        "psf-edges",
        blind_cases.shaken,
        _constants("l0_pyramid", "_FIRST_WEIGHT _LEAST_WEIGHT _FIRST_THRESHOLD")
        + _constants("l0_pyramid", "_DECAY", step=0.03, low=1)
        + _constants("patches", "_LEVEL_SMOOTHING", step=0.1),
    ),
    _study(
        "psf-first-kernel",
        blind_cases.shaken,
        _constants("l0_pyramid", "_IMPUTATION_PENALTY _LEAST_PENALTY _SPARSITY _RIDGE _PRUNING", 2),
    ),
    _study(
        "psf-pruning",
        blind_cases.shaken,
        _constants("kernels", "_LEAST_MASS _LEAST_PEAK _CORE_SHARE _CORE_MASS _CORE_PEAK")
        + _constants("kernel_step", "_REWEIGHTING")
        + _constants("kernel_step", "_NEIGHBOUR_SHARE", high=0.33),
    ),
    _study(
        "psf-prior",
        blind_cases.shaken,
        _constants("propagation", "_MODEL_ERROR _SOFTNESS", 1.25)
        + _constants("propagation", "_LEAST_VARIANCE _GREATEST_VARIANCE _FIRST_VARIANCE", 2),
    ),
    _study(
        "psf-final-kernel",
        blind_cases.shaken,
        _constants("propagation", "_DAMPING", step=0.15, high=1)
        + _constants("propagation", "_TOLERATED_MISFIT _SPARSITY _TYPICAL_SHARE _PRUNING"),
    ),
    _study(
        "psf-highlights",
        blind_cases.with_highlights,
        _constants("grey", "_HIGHLIGHT_MARGIN", step=4, low=4)
        + _constants("grey", "_LEAST_UNCLIPPED_SHARE", step=0.1, low=0, high=1)
        + _constants("grey", "_PLATEAU _PILE_UP _MOST_EXTRA_CLIPPING", 2),
    ),
    _study(
        "psf-families",
        blind_cases.of_families,
        _constants("families", "_NARROWING", step=0.02, high=1) + _constants("spectrum", "_TYPICAL_EXPONENT", step=0.2),
        least_gain=0.02,
    ),
    _study("psf-evidence", _of_every_kind, _constants("evidence", "_GRADIENT_VARIANCE", 2)),
    _study(
        "psf-verdict",
        _of_every_kind,
        _constants("candidates", "_SHARP_KERNEL", step=0.05, high=1)
        + _constants("free_form", "_LEAST_LOG_ODDS _LEAST_LOG_ODDS_IN_COPY _CONFIRMING_LOG_ODDS", step=0.25)
        + _constants("free_form", "_ADVANTAGE_OF_PLAIN", step=0.5),
    ),
    _study(
        "psf-members",
        _of_every_kind,
        _constants("members", "_SHARP_MEMBER", step=0.05, high=1)
        + _constants("members", "_LEAST_LIKELIHOOD_GAIN _LEAST_SPARSITY_GAIN _MOST_CREDIT", 2)
        + _constants("members", "_OVERSHOOT _OVERSHOOT_FOR_LIKELIHOOD _RINGING _RINGING_FOR_LIKELIHOOD"),
    ),
]
