"""``python -m bench.fit [--list] [--report] [study ...]``."""

import argparse
import statistics
import sys
import warnings

import fastdeblur as fd
from bench.fit.catalogue import all_studies
from bench.fit.study import Study
from bench.harness import SHARED_DATA, print_table


def report(study: Study, refit: bool) -> None:
    """Print the constants, and the losses on both sets of cases, as they are now and after a fit."""
    training, held_out = study.training(), study.held_out()
    settings = {"In the source": {constant: constant.value for constant in study.constants}}
    if refit:
        settings["Refitted"] = study.refitted(training)

    rows = [
        [f"`{each.module}.{each.name}`", *(values[each] for values in settings.values())] for each in study.constants
    ]
    for title, cases in (("Training", training), ("Held out", held_out)):
        losses = [study.losses(cases, values) for values in settings.values()]
        cells = [f"{statistics.fmean(each):.4g}; {max(each):.4g}" for each in losses]
        rows.append([f"{title}, {len(cases)} cases: mean; worst", *cells])
    print_table(f"{study.name} ({study.unit})", ["", *settings], rows)


def main() -> None:
    studies = all_studies()
    parser = argparse.ArgumentParser("python -m bench.fit", description="Refit constants, and report on other images.")
    parser.add_argument("names", nargs="*", metavar="study", help="default: all of them")
    parser.add_argument("--list", action="store_true", help="name the studies and their constants")
    parser.add_argument("--report", action="store_true", help="report on the constants as they are, without a fit")
    args = parser.parse_args()
    if unknown := set(args.names) - set(studies):
        parser.error(f"there is no study {', '.join(sorted(unknown))}; there are {', '.join(studies)}")

    warnings.simplefilter("ignore", fd.ConvergenceWarning)
    warnings.simplefilter("ignore", fd.DataWarning)
    for study in (studies[name] for name in args.names or studies):
        if args.list:
            print(f"{study.name}: {', '.join(constant.name for constant in study.constants)}")
        elif missing := [folder for folder in study.needs if not (SHARED_DATA / folder).is_dir()]:
            print(f"\nSkipped {study.name}: there is no {SHARED_DATA / missing[0]}", file=sys.stderr)
        else:
            report(study, refit=not args.report)


if __name__ == "__main__":
    main()
