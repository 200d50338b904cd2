"""From a call's arguments to tasks: frames that are each restored with one PSF or one field."""

from dataclasses import dataclass, replace
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastdeblur._core import labels
from fastdeblur._core.camera import Camera
from fastdeblur._core.placed_field import PlacedField
from fastdeblur._core.problem import Array
from fastdeblur._core.result import DataWarning, warn
from fastdeblur._core.wording import option, phrase
from fastdeblur._driver.estimates import NOTHING_KNOWN, Estimates
from fastdeblur._driver.frame import Frame
from fastdeblur._driver.mosaic import PLANES, is_mosaic
from fastdeblur._driver.options import Options
from fastdeblur._driver.psfs import Blurring, blurring_of_a_plane, checked_blurring, psf_and_field
from fastdeblur._driver.transparency import with_usable_alpha
from fastdeblur.models.base import Model
from fastdeblur.models.sky import StarField
from fastdeblur.psf.field import Field
from fastdeblur.psf.per_channel import PerChannel

PSF = ArrayLike | Field | PerChannel

TRANSPARENT_IMAGE = "every pixel is transparent, so the image is left as it is"


@dataclass(frozen=True, eq=False)
class Task:
    """All that decides the result of one restoration. Its properties join what was said with what is known.

    The arrays for each pixel are those of the frame, not those of the options. With a ``field``, ``psf`` is the mean
    PSF of the whole frame.
    """

    frame: Frame
    psf: Array | None
    options: Options
    known: Estimates = NOTHING_KNOWN
    field: PlacedField | None = None

    @property
    def weight(self) -> float | tuple[float, ...] | None:
        """None while it is still to be chosen."""
        return self.known.weight if isinstance(self.options.weight, str) else self.options.weight

    @property
    def model(self) -> Model:
        return self.known.model or self.options.model

    @property
    def camera(self) -> Camera | None:
        return self.known.camera or self.options.camera

    @property
    def bounds(self) -> tuple[float, float] | None:
        return self.options.bounds_for(self.camera)

    def knowing(self, **estimates: Any) -> "Task":
        return replace(self, known=replace(self.known, **estimates))

    def check(self) -> None:
        """Refuse a PSF or options that do not fit the frame's shape."""
        layout, options = self.frame.layout, self.options
        if isinstance(options.model, StarField) and len(layout.shape) != 2:
            advice = phrase("cube", "for a cube of bands, name their axis as channel_axis, or call restore_stack")
            raise ValueError(
                f"{option('preset', 'sky')} restores 2-D frames, and this has the shape {layout.shape}; {advice}"
            )
        if self.psf is not None:
            layout.check_psf(self.psf)
            if options.noise != "gaussian" and self.psf.sum() < 0:
                raise ValueError("Poisson noise needs a PSF with a positive sum")
        if options.spacing is not None and len(options.spacing) != len(layout.shape):
            raise ValueError(
                f"{option('spacing')} has {len(options.spacing)} values, "
                f"but the image has {len(layout.shape)} spatial axes"
            )
        if isinstance(options.weight, tuple):
            check_channel_count(option("weight"), len(options.weight), "values", layout.channels)
            check_weight_for_each_channel(options)


@dataclass(frozen=True, eq=False)
class Call:
    """A PSF and options, checked once, for any number of images.

    Attributes
    ----------
    psfs
        None, or one for all channels, or with ``per_channel`` one for each.
    psf_dimensions
        The names of each PSF's axes, if it has labels.
    """

    options: Options
    psfs: tuple[Blurring, ...] = ()
    per_channel: bool = False
    psf_dimensions: tuple[tuple[Any, ...], ...] = ()

    @classmethod
    def checked(cls, psf: Any, **given: Any) -> "Call":
        options = Options.checked(**given)
        per_channel = isinstance(psf, PerChannel)
        if isinstance(options.weight, tuple) and not per_channel:
            check_weight_for_each_channel(options)
        given_psfs = psfs_in(psf)
        psfs = tuple(checked_blurring(each, options.normalize) for each in given_psfs)
        return cls(options, psfs, per_channel, tuple(map(labels.dimensions, given_psfs)))

    def tasks(self, image: Any, splits_mosaic: bool = True) -> tuple[Frame, list[Task]]:
        """The image's frame, and its one task, or that of each channel or plane of a mosaic. No pixel is read."""
        frame = Frame.of(image, self.options)
        psfs = self.psfs_for(image, frame)
        if (self.psfs or self.options.weight != 0) and frame.is_transparent:
            warn(TRANSPARENT_IMAGE, DataWarning)
            parts = map(frame.channel, range(frame.layout.channels)) if self.per_channel else [frame]
            return frame, [copying_task(part) for part in parts]
        psf, field = psf_and_field(psfs[0] if psfs else None, frame.layout)
        frame = with_usable_alpha(frame, psf, self.options, warn)
        if splits_mosaic and is_mosaic(image):
            return frame, plane_tasks(frame, psfs, self.options)
        if self.per_channel:
            return frame, channel_tasks(frame, psfs, self.options)
        task = Task(frame, psf, self.options, field=field)
        task.check()
        return frame, [task]

    def psfs_for(self, image: Any, frame: Frame) -> tuple[Blurring, ...]:
        """The PSFs with their axes in the image's order."""
        if not any(self.psf_dimensions):
            return self.psfs
        return tuple(self.turned(psf, number, image, frame) for number, psf in enumerate(self.psfs))

    def turned(self, psf: Blurring, number: int, image: Any, frame: Frame) -> Blurring:
        """The values of one of the PSFs, turned if its labels name the image's spatial axes in another order."""
        own = self.psf_dimensions[number]
        space = [name for axis, name in enumerate(labels.dimensions(image)) if axis != frame.layout.channel_axis]
        if isinstance(psf, Field) or not own or set(own) != set(space):
            return psf
        return psf.transpose([own.index(name) for name in space]).copy()


def copying_task(frame: Frame) -> Task:
    """The task whose result is the frame itself, but for any NaN, which becomes 0."""
    pixels = frame.pixels
    if pixels.dtype.kind == "f":
        pixels = np.nan_to_num(pixels, posinf=0, neginf=0)
    return Task(Frame(frame.layout, pixels), None, Options(weight=0.0))


def psfs_in(psf: Any) -> tuple[Any, ...]:
    """The PSFs that an argument holds: none, one, or that of each channel."""
    if psf is None:
        return ()
    return psf.psfs if isinstance(psf, PerChannel) else (psf,)


def channel_tasks(frame: Frame, psfs: tuple[Blurring, ...], options: Options) -> list[Task]:
    """A task for each channel, with its own PSF and weight."""
    check_channel_count("PerChannel", len(psfs), "PSFs", frame.layout.channels)
    tasks = []
    for number, blurring in enumerate(psfs):
        psf, field = psf_and_field(blurring, frame.layout)
        task = Task(frame.channel(number), psf, options_of_channel(options, number, len(psfs)), field=field)
        task.check()
        tasks.append(task)
    return tasks


def plane_tasks(frame: Frame, psfs: tuple[Blurring, ...], options: Options) -> list[Task]:
    """A task for each plane of a Bayer mosaic."""
    if psfs:
        check_channel_count("PerChannel", len(psfs), "PSFs", 1)
    blurring = blurring_of_a_plane(psfs[0]) if psfs else None
    tasks = []
    for plane in PLANES:
        part = frame.changed(itemgetter(plane))
        psf, field = psf_and_field(blurring, part.layout)
        tasks.append(Task(part, psf, options, field=field))
    tasks[0].check()
    return tasks


def options_of_channel(options: Options, number: int, channels: int) -> Options:
    """The options for one of several channels that are restored apart."""
    if not isinstance(options.weight, tuple):
        return options
    check_channel_count(option("weight"), len(options.weight), "values", channels)
    return replace(options, weight=options.weight[number])


def check_channel_count(name: str, count: int, things: str, channels: int) -> None:
    if count != channels:
        noun = "channel" if channels == 1 else "channels"
        raise ValueError(f"{name} has {count} {things}, but the image has {channels} {noun}")


def check_weight_for_each_channel(options: Options) -> None:
    if not options.model.separates_channels:
        raise TypeError(
            f"weight must be 'auto' or a finite number of at least 0; got {options.weight!r}. Only the models "
            "'fluorescence' and 'stars' take one for each channel, as does any model with a PerChannel PSF"
        )
