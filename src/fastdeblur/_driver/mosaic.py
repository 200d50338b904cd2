"""A Bayer mosaic, whose neighbouring pixels have different colours. Its four planes are restored apart."""

from typing import Any

import numpy as np

from fastdeblur._core.arrays import metadata_of
from fastdeblur._core.problem import Array, Index
from fastdeblur._core.result import DataWarning, warn
from fastdeblur._core.wording import option

#: The index of each plane within the mosaic, in the order of the pattern's letters.
PLANES: tuple[Index, ...] = tuple((slice(row, None, 2), slice(column, None, 2)) for row in (0, 1) for column in (0, 1))
#: The samples of a PSF stand for it if they hold this share of its light. An even PSF's hold a quarter.
_LEAST_SAMPLED = 1 / 8


def is_mosaic(image: Any) -> bool:
    """Whether the image's file says so, and each plane has a pixel."""
    metadata = metadata_of(image)
    return metadata is not None and metadata.mosaic is not None and image.ndim == 2 and min(image.shape) > 1


def can_take_planes(out: Any) -> bool:
    """Whether planes can be stored in the user's output, if any. If not, this warns."""
    if out is None or isinstance(out, np.ndarray):
        return True
    warn(
        "the image is a Bayer mosaic, and restoring it as one grey image mixes its colours; "
        f"its four planes are restored apart only if {option('out')} is a NumPy array or a memory map",
        DataWarning,
    )
    return False


def psf_of_a_plane(psf: Array) -> Array:
    """The PSF at every other pixel from its centre, with the same sum.

    A thin trail may run between those pixels. Its light is then shared among them.
    """
    if psf.ndim != 2:
        return psf  # the task refuses it
    samples = _every_other(psf)
    if samples.sum() / psf.sum() < _LEAST_SAMPLED:
        shared = np.pad(psf, 2)
        for axis in (0, 1):
            shared = 2 * shared + np.roll(shared, 1, axis) + np.roll(shared, -1, axis)
        samples = _every_other(shared)
    return samples * (psf.sum() / samples.sum())


def _every_other(psf: Array) -> Array:
    """The samples, with the centre at index ``n // 2`` again."""
    odd = np.pad(psf, [(0, 1 - n % 2) for n in psf.shape])
    rows, columns = (slice(n // 2 % 2, None, 2) for n in odd.shape)
    return odd[rows, columns]
