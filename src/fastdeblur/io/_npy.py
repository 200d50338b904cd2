"""NumPy's own format. Nothing is ever unpickled."""

import math
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.lib import format as npy

from fastdeblur.io._axes import bare_metadata
from fastdeblur.io._errors import UnreadableError
from fastdeblur.io._image import Image, described
from fastdeblur.io._request import Request, check_real
from fastdeblur.io._samples import Samples


def read(path: Path, request: Request) -> Image:
    with path.open("rb") as file:
        read_header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
        shape, _, dtype = read_header(file)
        start = file.tell()
    check_real(dtype)
    metadata = bare_metadata(shape)
    request.admit(shape, metadata.axes)
    if start + math.prod(shape) * dtype.itemsize > path.stat().st_size:
        raise UnreadableError("it is truncated")
    pixels = np.load(path, "r" if request.stays_on_disk(shape, dtype) else None, allow_pickle=False)
    return described(pixels, metadata)


def arrange(samples: Samples) -> Samples:
    """The format holds any axes in any order."""
    return samples


def write(file: BinaryIO, samples: Samples) -> None:
    header = {"descr": npy.dtype_to_descr(samples.dtype), "fortran_order": False, "shape": samples.stored_shape}
    npy.write_array_header_1_0(file, header)
    samples.write_to(file)
