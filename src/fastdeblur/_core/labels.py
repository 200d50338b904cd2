"""The labels of an ``xarray.DataArray``, the letters of an image from a file, and Astropy's ``NDData``.

xarray and Astropy are never imported: whoever passes such an image has done that.
"""

import sys
from typing import Any

import numpy as np

from fastdeblur._core.arrays import metadata_of
from fastdeblur._core.problem import Array

#: Coordinates that differ by less than this share of a pixel are the same.
_COORDINATE_SLACK = 0.01


def is_data_array(values: Any) -> bool:
    return isinstance(values, getattr(sys.modules.get("xarray"), "DataArray", ()))


def is_nddata(values: Any) -> bool:
    return isinstance(values, getattr(sys.modules.get("astropy.nddata"), "NDData", ()))


def dimensions(values: Any) -> tuple[Any, ...]:
    """The names of the axes; empty for an array without labels."""
    return values.dims if is_data_array(values) else ()


def values_of(image: Any) -> Any:
    """The array within a labelled image, if it is in memory or a Dask array. One that is read on demand stays so."""
    if is_data_array(image) and (image._in_memory or image.chunks is not None):
        return image.data
    if is_nddata(image):
        return image.data if image.mask is None else np.ma.array(image.data, mask=image.mask)
    return image


def like(image: Any, values: Any) -> Any:
    """The values with the image's name, coordinates and attributes, if it has them.

    Its encoding is dropped, since that would round them to the old type when they are saved.
    """
    if not is_data_array(image):
        return values
    labelled = image.copy(data=values)
    labelled.encoding = {}
    return labelled


def cut(image: Any, box: tuple[Any, ...], channel_axis: int | None) -> Any:
    """A labelled image within slices of its spatial axes."""
    if not is_data_array(image):
        return image
    if channel_axis is None:
        return image[box]
    return image[*box[:channel_axis], :, *box[channel_axis:]]


def aligned(name: str, values: Any, image: Any) -> Any:
    """A mask or the like without its labels, in the order of the image's axes and coordinates if both have them."""
    if not is_data_array(values):
        return _aligned_by_letters(values, image)
    if not is_data_array(image):
        return values.data

    for dimension in values.dims:
        if dimension in values.indexes and dimension in image.indexes:
            order = _order_of_coordinates(name, dimension, values[dimension].values, image[dimension].values)
            values = values.isel({dimension: order})

    if set(values.dims) <= set(image.dims):
        missing = {dimension: n for dimension, n in image.sizes.items() if dimension not in values.dims}
        return values.expand_dims(missing).transpose(*image.dims).data

    # Axes of other names count by their places, which the axes that share a name must not contradict.
    for own, theirs in zip(values.dims[::-1], image.dims[::-1], strict=False):
        if own != theirs and (own in image.dims or theirs in values.dims):
            raise ValueError(f"{name} has the axes {values.dims}, which do not match the image's, {image.dims}")
    return values.data


def without_letters(image: Any) -> Any:
    """The image without the metadata of its file."""
    return image if metadata_of(image) is None else np.asarray(image)


def _aligned_by_letters(values: Any, image: Any) -> Any:
    """An array from one file in the order of an image from another, if each of its axes is one of the image's."""
    own, theirs = metadata_of(values), metadata_of(image)
    if own is None or theirs is None:
        return values
    if not all(own.axes.count(letter) == theirs.axes.count(letter) == 1 for letter in own.axes):
        return values
    return np.asarray(values).transpose(np.argsort([theirs.axes.index(letter) for letter in own.axes]))


def _order_of_coordinates(name: str, dimension: Any, own: Array, wanted: Array) -> slice | Array:
    """The index that puts an axis in the image's order. It is a slice where possible, which copies nothing."""
    if len(own) == len(wanted):
        for order in (slice(None), slice(None, None, -1)):
            if _are_equal(own[order], wanted):
                return order
        ranks = np.argsort(np.argsort(wanted))
        permutation = np.argsort(own)[ranks]
        if _are_equal(own[permutation], wanted):
            return permutation
    raise ValueError(
        f"{name} has other coordinates along {dimension!r} than the image; "
        "put it on the image's grid, or pass its values alone to match the pixels by their places"
    )


def _are_equal(own: Array, wanted: Array) -> bool:
    if own.dtype.kind not in "uif" or wanted.dtype.kind not in "uif":
        return own.tolist() == wanted.tolist() or (own.dtype.kind == wanted.dtype.kind and bool(np.all(own == wanted)))
    own, wanted = own.astype(np.float64), wanted.astype(np.float64)
    pixel = np.ptp(wanted) / (len(wanted) - 1) if len(wanted) > 1 else abs(wanted[0])
    return bool(np.allclose(own, wanted, rtol=0, atol=_COORDINATE_SLACK * pixel, equal_nan=True))
