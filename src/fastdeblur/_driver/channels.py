"""One result from those of channels, or of the planes of a mosaic, that were restored apart."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from fastdeblur._core.arrays import Layout
from fastdeblur._core.memmaps import copy_mapped
from fastdeblur._core.problem import Array
from fastdeblur._core.result import Result
from fastdeblur._driver.mosaic import PLANES


def joined_result(
    results: Sequence[Result],
    layout: Layout,
    image: Any = None,
    allocate: Callable[[tuple[int, ...], Any], Array] = np.empty,
) -> Result:
    """The result for all channels. ``image`` is given if the channels' images are parts of it already.

    ``allocate`` makes room for the joined mask.
    """
    first = results[0]
    if len(results) == 1 and tuple(first.image.shape) == layout.user_shape:
        return first
    if image is None:
        image = np.empty(layout.user_shape, first.image.dtype)
        for part, result in zip(_parts(image, layout), results, strict=True):
            part[...] = result.image

    mask = None
    if any(result.mask is not None for result in results):
        mask = allocate(layout.user_shape, bool)
        for plane, result in zip(_parts(mask, layout), results, strict=True):
            observed = True if result.mask is None else np.asarray(result.mask)
            copy_mapped(plane, np.broadcast_to(observed, plane.shape))

    cameras = tuple(result.camera for result in results if result.camera is not None)
    levels = tuple(result.background for result in results if result.background is not None)
    return Result(
        image,
        weight=per_channel_value(tuple(result.weight for result in results)),
        converged=all(result.converged for result in results),
        iterations=max(result.iterations for result in results),
        energy=sum(result.energy for result in results),
        history=tuple(step for result in results for step in result.history),
        mask=mask,
        camera=cameras if len(set(cameras)) > 1 else first.camera,
        background=per_channel_value(levels or None),
    )


def _parts(array: Array, layout: Layout) -> list[Array]:
    """A view for each result. A grey image has several only if it is a mosaic."""
    if layout.channel_axis is None:
        return [array[plane] for plane in PLANES]
    return list(layout.channels_first(array))


def per_channel_value(values: float | tuple[float, ...] | None) -> float | Array | None:
    """A number for each channel as a `Result` gives it: an array, or a number if there is one channel."""
    if not isinstance(values, tuple):
        return values
    return values[0] if len(values) == 1 else np.array(values)
