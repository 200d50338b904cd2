"""Boxes within a frame, and the pieces that are read from them."""

from typing import Any

import numpy as np

from fastdeblur._core.arrays import Layout
from fastdeblur._core.memmaps import in_memory, release
from fastdeblur._core.problem import Index
from fastdeblur._driver.frame import Frame

#: A start and a stop on each spatial axis. Beyond the frame it wraps round.
Box = tuple[tuple[int, int], ...]


def read_box(frame: Frame, box: Box) -> Frame:
    """The loaded frame of one box."""
    piece = frame.changed(lambda array: _read_wrapped(array, box, frame.layout))
    release(*frame.arrays)
    return piece.loaded()


def index_of(box: Box, layout: Layout, ndim: int) -> Index:
    """The index of a box in an array of ``ndim`` axes, which has the channel axis or not."""
    index = [slice(start, stop) for start, stop in box]
    if ndim > len(box) and layout.channel_axis is not None:
        index.insert(layout.channel_axis, slice(None))
    return tuple(index)


def relative(inner: Box, outer: Box) -> Box:
    """A box as seen from the corner of a box that holds it."""
    return tuple((start - corner, stop - corner) for (start, stop), (corner, _) in zip(inner, outer, strict=True))


def axis_of(spatial_axis: int, layout: Layout, ndim: int) -> int:
    """Where a spatial axis lies in an array of ``ndim`` axes."""
    if ndim == len(layout.shape) or layout.channel_axis is None or spatial_axis < layout.channel_axis:
        return spatial_axis
    return spatial_axis + 1


def side_by_side(pieces: list[Frame], spatial_axis: int) -> Frame:
    """Loaded frames, joined along one axis."""
    pieces = [piece.straight() for piece in pieces]
    first = pieces[0]
    if len(pieces) == 1:
        return first
    axis = axis_of(spatial_axis, first.layout, first.pixels.ndim)
    pixels = np.concatenate([piece.pixels for piece in pieces], axis)
    mask = background = sigma = None
    if any(piece.mask is not None for piece in pieces):
        mask = np.concatenate([piece.observed() for piece in pieces], axis)
    if first.background is not None:
        background = np.concatenate([piece.background for piece in pieces], axis)
    if first.sigma is not None:
        sigma = np.concatenate([piece.sigma for piece in pieces], axis)
    return Frame(Layout(pixels.shape, first.layout.channel_axis), pixels, mask, background, sigma=sigma)


def _read_wrapped(array: Any, box: Box, layout: Layout) -> Any:
    ndim = len(array.shape)
    for axis, ((start, stop), n) in enumerate(zip(box, layout.shape, strict=True)):
        if start < 0 or stop > n:
            periods = range(start // n * n, stop, n)
            spans = [(max(start - period, 0), min(stop - period, n)) for period in periods]
            parts = [_read_wrapped(array, (*box[:axis], span, *box[axis + 1 :]), layout) for span in spans]
            concatenate = np.ma.concatenate if any(map(np.ma.isMaskedArray, parts)) else np.concatenate
            return concatenate(parts, axis_of(axis, layout, ndim))
    part = array[index_of(box, layout, ndim)]
    return part.copy() if np.ma.isMaskedArray(part) else in_memory(part)
