"""The passages that the entry points' docstrings share."""

import textwrap
from typing import TypeVar

T = TypeVar("T")

_IMAGE = """\
image : array_like
    A signal, image or volume, grey or colour, of any real type. It is never rescaled, clipped or written to. The mask
    of a ``numpy.ma`` array or of Astropy's ``CCDData`` counts, as do the blank pixels of an image from
    `fastdeblur.io.read`. Transparent pixels of such an image, or of one of Pillow's, are left out and keep their
    values.
"""

_PSF = """\
psf : array_like, fastdeblur.psf.Field or fastdeblur.psf.PerChannel
    The blur ``K``, with one axis for each spatial axis and its centre at index ``n // 2``.
"""

_OPTIONS = """\
weight : float, sequence of float or "auto", default "auto"
    A larger weight smooths more. ``"auto"`` chooses it from the image. The models for counts take one for each
    channel, too, as does any model with a `fastdeblur.psf.PerChannel` PSF.
model : str or model object, default "tv"
    ``R``: ``"tv"``, ``"tv-aniso"``, ``"tgv"``, ``"fractional"``, ``"curvature"``; for counts also ``"fluorescence"``
    and ``"stars"``; or an object such as ``fastdeblur.TGV(ratio=3)``.
solver : fastdeblur.solvers.Solver, optional
    By default, the fastest that fits.
boundary : {"unknown", "reflect", "periodic", "zero"}, default "unknown"
    What lies outside the frame. ``"unknown"`` assumes nothing, which is right for real images.
channel_axis : int, str or None, default "auto"
    The axis of the colour channels, or None if all axes are space. ``"auto"`` takes a 3-D array whose last axis has
    length 3 or 4 for colour. For an ``xarray.DataArray`` it may be a dimension's name.
spacing : sequence of float, optional
    The pixel size along each spatial axis. Only the ratios matter.
noise : {"gaussian", "poisson", "camera"} or Camera, default "gaussian"
    ``"poisson"`` is for photon counts: a Kullback-Leibler data term and a non-negative result. A `Camera` stands for
    counts in that camera's units, and ``"camera"`` for `estimate_camera` of the image, or for an effective camera
    if the image cannot show its gain.
background : float, array_like or "auto", default 0
    The light that counts hold besides the blurred scene, such as the sky. The result is without it. ``"auto"``
    estimates a constant for each channel.
sigma : float or array_like, optional
    The standard deviation of Gaussian noise, if known. The automatic weight uses it. An array gives it for each pixel,
    and multiplies each square of the data term by ``(median(sigma) / sigma)^2``. A pixel at which it is NaN, infinite
    or 0 is left out. By default it is the uncertainty of an Astropy ``CCDData``, unless ``refine`` is set.
bounds : tuple of float or None, optional
    ``(low, high)`` limits on the result; either may be None.
mask : array_like of bool or "auto", optional
    True where a pixel was observed. The others, NaN included, are ignored and filled in. ``"auto"`` leaves out what is
    no measurement: NaN, fill values, blank borders, hot, dead and impulse pixels, and under a blur clipped highlights.
    A labelled mask or background is aligned with a labelled image, by its axes' names and coordinates.
normalize : bool, default True
    Whether to divide the PSF by its sum.
tol : float, optional
    The residual at which the solver stops. By default, the solver's own.
max_iter : int, optional
    The most iterations. By default, the solver's own.
workers : int, optional
    Threads. By default, the cores that this process may use. The result does not depend on it.
callback : callable, optional
    Is called with each `Step`. Returning True stops the run.
gamma : float or "srgb", optional
    The curve with which the image is encoded: it is restored in linear light and encoded again. White is the integer
    type's maximum, or 1 for floats, and has that value in linear light too. ``weight``, ``sigma`` and the energy are in
    linear light; ``bounds`` and ``background`` are encoded, as the image is.
progress : bool, default False
    Whether to show a bar on standard error.
refine : bool, default False
    Whether to bring back fine texture, by a Wiener filter for which the minimiser is the pilot. It suits photographs.
    The image is then no minimiser, and the rest of the `Result` describes the solve before it.
smoothing : float, default 1
    A factor for the automatic weight: 2 smooths more, and 0.5 keeps more grain and detail. With ``refine`` it also
    multiplies the noise that is taken out.
preset : {"microscope", "sky"}, optional
    The options that suit a kind of data, and a float32 result. Any option that is given wins over it.
    ``"microscope"`` is for fluorescence: ``model="fluorescence"``, ``noise="camera"`` and, with a PSF,
    ``background="auto"``. ``"sky"`` is for any linear astronomical frame: it gives the scene at a ``resolution``, in
    the frame's units and on its sky, and sets ``mask="auto"``.
resolution : float, optional
    With ``preset="sky"`` and a PSF, the full width at half maximum of the result's stars, in pixels; at least 1. By
    default it is half the PSF's, but not below 2, and not above the PSF's.
"""

_FAILURES = """\
Warns
-----
ConvergenceWarning
    If the run ends before it reaches ``tol``.
DataWarning
    If the data break the model. It names the cause and the option that mends it.

Raises
------
ValueError
    For bad input, or a combination that the solver cannot do.
DivergenceError
    If the run blows up.
MemoryError
    Before allocating, if the job cannot fit in memory.
"""

_REFERENCES = """\
References
----------
Rudin, Osher and Fatemi, "Nonlinear total variation based noise removal algorithms", 1992.

Goldstein and Osher, "The split Bregman method for L1-regularized problems", 2009.
"""

_STACK = """\
psf : array_like, str, path, fastdeblur.psf.Field or fastdeblur.psf.PerChannel, optional
    The blur, with its axes in the order Z, Y, X, whatever the image's order. It may be a file, or the words that
    ``--psf`` takes, such as ``"gaussian:2"``, ``"auto"``, ``"points:31"``, ``"stars"`` or ``"microscope"``.
    None denoises. If it is left out and there is a ``preset``, that gives the PSF.
axes : str, optional
    A letter for each axis, as in ``"TZYX"``: ``X``, ``Y`` and ``Z`` are space, ``S`` colour, ``C`` fluorescence
    channels and ``T`` time. By default, those of the image's file.
slices : bool, default False
    Whether to restore a volume slice by slice.
memory : float, optional
    The bytes that the work may take. A frame that needs more is restored in tiles. By default it is half of the
    machine's, and a large picture also takes tiles if that saves most of its memory at no cost in time.
overlap : int or sequence of int, optional
    How many pixels a tile reads beyond each side of its own part. By default it follows from the PSF.
center_psf : bool, default False
    Whether to move a PSF from a file to the middle of its array.
resample : bool, default True
    Whether to resample a PSF whose file states another voxel size than the image's.
executor : dask.distributed.Client or concurrent.futures.Executor, optional
    It solves the frames in place of local threads.
"""

_STACK_OPTIONS = """\
Notes
-----
Time points and fluorescence channels are restored one by one, and colours together. ``spacing`` is in the order
Z, Y, X, and by default the file's voxel size. A mask, a background or a map of the noise has the shape of one frame or
of the whole image.
``mask="finite"`` fills in NaN and infinite values. ``model``, ``solver`` and ``noise`` also take the words of their
flags, such as ``"tgv:ratio=3"`` and ``"camera:header"``. What is taken from the files is reported to the logger
``fastdeblur``, at the level INFO.
"""

_ESTIMATE = """\
image : array_like
    A signal, image or volume, grey or colour.
channel_axis : int, str or None, default "auto"
    The axis of the colour channels, as for `restore`.
mask : array_like of bool or "auto", optional
    True where a pixel was observed, as for `restore`.
"""

_PASSAGES = {
    "{arguments of an estimate}": _ESTIMATE,
    "{image}": _IMAGE,
    "{psf}": _PSF,
    "{options}": _OPTIONS,
    "{failures}": _FAILURES,
    "{references}": _REFERENCES,
    "{stack}": _STACK,
    "{stack options}": _STACK_OPTIONS,
}


def with_shared_passages(documented: T) -> T:
    """Replace each line of a docstring that is the name of a passage, such as ``{options}``, by that passage."""
    lines = []
    for line in (documented.__doc__ or "").splitlines(keepends=True):
        passage = _PASSAGES.get(line.strip())
        indentation = line[: len(line) - len(line.lstrip())]
        lines.append(line if passage is None else textwrap.indent(passage, indentation))
    documented.__doc__ = "".join(lines) or None
    return documented
