"""A microscope's PSFs over the depth of a stack, where the sample's refractive index is not the immersion's."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from fastdeblur._core.problem import Array
from fastdeblur.psf.field import Field

#: The PSFs along Z, unless the user asks for another number.
DEPTHS = 5


def depths_of(fields: Mapping[str, Any], planes: int, step: float, count: int) -> Array:
    """The depths in the sample, in micrometres, of evenly spaced planes from the first to the last.

    A given ``depth`` is that of the middle plane, and without one the first plane is at the coverslip. The focus moves
    by less than the stage, in the ratio of the indices. No point lies before the coverslip.
    """
    thickness = (planes - 1) * step * fields["sample"] / fields["immersion"]
    middle = fields.get("depth", thickness / 2)
    return np.maximum(middle + thickness * np.linspace(-0.5, 0.5, count), 0)


def field_over_depth(psf_at: Callable[[float], Array], depths: Array, planes: int) -> Field:
    """The field with a PSF at each depth. ``psf_at`` must give all one shape."""
    psfs = np.stack([psf_at(float(depth)) for depth in depths])
    return Field(psfs[:, np.newaxis, np.newaxis], [np.linspace(0, planes - 1, len(depths)), None, None])
