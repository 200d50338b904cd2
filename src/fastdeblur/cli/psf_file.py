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
#: The shade of the lines between a field's PSFs.
_GREY = 0.3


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

        fd.io.write_psf(args.output, psf, _voxel_size(psf), overwrite=args.overwrite)
        if args.plot is not None:
            picture = _picture_of_field(psf) if isinstance(psf, fd.psf.Field) else _picture(np.asarray(psf))
            fd.io.write(args.plot, picture, overwrite=args.overwrite)
    if not args.quiet:
        report.print(f"{args.output}: {_described(psf)}")
    return 0


def _voxel_size(psf: fd.io.Image | fd.psf.Field) -> list[float] | None:
    if isinstance(psf, fd.psf.Field) or psf.metadata is None or not psf.metadata.micrometres:
        return None
    return [psf.metadata.micrometres[axis] for axis in psf.metadata.axes]


def _described(psf: fd.io.Image | fd.psf.Field) -> str:
    if not isinstance(psf, fd.psf.Field):
        return f"a PSF of {' x '.join(map(str, psf.shape))}"
    sides, axes = list(map(str, psf.psfs.shape)), len(psf.positions)
    return f"a field of {' x '.join(sides[:axes])} PSFs of {' x '.join(sides[axes:])}"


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
    return _enlarged(_shades(psf), _PICTURE_SIDE)


def _picture_of_field(field: fd.psf.Field) -> NDArray[np.uint8]:
    """Each PSF in its place on the grid, between grey lines. Further depths go on to the right."""
    axes = len(field.positions)
    depths, rows, columns = (1, 1, *field.psfs.shape[:axes])[-3:]
    psfs = field.psfs.reshape(depths, rows, columns, *field.psfs.shape[axes:])
    cells = [
        [
            np.pad(_shades(psfs[depth, row, column]), (0, 1), constant_values=_GREY)
            for depth, column in np.ndindex(depths, columns)
        ]
        for row in range(rows)
    ]
    return _enlarged(np.block(cells)[:-1, :-1], 2 * _PICTURE_SIDE)


def _shades(psf: NDArray[np.float64]) -> NDArray[np.float64]:
    """The square root, which shows the wings. A volume shows its middle plane above its middle section."""
    peak = psf.flat[np.abs(psf).argmax()]
    shades = np.sqrt(np.atleast_2d(psf / peak).clip(0))
    if shades.ndim == 3:
        depth, rows, columns = shades.shape
        shades = np.vstack([shades[depth // 2], np.ones(columns), shades[:, rows // 2]])
    return shades


def _enlarged(shades: NDArray[np.float64], side: int) -> NDArray[np.uint8]:
    zoom = max(side // max(shades.shape), 1)
    return np.rint(255 * shades).astype(np.uint8).repeat(zoom, 0).repeat(zoom, 1)
