"""``--psf``: from its words to the PSF of each frame."""

import argparse
import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fastdeblur import io, psf
from fastdeblur._core import checks
from fastdeblur._core.arrays import checked_psf, mask_of_file
from fastdeblur._core.problem import Array
from fastdeblur._core.result import DataWarning, warn
from fastdeblur._driver.blind import check_request, estimated_psf
from fastdeblur._driver.options import Options
from fastdeblur.cli import optics
from fastdeblur.cli.arguments import file_and_hdu, value_of
from fastdeblur.cli.voxels import Calibration, calibration_of_file, voxel_ratios

_FORMS = {
    "auto": "auto, auto:FAMILY or auto:FAMILY,size=N",
    "points": "points:SIZE or points:Z,Y,X",
    "widefield": "widefield or widefield:na=NA,wavelength=MICROMETRES",
    "confocal": "confocal or confocal:na=NA,excitation=MICROMETRES,emission=MICROMETRES",
    "gaussian": "gaussian:SIGMA or gaussian:Z,Y,X",
    "disk": "disk:RADIUS",
    "motion": "motion:LENGTH,ANGLE",
    "box": "box:SIZE",
    "airy": "airy:RADIUS",
    "moffat": "moffat:FWHM,BETA",
}
#: A PSF is measured in about so many pixels at most, from the middle of a frame.
_MOST_PIXELS = 1 << 25

Note = Callable[[str], None]


@dataclass(frozen=True, eq=False)
class Subject:
    """A frame that needs a PSF, with a letter for each axis, and what its file says."""

    pixels: Array
    axes: str
    mask: Array | str | None
    metadata: io.Metadata
    calibration: Calibration | None
    channel: int | None

    @property
    def space(self) -> str:
        return self.axes.replace("S", "")

    def middle(self) -> tuple[Array, Array | str | None]:
        """The pixels and the mask, with any colours last, cut to a size that memory holds."""
        if "Y" not in self.axes:
            raise ValueError("a PSF cannot be measured in a 1-D signal")
        lengths = dict(zip(self.axes, self.pixels.shape, strict=True))
        side = max(math.isqrt(_MOST_PIXELS // math.prod(lengths[axis] for axis in self.space if axis not in "YX")), 512)

        def cut(array: Array) -> Array:
            axes = self.axes if array.ndim == len(self.axes) else self.space
            starts = {axis: max(lengths[axis] - side, 0) // 2 for axis in "YX"}
            part = array[tuple(slice(starts[a], starts[a] + side) if a in starts else slice(None) for a in axes)]
            return np.moveaxis(part, axes.index("S"), -1) if "S" in axes else part

        pixels = cut(self.pixels) if mask_of_file(self.pixels) is None else np.ma.masked_invalid(cut(self.pixels))
        return pixels, cut(self.mask) if isinstance(self.mask, np.ndarray) else self.mask


class Blur:
    """A source of PSFs.

    Attributes
    ----------
    ndim
        The PSF's axes; None if it has as many as the image.
    is_measured_in_frame
        Whether each frame has a PSF of its own.
    """

    ndim: int | None = None
    is_measured_in_frame = False

    def psf_for(self, subject: Subject) -> Array:
        raise NotImplementedError

    def shown_by(self, subject: Subject) -> Array | None:
        """The same, but None in place of a PSF that stands for none."""
        return self.psf_for(subject)


class Given(Blur):
    """An array. A signal takes a row or a column of a measured one, and the profile of a shape such as gaussian:2."""

    def __init__(self, values: Array, measured: bool) -> None:
        self.values, self.ndim, self._measured = values, values.ndim, measured

    def psf_for(self, subject: Subject) -> Array:
        if self.ndim == 2 and len(subject.space) == 1:
            return (
                self.values.ravel() if 1 in self.values.shape else self.values if self._measured else self.values.sum(0)
            )
        return self.values


class File(Given):
    """It is resampled if it and the image state different voxel sizes."""

    def __init__(self, args: argparse.Namespace, note: Note) -> None:
        path, hdu = file_and_hdu(args.psf)
        super().__init__(io.read_psf(path, center=args.center_psf, hdu=hdu), measured=True)
        self.calibration, self._path, self._resamples, self._note = calibration_of_file(path), path, args.resample, note

    def psf_for(self, subject: Subject) -> Array:
        values, space = super().psf_for(subject), subject.space
        ratios = voxel_ratios(self.calibration, subject.calibration, space)
        if ratios is None or len(ratios) != values.ndim or not self._resamples:
            return values
        assert self.calibration is not None and subject.calibration is not None
        sizes = f"{self.calibration.described(space)} to the image's, {subject.calibration.described(space)}"
        self._note(f"{self._path}: resampled from its voxel size, {sizes} ({', '.join(space)}); --no-resample keeps it")
        return psf.resample(values, 1, ratios) * values.sum()


class Estimated(Blur):
    ndim, is_measured_in_frame = 2, True

    def __init__(self, words: list[str], args: argparse.Namespace) -> None:
        pairs = [
            word.split("=", 1) if "=" in word else ("size" if word.isdecimal() else "family", word) for word in words
        ]
        fields = {checks.one_of("each field", name, ("family", "size")): value_of(value) for name, value in pairs}
        self._size, self._family, self._args = fields.get("size"), fields.get("family"), args
        check_request(self._size, self._family)

    def psf_for(self, subject: Subject) -> Array:
        found = self.shown_by(subject)
        return np.ones((1, 1)) if found is None else found

    def shown_by(self, subject: Subject) -> Array | None:
        pixels, mask = subject.middle()
        colours = -1 if "S" in subject.axes else None
        options = Options.checked(gamma=self._args.gamma, mask=mask, channel_axis=colours, workers=self._args.workers)
        found = estimated_psf(pixels, self._size, self._family, options)
        if found.remark is not None:
            warn(found.remark, DataWarning)
        return found.psf if found.psf.size > 1 else None


class Points(Blur):
    is_measured_in_frame = True

    def __init__(self, words: list[str]) -> None:
        if not 1 <= len(words) <= 3:
            raise ValueError("it needs a size")
        self._sides = [checks.integer("size", value_of(word), 1) for word in words]
        self.ndim = len(words) if len(words) > 1 else None

    def psf_for(self, subject: Subject) -> Array:
        pixels, mask = subject.middle()
        if isinstance(mask, np.ndarray):
            pixels = np.ma.array(pixels, mask=np.broadcast_to(~mask.T, pixels.T.shape).T)
        return psf.from_points(pixels, self._sides if self.ndim else self._sides[0])


class Microscope(Blur):
    def __init__(self, name: str, words: list[str], shape: list[int] | None, note: Note) -> None:
        self.name, self.fields, self._shape, self._note = name, optics.fields_of(name, words), shape, note

    def psf_for(self, subject: Subject) -> Array:
        sides = [n for axis, n in zip(subject.axes, subject.pixels.shape, strict=True) if axis != "S"]
        channels = subject.metadata._native.get("optics", [{}])
        stated = channels[min(subject.channel or 0, len(channels) - 1)]
        return optics.psf_of(self.name, self.fields, stated, subject.calibration, sides, self._shape, self._note)


def is_named(text: str) -> bool:
    return text.partition(":")[0] in _FORMS and not Path(text).is_file()


def blur_of(args: argparse.Namespace, note: Note) -> Blur:
    """A file wins over a name."""
    text = args.psf
    name, _, rest = text.partition(":")
    if not is_named(text) and not file_and_hdu(text)[0].exists():
        raise ValueError(f"--psf {text}: there is no such file, and it is none of {'; '.join(_FORMS.values())}")
    blur = _named(name, rest.split(",") if rest else [], args, note) if is_named(text) else File(args, note)
    if isinstance(blur, Given):
        checked_psf(blur.values, args.normalize)
    return blur


def _named(name: str, words: list[str], args: argparse.Namespace, note: Note) -> Blur:
    try:
        if name == "auto":
            return Estimated(words, args)
        if name == "points":
            return Points(words)
        if name in optics.FIELDS:
            return Microscope(name, words, getattr(args, "shape", None), note)
        values: list[Any] = [value_of(word) for word in words or [""]]
        if name in ("gaussian", "box"):
            values = [values] if len(values) > 1 else values
        elif len(values) > _FORMS[name].count(",") + 1:
            raise ValueError("too many numbers")
        return Given(getattr(psf, name)(*values), measured=False)
    except (ValueError, TypeError) as error:
        raise ValueError(f"--psf {args.psf}: {error}; the form is {_FORMS[name]}") from None
