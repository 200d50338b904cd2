"""What a solve would take from the data, found once so that many solves can share it."""

from dataclasses import replace
from typing import Any

from fastdeblur._core.problem import Array
from fastdeblur._core.result import Notify, warn
from fastdeblur._driver.normalisation import Normalised
from fastdeblur._driver.options import Options
from fastdeblur._driver.restoration import automatic_weight, noise_of
from fastdeblur._driver.screening import normalised_quietly
from fastdeblur._estimation.blank import is_blank


def shared_options(image: Any, psf: Array | None, options: Options) -> Options:
    """The options with all that `restore` would estimate from this image: weight, model, noise and background."""
    return _shared(normalised_quietly(image, psf, options), options)


def shared_by_series(image: Any, psf: Array | None, options: Options) -> Options | None:
    """The same, or None if the image is blank or needs no smoothing, which says nothing of the next."""
    unit = normalised_quietly(image, psf, options)
    if is_blank(unit.problem):
        return None
    chosen = _shared(unit, options, lambda *_: None)  # the image's own solve gives the warning
    return (
        replace(chosen, background=options.background, refine=options.refine) if chosen.weight else None
    )  # the sky may change


def _shared(unit: Normalised, options: Options, notify: Notify = warn) -> Options:
    weight = automatic_weight(unit, options, notify) if options.weight == "auto" else options.weight
    options = replace(options, noise=unit.camera or options.noise, background=unit.levels or options.background)
    if options.refine:
        options = replace(options, refine=noise_of(unit, options).rescaled(unit.scale, unit.floor))
    if weight == 0 and not options.separates_channels:
        return replace(options, weight=0.0)
    fitted = unit.model.fitted(unit.weighted(weight))
    return replace(options, weight=weight, model=options.model if fitted is unit.model else fitted.rescaled(unit.scale))
