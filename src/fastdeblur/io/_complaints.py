"""What a library warns of or logs while it works on a file. That is how it reports damage that it works round.

The complaints are collected whatever filters and levels the application has set, and become `FileWarning`s that name
the file. Other threads are not affected, which rules out `warnings.catch_warnings`. A context variable marks the work
on a file, so that it also reaches the thread on which Zarr runs its coroutines.
"""

import logging
import re
import threading
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fastdeblur._core.result import warn
from fastdeblur.io._errors import FileWarning

#: A badly written header can draw a complaint for each of its cards, and a complaint can quote a whole one.
_MOST_RELAYED, _LONGEST_TEXT = 3, 300
#: These are about code and not about the file, or name the file already.
_NOT_COLLECTED = (DeprecationWarning, PendingDeprecationWarning, ImportWarning, ResourceWarning, FileWarning)


@dataclass(frozen=True)
class Complaint:
    """A warning or a record of a log. ``source`` is the function that logged it."""

    text: str
    level: int = logging.WARNING
    source: str = ""


_COLLECTED: ContextVar[list[Complaint] | None] = ContextVar("collected", default=None)
_LAST_TEXT: ContextVar[str] = ContextVar("last_text", default="")
_LOCK = threading.Lock()
#: How many threads are collecting from each logger.
_LISTENERS: Counter[str] = Counter()


@contextmanager
def collecting(loggers: Sequence[str]) -> Iterator[list[Complaint]]:
    """Collect the warnings of the block, and what it sends to these loggers, in place of showing them."""
    complaints: list[Complaint] = []
    token = _COLLECTED.set(complaints)
    with _LOCK:
        filters: Any = warnings.filters
        filters.insert(0, _FILTER)
        for name in loggers:
            _listen(name)
    try:
        yield complaints
    finally:
        _COLLECTED.reset(token)
        with _LOCK:
            with suppress(ValueError):  # the application may have reset its filters meanwhile
                filters.remove(_FILTER)
            for name in loggers:
                _stop_listening(name)


def collected() -> list[Complaint]:
    """The complaints so far about the file in hand. A reader may judge them, and remove those that are harmless."""
    complaints = _COLLECTED.get()
    assert complaints is not None
    return complaints


def relay(path: Path, complaints: Sequence[Complaint]) -> None:
    """Warn of the first few different complaints."""
    texts = list(dict.fromkeys(_printable(complaint.text) for complaint in complaints))
    for text in texts[:_MOST_RELAYED]:
        warn(f"{path}: {text}", FileWarning)
    if len(texts) > _MOST_RELAYED:
        warn(f"{path}: there are {len(texts) - _MOST_RELAYED} more such warnings", FileWarning)


def _printable(text: str) -> str:
    """One short line, with escapes for what would steer a terminal. The text may quote the file."""
    line = re.sub(r"[ \r\n]+", " ", text[:_LONGEST_TEXT]).strip()
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in line)


class _WarningCollector:
    """Both the pattern and the category of a filter that ignores exactly the warnings that it collects.

    For each warning, Python calls a filter's ``pattern.match(text)`` and then ``issubclass(category, its_category)``.
    """

    def match(self, text: str) -> bool:
        _LAST_TEXT.set(text)
        return _COLLECTED.get() is not None

    def __subclasscheck__(self, category: type) -> bool:
        complaints = _COLLECTED.get()
        if complaints is None or issubclass(category, _NOT_COLLECTED):
            return False
        complaints.append(Complaint(_LAST_TEXT.get()))
        return True


_COLLECTOR = _WarningCollector()
_FILTER = ("ignore", _COLLECTOR, _COLLECTOR, None, 0)


def _listen(name: str) -> None:
    """Shadow a logger's methods. A filter or a handler would come after its level."""
    _LISTENERS[name] += 1
    if _LISTENERS[name] > 1:
        return
    logger = logging.getLogger(name)

    def is_enabled(level: int) -> bool:
        if _COLLECTED.get() is None:
            return type(logger).isEnabledFor(logger, level)
        return level >= logging.WARNING

    def handle(record: logging.LogRecord) -> None:
        complaints = _COLLECTED.get()
        if complaints is None:
            type(logger).handle(logger, record)
        else:
            complaints.append(Complaint(record.getMessage(), record.levelno, record.funcName))

    vars(logger).update(isEnabledFor=is_enabled, handle=handle)


def _stop_listening(name: str) -> None:
    _LISTENERS[name] -= 1
    if _LISTENERS[name] == 0:
        shadowed = vars(logging.getLogger(name))
        del shadowed["isEnabledFor"], shadowed["handle"]
