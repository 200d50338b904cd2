"""The weight of `Roughness`, from the spectrum of the data and without a trial solve.

About a level ``u`` under light ``m``, the model is a linear filter that halves the frequencies at which
``2 (u / m) |H|^2 = weight * L``, with ``H`` the blur's spectrum and ``L`` the regulariser's. Wiener's filter halves
those at which the scene is as strong as the noise. So the weight goes with the value of ``|H|^2 / L``, called the
cutoff here, at which the data's power has fallen to twice the noise's.
"""

import math
from itertools import product
from typing import NamedTuple

import numpy as np

from fastdeblur._core.imports import fft
from fastdeblur._core.problem import Array, Index, Problem
from fastdeblur._estimation.noise import photon_of
from fastdeblur._estimation.noise_correlation import noise_correlation
from fastdeblur._estimation.sampling import nearest_to_cube
from fastdeblur.operators.differences import second_difference_symbol

# The study ``fluorescence-weight`` fits these.
#: The weight of `Roughness` is ``_ROUGHNESS_FACTOR * cutoff**_CUTOFF_EXPONENT * share**_SHARE_EXPONENT``, where the
#: share is that of the light which is not background.
_ROUGHNESS_FACTOR, _CUTOFF_EXPONENT, _SHARE_EXPONENT = 0.94, 0.74, 0.34
#: With very many photons, the error of the PSF outweighs the noise.
_LEAST_ROUGHNESS_WEIGHT = 1e-4
#: No frequency counts with more than so many times the noise's power. A camera's fixed pattern, or haze that the
#: block's borders cut off, puts much more than that into a few frequencies that the blur does not pass.
_LARGEST_POWER = 30.0
#: Where ``|H|^2`` is below this, all power is taken for noise, or for an error of the PSF.
_STOPBAND = 1e-5

#: A volume that was deconvolved already looks free of noise, and the PSF does not describe it. This was set by eye.
_LEAST_WEIGHT_IF_FILTERED = 0.005
#: The power in the stopband is the mean of its first so many octaves.
_STOPBAND_OCTAVES = 3
#: The spectrum is taken from at most so many blocks of at most so many pixels, among so many along each axis.
_BLOCKS, _BLOCK_PIXELS, _CANDIDATES_ALONG_AXIS = 4, 1 << 18, 12
#: The lattice of blocks gets one more along an axis, unless less than this share of a block would stay uncovered.
_UNCOVERED_SHARE = 0.2
#: A block's contrast is measured at every so many pixels along each axis.
_CONTRAST_STRIDE = 5
#: The window rises over this share of a block at each end.
_TAPERED_SHARE = 1 / 6
#: Frequencies are grouped by the octave of ``|H|^2 / L``, from this one upwards. An octave needs so many of them.
_LOWEST_OCTAVE, _FEWEST_FREQUENCIES = -60, 16
#: The least ratio of the scene's power to the noise's, and the least share of the light that is not background.
#: Below these, noise can make either negative.
_LEAST_SIGNAL_TO_NOISE, _LEAST_SHARE = 0.1, 0.01
#: A positive number that float32 holds, to stand in for 0 in a divisor.
_TINY = 1e-30


class _Octaves(NamedTuple):
    """Frequencies, grouped by the octave of ``|H|^2 / L`` from coarse detail to fine.

    Attributes
    ----------
    number
        The octave of each frequency, from `_LOWEST_OCTAVE`.
    kept, sizes
        The numbers of the octaves that have enough frequencies, and how many each has.
    """

    number: Array
    kept: Array
    sizes: Array

    @classmethod
    def of(cls, blur_over_roughness: Array) -> "_Octaves":
        _, exponents = np.frexp(np.maximum(blur_over_roughness, np.float32(_TINY)))
        number = np.maximum(exponents - _LOWEST_OCTAVE, 0).astype(np.intp)
        sizes = np.bincount(number)
        kept = np.flatnonzero(sizes >= min(_FEWEST_FREQUENCIES, sizes.max()))[::-1]
        return cls(number, kept, sizes[kept])

    @property
    def middles(self) -> Array:
        return 2.0 ** (self.kept + _LOWEST_OCTAVE - 0.5)

    def means(self, values: Array) -> Array:
        return np.bincount(self.number, values)[self.kept] / self.sizes


def roughness_weight(problem: Problem, workers: int) -> float:
    """The weight of `Roughness` for a grey problem. It has no unit."""
    shape = nearest_to_cube(problem.shape, _BLOCK_PIXELS, _fast_length_at_most)
    power, light, background = _power_and_light(problem, shape, workers)
    light = max(light, math.sqrt(_TINY))
    power_over_noise = power / np.float32(photon_of(problem) * light)
    blur_power = np.broadcast_to(_blur_power(problem.psf, shape, workers), power.shape)
    spectra = blur_power, _roughness_power(shape, problem.spacing), power_over_noise
    cutoff = _cutoff(*(spectrum.ravel()[1:] for spectrum in spectra))  # the first frequency is the mean's

    share = max(1 - background / light, _LEAST_SHARE)
    weight = _ROUGHNESS_FACTOR * cutoff**_CUTOFF_EXPONENT * share**_SHARE_EXPONENT
    if weight < _LEAST_WEIGHT_IF_FILTERED and _is_filtered(problem):
        weight = _LEAST_WEIGHT_IF_FILTERED
    return max(weight, _LEAST_ROUGHNESS_WEIGHT) * _psf_sum(problem)


def _is_filtered(problem: Problem) -> bool:
    """Whether a camera's volume has been filtered or deconvolved already."""
    is_volume_of_camera = problem.photon is not None and len(problem.shape) == 3
    return is_volume_of_camera and noise_correlation(problem.data, problem.mask).spans_volume


def _psf_sum(problem: Problem) -> float:
    return 1.0 if problem.psf is None else float(problem.psf.sum())


def _fast_length_at_most(length: int) -> int:
    while fft.next_fast_len(length) != length:
        length -= 1
    return length


def _power_and_light(problem: Problem, shape: tuple[int, ...], workers: int) -> tuple[Array, float, float]:
    """The power spectrum of a few windowed blocks, and the sums of their counts and of their background.

    The sums are weighted by the window's square, so the first times a photon is the power of the noise.
    """
    image = problem.data[0]
    background = np.broadcast_to(problem.background, problem.data.shape)[0]
    window = math.prod(np.ix_(*map(_tukey_window, shape)), start=np.ones(1, np.float32))
    squared_window = np.square(window)

    power = np.zeros((*shape[:-1], shape[-1] // 2 + 1), np.float32)
    total_light = total_background = 0.0
    for box in _blocks(image, shape):
        total_light += float((image[box] * squared_window).sum())
        total_background += float((background[box] * squared_window).sum())
        scene = np.subtract(image[box], background[box], dtype=np.float32)
        scene -= scene.mean()
        scene *= window
        power += np.square(np.abs(fft.rfftn(scene, workers=workers)))
    return power, total_light, total_background


def _tukey_window(length: int) -> Array:
    """The window that keeps the steps at a block's borders out of its spectrum."""
    centres = np.arange(length) + 0.5
    distances_from_border = np.minimum(centres, length - centres)
    rise = np.minimum(distances_from_border / (_TAPERED_SHARE * length), 1)
    return np.square(np.sin(np.pi / 2 * rise), dtype=np.float32)


def _blocks(image: Array, shape: tuple[int, ...]) -> list[Index]:
    """A few blocks of a lattice, spread evenly over the half that has the more contrast."""
    slices_by_axis = []
    for length, side in zip(image.shape, shape, strict=True):
        count = min(math.ceil(length / side - _UNCOVERED_SHARE), _CANDIDATES_ALONG_AXIS)
        starts = np.linspace(0, length - side, count).astype(int)
        slices_by_axis.append([slice(start, start + side) for start in starts])
    boxes: list[Index] = list(product(*slices_by_axis))
    if len(boxes) <= _BLOCKS:
        return boxes

    coarse_lattice = (slice(None, None, _CONTRAST_STRIDE),) * image.ndim
    boxes.sort(key=lambda box: float(image[box][coarse_lattice].std()), reverse=True)
    step = max(len(boxes) // 2 // _BLOCKS, 1)
    return boxes[::step][:_BLOCKS]


def _blur_power(psf: Array | None, shape: tuple[int, ...], workers: int) -> Array:
    """``|H|^2`` on a block, for a PSF of sum 1. Wings that reach beyond the block are cut off."""
    if psf is None:
        return np.ones(1, np.float32)
    middle = []
    for width, side in zip(psf.shape, shape, strict=True):
        start = max((width - side + 1) // 2, 0)
        middle.append(slice(start, start + side))
    unit_psf = (psf[tuple(middle)] / psf.sum()).astype(np.float32)
    return np.square(np.abs(fft.rfftn(unit_psf, shape, workers=workers)))


def _roughness_power(shape: tuple[int, ...], spacing: tuple[float, ...]) -> Array:
    """``L``, the square of the Laplacian's spectrum, on a block."""
    symbols = [second_difference_symbol(side, True) / size**2 for side, size in zip(shape, spacing, strict=True)]
    symbols[-1] = symbols[-1][: shape[-1] // 2 + 1]  # a real transform keeps half of the last axis
    laplacian = sum(np.ix_(*(symbol.astype(np.float32) for symbol in symbols)))
    return np.maximum(np.square(laplacian), _TINY)


def _cutoff(blur_power: Array, roughness_power: Array, power_over_noise: Array) -> float:
    """The value of ``|H|^2 / L`` at which the scene's power first falls below the noise's, going to finer detail."""
    if blur_power.size == 0:
        return 1.0
    octaves = _Octaves.of(blur_power / roughness_power)
    power_over_noise = power_over_noise / _excess_noise(octaves, blur_power, power_over_noise)
    mean_power = octaves.means(np.minimum(power_over_noise, _LARGEST_POWER))
    signal_to_noise = np.maximum(mean_power - 1, _LEAST_SIGNAL_TO_NOISE)

    # Beyond either end of the spectrum, the scene's power is taken to go with |H|^2 / L.
    is_noise = signal_to_noise < 1
    if is_noise[0]:
        return float(octaves.middles[0] / signal_to_noise[0])
    if not is_noise.any():
        return float(octaves.middles[-1] / (octaves.means(power_over_noise)[-1] - 1))

    last_of_scene = int(np.argmax(is_noise)) - 1
    above, below = np.log(signal_to_noise[last_of_scene : last_of_scene + 2])
    fraction_of_octave = above / (above - below)
    return float(octaves.middles[last_of_scene] / 2**fraction_of_octave)


def _excess_noise(octaves: _Octaves, blur_power: Array, power_over_noise: Array) -> float:
    """How many times the photons' noise the data hold where the blur passes nothing, and at least 1.

    Filtered data, a scanner's jitter and an underestimated gain all show there.
    """
    stopband = np.flatnonzero(octaves.means(blur_power) < _STOPBAND)[:_STOPBAND_OCTAVES]
    if stopband.size == 0:
        return 1.0
    powers = power_over_noise[np.isin(octaves.number, octaves.kept[stopband])]
    largest = _LARGEST_POWER * np.median(powers)
    return max(float(np.minimum(powers, largest).mean()), 1.0)
