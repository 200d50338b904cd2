"""All that a batch prints: results on standard output; warnings, errors and the bar on standard error."""

import argparse
import contextvars
import json
import logging
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from fastdeblur import Step
from fastdeblur.cli.messages import printable

#: The input on which this thread works.
SOURCE: contextvars.ContextVar[Path | None] = contextvars.ContextVar("source", default=None)


class Report:
    """Any thread may call it."""

    def __init__(self, args: argparse.Namespace) -> None:
        self._json, self._quiet, self._progress = args.json, args.quiet, args.progress
        self._bar: Any = None
        self._lock = threading.RLock()
        self._warned: set[str] = set()

    @contextmanager
    def relaying(self) -> Iterator[None]:
        """Print the library's warnings and the lines of its log."""
        log, handler = logging.getLogger("fastdeblur"), _Notes(self)
        level, propagates = log.level, log.propagate
        log.addHandler(handler)
        log.setLevel(logging.INFO)
        log.propagate = False
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("always", UserWarning)
                warnings.showwarning = lambda message, *_, **__: self.warning(str(message))
                yield
        finally:
            log.removeHandler(handler)
            log.setLevel(level)
            log.propagate = propagates

    @contextmanager
    def progress(self, files: int) -> Iterator[None]:
        if self._progress or (sys.stderr.isatty() and not self._quiet):
            from tqdm import tqdm

            layout = "{l_bar}{bar}| " + "{n:.0f}/{total:.0f} files " * (files > 1) + "[{elapsed}<{remaining}]"
            self._bar = tqdm(total=files, bar_format=layout, leave=False, miniters=0, file=sys.stderr)
        try:
            yield
        finally:
            if self._bar is not None:
                self._bar.close()
            self._bar = None

    def advance(self, files: float) -> None:
        with self._lock:
            if self._bar is not None:
                self._bar.update(min(files, self._bar.total - self._bar.n))

    def note(self, text: str) -> None:
        if not self._quiet:
            self.print(f"fastdeblur: {text}", sys.stderr)

    def note_once(self, text: str) -> None:
        """Say something that may hold for many frames and files."""
        with self._lock:
            if text not in self._warned:
                self._warned.add(text)
                self.note(text)

    def warning(self, text: str) -> None:
        line = f"fastdeblur: warning: {_about(SOURCE.get(), text)}"
        with self._lock:
            if line not in self._warned:
                self._warned.add(line)
                self.print(line, sys.stderr)

    def step(self, step: Step) -> None:
        text = f"iteration {step.iteration}, residual {step.residual:.3g}, energy {step.energy:.8g}"
        self.print(_about(SOURCE.get(), text), sys.stderr)

    def failed(self, source: Path, cause: str) -> None:
        self.print(f"fastdeblur: error: {_about(source, cause)}", sys.stderr)
        if self._json:
            self.print(json.dumps({"input": str(source), "error": cause.removeprefix(f"{source}: ")}), sys.stdout)

    def finished(self, description: str, records: list[dict[str, Any]], seconds: float) -> None:
        """One file's line, or a line of JSON for each of its frames."""
        if self._json:
            with self._lock:
                for record in records:
                    self.print(json.dumps(record))
        elif not self._quiet:
            weights = sorted(weight for record in records for weight in np.ravel(record["weight"]))
            span = " to ".join(dict.fromkeys(f"{weight:.4g}" for weight in (weights[0], weights[-1])))
            names = f"{records[0]['input']} -> {records[0]['output']}"
            self.print(f"{names}: {description}, weight {span}, {seconds:.2f} s", sys.stdout)

    def print(self, line: str, stream: TextIO | None = None) -> None:
        stream = stream or sys.stdout
        encoding = stream.encoding or "utf-8"  # a file's name may not fit it
        with self._lock:
            if self._bar is not None:
                self._bar.clear()
            print(printable(line).encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)
            if self._bar is not None:
                self._bar.refresh()


class _Notes(logging.Handler):
    def __init__(self, report: Report) -> None:
        super().__init__()
        self._report = report

    def emit(self, record: logging.LogRecord) -> None:
        self._report.note_once(record.getMessage())


@contextmanager
def working_on(source: Path | None) -> Iterator[None]:
    """Name a file in the warnings of this thread, and of the threads that work for it."""
    token = SOURCE.set(source)
    try:
        yield
    finally:
        SOURCE.reset(token)


def _about(source: Path | None, text: str) -> str:
    return text if source is None or text.startswith(f"{source}: ") else f"{source}: {text}"
