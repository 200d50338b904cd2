"""How a solve on another thread learns that nobody waits for it any more."""

import threading
from concurrent.futures import CancelledError
from contextvars import ContextVar

#: The events that end the work of this thread: that of its own pool, and those of the pools that it runs within.
_EVENTS: ContextVar[tuple[threading.Event, ...]] = ContextVar("cancellations", default=())


def cancel_on(event: threading.Event) -> None:
    """Let an event end the work of the current context."""
    _EVENTS.set((*_EVENTS.get(), event))


def raise_if_cancelled() -> None:
    for event in _EVENTS.get():
        if event.is_set():
            raise CancelledError
