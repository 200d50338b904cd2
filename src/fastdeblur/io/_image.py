"""An array with the metadata of its file."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastdeblur._core.problem import Array
from fastdeblur.io._errors import FileWarning
from fastdeblur.io._metadata import Metadata, check_metadata
from fastdeblur.io._provenance import Record

#: Pickles name `FileWarning`, `Metadata` and `described` by this module.
__all__ = ["FileWarning", "Image", "Metadata", "describe", "described"]


class Image(np.ndarray):
    """A NumPy array with the `Metadata` of its file. `read` and `describe` make one.

    Attributes
    ----------
    metadata : Metadata or None
        What the file says about the pixels. Slices, copies and results of arithmetic have none; a pickle keeps it.
    provenance : tuple of dict
        A record of each restoration by `fastdeblur.restore_stack` or the command, the earliest first: the version,
        the options, and each channel's PSF, weight and camera. TIFF, OME-Zarr, FITS and PNG files keep them.

    Examples
    --------
    >>> import numpy as np
    >>> import fastdeblur as fd
    >>> image = fd.io.describe(np.zeros((2, 8, 8)), fd.io.Metadata("TYX"))
    >>> image.metadata.axes, image[0].metadata
    ('TYX', None)
    """

    metadata: Metadata | None = None
    provenance: tuple[Record, ...] = ()

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array[()] if array.ndim == 0 else np.asarray(array)

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return described, (np.asarray(self), self.metadata, self.provenance)


def describe(pixels: ArrayLike, metadata: Metadata | None) -> Image:
    """An array with metadata, as `read` would return it. The pixels are not copied.

    Parameters
    ----------
    pixels : array_like
        The image.
    metadata : Metadata or None
        What its axes are, and whatever else `write` is to store with it.

    Returns
    -------
    Image
        A view of the pixels.

    Raises
    ------
    ValueError
        If the metadata do not fit the pixels.

    Examples
    --------
    >>> import numpy as np
    >>> import fastdeblur as fd
    >>> metadata = fd.io.Metadata("ZYX", voxel_size={"Z": 0.5, "Y": 0.125, "X": 0.125}, unit="micrometer")
    >>> fd.io.write("stack.tif", fd.io.describe(np.ones((5, 8, 8), np.float32), metadata))
    >>> fd.io.read("stack.tif").metadata.micrometres["Z"]
    0.5
    """
    array = np.asarray(pixels)
    if metadata is not None:
        check_metadata(metadata, array.shape)
    return described(array, metadata)


def described(pixels: Array, metadata: Metadata | None, provenance: tuple[Record, ...] = ()) -> Image:
    """The same without checks. By default the image has the records of the file that the metadata are from."""
    image = pixels.view(Image)
    image.metadata = metadata
    image.provenance = provenance or (() if metadata is None else metadata._provenance)
    return image
