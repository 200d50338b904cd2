"""How a frame is cut into overlapping patches, each small enough for one PSF of a field to hold all over it."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fastdeblur._core.placed_field import PlacedField
from fastdeblur._core.problem import Array, Problem
from fastdeblur.operators.fft_plan import fast_length

#: A patch's PSF is cut to the box that holds this share of its light along each axis.
_KEPT_LIGHT = 0.999
#: The share of the light that lies within a PSF's reach.
_LIGHT_WITHIN_REACH = 0.9

# The study "patches" refits these.
#: Neighbours cross-fade over so many pixels on either side of a cut, or so many reaches of the PSF if that is more.
_FADE, _FADE_IN_REACHES = 16, 2.0
#: A patch is solved for at least this share of the fade's width beyond the fade.
_GUARD = 0.125
#: An axis of `_TYPICAL_SIDE` pixels gets so many patches for each unit of `change_along`. A longer one gets more, by
#: this power of its length, since their overlap then costs less.
_PATCHES_PER_CHANGE, _LENGTH_EXPONENT = 3.7, 0.3
_TYPICAL_SIDE = 512

#: The automatic weight is tried on so many patches, or on a square number near that; each this wide, or so many times
#: as wide as its PSF.
_WEIGHT_PATCHES, _WEIGHT_SIDE, _WEIGHT_SIDE_IN_PSFS = 9, 96, 4
#: Such a patch moves to a given PSF that is within this share of the distance between two of them.
_NEAR_A_NODE = 0.49


class _Span(NamedTuple):
    """A patch along one axis: the pixels that it answers for, those that it blends into, and its window over those."""

    core: slice
    kept: slice
    window: Array


@dataclass(frozen=True)
class Patch:
    """A box of the frame with its PSF.

    Attributes
    ----------
    box
        The pixels that it is solved on.
    kept, windows
        The pixels to which it adds its result, and the factor along each axis there. The windows add up to 1.
    share
        The part of its pixels that it answers for.
    """

    psf: Array
    box: tuple[slice, ...]
    kept: tuple[slice, ...]
    windows: tuple[Array, ...]
    share: float

    @property
    def kept_in_box(self) -> tuple[slice, ...]:
        pairs = zip(self.kept, self.box, strict=True)
        return tuple(slice(kept.start - box.start, kept.stop - box.start) for kept, box in pairs)


class Patching:
    """The patches of a problem that has a field, in row-major order."""

    def __init__(self, problem: Problem) -> None:
        assert problem.field is not None
        assert problem.psf is not None
        self._field, self._shape = problem.field, problem.shape
        self._spans, self._guards = [], []
        for axis, n in enumerate(problem.shape):
            reach = _reach_along(problem.psf, axis, _LIGHT_WITHIN_REACH)
            fade = max(math.ceil(_FADE / problem.spacing[axis]), math.ceil(_FADE_IN_REACHES * reach))
            self._spans.append(_spans(n, _count_along(problem.field, axis, n, fade), fade))
            self._guards.append(math.ceil(_GUARD * 2 * fade))

    def __len__(self) -> int:
        return math.prod(map(len, self._spans))

    def __iter__(self) -> Iterator[Patch]:
        centres = [[(span.core.start + span.core.stop - 1) / 2 for span in spans] for spans in self._spans]
        first_spans, *other_spans = self._spans
        for first, centre in zip(first_spans, centres[0], strict=True):  # a row at a time, since PSFs may be large
            psfs = self._field.on_grid([[centre], *centres[1:]]).reshape(-1, *self._field.psf_shape)
            for others, psf in zip(itertools.product(*other_spans), psfs, strict=True):
                yield self._patch((first, *others), trimmed(psf))

    def typical_pixels(self) -> int:
        """About how many pixels a patch is solved on."""
        widths = (max(len(span.window) for span in spans) for spans in self._spans)
        return math.prod(widths)

    def _patch(self, spans: Sequence[_Span], psf: Array) -> Patch:
        box = []
        for span, guard, n, side in zip(spans, self._guards, self._shape, psf.shape, strict=True):
            needed = min(span.kept.stop + guard, n) - max(span.kept.start - guard, 0)
            filling_its_grid = fast_length(needed + side - 1) - (side - 1)
            box.append(_centred((span.kept.start + span.kept.stop) / 2, filling_its_grid, n))
        share = math.prod(_length(span.core) / _length(part) for span, part in zip(spans, box, strict=True))
        return Patch(psf, tuple(box), tuple(span.kept for span in spans), tuple(span.window for span in spans), share)


def problem_in(problem: Problem, box: Sequence[slice], psf: Array) -> Problem:
    """The problem of a box under one PSF, with arrays of its own. Nothing is known of what lies beyond it."""
    index = (slice(None), *box)
    mask, background = problem.mask, problem.background
    if mask is not None:
        mask = None if mask[index].all() else mask[index].copy()
    if isinstance(background, np.ndarray):
        background = background[index]
    precision = None if problem.precision is None else problem.precision[index].copy()
    part = replace(problem, data=problem.data[index].copy(), mask=mask, background=background, precision=precision)
    return replace(part, psf=psf, field=None, boundary="unknown")


def is_observed(problem: Problem) -> bool:
    """Whether each channel has an observed pixel."""
    return problem.mask is None or all(channel.any() for channel in problem.mask)


def problems_for_weight(problem: Problem) -> list[Problem]:
    """A few boxes under their own PSFs, spread over the axes along which the blur changes."""
    field = problem.field
    assert field is not None
    most = round(_WEIGHT_PATCHES ** (1 / max(sum(count > 1 for count in field.grid), 1)))
    centres = [_centres_for_weight(nodes, n, most) for nodes, n in zip(field.positions, problem.shape, strict=True)]
    problems = []
    for centre in itertools.product(*centres):
        psf = trimmed(field.at(centre))
        box = []
        for place, n, side, count in zip(centre, problem.shape, psf.shape, field.grid, strict=True):
            width = n if count == 1 else max(_WEIGHT_SIDE, _WEIGHT_SIDE_IN_PSFS * side)
            box.append(_centred(place, width, n))
        problems.append(problem_in(problem, box, psf))
    return list(filter(is_observed, problems))


def trimmed(psf: Array) -> Array:
    """The PSF without its faintest margins, and with the sum that it had."""
    reaches = [_reach_along(psf, axis, _KEPT_LIGHT) for axis in range(psf.ndim)]
    part = psf[*(slice(n // 2 - reach, n // 2 + reach + 1) for n, reach in zip(psf.shape, reaches, strict=True))]
    return part * (psf.sum() / part.sum())


def change_along(field: PlacedField, axis: int) -> float:
    """How much the PSF changes over the whole frame: the length of its path along an axis, in units of its own norm."""
    lines = np.moveaxis(field.psfs.reshape(*field.grid, -1), axis, 0)
    squares = np.square(lines).sum(axis=-1)
    steps = np.sqrt(np.square(np.diff(lines, axis=0)).sum(axis=-1) / ((squares[1:] + squares[:-1]) / 2))
    return float(steps.sum(axis=0).mean())


def _count_along(field: PlacedField, axis: int, n: int, fade: int) -> int:
    """The patches along an axis of a box. They are as wide as in the whole frame, and no narrower than their fade."""
    whole = field.whole[axis]
    in_whole = _PATCHES_PER_CHANGE * change_along(field, axis) * (whole / _TYPICAL_SIDE) ** _LENGTH_EXPONENT
    return max(min(math.ceil(in_whole * n / whole), n // fade), 1)


def _spans(n: int, count: int, fade: int) -> list[_Span]:
    edges = [n * k // count for k in range(count + 1)]
    spans = []
    for start, stop in itertools.pairwise(edges):
        kept = slice(max(start - fade, 0), min(stop + fade, n))
        places = np.arange(kept.start, kept.stop) + 0.5
        risen = np.interp(places, (start - fade, start + fade), (0, 1)) if start > 0 else np.ones(len(places))
        fallen = np.interp(places, (stop - fade, stop + fade), (0, 1)) if stop < n else 0
        spans.append(_Span(slice(start, stop), kept, risen - fallen))
    return spans


def _centres_for_weight(nodes: Array, n: int, most: int) -> list[float]:
    """The sample of a large frame is a row of blocks with a node in each, and a box must not straddle two."""
    count = min(most, len(nodes))
    centres = []
    for place in (np.arange(count) + 0.5) * n / count:
        nearest = nodes[np.abs(nodes - place).argmin()]
        is_near = count > 1 and abs(nearest - place) < _NEAR_A_NODE * n / count
        centres.append(float(nearest if is_near else place))
    return centres


def _reach_along(psf: Array, axis: int, share: float) -> int:
    """The distance from the centre along an axis within which this share of the light lies."""
    n = psf.shape[axis]
    profile = np.abs(psf).sum(axis=tuple(other for other in range(psf.ndim) if other != axis))
    light_within = np.bincount(np.abs(np.arange(n) - n // 2), profile).cumsum()
    return int(light_within.searchsorted(share * light_within[-1]))


def _centred(centre: float, width: int, n: int) -> slice:
    """So many pixels about a centre, moved or cut to lie within an axis."""
    width = min(width, n)
    start = min(max(math.floor(centre - width / 2), 0), n - width)
    return slice(start, start + width)


def _length(span: slice) -> int:
    return span.stop - span.start
