"""From a photograph to its PSF, and what the user is told of it."""

from dataclasses import dataclass, field

import numpy as np

from fastdeblur._core.problem import Array
from fastdeblur._core.wording import option
from fastdeblur._estimation.psf.free_form import free_form_blur
from fastdeblur._estimation.psf.grey import Photograph
from fastdeblur._estimation.psf.kernels import with_reach
from fastdeblur._estimation.psf.members import member_blur
from fastdeblur._estimation.psf.outcome import Blur, Refusal
from fastdeblur._estimation.psf.searches import largest_odd_at_most


@dataclass(frozen=True)
class Estimate:
    """A PSF, and the warning that goes with it."""

    psf: Array = field(default_factory=lambda: np.ones((1, 1)))
    remark: str | None = None

    @property
    def is_refusal(self) -> bool:
        return self.psf.size == 1


def estimate(
    photograph: Photograph, linear: Photograph | None, size: int | None, family: str | None, workers: int
) -> Estimate:
    """The PSF of a photograph, which is also given in ``linear`` light if that is known. It never exceeds ``size``."""
    if family is None:
        outcome = free_form_blur(photograph, linear, size, workers)
    else:
        outcome = member_blur(photograph, linear, size, family, workers)
    if isinstance(outcome, Blur):
        return _accepted(outcome, size, photograph.shortest_side)
    return _refused(outcome, size, family, photograph.shortest_side)


def _accepted(blur: Blur, size: int | None, shortest_side: int) -> Estimate:
    kernel = blur.kernel
    if size is not None and len(kernel) > size:
        kernel = with_reach(kernel, largest_odd_at_most(size) // 2)
    psf = kernel.astype(np.float64) / kernel.sum(dtype=np.float64)
    if not blur.is_cut_off:
        return Estimate(psf)
    advice = _advice_to_widen(size, shortest_side) or "the blur may be wider than could be found"
    return Estimate(psf, f"the PSF reaches the edge of its window of {blur.window} pixels; {advice}")


def _refused(refusal: Refusal, size: int | None, family: str | None, shortest_side: int) -> Estimate:
    if refusal is Refusal.SHARP:
        remark = "no blur was found, so the PSF is one pixel"
    else:
        remark = (
            "no blur could be trusted, so the PSF is one pixel; the image may be sharp, noisy, short of edges or "
            "unevenly blurred. Crop to a part with one blur"
        )
        if family is None:
            remark += f", or if it is out of focus, pass {option('family', 'disk')}"
    if advice := _advice_to_widen(size, shortest_side):
        remark += f"; if the blur is over {size} pixels wide, {advice}"
    return Estimate(remark=remark)


def _advice_to_widen(size: int | None, shortest_side: int) -> str | None:
    """There is none unless the user's own size was the limit, since wider windows are otherwise tried unasked."""
    if size is None:
        return None
    wider = largest_odd_at_most(min(2 * size, shortest_side // 2))
    return f"pass {option('size', wider)}" if wider > size else None
