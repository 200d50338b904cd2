"""The searches for a free-form kernel. Each sees the photograph in another way, and so fails on other photographs.

A *window* is the side of the square within which a kernel is sought. A wider one holds more blur, and a narrower one
less noise.
"""

from dataclasses import dataclass

import numpy as np

from fastdeblur._core.problem import Array
from fastdeblur._estimation.psf.contrast import Equalisation, equalised
from fastdeblur._estimation.psf.grey import Photograph
from fastdeblur._estimation.psf.kernels import reach, with_reach
from fastdeblur._estimation.psf.l0_pyramid import first_kernel
from fastdeblur._estimation.psf.patches import Pyramid
from fastdeblur._estimation.psf.propagation import noise_of, refined

#: A patch has this side, or that of so many windows. The time goes as its area.
_PATCH_SIDE, _WINDOWS_A_PATCH = 384, 5
_NARROWEST_WINDOW = 5
#: The usual window of most images, and that of an image whose shorter side has at least so many pixels.
_WINDOW, _LARGE_WINDOW, _LARGE_IMAGE = 51, 101, 1500
#: A wider blur is sought in a smaller copy of the image.
_WIDEST_WINDOW = 101

_GENTLE = Equalisation(box=0.5, power=1.0, floor=0.3)
_STRONG = Equalisation(box=0.35, power=1.3, floor=0.15)


@dataclass(frozen=True)
class Windows:
    """The window of most searches in an image, and the widest of any."""

    usual: int
    widest: int

    @classmethod
    def of(cls, shortest_side: int, size: int | None, is_copy: bool = False) -> "Windows":
        """Those of up to a quarter of the image and a third of it; or half of it, in a copy or if ``size`` asks."""
        most = shortest_side // (2 if is_copy else 3)
        if size is not None:
            most = min(size, shortest_side // 2 + 1)
        widest = largest_odd_at_most(min(most, _WIDEST_WINDOW))
        usual = _LARGE_WINDOW if shortest_side >= _LARGE_IMAGE and not is_copy else _WINDOW
        return cls(largest_odd_at_most(min(usual, shortest_side // 4 + 1, widest)), widest)


@dataclass(frozen=True)
class Search:
    """One way to look for the kernel.

    Attributes
    ----------
    width
        The window, as a multiple of the usual one.
    finest
        The last level of the first kernel. At full size, noise and the streaks of lamps pass for sharp edges, and draw
        the kernel towards a point.
    equalisation
        That for the first kernel. If there is one, the final kernel has a gentle one.
    exponent
        The power of the values that is taken for the light, since a camera's tone curve is not known.
    keeps_highlights
        Whether clipped pixels count. The streak of a lamp shows the blur, and paper lies at white unclipped.
    """

    width: float
    finest: int
    equalisation: Equalisation | None
    exponent: float = 1.0
    keeps_highlights: bool = False

    def window(self, windows: Windows) -> int:
        return largest_odd_at_most(min(max(self.width * windows.usual, _NARROWEST_WINDOW), windows.widest))

    def pyramid(self, photograph: Photograph, window: int) -> Pyramid:
        return photograph.pyramid(max(_PATCH_SIDE, _WINDOWS_A_PATCH * window), self.exponent, self.keeps_highlights)

    def first_kernel(self, pyramid: Pyramid, window: int, workers: int) -> Array:
        return first_kernel(pyramid, window, self.finest, self.equalisation, workers)

    def kernel(self, photograph: Photograph, window: int, workers: int) -> Array:
        """The kernel that this search finds; a point if its patch shows nothing."""
        pyramid = self.pyramid(photograph, window)
        patch = pyramid.patch(0)
        if patch.is_blank:
            return np.ones((1, 1), np.float32)
        if self.equalisation is not None:
            patch = equalised(patch, window, _GENTLE)
        kernel = refined(patch, self.first_kernel(pyramid, window, workers), noise_of(patch), workers)
        return with_reach(kernel, reach(kernel))


#: The most accurate search where the blur is linear and the same everywhere.
PLAIN = Search(width=1, finest=0, equalisation=None)
#: Its first kernel is a cheap second opinion on that.
CHECK = Search(width=1, finest=2, equalisation=_GENTLE)
#: These find the blurs that the plain search most often takes for none: wide ones, and those of night shots.
BOLD = (
    Search(width=2, finest=2, equalisation=_STRONG, keeps_highlights=True),
    Search(width=1, finest=1, equalisation=_STRONG, exponent=1.8, keeps_highlights=True),
)
#: With the others, these make enough opinions to tell a blur from chance.
FURTHER = (
    Search(width=1, finest=1, equalisation=_GENTLE),
    Search(width=2, finest=2, equalisation=_STRONG, exponent=1.5),
    Search(width=1.6, finest=1, equalisation=_GENTLE, exponent=1.3),
    Search(width=0.62, finest=1, equalisation=_GENTLE, exponent=1.8),
)


def largest_odd_at_most(side: float) -> int:
    return 2 * ((int(side) - 1) // 2) + 1
