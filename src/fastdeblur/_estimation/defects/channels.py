"""Channels that are too unlike to share a weight."""

from fastdeblur._core.wording import phrase
from fastdeblur._estimation.defects.statistics import Statistics

#: A channel in which fewer than this share of the pixels have a detail is flat, and needs no weight.
_LEAST_VARIED_SHARE = 0.25
#: A dim channel stays below this share of the brightest value. The blue of a clear sky has a small range, but not that.
_DIM_SHARE = 0.5

# Fitted by the study "channels".
#: A dim channel is smoothed away if the brightest has so many times its range, and so many times its roughness.
_RANGE_RATIO, _ROUGHNESS_RATIO = 8.0, 3.0
#: At this ratio of their ranges it is smoothed away whatever their noise.
_RANGE_RATIO_ALONE = 12.0


def unequal_channels(channel_statistics: list[Statistics | None]) -> str | None:
    """What to say if one channel is much brighter than another."""
    varied = [each for each in channel_statistics if each is not None and each.varied > _LEAST_VARIED_SHARE * each.size]
    if len(varied) < 2:
        return None
    brightest = max(varied, key=lambda each: each.span)
    if not any(_is_dim(each, brightest) for each in varied):
        return None
    how = phrase("separate channels", "with Restorer.map in place of channel_axis")
    return (
        "the channels are of very unequal brightness, and the one weight that they share smooths the dim ones away; "
        f"restore each channel on its own, {how}"
    )


def _is_dim(channel: Statistics, brightest: Statistics) -> bool:
    if channel.high >= _DIM_SHARE * brightest.high:
        return False
    is_less_noisy = _ROUGHNESS_RATIO * channel.roughness < brightest.roughness
    least_ratio = _RANGE_RATIO if is_less_noisy else _RANGE_RATIO_ALONE
    return least_ratio * channel.span < brightest.span
