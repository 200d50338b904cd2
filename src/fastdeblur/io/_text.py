"""Matrices in text, as spreadsheets, ImageJ, MATLAB, R and people save them."""

import codecs
import csv
import itertools
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fastdeblur._core.problem import Array
from fastdeblur.io._formats import NAMES

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
#: A minus sign, two spaces that do not break, a byte-order mark, and DOS's end of file.
_LOOKALIKES = str.maketrans({"\u2212": "-", "\xa0": " ", "\u202f": " ", "\ufeff": None, "\x1a": None})
_LARGEST_FILE = 1 << 28

_NUMBER = re.compile(r"[-+]?(\d++[.,]?\d*+|[.,]\d++)([eE][-+]?\d+)?")
#: A number whose one mark could stand for thousands, and a whole number that would need no such mark.
_MAYBE_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_BELOW_A_THOUSAND = re.compile(r"[-+]?[1-9]\d{0,2}")
#: A letter that no number has.
_LETTER = re.compile(r"[^\W\d_eE]")
#: A comment, or Excel's line that names the separator. A spreadsheet's error, such as #DIV/0!, is none.
_COMMENT = re.compile(r'\s*"?(#(?![A-Z]+[/!?])|%|sep=)')
_TAB_BETWEEN_VALUES = re.compile(r"[^,\s][^\S\t]*+\t\s*+[^,\s]")
_SPACE_BETWEEN_VALUES = re.compile(r'[\d"] ++["\d.+-]')


class Row(NamedTuple):
    """The cells of a line, and its number in the file."""

    line: int
    cells: list[str]


def read_matrix(path: Path, max_values: int) -> Array:
    """The numbers of a text file, as a 2-D float64 array. What could be read in two ways is refused."""
    try:
        if path.stat().st_size > _LARGEST_FILE:
            raise ValueError("it is not an image, and is too large for a matrix in text")
        rows = _rows(_decoded(path.read_bytes()), max_values)
        return _numbers(_body(rows))
    except (ValueError, csv.Error) as error:
        raise ValueError(f"{path}: {error}") from None


def _decoded(data: bytes) -> str:
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:2]:  # UTF-16 without its mark
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:  # some code page: they all agree on digits
        text = data.decode("latin-1")
    if "\0" in text:
        raise ValueError(f"it is neither text nor a {NAMES} file")
    return text.translate(_LOOKALIKES)


def _rows(text: str, max_values: int) -> list[Row]:
    """The lines that are neither blank nor comments."""
    every_line = enumerate(re.split(r"\r\n|\r|\n", text), 1)
    lines = {number: line for number, line in every_line if re.search(r"\w", line) and not _COMMENT.match(line)}
    separator = _separator(list(lines.values()))
    rows, count = [], 0
    for number, line in lines.items():
        reader = csv.reader([line.strip() if separator == " " else line], delimiter=separator, skipinitialspace=True)
        rows.append(Row(number, [cell.strip() for cell in next(reader)]))
        count += len(rows[-1].cells)
        if count > max_values:
            raise ValueError(f"it holds more than {max_values:,} values, which is too many for the memory at hand")
    return rows


def _separator(lines: list[str]) -> str:
    """What stands between the values. Titles and headings are not asked, unless every line has letters."""
    numeric = "\n".join(line.strip(" ") for line in lines if not _LETTER.search(line)) or "\n".join(lines)
    for mark in ";|":
        if mark in numeric:
            return mark
    if _TAB_BETWEEN_VALUES.search(numeric):
        return "\t"
    # Spaces between numbers that hold commas make those commas decimal.
    if "," in numeric and not _SPACE_BETWEEN_VALUES.search(numeric):
        return ","
    return " "


def _body(rows: list[Row]) -> list[Row]:
    """The rows without titles, column headings, row labels and empty columns at the sides."""
    titles = list(itertools.takewhile(lambda row: _is_words(row.cells), rows))
    rows = rows[len(titles) :]
    if not rows:
        raise ValueError("it holds no matrix of numbers")
    indent = min(_leading_blanks(row.cells) for row in rows)
    rows = [Row(row.line, _without_tail(row.cells[indent:])) for row in rows]
    heading = _without_tail(titles[-1].cells[indent:]) if titles else []

    first, width = rows[0].cells, len(rows[-1].cells)
    if len(rows) > 1:
        has_full_heading = len(heading) >= max(width - 1, 2)
        if first[:1] == [""] and _counts_up(first[1:]):  # column numbers after a blank corner
            heading, rows = first, rows[1:]
        elif not has_full_heading and (first == ["0", "1"] or _may_be_indices(first)):
            raise ValueError(
                f"line {rows[0].line} may be column numbers or values; save the matrix without a heading, or as .npy"
            )
    return _without_labels(rows, heading, width)


def _without_labels(rows: list[Row], heading: list[str], width: int) -> list[Row]:
    first_column = [row.cells[0] for row in rows if row.cells]
    corner_is_blank = len(heading) == width and not heading[0]
    corner_is_missing = len(heading) == width - 1 > 1  # as R saves a table
    if corner_is_blank or (corner_is_missing and _counts_up(first_column)):
        return [Row(row.line, row.cells[1:]) for row in rows]
    is_tiny = width == 1 or (width == 2 and len(rows) <= 3)
    if not is_tiny and _may_be_indices(first_column):
        raise ValueError("the first column may be row numbers or values; save the matrix without them, or as .npy")
    return rows


def _numbers(rows: list[Row]) -> Array:
    first = rows[0]
    for line, cells in rows:
        for column, cell in enumerate(cells, 1):
            if not _NUMBER.fullmatch(cell):
                raise ValueError(f"line {line}, value {column}: {cell[:30]!r} is not a plain number")
        if len(cells) != len(first.cells):
            raise ValueError(f"line {line} has {len(cells)} values, but line {first.line} has {len(first.cells)}")
    _check_marks(rows)
    return np.array([[_value(cell) for cell in row.cells] for row in rows])


def _value(cell: str) -> float:
    return float(cell.replace(",", "."))


def _check_marks(rows: list[Row]) -> None:
    """Refuse a comma or a point that could be a thousands separator, which would change the PSF's shape."""
    with_comma = [(line, cell) for line, cells in rows for cell in cells if "," in cell]
    with_point = [(line, cell) for line, cells in rows for cell in cells if "." in cell]
    marked = with_comma or with_point
    if not marked:
        return
    has_small_whole_numbers = any(_BELOW_A_THOUSAND.fullmatch(cell) for row in rows for cell in row.cells)
    all_may_be_grouped = all(_MAYBE_GROUPED.fullmatch(cell) for _, cell in marked)
    if (with_comma and with_point) or (has_small_whole_numbers and all_may_be_grouped):
        line, cell = marked[0]
        raise ValueError(
            f"line {line}: the mark in {cell!r} may stand for decimals or thousands; "
            "save the matrix with four or more decimals and no thousands separators"
        )


def _is_words(cells: list[str]) -> bool:
    """Whether a row is a title or a heading, rather than numbers with a slip among them."""
    filled = [cell for cell in cells if cell]
    if not filled or filled[0].lower() in ("nan", "inf"):
        return False
    begins_with_word = _LETTER.search(filled[0]) or filled[0].startswith(("e", "E"))
    numbers = sum(1 for cell in filled if _NUMBER.fullmatch(cell))
    return bool(begins_with_word) and 2 * numbers <= len(filled)


def _leading_blanks(cells: list[str]) -> int:
    return next((column for column, cell in enumerate(cells) if cell), len(cells))


def _without_tail(cells: list[str]) -> list[str]:
    return cells[: len(cells) - _leading_blanks(cells[::-1])]


def _counts_up(cells: list[str]) -> bool:
    """Whether the cells number the lines of a matrix: from 0, from 1, or from its centre."""
    if not all(_NUMBER.fullmatch(cell) for cell in cells):
        return False
    values = [_value(cell) for cell in cells]
    return any(values == list(range(start, start + len(cells))) for start in (0, 1, -(len(cells) // 2)))


def _may_be_indices(cells: list[str]) -> bool:
    """Whether an unmarked row or column counts up, perhaps after a corner. A small PSF may well begin with 1, 2."""
    return any(len(part) > 2 and _counts_up(part) for part in (cells, cells[1:]))
