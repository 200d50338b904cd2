"""``fastdeblur psf``."""

import argparse
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

import fastdeblur as fd
from fastdeblur.cli.arguments import PSF_NAMES, check_extension
from fastdeblur.cli.pipeline import read_as
from fastdeblur.cli.report import Report, working_on
from fastdeblur.cli.settings import files_read, restorer_of
from fastdeblur.cli.targets import refuse_inputs
from fastdeblur.io._paths import TEXT_SEPARATORS, check_target

#: A small PSF's picture is enlarged to about this side.
_PICTURE_SIDE = 400


def run(args: argparse.Namespace) -> int:
    if args.input is not None and args.psf == "auto" and _names_a_psf(args.input):
        args.input, args.psf = None, args.input
    source = None if args.input is None else Path(args.input)

    report = Report(args)
    with report.relaying():
        restorer = restorer_of(args)
        _check_outputs(args, source)
        with working_on(source):
            image = None if source is None else read_as(source, args, 0, None)
            psf = restorer.psf_for(image, args.channel, args.shape)

        assert psf.metadata is not None
        sizes = psf.metadata.micrometres
        voxel_size = [sizes[axis] for axis in psf.metadata.axes] if sizes else None
        fd.io.write_psf(args.output, psf, voxel_size, overwrite=args.overwrite)
        if args.plot is not None:
            fd.io.write(args.plot, _picture(np.asarray(psf)), overwrite=args.overwrite)
    if not args.quiet:
        report.print(f"{args.output}: a PSF of {' x '.join(map(str, psf.shape))}")
    return 0


def _names_a_psf(text: str) -> bool:
    """Whether what stands in the input's place is the words for a PSF, as in ``fastdeblur psf disk:4``."""
    return text.partition(":")[0] in PSF_NAMES and not Path(text).is_file()


def _check_outputs(args: argparse.Namespace, source: Path | None) -> None:
    check_extension("-o", args.output, (".tif", ".tiff", ".fits", ".npy", ".png", *TEXT_SEPARATORS))
    targets = [args.output]
    if args.plot is not None:
        check_extension("--plot", args.plot, (".png", ".jpg", ".jpeg", ".tif", ".tiff"))
        if str(args.plot.resolve()).casefold() == str(args.output.resolve()).casefold():
            raise ValueError(f"the PSF and its picture would both be written to {args.output}")
        targets.append(args.plot)
    refuse_inputs(targets, files_read(args) if source is None else [*files_read(args), source])
    for target in targets:
        check_target(target, args.overwrite)


def _picture(psf: NDArray[np.float64]) -> NDArray[np.uint8]:
    """The square root, which shows the wings. A volume shows its middle plane above its middle section."""
    peak = psf.flat[np.abs(psf).argmax()]
    shades = np.sqrt(np.atleast_2d(psf / peak).clip(0))
    if shades.ndim == 3:
        depth, rows, columns = shades.shape
        shades = np.vstack([shades[depth // 2], np.ones(columns), shades[:, rows // 2]])
    zoom = max(_PICTURE_SIDE // max(shades.shape), 1)
    return np.rint(255 * shades).astype(np.uint8).repeat(zoom, 0).repeat(zoom, 1)
