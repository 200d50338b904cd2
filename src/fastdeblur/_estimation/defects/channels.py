"""Channels that are too unlike to share a weight."""

from fastdeblur._core.wording import phrase
from fastdeblur._estimation.defects.statistics import Statistics

#: The brightest channel's range and roughness, in those of the dimmest, at which the dimmest is smoothed away.
_RANGES, _ROUGHNESSES = 8.0, 3.0
#: The ratio of their ranges at which it is, whatever their noise.
_RANGES_ALONE = 12.0


def unequal_channels(statistics: list[Statistics | None]) -> str | None:
    """What to say if one channel is much brighter than another. Flat channels need no weight."""
    varied = [seen for seen in statistics if seen is not None and seen.varied > seen.size / 4]
    if len(varied) < 2:
        return None
    brightest = max(varied, key=lambda seen: seen.span)
    dim = [seen for seen in varied if _RANGES * seen.span < brightest.span and 2 * seen.high < brightest.high]
    if any(_ROUGHNESSES * s.roughness < brightest.roughness or _RANGES_ALONE * s.span < brightest.span for s in dim):
        how = phrase("separate channels", "with Restorer.map in place of channel_axis")
        return (
            "the channels are of very unequal brightness, and the one weight that they share smooths the dim ones "
            f"away; restore each channel on its own, {how}"
        )
    return None
