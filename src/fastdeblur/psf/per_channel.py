"""A PSF for each channel."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, eq=False, init=False)
class PerChannel:
    """One PSF for each channel, to pass wherever a PSF is taken.

    Each channel is then restored on its own, with its own weight, as the channels of a fluorescence image should be.

    Parameters
    ----------
    psfs : iterable of array_like or Field
        The PSFs, in the order of the channels. Their shapes may differ. For `fastdeblur.restore_stack`, each may also
        be a file or the words that ``--psf`` takes.

    Examples
    --------
    >>> import numpy as np, fastdeblur as fd
    >>> psfs = fd.psf.PerChannel([fd.psf.gaussian(sigma) for sigma in (1.0, 1.5, 2.0)])
    >>> blurred = fd.blur(np.dstack([fd.scenes.shapes(64)] * 3), psfs)
    >>> fd.restore(fd.scenes.add_noise(blurred, 0.01), psfs).weight.shape
    (3,)
    """

    psfs: tuple[Any, ...]

    def __init__(self, psfs: Iterable[Any]) -> None:
        if isinstance(psfs, str) or not isinstance(psfs, Iterable):
            raise TypeError(f"PerChannel takes a list with one PSF for each channel; got {psfs!r}")
        object.__setattr__(self, "psfs", tuple(psfs))
        if not self.psfs:
            raise ValueError("PerChannel needs one PSF for each channel, and got none")
        if any(psf is None or isinstance(psf, PerChannel) for psf in self.psfs):
            raise TypeError("each entry of PerChannel must be one PSF; a channel without blur takes a single pixel")

    def __len__(self) -> int:
        return len(self.psfs)
