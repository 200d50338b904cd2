"""Writing FITS. The image's HDU is made anew, and the input's other HDUs are copied byte for byte."""

import bz2
import gzip
import io
import textwrap
from contextlib import AbstractContextManager, nullcontext
from typing import Any, BinaryIO

from astropy.io import fits

from fastdeblur import __version__
from fastdeblur._core.memmaps import memmap_under, release
from fastdeblur._core.problem import Array
from fastdeblur.io._axes import planes_of
from fastdeblur.io._fits import keywords
from fastdeblur.io._fits.storage import RECORD, Storage
from fastdeblur.io._provenance import as_lines
from fastdeblur.io._samples import Samples

_SCALING = ("BSCALE", "BZERO", "BLANK")
#: These describe the old values.
_STALE = ("CHECKSUM", "DATASUM", "ZHECKSUM", "ZDATASUM", "DATAMIN", "DATAMAX", *_SCALING, keywords.AXES)
_HISTORY_WIDTH = 72
_COPIED_AT_ONCE = 1 << 22
_GZIP_LEVEL = 6


def arrange(samples: Samples) -> Samples:
    """Colours become planes, unless a header's coordinates depend on the order of the axes."""
    if samples.metadata.header is None:
        samples = samples.planar()
    storage = _storage(samples)
    if storage.exact_type is not None and storage.blank is None:
        return samples if samples.dtype == bool else samples.encoded_with(dtype=storage.exact_type)
    return samples.encoded_with(dtype=storage.dtype, zero=storage.zero, step=storage.step, blank=storage.blank)


def _storage(samples: Samples) -> Storage:
    """The input's, unless a type was asked for or the values are scaled."""
    header = samples.metadata.header
    if header is not None and samples.keeps_type and samples.encoding.scale == 1:
        return Storage.of_header(header)
    return Storage.of_type(samples.dtype, has_blanks=samples.mask is not None)


def write(file: BinaryIO, samples: Samples) -> None:
    native = samples.metadata._native
    before, after = native.get("others", (b"", b""))
    fits_in_memory = memmap_under(samples.pixels) is None
    in_tiles = samples.suffix.endswith(".fz") or (native.get("compressed", False) and fits_in_memory)
    # A compressed image remembers that it was the primary one.
    is_primary = len(before) == 0 or (in_tiles and "SIMPLE" in (samples.metadata.header or ()))
    storage = _arranged_storage(samples)
    header = _header(samples, storage, is_primary)
    if in_tiles and len(before) == 0:
        before = fits.PrimaryHDU().header.tostring().encode()

    with _packing(file, samples.suffix) as out:
        _copy(before, out)
        if in_tiles:
            numbers = _as_stored(samples.whole(), storage).reshape(samples.stored_shape)
            out.write(_compressed(numbers, header))
        else:
            out.write(header.tostring().encode("ascii", "replace"))
            _write_data(samples, storage, out)
        _copy(after, out)
        out.write(bytes(-len(after) % RECORD))


def _packing(file: BinaryIO, suffix: str) -> AbstractContextManager[Any]:
    """The stream that compresses the whole file, if its extension asks for that."""
    if suffix.endswith(".gz"):
        return gzip.GzipFile("", "wb", _GZIP_LEVEL, file, mtime=0)
    if suffix.endswith(".bz2"):
        return bz2.BZ2File(file, "wb")
    return nullcontext(file)


def _arranged_storage(samples: Samples) -> Storage:
    """The storage that `arrange` has chosen."""
    encoding = samples.encoding
    if (encoding.zero, encoding.step, encoding.blank) == (0, 1, None):
        return Storage.of_type(encoding.dtype, has_blanks=False)
    return Storage(encoding.dtype, encoding.step, encoding.zero, encoding.blank)


def _as_stored(encoded: Array, storage: Storage) -> Array:
    """A type that FITS lacks is shifted into one that it has. The subtraction wraps round."""
    if encoded.dtype != storage.dtype and storage.zero:
        encoded = encoded - encoded.dtype.type(storage.zero)
    return encoded.astype(storage.dtype, copy=False)


def _write_data(samples: Samples, storage: Storage, out: Any) -> None:
    size = 0
    for block in samples.blocks():
        big_endian = _as_stored(block, storage).astype(storage.dtype.newbyteorder(">"))
        size += out.write(big_endian.tobytes())
    out.write(bytes(-size % RECORD))


def _header(samples: Samples, storage: Storage, is_primary: bool) -> Any:
    old = fits.Header() if samples.metadata.header is None else samples.metadata.header.copy()
    for card in old.cards:
        card.verify("silentfix+ignore")
    comments = {keyword: old.comments[keyword] for keyword in _SCALING if keyword in old}
    for keyword in _STALE:
        old.remove(keyword, ignore_missing=True, remove_all=True)
    old.strip()

    cards = _structure(samples.stored_shape, storage, is_primary)
    if (storage.step, storage.zero) != (1, 0):
        cards.append(("BSCALE", storage.step, comments.get("BSCALE", "")))
        cards.append(("BZERO", storage.zero, comments.get("BZERO", "")))
    if storage.blank is not None:
        cards.append(("BLANK", int(storage.blank), comments.get("BLANK", "")))
    cards += old.cards
    axes = _letters(samples)
    if axes.replace("Q", "I") != planes_of(len(axes), "I"):
        cards.append((keywords.AXES, axes, "what each axis is, the last one first"))
    cards += [("HISTORY", line) for line in _history(samples.history)]
    new_records = samples.metadata._provenance[len(keywords.provenance_of(old)) :]
    for record in as_lines(new_records):
        lines = textwrap.wrap(record, _HISTORY_WIDTH, break_long_words=False, break_on_hyphens=False)
        cards += [("HISTORY", line) for line in lines]
    return fits.Header(cards)


def _structure(shape: tuple[int, ...], storage: Storage, is_primary: bool) -> list[Any]:
    """The cards that must open a header."""
    sizes = [(f"NAXIS{axis}", side) for axis, side in enumerate(reversed(shape), 1)]
    array = [("BITPIX", storage.bitpix), ("NAXIS", len(shape)), *sizes]
    if is_primary:
        return [("SIMPLE", True), *array, ("EXTEND", True)]
    return [("XTENSION", "IMAGE"), *array, ("PCOUNT", 0), ("GCOUNT", 1)]


def _letters(samples: Samples) -> str:
    """FITS has no colour, so its planes are channels."""
    return samples.stored_axes.replace("S", "Q" if "C" in samples.axes else "C")


def _history(text: str | None) -> list[str]:
    """The lines of the cards. A header holds only printable ASCII."""
    sentence = f"fastdeblur {__version__}: {text or 'written'}"
    printable = "".join(letter if " " <= letter <= "~" else ascii(letter)[1:-1] for letter in sentence)
    return textwrap.wrap(printable, _HISTORY_WIDTH, break_on_hyphens=False)


def _compressed(numbers: Array, header: Any) -> bytes:
    """An HDU in tiles, without loss: floats are not quantised."""
    suits_rice = numbers.dtype.kind != "f" and numbers.itemsize < 8
    # Astropy would apply the scaling to the numbers, so it is put back afterwards.
    scaling = {keyword: header.pop(keyword) for keyword in ("BSCALE", "BZERO") if keyword in header}
    hdu = fits.CompImageHDU(numbers, header, compression_type="RICE_1" if suits_rice else "GZIP_2", quantize_level=0)
    written = io.BytesIO()
    fits.HDUList([fits.PrimaryHDU(), hdu]).writeto(written, output_verify="silentfix+ignore")
    written.seek(RECORD)
    table_header = fits.Header.fromfile(written)
    table_header.update(scaling)
    return table_header.tostring().encode("ascii", "replace") + written.read()


def _copy(data: Any, out: Any) -> None:
    for start in range(0, len(data), _COPIED_AT_ONCE):
        out.write(bytes(data[start : start + _COPIED_AT_ONCE]))
        release(data)
