"""The records of how an image was restored, as the text that files hold. docs/files.md describes their fields.

The text is a stored format: a line of JSON for each record. `tests/io/provenance-1.json` is a sample of its version 1.
"""

import json
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

Record = Mapping[str, Any]

#: The first key of each record, whose value is the version of fastdeblur. Formats also file the records under it.
KEY = "fastdeblur"
#: The version of the records' layout. It goes up only if a field changes its meaning; new fields may come at any time.
FORMAT = 1

_START = re.compile(rf'\{{"{KEY}":\s*"')


def as_lines(records: Iterable[Record]) -> list[str]:
    """A line of printable ASCII for each record."""
    return [json.dumps({KEY: record[KEY], **record}) for record in records]


def as_text(records: Iterable[Record]) -> str:
    return "\n".join(as_lines(records))


def records_in(text: object) -> tuple[Record, ...]:
    """The records among any other text. One that is damaged is passed over, since the pixels do not depend on it."""
    if isinstance(text, bytes):
        text = text.decode("latin-1")
    if not isinstance(text, str):
        return ()
    records = []
    for start in _START.finditer(text):
        with suppress(ValueError, RecursionError):
            records.append(json.JSONDecoder().raw_decode(text, start.start())[0])
    return tuple(records)


def are_records(records: object) -> bool:
    if not isinstance(records, tuple | list):
        return False
    return all(isinstance(record, Mapping) and isinstance(record.get(KEY), str) for record in records)


def without_records(text: str) -> str:
    """The lines of a text that hold no record."""
    return "".join(line for line in text.splitlines(keepends=True) if not _START.match(line))
