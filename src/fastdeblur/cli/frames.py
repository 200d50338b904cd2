"""The images within one file: its time points, channels and slices, each of which is restored alone."""

import argparse
import itertools
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from fastdeblur._core.problem import Array, Index
from fastdeblur.cli.blurs import Blur, Subject
from fastdeblur.cli.settings import Settings
from fastdeblur.cli.voxels import Calibration
from fastdeblur.io import Image, Metadata
from fastdeblur.io._image import described
from fastdeblur.psf._arguments import within_budget
from fastdeblur.tiles.job import Job
from fastdeblur.tiles.pieces import Arrays


@dataclass(frozen=True, eq=False)
class Frames:
    """A file's pixels, with a letter for each axis. A frame has the axes in ``kept``."""

    pixels: Array
    axes: str
    kept: str
    spacing: list[float] | None
    settings: Settings
    overlap: int | None
    metadata: Metadata
    calibration: Calibration | None
    _psfs: dict[object, Array] = field(default_factory=dict, init=False)

    @classmethod
    def of(cls, image: Image, args: argparse.Namespace, settings: Settings) -> "Frames":
        assert image.metadata is not None
        axes = _axes(image, args)
        depth = _depth_axis(axes, settings.blur, args.slices)
        kept = "".join(axis for axis in axes if axis in "YXS" + depth)
        space = kept.replace("S", "")
        spacing = args.spacing
        if spacing is None and axes == image.metadata.axes:
            spacing = _spacing(space, image)
        elif spacing is not None and len(spacing) == 3 and len(space) == 2 < len(axes.replace("S", "")):
            spacing = spacing[1:]
        calibration = Calibration.of(image.metadata, args.spacing)
        return cls(np.asarray(image), axes, kept, spacing, settings, args.overlap, image.metadata, calibration)

    @cached_property
    def indices(self) -> list[Index]:
        """Those of the frames that have values."""
        ranges = [[slice(None)] if axis in self.kept else range(n) for axis, n in self._lengths]
        return [index for index in itertools.product(*ranges) if not self._is_blank(index)]

    @property
    def description(self) -> str:
        count, sides = len(self.indices), [str(n) for axis, n in self._lengths if axis in self.kept and axis != "S"]
        kind = "colour " * ("S" in self.kept) + ("signal", "image", "volume")[len(sides) - 1]
        native = self.metadata._native
        where = f" in HDU {native['hdu']}" if native.get("images", 0) > 1 else ""
        return f"{count} {kind}{'s' * (count > 1)} of {' x '.join(sides)}{where}"

    def position(self, index: Index) -> dict[str, int]:
        """Where a frame lies. Unexplained axes that share a letter are told apart by their numbers."""
        return {
            axis if self.axes.count(axis) == 1 else f"{axis}{number}": place
            for number, (axis, place) in enumerate(zip(self.axes, index, strict=True))
            if axis not in self.kept
        }

    def channel(self, index: Index) -> int:
        return self.position(index).get("C", 0)

    def subject(self, index: Index) -> Subject:
        channel = self.channel(index) if "C" in self.axes else None
        return Subject(self._frame(index), self.kept, self._mask(index), self.metadata, self.calibration, channel)

    def psf(self, index: Index) -> Array | None:
        blur = self.settings.blur
        if blur is None:
            return None
        key = tuple(self.position(index).values()) if blur.is_measured_in_frame else self.channel(index)
        if key not in self._psfs:
            with within_budget(self.settings.memory):
                self._psfs[key] = blur.psf_for(self.subject(index))
        return self._psfs[key]

    def job(self, index: Index, **changes: Any) -> tuple[Job, Arrays]:
        """The checked job of one frame."""
        options = self.settings.options | {
            "channel_axis": self.kept.index("S") if "S" in self.kept else None,
            "spacing": self.spacing,
            "noise": self.settings.noise_for(self.metadata),
            "mask": self._mask(index),
            "background": self._part(self.settings.background, index),
        }
        return Job.checked(self._frame(index), self.psf(index), options | changes, self.overlap)

    def _is_blank(self, index: Index) -> bool:
        """Whether the file gives the frame no value at all, as it may a plane of a cube."""
        return self.metadata.mask is not None and not self.metadata.mask[index].any()

    def _frame(self, index: Index) -> Array:
        mask = self.metadata.mask
        return (
            self.pixels[index] if mask is None else described(self.pixels[index], Metadata(self.kept, mask=mask[index]))
        )

    def _mask(self, index: Index) -> Array | str | None:
        mask = self.settings.mask
        return (
            np.isfinite(self.pixels[index]) if isinstance(mask, str) and mask == "finite" else self._part(mask, index)
        )

    @property
    def _lengths(self) -> list[tuple[str, int]]:
        return list(zip(self.axes, self.pixels.shape, strict=True))

    def _part(self, values: Any, index: Index) -> Any:
        """A mask or a background is either for the whole file or for every frame alike."""
        return values[index] if np.shape(values) == self.pixels.shape else values


def _axes(image: Image, args: argparse.Namespace) -> str:
    assert image.metadata is not None
    if args.axes is not None:
        if len(args.axes) != image.ndim:
            raise ValueError(f"--axes {args.axes} names {len(args.axes)} axes, but the image has shape {image.shape}")
        return args.axes
    if args.channel_axis == "auto":  # samples that are no colour model are channels
        return image.metadata.axes.replace("S", "C") if image.metadata.colour == "grey" else image.metadata.axes
    count = image.ndim - (args.channel_axis is not None)
    if not 1 <= count <= 3 or not -image.ndim <= (args.channel_axis or 0) < image.ndim:
        raise ValueError(f"--channel-axis does not leave 1 to 3 spatial axes of the shape {image.shape}; give --axes")
    space = "ZYX"[-count:]
    if args.channel_axis is None:
        return space
    return space[: args.channel_axis % image.ndim] + "S" + space[args.channel_axis % image.ndim :]


def _depth_axis(axes: str, blur: Blur | None, slices: bool) -> str:
    """The letter of the third spatial axis, or nothing if the frames are flat."""
    candidates = "Z" if "Z" in axes else "".join(axis for axis in axes if axis in "QI")
    if blur is None or blur.ndim is None:
        # A saved 3-D array is a volume, as in Python, but the pages of a TIFF file may be unrelated.
        return candidates if candidates in ("Z", "Q") and not slices else ""
    if blur.ndim < 3:
        return ""
    if slices:
        raise ValueError("--slices needs a 2-D PSF")
    if len(candidates) != 1:
        raise ValueError(f"the PSF is 3-D, but the axes, {axes}, include no Z; if one of them is depth, give --axes")
    return candidates


def _spacing(space: str, image: Image) -> list[float] | None:
    assert image.metadata is not None
    sizes = image.metadata.voxel_size
    if "X" not in sizes:
        return None
    spacing = [sizes.get(axis, sizes["X"]) for axis in space]
    return spacing if max(spacing) > 1.01 * min(spacing) else None  # files round their resolutions
