"""Equalisation of a patch's local contrast, so that every part of it has a say in the kernel.

Least squares follows the strongest edges. In a real photograph those are lamps, streaks and highlights, where clipping
and the camera's tone curve break the model of a linear blur. A gain on the gradient that varies slowly beside the
kernel nearly commutes with the blur, so the equalised patch has the same kernel.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from fastdeblur._core.problem import Array
from fastdeblur._estimation.psf.patches import Patch, value_range

#: The local contrast is a mean over a box of at least this side, taken so many times.
_LEAST_BOX, _BOX_PASSES = 5, 3
#: The contrast is measured after a Gaussian of this many pixels, so that noise counts for less.
_SMOOTHING = 0.7


@dataclass(frozen=True)
class Equalisation:
    """The gradient is divided by ``(1 + energy / floor) ** (power / 2)``, where the energy is its local mean square.

    Attributes
    ----------
    box
        The side of the local mean's box, as a share of the window.
    floor
        As a share of the patch's typical energy. Flatter parts are not raised, since they hold only noise.
    """

    box: float
    power: float
    floor: float


def equalised(patch: Patch, window: int, equalisation: Equalisation | None) -> Patch:
    """The patch with an even contrast, and values that span about 0 to 1."""
    if equalisation is None:
        return patch
    values = patch.values
    down, across = np.gradient(ndimage.gaussian_filter(values, _SMOOTHING))
    energy = down * down + across * across
    box = max(round(equalisation.box * window), _LEAST_BOX) | 1
    for _ in range(_BOX_PASSES):
        energy = ndimage.uniform_filter(energy, box)
    np.maximum(energy, 0, out=energy)  # running sums round
    floor = equalisation.floor * float(np.sqrt(energy).mean()) ** 2
    if not floor > np.finfo(np.float32).tiny:
        return patch

    gains = (1 + energy / floor) ** (-equalisation.power / 2)
    even = _integrated(np.diff(values, axis=0) * gains[1:], np.diff(values, axis=1) * gains[:, 1:])
    low, span = value_range(even)
    return Patch((even - low) / span, patch.observed)


def _integrated(down: Array, across: Array) -> Array:
    """The image whose differences are nearest to these: the solution of Poisson's equation, by cosine transforms."""
    divergence = np.zeros((across.shape[0], down.shape[1]), np.float32)
    divergence[:-1] -= down
    divergence[1:] += down
    divergence[:, :-1] -= across
    divergence[:, 1:] += across
    of_rows, of_columns = (4 * np.sin(np.pi / 2 / n * np.arange(n, dtype=np.float32)) ** 2 for n in divergence.shape)
    laplacian = of_rows[:, np.newaxis] + of_columns
    laplacian[0, 0] = 1  # the divergence has no mean
    return fft.idctn(fft.dctn(divergence) / laplacian)
