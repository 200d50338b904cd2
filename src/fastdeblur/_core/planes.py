"""Between the user's arrays and the solver's planes of shape ``(channels, *shape)``, each way in one threaded pass."""

import math
from dataclasses import dataclass

import numpy as np

from fastdeblur._core.arrays import Layout
from fastdeblur._core.problem import Array
from fastdeblur._kernels import conversion, intensity

#: The types that the kernel reads. NumPy converts the others.
_KERNEL_TYPES = frozenset(map(np.dtype, (np.uint8, np.int16, np.uint16, np.float32, np.float64)))


@dataclass(frozen=True, eq=False)
class Source:
    """The user's pixels, from which a solver can read its data again while it writes its result in their place.

    Attributes
    ----------
    pixels
        A view of the data's shape, which the kernels can read. The data are ``(pixels + shift) * factor``, to the bit.
    result
        A view of the data's shape and memory, whose values lie in the order of the user's image.
    """

    pixels: Array
    shift: float
    factor: float
    result: Array

    def restore(self, data: Array, workers: int) -> None:
        """Put the data back, where a result has replaced them."""
        copy_to_planes(self.pixels, data, workers)
        intensity.affine(data.reshape(-1), data.reshape(-1), self.shift, self.factor, 0.0, workers)


def kernels_can_read(pixels: Array) -> bool:
    return pixels.dtype in _KERNEL_TYPES and pixels.flags.aligned


def copy_to_planes(source: Array, planes: Array, workers: int) -> None:
    """Fill contiguous planes from a view of their shape, of any real type."""
    if kernels_can_read(source):
        conversion.to_planes(_with_three_axes(source), _with_three_axes(planes), workers)
        return
    with np.errstate(over="ignore"):  # a long double beyond float64 becomes infinite, and is refused later
        np.copyto(planes, source)


def image_from_planes(
    planes: Array,
    layout: Layout,
    dtype: np.dtype,
    spare: Array,
    scale: float,
    offset: float,
    bounds: tuple[float, float] | None,
    workers: int,
) -> Array:
    """``scale * planes + offset`` within the bounds, in the user's layout and type.

    Fresh memory is slow to touch. So the result takes the place of the planes if their values lie in the user's order,
    and else that of ``spare``, a contiguous array of their size.
    """
    low, high = bounds or (-math.inf, math.inf)
    in_users_order = planes[0] if layout.channel_axis is None else np.moveaxis(planes, 0, layout.channel_axis)
    if in_users_order.flags.c_contiguous and planes.dtype == dtype:
        image = in_users_order
        source = target = image.reshape(1, 1, -1, layout.channels * layout.shape[-1])
    else:
        takes_spare = spare.dtype == dtype and not np.may_share_memory(spare, planes)
        image = spare.reshape(layout.user_shape) if takes_spare else np.empty(layout.user_shape, dtype)
        source = _with_three_axes(np.ascontiguousarray(planes))
        target = _with_three_axes(layout.channels_first(image))
    conversion.from_planes(source, target, scale, offset, low, high, workers)
    return image


def _with_three_axes(planes: Array) -> Array:
    """A view of shape (channels, Z, Y, X)."""
    missing_axes = (np.newaxis,) * (4 - planes.ndim)
    return planes[:, *missing_axes]
