"""Total generalised variation of second order."""

import math
from dataclasses import dataclass
from itertools import combinations
from typing import Self

from fastdeblur._core import checks
from fastdeblur.models.splitting import Component, Norm, SplittableModel, Splitting, Term


@dataclass(frozen=True)
class TGV(SplittableModel):
    """``R(u) = min over w of sum |grad u - w| + ratio * sum |E w|``, with ``E`` the symmetrised gradient.

    It keeps edges as total variation does, and leaves slopes free of staircases. ``|E w|`` is the Frobenius norm.
    A forward difference counts wherever all its pixels lie in the image, so ``R`` is zero for a plane.

    Parameters
    ----------
    ratio : float, default 2
        The weight of the second-order term against the first. A large ratio approaches total variation.

    References
    ----------
    Bredies, Kunisch and Pock, "Total generalized variation", 2010.

    Examples
    --------
    >>> import fastdeblur as fd
    >>> scene = fd.scenes.hemisphere(32)
    >>> noisy = fd.scenes.add_noise(scene, 0.05)
    >>> restored = fd.denoise(noisy, 0.05, model=fd.TGV(ratio=2))
    >>> fd.metrics.psnr(scene, restored) > fd.metrics.psnr(scene, noisy) + 2
    True
    """

    ratio: float = 2.0

    def __post_init__(self) -> None:
        checks.number("ratio", self.ratio, 0, above=True)

    def rescaled(self, factor: float) -> Self:
        return self

    def splitting(self, shape: tuple[int, ...], spacing: tuple[float, ...], periodic: bool) -> Splitting:
        # Field 0 is u, and field 1 + k is the component of w along axis k.
        slopes, strains = [], []
        for k, h in enumerate(spacing):
            slopes.append(Component((Term(0, k, 1 / h), Term(1 + k, None, -1.0)), short=(k,)))
            strains.append(Component((Term(1 + k, k, 1 / h),), short=(k, k)))
        factor = math.sqrt(0.5)  # an entry off the diagonal is a mean of two differences, and appears twice
        for j, k in combinations(range(len(spacing)), 2):
            terms = Term(1 + j, k, factor / spacing[k]), Term(1 + k, j, factor / spacing[j])
            strains.append(Component(terms, short=(j, k)))
        return Splitting((Norm(tuple(slopes)), Norm(tuple(strains), self.ratio, order=1)), vector_field=True)
