"""All that a batch prints: results on standard output; warnings, errors and the bar on standard error."""

import argparse
import contextvars
import json
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from fastdeblur._core.result import Step
from fastdeblur.cli.messages import explained, printable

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
    def relaying_warnings(self) -> Iterator[None]:
        with warnings.catch_warnings():
            warnings.simplefilter("always", UserWarning)
            warnings.showwarning = lambda message, *_, **__: self.warning(str(message))
            yield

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
        line = f"fastdeblur: warning: {_about(SOURCE.get(), explained(text))}"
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


def _about(source: Path | None, text: str) -> str:
    return text if source is None or text.startswith(f"{source}: ") else f"{source}: {text}"
