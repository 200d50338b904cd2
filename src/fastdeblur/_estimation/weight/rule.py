"""The rules that pick a weight from the trials. Each returns a weight number, which need not be whole.

Cross-validation is the best rule under white noise and an exact PSF. When either fails it takes the error for signal,
and `safeguarded` leaves it. The constants there minimise the decibels lost to the best weight, and the number of
results worse than their input, on the images that ``bench/robustness.py`` lists as fitted.
"""

import math

from fastdeblur._estimation.weight.search import interpolated, local_minimum, slope
from fastdeblur._estimation.weight.trials import Trials


def stein(trials: Trials, variance: float) -> float:
    """The least unbiased estimate of the error (SURE), for white noise of this variance."""
    return local_minimum(lambda k: trials.misfit(k) + 2 * variance * trials.freedom(k), 0)


def cross_validated(trials: Trials, lowest: int, variance: float | None) -> float:
    """The least generalised cross-validation score, down to the weight number ``lowest``.

    Correlated or noise-free pixels draw the score towards weight 0. Texture draws a measured variance the other
    way. So if the walk gets to the end, the mean of the two answers is taken.
    """
    best = local_minimum(lambda k: _gcv(trials, k), 0, give_up=lambda k: k <= lowest)
    return best if best > lowest or variance is None else (lowest + min(max(stein(trials, variance), lowest), 0)) / 2


def safeguarded(trials: Trials) -> float:
    """Cross-validation, moved towards the least amplification as far as its result looks like amplified error."""
    best = local_minimum(lambda k: _gcv(trials, k), 0, give_up=lambda k: _misspecification(trials, k) > 1)
    share = _ramp(_misspecification(trials, best))
    # The errors of a measured PSF, like most real noise, are stronger at low frequencies than at the rest.
    best += math.log(4.2, trials.ratio) * _ramp((interpolated(trials.low_frequency_excess, best) - 0.5) / 0.45)
    if share == 0:
        return best
    conservative = local_minimum(lambda k: _amplification(trials, k), math.ceil(best), give_up=lambda k: k <= best)
    return best + share * max(conservative - best, 0)


def implied_variance(trials: Trials, position: float) -> float:
    """The variance for which `stein` would choose this weight."""
    least = 0.15 * interpolated(trials.freedom, position) + 1e-6  # a small sample's slope may come out as 0
    return slope(trials.misfit, position) / (2 * max(-slope(trials.freedom, position), least))


def _gcv(trials: Trials, k: int) -> float:
    return _log(trials.misfit(k)) - 2 * math.log(max(1 - trials.freedom(k), 1e-6))


def _misspecification(trials: Trials, position: float) -> float:
    """0 or less for a result that looks like a scene, and 1 or more for one that looks like amplified error.

    A scene's gradient does not grow with frequency, so as the weight falls, its total variation grows no faster than
    the root of the degrees of freedom. Error that is divided by a falling spectrum makes it grow faster than they do.
    """
    variation = -slope(lambda k: _log(trials.variation(k)[0]), position)
    freedom = -slope(lambda k: _log(trials.freedom(k)), position)
    exponent = max(variation, 1e-3) / max(freedom, 1e-3)
    return 0.42 + 3.6 * math.log(exponent) + 1.33 * interpolated(trials.low_frequency_excess, position)


def _amplification(trials: Trials, k: int) -> float:
    """The variation that the result has, against that which it explains in the data. It needs no model of the noise."""
    image, fit = trials.variation(k)
    return _log(image) - 2.1 * _log(fit) + 0.095 * k * math.log(trials.ratio)


def _ramp(value: float) -> float:
    return min(max(value, 0.0), 1.0)


def _log(value: float) -> float:
    return math.log(max(value, 1e-300))
