"""Which file becomes which. All that could lose a file is refused here, before any work."""

import argparse
import os
import unicodedata
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

from fastdeblur.io._paths import (
    NAMES,
    check_target,
    files_of,
    foreign_advice,
    format_of,
    is_store,
    output_format,
    series_count,
    suffix_of,
)


class Pair(NamedTuple):
    """An input and its output. ``series`` are the images to take, if the input holds several."""

    source: Path
    target: Path
    series: tuple[int, ...] = ()

    def is_done(self) -> bool:
        """Whether the output exists."""
        return self.target.is_file() or is_store(self.target)


def planned(args: argparse.Namespace, protected: list[Path], note: Callable[[str], None]) -> list[Pair]:
    """Every input with its output. ``protected`` are the other files that the command reads."""
    output = Path(args.output)
    has_several = len(args.inputs) > 1 or _is_folder(args.inputs[0])
    if _names_a_folder(args.output, has_several):
        pairs = _pairs_in_folder(args, output, note)
    elif has_several:
        raise ValueError(f"{output}: several inputs need a folder for their outputs, not one file")
    else:
        pairs = [_single_pair(args, output)]

    outputs = pairs if args.plot is None else [*pairs, Pair(Path("--plot"), args.plot)]
    targets = [pair.target for pair in outputs]
    _refuse_shared_names(outputs)
    refuse_inputs(targets, [*(pair.source for pair in pairs), *protected])
    if not (args.overwrite or args.skip_existing):
        _refuse_existing(targets)
    return pairs


def first_source(args: argparse.Namespace) -> Path:
    """The first file that the inputs name."""
    for source, _ in _sources(args, Path(os.devnull), lambda text: None):
        return source
    raise ValueError(f"{args.inputs[0]}: it holds no {NAMES} file")


def refuse_inputs(targets: list[Path], inputs: list[Path]) -> None:
    """No output may be an input under any name, hold some of its planes, lie within it or have it within."""
    if any(target.is_file() for target in targets):  # only then is it worth opening every input
        inputs = [part for path in inputs for part in files_of(path)]
    read = {_identity(path) for path in inputs} - {None}
    folders_of = cache(_identities_from)  # thousands of files share one folder
    holders = {identity for path in inputs for identity in folders_of(_real_folder(path))}
    for target in targets:
        identity = _identity(target)
        if identity in read or identity in holders or not read.isdisjoint(folders_of(_real_folder(target))):
            raise ValueError(
                f"{target}: it is an input or shares files with one, and inputs are never replaced; "
                "choose another output"
            )


def _names_a_folder(output: str, has_several: bool) -> bool:
    named = format_of(Path(output))
    if named is not None and named.is_folder:  # a store is one image, though it is a folder on disk
        return False
    return Path(output).is_dir() or output.endswith(("/", os.sep)) or (has_several and named is None)


def _pairs_in_folder(args: argparse.Namespace, output: Path, note: Callable[[str], None]) -> list[Pair]:
    if output.exists() and not _is_folder(output):
        raise ValueError(f"{output}: it is not a folder")
    if not output.parent.is_dir():
        raise ValueError(f"{output.parent}: there is no such folder")
    pairs = [pair for source, name in _sources(args, output, note) for pair in _pairs_of(source, output / name, args)]
    if not pairs:
        raise ValueError(f"{args.inputs[0]}: it holds no {NAMES} file")
    return pairs


def _pairs_of(source: Path, namesake: Path, args: argparse.Namespace) -> list[Pair]:
    """A file's outputs in a folder. A microscope maker's file gives OME-TIFF, and one output for each of its images."""
    named = format_of(source)
    is_vendors = named is not None and named.is_vendors
    extension = "ome.tif" if is_vendors and args.format in (None, "tif") else args.format
    count = series_count(source) if is_vendors else 1
    if count == 1:
        return [Pair(source, _renamed(namesake, extension))]
    numbers, digits = range(count) if args.series is None else [args.series], len(str(count - 1))
    return [Pair(source, _renamed(namesake, extension, f"_s{number:0{digits}}"), (number,)) for number in numbers]


def _single_pair(args: argparse.Namespace, output: Path) -> Pair:
    stored_as = output_format(output)
    if args.format and stored_as != format_of(Path(f"image.{args.format}")):
        raise ValueError(f"{output}: its extension contradicts --format {args.format}")
    check_target(output, True)
    count = series_count(args.inputs[0]) if args.series is None and stored_as.name == "tiff" else 1
    return Pair(args.inputs[0], output, tuple(range(count)) if count > 1 else ())


def _refuse_existing(targets: list[Path]) -> None:
    taken = [target for target in targets if os.path.lexists(target)]
    if taken:
        others = f", as do {len(taken) - 1} more outputs" if len(taken) > 1 else ""
        raise ValueError(f"{taken[0]}: it exists{others}; pass --overwrite to replace, or --skip-existing to resume")


def _is_folder(path: Path) -> bool:
    return path.is_dir() and not is_store(path)


def _sources(args: argparse.Namespace, output: Path, note: Callable[[str], None]) -> Iterator[tuple[Path, Path]]:
    """Each input file, with its place in the output folder."""
    for given in args.inputs:
        if not _is_folder(given):
            is_store_without_extension = given.is_dir() and format_of(given) is None
            yield given, Path(f"{given.name}.zarr" if is_store_without_extension else given.name)
            continue
        left_out: list[str] = []
        for path in _listed(given, args.recursive, output.resolve()):
            if format_of(path) and not _is_folder(path):
                yield path, path.relative_to(given)
            else:
                left_out.append(path.name + os.sep * path.is_dir())
        if left_out:
            more = f" and {len(left_out) - 3} more" if len(left_out) > 3 else ""
            note(f"{given}: left out {', '.join(left_out[:3])}{more} (not {NAMES})")
        for advice, name in {foreign_advice(Path(name)): name for name in left_out}.items():
            if advice is not None:
                note(f"{given / name} is {advice}")


def _listed(folder: Path, recursive: bool, output: Path) -> Iterator[Path]:
    for path in sorted(folder.iterdir()):
        if path.name.startswith(".") or (path.is_dir() and path.resolve() == output):
            continue
        if path.name.lower().endswith(".oif.files") and path.with_suffix("").is_file():  # the planes of that file
            continue
        if recursive and _is_folder(path) and not path.is_symlink():
            yield from _listed(path, recursive, output)
        else:
            yield path


def _renamed(name: Path, extension: str | None, ending: str = "") -> Path:
    if not extension:
        return name
    old = suffix_of(name).removeprefix(".ome")
    return name.with_name(f"{name.name[: len(name.name) - len(old)]}{ending}.{extension}")


def _refuse_shared_names(pairs: list[Pair]) -> None:
    seen: dict[str, Path] = {}
    for source, target, _ in pairs:
        # Many file systems ignore case and the spelling of accents.
        name = unicodedata.normalize("NFC", os.path.realpath(target)).casefold()
        if name in seen:
            raise ValueError(f"{seen[name]} and {source} would both be written to {target}")
        seen[name] = source


def _real_folder(path: Path) -> str:
    return os.path.dirname(os.path.realpath(path))


def _identities_from(folder: str) -> set[tuple[int, int]]:
    """Those of a folder and of all folders above it, as far as they exist."""
    found = map(_identity, (Path(folder), *Path(folder).parents))
    return {identity for identity in found if identity is not None}


def _identity(path: Path) -> tuple[int, int] | None:
    """What is the same for every name of one file."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_dev, status.st_ino
