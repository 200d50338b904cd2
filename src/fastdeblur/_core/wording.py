"""How errors and warnings name an option: as a keyword argument, or in the words of another front end.

A message never spells an option itself. It asks for it, as in ``f"pass {option('mask', 'auto')}"``, which reads
``mask='auto'`` in Python and ``--mask auto`` under the command.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar


class Vocabulary:
    """The words of Python. Another front end overrides both methods."""

    def option(self, name: str, values: tuple[object, ...]) -> str:
        """An option alone, with a value, or with several values to choose from. ``...`` stands for any."""
        if not values:
            return name
        return f"{name}={alternatives(['...' if value is ... else repr(value) for value in values])}"

    def phrase(self, topic: str, python: str) -> str:
        """Advice that differs between front ends by more than an option's spelling."""
        return python


_PYTHON = Vocabulary()
_CURRENT: ContextVar[Vocabulary] = ContextVar("vocabulary", default=_PYTHON)


def option(name: str, *values: object) -> str:
    """The option with this keyword, as the user of the current front end would write it."""
    return _CURRENT.get().option(name, values)


def phrase(topic: str, python: str) -> str:
    """The current front end's advice on a topic. ``python`` is the advice for a caller of the library."""
    return _CURRENT.get().phrase(topic, python)


def alternatives(words: list[str]) -> str:
    """The words as in "a, b or c"."""
    if len(words) == 1:
        return words[0]
    return f"{', '.join(words[:-1])} or {words[-1]}"


def current() -> Vocabulary:
    """The vocabulary in use, to be passed on to work in another process."""
    return _CURRENT.get()


@contextmanager
def speaking(vocabulary: Vocabulary) -> Iterator[None]:
    """Use a vocabulary on this thread, and on the threads that work for it."""
    token = _CURRENT.set(vocabulary)
    try:
        yield
    finally:
        _CURRENT.reset(token)
