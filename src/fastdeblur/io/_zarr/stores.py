"""Opening Zarr stores in local folders."""

from pathlib import Path
from typing import Any

import zarr


def opened(folder: Path) -> Any:
    """The group or array in a folder, for reading."""
    return zarr.open(_local_store(folder, read_only=True), mode="r")


def created(folder: Path, zarr_format: Any) -> Any:
    """A new group in an empty folder."""
    return zarr.open_group(_local_store(folder, read_only=False), mode="w-", zarr_format=zarr_format)


def _local_store(folder: Path, read_only: bool) -> Any:
    """The store in exactly this folder. Given a string, Zarr would take ``::`` for a chain of URLs."""
    return zarr.storage.LocalStore(folder.absolute(), read_only=read_only)
