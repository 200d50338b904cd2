"""Formats that are recognised but not read, and what to do with them."""

import re
from typing import NamedTuple

#: Enough for every signature, here and in the table of formats.
SIGNATURE_BYTES = 128


class Foreign(NamedTuple):
    """A pattern for a format's first bytes, its extensions, and advice that follows the words "it is"."""

    signature: bytes
    suffixes: str
    advice: str


CAMERA_RAW = Foreign(
    rb"II\*\0....CR|....ftypcrx |II....HEAPCCDR|FUJIFILMCCD-RAW|IIR[OS]|MMOR|IIU\0|FOVb|\0MRM",
    "cr2 cr3 crw nef nrw arw sr2 srf dng raf orf rw2 pef srw x3f mrw 3fr iiq",
    "a camera raw file; develop it to a linear 16-bit TIFF (dcraw -4 -T, darktable or RawTherapee), or read it with "
    "the package rawpy and pass the array",
)
_FOREIGN = (
    Foreign(
        rb"OLYMPUSRAWFORMAT",
        "oir vsi zvi xlef xlif",
        "a microscope's file of a format that is not read; export it as OME-TIFF from the program that wrote it",
    ),
    CAMERA_RAW,
    Foreign(rb"\x89HDF\r\n", "h5 hdf5 ims", "an HDF5 file; open its dataset with h5py, and pass that to restore_tiled"),
    Foreign(
        rb"....ftyp(hei[cx]|mif1)|GIF8[79]a",
        "heic heif gif",
        "a picture of a format that is not read; save it as PNG or TIFF",
    ),
)


def advice_for(start: bytes, suffix: str, is_readable: bool) -> str | None:
    """The advice for a file with these first bytes and this extension, if it is of a foreign format.

    A file that looks readable is foreign only if it is camera raw. Most of those are TIFF files whose first image is a
    thumbnail.
    """
    found = next((each for each in _FOREIGN if re.match(each.signature, start, re.DOTALL)), None)
    is_tiff = start.startswith((b"II", b"MM"))
    if found is None and start and (is_tiff or not is_readable):
        found = _with_suffix(suffix)
    if found is None or (is_readable and found is not CAMERA_RAW):
        return None
    return found.advice


def advice_for_suffix(suffix: str) -> str | None:
    """The advice for a file of which only the extension is known."""
    found = _with_suffix(suffix)
    return None if found is None else found.advice


def _with_suffix(suffix: str) -> Foreign | None:
    return next((each for each in _FOREIGN if suffix[1:].lower() in each.suffixes.split()), None)
