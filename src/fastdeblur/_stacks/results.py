"""What the restoration of a stack returns."""

from dataclasses import dataclass, field
from typing import Any

from fastdeblur._core.camera import Camera
from fastdeblur._core.problem import Array, Index
from fastdeblur._core.result import Step
from fastdeblur._core.sections import section
from fastdeblur.psf.field import Field


@dataclass(frozen=True, eq=False)
class FrameRecord:
    """How one frame of a stack was restored: one time point, channel or slice.

    Attributes
    ----------
    index : dict of str to int
        Where it lies along each axis that it does not have, such as ``{"T": 0, "C": 1}``.
    axes : str
        The letters of its own axes, in the order Z, Y, X, S.
    weight, background : float, ndarray or None
        As in a `Result`, as are the next five.
    converged : bool
    iterations : int
    energy : float
    history : tuple of Step
    camera : Camera or None
    psf : ndarray or None
        The PSF that was used; under a field, the mean one.
    seconds : float
        The time of its restoration.
    tiled : bool
        Whether it was restored in tiles.
    psf_field : fastdeblur.psf.Field or None
        The field that was used, with its positions, if the blur varies.

    Examples
    --------
    >>> import numpy as np, fastdeblur as fd
    >>> film = fd.scenes.add_noise(np.stack([fd.scenes.shapes(32)] * 2), 0.1)
    >>> record = fd.restore_stack(film, axes="TYX").frames[1]
    >>> record.index, record.cut(film).shape
    ({'T': 1}, (32, 32))
    """

    index: dict[str, int]
    axes: str
    weight: Any
    converged: bool
    iterations: int
    energy: float
    history: tuple[Step, ...] = field(repr=False)
    camera: Camera | None = field(repr=False)
    background: Any = field(repr=False)
    psf: Array | None = field(repr=False)
    seconds: float
    tiled: bool
    _place: tuple[Index, tuple[int, ...]] = field(repr=False, kw_only=True)
    psf_field: Field | None = field(default=None, repr=False)

    def cut(self, array: Any) -> Any:
        """This frame's part of an array.

        Parameters
        ----------
        array : array_like
            Any array of the stack's shape, such as the input or the result.

        Returns
        -------
        array_like
            A view with the frame's `axes`.
        """
        return section(array, *self._place)


@dataclass(frozen=True, eq=False)
class StackResult:
    """A restored stack, and the record of each of its frames.

    Attributes
    ----------
    image : fastdeblur.io.Image
        It has the input's shape, units and metadata, so `fastdeblur.io.write` keeps them. If ``out`` was given and is
        no NumPy array, it is ``out`` itself; and an ``xarray.DataArray`` comes back as one.
    frames : tuple of FrameRecord
        In the order of storage. A blank frame has none.

    Examples
    --------
    >>> import numpy as np, fastdeblur as fd
    >>> result = fd.restore_stack(np.zeros((2, 3, 16, 16)), weight=1, axes="TCYX")
    >>> result.image.metadata.axes, len(result.frames)
    ('TCYX', 6)
    """

    image: Any = field(repr=False)
    frames: tuple[FrameRecord, ...]
