"""Writing FITS. The image's HDU is made anew, and the source's other HDUs are copied byte for byte."""

import gzip
import io
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Any, BinaryIO

import numpy as np
from astropy.io import fits

from fastdeblur import __version__
from fastdeblur._core.memmaps import memmap_under, release
from fastdeblur._core.problem import Array
from fastdeblur.io._image import Metadata
from fastdeblur.io._samples import Samples

BITPIX = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
#: The types that FITS holds as another with an offset.
SHIFTED = {("uint8", -128): "int8", ("int16", 2**15): "uint16", ("int32", 2**31): "uint32", ("int64", 2**63): "uint64"}
#: They describe the old values.
_STALE = ("CHECKSUM", "DATASUM", "ZHECKSUM", "ZDATASUM", "DATAMIN", "DATAMAX", "BSCALE", "BZERO", "BLANK")
_RECORD, _COPY = 2880, 1 << 22


@dataclass(frozen=True)
class _Storage:
    """A value is ``scale * stored + zero``, unless the stored number is ``blank``."""

    dtype: np.dtype
    scale: float = 1
    zero: float = 0
    blank: int | None = None


def write(file: BinaryIO, samples: Samples) -> None:
    native = samples.metadata._native
    before, after = native.get("others", (b"", b""))
    storage = _storage(samples)
    shape = samples.frame if samples.count == 1 else (*samples.frame[:-2], samples.count, *samples.frame[-2:])
    compressed = samples.suffix.endswith(".fz") or (native.get("compressed") and memmap_under(samples.pixels) is None)
    # A compressed image remembers that it was the primary one.
    is_primary = not len(before) or bool(compressed and "SIMPLE" in samples.metadata.header)
    header = _header(samples, storage, shape, is_primary)
    zipped = gzip.GzipFile("", "wb", 6, file, mtime=0) if samples.suffix.endswith(".gz") else nullcontext(file)
    with zipped as out:
        if compressed and not len(before):
            before = fits.PrimaryHDU().header.tostring().encode()
        _copy(before, out)
        if compressed:
            stored = np.concatenate([block.ravel() for block in _blocks(samples, storage)]).reshape(shape)
            out.write(_compressed(stored, header))
        else:
            out.write(header.tostring().encode("ascii", "replace"))
            size = sum(
                out.write(block.astype(storage.dtype.newbyteorder(">")).tobytes())
                for block in _blocks(samples, storage)
            )
            out.write(bytes(-size % _RECORD))
        _copy(after, out)
        out.write(bytes(-len(after) % _RECORD))


def _storage(samples: Samples) -> _Storage:
    """The source's, unless a type was asked for or the values are scaled."""
    header, has_blanks = samples.metadata.header, samples.metadata.mask is not None
    if header is not None and samples.keeps_type and samples.scale == 1:
        dtype = np.dtype(BITPIX[header["BITPIX"]]).newbyteorder("=")
        blank = header.get("BLANK") if dtype.kind != "f" and isinstance(header.get("BLANK"), int) else None
        return _Storage(dtype, header.get("BSCALE", 1), header.get("BZERO", 0), blank)
    name = {"bool": "uint8", "float16": "float32"}.get(samples.dtype.name, samples.dtype.name)
    raw, zero = next((stored for stored, shifted in SHIFTED.items() if shifted == name), (name, 0))
    return _Storage(np.dtype(raw), 1, zero, np.iinfo(raw).min if has_blanks and "int" in raw else None)


def _header(samples: Samples, storage: _Storage, shape: tuple[int, ...], is_primary: bool) -> Any:
    old = fits.Header() if samples.metadata.header is None else samples.metadata.header.copy()
    for card in old.cards:
        card.verify("silentfix+ignore")
    scaling = {name: old.comments[name] for name in ("BSCALE", "BZERO", "BLANK") if name in old}
    for keyword in _STALE:
        old.remove(keyword, ignore_missing=True, remove_all=True)
    bitpix = 8 * storage.dtype.itemsize * (-1 if storage.dtype.kind == "f" else 1)
    cards: list[tuple[Any, ...]] = [("SIMPLE", True) if is_primary else ("XTENSION", "IMAGE"), ("BITPIX", bitpix)]
    cards += [("NAXIS", len(shape)), *((f"NAXIS{axis}", n) for axis, n in enumerate(shape[::-1], 1))]
    cards += [("EXTEND", True)] if is_primary else [("PCOUNT", 0), ("GCOUNT", 1)]
    values = {"BSCALE": storage.scale, "BZERO": storage.zero} if (storage.scale, storage.zero) != (1, 0) else {}
    values |= {} if storage.blank is None else {"BLANK": storage.blank}
    header = fits.Header(cards + [(name, value, scaling.get(name, "")) for name, value in values.items()])
    header.extend(old, strip=True, end=True)
    header.append(("HISTORY", f"fastdeblur {__version__}: {samples.history}"[:72]), end=True)
    return header


def _blocks(samples: Samples, storage: _Storage) -> Iterator[Array]:
    """The stored numbers, a plane for each colour. What was blank in the source stays so."""
    samples.bits, mask = None, samples.metadata.mask
    is_exact = storage.scale == 1 and storage.blank is None and samples.dtype.kind != "f"
    source = samples if is_exact else replace(samples, dtype=np.dtype(np.float64))
    masks = iter(()) if mask is None else Samples(mask, Metadata(samples.metadata.axes), mask.dtype).blocks(planar=True)
    for block in source.blocks(planar=True):
        if is_exact:
            yield (block - samples.dtype.type(storage.zero)).astype(storage.dtype)
            continue
        values = np.where(next(masks, True), (block - storage.zero) / storage.scale, np.nan)
        blanks = np.isnan(values) if storage.blank is not None else np.False_
        converter = Samples(np.where(blanks, 0, values), Metadata(""), storage.dtype)
        stored = converter.whole()[..., 0]
        samples.clipped += converter.clipped
        low, high = sorted(limit * storage.scale + storage.zero for limit in converter.limits)
        samples.stored_range = low, high
        if storage.blank is not None:
            stored[stored == storage.blank] = storage.blank + (1 if storage.blank <= 0 else -1)
            stored[blanks] = storage.blank
        yield stored


def _compressed(stored: Array, header: Any) -> bytes:
    """An HDU in tiles, without loss: floats are not quantised."""
    is_rice = stored.dtype.kind != "f" and stored.itemsize < 8
    scaling = {name: header.pop(name) for name in ("BSCALE", "BZERO") if name in header}
    hdu = fits.CompImageHDU(stored, header, compression_type="RICE_1" if is_rice else "GZIP_2", quantize_level=0)
    fits.HDUList([fits.PrimaryHDU(), hdu]).writeto(written := io.BytesIO(), output_verify="silentfix+ignore")
    written.seek(_RECORD)
    table = fits.Header.fromfile(written)
    table.update(scaling)
    return table.tostring().encode("ascii", "replace") + written.read()


def _copy(data: Any, out: Any) -> None:
    for start in range(0, len(data), _COPY):
        out.write(bytes(data[start : start + _COPY]))
        release(data)
