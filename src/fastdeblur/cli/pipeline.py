"""One file's way from reading to writing. Several files are on their way at once, so the stages overlap."""

import argparse
import math
import threading
import time
from collections import deque
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from fastdeblur._core import resources
from fastdeblur._core.memmaps import memmap_under, release
from fastdeblur._core.problem import Array, Index
from fastdeblur._core.progress import Advance
from fastdeblur._core.result import DivergenceError, Result
from fastdeblur._core.workspace import Workspace
from fastdeblur._driver import executors, parallel
from fastdeblur._driver.restoration import restore_checked
from fastdeblur.cli import plot
from fastdeblur.cli.blurs import Given
from fastdeblur.cli.frames import Frames
from fastdeblur.cli.messages import explained
from fastdeblur.cli.report import SOURCE, Report
from fastdeblur.cli.settings import Settings
from fastdeblur.cli.targets import Pair
from fastdeblur.io._files import prepared, read_as, store
from fastdeblur.io._image import Image, Request
from fastdeblur.tiles.job import Job
from fastdeblur.tiles.pieces import Arrays
from fastdeblur.tiles.stored import prepared_job, restore_tiles

_FILE_ERRORS = (ValueError, OSError, MemoryError, DivergenceError)


@dataclass(frozen=True)
class Outcome:
    """What there is to say of a finished file."""

    description: str
    records: list[dict[str, Any]]
    seconds: float
    view: plot.View | None


class Pipeline:
    """Restores files, on any number of threads, within the cores and the memory of the batch."""

    def __init__(self, args: argparse.Namespace, settings: Settings, report: Report, files: int, client: Any) -> None:
        self._args, self._settings, self._report, self._client = args, settings, report, client
        self._workers = (client and executors.threads_of(client)) or args.workers or resources.usable_cores()
        #: How many files may be solved at once.
        self.lanes = min(self._workers, files)
        self.keeps_views = args.plot is not None
        self._free_lanes = self.lanes
        self._turn = threading.Condition()
        self._load_limit = settings.memory / (4 * min(self.lanes + 2, files))
        self._chosen: dict[int, dict[str, Any]] = {}
        self._unread: deque[Path] = deque()
        self._choosing = threading.Lock()

    def share_weights(self, sources: list[Path]) -> None:
        """Give each fluorescence channel one weight: that of its first frame in these files that is not blank."""
        self._unread.extend(sources)

    def share_psf(self, sources: list[Path]) -> None:
        """Give all frames the PSF of the first in these files that shows one."""
        blur = self._settings.blur
        if blur is None or not blur.is_measured_in_frame:
            raise ValueError("--same-psf is for --psf auto and --psf points; every other PSF is shared already")
        cause = "none of the inputs shows a PSF"
        for source in sources:
            try:
                frames = Frames.of(self._read(source, None), self._args, self._settings)
                for subject in map(frames.subject, frames.indices):
                    with _working_on(source):
                        psf = blur.shown_by(subject)
                    if psf is not None:
                        self._report.note(f"every image gets the PSF of {source}")
                        self._settings = replace(self._settings, blur=Given(psf, True))
                        return
            except _FILE_ERRORS as error:  # a bad file is reported in its turn
                cause = f"none of the inputs shows a PSF ({explained(error)})"
        raise ValueError(f"--same-psf: {cause}")

    def __call__(self, pair: Pair) -> Outcome | str:
        """Restore a file, or return the cause of its failure."""
        with _working_on(pair.source):
            try:
                return self._restore(pair)
            except CancelledError:
                raise
            except Exception as error:  # whatever one file does, the batch goes on
                self._report.advance(1)
                return explained(error) if isinstance(error, _FILE_ERRORS) else f"{type(error).__name__}: {error}"

    def _restore(self, pair: Pair) -> Outcome:
        start = time.perf_counter()
        # The system's temporary folder is often in memory, and the output's disk must have room anyway.
        scratch = next(folder for folder in pair.target.absolute().parents if folder.is_dir())
        image = self._read(pair.source, scratch)
        frames = Frames.of(image, self._args, self._settings)
        indices = frames.indices
        if not indices:
            raise ValueError("all of its pixels are blank")
        job, _ = frames.job(indices[0])
        out = Request(load_limit=self._load_limit, scratch=scratch).array(image.shape, job.dtype)
        if frames.metadata.mask is not None and memmap_under(out) is None:
            out.fill(0)  # blank frames are not solved
        samples = prepared(pair.target, out, image, self._settings.dtype, self._args.scale)
        if self._args.mask == "finite":
            samples.metadata = replace(samples.metadata, mask=None)

        needed = job.memory(job.layout.shape, whole=True)
        tiled = needed > self._settings.memory
        solved = self._solve_all(frames, indices, out, needed, tiled)
        view = plot.view_of(frames.pixels[indices[0]], out[indices[0]], job, solved[0][0]) if self.keeps_views else None

        samples.history = f"{self._args.command}, model {self._args.model}, weight {np.mean(solved[0][0].weight):.4g}"
        parallel.stop_if_asked()
        pair.target.parent.mkdir(parents=True, exist_ok=True)
        if clipping := store(pair.target, samples, self._args.overwrite):
            self._report.warning(f"{clipping}; --dtype float32 keeps them, in a .tif or .npy file")
        records = [
            {"input": str(pair.source), "output": str(pair.target), "index": frames.position(index)}
            | {
                "weight": np.asarray(result.weight).tolist(),
                "iterations": int(result.iterations),
                "converged": bool(result.converged),
            }
            | {"seconds": round(seconds, 6), "tiled": tiled}
            | ({} if result.camera is None else {"camera": vars(result.camera)})
            | ({} if result.background is None else {"background": np.asarray(result.background).tolist()})
            for index, (result, seconds) in zip(indices, solved, strict=True)
        ]
        return Outcome(frames.description + " in tiles" * tiled, records, time.perf_counter() - start, view)

    def _shared_by(self, channel: int) -> dict[str, Any]:
        """A channel's shared weight, model and camera. The files are read in order, as far as it takes to find them."""
        with self._choosing:
            while channel not in self._chosen and self._unread:
                self._choose_from(self._unread.popleft())
            return self._chosen.get(channel, {})

    def _choose_from(self, source: Path) -> None:
        with _working_on(source), suppress(*_FILE_ERRORS):  # a bad file is reported in its turn
            frames = Frames.of(self._read(source, None), self._args, self._settings)
            for index in frames.indices:
                parallel.stop_if_asked()
                if frames.channel(index) not in self._chosen:
                    options = prepared_job(*frames.job(index), for_series=True).options
                    if options.weight != "auto":
                        self._chosen[frames.channel(index)] = {
                            name: getattr(options, name) for name in ("weight", "model", "noise")
                        }

    def _read(self, source: Path, scratch: Path | None) -> Image:
        return read_as(
            source, Request(self._settings.max_pixels, self._args.series, self._load_limit, scratch, self._args.hdu)
        )

    def _solve_all(
        self, frames: Frames, indices: list[Index], out: Array, needed: int, tiled: bool
    ) -> list[tuple[Result, float]]:
        """Fill ``out``. Returns each frame's result and the seconds that it took."""
        memory = self._settings.memory
        held = min(math.ceil(self.lanes * needed / memory), self.lanes)
        room = math.inf if self._client and not tiled else memory * held / self.lanes // needed
        at_once, threads = parallel.shares(self._workers * held // self.lanes, min(len(indices), room))
        workspaces = parallel.Workspaces()

        def advance(share: float) -> None:
            self._report.advance(share / len(indices))

        def solve(index: Index) -> tuple[Result, float]:
            changes = self._shared_by(frames.channel(index))
            start = time.perf_counter()
            if self._client is None:
                changes = changes | {"workers": threads, "callback": self._report.step if self._args.verbose else None}
            job, arrays = frames.job(index, **changes)
            if tiled:  # the other half is for the pixels of the files
                result = restore_tiles(job, arrays, out[index], memory / 2, advance, keep_mask=False)
            else:
                result = self._solve_whole(job, arrays, workspaces.mine, advance)
                out[index] = result.image
                release(out, frames.pixels)
            history = result.history if index is indices[0] else ()
            return replace(result, image=out[index], history=history, mask=None), time.perf_counter() - start

        with self._holding(held), closing(parallel.threaded(solve, indices, at_once, 4 * at_once)) as solved:
            return list(solved)

    def _solve_whole(self, job: Job, arrays: Arrays, workspace: Workspace, advance: Advance) -> Result:
        options = job.options_for(arrays)
        if self._client is None:
            return restore_checked(arrays.image, job.psf, parallel.stoppable(options), workspace, advance=advance)
        future = executors.submit(self._client, np.array(arrays.image), job.psf, options)
        while True:
            parallel.stop_if_asked()
            with suppress(TimeoutError):
                result = executors.relayed(future.result(timeout=0.5))
                advance(1)
                return result

    @contextmanager
    def _holding(self, lanes: int) -> Iterator[None]:
        """Wait for some lanes. Each stands for an equal share of the cores and of the memory."""
        with self._turn:
            self._turn.wait_for(lambda: self._free_lanes >= lanes)
            self._free_lanes -= lanes
        try:
            parallel.stop_if_asked()
            yield
        finally:
            with self._turn:
                self._free_lanes += lanes
                self._turn.notify_all()


@contextmanager
def _working_on(source: Path) -> Iterator[None]:
    token = SOURCE.set(source)
    try:
        yield
    finally:
        SOURCE.reset(token)
