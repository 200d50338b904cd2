"""How FITS stores numbers."""

from dataclasses import dataclass
from typing import Any

import numpy as np

#: Headers and data are padded to whole records of so many bytes.
RECORD = 2880

_TYPES = {8: "uint8", 16: "int16", 32: "int32", 64: "int64", -32: "float32", -64: "float64"}
#: The types that FITS holds as another with an offset: for each, that other type and the offset.
_SHIFTED = {"int8": ("uint8", -128), "uint16": ("int16", 2**15), "uint32": ("int32", 2**31), "uint64": ("int64", 2**63)}
#: The types that FITS lacks, with the next larger ones.
_WIDENED = {"bool": "uint8", "float16": "float32"}


@dataclass(frozen=True)
class Storage:
    """A value is ``zero + step * number``, unless the stored number is ``blank``."""

    dtype: np.dtype
    step: float = 1
    zero: float = 0
    blank: int | None = None

    @classmethod
    def of_header(cls, header: Any) -> "Storage":
        dtype = np.dtype(_TYPES[header["BITPIX"]])
        blank = header.get("BLANK")
        if dtype.kind == "f" or not isinstance(blank, int) or not np.iinfo(dtype).min <= blank <= np.iinfo(dtype).max:
            blank = None
        return cls(dtype, header.get("BSCALE", 1), header.get("BZERO", 0), blank)

    @classmethod
    def of_type(cls, dtype: np.dtype, has_blanks: bool) -> "Storage":
        name = _WIDENED.get(dtype.name, dtype.name)
        name, zero = _SHIFTED.get(name, (name, 0))
        stored = np.dtype(name)
        if not has_blanks or stored.kind == "f":
            return cls(stored, zero=zero)
        if dtype.kind in "ub" and stored.itemsize == 1:  # 0 is far too common a value to give up
            return cls(stored, blank=255)
        return cls(stored, zero=zero, blank=np.iinfo(stored).min)

    @property
    def bitpix(self) -> int:
        return next(bitpix for bitpix, name in _TYPES.items() if name == self.dtype.name)

    @property
    def exact_type(self) -> np.dtype | None:
        """The type that holds the same values in the same bits, if the scaling is no more than a shift to it."""
        if self.step != 1:
            return None
        if self.zero == 0:
            return self.dtype
        return next((np.dtype(name) for name, held in _SHIFTED.items() if held == (self.dtype.name, self.zero)), None)
