"""NumPy's own format. Nothing is ever unpickled."""

import math
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.lib import format as npy

from fastdeblur.io._image import Image, Request, bare_metadata, described
from fastdeblur.io._samples import Samples


def read(path: Path, request: Request) -> Image:
    with path.open("rb") as file:
        read_header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
        shape, _, dtype = read_header(file)
        start = file.tell()
    if dtype.kind not in "buif":
        raise ValueError(f"it holds values of type {dtype}, not real numbers")
    metadata = bare_metadata(shape)
    request.admit(shape, metadata.axes)
    size = math.prod(shape) * dtype.itemsize
    if start + size > path.stat().st_size:
        raise ValueError("it is truncated")
    return described(np.load(path, "r" if size > request.load_limit else None, allow_pickle=False), metadata)


def write(file: BinaryIO, samples: Samples) -> None:
    samples.bits = None
    shape = samples.pixels.shape if samples.metadata.alpha is None else (*samples.frame, samples.count)
    header = {"descr": npy.dtype_to_descr(samples.dtype), "fortran_order": False, "shape": shape}
    npy.write_array_header_1_0(file, header)
    for block in samples.blocks():
        file.write(block.tobytes())
