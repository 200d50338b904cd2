"""Writing OME-Zarr, a few chunks at a time."""

import itertools
import math
import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from yaozarrs import v04

from fastdeblur.io._samples import Samples

TYPES = {"T": "time", "C": "channel", "Z": "space", "Y": "space", "X": "space"}
#: Chunks are joined up to so many values, and an output's are no larger.
_BLOCK = 1 << 20


def local_store(folder: Path, read_only: bool = False) -> Any:
    """The store in exactly this folder. Given a string, Zarr would take ``::`` for a chain of URLs."""
    return zarr.storage.LocalStore(folder.absolute(), read_only=read_only)


def boxes(shape: Sequence[int], chunks: Sequence[int]) -> Iterator[tuple[slice, ...]]:
    """Boxes of whole chunks that cover an array."""
    sides = [min(chunk, n) for chunk, n in zip(chunks, shape, strict=True)]
    for axis in reversed(range(len(sides))):
        sides[axis] = min(sides[axis] * max(_BLOCK // math.prod(sides), 1), shape[axis])
    spans = ([slice(at, min(at + side, n)) for at in range(0, n, side)] for n, side in zip(shape, sides, strict=True))
    return itertools.product(*spans)


def letters_of(samples: Samples) -> str | None:
    """What each axis becomes, with the samples last; None if OME-Zarr has no such axes."""
    axes = samples.metadata.axes.removesuffix("S") + "C" * (samples.count > 1)
    for letter in (letter for letter in axes if letter not in TYPES):
        free = [each for each in ("ZTC" if letter == "Q" else "TCZ") if each not in axes]
        axes = axes.replace(letter, free[0] if free else "?", 1)
    return axes if len(set(axes)) == len(axes) and "?" not in axes else None


def write(folder: Path, samples: Samples) -> None:
    """A store keeps its version, its attributes, its levels and its labels. Any other image becomes version 0.4."""
    samples.bits, letters = None, letters_of(samples)
    assert letters is not None
    source = samples.metadata._native.get("zarr")
    order = (
        list(range(len(letters))) if source else sorted(range(len(letters)), key=lambda k: "TCZYX".index(letters[k]))
    )
    axes, lengths = "".join(letters[k] for k in order), (*samples.frame, samples.count)
    shape = tuple(lengths[k] for k in order)
    source = source or _plain_source(samples, axes, shape)
    chunks = [min(chunk, n) for chunk, n in zip(source["chunks"], shape, strict=True)]
    while math.prod(chunks) > 4 * _BLOCK:
        chunks[int(np.argmax(chunks))] = -(-max(chunks) // 2)

    group = zarr.open_group(local_store(folder), mode="w-", zarr_format=source["format"])
    multiscale = source["multiscale"] | {"datasets": []}
    options: dict[str, Any] = {"dtype": samples.dtype, "fill_value": 0}
    if source["format"] == 2:
        options["chunk_key_encoding"] = {"name": "v2", "separator": "/"}
    else:
        options["dimension_names"] = [axis["name"] for axis in multiscale["axes"]]
    finer, factors = None, np.ones(len(shape))
    for number, sides in enumerate(source["shapes"]):
        level = group.create_array(str(number), shape=sides, chunks=tuple(map(min, chunks, sides)), **options)
        if finer is None:
            for box in boxes(shape, chunks):
                *index, last = [box[order.index(k)] for k in range(len(order))] + [0] * (samples.count == 1)
                level[box] = samples.part(tuple(index), counted=getattr(last, "start", 0) == 0)[..., last].transpose(
                    order
                )
        else:
            factors *= _shrink(finer, level)
        multiscale["datasets"].append(_dataset(number, source["multiscale"]["datasets"][0], factors))
        finer = level
    if len(source["shapes"]) > 1:
        multiscale = {name: value for name, value in multiscale.items() if name != "metadata"} | {"type": "mean"}
    group.attrs.update(_attributes(source, multiscale))
    if "labels" in source and source["labels"].is_dir():
        shutil.copytree(source["labels"], folder / "labels", copy_function=shutil.copyfile)


def _plain_source(samples: Samples, axes: str, shape: tuple[int, ...]) -> dict[str, Any]:
    """What `_zarr.read` would have kept of a store with this image."""
    metadata, native = samples.metadata, samples.metadata._native
    is_calibrated = "microns" in native or "Z" in metadata.voxel_size
    scales = {axis: size * native.get("microns", 1) for axis, size in metadata.voxel_size.items() if is_calibrated}
    units = dict.fromkeys(scales, "micrometer") if "microns" in native else {}
    if "seconds" in native:
        scales["T"], units["T"] = native["seconds"], "second"
    scale = {"type": "scale", "scale": [scales.get(axis, 1.0) for axis in axes]}
    multiscale = {
        "axes": [{"name": axis.lower(), "type": TYPES[axis], "unit": units.get(axis)} for axis in axes],
        "datasets": [{"path": "0", "coordinateTransformations": [scale]}],
    }
    low, high = (0, 1) if samples.dtype.kind == "f" else samples.limits
    window = {"min": low, "max": high, "start": low, "end": high}
    names, colours = metadata.channel_names, ("FFFFFF",) * len(metadata.channel_names)
    if metadata.colour == "rgb" and samples.count == 3:
        names, colours = ("red", "green", "blue"), ("FF0000", "00FF00", "0000FF")
    channels = [{"label": name, "color": colour, "window": window} for name, colour in zip(names, colours, strict=True)]
    chunks = [
        {"Z": 16, "Y": 256, "X": 256}.get(axis, 1) * (2 if "Z" not in axes and axis in "YX" else 1) for axis in axes
    ]
    attributes = {"omero": {"channels": channels}} if channels else {}
    return {"format": 2, "attributes": attributes, "multiscale": multiscale, "shapes": [shape], "chunks": chunks}


def _shrink(finer: Any, level: Any) -> list[int]:
    """Fill a level with the means of blocks of the one before, and return their sides."""
    factors = [max(round(n / m), 1) for n, m in zip(finer.shape, level.shape, strict=True)]
    for box in itertools.product(
        *(
            [slice(at, min(at + side, n)) for at in range(0, n, side)]
            for n, side in zip(level.shape, level.chunks, strict=True)
        )
    ):
        means = np.zeros([part.stop - part.start for part in box])
        places = [
            np.minimum(np.arange(part.start * k, part.stop * k), n - 1)
            for part, k, n in zip(box, factors, finer.shape, strict=True)
        ]
        block = finer[tuple(slice(at[0], at[-1] + 1) for at in places)]
        for offsets in np.ndindex(*factors):
            means += block[
                np.ix_(*(at[first::k] - at[0] for at, first, k in zip(places, offsets, factors, strict=True)))
            ]
        means /= math.prod(factors)
        level[box] = (means if level.dtype.kind == "f" else np.rint(means)).astype(level.dtype)
    return factors


def _dataset(number: int, finest: dict[str, Any], factors: Any) -> dict[str, Any]:
    """A block's mean lies in the middle of the block."""
    if number == 0:
        return finest | {"path": "0"}
    steps = {step["type"]: np.array(step[step["type"]]) for step in finest["coordinateTransformations"]}
    moved = steps.get("translation", 0) + (factors - 1) / 2 * steps["scale"]
    changes = {"scale": steps["scale"] * factors, "translation": moved}
    return {
        "path": str(number),
        "coordinateTransformations": [{"type": name, name: v.tolist()} for name, v in changes.items()],
    }


def _attributes(source: dict[str, Any], multiscale: dict[str, Any]) -> dict[str, Any]:
    checked = v04.Multiscale.model_validate(multiscale).model_dump(mode="json", exclude_none=True)
    attributes = source["attributes"]
    if source["format"] == 2:
        return attributes | {"multiscales": [checked]}
    del checked["version"]
    return attributes | {"ome": attributes.get("ome", {}) | {"version": "0.5", "multiscales": [checked]}}
