"""Files and Zarr stores that appear whole or not at all."""

import errno
import io
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO, cast

from fastdeblur._core.wording import option

_OPEN_FILES = "/proc/self/fd"


def is_store(path: Path) -> bool:
    """Whether a path is the folder of a Zarr group or array."""
    return any((path / name).is_file() for name in ("zarr.json", ".zgroup", ".zarray"))


def check_target(path: Path, overwrite: bool) -> None:
    """Refuse a path that cannot or may not be written."""
    if not path.parent.is_dir():
        raise FileNotFoundError(errno.ENOENT, "there is no such folder", str(path.parent))
    if not os.path.lexists(path):
        return
    if path.suffix.lower() == ".zarr":
        if path.exists() and not is_store(path):
            raise OSError(errno.EINVAL, "it exists and is not a Zarr store", str(path))
    elif path.exists() and not path.is_file():
        raise OSError(errno.EINVAL, "it exists and is not an ordinary file", str(path))
    if not overwrite:
        raise FileExistsError(errno.EEXIST, f"it exists; pass {option('overwrite', True)} to replace it", str(path))


@contextmanager
def atomic_file(path: Path, overwrite: bool) -> Iterator[BinaryIO]:
    """A file that takes its name only once the block has ended and the bytes are on the disk."""
    check_target(path, overwrite)
    hidden = _hidden_beside(path)
    try:
        nameless = _nameless_file(path.parent)
        with open(hidden, "xb+") if nameless is None else open(nameless, "rb+") as file:
            yield cast(BinaryIO, _WithoutDescriptor(file))
            file.flush()
            os.fsync(file.fileno())
            if nameless is not None:
                # Only a call with a folder's descriptor follows the link in /proc.
                os.link(f"{_OPEN_FILES}/{nameless}", hidden if overwrite else path, src_dir_fd=nameless)
        if overwrite:
            with suppress(OSError):
                hidden.chmod(path.stat().st_mode & 0o777)
            hidden.replace(path)
        elif nameless is None:
            _rename_unless_taken(hidden, path)
    except OSError as error:
        raise _naming(path, error) from error
    finally:
        with suppress(OSError):
            hidden.unlink()


@contextmanager
def atomic_store(path: Path, overwrite: bool) -> Iterator[Path]:
    """The same for a folder. An old one is moved aside just before, and a kill then leaves it hidden."""
    import shutil  # it is slow to load

    check_target(path, overwrite)
    new, old = _hidden_beside(path), _hidden_beside(path)
    try:
        new.mkdir()
        yield new
        for file in filter(Path.is_file, new.rglob("*")):
            with file.open("rb+") as written:
                os.fsync(written.fileno())
        check_target(path, overwrite)
        if os.path.lexists(path):
            path.rename(old)
        try:
            new.rename(path)
        except BaseException:
            if os.path.lexists(old):
                old.rename(path)
            raise
        if old.is_symlink():
            old.unlink()
        else:
            shutil.rmtree(old, ignore_errors=True)
    except OSError as error:
        raise _naming(path, error) from error
    finally:
        shutil.rmtree(new, ignore_errors=True)


class _WithoutDescriptor(io.BufferedIOBase):
    """Given a descriptor, Pillow writes to it directly and takes a short write for a whole one."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file

    def write(self, data: Any) -> int:
        return self._file.write(data)

    def read(self, size: int | None = -1) -> bytes:
        return self._file.read(-1 if size is None else size)

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        return self._file.seek(offset, whence)

    def writable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True


def _naming(path: Path, error: OSError) -> OSError:
    """The error with the output's name in place of that of a temporary file."""
    return OSError(error.errno, error.strerror or f"writing failed ({error})", str(path))


def _hidden_beside(path: Path) -> Path:
    return path.with_name(f".fastdeblur-{os.urandom(8).hex()}.part")


def _nameless_file(folder: Path) -> int | None:
    """A descriptor of a file of which even a kill leaves nothing, where the system has such files."""
    if hasattr(os, "O_TMPFILE") and os.path.isdir(_OPEN_FILES):
        with suppress(OSError):
            return os.open(folder, os.O_TMPFILE | os.O_RDWR, 0o666)
    return None


def _rename_unless_taken(source: Path, path: Path) -> None:
    try:
        os.link(source, path)
    except OSError:  # the name is taken, or the file system has no hard links
        check_target(path, False)
        source.rename(path)
