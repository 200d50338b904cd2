"""The split variable ``d = D x`` of the regulariser, whose proximal step is shrinkage."""

import math
from typing import NamedTuple

import numpy as np

from fastdeblur._core import copies
from fastdeblur._core.problem import Array, Problem
from fastdeblur._core.workspace import Workspace
from fastdeblur._kernels import shrinkage
from fastdeblur.models.splitting import Norm
from fastdeblur.solvers.bregman.system import Penalties, Residuals, System, box

#: The kernel wants the rows of the state padded to a multiple of this many numbers.
ROW_MULTIPLE = 16
#: The kernel divides by the threshold, and squares it in float32.
_LEAST_THRESHOLD = 1e-18
#: The kernel's code for a term that has no difference, and for one that is absent.
_NONE = -1


class ByRegion(NamedTuple):
    """A number for the pixels at which the regulariser counts, and one for the rest of a padded grid."""

    counted: float
    free: float


_ONLY_COUNTED = ByRegion(1.0, 0.0)


class RegulariserSplit:
    """``d`` and its Bregman variable ``b``.

    Each method takes one pass over memory, and ends by writing an expression in ``d`` and ``b`` over the system's
    fields, usually the next right side. ``image_target`` is what the split of ``u`` adds to that. Without such a split
    its penalty is 0, and the array is not read.

    Attributes
    ----------
    state
        ``d + b`` for each component. Shrinking it gives both.
    """

    def __init__(self, system: System, problem: Problem, workspace: Workspace, workers: int) -> None:
        self._system, self._weight, self._workers = system, problem.weight, workers
        self._norms = system.splitting.norms
        self._table, self._factors = _component_tables(self._norms, problem, system.domain)

        channels, depth, height, width = grid = system.fields.shape[1:]
        components, dtype = len(self._table), system.fields.dtype
        padded_width = math.ceil(width / ROW_MULTIPLE) * ROW_MULTIPLE
        self.state = workspace.array("shrinkage", (components, channels, depth, height, padded_width), dtype)
        copies.clear(self.state, workers)

        scratch_size = shrinkage.scratch_size(grid, components, dtype.itemsize, workers)
        self._scratch = workspace.bytes("fluxes", max(scratch_size, 1))
        self._coefficients = np.empty((len(self._norms), 4))
        self._sums = np.empty((max(depth, height), len(self._norms), 4))

    def start(self, penalties: Penalties, image_target: Array) -> None:
        """Set ``d = D x`` wherever the regulariser does not count, and `assemble`."""
        self._pass(self._system.fields, penalties, penalties, ByRegion(0.0, 1.0), image_target)

    def resume(self, state: Array) -> None:
        """Take the state of a split on a grid that covers this one, wherever the regulariser counts."""
        for own, other, row in zip(self.state, state, self._table, strict=True):
            counted = box((0, 0, 0), tuple(row[-3:]))
            own[counted] = other[counted]

    def assemble(self, penalties: Penalties, image_target: Array) -> None:
        """Replace the fields by the right side: ``D'(penalty (d - b))``, plus the image's penalty times its target."""
        self._pass(self._system.fields, penalties, penalties, None, image_target)

    def add_multiplier(self, image: Array, penalties: Penalties, out: Array) -> None:
        """``out = image + D'(penalty b)``."""
        self._pass(out, penalties, penalties._replace(image=1.0), None, image, of_d=0.0, of_b=1.0)

    def update(
        self,
        penalties: Penalties,
        next_penalties: Penalties,
        relaxation: float,
        image_target: Array,
        move_weights: ByRegion = _ONLY_COUNTED,
    ) -> tuple[Residuals, Residuals]:
        """Shrink with the penalties of this step, and `assemble` with those of the next.

        Returns the residuals of the norms of first and of second order. ``move_weights`` multiply the squared moves.
        """
        self._pass(self._system.fields, penalties, next_penalties, ByRegion(relaxation, relaxation), image_target)
        energy, gap, moves = [0.0, 0.0], [0.0, 0.0], [0.0, 0.0]
        for norm, (value, slack, counted_moves, free_moves) in zip(self._norms, self._sums[0].tolist(), strict=True):
            weight = self._weight * norm.weight
            energy[norm.order] += weight * value
            gap[norm.order] += weight * max(slack, 0)
            moves[norm.order] += move_weights.counted * counted_moves + move_weights.free * free_moves
        return Residuals(energy[0], gap[0], 0.0, moves[0]), Residuals(energy[1], gap[1], 0.0, moves[1])

    def energy(self, penalties: Penalties, image_target: Array) -> float:
        """The regulariser's term of the energy at the fields. It leaves ``d`` and ``b`` alone, and assembles."""
        first_order, second_order = self.update(penalties, penalties, 0.0, image_target)
        return first_order.energy + second_order.energy

    def _pass(
        self,
        out: Array,
        penalties: Penalties,
        next_penalties: Penalties,
        relaxations: ByRegion | None,
        image_target: Array,
        of_d: float = 1.0,
        of_b: float = -1.0,
    ) -> None:
        """Update the state unless ``relaxations`` is None, then set ``out = D'(penalty (of_d d + of_b b))``."""
        for index, norm in enumerate(self._norms):
            old, new = penalties.of_order(norm.order), next_penalties.of_order(norm.order)
            threshold = max(self._weight * norm.weight / old, _LEAST_THRESHOLD)
            # b is the multiplier over the penalty, so a new penalty rescales it. The kernel has d + b and b, not d.
            self._coefficients[index] = threshold, old / new, of_d * new, of_d * new - of_b * old
        shrinkage.shrink(
            out,
            self.state,
            self._table,
            self._factors,
            self._coefficients,
            relaxations,
            self._system.closed,
            image_target,
            next_penalties.image,
            self._scratch,
            self._sums,
            self._workers,
        )


def _component_tables(norms: tuple[Norm, ...], problem: Problem, domain: tuple[int, ...]) -> tuple[Array, Array]:
    """The ``table`` and the ``factors`` of the kernel `shrinkage`, which have a row for each component."""
    first_axis = 3 - len(problem.shape)
    table, factors = [], []
    for index, norm in enumerate(norms):
        for component in norm.components:
            places, scales = [_NONE] * 4, [0.0] * 2
            for k, term in enumerate(component.terms):
                places[2 * k] = term.field
                places[2 * k + 1] = _NONE if term.axis is None else first_axis + term.axis
                scales[k] = term.factor

            extent = list(domain)
            if not problem.periodic:
                for axis in component.short:
                    extent[first_axis + axis] = max(extent[first_axis + axis] - 1, 0)

            constant_a_channel = component.constant / math.sqrt(len(problem.data))
            table.append([index, *places, *extent])
            factors.append([*scales, constant_a_channel])
    return np.array(table, np.intp), np.array(factors)
