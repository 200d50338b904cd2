"""Stars: points on a dark sky. A fit digs a dark ring round a bright point if nothing holds the sky up."""

from dataclasses import dataclass

import numpy as np

from fastdeblur._core.problem import Array, Problem
from fastdeblur._core.wording import option
from fastdeblur._estimation.defects.statistics import Statistics, sample_of
from fastdeblur._estimation.noise import smallest_step

#: How many pixels tell the level of the sky.
_SAMPLE = 1024
#: The quantiles of the sky: its floor, one standard deviation below its median, and a level that few pixels pass.
_FLOOR, _ONE_DEVIATION_BELOW, _COMMON = 0.05, 0.16, 0.9
#: A pixel is dark below this share of the range, and bright above this one.
_DARK, _BRIGHT = 0.1, 0.5

# Fitted by the study "rings".
#: Stars span at least this many times the roughness. Noise and a few photons span less.
_LEAST_CONTRAST = 20.0
#: In a field of stars, over the first share of the pixels are dark, and at most the second share are bright.
_LEAST_DARK_SHARE, _MOST_BRIGHT_SHARE = 0.6, 0.02
#: A ring shows beside the stars if it is deeper than this share of their range.
_VISIBLE_DEPTH = 0.005

# Fitted by the study "bright-points".
#: A bright point stands this many standard deviations, or photons, above the sky.
_POINT_DEVIATIONS = 50.0
#: The PSF gathers between these shares of what it would gather of a true point. A hot pixel has less, a disk more.
_NARROWEST_POINT, _WIDEST_POINT = 0.7, 1.2

# Fitted by the study "undeclared-skies".
#: Stars rise this many times as far above the sky as the common level does.
_STAR_HEIGHT = 5.0
#: The floor of an even sky lies above this share of its median.
_EVEN_SKY = 0.4


@dataclass(frozen=True)
class Sky:
    """For each channel of points on a dark sky, its least value and that below which a result rings; else -inf."""

    lows: tuple[float, ...]
    limits: tuple[float, ...]

    def rings(self, restored: Array) -> str | None:
        """What to say of a result of shape ``(channels, *shape)``, if it rings."""
        for channel, low, limit in zip(restored, self.lows, self.limits, strict=True):
            if limit == -np.inf:
                continue
            darkest = channel.min()
            if darkest < limit:
                # A bound of 0 suits unless the rings stay above it, or the sky lies further below it than they do.
                zero_suits = darkest < 0 and -low < low - limit
                remedy = _advice_to_stop_at_zero() if zero_suits else _advice_to_stop_at(low)
                return f"bright points such as stars have dark rings in the result, far below the sky; {remedy}"
        return None


def _advice_to_stop_at_zero() -> str:
    return (
        f"pass {option('bounds', (0, None))} or {option('noise', 'poisson')} with {option('model', 'stars')} "
        "for photon counts"
    )


def _advice_to_stop_at(darkest: float) -> str:
    bound = float(f"{darkest:.6g}")
    bounds = (int(bound) if bound.is_integer() and abs(bound) < 1e6 else bound, None)
    return (
        f"pass {option('bounds', bounds)} to stop at the image's darkest value; for photon counts, pass "
        f"{option('model', 'stars')}, {option('noise', 'camera')} and {option('background', 'auto')}"
    )


def find_sky(problem: Problem, channel_statistics: list[Statistics | None]) -> Sky | None:
    """The dark sky of a blurred image in which few pixels are bright, unless a lower bound prevents rings."""
    has_lower_bound = problem.bounds is not None and problem.bounds[0] > -np.inf
    if problem.psf is None or has_lower_bound:
        return None
    lows, limits = [-np.inf] * len(problem.data), [-np.inf] * len(problem.data)
    for number, statistics in enumerate(channel_statistics):
        if statistics is not None:
            lows[number] = statistics.low
            limits[number] = _level_of_rings(problem.data[number], statistics)
    if max(limits) == -np.inf:
        return None
    return Sky(tuple(lows), tuple(limits))


def _level_of_rings(channel: Array, statistics: Statistics) -> float:
    """The value below which a result rings, if the channel shows points on a dark sky; else -inf."""
    low, span = statistics.low, statistics.span
    if span < _LEAST_CONTRAST * statistics.roughness:
        return -np.inf
    sample = sample_of(channel, _SAMPLE)
    observed = np.count_nonzero(np.isfinite(sample))
    dark = sample[sample < low + _DARK * span]
    if dark.size <= _LEAST_DARK_SHARE * observed:
        return -np.inf
    if np.count_nonzero(sample > low + _BRIGHT * span) > _MOST_BRIGHT_SHARE * observed:
        return -np.inf
    # A ring must lie as far below the darkest pixel as the noise has put that below the sky.
    depth_of_noise = float(np.median(dark)) - low
    return low - max(depth_of_noise, _VISIBLE_DEPTH * span)


def has_bright_point(problem: Problem) -> bool:
    """Whether, in some channel of counts, the brightest object is no wider than the PSF and far above all the rest."""
    psf = problem.psf
    if psf is None or psf.size == 1:
        return False
    for channel in problem.data:
        below, sky = np.quantile(sample_of(channel, _SAMPLE), (_ONE_DEVIATION_BELOW, 0.5))
        noise = max(sky - below, smallest_step(channel))
        if channel.max() - sky <= _POINT_DEVIATIONS * noise:
            continue
        if _NARROWEST_POINT < _gathered_share(channel, sky, psf) < _WIDEST_POINT:
            return True
    return False


def _gathered_share(channel: Array, sky: float, psf: Array) -> float:
    """The light that the PSF gathers round the channel's peak, in what it gathers of a point of the same height."""
    peak = np.array(np.unravel_index(channel.argmax(), channel.shape))
    centre = np.array(np.unravel_index(psf.argmax(), psf.shape))
    before = np.minimum(centre, peak)
    after = np.minimum(psf.shape - centre, channel.shape - peak)
    model = psf[*map(slice, centre - before, centre + after)]
    light = channel[*map(slice, peak - before, peak + after)] - sky
    of_the_peak = (model * light).sum() / light.max()
    of_a_point = np.square(model).sum() / psf.max()
    return float(of_the_peak / of_a_point)


def has_undeclared_sky(problem: Problem) -> bool:
    """Whether a few bright pixels stand on an even sky of which the background explains less than half."""
    if problem.psf is None:
        return False
    backgrounds = np.broadcast_to(problem.background, problem.data.shape)
    for channel, background in zip(problem.data, backgrounds, strict=True):
        floor, sky, common = np.quantile(sample_of(channel, _SAMPLE), (_FLOOR, 0.5, _COMMON))
        has_stars = common > sky and channel.max() - sky > _STAR_HEIGHT * (common - sky)
        is_even = floor > _EVEN_SKY * sky
        if has_stars and is_even and sample_of(background, _SAMPLE).mean() < floor / 2:
            return True
    return False
