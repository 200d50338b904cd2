"""Hot, dead and impulse pixels: single pixels that stand far out from their neighbours.

A star or a glint has passed through the optics, so it lifts the pixels next to it. An impulse does not. A sample of a
channel's spikes is examined for that, to learn what share of their energy is due to impulses.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fastdeblur._core.problem import Array, Problem
from fastdeblur._estimation.defects.impulse_masks import (
    CLIPPING_DEVIATIONS,
    COMMON_DEVIATIONS,
    RARE_DEVIATIONS,
    ImpulseModel,
    StuckValue,
)
from fastdeblur._estimation.defects.neighbourhoods import Neighbourhoods
from fastdeblur._estimation.defects.statistics import (
    ORDINARY_SPIKE_ENERGY,
    STRETCH,
    Statistics,
    neighbour_steps,
    plane_axes,
    sample_of,
)

#: How many spikes are examined for a warning, and for a mask.
_DRAWS, _THOROUGH_DRAWS = 32, 512
#: Fewer draws than this, in `_DRAWS`, may agree by chance.
_FEWEST_DRAWS = 3
#: How many pixels are examined for the greys that a binary image lacks.
_GREY_SAMPLE = 2048
#: Among counts, the smallest step is under this many times the roughness: a lone photon and its four neighbours have
#: a mean detail of 0.4 steps.
_PHOTON_IN_ROUGHNESS = 4

# Fitted by the study "impulses".
#: The mean squared spike of confirmed impulses, in squared roughness, that is worth a warning, and a mask.
_ENERGY_FOR_WARNING, _ENERGY_FOR_MASK = 0.04, 0.015
#: The spike energy that the noise of a small array can have by chance.
_CHANCE_ENERGY = 30
#: Up to this many of the smallest steps above black, a pixel may hold photons.
_MOST_PHOTONS = 8
#: A pixel is not alone if an adjacent one comes this share as far.
_RIVAL_SHARE = 0.5

# Fitted by the study "stuck-values".
#: A value is common among the drawn spikes from this share on.
_COMMON_SHARE = 0.125
#: Impulses are told by their values if this share of the drawn spikes are impulses that have the common ones.
_STUCK_SHARE = 0.333
#: Salt holds at least this share of the spike energy, or of the impulses, if there is any.
_SALT_SHARE = 0.25
#: In a binary image the two levels lie apart by at least this share of the spikes' height.
_BINARY_CONTRAST = 0.7
#: There, less than the first share of the pixels lie within the second share of that distance from the middle.
_BINARY_GREYS, _GREY_WIDTH = 0.02, 0.25


@dataclass(frozen=True)
class Impulses:
    """What tells each channel's impulses; None for a channel that has none."""

    channels: tuple[ImpulseModel | None, ...]

    cause = "the image has hot or dead pixels, or salt-and-pepper (impulse) noise, which would be kept as detail"

    def pixels(self, planes: Array) -> Array:
        found = np.zeros(planes.shape, bool)
        for number, model in enumerate(self.channels):
            if model is not None and plane_axes(planes.shape[1:]):
                found[number] = model.pixels(planes[number])
        return found


def find_impulses(problem: Problem, channel_statistics: list[Statistics | None], thorough: bool) -> Impulses | None:
    models = [
        None if statistics is None else _model_of(channel, statistics, thorough)
        for channel, statistics in zip(problem.data, channel_statistics, strict=True)
    ]
    return Impulses(tuple(models)) if any(models) else None


def _model_of(channel: Array, statistics: Statistics, thorough: bool) -> ImpulseModel | None:
    if thorough:
        draws, energy_to_look, energy_to_report = _THOROUGH_DRAWS, _ENERGY_FOR_MASK, _ENERGY_FOR_MASK
    else:
        draws, energy_to_look, energy_to_report = _DRAWS, ORDINARY_SPIKE_ENERGY, _ENERGY_FOR_WARNING
    energy = statistics.spike_energy
    if energy < energy_to_look * statistics.varied + _CHANCE_ENERGY or _holds_few_photons(channel, statistics):
        return None

    places, spikes = _drawn_spikes(channel, statistics, draws)
    around = Neighbourhoods(channel, places)
    noise = around.noise(statistics)
    common_values = _common_values(channel.take(np.unique(places)))
    confirmed, stuck_values = _confirmed(around, common_values, noise, statistics)

    share = float(confirmed.mean())
    if share * energy < energy_to_report * statistics.varied + _CHANCE_ENERGY or share < _FEWEST_DRAWS / _DRAWS:
        return None
    if around.have_faint_halos(confirmed, noise) or (noise > 0 and _is_binary(channel, around, confirmed)):
        return None

    # A spike was drawn with a chance that goes as its square, so it stands for pixels as the inverse of that.
    count = energy * float(np.mean(confirmed / np.square(spikes)))
    ends = {statistics.low, statistics.high}
    if thorough and len(stuck_values & ends) == 1 and _both_are_frequent(channel, ends, count):
        stuck_values |= ends  # on a bright image the salt stands out less than the pepper, but it is there
    reach_of_noise = CLIPPING_DEVIATIONS * noise
    stuck = tuple(StuckValue(value, reach_of_noise if value in ends else 0.0) for value in sorted(stuck_values))
    return ImpulseModel(stuck, noise, count / statistics.size)


def _confirmed(
    around: Neighbourhoods, common_values: Array, noise: float, statistics: Statistics
) -> tuple[Array, set[float]]:
    """Which of the drawn spikes are impulses, and the values that tell them, if any do."""
    is_common = np.isin(around.centre, common_values)
    is_alone = ~around.has_rival(_RIVAL_SHARE) & ~around.has_halo(noise) & ~_are_photons(around, is_common, statistics)
    is_outlier = is_alone & around.is_outlier(RARE_DEVIATIONS, noise)
    is_stuck = is_alone & is_common & (around.height > COMMON_DEVIATIONS * noise)
    if is_stuck.mean() > _STUCK_SHARE:
        return is_outlier | is_stuck, set(common_values.tolist())
    return is_outlier, set()


def _holds_few_photons(channel: Array, statistics: Statistics) -> bool:
    """Whether the channel has only a few levels, of which the greatest is too rare to be salt."""
    step = statistics.lowest_step
    if statistics.span > _MOST_PHOTONS * step or step >= _PHOTON_IN_ROUGHNESS * statistics.roughness:
        return False
    energy_of_greatest = np.count_nonzero(channel == statistics.high) * (statistics.span / statistics.roughness) ** 2
    return bool(energy_of_greatest < _SALT_SHARE * statistics.spike_energy)


def _are_photons(around: Neighbourhoods, is_common: Array, statistics: Statistics) -> Array:
    """Whether each pixel lies a few of the smallest steps above a black ground, as photons and clipped noise do."""
    step = statistics.lowest_step
    is_faint = (around.median == statistics.low) & (around.height <= _MOST_PHOTONS * step)
    # A drawing has few levels too, and most spikes of its salt span them all. Among counts the greatest value is the
    # rarest, so that happens only if they end at two photons.
    spans_all = is_common & (around.height == statistics.span)
    if spans_all.mean() > 0.5 and not math.isclose(statistics.span, 2 * step):
        return is_faint & ~spans_all
    return is_faint


def _common_values(values: Array) -> Array:
    """The one or two values that come again and again."""
    levels, repeats = np.unique(values, return_counts=True)
    commonest = np.argsort(-repeats, kind="stable")[:2]
    is_common = repeats[commonest] >= max(_FEWEST_DRAWS, _COMMON_SHARE * values.size)
    return levels[commonest[is_common]]


def _both_are_frequent(channel: Array, ends: set[float], impulses: float) -> bool:
    """Whether both ends of the range hold a fair share of so many impulses. Any image has a pixel or two at each."""
    return all(np.count_nonzero(channel == end) > _SALT_SHARE * impulses + 2 for end in ends)


def _is_binary(channel: Array, around: Neighbourhoods, chosen: Array) -> bool:
    """Whether the chosen pixels only swap the two levels of a noisy binary image, whose finest detail they are."""
    is_bright = around.centre > around.median
    under_bright, under_dark = around.median[chosen & is_bright], around.median[chosen & ~is_bright]
    if not under_bright.size or not under_dark.size:
        return False
    black, white = np.median(under_bright), np.median(under_dark)
    if white - black <= _BINARY_CONTRAST * np.median(around.height[chosen]):
        return False
    is_grey = np.abs(sample_of(channel, _GREY_SAMPLE) - (black + white) / 2) < _GREY_WIDTH * (white - black)
    return bool(is_grey.mean() < _BINARY_GREYS)


def _drawn_spikes(channel: Array, statistics: Statistics, count: int) -> tuple[Array, Array]:
    """The flat indices and spikes of some pixels, each drawn with a chance that goes as its squared spike.

    This is systematic sampling: the draws lie at even steps along the running sum of the squares. The statistics tell
    each draw's stretch, so only the spikes of those stretches are computed again.
    """
    running_energy = np.cumsum(statistics.spike_energies)
    targets = (np.arange(count) + 0.5) / count * running_energy[-1]
    stretch_of_draw = np.searchsorted(running_energy, targets)
    share_of_stretch = 1 - (running_energy[stretch_of_draw] - targets) / statistics.spike_energies[stretch_of_draw]

    stretches, rows = np.unique(stretch_of_draw, return_inverse=True)
    starts, spikes = _spikes_in(channel, stretches, statistics.roughness)
    running_within = np.cumsum(np.square(spikes, dtype=np.float64), axis=1)[rows]
    targets_within = share_of_stretch * running_within[:, -1]
    columns = (running_within > targets_within[:, np.newaxis]).argmax(axis=1)
    # Rounding can draw a pixel without a spike, and the spikes are divided by.
    return starts[rows] + columns, np.maximum(spikes[rows, columns], 1e-3, dtype=np.float64)


def _spikes_in(channel: Array, stretches: Array, roughness: float) -> tuple[Array, Array]:
    """The flat index at which each of these stretches starts, and a row of its spikes in units of the roughness."""
    values, steps = channel.reshape(-1), neighbour_steps(channel.shape)
    assert steps is not None
    near, far = steps
    length = min(STRETCH, values.size - 2 * far)
    starts = np.minimum(far + STRETCH * stretches, values.size - far - length)
    rows = sliding_window_view(values, length)[np.add.outer((0, -near, near, -far, far), starts)]
    centre, neighbours = rows[0], rows[1:]
    most, least = neighbours.max(axis=0), neighbours.min(axis=0)
    spikes = (np.maximum(centre - most, least - centre) - (most - least)) / roughness
    spikes[~((spikes > 0) & (spikes < np.inf))] = 0
    return starts, spikes
