"""``fastdeblur denoise`` and ``fastdeblur deblur``."""

import argparse
import os
from collections.abc import Iterator
from contextlib import closing, contextmanager
from contextvars import copy_context
from pathlib import Path
from typing import Any

import fastdeblur as fd
from fastdeblur._driver.runner import in_order
from fastdeblur.cli import plot, preview
from fastdeblur.cli.pipeline import Failed, Finished, Pipeline
from fastdeblur.cli.report import SOURCE, Report
from fastdeblur.cli.settings import check_storage, files_read, restorer_of
from fastdeblur.cli.targets import Pair, planned

#: Beside the files that are being solved, one is being read and one written.
_FILES_IN_TRANSIT = 2
#: So many files for each thread may be finished while an earlier one, which is reported first, is not.
_AHEAD = 16


def run(args: argparse.Namespace) -> int:
    report = Report(args)
    with report.relaying(), _client(args.scheduler) as client:
        check_storage(args)
        prints_steps = args.verbose and client is None
        restorer = restorer_of(args, executor=client, callback=report.step if prints_steps else None)
        if args.preview is not None:
            return preview.run(args, restorer, report)
        pairs = planned(args, files_read(args), report.note)
        if args.plot is not None:
            plot.check(args.plot)

        wanted = [pair for pair in pairs if not (args.skip_existing and pair.is_done())]
        if len(wanted) < len(pairs):
            report.note(f"skipped {len(pairs) - len(wanted)} of {len(pairs)} files, whose outputs exist")
        if not wanted:
            return 0

        pipeline = Pipeline(args, restorer, report)
        if args.same_psf:  # skipped files count too, so that a resumed batch shares the same
            source = copy_context().run(_share_psf, restorer, pipeline, pairs)
            report.note(f"every image gets the PSF of {source}")
        if args.same_weight:
            restorer.share_weight(pipeline.images(pairs))

        threads = min(restorer.capacity + _FILES_IN_TRANSIT, len(wanted))
        with report.progress(len(wanted)):
            failures = _restore_all(pipeline, wanted, threads, args, report)
        if failures and len(wanted) > 1:
            report.note(f"{failures} of {len(wanted)} files failed")
        return int(failures > 0)


def _share_psf(restorer: fd.StackRestorer, pipeline: Pipeline, pairs: list[Pair]) -> Path | None:
    """Returns the file that gave the PSF."""
    restorer.share_psf(pipeline.images(pairs))
    return SOURCE.get()


def _restore_all(pipeline: Pipeline, pairs: list[Pair], threads: int, args: argparse.Namespace, report: Report) -> int:
    """Restore the files, report on each in its turn, and return how many failed."""
    if args.plot is not None and args.skip_existing and os.path.lexists(args.plot):
        pipeline.keeps_views = False
    failures = 0
    with closing(in_order(pipeline, pairs, threads, _AHEAD * threads)) as outcomes:
        for pair, outcome in zip(pairs, outcomes, strict=True):
            if isinstance(outcome, Finished):
                report.finished(outcome.description, outcome.records, outcome.seconds)
                if pipeline.keeps_views and outcome.view is not None:
                    plot.draw(args.plot, outcome.view, args.overwrite)
                    pipeline.keeps_views = False
            elif isinstance(outcome, Failed):
                report.failed(pair.source, outcome.cause)
                failures += 1
            else:
                report.note(f"skipped {pair.source}, whose output has appeared in the meantime")
    return failures


@contextmanager
def _client(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise ValueError("--scheduler needs Dask: pip install 'fastdeblur[dask]'") from None
    with Client(address, set_as_default=False) as client:
        yield client
