"""Which file becomes which. All that could lose a file is refused here, before any work."""

import argparse
import os
import unicodedata
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from fastdeblur.io import _foreign
from fastdeblur.io._atomic import check_target, is_store
from fastdeblur.io._formats import NAMES, format_for, module_for, named_format, suffix_of


class Pair(NamedTuple):
    source: Path
    target: Path


def planned(args: argparse.Namespace, protected: list[Path], note: Callable[[str], None]) -> list[Pair]:
    """Every input with its output. ``protected`` are the other files that the command reads."""
    output = Path(args.output)
    several = len(args.inputs) > 1 or _is_folder(args.inputs[0])
    names_folder = output.is_dir() or args.output.endswith(("/", os.sep)) or (several and not named_format(output))
    if names_folder and named_format(output) != "zarr":
        if output.exists() and not _is_folder(output):
            raise ValueError(f"{output}: it is not a folder")
        if not output.parent.is_dir():
            raise ValueError(f"{output.parent}: there is no such folder")
        pairs = [Pair(source, output / _renamed(name, args.format)) for source, name in _sources(args, output, note)]
    elif several:
        raise ValueError(f"{output}: several inputs need a folder for their outputs, not one file")
    else:
        if format_for(output) != format_for(Path(f"x.{args.format}") if args.format else output):
            raise ValueError(f"{output}: its extension contradicts --format {args.format}")
        check_target(output, True)
        module_for(format_for(output), output)
        pairs = [Pair(args.inputs[0], output)]
    if not pairs:
        raise ValueError(f"{args.inputs[0]}: it holds no {NAMES} file")

    outputs = pairs + [Pair(Path("--plot"), args.plot)] * (args.plot is not None)
    _refuse_shared_names(outputs)
    refuse_inputs([target for _, target in outputs], [*(pair.source for pair in pairs), *protected])
    taken = [target for _, target in outputs if os.path.lexists(target)]
    if taken and not (args.overwrite or args.skip_existing):
        others = f", as do {len(taken) - 1} more outputs" if len(taken) > 1 else ""
        raise ValueError(f"{taken[0]}: it exists{others}; pass --overwrite to replace, or --skip-existing to resume")
    return pairs


def refuse_inputs(targets: list[Path], inputs: list[Path]) -> None:
    """No output may be an input under any name, hold some of its planes, lie within it or have it within."""
    if any(named_format(target) == "tiff" and target.exists() for target in targets):
        from fastdeblur.io._tiff_series import files_of  # it loads tifffile

        inputs = [*inputs, *(part for path in inputs if path.is_file() for part in files_of(path))]
    read = {_identity(path) for path in inputs} - {None}
    holders = {_identity(folder) for path in inputs for folder in path.resolve().parents} - {None}
    for target in targets:
        if (
            _identity(target) in read
            or _identity(target) in holders
            or any(_identity(folder) in read for folder in target.resolve().parents)
        ):
            raise ValueError(
                f"{target}: it is an input or shares files with one, and inputs are never replaced; "
                "choose another output"
            )


def _is_folder(path: Path) -> bool:
    return path.is_dir() and not is_store(path)


def _sources(args: argparse.Namespace, output: Path, note: Callable[[str], None]) -> Iterator[tuple[Path, Path]]:
    """Each input file, with its place in the output folder."""
    for given in args.inputs:
        if not _is_folder(given):
            yield given, Path(given.name + ".zarr" * (given.is_dir() and not named_format(given)))
            continue
        left_out: list[str] = []
        for path in _listed(given, args.recursive, output.resolve()):
            if named_format(path) and not _is_folder(path):
                yield path, path.relative_to(given)
            else:
                left_out.append(path.name + os.sep * path.is_dir())
        if left_out:
            more = f" and {len(left_out) - 3} more" if len(left_out) > 3 else ""
            note(f"{given}: left out {', '.join(left_out[:3])}{more} (not {NAMES})")
        for advice, name in {_foreign.by_suffix(Path(name).suffix): name for name in left_out}.items():
            if advice is not None:
                note(f"{given / name} is {advice}")


def _listed(folder: Path, recursive: bool, output: Path) -> Iterator[Path]:
    for path in sorted(folder.iterdir()):
        if path.name.startswith(".") or (path.is_dir() and path.resolve() == output):
            continue
        if recursive and _is_folder(path) and not path.is_symlink():
            yield from _listed(path, recursive, output)
        else:
            yield path


def _renamed(name: Path, extension: str | None) -> Path:
    if not extension:
        return name
    old = suffix_of(name).removeprefix(".ome")
    return name.with_name(f"{name.name[: len(name.name) - len(old)]}.{extension}")


def _refuse_shared_names(pairs: list[Pair]) -> None:
    seen: dict[str, Path] = {}
    for source, target in pairs:
        # Many file systems ignore case and the spelling of accents.
        name = unicodedata.normalize("NFC", os.path.realpath(target)).casefold()
        if name in seen:
            raise ValueError(f"{seen[name]} and {source} would both be written to {target}")
        seen[name] = source


def _identity(path: Path) -> tuple[int, int] | None:
    """What is the same for every name of one file."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_dev, status.st_ino
