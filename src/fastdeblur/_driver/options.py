"""The keyword options that every entry point shares, checked once."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import partial
from typing import Any, Literal, cast

import numpy as np
from numpy.typing import ArrayLike

from fastdeblur._core import checks
from fastdeblur._core.arrays import metadata_of, result_type
from fastdeblur._core.camera import Camera
from fastdeblur._core.gamma import Gamma, checked_gamma
from fastdeblur._core.memmaps import memmap_under
from fastdeblur._core.problem import BOUNDARIES, NOISES, Array, Boundary, Noise
from fastdeblur._core.result import Step
from fastdeblur._core.sections import sliceable
from fastdeblur._core.wording import option
from fastdeblur._driver import registry
from fastdeblur._driver.noise_map import own_sigma
from fastdeblur._driver.presets import checked_preset
from fastdeblur.models.base import Model
from fastdeblur.models.sky import StarField
from fastdeblur.solvers.base import Solver

Weight = float | Sequence[float] | Array | Literal["auto"]
NoiseOption = Noise | Literal["camera"] | Camera
Background = ArrayLike | Literal["auto"]
#: The number of an axis, ``"auto"``, or the name of a labelled image's dimension.
ChannelAxis = int | str | None
Bounds = tuple[float | None, float | None] | None
Callback = Callable[[Step], object] | None
Mask = ArrayLike | Literal["auto"] | None
Sigma = ArrayLike | None
Curve = float | Literal["srgb"] | None

# Each check gets the option's name in the user's words and any value but the default. It returns what is kept.


def _weight(name: str, weight: Any) -> float | tuple[float, ...] | Literal["auto"]:
    if isinstance(weight, list | tuple | np.ndarray) and np.ndim(weight) == 1:
        return tuple(checks.number("each weight", each, 0) for each in weight)
    if not isinstance(weight, str):
        return checks.number(name, weight, 0)
    if weight != "auto":
        raise ValueError(f"{name} must be 'auto' or a finite number of at least 0; got {weight!r}")
    return "auto"


def _solver(name: str, solver: object) -> Solver:
    if not isinstance(solver, Solver):
        raise TypeError(f"{name} must be None or an object such as fastdeblur.solvers.SplitBregman(); got {solver!r}")
    return solver


def _channel_axis(name: str, axis: object) -> ChannelAxis:
    if axis is None or isinstance(axis, str):
        return axis
    if isinstance(axis, bool) or not isinstance(axis, int | np.integer):
        raise ValueError(f"{name} must be 'auto', None or the number of an axis; got {axis!r}")
    return int(axis)


def _spacing(name: str, spacing: Sequence[float]) -> tuple[float, ...]:
    if np.ndim(spacing) != 1 or len(spacing) == 0:
        raise ValueError(f"{name} must hold one pixel size for each spatial axis; got {spacing!r}")
    sizes = [checks.number("each spacing", size, 0, above=True) for size in spacing]
    return relative_spacing(sizes)


def relative_spacing(sizes: Sequence[float]) -> tuple[float, ...]:
    """Pixel sizes in units of the smallest."""
    return tuple(size / min(sizes) for size in sizes)


def _noise(name: str, noise: Any) -> NoiseOption:
    is_named = isinstance(noise, str) and noise in (*NOISES, "camera")
    if not is_named and not isinstance(noise, Camera):
        raise ValueError(
            f"{name} must be one of 'gaussian', 'poisson', 'camera', or a fastdeblur.Camera; got {noise!r}"
        )
    return cast(NoiseOption, noise)


def _background(name: str, background: Any) -> Any:
    if isinstance(background, str):
        if background != "auto":
            raise ValueError(f"{name} must be 'auto', a finite number of at least 0 or an array; got {background!r}")
        return background
    if np.ndim(background) == 0:
        return checks.number(name, background, 0)
    is_stored = hasattr(background, "shape") and (
        not isinstance(background, np.ndarray) or memmap_under(background) is not None
    )
    if is_stored:  # its values are checked as they are read
        sliceable(name, background)
        return background
    values = np.array(background) if metadata_of(background) is None else background
    check_background(np.asarray(values))
    return values


def check_background(values: Array) -> None:
    if values.dtype.kind not in "uif" or not np.all(np.isfinite(values) & (values >= 0)):
        raise ValueError(f"{option('background')} must be finite and at least 0 everywhere")


def _sigma(name: str, sigma: Any) -> Any:
    """The values of an array are checked as they are read."""
    if isinstance(sigma, str) or np.ndim(sigma) == 0:
        return checks.number(name, sigma, 0)
    if hasattr(sigma, "shape"):
        sliceable(name, sigma)
        return np.ma.filled(sigma.astype(np.float64), np.nan) if np.ma.isMaskedArray(sigma) else sigma
    return sliceable(name, sigma)


def _bounds(name: str, bounds: Any) -> tuple[float, float] | None:
    try:
        given_low, given_high = bounds
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be (low, high), with None for an open end; got {bounds!r}") from None
    low = _bound("the lower bound", given_low, -math.inf)
    high = _bound("the upper bound", given_high, math.inf)
    if low > high:
        raise ValueError(f"the bounds are crossed: the lower, {low:g}, is above the upper, {high:g}")
    if (low, high) == (-math.inf, math.inf):
        return None
    return low, high


def _bound(name: str, value: Any, open_end: float) -> float:
    if value is None or value == open_end:
        return open_end
    return checks.number(name, value)


def _mask(name: str, mask: Any) -> Any:
    if isinstance(mask, str):
        if mask != "auto":
            raise ValueError(f"{name} must be None, 'auto' or a boolean array; got {mask!r}")
        return mask
    if not isinstance(getattr(mask, "dtype", None), np.dtype):
        mask = np.asarray(mask)
    if mask.dtype != bool:
        raise ValueError(f"{name} must be a boolean array, True where a pixel was observed; got type {mask.dtype}")
    return mask


def _gamma(name: str, gamma: object) -> Gamma | None:
    return checked_gamma(gamma)


def _callback(name: str, callback: Any) -> Callback:
    if not callable(callback):
        raise TypeError(f"{name} must be None or a function of one Step; got {callback!r}")
    return callback


_switch = partial(checks.one_of, accepted=(True, False))
_non_negative = partial(checks.number, low=0)
_count = partial(checks.integer, low=1)


def _option(default: Any, check: Callable[[str, Any], Any]) -> Any:
    """A field of `Options`."""
    return field(default=default, metadata={"check": check})


@dataclass(frozen=True, eq=False)
class Options:
    """What the user said, after checking. What is inferred from an image goes into `Estimates`.

    `fastdeblur.restore` describes the fields. An array for ``mask``, ``background`` or ``sigma`` keeps its labels and
    stays where it is stored, until it meets an image. The entry point has filled in what ``preset`` stands for.
    """

    weight: float | tuple[float, ...] | Literal["auto"] = _option("auto", _weight)
    model: Model = _option(registry.MODELS["tv"], registry.model_of)
    solver: Solver | None = _option(None, _solver)
    boundary: Boundary = _option("unknown", partial(checks.one_of, accepted=BOUNDARIES))
    channel_axis: ChannelAxis = _option("auto", _channel_axis)
    spacing: tuple[float, ...] | None = _option(None, _spacing)
    noise: NoiseOption = _option("gaussian", _noise)
    background: Any = _option(0, _background)
    sigma: Any = _option(None, _sigma)
    bounds: tuple[float, float] | None = _option(None, _bounds)
    mask: Any = _option(None, _mask)
    normalize: bool = _option(True, _switch)
    tol: float | None = _option(None, _non_negative)
    max_iter: int | None = _option(None, _count)
    workers: int | None = _option(None, _count)
    callback: Callback = _option(None, _callback)
    gamma: Gamma | None = _option(None, _gamma)
    progress: bool = _option(False, _switch)
    refine: bool = _option(False, _switch)
    smoothing: float = _option(1, _non_negative)
    preset: str | None = _option(None, checked_preset)
    resolution: float | None = _option(None, partial(checks.number, low=1))

    @classmethod
    def checked(cls, **given: Any) -> "Options":
        """Check every option that does not depend on the image."""
        kept = {}
        for name, value in given.items():
            if name not in _FIELDS:
                raise TypeError(f"there is no option {name!r}; there are {', '.join(_FIELDS)}")
            if value is not _FIELDS[name].default:
                kept[name] = _FIELDS[name].metadata["check"](option(name), value)
        if "resolution" in kept:
            kept["model"] = _at_resolution(kept.get("model"), kept["resolution"])
        options = cls(**kept)
        if options.smoothing != 1 and options.weight != "auto":
            raise ValueError(
                f"{option('smoothing')} multiplies the automatic weight, so give either it or {option('weight')}"
            )
        if options.noise == "gaussian":
            options._check_for_gaussian_noise()
        else:
            options._check_for_counts()
        return options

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
    def finds_mask(self) -> bool:
        """Whether the mask is ``"auto"``."""
        return isinstance(self.mask, str)

    @property
    def mask_array(self) -> Any:
        """The mask, if it is an array; else None."""
        return None if self.finds_mask else self.mask

    @property
    def background_array(self) -> Any:
        """The background, if it is an array; else None."""
        return None if isinstance(self.background, str | int | float) else self.background

    @property
    def sigma_array(self) -> Any:
        """``sigma``, if it is an array; else None."""
        return None if isinstance(self.sigma, int | float) else self.sigma

    def sigma_for(self, image: Any) -> Any:
        """The map of this image's noise: the one that was given, or else its own if that can be used."""
        if self.sigma is not None or self.noise != "gaussian" or self.refine:
            return self.sigma_array
        return own_sigma(image)

    def result_type(self, given: np.dtype) -> np.dtype:
        """The type of the result for an image of this type. With any preset it is float32."""
        return result_type(given) if self.preset is None else np.dtype(np.float32)

    def without_arrays(self) -> "Options":
        """The options to send along with a frame, which has its own part of each array."""
        return replace(
            self,
            mask=self.mask if self.finds_mask else None,
            background=self.background if self.background_array is None else 0.0,
            sigma=self.sigma if self.sigma_array is None else None,
        )

    def bounds_for(self, camera: Camera | None) -> tuple[float, float] | None:
        """The user's bounds, with the non-negativity that counts imply."""
        if self.noise == "gaussian":
            return self.bounds
        low, high = self.bounds or (-math.inf, math.inf)
        return max(low, _black_level(camera)), high

    def check_bounds_of_counts(self, camera: Camera | None) -> None:
        """Refuse bounds that counts from this camera, or bare counts, cannot meet."""
        low, high = self.bounds or (-math.inf, math.inf)
        if camera is not None and high <= camera.offset:
            raise ValueError(
                f"the upper bound is {high:g}, but the result lies above the camera's offset, {camera.offset:g}; "
                f"give {option('bounds')} in the image's units, with the offset included"
            )
        if self.noise == "poisson" and high <= 0:
            raise ValueError("Poisson noise gives a non-negative result, so the upper bound must be above 0")
        if self.model.needs_counts and (high < math.inf or low > _black_level(camera)):
            raise ValueError(
                f"{type(self.model).__name__} keeps the light at or above 0, and takes no other bounds; "
                f"leave them out, or use {option('model', 'tv')}"
            )

    def _check_for_gaussian_noise(self) -> None:
        if self.model.needs_counts:
            raise ValueError(
                f"{type(self.model).__name__} is a model of photon counts; pass {option('noise', 'poisson')} for "
                f"counts, or {option('noise', 'camera')} for a camera's own units. For Gaussian noise, use "
                f"{option('model', 'tv')}"
            )
        if self.refine and self.sigma_array is not None:
            raise ValueError(f"{option('refine', True)} takes one number for {option('sigma')}, and no map")
        has_background = self.background if self.background_array is None else np.any(self.background)
        if has_background and isinstance(self.model, StarField):
            raise ValueError(
                f"{option('preset', 'sky')} finds the sky itself and keeps it in the result; "
                f"leave {option('background')} out"
            )
        if has_background:
            raise ValueError(
                f"{option('background')} needs {option('noise', 'poisson')}; "
                "for Gaussian noise, subtract it from the image"
            )

    def _check_for_counts(self) -> None:
        if self.sigma is not None:
            raise ValueError(f"{option('sigma')} is for Gaussian noise; Poisson counts carry their own noise level")
        if self.gamma is not None and self.noise != "poisson":
            raise ValueError(f"a camera's values are linear in the light, so they take no {option('gamma')}")
        self.check_bounds_of_counts(self.camera)


def _at_resolution(model: Model | None, resolution: float) -> Model:
    if not isinstance(model, StarField):
        raise ValueError(f"{option('resolution')} needs {option('preset', 'sky')}, with no other {option('model')}")
    return replace(model, resolution=resolution)


def _black_level(camera: Camera | None) -> float:
    return 0.0 if camera is None else camera.offset


_FIELDS = {each.name: each for each in fields(Options)}
