"""Cases with a truth, whose gain at each weight is solved once and kept on disk.

Judging a rule for the weight then costs only choosing the weight. The curves lie in `CACHE`. They depend on the cases
and on the solvers but not on the rule, so delete that folder after a change that moves a solver's results.
"""

import hashlib
import json
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

import fastdeblur as fd

CACHE = Path(__file__).resolve().parents[2] / "build" / "curves"
#: A curve is solved at the weights ``_RATIO**k``, for whole ``k``.
_RATIO = math.sqrt(2)
#: The search for the best weight takes at most this many steps each way.
_MOST_STEPS = 30


@dataclass(eq=False)
class Case:
    """A damaged image with its truth.

    Attributes
    ----------
    kind
        The words for the damage, by which reports group the cases.
    options
        The keywords of `fastdeblur.restore`.
    score
        The quality in dB of an image, given the truth and that image.
    trial_measures
        Where a study may keep what the trial solves of this case showed.
    """

    kind: str
    truth: np.ndarray
    image: np.ndarray
    psf: np.ndarray | None = None
    options: dict[str, Any] = field(default_factory=dict)
    score: Callable[[np.ndarray, np.ndarray], float] = fd.metrics.psnr
    trial_measures: dict = field(default_factory=dict, init=False)

    def restored(self, weight: float | str = "auto", **options: Any) -> fd.Result:
        return fd.restore(self.image, self.psf, weight, workers=1, **self.options, **options)

    def gain_of(self, restored: np.ndarray) -> float:
        """The decibels by which an image is better than the input."""
        return self.score(self.truth, restored) - self._input_score

    def automatic_weight(self) -> float:
        try:
            return self.restored(max_iter=1).weight
        except fd.DivergenceError:  # the user is left with the input
            return 0.0

    def gain_at(self, weight: float) -> float:
        """The gain with this weight, from the parabola through the three nearest points of the curve."""
        if weight == 0:
            return 0.0
        position = math.log(weight, _RATIO)
        nearest = round(position)
        below, middle, above = (self._gain(k) for k in (nearest - 1, nearest, nearest + 1))
        offset = position - nearest
        return middle + offset * (above - below) / 2 + offset**2 * (above + below - 2 * middle) / 2

    @cached_property
    def best_gain(self) -> float:
        """The peak of the curve, found by walking uphill from its best known point."""
        if not self._curve:
            self.gain_at(self.automatic_weight() or 1e-3)
        best = max(self._curve, key=self._curve.__getitem__)
        for direction in (1, -1):
            for _ in range(_MOST_STEPS):
                if self._gain(best + direction) <= self._gain(best) + 1e-3:
                    break
                best += direction
        return max(self.gain_at(_RATIO ** (best + offset)) for offset in np.linspace(-0.49, 0.49, 15))

    def _gain(self, k: int) -> float:
        if k not in self._curve:
            self._curve[k] = self._solved_gain(_RATIO**k)
            CACHE.mkdir(parents=True, exist_ok=True)
            unfinished = self._path.with_suffix(".part")
            unfinished.write_text(json.dumps(self._curve))
            unfinished.replace(self._path)
        return self._curve[k]

    def _solved_gain(self, weight: float) -> float:
        try:
            return self.gain_of(self.restored(weight).image)
        except fd.DivergenceError:  # the user is left with the input
            return 0.0

    @cached_property
    def _curve(self) -> dict[int, float]:
        if not self._path.exists():
            return {}
        return {int(k): gain for k, gain in json.loads(self._path.read_text()).items()}

    @cached_property
    def _input_score(self) -> float:
        return self.score(self.truth, self.image)

    @cached_property
    def _path(self) -> Path:
        """The file of the curve. It is named after all that the curve depends on but the library."""
        digest = hashlib.sha256(self.score.__name__.encode())
        for part in (self.truth, self.image, self.psf, *self.options, *self.options.values()):
            digest.update(part.tobytes() if isinstance(part, np.ndarray) else repr(part).encode())
        return CACHE / f"{digest.hexdigest()[:24]}.json"


def weight_loss(case: Case) -> float:
    """The decibels that the automatic weight loses to the best one."""
    return case.best_gain - case.gain_at(case.automatic_weight())
