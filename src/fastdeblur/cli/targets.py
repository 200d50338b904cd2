"""Which file becomes which. All that could lose a file is refused here, before any work."""

import argparse
import os
import unicodedata
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from fastdeblur.io._atomic import check_target
from fastdeblur.io._files import SUFFIXES, format_for


class Pair(NamedTuple):
    source: Path
    target: Path


def planned(args: argparse.Namespace, protected: list[Path], note: Callable[[str], None]) -> list[Pair]:
    """Every input with its output. ``protected`` are the other files that the command reads."""
    output = Path(args.output)
    several = len(args.inputs) > 1 or args.inputs[0].is_dir()
    if output.is_dir() or args.output.endswith(("/", os.sep)) or (several and output.suffix.lower() not in SUFFIXES):
        if output.exists() and not output.is_dir():
            raise ValueError(f"{output}: it is not a folder")
        if not output.parent.is_dir():
            raise ValueError(f"{output.parent}: there is no such folder")
        pairs = [Pair(source, output / _renamed(name, args.format)) for source, name in _sources(args, output, note)]
    elif several:
        raise ValueError(f"{output}: several inputs need a folder for their outputs, not one file")
    else:
        if format_for(output) != SUFFIXES[f".{args.format}" if args.format else output.suffix.lower()]:
            raise ValueError(f"{output}: its extension contradicts --format {args.format}")
        check_target(output, True)
        pairs = [Pair(args.inputs[0], output)]
    if not pairs:
        raise ValueError(f"{args.inputs[0]}: it holds no PNG, TIFF, JPEG or .npy file")

    outputs = pairs + [Pair(Path("--plot"), args.plot)] * (args.plot is not None)
    _refuse_shared_names(outputs)
    inputs = {identity(path) for path in [*(pair.source for pair in pairs), *protected]} - {None}
    for _, target in outputs:
        if identity(target) in inputs:
            raise ValueError(f"{target}: it is an input, and inputs are never replaced; choose another output")
    taken = [target for _, target in outputs if os.path.lexists(target)]
    if taken and not (args.overwrite or args.skip_existing):
        others = f", as do {len(taken) - 1} more outputs" if len(taken) > 1 else ""
        raise ValueError(f"{taken[0]}: it exists{others}; pass --overwrite to replace, or --skip-existing to resume")
    return pairs


def _sources(args: argparse.Namespace, output: Path, note: Callable[[str], None]) -> Iterator[tuple[Path, Path]]:
    """Each input file, with its place in the output folder."""
    for given in args.inputs:
        if not given.is_dir():
            yield given, Path(given.name)
            continue
        left_out: list[str] = []
        for path in _listed(given, args.recursive, output.resolve()):
            if path.suffix.lower() in SUFFIXES and not path.is_dir():
                yield path, path.relative_to(given)
            else:
                left_out.append(path.name + os.sep * path.is_dir())
        if left_out:
            more = f" and {len(left_out) - 3} more" if len(left_out) > 3 else ""
            note(f"{given}: left out {', '.join(left_out[:3])}{more} (not {', '.join(SUFFIXES)})")


def _listed(folder: Path, recursive: bool, output: Path) -> Iterator[Path]:
    for path in sorted(folder.iterdir()):
        if path.name.startswith(".") or (path.is_dir() and path.resolve() == output):
            continue
        if recursive and path.is_dir() and not path.is_symlink():
            yield from _listed(path, recursive, output)
        else:
            yield path


def _renamed(name: Path, extension: str | None) -> Path:
    return name.with_suffix(f".{extension}") if extension else name


def _refuse_shared_names(pairs: list[Pair]) -> None:
    seen: dict[str, Path] = {}
    for source, target in pairs:
        # Many file systems ignore case and the spelling of accents.
        name = unicodedata.normalize("NFC", os.path.realpath(target)).casefold()
        if name in seen:
            raise ValueError(f"{seen[name]} and {source} would both be written to {target}")
        seen[name] = source


def identity(path: Path) -> tuple[int, int] | None:
    """What is the same for every name of one file."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_dev, status.st_ino
