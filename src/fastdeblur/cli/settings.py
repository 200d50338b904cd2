"""From the command's words to the library's objects, checked before any file is restored."""

import argparse
import dataclasses
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from fastdeblur import io, solvers
from fastdeblur._core import checks, resources
from fastdeblur._core.camera import Camera
from fastdeblur._core.problem import Array
from fastdeblur._driver import registry
from fastdeblur._driver.options import Options
from fastdeblur.cli.arguments import file_and_hdu, value_of
from fastdeblur.cli.blurs import Blur, blur_of
from fastdeblur.psf._arguments import within_budget

_PASSED_ON = (
    "weight",
    "boundary",
    "spacing",
    "sigma",
    "bounds",
    "gamma",
    "refine",
    "normalize",
    "tol",
    "max_iter",
    "workers",
)


@dataclasses.dataclass(frozen=True, eq=False)
class Settings:
    """What every file is restored with.

    Attributes
    ----------
    options
        The keyword arguments of `restore`, but for those that depend on the file.
    files
        The PSF, mask and background files, which no output may replace.
    noise
        The words of ``--noise``.
    """

    blur: Blur | None
    options: dict[str, Any]
    mask: Array | str | None
    background: Array | float | str
    dtype: np.dtype | None
    max_pixels: int
    memory: float
    files: list[Path]
    noise: str

    @classmethod
    def of(cls, args: argparse.Namespace, note: Callable[[str], None]) -> "Settings":
        max_pixels = args.max_pixels or io.MAX_PIXELS
        memory = args.memory or min(resources.usable_memory() / 2, 1e15)
        with within_budget(memory):
            blur = None if args.psf is None else blur_of(args, note)
        mask = args.mask if args.mask in (None, "finite", "auto") else _mask(_read(args.mask, max_pixels))
        background = value_of(args.background)
        if isinstance(background, str) and (background != "auto" or Path(background).is_file()):
            background = np.asarray(_read(background, max_pixels))
        options = {name: getattr(args, name) for name in _PASSED_ON}
        options |= {"model": _model(args.model), "solver": args.solver and _solver(args.solver), "callback": None}
        options["noise"] = _noise(args.noise)
        _with_fields("--noise", Camera(1), args.noise.partition("header,")[2])
        Options.checked(**options, channel_axis=None, mask=None, background=background)
        checks.number("--scale", args.scale, 0, above=True)
        for flag, value, least in (("--series", args.series, 0), ("--overlap", args.overlap, 1)):
            checks.integer(flag, least if value is None else value, least)
        files = [file_and_hdu(name)[0] for name in (args.psf, args.mask, args.background) if name]
        return cls(blur, options, mask, background, _dtype(args.dtype), max_pixels, memory, files, args.noise)

    def noise_for(self, metadata: io.Metadata) -> str | Camera:
        """The option for one file. On amateurs' cameras GAIN is a mere setting, but then there is no RDNOISE."""
        form, _, fields = self.noise.partition(",")
        if form == "camera:header":
            if metadata.camera is None:
                raise ValueError("it has no header with GAIN or EGAIN; give --noise camera:GAIN,OFFSET,READ_NOISE")
            return _with_fields("--noise", metadata.camera, fields)
        stated = form == "camera" and metadata._native.get("states_read_noise")
        return (stated and metadata.camera) or self.options["noise"]


def _read(name: str, max_pixels: int) -> io.Image:
    path, hdu = file_and_hdu(name)
    return io.read(path, max_pixels=max_pixels, hdu=hdu)


def _mask(image: io.Image) -> Array:
    assert image.metadata is not None
    observed = (np.asarray(image) != 0) & (True if image.metadata.mask is None else image.metadata.mask)
    is_grey = image.metadata.axes.endswith("S") and (observed == observed[..., :1]).all()
    return observed[..., 0] if is_grey and image.dtype != bool else observed


def _noise(text: str) -> str | Camera:
    """A name, or a camera whose fields are given in their order or by their names."""
    name, _, fields = text.partition(":")
    if name != "camera" or fields.partition(",")[0] in ("", "auto", "header"):
        return name if name == "camera" else text
    names, words = [field.name for field in dataclasses.fields(Camera)], fields.split(",")
    pairs = [word if "=" in word else f"{field}={word}" for field, word in zip(names, words, strict=False)]
    if len(words) > len(names) or not any(pair.startswith("gain=") for pair in pairs):
        raise ValueError(f"--noise {text}: the form is camera:GAIN,OFFSET,READ_NOISE, and the gain is needed")
    return _with_fields("--noise", Camera(1), ",".join(pairs))


def _model(text: str) -> Any:
    name, _, fields = text.partition(":")
    return _with_fields("--model", registry.MODELS[checks.one_of("--model", name, registry.MODELS)], fields)


def _solver(text: str) -> Any:
    name, _, fields = text.partition(":")
    public = {title: getattr(solvers, title) for title in solvers.__all__ if title != "Solver"}
    kinds = {title: kind for title, kind in public.items() if solvers.Solver in getattr(kind, "__mro__", ())}
    name = next((title for title in kinds if title.lower() == name.lower().replace("-", "")), name)
    return _with_fields("--solver", kinds[checks.one_of("--solver", name, kinds)](), fields)


def _with_fields(flag: str, default: Any, text: str) -> Any:
    """A model, solver or camera with the fields of ``name=value,name=value`` changed."""
    names = [field.name for field in dataclasses.fields(default)]
    pairs = [pair.partition("=") for pair in text.split(",") if pair]
    changes = {checks.one_of(f"each field of {flag}", name, names): value_of(value) for name, _, value in pairs}
    try:
        return dataclasses.replace(default, **changes)
    except TypeError as error:
        raise ValueError(f"{flag}: {error}") from None


def _dtype(name: str | None) -> np.dtype | None:
    with suppress(TypeError, SyntaxError):
        if name is None or np.dtype(name).kind in "buif":
            return None if name is None else np.dtype(name)
    raise ValueError(f"--dtype must be a type such as uint8, uint16 or float32; got {name!r}")
