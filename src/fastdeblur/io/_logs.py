"""What a decoder logs, which is how it reports damage that it works round."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_LOCK = threading.Lock()
#: For each logger, the records of each thread that is collecting them.
_COLLECTING: dict[str, dict[int, list[logging.LogRecord]]] = {}


@contextmanager
def complaints(library: str) -> Iterator[list[logging.LogRecord]]:
    """Collect the library's warnings on this thread, whatever level and filters the application has set.

    A filter would come after the logger's level, so its methods are shadowed instead. Other threads log as before.
    """
    logger, thread = logging.getLogger(library), threading.get_ident()
    with _LOCK:
        threads = _COLLECTING.setdefault(library, {})
        if not threads:
            vars(logger).update(_methods(logger, threads))
        records = threads[thread] = []
    try:
        yield records
    finally:
        with _LOCK:
            del threads[thread]
            for name in () if threads else _methods(logger, threads):
                delattr(logger, name)


def _methods(logger: logging.Logger, threads: dict[int, list[logging.LogRecord]]) -> dict[str, object]:
    def is_enabled(level: int) -> bool:
        if threading.get_ident() in threads:
            return level >= logging.WARNING
        return type(logger).isEnabledFor(logger, level)

    def handle(record: logging.LogRecord) -> None:
        if threading.get_ident() in threads:
            threads[threading.get_ident()].append(record)
        else:
            type(logger).handle(logger, record)

    return {"isEnabledFor": is_enabled, "handle": handle}
