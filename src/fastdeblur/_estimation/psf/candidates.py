"""The kernels that the searches found, and the odds that deblurring with one improves the photograph.

No one measure tells that. The strongest is whether other searches found the same shape, since their errors differ.
"""

import math
import statistics
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fastdeblur._core.problem import Array
from fastdeblur._estimation.psf.evidence import Evidence, Reference
from fastdeblur._estimation.psf.kernels import agreement, concentration, core, trimmed, typical_entry, with_reach

#: A kernel fills its window if its outer so many pixels hold more than this share of it, which is not just stray.
_RIM, _STRAY_SHARE = 2, 0.005
#: A kernel's core is a candidate too, unless it holds over this share of the kernel.
_WHOLE_CORE = 0.97
#: Gaussian texture has a sparsity of 0.12, and waves and ramps have less. They have no edges that could show a kernel.
_LEAST_SCENE_SPARSITY = 0.13

# Fitted by the study "psf-verdict".
#: From this concentration on, a kernel is the softness of any sharp photograph.
_SHARP_KERNEL = 0.6

# Fitted by the study "psf-odds".
#: The intercept of a logistic regression, and its weight for each of the `Measures`.
_INTERCEPT = 0.64
_AGREEMENT, _CORE_SHARE, _DROPPED_SHARE, _LOG_AREA, _CONCENTRATION = 6.63, 3.26, 1.85, -1.59, -4.07
_CHANGE, _OVERSHOOT, _SCENE_SPARSITY = 1.18, -6.51, -3.49


@dataclass(frozen=True, eq=False)
class Found:
    """A kernel, and the window in which it was sought."""

    kernel: Array
    window: int

    @property
    def is_sharp(self) -> bool:
        return concentration(self.kernel) >= _SHARP_KERNEL

    @property
    def is_cut_off(self) -> bool:
        """Whether the blur may go on beyond the window."""
        within_rim = float(with_reach(self.kernel, self.window // 2 - _RIM).sum())
        return within_rim < 1 - _STRAY_SHARE

    @cached_property
    def core(self) -> "Found":
        return Found(core(self.kernel), self.window)

    @property
    def core_share(self) -> float:
        return float(self.kernel[self.core.kernel > 0].sum())


@dataclass(frozen=True)
class Measures:
    """What is known of a candidate.

    Attributes
    ----------
    agreement
        The mean agreement of its search's kernel with those of the other searches whose windows can hold it.
    core_share
        The share of that kernel in its core. A search that fails leaves faint clutter.
    dropped_share
        The share of that kernel that the candidate leaves out.
    log_area
        The logarithm of the number of pixels that the candidate is spread over.
    concentration
        Its greatest share in 3 x 3 pixels.
    change, overshoot
        Those of its `Evidence`.
    scene_sparsity
        That of the patch's gradient. If a few edges hold all of it, they are sharp already or too few to show a blur.
    """

    agreement: float
    core_share: float
    dropped_share: float
    log_area: float
    concentration: float
    change: float
    overshoot: float
    scene_sparsity: float

    @property
    def log_odds(self) -> float:
        """The logarithm of the odds that the candidate gives a clear improvement."""
        return (
            _INTERCEPT
            + _AGREEMENT * self.agreement
            + _CORE_SHARE * self.core_share
            + _DROPPED_SHARE * self.dropped_share
            + _LOG_AREA * self.log_area
            + _CONCENTRATION * self.concentration
            + _CHANGE * self.change
            + _OVERSHOOT * self.overshoot
            + _SCENE_SPARSITY * self.scene_sparsity
        )


@dataclass(frozen=True)
class Candidate:
    found: Found
    measures: Measures

    @property
    def log_odds(self) -> float:
        return self.measures.log_odds


def candidates(found: Found, others: Sequence[Found], reference: Reference, with_core: bool) -> Iterator[Candidate]:
    """What a search found, and perhaps its core, if they are blurs. The ``others`` are other searches' results."""
    if found.is_sharp or reference.sparsity < _LEAST_SCENE_SPARSITY:
        return
    extent = int(np.ptp(np.argwhere(found.core.kernel), axis=0).max()) + 1
    able_to_agree = [other for other in others if other.window >= extent] or others
    mean_agreement = statistics.fmean(agreement(found.kernel, other.kernel) for other in able_to_agree)
    core_share = found.core_share
    variants = [(found, 0.0)]
    if with_core and core_share < _WHOLE_CORE and not found.core.is_sharp:
        variants.append((found.core, 1 - core_share))

    for variant, dropped_share in variants:
        evidence = Evidence(reference, trimmed(variant.kernel))
        measures = Measures(
            agreement=mean_agreement,
            core_share=core_share,
            dropped_share=dropped_share,
            log_area=-math.log(typical_entry(variant.kernel)),
            concentration=concentration(variant.kernel),
            change=evidence.change,
            overshoot=max(evidence.overshoot, 0),
            scene_sparsity=reference.sparsity,
        )
        yield Candidate(variant, measures)
