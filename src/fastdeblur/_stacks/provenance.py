"""The record of how a stack was restored. Equal runs give equal records, so it has no path, time or thread count."""

import dataclasses
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fastdeblur import __version__
from fastdeblur._core.problem import Index
from fastdeblur._stacks.frames import Frames, StackCall
from fastdeblur._stacks.results import FrameRecord
from fastdeblur.io import Image
from fastdeblur.io._provenance import FORMAT, KEY, Record
from fastdeblur.models.base import Model
from fastdeblur.models.sky import StarField

#: The options that do not bear on the result, or that the record has in another form.
_LEFT_OUT = ("workers", "callback", "progress", "channel_axis")
#: A larger array is recorded by its shape alone.
_MOST_VALUES = 8


def provenance_of(frames: Frames, restored: Sequence[tuple[Index, FrameRecord]]) -> tuple[Record, ...]:
    """The input's records, and one more unless the image was only copied."""
    call, source = frames.call, frames.stack.source
    earlier = source.provenance if isinstance(source, Image) else ()
    limits_or_fills = call.options.bounds is not None or call.options.mask is not None or call.fills_gaps
    if not call.sources and call.options.weight == 0 and not limits_or_fills:
        return earlier
    return *earlier, _record(frames, restored)


def _record(frames: Frames, restored: Sequence[tuple[Index, FrameRecord]]) -> Record:
    stack, by_channel = frames.stack, defaultdict(list)
    for index, frame in restored:
        by_channel[stack.channel(index)].append(frame)
    options = _options(frames.call)
    if (sigma := frames.call.options.sigma_for(stack.source)) is not None:
        options["sigma"] = {"shape": list(sigma.shape)}
    return {
        KEY: __version__,
        "format": FORMAT,
        "axes": stack.axes,
        "frame_axes": restored[0][1].axes,
        "options": options,
        "channels": [_channel(frames, number, by_channel[number]) for number in sorted(by_channel)],
    }


def _options(call: StackCall) -> dict[str, Any]:
    options = {field.name: getattr(call.options, field.name) for field in dataclasses.fields(call.options)}
    options["spacing"] = None if call.spacing is None else list(call.spacing)  # the checked one has only their ratios
    if call.fills_gaps:
        options["mask"] = "finite"
    return {name: _plain(value) for name, value in options.items() if name not in _LEFT_OUT and value is not None}


def _channel(frames: Frames, number: int, restored: Sequence[FrameRecord]) -> dict[str, Any]:
    """What a channel's frames share, and a list with an entry for each of them of whatever they do not."""
    entry: dict[str, Any] = {"channel": number}
    if frames.is_left_unchanged(number):
        return entry | {"unchanged": True}
    if (recipe := frames.psf_recipe(number)) is not None:
        entry["psf"] = _plain(recipe)

    outcomes = [_outcome(frame, frames.call.options.model) for frame in restored]
    differing = [name for name in outcomes[0] if any(outcome[name] != outcomes[0][name] for outcome in outcomes)]
    entry |= {name: value for name, value in outcomes[0].items() if name not in differing and value is not None}
    if differing:
        entry["frames"] = {name: [outcome[name] for outcome in outcomes] for name in differing}
    return entry


def _outcome(frame: FrameRecord, model: Model) -> dict[str, Any]:
    resolution = None
    if isinstance(model, StarField) and frame.psf is not None:
        resolution = round(model.resolution_for(frame.psf), 3)
    return {
        "resolution": resolution,
        "psf_shape": None if frame.psf is None else list(frame.psf.shape),
        "weight": _plain(frame.weight),
        "camera": None if frame.camera is None else _plain(vars(frame.camera)),
        "background": _plain(frame.background),
        "tiled": frame.tiled,
    }


def _plain(value: Any) -> Any:
    """A value in JSON's terms. An object is named by its class, and has its fields if it is a dataclass."""
    if isinstance(value, np.generic | np.ndarray) and value.size <= _MOST_VALUES:
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or isinstance(value, bool | int | str):
        return value
    if isinstance(value, tuple | list):
        return [_plain(each) for each in value]
    if isinstance(value, Mapping):
        return {str(name): _plain(each) for name, each in value.items()}
    if hasattr(value, "shape"):
        return {"shape": [int(side) for side in value.shape]}
    fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
    return {"class": type(value).__name__} | {field.name: _plain(getattr(value, field.name)) for field in fields}
