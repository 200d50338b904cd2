"""The full approximation scheme (FAS) for the mean-curvature system on a staggered grid."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fastdeblur._core.problem import Array
from fastdeblur._core.resources import threads_for
from fastdeblur._kernels import curvature_sweeps, fas_transfers
from fastdeblur.linalg.krylov import combine, norm, scaled

_COARSEST_SIDE = 8
_LOCAL_UPDATES = 4
#: A periodic image is padded with this many copied cells, which is farther than one sweep reads.
_WRAP = 8


class System(NamedTuple):
    """The constants of the equations on one grid, in the order that the kernels take them."""

    weight: float
    penalty: float
    beta: float
    averaged: bool

    def coarser(self) -> "System":
        return System(self.weight / 4, self.penalty / 4, 2 * self.beta, self.averaged)


@dataclass
class Grid:
    """One level: ``N(state) = rhs``, where a state holds u and the field (a, b) on the faces after each cell.

    Only the finest level of a periodic image wraps round. The others merely correct it, and treat its padding as image.
    """

    state: Array
    rhs: Array
    system: System
    smoother: str
    workers: int
    periodic: bool = False

    def __post_init__(self) -> None:
        self.rest, self.saved = np.empty_like(self.state), np.empty_like(self.state)

    @classmethod
    def of(cls, f: Array, system: System, smoother: str, workers: int, periodic: bool = False) -> "Grid":
        """The finest level for the data ``f``, starting from them."""
        rhs = (np.pad(f, _WRAP, "wrap") if periodic else f)[np.newaxis]
        grid = cls(np.empty((3, *rhs.shape[1:]), f.dtype), rhs, system, smoother, workers, periodic)
        grid.start_from(f)
        return grid

    def start_from(self, u: Array) -> None:
        self.state[0] = np.pad(u, _WRAP, "wrap") if self.periodic else u
        fas_transfers.align(self.state, self.system.beta, self.workers)
        self.wrap(self.state)

    def image(self) -> Array:
        """A copy of u, without any padding."""
        return (self.state[0, _WRAP:-_WRAP, _WRAP:-_WRAP] if self.periodic else self.state[0]).copy()

    def wrap(self, values: Array) -> None:
        """Refresh the padding of a periodic image."""
        if self.periodic:
            for lines in (values.swapaxes(0, 1), values.swapaxes(0, 2)):
                n = len(lines) - 2 * _WRAP
                for done in range(0, _WRAP, n):  # a side shorter than the padding repeats
                    count, first, last = min(n, _WRAP - done), _WRAP - done, _WRAP + n + done
                    lines[first - count : first] = lines[first - count + n : first + n]
                    lines[last : last + count] = lines[last - n : last - n + count]
            values[1, -1] = values[2, :, -1] = 0

    def smooth(self, sweeps: int) -> None:
        # Short calls let Python see Ctrl-C.
        at_once = 1 + (1 << 25) // self.state.size if self.smoother == "red-black" and not self.periodic else 1
        for done in range(0, sweeps, at_once):
            if self.smoother == "red-black":
                curvature_sweeps.relax(self.state, self.rhs, *self.system, min(at_once, sweeps - done), self.workers)
            elif self.smoother == "local":
                fas_transfers.relax(self.state, self.state, self.rhs, *self.system, _LOCAL_UPDATES)
            else:
                np.copyto(self.rest, self.state)
                fas_transfers.relax(self.state, self.rest, self.rhs, *self.system, 1)
            self.wrap(self.state)

    def residual(self) -> float:
        """Put ``rhs - N(state)`` in `rest`, and return its norm."""
        curvature_sweeps.residual(self.state, self.rhs, *self.system, self.rest, self.workers)
        self.wrap(self.rest)
        return norm(self.rest, self.workers)

    def coarser(self) -> "Grid":
        _, m, n = self.state.shape
        state = np.empty((3, (m + 1) // 2, (n + 1) // 2), self.state.dtype)
        return Grid(
            state, np.empty_like(state), self.system.coarser(), self.smoother, threads_for(m * n // 4, self.workers)
        )


def hierarchy(finest: Grid, levels: int | None) -> list[Grid]:
    """The grids from the finest down to a side of 8, or to this many levels."""
    grids = [finest]
    while max(grids[-1].state.shape[1:]) > _COARSEST_SIDE and len(grids) != levels:
        grids.append(grids[-1].coarser())
    return grids


def v_cycle(grids: list[Grid], sweeps: int, safeguard: bool) -> float:
    """One cycle with this many sweeps before and after each correction. Returns the norm of the new residual.

    The safeguard halves each correction, and takes it back if the residual has not fallen after smoothing.
    """
    fine, *below = grids
    if not below:
        fine.smooth(2 * sweeps)
        return fine.residual()
    fine.smooth(sweeps)
    before = fine.residual()
    combine(1.0, fine.state, 0.0, fine.saved, fine.workers)

    coarse = below[0]
    fas_transfers.coarsen(fine.state, coarse.state, coarse.workers)
    fas_transfers.coarsen(fine.rest, coarse.rest, coarse.workers)
    combine(-1.0, coarse.rest, 0.0, coarse.rhs, coarse.workers)
    coarse.residual()
    combine(-1.0, coarse.rest, 0.0, coarse.rhs, coarse.workers)  # R(rhs - N(z)) + N(R z)
    change = scaled(-1.0, coarse.state, coarse.workers)
    v_cycle(below, sweeps, safeguard)
    combine(1.0, coarse.state, 1.0, change, coarse.workers)
    fas_transfers.correct(fine.state, change, 0.5 if safeguard else 1.0, fine.workers)
    fine.wrap(fine.state)

    fine.smooth(sweeps)
    after = fine.residual()
    if safeguard and not after < before:
        fine.state, fine.saved = fine.saved, fine.state
        fine.smooth(sweeps)
        after = fine.residual()
    return after
