"""Codecs work on whole arrays. If those are maps of files, the pages that a codec has passed must not pile up."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from fastdeblur._core.memmaps import memmap_under, release
from fastdeblur._core.problem import Array

#: The seconds between releases. A checksum, the fastest pass, touches some tens of megabytes in this time.
_PERIOD = 0.001


@contextmanager
def paging(*arrays: Array | None) -> Iterator[None]:
    """Keep handing the pages of those arrays that are mapped back to the system's file cache, while the block runs."""
    mapped = [array for array in arrays if memmap_under(array) is not None]
    if not mapped:
        yield
        return
    done = threading.Event()

    def keep_releasing() -> None:
        while not done.wait(_PERIOD):
            release(*mapped)

    thread = threading.Thread(target=keep_releasing, name="fastdeblur-paging")
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
        release(*mapped)
