"""Stars: points on a dark sky. A fit digs a dark ring round a bright point if nothing holds the sky up."""

from dataclasses import dataclass

import numpy as np

from fastdeblur._core.problem import Array, Problem
from fastdeblur._core.wording import option
from fastdeblur._estimation.defects.statistics import Statistics
from fastdeblur._estimation.noise import photon_size

_SAMPLE = 1024


@dataclass(frozen=True)
class Sky:
    """For each channel of points on a dark sky, its least value and that below which a result rings; else -inf."""

    lows: tuple[float, ...]
    limits: tuple[float, ...]

    def rings(self, restored: Array) -> str | None:
        """What to say of a result of shape ``(channels, *shape)``, if it rings."""
        for channel, low, limit in zip(restored, self.lows, self.limits, strict=True):
            if limit > -np.inf and (darkest := channel.min()) < limit:
                zero_suits = darkest < 0 and limit < 2 * low  # else the sky itself lies well below 0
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


def find_sky(problem: Problem, statistics: list[Statistics | None]) -> Sky | None:
    """The dark sky of a blurred image in which few pixels are bright, unless a lower bound prevents rings."""
    if problem.psf is None or (problem.bounds is not None and problem.bounds[0] > -np.inf):
        return None
    lows, limits = [], []
    for channel, seen in zip(problem.data, statistics, strict=True):
        lows.append(seen.low if seen else -np.inf)
        limits.append(_limit(channel, seen) if seen else -np.inf)
    return Sky(tuple(lows), tuple(limits)) if max(limits) > -np.inf else None


def _limit(channel: Array, seen: Statistics) -> float:
    if seen.span < 20 * max(seen.roughness, min(seen.next_low - seen.low, 4 * seen.roughness)):  # noise, or few photons
        return -np.inf
    sample = channel.reshape(-1)[:: channel.size // _SAMPLE | 1]
    dark, size = sample[sample < seen.low + 0.1 * seen.span], np.count_nonzero(np.isfinite(sample))
    if dark.size <= 0.6 * size or np.count_nonzero(sample > seen.low + 0.5 * seen.span) > 0.02 * size:
        return -np.inf
    # A ring must lie as far below the darkest pixel as that is below the sky, and show beside the stars. If the sky
    # shows no noise, the display need not be stretched to it, and a faint ring goes unseen.
    depth = float(np.median(dark)) - seen.low
    return seen.low - max(depth, (0.005 if depth > 1e-6 * seen.span else 0.05) * seen.span)


def has_bright_point(problem: Problem) -> bool:
    """Whether, in some channel of counts, the brightest object is no wider than the PSF and far above all the rest."""
    psf = problem.psf
    if psf is None or psf.size == 1:
        return False
    centre = np.unravel_index(psf.argmax(), psf.shape)
    for channel in problem.data:
        peak = np.unravel_index(channel.argmax(), channel.shape)
        low, sky, common = np.quantile(channel.flat[:: channel.size // _SAMPLE | 1], (0.16, 0.5, 0.9))
        height = channel[peak] - sky
        if height <= 5 * (common - sky) or height <= 50 * max(sky - low, photon_size(channel)):
            continue
        starts = np.minimum(centre, peak)
        stops = np.minimum(np.subtract(psf.shape, centre), np.subtract(channel.shape, peak))
        model, seen = (
            array[tuple(map(slice, np.subtract(at, starts), np.add(at, stops)))]
            for array, at in ((psf, centre), (channel, peak))
        )
        # The light that the PSF gathers round the peak, against what it gathers of itself.
        if 0.7 < float((model * (seen - sky)).sum() / height / (np.square(model).sum() / psf.max())) < 1.2:
            return True
    return False


def has_undeclared_sky(problem: Problem) -> bool:
    """Whether a few bright pixels stand on an even sky of which the background explains less than half."""
    if problem.psf is None:
        return False
    for channel, background in zip(problem.data, np.broadcast_to(problem.background, problem.data.shape), strict=True):
        low, sky, common = np.quantile(channel.flat[:: channel.size // _SAMPLE | 1], (0.05, 0.5, 0.9))
        has_stars = channel.max() - sky > 5 * (common - sky) > 0
        if has_stars and low > 0.5 * sky and background.flat[:: channel.size // _SAMPLE | 1].mean() < 0.5 * low:
            return True
    return False
