"""``--plot``: before, after, residual and convergence."""

import argparse
import itertools
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import fastdeblur as fd
from fastdeblur.cli.arguments import check_extension
from fastdeblur.io._paths import atomic_file, check_target

Array = NDArray[Any]

_LONGEST_SIDE = 1024


@dataclass(frozen=True)
class View:
    """The middle of a frame, or of its middle slice, with the channels last."""

    before: Array
    after: Array
    residual: Array
    weight: float
    history: tuple[fd.Step, ...]


def check(path: Path) -> None:
    check_extension("--plot", path, (".png", ".pdf", ".svg", ".jpg"))
    check_target(path, True)
    if find_spec("matplotlib") is None:
        raise ValueError("--plot needs Matplotlib: pip install 'fastdeblur[plot]'")


def view_of(image: Array, result: fd.StackResult, args: argparse.Namespace) -> View:
    """The view of a stack's first frame."""
    frame = result.frames[0]
    before, after = (frame.cut(np.asarray(array)) for array in (image, result.image))
    if "S" not in frame.axes:
        before, after = before[..., np.newaxis], after[..., np.newaxis]
    shape = before.shape[:-1]
    psf = np.ones((1,) * len(shape)) if frame.psf is None else frame.psf

    sides = (psf.shape[0] | 1, _LONGEST_SIDE, _LONGEST_SIDE) if len(shape) == 3 else (_LONGEST_SIDE,) * len(shape)
    middle = tuple(slice(max((n - side) // 2, 0), (n + side) // 2) for n, side in zip(shape, sides, strict=True))
    before, after = before[middle].astype(after.dtype), np.array(after[middle])
    blurring = psf if frame.psf_field is None else _field_within(frame.psf_field, middle, shape)
    residual = before - _predicted(after, blurring, image.dtype, args) - _background(frame, args)

    # Light from beyond what is shown is not known here, so the border would show a misfit that is none.
    for axis, (shown, whole) in enumerate(zip(residual.shape, shape, strict=False)):
        reach = psf.shape[axis] // 2
        if (args.boundary == "unknown" or shown < whole) and shown > 2 * reach > 0:
            lines = np.moveaxis(residual, axis, 0)
            lines[:reach] = lines[-reach:] = 0
    if len(shape) == 3:
        before, after, residual = (volume[len(volume) // 2] for volume in (before, after, residual))
    return View(before, after, residual, float(np.mean(frame.weight)), frame.history)


def _field_within(field: fd.psf.Field, box: tuple[slice, ...], shape: tuple[int, ...]) -> fd.psf.Field:
    """The field of a box of the frame, on as fine a grid."""
    spans = [range(n)[span] for span, n in zip(box, shape, strict=True)]
    grid = [min(count, len(span)) for count, span in zip(field.psfs.shape, spans, strict=False)]
    places = [np.linspace(span[0], span[-1], count) for span, count in zip(spans, grid, strict=True)]
    psfs = np.array([field.at(point, shape) for point in itertools.product(*places)])
    return fd.psf.Field(psfs.reshape(*grid, *psfs.shape[1:]))


def _predicted(after: Array, psf: Array | fd.psf.Field, stored_type: np.dtype, args: argparse.Namespace) -> Array:
    """The result, blurred again."""
    white = np.iinfo(stored_type).max if stored_type.kind in "ui" else 1
    boundary: Any = "reflect" if args.boundary == "unknown" else args.boundary
    finite = np.nan_to_num(after) / white
    return white * fd.blur(finite, psf, boundary, channel_axis=-1, normalize=False, gamma=args.gamma)


def _background(frame: fd.FrameRecord, args: argparse.Namespace) -> Any:
    """The level under each channel. One from a file stays in the residual."""
    if frame.background is not None:
        return frame.background
    try:
        return float(args.background)
    except ValueError:
        return 0.0


def draw(path: Path, view: View, overwrite: bool) -> None:
    from matplotlib.figure import Figure  # optional, and slow to load

    figure = Figure(figsize=(11, 9), layout="constrained")
    before, after, residual, convergence = figure.subplots(2, 2).flat
    low, high = float(view.after.min()), float(view.after.max())
    _show(before, view.before, "Before", low, high)
    _show(after, view.after, f"After (weight {view.weight:.4g})", low, high)
    spread = float(np.nanpercentile(np.abs(view.residual), 99))
    _show(residual, view.residual, f"Residual, ±{spread:.3g} (should look like noise)", -spread, spread)
    steps = [step for step in view.history if step.residual > 0]
    convergence.semilogy([step.iteration for step in steps], [step.residual for step in steps], ".-")
    convergence.set(title="Convergence", xlabel="iteration", ylabel="the solver's residual")
    with atomic_file(path, overwrite) as file:
        figure.savefig(file, format=path.suffix[1:].lower())


def _show(axes: Any, values: Array, title: str, low: float, high: float) -> None:
    axes.set_title(title)
    if values.ndim == 2:
        axes.plot(values)
        return
    shades = np.clip(np.nan_to_num((values - low) / (high - low or 1)), 0, 1)
    axes.imshow(shades if shades.shape[-1] == 3 else shades.mean(axis=-1), cmap="gray", vmin=0, vmax=1)
    axes.set_axis_off()
