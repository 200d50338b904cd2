"""From the command's arguments to a restorer. Mistakes in them show here, before any file is restored."""

import argparse
import math
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import fastdeblur as fd
from fastdeblur.cli.noise_maps import map_file, sigma_for_all
from fastdeblur.io._paths import file_and_hdu, file_names, format_of, output_format

#: The arguments that go to the restorer as they are, if the subcommand has them.
_PASSED_ON = (
    *("preset", "weight", "smoothing", "model", "solver", "boundary", "noise", "bounds", "gamma", "refine"),
    *("tol", "max_iter", "resolution"),
    *("psf", "center_psf", "resample", "normalize"),
    *("axes", "channel_axis", "slices", "spacing"),
    *("workers", "memory", "overlap"),
)
_MASK_WORDS = ("finite", "auto")


def restorer_of(args: argparse.Namespace, **more: Any) -> fd.StackRestorer:
    options = {name: value for name, value in vars(args).items() if name in _PASSED_ON}
    if args.mask is not None:
        options["mask"] = args.mask if args.mask in _MASK_WORDS else _mask(args.mask, args)
    if hasattr(args, "background"):
        options["background"] = _background(args.background, args)
    if hasattr(args, "sigma"):
        options["sigma"] = sigma_for_all(args)
    if args.series is not None and args.series < 0:
        raise ValueError(f"--series must be a whole number of at least 0; got {args.series}")
    if options.get("preset") is not None:
        options = {name: value for name, value in options.items() if _is_chosen(name, value, args)}
    return fd.StackRestorer(**options, **more)


def _is_chosen(name: str, value: Any, args: argparse.Namespace) -> bool:
    """Whether an option's value is the user's choice. Switches count as such, since no preset sets one."""
    if name == "psf" and args.command == "denoise":
        return True
    return name in args.given or isinstance(value, bool)


def stored_type(args: argparse.Namespace, target: Path) -> str | None:
    """The type in which an output is stored; None for the input's. A preset's is float32, if the format has that."""
    if args.dtype is not None or args.preset is None:
        return args.dtype
    types = output_format(target).holds.types
    return "float32" if types is None or "float32" in types else None


def files_read(args: argparse.Namespace) -> list[Path]:
    """The files of the PSF, the mask, the background and the noise, which no output may replace."""
    names = [*file_names(getattr(args, "psf", None) or ""), args.mask, getattr(args, "background", None)]
    names.append(map_file(args))
    return [file_and_hdu(name)[0] for name in names if name]


def max_pixels_of(args: argparse.Namespace) -> int:
    return args.max_pixels or fd.io.MAX_PIXELS


def check_storage(args: argparse.Namespace) -> None:
    """Refuse a ``--dtype`` or a ``--scale`` with which no file could be written."""
    if not (math.isfinite(args.scale) and args.scale > 0):
        raise ValueError(f"--scale must be a finite number above 0; got {args.scale!r}")
    with suppress(TypeError, SyntaxError):
        if args.dtype is None or np.dtype(args.dtype).kind in "buif":
            return
    raise ValueError(f"--dtype must be a type such as uint8, uint16 or float32; got {args.dtype!r}")


def _read(name: str, args: argparse.Namespace) -> tuple[fd.io.Image, bool]:
    """The image, and whether its file names its axes. Those of a saved array are only guessed."""
    path, hdu = file_and_hdu(name)
    stored_as = format_of(path)
    return fd.io.read(path, max_pixels=max_pixels_of(args), hdu=hdu), stored_as is None or stored_as.name != "npy"


def _background(text: str, args: argparse.Namespace) -> Any:
    with suppress(ValueError):
        return float(text)
    if text == "auto" and not Path(text).is_file():
        return text
    image, names_axes = _read(text, args)
    return image if names_axes else np.asarray(image)


def _mask(name: str, args: argparse.Namespace) -> Any:
    """True where the file has a value other than 0. A colour picture with equal colours serves a grey image too."""
    image, names_axes = _read(name, args)
    assert image.metadata is not None
    metadata = fd.io.Metadata(image.metadata.axes)
    observed = np.asarray(image) != 0
    if image.metadata.mask is not None:
        observed &= image.metadata.mask
    if metadata.axes.endswith("S") and image.dtype != bool and (observed == observed[..., :1]).all():
        observed, metadata = observed[..., 0], replace(metadata, axes=metadata.axes[:-1])
    return fd.io.describe(observed, metadata) if names_axes else observed
