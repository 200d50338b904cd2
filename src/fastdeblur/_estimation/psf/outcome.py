"""What an estimate comes to."""

from dataclasses import dataclass
from enum import Enum, auto

from fastdeblur._core.problem import Array


@dataclass(frozen=True)
class Blur:
    """A kernel that was accepted, the window in which it was sought, and whether it may go on beyond that window."""

    kernel: Array
    window: int
    is_cut_off: bool


class Refusal(Enum):
    """Why none was."""

    SHARP = auto()
    UNRELIABLE = auto()


Outcome = Blur | Refusal
