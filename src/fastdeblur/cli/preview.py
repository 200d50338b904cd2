"""``--preview``: one crop at several values of the smoothing, to choose from."""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import fastdeblur as fd
from fastdeblur.cli.arguments import check_extension
from fastdeblur.cli.pipeline import read_as
from fastdeblur.cli.report import Report, working_on
from fastdeblur.cli.settings import files_read
from fastdeblur.cli.targets import first_source, refuse_inputs
from fastdeblur.io._paths import check_target

Array = NDArray[Any]

_FACTORS = (0.25, 0.5, 1, 2, 4)
#: The crop's side, and about the side to which each panel is enlarged.
_CROP, _PANEL = 256, 512
_COLUMNS, _GAP, _CAPTION, _FONT_SIZE = 3, 8, 34, 20
#: Values other than 8-bit ones are shown from black at the first of these percentiles to white at the second.
_PERCENTILES = (0.1, 99.9)


def run(args: argparse.Namespace, restorer: fd.StackRestorer, report: Report) -> int:
    """Draw the preview of the first input. Nothing else is written."""
    check_extension("--preview", args.preview, (".png", ".jpg", ".jpeg", ".tif", ".tiff"))
    source = first_source(args)
    refuse_inputs([args.preview], [source, *filter(Path.is_file, args.inputs), *files_read(args)])
    check_target(args.preview, args.overwrite)

    with working_on(source):
        image = read_as(source, args, restorer.memory_for_image, None)
        preview = restorer.preview(image, _FACTORS, _CROP)
    if len(preview.box) == 1:
        raise ValueError(f"{source}: --preview draws images and volumes, and this is a 1-D signal")

    captions = ["input"]
    for factor, weight in zip(_FACTORS, preview.weights, strict=True):
        if args.weight == "auto":
            captions.append(f"--smoothing {factor * args.smoothing:g}   (weight {np.mean(weight):.3g})")
        else:
            captions.append(f"--weight {np.mean(weight):.3g}")
    fd.io.write(args.preview, _sheet(_panels(preview), captions), overwrite=args.overwrite)

    if not args.quiet:
        (top, bottom), (left, right) = preview.box[-2:]
        report.print(f"{source} -> {args.preview}: a preview of rows {top} to {bottom}, columns {left} to {right}")
    if args.output is not None:
        report.note(f"{args.output} was not written; leave out --preview to restore the whole image")
    return 0


def _panels(preview: fd.Preview) -> list[Array]:
    """The crops as enlarged 8-bit RGB pictures with one grey scale. A volume shows its middle plane."""
    crops = [preview.before, *preview.after]
    if len(preview.box) == 3:
        crops = [crop[len(crop) // 2] for crop in crops]
    low, high = 0.0, 255.0
    if preview.before.dtype != np.uint8:
        low, high = np.percentile(np.nan_to_num(crops[1 + _FACTORS.index(1)]), _PERCENTILES)

    zoom = max(_PANEL // max(crops[0].shape[:2]), 1)
    panels = []
    for crop in crops:
        shades = np.nan_to_num((np.atleast_3d(crop).astype(np.float64) - low) / ((high - low) or 1))
        if shades.shape[-1] != 3:
            shades = shades.mean(axis=-1, keepdims=True).repeat(3, axis=-1)
        panels.append(np.rint(255 * shades.clip(0, 1)).astype(np.uint8).repeat(zoom, 0).repeat(zoom, 1))
    return panels


def _sheet(panels: list[Array], captions: list[str]) -> Array:
    """The panels in rows, each under its caption."""
    from PIL import Image, ImageDraw, ImageFont

    width = max(panels[0].shape[1], 3 * _PANEL // 4) + _GAP  # a narrow crop must leave room for its caption
    height = panels[0].shape[0] + _CAPTION
    rows = -(-len(panels) // _COLUMNS)
    sheet = Image.new("RGB", (_COLUMNS * width + _GAP, rows * height + _GAP), "white")
    pen, font = ImageDraw.Draw(sheet), ImageFont.load_default(_FONT_SIZE)
    for number, (panel, caption) in enumerate(zip(panels, captions, strict=True)):
        row, column = divmod(number, _COLUMNS)
        left, top = _GAP + column * width, row * height
        pen.text((left, top + _GAP), caption, "black", font)
        sheet.paste(Image.fromarray(panel), (left, top + _CAPTION))
    return np.asarray(sheet)
