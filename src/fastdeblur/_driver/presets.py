"""Presets: the options that suit a kind of data, under one name.

To add one, give it a row in `PRESETS`, and its name to ``PRESET_NAMES`` of ``cli/arguments.py``.
"""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import WRAPPER_ASSIGNMENTS, wraps
from typing import Any, ParamSpec, TypeVar

from fastdeblur._core import checks
from fastdeblur._core.wording import option
from fastdeblur.models.sky import StarField

_Arguments = ParamSpec("_Arguments")
_Returned = TypeVar("_Returned")


@dataclass(frozen=True)
class Preset:
    """Arguments as a user would give them.

    Attributes
    ----------
    options
        Those for every call.
    with_blur
        Further ones for a call that has a PSF.
    psf
        The words for the PSF, for the entry points that take words and are given no ``psf``.
    """

    options: Mapping[str, Any]
    with_blur: Mapping[str, Any] = field(default_factory=dict)
    psf: str | None = None


PRESETS = {
    "microscope": Preset(
        options={"model": "fluorescence", "noise": "camera"},
        # Denoising keeps the background, so that the result is as bright as the input.
        with_blur={"background": "auto"},
        psf="microscope",
    ),
    "sky": Preset(options={"model": StarField(), "mask": "auto"}, psf="stars"),
}

#: A preset's values for these options describe its counts, so they give way if the user asks for Gaussian noise.
_FOR_COUNTS = ("model", "background")


def checked_preset(name: str, preset: Any) -> str:
    return checks.one_of(name, preset, PRESETS)


def preset_arguments(given: Mapping[str, Any], takes_psf_words: bool) -> dict[str, Any]:
    """The arguments that the preset among the given ones adds to them."""
    preset = PRESETS[checked_preset(option("preset"), given["preset"])]
    added = dict(preset.options)
    if takes_psf_words:
        added["psf"] = preset.psf
    if given.get("psf", added.get("psf")) is not None:
        added |= preset.with_blur

    noise = given.get("noise")
    if "noise" in added and isinstance(noise, str) and noise == "gaussian":
        added = {name: value for name, value in added.items() if name not in _FOR_COUNTS}
    return {name: value for name, value in added.items() if name not in given}


def with_presets(
    *, takes_psf_words: bool = False
) -> Callable[[Callable[_Arguments, _Returned]], Callable[_Arguments, _Returned]]:
    """A decorator for an entry point, which fills the arguments that a call leaves out from its ``preset``.

    Within the function a default cannot be told from the same value when it is given, and only the first gives way.
    """

    def decorate(function: Callable[_Arguments, _Returned]) -> Callable[_Arguments, _Returned]:
        @wraps(function, (*WRAPPER_ASSIGNMENTS, "__kwdefaults__"))  # for tools that do not follow __wrapped__
        def entry_point(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Returned:
            if kwargs.get("preset") is not None:
                positional = dict(zip(inspect.signature(function).parameters, args, strict=False))
                kwargs.update(preset_arguments(positional | kwargs, takes_psf_words))
            return function(*args, **kwargs)

        return entry_point

    return decorate
