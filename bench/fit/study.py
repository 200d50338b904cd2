"""A group of fitted constants with the loss that they minimise, and the search for their best values."""

import statistics
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from importlib import import_module
from typing import Any
from unittest import mock

#: The search ends after this many passes over the constants, or when a pass changes none.
_MOST_PASSES = 3
#: A constant moves by at most this many steps in one pass.
_MOST_STEPS = 6


@dataclass(frozen=True)
class Constant:
    """A number at the top level of one of the library's modules.

    Attributes
    ----------
    module
        The module's name below ``fastdeblur``.
    ratio
        The factor between neighbouring values that are tried.
    step
        If given, neighbouring values differ by this much instead. It suits exponents and whole numbers.
    low, high
        The values beyond which the constant makes no sense.
    """

    module: str
    name: str
    ratio: float = 1.25
    step: float | None = None
    low: float = float("-inf")
    high: float = float("inf")

    @property
    def value(self) -> float:
        return getattr(import_module(f"fastdeblur.{self.module}"), self.name)

    def neighbour(self, value: float, direction: int) -> float:
        """The next value up (1) or down (-1), to three digits."""
        moved = value * self.ratio**direction if self.step is None else value + direction * self.step
        rounded = round(moved) if isinstance(moved, int) else float(f"{moved:.3g}")
        return min(max(rounded, self.low), self.high)


@dataclass(frozen=True)
class Study:
    """Constants that are fitted together.

    Attributes
    ----------
    training, held_out
        They make the cases to fit on and the cases to report on, from different images.
    loss
        What a case costs with the constants as they are set. Lower is better, and no timing enters it.
    unit
        The words for the loss, such as "dB below the best weight".
    least_gain
        A constant moves only if the mean loss falls by more than this, so that it does not follow the cases' noise.
    needs
        The folders of the public data that the cases read.
    """

    name: str
    constants: Sequence[Constant]
    training: Callable[[], Sequence[Any]]
    held_out: Callable[[], Sequence[Any]]
    loss: Callable[[Any], float]
    unit: str
    least_gain: float = 0.0
    needs: Sequence[str] = ()

    def losses(self, cases: Sequence[Any], values: dict[Constant, float]) -> list[float]:
        with set_to(values):
            return [self.loss(case) for case in cases]

    def refitted(self, cases: Sequence[Any]) -> dict[Constant, float]:
        """The values at which a search along one constant at a time comes to rest, starting from today's."""
        values = {constant: constant.value for constant in self.constants}
        least = statistics.fmean(self.losses(cases, values))
        for _ in range(_MOST_PASSES):
            before = values
            for constant in self.constants:
                values, least = self._along(constant, cases, values, least)
            if values == before:
                break
        return values

    def _along(
        self, constant: Constant, cases: Sequence[Any], values: dict[Constant, float], least: float
    ) -> tuple[dict[Constant, float], float]:
        """Move one constant up, or else down, for as long as the mean loss falls."""
        start = values[constant]
        for direction in (1, -1):
            for _ in range(_MOST_STEPS):
                tried = values | {constant: constant.neighbour(values[constant], direction)}
                loss = statistics.fmean(self.losses(cases, tried))
                if not loss < least - self.least_gain:
                    break
                values, least = tried, loss
            if values[constant] != start:
                break
        return values, least


@contextmanager
def set_to(values: dict[Constant, float]) -> Iterator[None]:
    """Give the library's constants these values for a while."""
    with ExitStack() as stack:
        for constant, value in values.items():
            stack.enter_context(mock.patch.object(import_module(f"fastdeblur.{constant.module}"), constant.name, value))
        yield
