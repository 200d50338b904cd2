"""The grids on which a PSF file and an image were sampled, as far as the files tell."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from fastdeblur.io import Metadata, read
from fastdeblur.io._formats import format_in

#: Files round their sizes, and a PSF that is this much too wide or narrow does little harm.
_SLACK = 0.05


@dataclass(frozen=True)
class Calibration:
    """A voxel's size along each axis: in micrometres if ``absolute``, and else in a unit that is not known.

    Sizes that were ``given`` as ``--spacing`` may be mere ratios, but optics take them for micrometres.
    """

    sizes: Mapping[str, float]
    absolute: bool
    given: bool = False

    @classmethod
    def of(
        cls, metadata: Metadata, spacing: Sequence[float] | None = None, in_micrometres: bool = False
    ) -> "Calibration | None":
        """What ``--spacing`` or else the file says. A resolution for print says nothing."""
        if spacing is not None:
            return cls(dict(zip("XYZ", reversed(spacing), strict=False)), in_micrometres, True)
        unit, sizes = metadata._native.get("microns"), metadata.voxel_size
        if unit is None and "Z" not in sizes:
            return None
        return cls({axis: size * (unit or 1) for axis, size in sizes.items()}, unit is not None)

    def described(self, space: str) -> str:
        return " x ".join(f"{self.sizes[axis]:.4g}" for axis in space if axis in self.sizes) + " um" * self.absolute


def calibration_of_file(path: Path) -> Calibration | None:
    """Of the formats, only TIFF and OME-Zarr hold a voxel size."""
    metadata = read(path, mmap=True).metadata if format_in(path) in ("tiff", "zarr") else None
    return None if metadata is None else Calibration.of(metadata)


def voxel_ratios(psf: Calibration | None, image: Calibration | None, space: str) -> list[float] | None:
    """The image's voxel over the PSF's along each axis, if they differ. Without a unit, they agree along the last."""
    if psf is None or image is None:
        return None
    ratios = {axis: image.sizes[axis] / psf.sizes[axis] for axis in space if axis in psf.sizes and axis in image.sizes}
    unit = 1 if (psf.absolute and image.absolute) or not ratios else list(ratios.values())[-1]
    found = [ratios.get(axis, unit) / unit for axis in space]
    return None if all(math.isclose(ratio, 1, rel_tol=_SLACK) for ratio in found) else found
