"""The opacity of a picture, from its file or from Pillow.

A pixel whose alpha is 0 was not observed, and keeps its value. So do the faintest pixels of a soft edge, if their
colours have lost their precision.
"""

import sys
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fastdeblur._core.arrays import metadata_of
from fastdeblur._core.memmaps import release
from fastdeblur._core.problem import Array

#: Pillow's modes whose last channel is alpha, and those of them whose colours have been multiplied by it.
_ALPHA_MODES, _PREMULTIPLIED_MODES = ("RGBA", "LA", "RGBa", "La"), ("RGBa", "La")
#: About so many values of an alpha on disk are read at a time.
_SLAB = 1 << 22
#: Premultiplied colours are rounded to one part in alpha. Below this alpha, that is coarser than a photograph's noise,
#: and would be taken for noise of the whole image.
_LEAST_PRECISE_ALPHA = 32
#: Up to this alpha, few colours lie by chance within 1 of those that such rounding leaves. More than this share do so
#: only if they were rounded.
_TELLING_ALPHA, _SHARE_BY_CHANCE = 16, 0.75


class Picture(NamedTuple):
    """An image's colours, and its opacity.

    Attributes
    ----------
    alpha
        A view in the shape of the colours, or None.
    premultiplied
        If the colours have been multiplied by the opacity, the alpha of an opaque pixel; else None.
    """

    colours: Any
    alpha: Array | None = None
    premultiplied: float | None = None


@dataclass(frozen=True)
class AlphaRule:
    """What the values of an alpha mean.

    Attributes
    ----------
    premultiplied
        As for `Picture`.
    least
        Pixels of a smaller alpha count as transparent, like those of 0.
    """

    premultiplied: float | None = None
    least: int | None = None

    def hides(self, alpha: Array) -> Array:
        return alpha == 0 if self.least is None else alpha < self.least

    def hides_any(self, alpha: Array | None) -> bool:
        return alpha is not None and any(self.hides(slab).any() for slab in _slabs(alpha))

    def hides_all(self, alpha: Array | None) -> bool:
        return alpha is not None and all(self.hides(slab).all() for slab in _slabs(alpha))


PLAIN_ALPHA = AlphaRule()


def alpha_with_rule(picture: Picture) -> tuple[Array | None, AlphaRule]:
    """A picture's alpha and what it means. The alpha is None if it neither hides nor dims a pixel."""
    colours, alpha, premultiplied = picture
    if alpha is None:
        return None, PLAIN_ALPHA
    rule = AlphaRule(premultiplied)
    if not rule.hides_any(alpha):
        dims = premultiplied is not None and any((slab != premultiplied).any() for slab in _slabs(alpha))
        return (alpha, rule) if dims else (None, PLAIN_ALPHA)

    without_faint = AlphaRule(premultiplied, _LEAST_PRECISE_ALPHA)
    if alpha.dtype.kind != "u" or without_faint.hides_all(alpha):
        return alpha, rule
    return alpha, without_faint if premultiplied is not None or _was_premultiplied(colours, alpha) else rule


def _was_premultiplied(colours: Array, alpha: Array) -> bool:
    """Whether the faint pixels' colours are rounded as by a program that works on premultiplied ones, as most do."""
    if colours.dtype != np.uint8:
        return False
    rounded = total = 0
    step = max(_SLAB * len(alpha) // alpha.size, 1)
    for start in range(0, len(alpha), step):
        opacities = alpha[start : start + step]
        is_faint = (opacities > 0) & (opacities <= _TELLING_ALPHA)
        values, spacing = colours[start : start + step][is_faint], 255 / opacities[is_faint]
        rounded += int(np.count_nonzero(np.abs(values - spacing * np.rint(values / spacing)) <= 1))
        total += values.size
        release(colours, alpha)
    return rounded > _SHARE_BY_CHANCE * total


def picture_of(image: Any, channel_axis: object = "auto") -> Picture:
    """The colours and the opacity of any image. Only one from a file or from Pillow has an opacity."""
    metadata = metadata_of(image)
    if metadata is not None:
        return Picture(image, *metadata._opacity(image.shape))
    if has_alpha_channel(image, channel_axis):
        samples = np.asarray(image)
        colours = samples[..., :-1]
        premultiplied = 255 if image.mode in _PREMULTIPLIED_MODES else None
        return Picture(colours, np.broadcast_to(samples[..., -1:], colours.shape), premultiplied)
    if _is_from_pillow(image) and (image.mode == "PA" or "transparency" in image.info):
        return _picture_with_key(image)
    return Picture(image)


def has_alpha_channel(image: Any, channel_axis: object = "auto") -> bool:
    """Whether an image is Pillow's with a last channel of alpha, and the user takes no other axis for its channels."""
    return _is_from_pillow(image) and image.mode in _ALPHA_MODES and channel_axis in ("auto", 2, -1)


def _is_from_pillow(image: Any) -> bool:
    """Whoever passes such an image has imported Pillow."""
    return isinstance(image, getattr(sys.modules.get("PIL.Image"), "Image", ()))


def _picture_with_key(image: Any) -> Picture:
    """An image of Pillow's whose palette holds its opacity, or of which one colour is transparent."""
    if image.mode in ("P", "PA"):
        samples = np.asarray(image.convert("RGBA"))
        return Picture(samples[..., :3], np.broadcast_to(samples[..., 3:], samples[..., :3].shape))
    colours = np.asarray(image)
    visible = colours != np.asarray(image.info["transparency"]).astype(colours.dtype)
    if colours.ndim == 3:
        visible = np.broadcast_to(visible.any(axis=-1, keepdims=True), colours.shape)
    return Picture(colours, visible)


def _slabs(alpha: Array) -> Iterator[Array]:
    """The values a few at a time, and not again for each colour."""
    distinct = alpha[tuple(slice(None) if stride else slice(1) for stride in alpha.strides)].squeeze()
    distinct = np.atleast_1d(distinct)
    step = max(_SLAB * len(distinct) // distinct.size, 1)
    for start in range(0, len(distinct), step):
        yield distinct[start : start + step]
        release(alpha)


def unmultiplied(colours: Array, alpha: Array, opaque: float) -> Array:
    """The colours before they were multiplied by the opacity. They keep their type, which tells their range."""
    values = colours * np.float64(opaque)
    np.divide(values, alpha, out=values, where=alpha != 0)
    if colours.dtype.kind in "ui":
        limits = np.iinfo(colours.dtype)
        np.clip(np.rint(values, out=values), limits.min, min(opaque, limits.max), out=values)
    with np.errstate(over="ignore"):  # what is transparent may hold anything
        return values.astype(colours.dtype)
