"""Blind estimation of a photograph's PSF. docs/methods/psf-estimation.md has the method."""

import math
from dataclasses import dataclass, field

import numpy as np

from fastdeblur._core.problem import Array
from fastdeblur._core.wording import option
from fastdeblur._estimation.noise import noise_spectrum
from fastdeblur._estimation.psf.families import best_member
from fastdeblur._estimation.psf.kernel_step import reach, with_reach
from fastdeblur._estimation.psf.l0_pyramid import first_kernel
from fastdeblur._estimation.psf.patches import Patch, Pyramid
from fastdeblur._estimation.psf.propagation import refined
from fastdeblur._estimation.psf.spectrum import Periodograms
from fastdeblur._estimation.psf.verdict import Verdict, judged

LEAST_SIDE = 64
#: The error of the model of a uniform blur, as noise in a patch that spans 0 to 1.
_MODEL_ERROR = 0.008


@dataclass(frozen=True)
class Estimate:
    """A PSF, and the warning that goes with it."""

    psf: Array = field(default_factory=lambda: np.ones((1, 1)))
    remark: str | None = None


def estimate(image: Patch, highlights: Array | None, size: int | None, family: str | None, workers: int) -> Estimate:
    """Try windows until one gives a blur that fits within it. A ``size`` that is given is never exceeded."""
    shortest = min(image.values.shape)
    side = _odd(size or (101 if shortest >= 1500 else min(51, shortest // 4 + 1)))
    widest = side if size else max(_odd(min(2 * side, shortest // 3)), side)
    # Paper and drawings lie at white without being clipped, and all their edges are beside it.
    views = [image] if highlights is None else [image.without(highlights, side // 4), image]
    verdicts = []
    for view in views:
        if family is None:
            kernel, verdict, window = _free_form(view, side, widest, workers)
            cut_off = _fills(kernel, window)
        else:
            (kernel, verdict), window = _attempt(view, side, family, workers), side
            kernel, cut_off = (with_reach(kernel, side // 2), True) if size and len(kernel) > side else (kernel, False)
        if verdict == "blurred":
            remark = f"the PSF reaches the edge of its window of {window} pixels; {_advice(window, shortest)}"
            return Estimate(kernel.astype(np.float64) / kernel.sum(dtype=np.float64), remark if cut_off else None)
        verdicts.append(verdict)
    if "sharp" in verdicts:
        cause = f"no blur was found, so the PSF is one pixel; if the blur is over {side} pixels wide"
        return Estimate(remark=f"{cause}, {_advice(side, shortest)}")
    return Estimate(
        remark="no blur could be trusted, so the PSF is one pixel; the image may be sharp, noisy, short of edges or "
        f"unevenly blurred. Crop to a part with one blur, or if that is over {widest} pixels wide, "
        + _advice(widest, shortest)
    )


def _free_form(image: Patch, side: int, widest: int, workers: int) -> tuple[Array, Verdict, int]:
    """A kernel, its verdict and its window. A wider window holds more blur, and a narrower one less noise."""
    kernel, verdict = _attempt(image, side, None, workers)
    windows = [_odd(max(0.6 * side, 5))] if verdict == "unreliable" else []
    if widest > 1.2 * side and (windows or (verdict == "blurred" and _fills(kernel, side))):
        windows.append(widest)
    for window in windows:
        other, second = _attempt(image, window, None, workers)
        if second == "blurred" and (window > side or not _fills(other, window)):
            return other, second, window
    return kernel, verdict, side


def _attempt(image: Patch, side: int, family: str | None, workers: int) -> tuple[Array, Verdict]:
    pyramid = Pyramid(image, max(384, 6 * side))
    patch = pyramid.patch(0)
    seen = patch.values if patch.observed is None else patch.values[patch.observed]
    if seen.size < LEAST_SIDE**2 // 2 or seen.min() == seen.max():
        return np.ones((1, 1)), "sharp"
    mask = None if patch.observed is None else patch.observed[np.newaxis]
    sigma = math.hypot(_MODEL_ERROR, noise_spectrum(patch.values[np.newaxis], mask).sigma)
    periodograms = Periodograms(patch)
    if family is None:
        kernel = refined(patch, first_kernel(pyramid, side, workers), sigma, workers)
    else:
        kernel = best_member(periodograms, family, side)
    kernel = with_reach(kernel, reach(kernel))
    return kernel, judged(patch, periodograms, kernel, sigma, family is not None, workers)


def _odd(side: float) -> int:
    return int(side) - 1 | 1


def _fills(kernel: Array, side: int) -> bool:
    """Whether more than stray entries lie in the outer two pixels of a window of this side."""
    return float(with_reach(kernel, side // 2 - 2).sum()) < 0.995


def _advice(side: int, shortest: int) -> str:
    wider = _odd(min(2 * side, shortest // 2))
    return f"pass {option('size', wider)}" if wider > side else "the image is too small to show it"
