"""A stack that is thinner than the focus of its PSF."""

import numpy as np

from fastdeblur._core.problem import Problem
from fastdeblur._core.wording import option

# Fitted by the study "thin-stacks".
#: A stack is too thin if the focus spans more than so many times its planes, and more than so many planes.
_FOCUS_IN_STACKS, _FOCUS_IN_PLANES = 1.88, 6


def too_thin(problem: Problem) -> str | None:
    """What to say if the data cannot tell how far an object reaches beyond the stack.

    Every plane then shows much the same. A faint column through the free margins explains that as well as a bright
    object within the stack does, and is smoother, so the minimiser itself has most of the light outside.
    """
    if problem.psf is None or problem.psf.ndim < 3 or problem.boundary != "unknown":
        return None
    for axis, planes in enumerate(problem.shape):
        if problem.psf.shape[axis] <= planes:
            continue
        peaks = np.abs(problem.psf).swapaxes(0, axis).max(axis=(1, 2))
        focus = np.count_nonzero(peaks > peaks.max() / 2)
        if focus > max(_FOCUS_IN_STACKS * planes, _FOCUS_IN_PLANES):
            return (
                f"the PSF stays above half its peak over {focus} planes and the stack has {planes}, so light may be "
                "placed beyond the stack and objects come out too faint; record more planes, or pass "
                f"{option('boundary', 'zero')} if the sample lies within these"
            )
    return None
