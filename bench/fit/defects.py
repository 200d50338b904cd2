"""The constants of the search for defects, against false alarms and misses."""

from functools import partial

from bench.fit import defect_cases, remark_cases
from bench.fit.study import Constant, Study

_UNIT = f"errors a case; a false warning counts {defect_cases.FALSE_ALARM} times"


def _constants(module, names, **limits):
    return [Constant(f"_estimation.defects.{module}", name, **limits) for name in names.split()]


def _shares(module, names):
    return _constants(module, names, ratio=1.15, high=1)


def _of_pixels(name, spoilt, constants):
    """A study on all sound images and those with one kind of defect. A constant moves only to save three errors."""

    def cases(held_out):
        return defect_cases.sound(held_out) + spoilt(held_out)

    def loss(case):
        return defect_cases.errors_of(case).cost

    training, held_out = partial(cases, False), partial(cases, True)
    return Study(name, constants, training, held_out, loss, _UNIT, least_gain=0.002, needs=defect_cases.FOLDERS)


def _of_remarks(name, cases, constants):
    training, held_out = partial(cases, False), partial(cases, True)
    loss = remark_cases.cost_of
    return Study(name, constants, training, held_out, loss, _UNIT, least_gain=0.015, needs=defect_cases.FOLDERS)


STUDIES = [
    _of_pixels(
        "impulses",
        defect_cases.impulses,
        _constants("impulses", "_ENERGY_FOR_WARNING _ENERGY_FOR_MASK _CHANCE_ENERGY _MOST_PHOTONS _RIVAL_SHARE")
        + _constants("neighbourhoods", "_LEAST_HALO _LEAST_NOISY_SHARE"),
    ),
    _of_pixels(
        "stuck-values",
        defect_cases.impulses,
        _constants("impulses", "_COMMON_SHARE _STUCK_SHARE _SALT_SHARE _BINARY_CONTRAST _BINARY_GREYS _GREY_WIDTH"),
    ),
    _of_pixels(
        "impulse-masks",
        defect_cases.impulses,
        _constants("impulse_masks", "_BASE_DEVIATIONS _DEVIATIONS_A_DECADE _DENSE _STAR_HALO")
        + _shares("impulse_masks", "_REGION_SHARE"),
    ),
    _of_pixels("fill-values", defect_cases.fills, _constants("fills", "_FAR_GAP _CUSTOMARY_GAP _WIDE_SPOT", ratio=1.5)),
    _of_pixels(
        "borders",
        defect_cases.borders,
        _constants("borders", "_LEAST_VARIED_SHARE _MOST_DENTS _NEAR_FRAME _ABRUPT_STEPS")
        + _shares("borders", "_LEAST_GRAIN_BLURRED _LEAST_GRAIN _PARALLEL_SHARE _ABRUPT_SHARE _FEATHERED_SHARE"),
    ),
    _of_pixels(
        "clipping",
        defect_cases.highlights,
        _constants("clipping", "_EXCESS_FOR_WARNING _EXCESS_FOR_MASK _NOISY_SPIKE_ENERGY", ratio=2)
        + _constants("clipping", "_OVERLAP _LARGEST_QUIET_PLATEAU _WIDE_SHARE _GENTLE_SHARE")
        + _shares("clipping", "_NOISY_SHARE _SHADED_SHARE"),
    ),
    _of_pixels("clipping-in-jpeg", defect_cases.highlights, _constants("clipping", "_BAND _RINGING _BAND_PILE_UP")),
    _of_remarks(
        "pedestals",
        remark_cases.pedestals,
        _constants("pedestal", "_INNER_RING _OUTER_RING", step=0.05, high=0.95)
        + _constants("pedestal", "_PEAK_DEVIATIONS _FALL_IN_LEVELS _FALL_IN_HEIGHTS _LEVEL_IN_FOCUS")
        + _constants("pedestal", "_MOST_DARK_WINDOWS _DARK_LEVEL"),
    ),
    _of_remarks(
        "rings",
        remark_cases.rings,
        _constants("stars", "_LEAST_CONTRAST _MOST_BRIGHT_SHARE _VISIBLE_DEPTH", ratio=1.5)
        + _shares("stars", "_LEAST_DARK_SHARE"),
    ),
    _of_remarks(
        "bright-points",
        remark_cases.bright_points,
        _constants("stars", "_POINT_DEVIATIONS") + _constants("stars", "_NARROWEST_POINT _WIDEST_POINT", step=0.1),
    ),
    _of_remarks("undeclared-skies", remark_cases.undeclared_skies, _constants("stars", "_STAR_HEIGHT _EVEN_SKY")),
    _of_remarks(
        "channels", remark_cases.channels, _constants("channels", "_RANGE_RATIO _ROUGHNESS_RATIO _RANGE_RATIO_ALONE")
    ),
    _of_remarks(
        "thin-stacks",
        remark_cases.thin_stacks,
        _constants("depth", "_FOCUS_IN_STACKS") + _constants("depth", "_FOCUS_IN_PLANES", step=1, low=1),
    ),
]
