"""Where the PSF of each frame comes from: an array, a file, or the frame itself."""

import logging
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from fastdeblur import psf
from fastdeblur._core.problem import Array
from fastdeblur._core.result import DataWarning, warn
from fastdeblur._core.wording import option
from fastdeblur._driver.frame import Frame
from fastdeblur._driver.options import Options
from fastdeblur._stacks.voxels import Grid, voxel_ratios
from fastdeblur.io import Optics
from fastdeblur.psf.points import ENOUGH_POINTS, measured_in_points
from fastdeblur.tiles.pieces import read_box

LOG = logging.getLogger("fastdeblur")

#: A PSF is measured in about so many pixels at most, from the middle of a frame, but in no narrower a part than this.
_MOST_PIXELS, _LEAST_SIDE = 1 << 25, 512


@dataclass(frozen=True, eq=False)
class Acquisition:
    """What is known of how the frames that one source serves were taken.

    Attributes
    ----------
    space
        The letters of a frame's spatial axes.
    optics
        Those of each channel that the source serves, by its number.
    has_pages
        Whether the frames are pages that the file does not explain, and that may be the planes of a volume.
    effective_apertures
        By channel, the aperture that was fitted in place of the nominal one.
    """

    space: str
    grid: Grid | None
    optics: Mapping[int, Optics]
    has_pages: bool = False
    effective_apertures: dict[int, float] = field(default_factory=dict)

    def voxel_size(self) -> list[float] | None:
        """The sides of a frame's voxel in micrometres, if all are known."""
        if self.grid is None or not (self.grid.in_micrometres or self.grid.is_given):
            return None
        return self.grid.along(self.space)


@dataclass(frozen=True, eq=False)
class Subject:
    """A frame that needs a PSF, and what is known of it.

    Attributes
    ----------
    psf_shape
        The shape that the user wants a computed PSF to have.
    is_real
        Whether the frame is an image's, and no stand-in for a PSF that is wanted without one.
    """

    frame: Frame
    options: Options
    acquisition: Acquisition
    channel: int
    psf_shape: tuple[int, ...] | None = None
    is_real: bool = True

    @property
    def space(self) -> str:
        return self.acquisition.space

    @property
    def grid(self) -> Grid | None:
        return self.acquisition.grid

    def middle(self) -> Frame:
        """The loaded frame, cut across to a size that memory holds."""
        shape = self.frame.layout.shape
        if len(shape) == 1:
            raise ValueError("a PSF cannot be measured in a 1-D signal")
        side = max(math.isqrt(_MOST_PIXELS // math.prod(shape[:-2])), _LEAST_SIDE)
        if max(shape[-2:]) <= side:
            return self.frame.loaded()
        starts = [max(n - side, 0) // 2 for n in shape[-2:]]
        across = [(start, min(start + side, n)) for start, n in zip(starts, shape[-2:], strict=True)]
        return read_box(self.frame, (*((0, n) for n in shape[:-2]), *across))


class PSFSource(ABC):
    """What gives each frame its PSF.

    Attributes
    ----------
    ndim
        The PSF's axes; None if it has as many as the frame.
    is_measured_in_frame
        Whether each frame has a PSF of its own.
    lists_channels
        Whether it was given a value for each channel, so that colours must be restored apart.
    origin
        The words that it was made from, or else ``"array"`` or ``"file"``. It is never a path.
    """

    ndim: int | None = None
    is_measured_in_frame = False
    lists_channels = False
    origin = "array"

    @property
    def is_of_frame(self) -> bool:
        """Whether the PSF lies on a frame's own pixels, which in a Bayer mosaic are every other one of the image's."""
        return self.is_measured_in_frame

    def check(self, acquisition: Acquisition) -> None:  # noqa: B027
        """Refuse, before any work, an image of which too little is known."""

    def leaves_unchanged(self, acquisition: Acquisition, channel: int) -> bool:
        """Whether no PSF of this source can describe a channel, which is then copied."""
        return False

    def recipe(self, acquisition: Acquisition, channel: int) -> dict[str, Any]:
        """What a record of the restoration says of a channel's PSF."""
        return {"source": self.origin}

    @abstractmethod
    def psf_for(self, subject: Subject) -> Array | psf.Field | None:
        """The PSF or the field, or None if the frame shows no blur."""

    def grid_for(self, subject: Subject) -> Grid | None:
        """The grid on which that PSF lies."""
        return subject.grid


class Given(PSFSource):
    """An array. A signal takes a row or a column of any, and the profile of a shape such as ``gaussian:2``."""

    def __init__(self, values: Array, is_shape: bool = False) -> None:
        self.values, self.ndim, self._is_shape = values, values.ndim, is_shape

    def recipe(self, acquisition: Acquisition, channel: int) -> dict[str, Any]:
        if self._is_shape:
            return {"source": self.origin}
        return {"source": self.origin, "shape": self.values.shape, "sha256": self._digest}

    @cached_property
    def _digest(self) -> str:
        import hashlib  # it is slow to load

        return hashlib.sha256(np.ascontiguousarray(self.values, "<f8").data).hexdigest()

    def psf_for(self, subject: Subject) -> Array:
        if self.ndim != 2 or len(subject.space) != 1:
            return self.values
        if 1 in self.values.shape:
            return self.values.ravel()
        return self.values.sum(axis=0) if self._is_shape else self.values


class GivenField(PSFSource):
    """A field. With ``measured_by``, it is what that source found in one frame, and serves all."""

    def __init__(self, values: psf.Field, measured_by: PSFSource | None = None) -> None:
        self.values, self.ndim = values, len(values.positions)
        self._is_shared = measured_by is not None
        if measured_by is not None:
            self.origin = measured_by.origin

    def recipe(self, acquisition: Acquisition, channel: int) -> dict[str, Any]:
        of_values = Given(self.values.psfs).recipe(acquisition, channel)
        positions = [None if nodes is None else nodes.tolist() for nodes in self.values.positions]
        recipe = of_values | {"source": self.origin, "positions": positions}
        return recipe | {"shared": True} if self._is_shared else recipe

    def psf_for(self, subject: Subject) -> psf.Field:
        return self.values


class Calibrated(Given):
    """An array whose voxel size is known. It is resampled for an image that states another, if that is wanted."""

    def __init__(self, values: Array, grid: Grid, name: str, resamples: bool) -> None:
        super().__init__(values)
        self._grid, self._name, self._resamples = grid, name, resamples

    def psf_for(self, subject: Subject) -> Array:
        values, space = super().psf_for(subject), subject.space
        ratios = self._ratios(subject.grid, space, values.ndim)
        if ratios is None or subject.grid is None:
            return values
        LOG.info(
            f"{self._name}: resampled from its voxel size, {self._grid.described(space)} to the image's, "
            f"{subject.grid.described(space)} ({', '.join(space)}); {option('resample', False)} keeps it"
        )
        return psf.resample(values, 1, ratios) * values.sum()

    def recipe(self, acquisition: Acquisition, channel: int) -> dict[str, Any]:
        ratios = self._ratios(acquisition.grid, acquisition.space, self.values.ndim)
        return super().recipe(acquisition, channel) | ({} if ratios is None else {"resampled_by": ratios})

    def grid_for(self, subject: Subject) -> Grid | None:
        return subject.grid if self._resamples and subject.grid is not None else self._grid

    def _ratios(self, grid: Grid | None, space: str, ndim: int) -> list[float] | None:
        """The image's voxel over the PSF's along each axis, if the PSF is to be resampled."""
        if not self._resamples or grid is None or len(space) != ndim:
            return None
        return voxel_ratios(self._grid, grid, space)


class Shared(Given):
    """The PSF that another source has measured in one frame, for all frames."""

    def __init__(self, values: Array, measured_by: PSFSource) -> None:
        super().__init__(values)
        self.origin = measured_by.origin

    @property
    def is_of_frame(self) -> bool:
        return True

    def recipe(self, acquisition: Acquisition, channel: int) -> dict[str, Any]:
        return super().recipe(acquisition, channel) | {"shared": True}


class Estimated(PSFSource):
    """Blind deconvolution of a photograph."""

    ndim, is_measured_in_frame = 2, True

    def __init__(self, size: int | None, family: str | None) -> None:
        self._size, self._family = size, family

    def psf_for(self, subject: Subject) -> Array | None:
        from fastdeblur._driver.blind import estimated_psf  # it loads SciPy

        found = estimated_psf(subject.middle(), self._size, self._family, subject.options)
        if found.remark is not None:
            warn(found.remark, DataWarning)
        return found.psf if found.psf.size > 1 else None


class Points(PSFSource):
    """The mean of a frame's beads or stars. One side serves all axes."""

    is_measured_in_frame = True

    def __init__(self, sides: list[int]) -> None:
        self._size: Any = sides if len(sides) > 1 else sides[0]
        self.ndim = len(sides) if len(sides) > 1 else None

    def psf_for(self, subject: Subject) -> Array:
        return psf.from_points(_observed_pixels(subject), self._size)


class Stars(PSFSource):
    """The mean of a 2-D frame's stars, at a size that is found. A frame that has none is only denoised."""

    ndim, is_measured_in_frame = 2, True

    def psf_for(self, subject: Subject) -> Array | None:
        pixels = _observed_pixels(subject)
        try:
            found = measured_in_points(pixels, None)
        except ValueError as error:
            remedy = f"to sharpen it, give its PSF as {option('psf')}"
            warn(f"{error}, so the frame is only denoised; {remedy}", DataWarning)
            return None
        if found.points < ENOUGH_POINTS:
            source = "one object" if found.points == 1 else f"{found.points} objects"
            remedy = f"give the PSF as {option('psf')}"
            warn(f"the PSF is measured in only {source}; if the frame shows no true star, {remedy}", DataWarning)
        return found.psf


def _observed_pixels(subject: Subject) -> Array:
    frame = subject.middle().straight()
    return frame.pixels if frame.mask is None else np.ma.array(frame.pixels, mask=~frame.mask)


def on_threads(subject: Subject, workers: int) -> Subject:
    """The subject for a measurement that may take so many threads."""
    return replace(subject, options=replace(subject.options, workers=workers))
