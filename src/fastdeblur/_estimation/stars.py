"""Stars that ring: least squares digs a dark ring round a bright point, since nothing holds the sky up."""

from dataclasses import dataclass

import numpy as np

from fastdeblur._estimation.statistics import Statistics
from fastdeblur.problem import Array, Problem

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
                if darkest < 0 and low > -(low - limit):
                    remedy = "pass bounds=(0, None), or noise='poisson' for photon counts"
                else:
                    remedy = f"pass bounds=({low:.6g}, None), the image's darkest value"
                return f"bright points such as stars have dark rings in the result, far below the sky; {remedy}"
        return None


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
    sample = channel.reshape(-1)[:: channel.size // _SAMPLE | 1]
    dark = sample[sample < seen.low + 0.1 * seen.span]
    if not 0.97 * np.count_nonzero(np.isfinite(sample)) < dark.size or seen.varied < seen.size / 2:
        return -np.inf
    # A ring must lie as far below the darkest pixel as that is below the sky, and show beside the stars.
    return seen.low - max(float(np.median(dark)) - seen.low, 0.005 * seen.span)
