"""Blind estimation of a photograph's PSF. docs/methods/psf-estimation.md has the method.

`free_form` and `members` say what is tried and what is accepted, and `decisions` what the user is told. The other
modules compute. Each says which of its constants were fitted, and by which study of ``python -m bench.fit``. The others
follow from theory or limit the work.
"""

from fastdeblur._estimation.psf.decisions import Estimate, estimate
from fastdeblur._estimation.psf.patches import LEAST_SIDE

__all__ = ["LEAST_SIDE", "Estimate", "estimate"]
