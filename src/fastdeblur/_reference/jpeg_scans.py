"""The reference implementation of ``_kernels/jpeg_scans.pyx``."""

import re

import numpy as np

from fastdeblur._reference import Array

_SEQUENTIAL, _FIRST_DC, _REFINED_DC, _FIRST_AC, _REFINED_AC = range(5)
_WHOLE, _SPARE_DATA, _ENDS_EARLY, _BAD_CODE, _BAD_RESTART = range(5)
_LONGEST_CODE, _SIXTEEN_ZEROS, _FIRST_RESTART, _LEAST_SPARE = 16, 15, 0xD0, 16

#: The symbol of each code, which is spelt in the digits 0 and 1.
Table = dict[str, int]


class _Bits:
    """The bits of an interval, followed by zeros."""

    def __init__(self, coded: bytes) -> None:
        plain = re.sub(rb"\xff++\x00", b"\xff", coded)
        self.digits = (np.unpackbits(np.frombuffer(plain, np.uint8)) + ord("0")).tobytes().decode()
        self.place, self.has_bad_code = 0, False

    def _next(self, count: int) -> str:
        return self.digits[self.place : self.place + count].ljust(count, "0")

    def number(self, count: int) -> int:
        value = int("0" + self._next(count), 2)
        self.place += count
        return value

    def symbol(self, table: Table) -> tuple[int, int]:
        """The next symbol's run and size."""
        window = self._next(_LONGEST_CODE)
        for length in range(1, _LONGEST_CODE + 1):
            if window[:length] in table:
                self.place += length
                return divmod(table[window[:length]], 16)
        self.has_bad_code = True
        return 0, 0


def _table(definition: Array) -> Table:
    table, code = {}, 0
    symbols = iter(definition[_LONGEST_CODE:].tolist())
    for length, count in enumerate(definition[:_LONGEST_CODE].tolist(), 1):
        for _ in range(count):
            if code < 2**length:
                table[f"{code:0{length}b}"] = next(symbols)
            code += 1
        code *= 2
    return table


def _first_ac(bits: _Bits, table: Table, band: range, nonzero: set[int]) -> int | None:
    """Returns the run of the end of band, if there is one."""
    k = band.start
    while k in band:
        run, size = bits.symbol(table)
        if size == 0 and run != _SIXTEEN_ZEROS:
            return run
        bits.place += size
        if size:
            nonzero.add(min(k + run, 63))
        k += run + 1
    return None


def _refined_ac(bits: _Bits, table: Table, band: range, nonzero: set[int]) -> int:
    """Returns how many of the next blocks have no code."""
    left, ended = list(band), 1
    while left:
        run, size = bits.symbol(table)
        if size == 0 and run != _SIXTEEN_ZEROS:
            ended = 2**run + bits.number(run)
            break
        bits.place += size != 0
        while left and run >= 0:
            k = left.pop(0)
            if k in nonzero:
                bits.place += 1
                continue
            if run == 0 and size:
                nonzero.add(k)
            run -= 1
    bits.place += len(nonzero.intersection(left))
    return ended - 1


def _walk_interval(coded: bytes, coding: int, tables: list[list[Table]], band: range, words: Array) -> int:
    bits, ended = _Bits(coded), 0
    for unit in range(len(words)):
        nonzero = {k for k in range(64) if int(words[unit]) >> k & 1} if coding >= _FIRST_AC else set()
        if coding in (_SEQUENTIAL, _FIRST_DC):
            for dc, ac in tables:
                _, size = bits.symbol(dc)
                bits.place += size
                if coding == _SEQUENTIAL:
                    _first_ac(bits, ac, range(1, 64), set())
        elif coding == _REFINED_DC:
            bits.place += len(tables)
        elif ended:
            ended -= 1
            if coding == _REFINED_AC:
                bits.place += len(nonzero.intersection(band))
        elif coding == _REFINED_AC:
            ended = _refined_ac(bits, tables[0][1], band, nonzero)
        elif (run := _first_ac(bits, tables[0][1], band, nonzero)) is not None:
            ended = 2**run + bits.number(run) - 1
        if coding >= _FIRST_AC:
            words[unit] = sum(1 << k for k in nonzero)
        if bits.place > len(bits.digits):
            return _ENDS_EARLY
        if bits.has_bad_code:
            return _BAD_CODE
    has_spare = len(bits.digits) - bits.place >= 8 * _LEAST_SPARE
    return _SPARE_DATA if has_spare and any(coded[-_LEAST_SPARE:]) else _WHOLE


def end_of_scan(data: Array, start: int) -> int:
    found = re.compile(rb"\xff[^\x00\xd0-\xd7\xff]").search(data.data, start)
    return -1 if found is None else found.start()


def walk(
    data: Array,
    coding: int,
    definitions: Array,
    choices: Array,
    units: int,
    interval: int,
    first: int,
    last: int,
    nonzero: Array,
) -> int:
    tables = [_table(definition) for definition in definitions]
    chosen = [[tables[number] for number in pair] for pair in choices]
    words = nonzero if coding >= _FIRST_AC else np.zeros(units, np.uint64)
    parts = re.split(rb"\xff([^\x00\xff])", data.tobytes())
    intervals, markers = parts[::2], parts[1::2]
    found = _WHOLE
    for number, start in enumerate(range(0, units, interval)):
        if 0 < number <= len(markers) and markers[number - 1][0] != _FIRST_RESTART + (number - 1) % 8:
            return _BAD_RESTART
        coded = intervals[number].rstrip(b"\xff") if number < len(intervals) else b""
        own_words = words[start : min(start + interval, units)]
        found = max(found, _walk_interval(coded, coding, chosen, range(first, last + 1), own_words))
        if found > _SPARE_DATA:
            break
    return found
