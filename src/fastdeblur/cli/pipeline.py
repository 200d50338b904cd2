"""One file's way from reading to writing. Several files are on their way at once, so the stages overlap."""

import argparse
import time
from collections.abc import Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

import fastdeblur as fd
from fastdeblur._driver.runner import raise_if_cancelled, side_by_side
from fastdeblur.cli import plot
from fastdeblur.cli.messages import explained
from fastdeblur.cli.noise_maps import with_own_map
from fastdeblur.cli.report import SOURCE, Report, working_on
from fastdeblur.cli.settings import max_pixels_of, stored_type
from fastdeblur.cli.targets import Pair
from fastdeblur.io._paths import check_writable, with_axes, write_series

_FILE_ERRORS = (ValueError, OSError, MemoryError, fd.DivergenceError)
_TO_GO_ON = "; choose another with --series, or name a folder as the output, which gets a file for each"


@dataclass
class Finished:
    """What there is to say of a file that was written. ``descriptions`` has an entry for each of its series."""

    descriptions: list[str] = field(default_factory=list)
    records: list[dict[str, Any]] = field(default_factory=list)
    seconds: float = 0
    view: plot.View | None = None

    @property
    def description(self) -> str:
        if len(self.descriptions) == 1:
            return self.descriptions[0]
        return f"{len(self.descriptions)} series ({'; '.join(dict.fromkeys(self.descriptions))})"


@dataclass(frozen=True)
class Failed:
    cause: str


@dataclass(frozen=True)
class Skipped:
    """Another command has written the output in the meantime."""


def read_as(
    source: Path, args: argparse.Namespace, memory: float, scratch: Path | None, series: int | None = None
) -> fd.io.Image:
    """Read an input as the arguments say. Pixels of more than ``memory`` bytes stay on disk."""
    series = args.series if series is None else series
    image = fd.io.read(
        source, max_pixels=max_pixels_of(args), series=series, hdu=args.hdu, memory=memory, scratch=scratch
    )
    return with_own_map(image, source, args)


class Pipeline:
    """Restores files, on any number of threads."""

    def __init__(self, args: argparse.Namespace, restorer: fd.StackRestorer, report: Report) -> None:
        self._args, self._restorer, self._report = args, restorer, report
        self.keeps_views = args.plot is not None

    def images(self, pairs: Iterable[Pair]) -> Iterator[fd.io.Image]:
        """The images of those files that can be read, each named in the warnings until the next is taken."""
        for pair in pairs:
            SOURCE.set(pair.source)
            for series in pair.series or (None,):
                with suppress(*_FILE_ERRORS):  # a bad file is reported in its turn
                    yield read_as(pair.source, self._args, self._restorer.memory_for_image, None, series)

    def __call__(self, pair: Pair) -> Finished | Failed | Skipped:
        """Restore a file. Whatever goes wrong with it, the batch goes on."""
        with working_on(pair.source):
            try:
                return self._restore(pair)
            except CancelledError:
                raise
            except Exception as error:
                if isinstance(error, FileExistsError) and self._args.skip_existing and pair.is_done():
                    return Skipped()
                self._report.advance(1)
                is_expected = isinstance(error, _FILE_ERRORS)
                return Failed(explained(error) if is_expected else f"{type(error).__name__}: {error}")

    def _restore(self, pair: Pair) -> Finished:
        args, start, finished = self._args, time.perf_counter(), Finished()
        storage: dict[str, Any] = {
            "dtype": stored_type(args, pair.target),
            "scale": args.scale,
            "overwrite": args.overwrite,
            "workers": max(self._restorer.capacity // side_by_side(), 1),
        }
        if len(pair.series) > 1:
            write_series(pair.target, (self._restored(pair, series, finished) for series in pair.series), **storage)
        else:
            restored, like = self._restored(pair, next(iter(pair.series), None), finished)
            pair.target.parent.mkdir(parents=True, exist_ok=True)
            history = f"{args.command}, {_method(args)}, weight {np.mean(finished.records[0]['weight']):.4g}"
            fd.io.write(pair.target, restored, like=like, history=history, **storage)
        finished.seconds = time.perf_counter() - start
        return finished

    def _restored(self, pair: Pair, series: int | None, finished: Finished) -> tuple[fd.io.Image, fd.io.Image]:
        """One image of a file after its restoration, and before it with the result's metadata. Adds to ``finished``."""
        args, share = self._args, 1 / max(len(pair.series), 1)
        # The system's temporary folder is often in memory, and the output's disk must have room anyway.
        scratch = next(folder for folder in pair.target.absolute().parents if folder.is_dir())
        try:
            image = read_as(pair.source, args, self._restorer.memory_for_image, scratch, series)
            check_writable(pair.target, _with_given_axes(image, args.axes), stored_type(args, pair.target), args.scale)
            result = self._restorer(image, scratch=scratch, on_progress=lambda done: self._report.advance(share * done))
        except _FILE_ERRORS as error:
            if series is not None:
                error.add_note(f"This concerns series {series}{_TO_GO_ON * (len(pair.series) > 1)}.")
            raise
        raise_if_cancelled()

        if self.keeps_views and finished.view is None:
            finished.view = plot.view_of(image, result, args)
        finished.records += [_record(pair, series, frame) for frame in result.frames]
        finished.descriptions.append(_description(result))
        return result.image, fd.io.describe(image, result.image.metadata)


def _method(args: argparse.Namespace) -> str:
    if args.preset is not None and "model" not in args.given:
        return f"preset {args.preset}"
    return f"model {args.model}"


def _with_given_axes(image: fd.io.Image, axes: str | None) -> fd.io.Image:
    assert image.metadata is not None
    return image if axes is None else fd.io.describe(image, with_axes(image.metadata, image.shape, axes))


def _record(pair: Pair, series: int | None, frame: fd.FrameRecord) -> dict[str, Any]:
    """The fields of ``--json``."""
    record = {
        "input": str(pair.source),
        "output": str(pair.target),
        "index": frame.index,
        "weight": np.asarray(frame.weight).tolist(),
        "iterations": int(frame.iterations),
        "converged": bool(frame.converged),
        "seconds": round(frame.seconds, 6),
        "tiled": frame.tiled,
    }
    if series is not None:
        record["series"] = series
    if frame.camera is not None:
        record["camera"] = vars(frame.camera)
    if frame.background is not None:
        record["background"] = np.asarray(frame.background).tolist()
    return record


def _description(result: fd.StackResult) -> str:
    """How the file was taken, as in "4 volumes of 25 x 50 x 50"."""
    first, count = result.frames[0], len(result.frames)
    sides = [str(n) for n, axis in zip(first.cut(result.image).shape, first.axes, strict=True) if axis != "S"]
    kind = ("signal", "image", "volume")[len(sides) - 1]
    if "S" in first.axes:
        kind = f"colour {kind}"
    if count > 1:
        kind += "s"

    text = f"{count} {kind} of {' x '.join(sides)}"
    if result.image.metadata.hdu is not None:
        text += f" in HDU {result.image.metadata.hdu}"
    if any(frame.tiled for frame in result.frames):
        text += " in tiles"
    return text
