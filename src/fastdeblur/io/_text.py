"""Matrices in text, as spreadsheets, ImageJ, MATLAB, R and people save them."""

import codecs
import csv
import re
from pathlib import Path

import numpy as np

from fastdeblur._core.problem import Array
from fastdeblur.io._formats import NAMES

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LOOKALIKES = str.maketrans({"\u2212": "-", "\xa0": " ", "\u202f": " ", "\ufeff": None, "\x1a": None})
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_LARGEST_FILE = 1 << 28

Row = tuple[int, list[str]]


def read_matrix(path: Path) -> Array:
    """The numbers of a text file, as a 2-D float64 array. What could be read in two ways is refused."""
    try:
        if path.stat().st_size > _LARGEST_FILE:
            raise ValueError("it is not an image, and is too large for a matrix in text")
        return _numbers(_body(_rows(_decoded(path.read_bytes()))))
    except (ValueError, csv.Error) as error:
        raise ValueError(f"{path}: {error}") from None


def _decoded(data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:2]:  # UTF-16 without its mark
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:  # some code page: they all agree on digits
        text = data.decode("latin-1")
    if "\0" in text:
        raise ValueError(f"it is neither text nor a {NAMES} file")
    return text.translate(_LOOKALIKES)


def _rows(text: str) -> list[Row]:
    """The line number and cells of each line that is neither blank nor a comment."""
    lines = [(number, line) for number, line in enumerate(re.split(r"\r\n|\r|\n", text), 1) if re.search(r"\w", line)]
    lines = [(number, line) for number, line in lines if not re.match(r'\s*"?(#(?![A-Z]+[/!?])|%|sep=)', line)]
    numeric = "\n".join(line.strip(" ") for _, line in lines if not re.search(r"[^\W\d_eE]", line))
    numeric = numeric or "\n".join(line for _, line in lines)
    separator = next((mark for mark in ";|" if mark in numeric), None)
    if separator is None and re.search(r"[^,\s]\s*\t\s*[^,\s]", numeric):
        separator = "\t"
    # Spaces between numbers that hold commas make those commas decimal.
    if separator is None and "," in numeric and not re.search(r'[\d"] +["\d.+-]', numeric):
        separator = ","
    rows = []
    for number, line in lines:
        cells = next(
            csv.reader([line if separator else line.strip()], delimiter=separator or " ", skipinitialspace=True)
        )
        rows.append((number, [cell.strip() for cell in cells]))
    return rows


def _body(rows: list[Row]) -> list[Row]:
    """The rows without titles, column headings, row labels and empty columns at the sides."""
    heading: list[str] = []
    while rows and _is_words(rows[0][1]):
        heading = rows.pop(0)[1]
    if not rows:
        raise ValueError("it holds no matrix of numbers")
    start = min(next((i for i, cell in enumerate(cells) if cell), len(cells)) for _, cells in rows)
    rows, heading = [(number, _without_tail(cells[start:])) for number, cells in rows], _without_tail(heading[start:])

    first, width = rows[0][1], len(rows[-1][1])
    if len(rows) > 1 and first[:1] == [""] and _counts_up(first[1:]):
        heading = rows.pop(0)[1]
    elif len(rows) > 1 and len(heading) < max(width - 1, 2) and (first == ["0", "1"] or _may_be_indices(first)):
        raise ValueError(
            f"line {rows[0][0]} may be column numbers or values; save the matrix without a heading, or as .npy"
        )
    labels = [cells[0] for _, cells in rows if cells]
    corner_is_blank = len(heading) == width and not heading[0]
    if corner_is_blank or (len(heading) == width - 1 > 1 and _counts_up(labels)):
        return [(number, cells[1:]) for number, cells in rows]
    if width > 1 and (width > 2 or len(rows) > 3) and _may_be_indices(labels):
        raise ValueError("the first column may be row numbers or values; save the matrix without them, or as .npy")
    return rows


def _numbers(rows: list[Row]) -> Array:
    for number, cells in rows:
        for column, cell in enumerate(cells, 1):
            if not _NUMBER.fullmatch(cell):
                raise ValueError(f"line {number}, value {column}: {cell[:30]!r} is not a plain number")
        if len(cells) != len(rows[0][1]):
            raise ValueError(f"line {number} has {len(cells)} values, but line {rows[0][0]} has {len(rows[0][1])}")
    if doubtful := _doubtful_marks([(number, cell) for number, cells in rows for cell in cells]):
        raise ValueError(
            f"line {doubtful[0][0]}: the mark in {doubtful[0][1]!r} may stand for decimals or thousands; "
            "save the matrix with four or more decimals and no thousands separators"
        )
    return np.array([[float(cell.replace(",", ".")) for cell in cells] for _, cells in rows])


def _doubtful_marks(cells: list[tuple[int, str]]) -> list[tuple[int, str]]:
    """The cells whose comma or point could be a thousands separator, which would change the PSF's shape."""
    commas, points = ([(number, cell) for number, cell in cells if mark in cell] for mark in ",.")
    if commas and points:
        return commas
    marked = commas or points
    has_whole_numbers = any(re.fullmatch(r"[-+]?[1-9]\d{0,2}", cell) for _, cell in cells)
    return marked if has_whole_numbers and all(_GROUPED.fullmatch(cell) for _, cell in marked) else []


def _is_words(cells: list[str]) -> bool:
    """Whether a row is a title or a heading, rather than numbers with a slip among them."""
    filled = [cell for cell in cells if cell]
    numbers = [bool(_NUMBER.fullmatch(cell)) for cell in filled]
    if not filled or filled[0].lower() in ("nan", "inf") or not re.search(r"[^\W\d_eE]|^[eE]", filled[0]):
        return False
    return 2 * sum(numbers) <= len(numbers)


def _without_tail(cells: list[str]) -> list[str]:
    return cells[: max((i + 1 for i, cell in enumerate(cells) if cell), default=0)]


def _counts_up(cells: list[str]) -> bool:
    """Whether the cells number the lines of a matrix: from 0, from 1, or from its centre."""
    if not all(_NUMBER.fullmatch(cell) for cell in cells):
        return False
    values = [float(cell.replace(",", ".")) for cell in cells]
    return any(values == list(range(start, start + len(cells))) for start in (0, 1, -(len(cells) // 2)))


def _may_be_indices(cells: list[str]) -> bool:
    """Whether an unmarked row or column counts up, perhaps after a corner. A small PSF may well begin with 1, 2."""
    return any(len(part) > 2 and _counts_up(part) for part in (cells, cells[1:]))
