"""Checks of the arrays that users pass, and their layout as channels and space."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from fastdeblur._core.problem import Array, Index
from fastdeblur._core.wording import option, phrase


def real_array(name: str, values: Any) -> Array:
    """The values as an array of real numbers with at least one axis and one element. Nothing is copied."""
    if getattr(values, "mode", None) in ("P", "PA") and hasattr(values, "convert"):  # a PIL image of palette indices
        values = values.convert("RGB")
    array = np.asarray(values)
    if array.dtype.kind not in "buif":
        hint = "; read a file with fastdeblur.io.read" if isinstance(values, str) or hasattr(values, "suffix") else ""
        error = ValueError if array.dtype.kind == "c" else TypeError
        raise error(f"{name} must hold real numbers (bool, integer or float); got type {array.dtype}{hint}")
    if array.ndim == 0 or array.size == 0:
        raise ValueError(f"{name} is empty or a single number (shape {array.shape}); it needs 1 to 3 spatial axes")
    return array


def metadata_of(image: Any) -> Any:
    """What its file says of an image from `fastdeblur.io.read`; None for any other array."""
    return getattr(image, "metadata", None) if isinstance(image, np.ndarray) else None


def result_type(dtype: np.dtype) -> np.dtype:
    """float64 for float64 and for integers wider than 16 bits, else float32."""
    wide = dtype.itemsize > (4 if dtype.kind == "f" else 2)
    return np.dtype(np.float64 if wide else np.float32)


@dataclass(frozen=True)
class Layout:
    """Which axis of the user's array holds the channels."""

    user_shape: tuple[int, ...]
    channel_axis: int | None

    @classmethod
    def of(cls, shape: tuple[int, ...], channel_axis: int | Literal["auto"] | None) -> "Layout":
        if channel_axis == "auto":
            channel_axis = 2 if len(shape) == 3 and shape[2] in (3, 4) else None
        elif channel_axis is not None:
            if not -len(shape) <= channel_axis < len(shape):
                raise ValueError(f"{option('channel_axis')} is {channel_axis}, but the image has shape {shape}")
            channel_axis %= len(shape)
        layout = cls(shape, channel_axis)
        if not 1 <= len(layout.shape) <= 3:
            advice = phrase("many axes", "name a colour axis with channel_axis, or pass a series to Restorer.map")
            raise ValueError(
                f"an image of shape {shape} has {len(layout.shape)} spatial axes, and 1 to 3 are accepted; {advice}"
            )
        return layout

    @property
    def shape(self) -> tuple[int, ...]:
        """The spatial shape."""
        if self.channel_axis is None:
            return self.user_shape
        return self.user_shape[: self.channel_axis] + self.user_shape[self.channel_axis + 1 :]

    @property
    def channels(self) -> int:
        return 1 if self.channel_axis is None else self.user_shape[self.channel_axis]

    def channels_first(self, array: Array) -> Array:
        """A view of shape ``(channels, *shape)``."""
        return array[np.newaxis] if self.channel_axis is None else np.moveaxis(array, self.channel_axis, 0)

    def as_given(self, planes: Array, dtype: DTypeLike) -> Array:
        """The inverse of `channels_first`, C-contiguous."""
        if self.channel_axis is None:
            return np.ascontiguousarray(planes[0], dtype)
        return np.stack(list(planes), self.channel_axis, dtype=dtype)

    def per_pixel(self, name: str, array: Array) -> Array:
        """A view of shape ``(channels, *shape)`` of an array with or without the channel axis."""
        if array.shape == self.shape and self.channel_axis is not None:
            return np.broadcast_to(array, (self.user_shape[self.channel_axis], *self.shape))
        if array.shape != self.user_shape:
            raise ValueError(f"{name} has shape {array.shape}, but the image has shape {self.user_shape}")
        return self.channels_first(array)

    def check_psf(self, psf: Array) -> None:
        """Refuse a PSF whose axes are not the image's spatial axes."""
        if psf.ndim == len(self.shape):
            return
        if psf.ndim < len(self.shape):
            in_python = "name a colour axis with channel_axis, or restore slice by slice with Restorer.map"
            advice = phrase("flat PSF", in_python)
        elif self.channel_axis is not None:
            advice = f"all channels share one PSF; if the array is a volume, pass {option('channel_axis', None)}"
        else:
            advice = "the two must agree"
        raise ValueError(
            f"the PSF has {psf.ndim} axes, but an image of shape {self.user_shape} has {len(self.shape)} "
            f"spatial axes; {advice}"
        )


def checked_psf(psf: ArrayLike, normalize: bool) -> Array:
    """A float64 copy of the PSF without its zero margins, divided by its sum if asked."""
    values = real_array("the PSF", psf).astype(np.float64)
    with np.errstate(over="ignore", invalid="ignore"):
        total, size = float(values.sum()), float(np.abs(values).sum())
    if not math.isfinite(size) and not np.isfinite(values).all():
        raise ValueError(f"the PSF has {np.count_nonzero(~np.isfinite(values))} NaN or infinite values")
    if size == 0:
        raise ValueError("the PSF is all zeros")
    if not math.isfinite(size):
        raise ValueError("the PSF's values are so large that their sum overflows")
    if abs(total) <= 1e-7 * size:
        raise ValueError("the PSF sums to zero, so the image's brightness cannot be recovered; is it a blur?")
    tight = _trimmed(values)
    return tight / tight.sum() if normalize else tight


def _trimmed(psf: Array) -> Array:
    """The smallest array with the same non-zero values at the same places about its centre, ``n // 2``."""
    for axis, n in enumerate(psf.shape):
        if np.count_nonzero(psf.take(-(n % 2), axis)):  # the end that one line less would lose
            continue
        used = psf.swapaxes(0, axis).nonzero()[0]
        first, last = int(used[0]) - n // 2, int(used[-1]) - n // 2
        before = max(-first, last)
        psf = psf[(slice(None),) * axis + (slice(n // 2 - before, n // 2 + max(last + 1, before)),)]
    return np.ascontiguousarray(psf)


def central_part(psfs: Array, shape: Sequence[int]) -> Array:
    """A view with this shape along the last axes, which keeps each centre at index ``n // 2``."""
    sides = zip(psfs.shape[-len(shape) :], shape, strict=True)
    index: Index = (..., *(slice(n // 2 - kept // 2, n // 2 - kept // 2 + kept) for n, kept in sides))
    return psfs[index]


def per_channel(values: Sequence[float], shape: tuple[int, ...]) -> float | Array:
    """A constant for each channel, as a view of shape ``(channels, *shape)``; or as a number, if there is one."""
    if len(values) == 1:
        return values[0]
    return np.broadcast_to(np.reshape(values, (-1,) + (1,) * len(shape)), (len(values), *shape))


def pooled(planes: Array) -> Array:
    """The sums of each channel over blocks of two pixels along each axis; for booleans, whether any is true."""
    for axis in range(1, planes.ndim):
        lead = (slice(None),) * axis
        even, odd = planes[*lead, ::2], planes[*lead, 1::2]
        planes, pairs = np.empty(even.shape, planes.dtype), odd.shape[axis]
        np.add(even[*lead, :pairs], odd, out=planes[*lead, :pairs])
        planes[*lead, pairs:] = even[*lead, pairs:]
    return planes
