"""What a solve would take from the data, found once so that many solves can share it."""

from dataclasses import replace
from typing import Any

from fastdeblur._estimation.blank import is_blank
from fastdeblur.engine import Notify, automatic_weight, warn
from fastdeblur.examination import pose_quietly
from fastdeblur.options import Options
from fastdeblur.posing import Posed
from fastdeblur.problem import Array


def settled(image: Any, psf: Array | None, options: Options) -> Options:
    """The options with the weight, and the model's open fields, as `restore` would choose them for this image."""
    return _settled(pose_quietly(image, psf, options), options)


def settled_for_series(image: Any, psf: Array | None, options: Options) -> Options | None:
    """The same, or None if the image is blank or needs no smoothing, which says nothing of the next."""
    posed = pose_quietly(image, psf, options)
    if is_blank(posed.problem):
        return None
    chosen = _settled(posed, options, lambda *_: None)  # the image's own solve gives the warning
    return chosen if chosen.weight else None


def _settled(posed: Posed, options: Options, notify: Notify = warn) -> Options:
    weight = automatic_weight(posed, options, notify) if options.weight == "auto" else options.weight
    if weight == 0:
        return replace(options, weight=0.0)
    fitted = posed.model.fitted(posed.problem.weighted(weight / posed.weight_unit))
    return replace(
        options, weight=weight, model=options.model if fitted is posed.model else fitted.rescaled(posed.scale)
    )
