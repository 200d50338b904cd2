"""The warning that a given weight is far too small for the image, as one that was meant for another range is."""

from collections.abc import Callable
from dataclasses import replace

from fastdeblur._core.problem import Array
from fastdeblur._core.result import Notices
from fastdeblur._core.wording import option
from fastdeblur._driver.inference import chosen_channel_weights, chosen_weight
from fastdeblur._driver.normalisation import Normalised
from fastdeblur._estimation.contrast import mean_slope
from fastdeblur._estimation.noise import NoiseModel

#: Sharpening seldom multiplies an image's mean slope by more than this, and amplified noise soon does.
_SUSPECT_GROWTH = 2.5
#: Such a result is put down to the weight if that is under this share of the automatic one.
_FAR_TOO_SMALL = 0.07
#: A weight of this share of a typical one is not, which spares the search.
_NEAR_TYPICAL = 0.25


def warning_of_small_weight(unit: Normalised, u: Array, noise: Callable[[], NoiseModel]) -> str | None:
    """The message that is due for the result ``u`` of deblurring. Nothing is estimated unless that looks suspect."""
    weight, problem = unit.task.options.weight, unit.problem
    if isinstance(weight, str) or problem.psf is None:
        return None
    slope_after = abs(float(problem.psf.sum())) * mean_slope(replace(problem, data=u))
    if not slope_after > _SUSPECT_GROWTH * mean_slope(problem) > 0:
        return None

    if not _is_far_too_small(weight, unit, noise):
        return None
    return (
        f"the {option('weight')} is far too small for this image, so the result is mostly amplified noise; a weight is "
        "in the units of the image's values, and is chosen if you give none"
    )


def _is_far_too_small(weight: float | tuple[float, ...], unit: Normalised, noise: Callable[[], NoiseModel]) -> bool:
    if unit.model.separates_channels:
        automatic = chosen_channel_weights(unit, Notices())
        given = weight if isinstance(weight, tuple) else (weight,) * len(automatic)
        return any(each < _FAR_TOO_SMALL * chosen for each, chosen in zip(given, automatic, strict=True))

    assert not isinstance(weight, tuple)
    typical = unit.model.typical_weight(unit.problem, noise().spectrum.level()) * unit.weight_unit
    if weight >= _NEAR_TYPICAL * typical:
        return False
    try:
        return weight < _FAR_TOO_SMALL * chosen_weight(unit, noise, Notices())
    except (ValueError, ArithmeticError):  # a user's own solver may refuse the trials, or diverge in them
        return weight < _FAR_TOO_SMALL * typical
