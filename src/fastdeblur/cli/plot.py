"""``--plot``: before, after, residual and convergence."""

from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from fastdeblur._core import checks
from fastdeblur._core.problem import Array
from fastdeblur._core.result import Result, Step
from fastdeblur.api.forward import blur
from fastdeblur.io._atomic import atomic_file, check_target
from fastdeblur.tiles.job import Job

_LONGEST_SIDE = 1024


@dataclass(frozen=True)
class View:
    """The middle of a frame, or of its middle slice, with the channels last."""

    before: Array
    after: Array
    residual: Array
    weight: float
    history: tuple[Step, ...]


def check(path: Path) -> None:
    checks.one_of("the extension of --plot", path.suffix.lower(), (".png", ".pdf", ".svg", ".jpg"))
    check_target(path, True)
    if find_spec("matplotlib") is None:
        raise ValueError("--plot needs Matplotlib: pip install 'fastdeblur[plot]'")


def view_of(before: Array, after: Array, job: Job, result: Result) -> View:
    shape = job.layout.shape
    sides = [2 * job.blur_reach[0] + 1, _LONGEST_SIDE, _LONGEST_SIDE] if len(shape) == 3 else [_LONGEST_SIDE] * 2
    middle = [slice(max((n - side) // 2, 0), (n + side) // 2) for n, side in zip(shape, sides, strict=False)]
    before, after = (job.layout.channels_first(array)[:, *middle].astype(job.dtype) for array in (before, after))
    boundary = "reflect" if job.options.boundary == "unknown" else job.options.boundary
    levels = job.options.background if result.background is None else result.background
    gamma, background = job.options.gamma, np.asarray(levels, job.dtype).reshape(-1, *(1,) * len(shape))
    light, background = (after, background) if gamma is None else map(gamma.decoded, (after, background))
    predicted = light if job.psf is None else blur(light, job.psf, boundary, channel_axis=0, normalize=False)
    residual = before - (predicted + background if gamma is None else gamma.encoded(predicted + background))
    for axis, (n, reach) in enumerate(zip(before.shape[1:], job.blur_reach, strict=True), 1):
        # Light from beyond what is shown is not known here, so the border would show a misfit that is none.
        if (job.options.boundary == "unknown" or n < shape[axis - 1]) and n > 2 * reach > 0:
            lines = np.moveaxis(residual, axis, 0)
            lines[:reach] = lines[-reach:] = 0
    planes = [before, after, residual]
    before, after, residual = (np.moveaxis(p[:, p.shape[1] // 2] if len(shape) == 3 else p, 0, -1) for p in planes)
    return View(before, after, residual, float(np.mean(result.weight)), result.history)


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
