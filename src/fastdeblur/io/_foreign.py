"""Formats that are recognised but not read, and what to do with them."""

import re

_BIO_FORMATS = "convert it to OME-TIFF with Bio-Formats (bfconvert, or in Fiji), or read it with the package "
RAW = (
    "a camera raw file; develop it to a linear 16-bit TIFF (dcraw -4 -T, darktable or RawTherapee), or read it with "
    "the package rawpy and pass the array"
)
#: The first bytes, the extensions, and the advice.
_FORMATS = (
    (rb"ZISRAWFILE", "czi", f"a Zeiss CZI file; {_BIO_FORMATS}bioio-czi and pass the array"),
    (rb"\xda\xce\xbe\x0a", "nd2", f"a Nikon ND2 file; {_BIO_FORMATS}nd2 and pass the array"),
    (rb"\x70\0\0\0....\x2a", "lif lof xlef", f"a Leica LIF file; {_BIO_FORMATS}liffile and pass the array"),
    (
        rb"II\*\0....CR|....ftypcrx |II....HEAPCCDR|FUJIFILMCCD-RAW|IIR[OS]|MMOR|IIU\0|FOVb|\0MRM",
        "cr2 cr3 crw nef nrw arw sr2 srf dng raf orf rw2 pef srw x3f mrw 3fr iiq",
        RAW,
    ),
    (rb"\x89HDF\r\n", "h5 hdf5 ims", "an HDF5 file; open its dataset with h5py, and pass that to restore_tiled"),
    (
        rb"....ftyp(hei[cx]|mif1|avif)|RIFF....WEBP|GIF8[79]a|BM....\0\0\0\0",
        "heic heif avif webp gif bmp",
        "a picture of a format that is not read; save it as PNG or TIFF",
    ),
)
#: Enough for every signature.
START = 16


def by_start(start: bytes) -> str | None:
    return next((advice for signature, _, advice in _FORMATS if re.match(signature, start, re.DOTALL)), None)


def by_suffix(suffix: str) -> str | None:
    return next((advice for _, suffixes, advice in _FORMATS if suffix[1:].lower() in suffixes.split()), None)
