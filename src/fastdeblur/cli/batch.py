"""``fastdeblur denoise`` and ``fastdeblur deblur``."""

import argparse
import os
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

from fastdeblur._driver import parallel
from fastdeblur.cli import plot
from fastdeblur.cli.pipeline import Pipeline
from fastdeblur.cli.report import Report
from fastdeblur.cli.settings import Settings
from fastdeblur.cli.targets import planned
from fastdeblur.io._atomic import is_store


def run(args: argparse.Namespace) -> int:
    report = Report(args)
    with report.relaying_warnings():
        settings = Settings.of(args, report.note_once)
        pairs = planned(args, settings.files, report.note)
        if args.plot is not None:
            plot.check(args.plot)
        wanted = [
            pair for pair in pairs if not (args.skip_existing and (pair.target.is_file() or is_store(pair.target)))
        ]
        if len(wanted) < len(pairs):
            report.note(f"skipped {len(pairs) - len(wanted)} of {len(pairs)} files, whose outputs exist")
        if not wanted:
            return 0

        failures, plotted = 0, args.plot is None or (args.skip_existing and os.path.lexists(args.plot))
        with _client(args.scheduler) as client, report.progress(len(wanted)):
            pipeline = Pipeline(args, settings, report, len(wanted), client)
            if args.same_psf:
                pipeline.share_psf([pair.source for pair in pairs])
            if args.same_weight and args.weight == "auto":
                pipeline.share_weights([pair.source for pair in pairs])  # skipped ones too, to resume alike
            # Beside the files being solved, one more is being read and one written. A lone file keeps this thread.
            threads = min(pipeline.lanes + 2, len(wanted))
            with closing(parallel.threaded(pipeline, wanted, threads, 16 * threads)) as outcomes:
                for pair, outcome in zip(wanted, outcomes, strict=True):
                    if isinstance(outcome, str):
                        report.failed(pair.source, outcome)
                        failures += 1
                        continue
                    report.finished(outcome.description, outcome.records, outcome.seconds)
                    if not plotted and outcome.view is not None:
                        plot.draw(args.plot, outcome.view, args.overwrite)
                        plotted, pipeline.keeps_views = True, False
        if failures and len(wanted) > 1:
            report.note(f"{failures} of {len(wanted)} files failed")
        return int(failures > 0)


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
