"""The keyword options that every entry point shares, checked once."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields
from functools import partial
from typing import Any, Literal, cast

import numpy as np
from numpy.typing import ArrayLike

from fastdeblur._core import checks
from fastdeblur._core.camera import Camera
from fastdeblur._core.gamma import Gamma, checked_gamma
from fastdeblur._core.problem import BOUNDARIES, NOISES, Array, Boundary, Noise
from fastdeblur._core.result import Step
from fastdeblur._driver import registry
from fastdeblur._estimation.noise import NoiseModel
from fastdeblur.models.base import Model
from fastdeblur.models.square_root import SquareRootModel
from fastdeblur.solvers.base import Solver

Weight = float | Sequence[float] | Array | Literal["auto"]
NoiseOption = Noise | Literal["camera"] | Camera
Background = ArrayLike | Literal["auto"]
ChannelAxis = int | Literal["auto"] | None
Bounds = tuple[float | None, float | None] | None
Callback = Callable[[Step], object] | None
Mask = ArrayLike | Literal["auto"] | None
Curve = float | Literal["srgb"] | None


class Levels(tuple[float, ...]):
    """A constant background for each channel."""


def _weight(weight: Any) -> float | tuple[float, ...] | Literal["auto"]:
    if isinstance(weight, list | tuple | np.ndarray) and np.ndim(weight) == 1:
        return tuple(checks.number("each weight", each, 0) for each in weight)
    if isinstance(weight, str):
        if weight != "auto":
            raise ValueError(f"weight must be 'auto' or a finite number of at least 0; got {weight!r}")
        return "auto"
    return checks.number("weight", weight, 0)


def _solver(solver: object) -> Solver:
    if isinstance(solver, Solver):
        return solver
    raise TypeError(f"solver must be None or an object such as fastdeblur.solvers.SplitBregman(); got {solver!r}")


def checked_channel_axis(axis: object) -> ChannelAxis:
    if axis is None:
        return None
    if isinstance(axis, str) and axis == "auto":
        return "auto"
    if isinstance(axis, int | np.integer) and not isinstance(axis, bool):
        return int(axis)
    raise ValueError(f"channel_axis must be 'auto', None or the number of an axis; got {axis!r}")


def _spacing(spacing: Sequence[float]) -> tuple[float, ...]:
    if np.ndim(spacing) != 1 or len(spacing) == 0:
        raise ValueError(f"spacing must hold one pixel size for each spatial axis; got {spacing!r}")
    sizes = [checks.number("each spacing", size, 0, above=True) for size in spacing]
    return tuple(size / min(sizes) for size in sizes)


def _noise(noise: Any) -> NoiseOption:
    if isinstance(noise, Camera) or (isinstance(noise, str) and noise in (*NOISES, "camera")):
        return cast(NoiseOption, noise)
    raise ValueError(f"noise must be one of 'gaussian', 'poisson', 'camera', or a fastdeblur.Camera; got {noise!r}")


def _background(background: Any) -> float | Array | Levels | Literal["auto"]:
    if isinstance(background, Levels):
        return background
    if isinstance(background, str):
        if background != "auto":
            raise ValueError(
                f"background must be 'auto', a finite number of at least 0 or an array; got {background!r}"
            )
        return "auto"
    if isinstance(background, int | float) or np.ndim(background) == 0:
        return checks.number("background", background, 0)
    values = np.array(background)
    if values.dtype.kind not in "uif" or not np.all(np.isfinite(values) & (values >= 0)):
        raise ValueError("background must be finite and at least 0 everywhere")
    return values


def _bounds(bounds: Any) -> tuple[float, float] | None:
    try:
        low, high = bounds
    except (TypeError, ValueError):
        raise ValueError(f"bounds must be (low, high), with None for an open end; got {bounds!r}") from None
    low = -math.inf if low is None or low == -math.inf else checks.number("the lower bound", low)
    high = math.inf if high is None or high == math.inf else checks.number("the upper bound", high)
    if low > high:
        raise ValueError(f"the bounds are crossed: the lower, {low:g}, is above the upper, {high:g}")
    return None if (low, high) == (-math.inf, math.inf) else (low, high)


def _mask(mask: ArrayLike) -> Array | Literal["auto"]:
    if isinstance(mask, str):
        if mask != "auto":
            raise ValueError(f"mask must be None, 'auto' or a boolean array; got {mask!r}")
        return "auto"
    values = np.asarray(mask)
    if values.dtype != bool:
        raise ValueError(f"mask must be a boolean array, True where a pixel was observed; got type {values.dtype}")
    return values


def _refine(refine: Any) -> bool | NoiseModel:
    """Tiles get the noise of the whole image in place of True."""
    return refine if isinstance(refine, NoiseModel) else checks.one_of("refine", refine, (True, False))


def _callback(callback: Any) -> Callback:
    if not callable(callback):
        raise TypeError(f"callback must be None or a function of one Step; got {callback!r}")
    return callback


def _option(default: Any, check: Callable[[Any], Any]) -> Any:
    """A field of `Options`. ``check`` gets any value but the default, and returns what is kept."""
    return field(default=default, metadata={"check": check})


@dataclass(frozen=True, eq=False)
class Options:
    """The options after checking. `fastdeblur.restore` describes them, and every entry point spells them out."""

    weight: float | tuple[float, ...] | Literal["auto"] = _option("auto", _weight)
    model: Model = _option(registry.MODELS["tv"], registry.model_of)
    solver: Solver | None = _option(None, _solver)
    boundary: Boundary = _option("unknown", partial(checks.one_of, "boundary", accepted=BOUNDARIES))
    channel_axis: ChannelAxis = _option("auto", checked_channel_axis)
    spacing: tuple[float, ...] | None = _option(None, _spacing)
    noise: NoiseOption = _option("gaussian", _noise)
    background: float | Array | Levels | Literal["auto"] = _option(0, _background)
    sigma: float | None = _option(None, partial(checks.number, "sigma", low=0))
    bounds: tuple[float, float] | None = _option(None, _bounds)
    mask: Array | Literal["auto"] | None = _option(None, _mask)
    normalize: bool = _option(True, partial(checks.one_of, "normalize", accepted=(True, False)))
    tol: float | None = _option(None, partial(checks.number, "tol", low=0))
    max_iter: int | None = _option(None, partial(checks.integer, "max_iter", low=1))
    workers: int | None = _option(None, partial(checks.integer, "workers", low=1))
    callback: Callback = _option(None, _callback)
    gamma: Gamma | None = _option(None, checked_gamma)
    progress: bool = _option(False, partial(checks.one_of, "progress", accepted=(True, False)))
    refine: bool | NoiseModel = _option(False, _refine)

    @property
    def data_term(self) -> Noise:
        return "gaussian" if self.noise == "gaussian" else "poisson"

    @property
    def camera(self) -> Camera | None:
        return self.noise if isinstance(self.noise, Camera) else None

    @property
    def finds_background(self) -> bool:
        """Whether the background is ``"auto"``."""
        return isinstance(self.background, str)

    @property
    def separates_channels(self) -> bool:
        """Whether each channel has its own weight."""
        return isinstance(self.model, SquareRootModel)

    @property
    def finds_mask(self) -> bool:
        """Whether the mask is ``"auto"``."""
        return isinstance(self.mask, str)

    @classmethod
    def checked(cls, **given: Any) -> "Options":
        """Check every option that does not depend on the image."""
        changed = ((_FIELDS[name], value) for name, value in given.items() if value is not _FIELDS[name].default)
        options = cls(**{option.name: option.metadata["check"](value) for option, value in changed})
        if options.noise == "gaussian":
            options._check_for_gaussian_noise()
        else:
            options._check_for_counts()
        if isinstance(options.weight, tuple) and not options.separates_channels:
            raise TypeError(
                f"weight must be 'auto' or a finite number of at least 0; got {given['weight']!r}. "
                "Only the models 'fluorescence' and 'stars' take one for each channel"
            )
        return options

    def _check_for_gaussian_noise(self) -> None:
        if isinstance(self.model, SquareRootModel):
            raise ValueError(
                f"{type(self.model).__name__} is a model of photon counts; pass noise='poisson' for counts, or "
                "noise='camera' for a camera's own units. For Gaussian noise, use model='tv'"
            )
        if self.background.any() if isinstance(self.background, np.ndarray) else self.background:
            raise ValueError("background needs noise='poisson'; for Gaussian noise, subtract it from the image")

    def _check_for_counts(self) -> None:
        if self.sigma is not None:
            raise ValueError("sigma is for Gaussian noise; Poisson counts carry their own noise level")
        if self.gamma is not None and self.noise != "poisson":
            raise ValueError("a camera's values are linear in the light, so they take no gamma")
        low, high = self.bounds or (-math.inf, math.inf)
        if self.camera is not None and high <= self.camera.offset:
            raise ValueError(
                f"the result lies above the camera's offset, {self.camera.offset:g}, so the upper bound must"
            )
        if self.noise == "poisson" and high <= 0:
            raise ValueError("Poisson noise gives a non-negative result, so the upper bound must be above 0")
        if isinstance(self.model, SquareRootModel) and (high < math.inf or low > (self.camera or Camera(1)).offset):
            raise ValueError(
                f"{type(self.model).__name__} keeps the light at or above 0, and takes no other bounds; "
                "leave them out, or use model='tv'"
            )


_FIELDS = {option.name: option for option in fields(Options)}
