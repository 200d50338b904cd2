"""Blind estimation of a photograph's PSF. docs/methods/psf-estimation.md has the method.

`decisions` alone says what is tried, what is accepted and what the user is told. The other modules compute. Each says
which of its constants were fitted, and by which study of ``python -m bench.fit``. The others follow from theory or
limit the work.
"""

from fastdeblur._estimation.psf.decisions import LEAST_SIDE, Estimate, estimate

__all__ = ["LEAST_SIDE", "Estimate", "estimate"]
