"""Which kernels are tried for a photograph, which is accepted, and what the user is told if none is.

A *window* is the side of the square within which a kernel is sought. A wider one holds more blur, and a narrower one
less noise.
"""

from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from fastdeblur._core.problem import Array
from fastdeblur._core.wording import option
from fastdeblur._estimation.psf.evidence import Evidence
from fastdeblur._estimation.psf.families import best_member
from fastdeblur._estimation.psf.kernels import reach, with_reach
from fastdeblur._estimation.psf.l0_pyramid import first_kernel
from fastdeblur._estimation.psf.patches import Patch, Pyramid
from fastdeblur._estimation.psf.propagation import noise_of, refined
from fastdeblur._estimation.psf.spectrum import Periodograms

Verdict = Literal["blurred", "sharp", "unreliable"]

#: A smaller image has too few edges to show its blur, and so has one of which under half as many pixels are observed.
LEAST_SIDE = 64
#: The first window of most images, and that of an image whose shorter side has at least so many pixels.
_WINDOW, _LARGE_WINDOW, _LARGE_IMAGE = 51, 101, 1500
_NARROWEST_WINDOW = 5
#: A wider window is worth another try if it is more than this many times the first.
_WORTH_WIDENING = 1.2
#: A kernel fills its window if its outer so many pixels hold more than this share of it, which is not just stray.
_RIM, _STRAY_SHARE = 2, 0.005
#: A patch has this side, or that of so many windows. The time goes as its area.
_PATCH_SIDE, _WINDOWS_A_PATCH = 384, 6

# Fitted by the study "psf-highlights".
#: The pixels within this share of the window from a clipped one are left out.
_HIGHLIGHT_MARGIN = 0.25
#: The narrower window, as a share of the first.
_NARROWING = 0.6

# Fitted by the study "psf-verdict". `Evidence` describes the measures.
#: From this concentration on, a free-form kernel or a family's member is the softness of any sharp photograph.
_SHARP_KERNEL, _SHARP_MEMBER = 0.6, 0.75
#: The least gain in likelihood, for each unit of noise, and the least gain in sparsity.
_LEAST_LIKELIHOOD_GAIN, _LEAST_SPARSITY_GAIN = 0.04, 0.005
#: A few parameters cannot fit a spectrum by chance, so up to this much of a member's likelihood counts as sparsity.
_MOST_CREDIT = 0.1
#: The overshoot that is allowed, and how much more a spectrum that is well explained allows.
_OVERSHOOT, _OVERSHOOT_FOR_LIKELIHOOD = 0.25, 0.15
#: The ringing that is allowed, and how much more for each unit of likelihood over noise.
_RINGING, _RINGING_FOR_LIKELIHOOD = 0.15, 0.03


@dataclass(frozen=True)
class Estimate:
    """A PSF, and the warning that goes with it."""

    psf: Array = field(default_factory=lambda: np.ones((1, 1)))
    remark: str | None = None


@dataclass(frozen=True)
class _Attempt:
    """A kernel, the window in which it was sought, its verdict, and whether the blur may go on beyond that window."""

    kernel: Array
    window: int
    verdict: Verdict
    is_cut_off: bool = False


def estimate(image: Patch, highlights: Array | None, size: int | None, family: str | None, workers: int) -> Estimate:
    """Try windows until one gives a blur that fits within it. A ``size`` that is given is never exceeded."""
    shortest_side = min(image.values.shape)
    window, widest = _windows(shortest_side, size)
    views = [image]
    if highlights is not None:
        # Paper and drawings lie at white without being clipped, and all their edges are beside it. So if the rest of
        # the image shows no blur, it is tried whole.
        views.insert(0, image.without(highlights, int(_HIGHLIGHT_MARGIN * window)))

    verdicts: list[Verdict] = []
    for view in views:
        if family is None:
            attempt = _best_free_form(view, window, widest, workers)
        else:
            attempt = _attempt(view, window, family, workers)
            if size is not None and len(attempt.kernel) > window:
                attempt = replace(attempt, kernel=with_reach(attempt.kernel, window // 2), is_cut_off=True)
        if attempt.verdict == "blurred":
            return _accepted(attempt, shortest_side)
        verdicts.append(attempt.verdict)
    return _refused(verdicts, window, widest, shortest_side)


def _windows(shortest_side: int, size: int | None) -> tuple[int, int]:
    """The first window, of up to a quarter of the image, and the widest, of up to twice that or a third of it."""
    if size is not None:
        return _largest_odd_at_most(size), _largest_odd_at_most(size)
    if shortest_side >= _LARGE_IMAGE:
        first = _LARGE_WINDOW
    else:
        first = _largest_odd_at_most(min(_WINDOW, shortest_side // 4 + 1))
    widest = _largest_odd_at_most(min(2 * first, shortest_side // 3))
    return first, max(widest, first)


def _best_free_form(image: Patch, window: int, widest: int, workers: int) -> _Attempt:
    """The attempt in the first window, unless it is unreliable or cut off, and one in another window succeeds."""
    first = _attempt(image, window, None, workers)
    if first.verdict == "sharp" or (first.verdict == "blurred" and not first.is_cut_off):
        return first
    if first.verdict == "unreliable":
        narrower = _attempt(image, _largest_odd_at_most(max(_NARROWING * window, _NARROWEST_WINDOW)), None, workers)
        if narrower.verdict == "blurred" and not narrower.is_cut_off:
            return narrower
    if widest > _WORTH_WIDENING * window:
        wider = _attempt(image, widest, None, workers)
        if wider.verdict == "blurred":
            return wider
    return first


def _attempt(image: Patch, window: int, family: str | None, workers: int) -> _Attempt:
    pyramid = Pyramid(image, max(_PATCH_SIDE, _WINDOWS_A_PATCH * window))
    patch = pyramid.patch(0)
    values = patch.observed_values
    if values.size < LEAST_SIDE**2 // 2 or values.min() == values.max():
        return _Attempt(np.ones((1, 1)), window, "sharp")

    noise = noise_of(patch)
    periodograms = Periodograms(patch)
    if family is None:
        kernel = refined(patch, first_kernel(pyramid, window, workers), noise, workers)
    else:
        kernel = best_member(periodograms, family, window)
    kernel = with_reach(kernel, reach(kernel))
    evidence = Evidence(patch, periodograms, kernel, noise, is_member=family is not None, workers=workers)
    return _Attempt(kernel, window, _verdict(evidence), is_cut_off=family is None and _fills(kernel, window))


def _verdict(evidence: Evidence) -> Verdict:
    """A kernel must explain the spectrum better than no blur does, and undoing it must make the edges sparser.

    Periodic texture fools the first test, and heavy noise the second.
    """
    if evidence.concentration >= (_SHARP_MEMBER if evidence.is_member else _SHARP_KERNEL):
        return "sharp"
    likelihood_gain = evidence.likelihood_gain
    if not likelihood_gain > _LEAST_LIKELIHOOD_GAIN * evidence.noise:
        return "unreliable"

    credit = min(likelihood_gain, _MOST_CREDIT) if evidence.is_member else 0
    is_sparser = evidence.sparsity_gain + credit > _LEAST_SPARSITY_GAIN
    # The better the spectrum is explained, the more of these two faults is put down to Wiener's filter.
    overshoots = evidence.overshoot > _OVERSHOOT + _OVERSHOOT_FOR_LIKELIHOOD * min(likelihood_gain, 1)
    rings = evidence.ringing > _RINGING + _RINGING_FOR_LIKELIHOOD * likelihood_gain / evidence.noise
    if overshoots or rings or not is_sparser:
        return "unreliable"
    return "blurred"


def _fills(kernel: Array, window: int) -> bool:
    within_rim = float(with_reach(kernel, window // 2 - _RIM).sum())
    return within_rim < 1 - _STRAY_SHARE


def _accepted(attempt: _Attempt, shortest_side: int) -> Estimate:
    psf = attempt.kernel.astype(np.float64) / attempt.kernel.sum(dtype=np.float64)
    if not attempt.is_cut_off:
        return Estimate(psf)
    advice = _advice_to_widen(attempt.window, shortest_side)
    return Estimate(psf, f"the PSF reaches the edge of its window of {attempt.window} pixels; {advice}")


def _refused(verdicts: list[Verdict], window: int, widest: int, shortest_side: int) -> Estimate:
    if "sharp" in verdicts:
        return Estimate(
            remark=f"no blur was found, so the PSF is one pixel; if the blur is over {window} pixels wide, "
            f"{_advice_to_widen(window, shortest_side)}"
        )
    return Estimate(
        remark="no blur could be trusted, so the PSF is one pixel; the image may be sharp, noisy, short of edges or "
        f"unevenly blurred. Crop to a part with one blur, or if that is over {widest} pixels wide, "
        f"{_advice_to_widen(widest, shortest_side)}"
    )


def _advice_to_widen(window: int, shortest_side: int) -> str:
    wider = _largest_odd_at_most(min(2 * window, shortest_side // 2))
    if wider > window:
        return f"pass {option('size', wider)}"
    return "the image is too small to show it"


def _largest_odd_at_most(side: float) -> int:
    return 2 * ((int(side) - 1) // 2) + 1
