"""Whether a PSF file and an image were sampled on the same grid, as far as the files tell."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from fastdeblur.io import Metadata, read
from fastdeblur.io._files import format_in
from fastdeblur.io._tiff import microns_a_unit

#: Files round their sizes, and a PSF that is this much too wide or narrow does little harm.
_SLACK = 0.05


@dataclass(frozen=True)
class Calibration:
    """A voxel's size along each axis: in micrometres if ``absolute``, and else in a unit that is not known."""

    sizes: Mapping[str, float]
    absolute: bool

    @classmethod
    def of(cls, metadata: Metadata, spacing: Sequence[float] | None = None) -> "Calibration | None":
        """What ``--spacing`` or else the file says. A resolution for print says nothing."""
        if spacing is not None:
            return cls(dict(zip("XYZ", reversed(spacing), strict=False)), False)
        unit, sizes = microns_a_unit(metadata), metadata.voxel_size
        if unit is None and "Z" not in sizes:
            return None
        return cls({axis: size * (unit or 1) for axis, size in sizes.items()}, unit is not None)


def calibration_of_file(path: Path) -> Calibration | None:
    """Of the formats, only TIFF holds a voxel size."""
    metadata = read(path, mmap=True).metadata if format_in(path) == "tiff" else None
    return None if metadata is None else Calibration.of(metadata)


def mismatch(psf: Calibration | None, image: Calibration | None, space: str) -> str | None:
    """What to say if the two differ along the PSF's axes. Without a unit, only their ratios can."""
    if psf is None or image is None:
        return None
    axes = [axis for axis in space if axis in psf.sizes and axis in image.sizes]
    ratios = [psf.sizes[axis] / image.sizes[axis] for axis in axes]
    absolute = psf.absolute and image.absolute
    if all(math.isclose(ratio, 1 if absolute else ratios[-1], rel_tol=_SLACK) for ratio in ratios):
        return None
    ours, theirs = (
        " x ".join(f"{one.sizes[axis]:.4g}" for axis in axes) + " um" * one.absolute for one in (psf, image)
    )
    return (
        f"the PSF's voxel size ({', '.join(axes)}) is {ours} and the image's is {theirs}, but a PSF is applied pixel "
        "for pixel; resample it to the image's spacing, and pass that as --psf"
    )
