"""One signal, image or volume, with the arrays that have a value for each of its pixels."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fastdeblur._core import labels
from fastdeblur._core.arrays import Layout, metadata_of
from fastdeblur._core.problem import Array
from fastdeblur._core.sections import channel_of, sliceable
from fastdeblur._core.wording import option
from fastdeblur._driver.alpha import (
    PLAIN_ALPHA,
    AlphaRule,
    alpha_with_rule,
    has_alpha_channel,
    picture_of,
    unmultiplied,
)
from fastdeblur._driver.noise_map import measured_pixels
from fastdeblur._driver.options import ChannelAxis, Options, check_background


@dataclass(frozen=True, eq=False)
class Frame:
    """The arrays may be stored anywhere. All but ``pixels`` may be None, and may lack the channel axis.

    Attributes
    ----------
    mask
        True where a pixel was observed.
    file_mask
        True where the image's file gives a pixel a value.
    sigma
        The standard deviation of each pixel's noise.
    alpha
        The opacity, in the image's shape, if it hides or dims any pixel.
    """

    layout: Layout
    pixels: Any
    mask: Any = None
    background: Any = None
    file_mask: Any = None
    sigma: Any = None
    alpha: Any = None
    alpha_rule: AlphaRule = PLAIN_ALPHA

    @classmethod
    def of(cls, image: Any, options: Options) -> "Frame":
        """The user's image with the arrays among the options, all without labels and in one order.

        Nothing is read, unless the image has alpha.
        """
        picture = picture_of(image, options.channel_axis)
        pixels = sliceable("the image", labels.values_of(picture.colours))
        mask = labels.aligned("mask", options.mask_array, image)
        background = labels.aligned("background", options.background_array, image)
        sigma = labels.aligned("sigma", options.sigma_for(image), image)
        if has_alpha_channel(image, options.channel_axis):
            layout = Layout(pixels.shape, 2)
            mask, background, sigma = (_of_colours(array, layout) for array in (mask, background, sigma))
        else:
            layout = layout_of(image, tuple(pixels.shape), options.channel_axis)
        file_mask = getattr(metadata_of(image), "mask", None)
        frame = cls(layout, pixels, mask, background, file_mask, sigma, *alpha_with_rule(picture))
        frame.check_shapes()
        return frame

    @property
    def arrays(self) -> tuple[Any, ...]:
        return self.pixels, self.mask, self.background, self.file_mask, self.sigma, self.alpha

    @property
    def may_have_gaps(self) -> bool:
        """Whether some pixels may be unobserved."""
        chunk = getattr(self.pixels, "_meta", self.pixels)  # a Dask array tells the class of its chunks
        has_mask = self.mask is not None or self.file_mask is not None or np.ma.isMaskedArray(chunk)
        return has_mask or self.sigma is not None or self.alpha_rule.hides_any(self.alpha)

    @property
    def is_transparent(self) -> bool:
        """Whether alpha hides every pixel."""
        return self.alpha_rule.hides_all(self.alpha)

    def check_shapes(self) -> None:
        for name, array in (("mask", self.mask), ("background", self.background), ("sigma", self.sigma)):
            if array is not None:
                self.layout.per_pixel(option(name), np.broadcast_to(0, array.shape))

    def changed(self, change: Callable[[Any], Any]) -> "Frame":
        """The frame after a change to each of its arrays, which must keep their axes."""
        arrays = [None if array is None else change(array) for array in self.arrays]
        return self._with_arrays(self.layout.channel_axis, arrays)

    def _with_arrays(self, channel_axis: int | None, arrays: list[Any]) -> "Frame":
        pixels, mask, background, file_mask, sigma, alpha = arrays
        layout = Layout(tuple(pixels.shape), channel_axis)
        return Frame(layout, pixels, mask, background, file_mask, sigma, alpha, self.alpha_rule)

    def channel(self, number: int) -> "Frame":
        """The grey frame of one channel. Nothing is read."""
        axis = self.layout.channel_axis
        if axis is None:
            return self

        def taken(array: Any) -> Any:
            has_channels = array is not None and len(array.shape) == len(self.layout.user_shape)
            return channel_of(array, axis, number) if has_channels else array

        return self._with_arrays(None, [taken(array) for array in self.arrays])

    def with_own_pixels(self) -> "Frame":
        """The frame with a copy of its pixels, if those are in memory."""
        if not isinstance(self.pixels, np.ndarray):
            return self
        return replace(self, pixels=self.pixels.copy())

    def loaded(self) -> "Frame":
        """The frame as plain NumPy arrays of the image's shape, with all that hides a pixel joined in ``mask``."""
        masks = [self._full(mask) for mask in (self.mask, self.file_mask) if mask is not None]
        if np.ma.isMaskedArray(self.pixels):
            masks.append(~np.ma.getmaskarray(self.pixels))
        if self.alpha_rule.hides_any(self.alpha):
            masks.append(~self.alpha_rule.hides(self.alpha))
        sigma = None if self.sigma is None else self._full(self.sigma)
        if sigma is not None and (measured := measured_pixels(sigma)) is not None:
            masks.append(measured)
        mask = None
        for each in masks:
            mask = each if mask is None else mask & each

        background = None
        if self.background is not None:
            background = self._full(self.background)
            check_background(background)
        return Frame(self.layout, np.asarray(self.pixels), mask, background, None, sigma, self.alpha, self.alpha_rule)

    def straight(self) -> "Frame":
        """A loaded frame without its alpha, and with its colours as they would be if they were opaque."""
        if self.alpha is None:
            return self
        pixels = self.pixels
        if self.alpha_rule.premultiplied is not None:
            pixels = unmultiplied(pixels, self.alpha, self.alpha_rule.premultiplied)
        return Frame(self.layout, pixels, self.mask, self.background, sigma=self.sigma)

    def observed(self) -> Array:
        """A loaded frame's mask as a new array, which is all True if it has none."""
        return np.ones(self.layout.user_shape, bool) if self.mask is None else np.array(self.mask)

    def is_observed(self) -> bool:
        """Whether each channel of a loaded frame has an observed pixel."""
        return self.mask is None or all(channel.any() for channel in self.layout.channels_first(self.mask))

    def _full(self, array: Any) -> Array:
        values, axis = np.asarray(array), self.layout.channel_axis
        if axis is None or values.ndim == len(self.layout.user_shape):
            return values
        return np.broadcast_to(np.expand_dims(values, axis), self.layout.user_shape)


def _of_colours(array: Any, layout: Layout) -> Any:
    """A mask or the like without its last channel, if it has one for alpha too."""
    if array is not None and tuple(array.shape) == (*layout.shape, layout.channels + 1):
        return array[..., :-1]
    return array


def layout_of(image: Any, shape: tuple[int, ...], channel_axis: ChannelAxis) -> Layout:
    """The layout of the user's image, whose channel axis may be given by its name."""
    if not isinstance(channel_axis, str):
        return Layout.of(shape, channel_axis)
    names = labels.dimensions(image)
    if channel_axis in names:
        return Layout.of(shape, names.index(channel_axis))
    if channel_axis == "auto":
        return Layout.of(shape, "auto")
    named = f", or one of the image's dimensions, {names}" if names else ""
    raise ValueError(f"channel_axis must be 'auto', None or the number of an axis{named}; got {channel_axis!r}")
