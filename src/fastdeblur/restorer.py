"""Restoration of many images with the same settings."""

import threading
from collections.abc import Sequence

from numpy.typing import ArrayLike

from fastdeblur.engine import restore_checked
from fastdeblur.inputs import checked_psf
from fastdeblur.models.base import Model
from fastdeblur.options import Bounds, Callback, ChannelAxis, Options, Weight
from fastdeblur.problem import Boundary, Noise
from fastdeblur.result import Result
from fastdeblur.solvers.base import Solver
from fastdeblur.workspace import Workspace


class Restorer:
    """Restores images with one PSF and one set of options, keeping transforms and buffers between calls.

    `fastdeblur.restore` describes the arguments. Several threads may call one restorer at once.
    """

    def __init__(
        self,
        psf: ArrayLike | None = None,
        weight: Weight = "auto",
        *,
        model: str | Model = "tv",
        solver: Solver | None = None,
        boundary: Boundary = "unknown",
        channel_axis: ChannelAxis = "auto",
        spacing: Sequence[float] | None = None,
        noise: Noise = "gaussian",
        background: ArrayLike = 0,
        sigma: float | None = None,
        bounds: Bounds = None,
        mask: ArrayLike | None = None,
        normalize: bool = True,
        tol: float | None = None,
        max_iter: int | None = None,
        workers: int | None = None,
        callback: Callback = None,
    ) -> None:
        given = {name: value for name, value in locals().items() if name not in ("self", "psf")}
        self._options = Options.checked(**given)
        self._psf = None if psf is None else checked_psf(psf, normalize)
        self._local = threading.local()

    def __call__(self, image: ArrayLike) -> Result:
        """Restore one image."""
        return restore_checked(image, self._psf, self._options, vars(self._local).setdefault("workspace", Workspace()))
