"""Writing TIFF, in the dialect of the input where that can hold the samples."""

import math
from typing import Any, BinaryIO

import numpy as np
import tifffile

from fastdeblur._core.problem import Array
from fastdeblur.io import _imagej
from fastdeblur.io._ome_writing import ome_xml
from fastdeblur.io._samples import Samples

_PHOTOMETRICS = {"grey": "minisblack", "rgb": "rgb", "cmyk": "separated"}


def write(file: BinaryIO, samples: Samples) -> None:
    metadata, native = samples.metadata, samples.metadata._native
    if samples.dtype == bool:
        samples.dtype, samples.bits, samples.scale = np.dtype(np.uint8), 1, 255 * samples.scale
    if samples.count > 1 and (samples.bits or 8) <= 8:
        samples.bits = None
    planar = native.get("planar", False) and samples.count > 1
    same_range = samples.dtype.kind == "u" and samples.dtype == native.get("dtype") and samples.bits == metadata.bits
    inverted = native.get("inverted", False) and same_range
    shape, axes = samples.frame, metadata.axes.removesuffix("S")
    if samples.count > 1:
        place = len(shape) - 2 * planar
        shape, axes = (*shape[:place], samples.count, *shape[place:]), f"{axes[:place]}S{axes[place:]}"

    photometric = "miniswhite" if inverted else _PHOTOMETRICS[metadata.colour]
    extra = samples.count - {"grey": 1, "rgb": 3, "cmyk": 4}[metadata.colour]
    layout: dict[str, Any] = {"photometric": photometric, "metadata": {"axes": axes}, "software": "fastdeblur"}
    if samples.count > 1:
        layout["planarconfig"] = "separate" if planar else "contig"
    if extra:
        layout["extrasamples"] = (
            native["extra"] if len(native.get("extra", ())) == extra else [0 if metadata.alpha is None else 2] * extra
        )
    if metadata.profile:
        layout["extratags"] = [(34675, 7, len(metadata.profile), metadata.profile, True)]
    if "unit" in native:
        layout |= {"resolution": native["resolution"], "resolutionunit": native["unit"]}
    elif metadata.dpi:
        layout |= {"resolution": metadata.dpi, "resolutionunit": "inch"}

    imagej = _dialect(samples, shape, layout)
    big = math.prod(shape) * samples.dtype.itemsize > 2**32 - 2**25 and not imagej
    with tifffile.TiffWriter(
        tifffile.FileHandle(file, "wb", name="image.tif"), bigtiff=big, imagej=imagej, ome=False
    ) as writer:
        if samples.bits is None:
            blocks = (block.tobytes() for block in samples.blocks(inverted, planar))
            writer.write(blocks, shape=shape, dtype=samples.dtype, **layout)
        elif samples.bits == 1:
            writer.write(samples.whole(inverted).reshape(shape).astype(bool), **layout)
        else:
            strips = (_packed(block, samples.bits) for block in samples.blocks(inverted, planar))
            layout |= {"bitspersample": samples.bits, "rowsperstrip": samples.block_rows}
            writer.write(strips, shape=shape, dtype=samples.dtype, **layout)


def _packed(rows: Array, bits: int) -> bytes:
    """Samples of ``bits`` bits, each row filled to a whole byte. Only the newest imagecodecs can do this."""
    octets = rows.astype(rows.dtype.newbyteorder(">")).view(np.uint8).reshape(len(rows), -1, rows.itemsize)
    return np.packbits(np.unpackbits(octets, axis=-1)[..., -bits:].reshape(len(rows), -1), axis=-1).tobytes()


def _dialect(samples: Samples, shape: tuple[int, ...], layout: dict[str, Any]) -> bool:
    """Add a description to the layout, and say whether it is ImageJ's.

    A calibration that the input's dialect cannot hold goes into OME-XML, and failing that into tifffile's JSON.
    """
    metadata, native, axes = samples.metadata, samples.metadata._native, layout["metadata"]["axes"]
    fits = (
        samples.dtype == np.uint8 and axes.endswith("S") and samples.count == 3
        if "S" in axes
        else samples.dtype.char in "BHhf"
    )
    in_order = axes.replace("I", "Z") == "".join(axis for axis in "TZCYXS" if axis in axes.replace("I", "Z"))
    asked = samples.suffix.startswith(".ome")
    if "imagej" in native and "ome_xml" not in native and fits and in_order and samples.bits is None and not asked:
        layout["metadata"] = {"axes": axes.replace("I", "Z")} | _imagej.entries_of(native, samples.keeps_function)
        if "table" in native and (samples.dtype == np.uint8 or "colormap" not in native["table"]):
            layout |= native["table"]
        return True
    known = {name: native[name] for name in ("microns", "seconds") if name in native}
    if asked or known or "ome_xml" in native or "Z" in metadata.voxel_size or metadata.channel_names:
        if xml := ome_xml(samples, shape, axes):
            layout |= {"description": xml, "metadata": None}
        else:
            known |= {"voxel_size": dict(metadata.voxel_size), "channel_names": metadata.channel_names}
            layout["metadata"]["calibration"] = known
    return False
