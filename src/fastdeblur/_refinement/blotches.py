"""Blotches of colour that are wider than the filter's blocks, whose means it keeps."""

from functools import partial

import numpy as np

from fastdeblur._core.problem import Array
from fastdeblur._estimation.noise.spectrum import NoiseSpectrum
from fastdeblur._refinement.wiener import coarse, filtered
from fastdeblur.operators.cosines import cosine_matrix

#: `coarse` reduces an image by this factor. The filter's blocks then have this side.
_REDUCTION, _SIDE = 4, 16

# The study ``refinement`` fits these.
#: At frequency 0 the first filter left this share of the cautious variance. It left less and less at higher ones: as a
#: Gaussian of this width, in cosines of the reduced block.
_SHARE_LEFT, _WIDTH = 0.5, 6.0


def remove_blotches(image: Array, spectrum: NoiseSpectrum, workers: int) -> None:
    """Filter the colour differences of an array ``(channels, height, width)`` again, at a quarter of its size."""
    assert spectrum.powers is not None
    colours = cosine_matrix(len(image))[1:]
    reduced = np.concatenate([coarse(channel[np.newaxis]) for channel in image])
    differences = np.einsum("ac,cyx->ayx", colours, reduced).astype(image.dtype)

    changes = []
    for difference, power in zip(differences[:, np.newaxis], spectrum.powers[1:, 0], strict=True):
        cleaned = filtered(difference, difference, partial(_variances_left, power), None, [_SIDE], [], workers)
        changes.append((cleaned - difference)[0])

    for channel, change in zip(image, np.einsum("ac,ayx->cyx", colours, changes).astype(image.dtype), strict=True):
        wide = np.zeros((len(change), image.shape[2]), image.dtype)
        _add_enlarged(wide.T, change.T)
        _add_enlarged(channel, wide)


def _variances_left(power: float, block: tuple[int, ...]) -> Array:
    """What the first filter left in a block of the reduced image, of noise with this power at low frequencies."""
    frequency = np.hypot(*np.indices(block))
    return power / _REDUCTION**2 * _SHARE_LEFT * np.exp(-np.square(frequency / _WIDTH))[np.newaxis]


def _add_enlarged(out: Array, rows: Array) -> None:
    """Add the rows to `_REDUCTION` times as many, by linear interpolation between their middles."""
    padded = np.pad(rows, ((1, 1), (0, 0)), "edge")
    for phase in range(_REDUCTION):
        offset = (phase + 0.5) / _REDUCTION - 0.5
        neighbours = padded[:-2] if offset < 0 else padded[2:]
        target = out[phase::_REDUCTION]
        target += (rows + abs(offset) * (neighbours - rows))[: len(target)]
