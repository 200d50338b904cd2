"""Which transform solves the linear step of a problem, on which grid, and what gets a split variable.

The linear systems are built from this plan, and the estimate of memory reads it.
"""

from dataclasses import dataclass, replace

from fastdeblur._core.problem import Problem
from fastdeblur.models.splitting import SplittableModel, Splitting
from fastdeblur.operators.fft_plan import fast_length, fast_size
from fastdeblur.operators.fractional import FractionalGradient
from fastdeblur.operators.padding import folded_shape
from fastdeblur.operators.symbols import is_even
from fastdeblur.solvers.bregman.margins import fitting_is_cheaper

#: Up to this length, the cosine transform is quick whatever the prime factors.
_SHORT_AXIS = 128


@dataclass(frozen=True)
class Layout:
    """The plan of the linear step.

    Attributes
    ----------
    splitting
        The regulariser on the domain.
    domain
        The shape of ``u``: the frame, with the margins of an unknown boundary.
    grid
        The shape of the transforms. The domain lies in its corner.
    periodic
        Whether the grid wraps round and is solved by FFT. Otherwise its ends reflect, and cosine transforms solve it.
    fits_margins
        Whether each solve chooses the data outside the frame, instead of leaving that to a split variable.
    linearises_blur
        Whether the transform fails to diagonalise the blur, so that each solve takes only a proximal gradient step.
    splits_blur
        Whether ``K u`` has a split variable. If there is a blur and it has none, the system holds the data term itself.
    ties_margins
        Whether the margins of a periodic grid must be held to a reflecting or zero boundary.
    splits_image
        Whether ``u`` has a split variable: for the data term of denoising, for bounds, or to tie the margins.
    """

    splitting: Splitting
    domain: tuple[int, ...]
    grid: tuple[int, ...]
    periodic: bool
    fits_margins: bool
    linearises_blur: bool
    splits_blur: bool
    ties_margins: bool
    splits_image: bool

    @property
    def fields(self) -> int:
        """How many images the system solves for: ``u``, and for TGV or fractional variation one more for each axis."""
        if self.splitting.vector_field or self.splitting.derivative is not None:
            return 1 + len(self.grid)
        return 1


def extended_shape(problem: Problem) -> tuple[int, ...]:
    """The frame with the margins that the PSF reaches."""
    if problem.psf is None:
        return problem.shape
    return tuple(n + p - 1 for n, p in zip(problem.shape, problem.psf.shape, strict=True))


def layout_for(problem: Problem, model: SplittableModel) -> Layout:
    """The fastest layout that is exact for the problem."""
    splitting = model.splitting(problem.shape, problem.spacing, problem.periodic)
    if splitting.derivative is not None:
        # A fractional derivative reaches across the whole image, so it would feel the wrap of a padded grid.
        needs_fft = problem.periodic and splitting.derivative.stencil != "zero"
    else:
        needs_fft = problem.periodic or splitting.vector_field or _has_margins(problem) or _has_uneven_blur(problem)
    return periodic_layout(problem, model) if needs_fft else _reflecting_layout(problem, model)


def periodic_layout(problem: Problem, model: SplittableModel) -> Layout:
    """The layout for the FFT."""
    blurs = problem.psf is not None
    if problem.periodic:
        domain = grid = problem.shape
    elif problem.psf is not None and problem.boundary == "unknown":
        domain = folded_shape(problem.psf, problem.shape)
        grid = fast_size(domain)
    else:
        domain = problem.shape
        grid = fast_size(extended_shape(problem))
    fits_margins = blurs and fitting_is_cheaper(problem.shape, grid)
    holds_data = problem.sums_all_squares and (problem.periodic or fits_margins)
    ties_margins = blurs and problem.boundary in ("reflect", "zero")
    return Layout(
        model.splitting(domain, problem.spacing, problem.periodic),
        domain,
        grid,
        periodic=True,
        fits_margins=fits_margins,
        linearises_blur=False,
        splits_blur=blurs and not holds_data,
        ties_margins=ties_margins,
        splits_image=not blurs or problem.bounds is not None or ties_margins,
    )


def wrapped_layout(problem: Problem, model: SplittableModel) -> Layout | None:
    """The layout in which a fractional derivative wraps round the margins; None unless that is much the faster."""
    if not (problem.plain and _has_margins(problem)):
        return None
    exact = layout_for(problem, model)
    derivative, grid = exact.splitting.derivative, fast_size(exact.domain)
    if derivative is None or derivative.stencil != "staggered":  # no other can leave out the jump at the wrap
        return None
    if not (exact.linearises_blur and fitting_is_cheaper(problem.shape, grid)):
        return None
    wrapping = FractionalGradient(derivative.order, derivative.stencil, grid, problem.spacing, periodic=True)
    return replace(
        exact,
        splitting=replace(exact.splitting, derivative=wrapping),
        grid=grid,
        periodic=True,
        fits_margins=True,
        linearises_blur=False,
        splits_blur=False,
    )


def _reflecting_layout(problem: Problem, model: SplittableModel) -> Layout:
    """The layout for cosine transforms."""
    blurs = problem.psf is not None
    domain = problem.shape
    if _has_margins(problem):
        # A cosine transform of prime length is ten times slower, and a wider margin assumes no more.
        domain = tuple(n if n <= _SHORT_AXIS else fast_length(n) for n in extended_shape(problem))
    linearises_blur = _has_uneven_blur(problem)
    holds_data = problem.sums_all_squares and problem.boundary == "reflect" and not linearises_blur
    return Layout(
        model.splitting(domain, problem.spacing, problem.periodic),
        domain,
        domain,
        periodic=False,
        fits_margins=False,
        linearises_blur=linearises_blur,
        splits_blur=blurs and not holds_data,
        ties_margins=False,
        splits_image=not blurs or problem.bounds is not None,
    )


def _has_margins(problem: Problem) -> bool:
    return problem.boundary == "unknown" and extended_shape(problem) != problem.shape


def _has_uneven_blur(problem: Problem) -> bool:
    """Whether there is a blur that the cosine transform does not diagonalise."""
    if problem.psf is None:
        return False
    return problem.boundary not in ("reflect", "unknown") or not is_even(problem.psf)
