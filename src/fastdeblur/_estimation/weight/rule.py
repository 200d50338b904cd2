"""The rules that pick a weight from the trials. Each returns an index of the trial weights, which need not be whole.

Generalised cross-validation (GCV) is the best rule under white noise and an exact PSF. When either fails, it takes the
error for signal and chooses too small a weight.
"""

import math

from fastdeblur._estimation.weight.search import interpolated, local_minimum, slope
from fastdeblur._estimation.weight.trials import Trials

# The study ``denoising-weight`` fits these.
#: In denoising, GCV is followed down to this index.
_LOWEST_BY_GCV = -2
#: The factor on GCV's weight for denoising a photon or less a pixel.
_SINGLE_PHOTON_FACTOR = 0.84

# The study ``correlated-noise`` fits this.
_VISIBLE_SHARE = 0.6

# The study ``safeguard`` fits these.
#: The weight rises by up to ``_LARGEST_RISE`` times, as the residual's excess at low frequencies goes from
#: ``_EXCESS_START`` to ``_EXCESS_WIDTH`` above that.
_LARGEST_RISE, _EXCESS_START, _EXCESS_WIDTH = 4.2, 0.5, 0.45
#: The constant term of `_misspecification`, and the factors of its two signs.
_MISSPECIFICATION_OFFSET, _GROWTH_FACTOR, _EXCESS_FACTOR = 0.42, 3.6, 1.33
#: The exponents in `_log_amplification`.
_FIT_EXPONENT, _WEIGHT_EXPONENT = 2.1, 0.095

#: Doubling the weight is taken to remove at least this share of the degrees of freedom. On photographs it is more.
_LEAST_FALL = 0.15
#: A slope or a share of the degrees of freedom is taken to be at least this, so that it can be divided by.
_LEAST_SLOPE, _LEAST_SHARE = 1e-3, 1e-6


def stein(trials: Trials, variance: float) -> float:
    """The minimum of Stein's unbiased estimate of the error (SURE), for white noise of this variance."""
    return local_minimum(lambda k: trials.misfit(k) + 2 * variance * trials.degrees_of_freedom(k))


def stein_for_correlated_noise(trials: Trials, variance: float) -> float:
    """The same for noise that calls for the weight of white noise of this variance. Less of it shows in the misfit."""
    return stein(trials, _VISIBLE_SHARE * variance)


def implied_variance(trials: Trials, index: float) -> float:
    """The variance for which `stein` would choose this weight."""
    rise_of_misfit = slope(trials.misfit, index)
    fall_of_freedom = -slope(trials.degrees_of_freedom, index)
    # A small sample's slope may come out as 0, or with the wrong sign.
    least_fall = _LEAST_FALL * interpolated(trials.degrees_of_freedom, index)
    return rise_of_misfit / (2 * max(fall_of_freedom, least_fall, _LEAST_SHARE))


def cross_validated(trials: Trials, variance: float) -> float:
    """The minimum of GCV for denoising. ``variance`` is that of the noise as measured.

    Pixels with correlated noise or none draw GCV towards weight 0, while texture draws a measured variance the other
    way. So where GCV would go far below the typical weight, the mean of the two answers is taken.
    """
    by_gcv = local_minimum(lambda k: _log_gcv(trials, k), stops_descent=lambda k: k <= _LOWEST_BY_GCV)
    if by_gcv > _LOWEST_BY_GCV:
        return by_gcv
    by_stein = _clipped(stein(trials, variance), _LOWEST_BY_GCV, 0)
    return (by_gcv + by_stein) / 2


def cross_validated_for_counts(trials: Trials, photon_over_sigma: float) -> float:
    """The minimum of GCV for denoising counts, lowered as far as the noise is made of single photons.

    The perturbation takes photons away, and fewer photons call for a larger weight than the data do.
    """
    by_gcv = local_minimum(lambda k: _log_gcv(trials, k))
    return by_gcv + min(photon_over_sigma, 1) * math.log(_SINGLE_PHOTON_FACTOR, trials.ratio)


def safeguarded(trials: Trials, lowest: float) -> float:
    """The minimum of GCV for deblurring, raised as far as its result shows errors that GCV does not expect.

    It is at least the index ``lowest``.
    """
    largest_rise = math.log(_LARGEST_RISE, trials.ratio)

    def stops_descent(k: int) -> bool:
        return k + largest_rise <= lowest or _misspecification(trials, k) > 1

    by_gcv = local_minimum(lambda k: _log_gcv(trials, k), stops_descent=stops_descent)

    # The errors of a measured PSF, like most real noise, are stronger at low frequencies than at the rest.
    excess = interpolated(trials.low_frequency_excess, by_gcv)
    share_of_rise = _clipped((excess - _EXCESS_START) / _EXCESS_WIDTH, 0, 1)
    raised = by_gcv + share_of_rise * largest_rise

    # As far as the result looks like amplified error, the weight moves on to the one that amplifies least.
    share_of_way = _clipped(_misspecification(trials, by_gcv), 0, 1)
    at_least = max(raised, lowest)
    if share_of_way == 0:
        return at_least
    least_amplifying = local_minimum(
        lambda k: _log_amplification(trials, k), start=math.ceil(at_least), stops_descent=lambda k: k <= at_least
    )
    return max(raised + share_of_way * (least_amplifying - raised), at_least)


def growth_of_variation(trials: Trials, index: float) -> float:
    """The power of the degrees of freedom with which the result's total variation grows, as the weight falls.

    A scene's gradient does not grow with frequency, so for a scene it is at most 1/2. Error that is divided by a
    falling spectrum makes it more than 1.
    """
    of_variation = -slope(lambda k: _log(trials.variation_of_image(k)), index)
    of_freedom = -slope(lambda k: _log(trials.degrees_of_freedom(k)), index)
    return max(of_variation, _LEAST_SLOPE) / max(of_freedom, _LEAST_SLOPE)


def _log_gcv(trials: Trials, k: int) -> float:
    share_in_residual = max(1 - trials.degrees_of_freedom(k), _LEAST_SHARE)
    return _log(trials.misfit(k)) - 2 * math.log(share_in_residual)


def _misspecification(trials: Trials, index: float) -> float:
    """0 or less for a result that looks like a scene, and 1 or more for one that looks like amplified error."""
    exponent = growth_of_variation(trials, index)
    excess = interpolated(trials.low_frequency_excess, index)
    return _MISSPECIFICATION_OFFSET + _GROWTH_FACTOR * math.log(exponent) + _EXCESS_FACTOR * excess


def _log_amplification(trials: Trials, k: int) -> float:
    """The variation that the result has, against that which it explains in the data. It needs no model of the noise.

    It is the logarithm of ``weight**_WEIGHT_EXPONENT * TV(u) / TV(K u)**_FIT_EXPONENT``.
    """
    of_image = _log(trials.variation_of_image(k))
    of_fit = _log(trials.variation_of_fit(k))
    return _WEIGHT_EXPONENT * _log(trials.weight(k)) + of_image - _FIT_EXPONENT * of_fit


def _clipped(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


def _log(value: float) -> float:
    """The logarithm, which stays finite at 0."""
    return math.log(max(value, 1e-300))
