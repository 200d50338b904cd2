"""From values to the numbers that a file stores: scaled, rounded and clipped, but never stretched."""

from dataclasses import dataclass

import numpy as np

from fastdeblur._core.problem import Array
from fastdeblur._kernels import quantisation

#: float32 holds every whole number below this one.
_EXACT_IN_FLOAT32 = 2**24
#: The types that the kernel converts between. It rounds float32 exactly only up to 2**22.
_KERNEL_SOURCES = (np.dtype(np.float32), np.dtype(np.float64))
_KERNEL_TARGETS = (np.dtype(np.uint8), np.dtype(np.uint16), np.dtype(np.int16))
_LARGEST_ZERO = 2**20


@dataclass(frozen=True)
class Encoding:
    """How values become stored numbers. The steps are taken in the order of the attributes.

    Attributes
    ----------
    dtype
        The stored type.
    polynomial
        The coefficients, lowest first, of a calibration that is applied to each value.
    scale
        A factor for the values.
    black_and_white
        Whether values are rounded to false and true, which are stored as black and white.
    zero, step
        A stored number stands for the value ``zero + step * number``, as in FITS.
    bits
        The depth to store, if it is less than the type's. Below 8 bits, the values are taken to run from 0 to 255.
    inverted
        Whether 0 stands for white.
    blank
        The stored integer that stands for NaN, if there is one.
    """

    dtype: np.dtype
    polynomial: tuple[float, ...] = ()
    scale: float = 1.0
    black_and_white: bool = False
    zero: float = 0
    step: float = 1
    bits: int | None = None
    inverted: bool = False
    blank: int | None = None

    @property
    def limits(self) -> tuple[float, float]:
        """The least and the greatest number that a value may be rounded to."""
        if self.dtype.kind == "f":
            return float(np.finfo(self.dtype).min), float(np.finfo(self.dtype).max)
        if self.dtype.kind == "b":
            return 0, 1
        if self.bits is not None:
            return 0, 2 ** max(self.bits, 8) - 1
        return np.iinfo(self.dtype).min, np.iinfo(self.dtype).max

    @property
    def value_range(self) -> tuple[float, float]:
        """The least and the greatest value, after scaling, that is stored without clipping."""
        if self.black_and_white:
            return 0, 1
        low, high = sorted(self.zero + self.step * limit for limit in self.limits)
        return low, high

    @property
    def holds_blanks(self) -> bool:
        return self.dtype.kind == "f" or self.blank is not None

    def keeps(self, dtype: np.dtype) -> bool:
        """Whether values of a type are their own stored numbers."""
        return self == Encoding(dtype)

    def encode(self, values: Array, out: Array | None = None, threads: int = 1) -> tuple[Array, int]:
        """The stored numbers, in ``out`` if that is given, and how many of them had to be clipped."""
        if self._takes_one_pass(values.dtype):
            stored, clipped = self._in_one_pass(values, out, threads)
        else:
            stored, clipped = self._in_steps(values)
        if self.inverted:
            stored = 2 ** (self.bits or 8 * self.dtype.itemsize) - 1 - stored
        if out is None or stored is out:
            return stored, clipped
        np.copyto(out, stored)
        return out, clipped

    def _takes_one_pass(self, given: np.dtype) -> bool:
        """Whether the kernel can do it. It subtracts ``zero`` after rounding, which is the same if that is even."""
        if given not in _KERNEL_SOURCES or self.dtype not in _KERNEL_TARGETS:
            return False
        is_shifted = self.step == 1 and self.zero % 2 == 0 and abs(self.zero) < _LARGEST_ZERO
        is_special = self.polynomial or self.black_and_white or self.blank is not None or (self.bits or 8) < 8
        return is_shifted and not is_special

    def _in_one_pass(self, values: Array, out: Array | None, threads: int) -> tuple[Array, int]:
        stored = out if out is not None and out.flags.c_contiguous else np.empty(values.shape, self.dtype)
        source = np.require(values, requirements=("C", "A")).reshape(-1)
        low, high = map(int, self.value_range)
        clipped, invalid = quantisation.quantise(
            source, stored.reshape(-1), self.scale, int(self.zero), low, high, threads
        )
        if invalid:
            raise self._refusal_of_nan()
        return stored, clipped

    def _refusal_of_nan(self) -> ValueError:
        return ValueError(f"the image has NaN values, which {self.dtype} cannot hold")

    def _in_steps(self, values: Array) -> tuple[Array, int]:
        if self.polynomial:
            values = np.polyval(self.polynomial[::-1], values.astype(np.float64))
        if self.scale != 1:
            values = np.multiply(values, self.scale, dtype=np.float64)
        if self.black_and_white:
            truth, clipped = Encoding(np.dtype(bool)).encode(values)
            white = 1 if self.bits == 1 else 255
            return truth * np.uint8(white), clipped
        if (self.zero, self.step) != (0, 1):
            values = np.subtract(values, self.zero, dtype=np.float64) / self.step

        return self._rounded(values) if self.blank is None else self._with_blanks(values, self.blank)

    def _with_blanks(self, values: Array, blank: int) -> tuple[Array, int]:
        is_blank = np.isnan(values)
        stored, clipped = self._rounded(np.where(is_blank, 0, values))
        nearest_other = blank + 1 if blank <= 0 else blank - 1
        stored[stored == blank] = nearest_other
        stored[is_blank] = blank
        return stored, clipped

    def _rounded(self, values: Array) -> tuple[Array, int]:
        if self.bits is None and np.can_cast(values.dtype, self.dtype):
            return values.astype(self.dtype, copy=False), 0
        low, high = self.limits
        float32_will_do = values.dtype == np.float32 and high < _EXACT_IN_FLOAT32
        values = values.astype(np.float32 if float32_will_do else np.float64)

        if self.dtype.kind == "f":
            beyond = ((values < low) | (values > high)) & np.isfinite(values)
        else:
            if np.isnan(values).any():
                raise self._refusal_of_nan()
            if float(high) != high:  # as a float, the limit of a 64-bit integer rounds upward
                high = np.nextafter(float(high), 0)
            np.rint(values, out=values)
            beyond = (values < low) | (values > high)
        np.clip(values, float(low), float(high), out=values, where=beyond)

        if self.bits is not None and self.bits < 8:
            values = np.rint(values * ((2**self.bits - 1) / 255))
        return values.astype(self.dtype), int(np.count_nonzero(beyond))
