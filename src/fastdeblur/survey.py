"""What a solve would take from the data, found once so that many solves can share it."""

from dataclasses import replace
from typing import Any

from fastdeblur.engine import automatic_weight
from fastdeblur.options import Options
from fastdeblur.posing import pose
from fastdeblur.problem import Array
from fastdeblur.workspace import Workspace


def settled(image: Any, psf: Array | None, options: Options) -> Options:
    """The options with the weight, and the model's open fields, as `restore` would choose them for this image."""
    posed = pose(image, psf, options, Workspace())
    weight = automatic_weight(posed, options) if options.weight == "auto" else options.weight
    if weight == 0:
        return replace(options, weight=0.0)
    fitted = posed.model.fitted(posed.problem.weighted(weight / posed.weight_unit))
    return replace(
        options, weight=weight, model=options.model if fitted is posed.model else fitted.rescaled(posed.scale)
    )
