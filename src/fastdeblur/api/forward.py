"""The forward model, for simulation."""

from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from fastdeblur._core import labels
from fastdeblur._core.arrays import result_type
from fastdeblur._core.placed_field import PlacedField
from fastdeblur._core.problem import Array, Boundary
from fastdeblur._driver.frame import Frame
from fastdeblur._driver.options import ChannelAxis, Curve
from fastdeblur._driver.psfs import psf_and_field
from fastdeblur._driver.task import PSF, Call, check_channel_count, psfs_in
from fastdeblur.api.docstrings import with_shared_passages
from fastdeblur.operators.blur import Blur, reach
from fastdeblur.psf.field import Field


@with_shared_passages
def blur(
    image: ArrayLike,
    psf: PSF,
    boundary: Boundary = "reflect",
    *,
    channel_axis: ChannelAxis = "auto",
    normalize: bool = True,
    gamma: Curve = None,
) -> Array:
    """Convolve an image with a PSF: the ``K`` that `deblur` undoes, as in `scipy.ndimage.convolve`.

    Parameters
    ----------
    image : array_like
        A signal, image or volume, grey or colour, with finite values.
    {psf}
    boundary : {"reflect", "unknown", "periodic", "zero"}, default "reflect"
        What lies outside the frame. With ``"unknown"`` only the pixels that need nothing from there are returned, so
        each axis shrinks by the PSF's length less one.
    channel_axis : int, str or None, default "auto"
        The axis of the colour channels, as for `restore`.
    normalize : bool, default True
        Whether to divide the PSF by its sum.
    gamma : float or "srgb", optional
        The curve with which the image is encoded. The light is then blurred and encoded again, as in a camera.

    Returns
    -------
    ndarray
        Of the type that `restore` would give. A non-negative PSF keeps it within the image's range. A field keeps
        each pixel's light, so where its PSFs change quickly an even scene comes out slightly uneven.

    Examples
    --------
    >>> import fastdeblur as fd
    >>> fd.blur([0.0, 4.0, 0.0, 8.0], [1, 2, 1], "unknown").round(6)
    array([2., 3.])
    """
    if psf is None:
        raise TypeError("the PSF must hold real numbers (bool, integer or float); got None")
    call = Call.checked(psf, boundary=boundary, channel_axis=channel_axis, normalize=normalize, gamma=gamma)
    frame = Frame.of(image, call.options)
    layout, pixels = frame.layout, np.asarray(frame.pixels)
    kernels = [psf_and_field(each, layout) for each in call.psfs_for(image, frame)]
    for kernel, _ in kernels:
        layout.check_psf(kernel)

    light = layout.channels_first(pixels).astype(result_type(pixels.dtype))
    if not np.isfinite(light).all():
        raise ValueError(f"the image has {np.count_nonzero(~np.isfinite(light))} NaN or infinite values")
    curve = call.options.gamma and call.options.gamma.for_type(pixels.dtype)
    if curve is not None:  # the curve is so steep at 0 that it would show the rounding errors of float32
        light = curve.decoded(light.astype(np.float64))

    if call.per_channel:
        check_channel_count("PerChannel", len(kernels), "PSFs", layout.channels)
        parts = [_blurred(light[k : k + 1], *kernel, boundary, normalize) for k, kernel in enumerate(kernels)]
        blurred = np.concatenate(parts)
    else:
        blurred = _blurred(light, *kernels[0], boundary, normalize)

    if boundary == "unknown":
        shapes = [_given_shape(each, call, k, image, frame) for k, each in enumerate(psfs_in(psf))]
        box = _valid_box(layout.shape, shapes)
        blurred = blurred[:, *box]
        image = labels.cut(image, box, layout.channel_axis)
    if curve is not None:
        blurred = curve.encoded(blurred)
    return labels.like(image, layout.as_given(blurred, result_type(pixels.dtype)))


def _given_shape(psf: Any, call: Call, number: int, image: Any, frame: Frame) -> tuple[int, ...]:
    """The shape of a PSF as the user gave it, in the order of the image's axes."""
    if isinstance(psf, Field):
        return psf.psfs.shape[len(psf.positions) :]
    return np.shape(cast(Array, call.turned(np.asarray(psf), number, image, frame)))


def _blurred_by_field(planes: Array, field: PlacedField, geometry: Blur) -> Array:
    from fastdeblur.operators.varying_blur import VaryingBlur, node_counts  # few calls need it

    operator = VaryingBlur(field, geometry, node_counts(field, geometry.shape, solving=False), planes.dtype)
    blurred = np.stack([operator.forward(plane) for plane in planes])
    if field.psfs.min() >= 0 and planes.min() >= 0:  # rounding and the spline's overshoot must not make light negative
        np.maximum(blurred, 0, out=blurred)
    return blurred


def _blurred(planes: Array, kernel: Array, field: PlacedField | None, boundary: Boundary, is_normalised: bool) -> Array:
    operator = Blur(kernel, planes.shape[1:], "zero" if boundary == "unknown" else boundary)
    if field is not None:
        return _blurred_by_field(planes, field, operator)
    blurred = operator.forward(planes)
    if kernel.min() >= 0:  # a weighted mean stays within the range of its values, which transforms miss by rounding
        gain = 1.0 if is_normalised else float(kernel.sum())
        outside = {"initial": 0} if boundary == "zero" else {}
        for channel, values in zip(blurred, planes, strict=True):
            np.clip(channel, gain * values.min(**outside), gain * values.max(**outside), out=channel)
    return blurred


def _valid_box(shape: tuple[int, ...], psf_shapes: list[tuple[int, ...]]) -> tuple[slice, ...]:
    """The frame shrinks by the widest PSF as it was given, zero margins included."""
    widest = tuple(max(sides) for sides in zip(*psf_shapes, strict=True))
    margins = reach(widest)
    if any(n <= before + after for n, (before, after) in zip(shape, margins, strict=True)):
        raise ValueError(f"a PSF of shape {widest} leaves no valid pixel in an image of shape {shape}")
    return tuple(slice(before, n - after) for n, (before, after) in zip(shape, margins, strict=True))
