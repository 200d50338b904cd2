"""The grids on which a PSF and an image were sampled, as far as their files and the user tell."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from fastdeblur.io import Metadata

#: Files round their sizes, and a PSF that is this much too wide or narrow does little harm.
_SLACK = 0.05


@dataclass(frozen=True)
class Grid:
    """A voxel's size along each axis, by the axis's letter.

    Attributes
    ----------
    in_micrometres
        If neither this nor ``in_arcseconds`` holds, the unit is not known.
    is_given
        Whether the sizes are the ``spacing`` option. They may be mere ratios, but optics take them for micrometres.
    in_arcseconds
        Whether they are sizes on the sky.
    """

    sizes: Mapping[str, float]
    in_micrometres: bool
    is_given: bool = False
    in_arcseconds: bool = False

    @classmethod
    def of_file(cls, metadata: Metadata | None) -> "Grid | None":
        """What a file says. Sizes without a unit or a depth are a resolution for print, which says nothing."""
        if metadata is None:
            return None
        if metadata.micrometres:
            return cls(metadata.micrometres, in_micrometres=True)
        if "Z" in metadata.voxel_size:
            return cls(metadata.voxel_size, in_micrometres=False)
        if metadata.arcseconds is not None:
            return cls(metadata.arcseconds, in_micrometres=False, in_arcseconds=True)
        return None

    @classmethod
    def given(cls, spacing: Sequence[float], space: str) -> "Grid":
        """The ``spacing`` option, for the spatial axes with these letters or else for the last of Z, Y and X."""
        letters = space if len(space) == len(spacing) else "ZYX"
        sizes = dict(zip(reversed(letters), reversed(list(spacing)), strict=False))
        return cls(sizes, in_micrometres=False, is_given=True)

    @property
    def unit(self) -> str | None:
        if self.in_micrometres:
            return "um"
        return "arcsec" if self.in_arcseconds else None

    def along(self, space: str) -> list[float] | None:
        """The sizes along these axes, if all are known."""
        if not set(space) <= set(self.sizes):
            return None
        return [self.sizes[axis] for axis in space]

    def described(self, space: str) -> str:
        sizes = " x ".join(f"{self.sizes[axis]:.4g}" for axis in space if axis in self.sizes)
        return sizes if self.unit is None else f"{sizes} {self.unit}"


def voxel_ratios(psf: Grid, image: Grid, space: str) -> list[float] | None:
    """The image's voxel over the PSF's along each axis, if they differ. Without a unit, they agree along the last."""
    ratios = {axis: image.sizes[axis] / psf.sizes[axis] for axis in space if axis in psf.sizes and axis in image.sizes}
    if not ratios:
        return None
    unit = 1.0 if psf.unit is not None and psf.unit == image.unit else list(ratios.values())[-1]
    found = [ratios.get(axis, unit) / unit for axis in space]
    if all(math.isclose(ratio, 1, rel_tol=_SLACK) for ratio in found):
        return None
    return found
