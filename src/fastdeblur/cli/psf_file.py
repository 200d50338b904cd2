"""``fastdeblur psf``."""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np

from fastdeblur import io
from fastdeblur._core import checks
from fastdeblur._core.problem import Array
from fastdeblur.cli.arguments import parser
from fastdeblur.cli.blurs import File, Given, Microscope, Subject, is_named
from fastdeblur.cli.frames import Frames
from fastdeblur.cli.report import Report
from fastdeblur.cli.settings import Settings
from fastdeblur.cli.targets import refuse_inputs
from fastdeblur.cli.voxels import Calibration
from fastdeblur.io._atomic import atomic_file, check_target
from fastdeblur.io._image import described

_TEXT = {".csv": ",", ".txt": " "}
#: The shape of a microscope's stack, if there is neither an image nor ``--shape``.
_STACK = (32, 127, 127)
_PICTURE_SIDE = 400


def run(given: argparse.Namespace) -> int:
    if given.input is not None and given.psf == "auto" and is_named(given.input):
        given.input, given.psf = None, given.input
    args = argparse.Namespace(**vars(parser().parse_args(["deblur", "-", "-o-", "--psf=-"])) | vars(given))
    report = Report(args)
    with report.relaying_warnings():
        settings = Settings.of(args, report.note_once)
        _check_outputs(args, settings)
        psf, calibration = _without_image(args, settings) if args.input is None else _for_image(args, settings)
        psf = psf / psf.sum() if args.normalize else psf
        _write(args.output, psf, calibration, args.overwrite)
        if args.plot is not None:
            io.write(args.plot, _picture(psf), overwrite=args.overwrite)
    if not args.quiet:
        report.print(f"{args.output}: a PSF of {' x '.join(map(str, psf.shape))}")
    return 0


def _check_outputs(args: argparse.Namespace, settings: Settings) -> None:
    checks.one_of("the extension of -o", args.output.suffix.lower(), (".tif", ".tiff", ".fits", ".npy", ".png", *_TEXT))
    if args.shape is not None and not isinstance(settings.blur, Microscope):
        raise ValueError("--shape is for --psf widefield and --psf confocal")
    if args.plot is not None:
        checks.one_of("the extension of --plot", args.plot.suffix.lower(), (".png", ".jpg", ".jpeg", ".tif", ".tiff"))
        if str(args.plot.resolve()).casefold() == str(args.output.resolve()).casefold():
            raise ValueError(f"the PSF and its picture would both be written to {args.output}")
    targets = [path for path in (args.output, args.plot) if path is not None]
    refuse_inputs(targets, [*settings.files, Path(args.input or args.psf)])
    for target in targets:
        check_target(target, args.overwrite)


def _for_image(args: argparse.Namespace, settings: Settings) -> tuple[Array, Calibration | None]:
    frames = Frames.of(
        io.read(args.input, max_pixels=settings.max_pixels, series=args.series, mmap=True, hdu=args.hdu), args, settings
    )
    index = next((index for index in frames.indices if frames.channel(index) == args.channel), None)
    if index is None:
        raise ValueError(f"{args.input}: it has no channel {args.channel}")
    if args.spacing is not None:
        frames = replace(frames, calibration=Calibration.of(frames.metadata, args.spacing, in_micrometres=True))
    psf = frames.psf(index)
    assert psf is not None
    keeps_its_own = isinstance(settings.blur, File) and (not args.resample or frames.calibration is None)
    return psf, settings.blur.calibration if keeps_its_own else frames.calibration  # type: ignore[union-attr]


def _without_image(args: argparse.Namespace, settings: Settings) -> tuple[Array, Calibration | None]:
    blur = settings.blur
    assert blur is not None
    if blur.is_measured_in_frame:
        raise ValueError(f"--psf {args.psf} needs an image; name one, or choose another --psf")
    ndim = blur.ndim if isinstance(blur, Given) else len(args.shape or args.spacing or _STACK)
    axes = "ZYX"[-(ndim or 2) :]
    metadata, stack = io.Metadata(axes), np.broadcast_to(0, _STACK[-len(axes) :])
    calibration = Calibration.of(metadata, args.spacing, in_micrometres=True)
    psf = blur.psf_for(Subject(stack, axes, None, metadata, calibration, None))
    keeps_its_own = isinstance(blur, File) and (not args.resample or calibration is None)
    return psf, blur.calibration if keeps_its_own else calibration  # type: ignore[attr-defined]


def _write(path: Path, psf: Array, calibration: Calibration | None, overwrite: bool) -> None:
    suffix = path.suffix.lower()
    if suffix in _TEXT:
        if psf.ndim > 2:
            raise ValueError(f"{path}: text cannot hold a 3-D PSF; use .tif or .npy")
        with atomic_file(path, overwrite) as file:
            np.savetxt(file, np.atleast_2d(psf), "%.17e", _TEXT[suffix])
    elif suffix == ".png":
        io.write(path, _calibrated(psf, None), dtype=np.uint16, scale=65535 / psf.max(), overwrite=overwrite)
    else:
        stored = psf if suffix == ".npy" else np.atleast_2d(psf).astype(np.float32)
        io.write(path, _calibrated(stored, calibration), overwrite=overwrite)


def _calibrated(psf: Array, calibration: Calibration | None) -> io.Image:
    axes, native = "ZYX"[-psf.ndim :], {}
    if calibration is not None and calibration.absolute and {*axes} <= calibration.sizes.keys():
        sizes = calibration.sizes
        notes = {"unit": "um"} | ({"spacing": sizes["Z"]} if "Z" in axes else {})
        native = {
            "imagej": notes,
            "microns": 1.0,
            "unit": 1,
            "resolution": (1 / sizes["X"], 1 / sizes.get("Y", sizes["X"])),
        }
    return described(psf, io.Metadata(axes, _native=native))


def _picture(psf: Array) -> Array:
    """The square root, which shows the wings. A volume shows its middle plane above its middle section."""
    shades = np.sqrt(np.atleast_2d(psf / psf.flat[np.abs(psf).argmax()]).clip(0))
    if shades.ndim == 3:
        shades = np.vstack([shades[len(shades) // 2], np.ones(shades.shape[2]), shades[:, shades.shape[1] // 2]])
    zoom = max(_PICTURE_SIDE // max(shades.shape), 1)
    return np.rint(255 * shades).astype(np.uint8).repeat(zoom, 0).repeat(zoom, 1)
