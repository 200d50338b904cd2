"""Which members of a named family are tried for a photograph, and which is accepted."""

from collections.abc import Iterator

from fastdeblur._core.problem import Array
from fastdeblur._estimation.psf.evidence import Evidence, Reference
from fastdeblur._estimation.psf.families import FAMILIES, best_member
from fastdeblur._estimation.psf.grey import Photograph
from fastdeblur._estimation.psf.kernels import concentration, reach, with_reach
from fastdeblur._estimation.psf.outcome import Blur, Outcome, Refusal
from fastdeblur._estimation.psf.patches import Patch, Pyramid
from fastdeblur._estimation.psf.searches import Windows, largest_odd_at_most

#: A patch has this side, or that of so many windows.
_PATCH_SIDE, _WINDOWS_A_PATCH = 384, 6
#: Unless a size is given, no wider window is tried.
_WIDEST_WINDOW = 205
#: A member of up to this side may be only the mark that a camera's processing leaves on the spectrum.
_SIDE_OF_PROCESSING = 7

# Fitted by the study "psf-members". `Evidence` describes the measures.
#: From this concentration on, a member is the softness of any sharp photograph.
_SHARP_MEMBER = 0.75
#: The least gain in likelihood, for each unit of noise, and the least gain in sparsity.
_LEAST_LIKELIHOOD_GAIN, _LEAST_SPARSITY_GAIN = 0.04, 0.005
#: A few parameters cannot fit a spectrum by chance, so up to this much of the likelihood counts as sparsity.
_MOST_CREDIT = 0.1
#: The overshoot that is allowed, and how much more a spectrum that is well explained allows.
_OVERSHOOT, _OVERSHOOT_FOR_LIKELIHOOD = 0.25, 0.15
#: The ringing that is allowed, and how much more for each unit of likelihood over noise.
_RINGING, _RINGING_FOR_LIKELIHOOD = 0.15, 0.03


def member_blur(
    photograph: Photograph, linear: Photograph | None, size: int | None, family: str, workers: int
) -> Outcome:
    """The first member that is accepted: in linear light before the encoded values, and in a narrow window first."""
    views = []
    for each in (photograph,) if linear is None else (linear, photograph):
        # Paper lies at white without being clipped, and all its edges are beside it. So the whole is tried too.
        views += [each.whole] if each.unclipped is each.whole else [each.unclipped, each.whole]

    refusals = []
    for number, window in enumerate(_windows(photograph.shortest_side, size)):
        for view in views:
            kernel = _member(view, window, family, number > 0, workers)
            if isinstance(kernel, Refusal):
                refusals.append(kernel)
            else:
                return Blur(kernel, window, is_cut_off=size is not None and len(kernel) > size)
    return Refusal.SHARP if Refusal.SHARP in refusals else Refusal.UNRELIABLE


def _windows(shortest_side: int, size: int | None) -> Iterator[int]:
    if size is not None:
        yield largest_odd_at_most(size)
        return
    window = Windows.of(shortest_side, None).usual
    yield window
    while (window := 2 * window + 1) <= min(shortest_side // 3, _WIDEST_WINDOW):
        yield window


def _member(image: Patch, window: int, family: str, is_widened: bool, workers: int) -> Array | Refusal:
    """The member that explains the whole spectrum, unless that is small and a larger one explains its lower half."""
    patch = Pyramid(image, max(_PATCH_SIDE, _WINDOWS_A_PATCH * window)).patch(0)
    if patch.is_blank:
        return Refusal.SHARP
    reference = Reference(patch, workers)

    def fitted(lower_half: bool) -> Array:
        kernel = best_member(reference.periodograms, family, window, lower_half)
        return with_reach(kernel, reach(kernel))

    kernel = fitted(lower_half=False)
    if FAMILIES[family].has_zeros and len(kernel) <= _SIDE_OF_PROCESSING:
        larger = fitted(lower_half=True)
        if len(larger) > _SIDE_OF_PROCESSING and _objection(Evidence(reference, larger), lower_half=True) is None:
            return larger
    return _objection(Evidence(reference, kernel), lower_half=False, is_widened=is_widened) or kernel


def _objection(evidence: Evidence, lower_half: bool, is_widened: bool = False) -> Refusal | None:
    """A member must explain the spectrum better than no blur does, and undoing it must make the edges sparser.

    Periodic texture fools the first test, and heavy noise the second.
    """
    if concentration(evidence.kernel) >= _SHARP_MEMBER:
        return Refusal.SHARP
    likelihood_gain, noise = evidence.likelihood_gain(lower_half), evidence.reference.noise
    if not likelihood_gain > _LEAST_LIKELIHOOD_GAIN * noise:
        return Refusal.UNRELIABLE

    # The more members are tried, the likelier one fits the spectrum by chance, so further tries get no credit for it.
    credit = 0.0 if lower_half or is_widened else min(likelihood_gain, _MOST_CREDIT)
    is_sparser = evidence.sparsity_gain + credit > _LEAST_SPARSITY_GAIN
    # The better the spectrum is explained, the more of these two faults is put down to Wiener's filter.
    overshoots = evidence.overshoot > _OVERSHOOT + _OVERSHOOT_FOR_LIKELIHOOD * min(likelihood_gain, 1)
    rings = evidence.ringing > _RINGING + _RINGING_FOR_LIKELIHOOD * likelihood_gain / noise
    if overshoots or rings or not is_sparser:
        return Refusal.UNRELIABLE
    return None
