"""Refinement under a blur: the residual is deconvolved and added, and the filter takes out its noise."""

from functools import cache, partial
from typing import Any

import numpy as np

from fastdeblur._core.imports import fft
from fastdeblur._core.monitor import Surroundings
from fastdeblur._core.problem import Array, Problem
from fastdeblur._estimation.noise.spectrum import NoiseSpectrum
from fastdeblur._refinement.wiener import filtered
from fastdeblur.operators.blur import reach
from fastdeblur.operators.cosines import cosine_matrix
from fastdeblur.operators.fft_plan import fast_size
from fastdeblur.operators.padding import within_reach
from fastdeblur.operators.transforms import FFTBuffer, three_axes

#: The sides of the filter's blocks, at each step.
_SIDES = (16, 8)
#: The inverse is ``conj(K) / (|K|^2 + _PENALTY * variance * (_FLOOR + |D|^2))``, for an image that spans 0 to 1.
_PENALTY, _FLOOR = 9, 0.8
#: The factor on the noise's variance in the filter.
_CAUTION = 1.2
#: The pixels of the residual that are examined.
_SAMPLE = 1 << 16
_PADDINGS: dict[str, Any] = {"unknown": "edge", "reflect": "symmetric", "periodic": "wrap", "zero": "constant"}


class Deblurring:
    """The result of a solve on a periodic grid with margins, and its residual."""

    def __init__(self, problem: Problem, u: Array, surroundings: Surroundings | None, workers: int) -> None:
        assert problem.psf is not None
        self._problem, self._workers, psf, shape = problem, workers, problem.psf, problem.shape
        self._start, self._trusted = u, [slice(0, n) for n in shape]
        if surroundings is not None:
            self.u, origin = surroundings.image, surroundings.origin
            psf = within_reach(psf, shape, surroundings.domain)
        else:
            margins = reach(psf.shape)
            size = fast_size([n + sum(both) for n, both in zip(shape, margins, strict=True)])
            widths = [(first, side - n - first) for (first, _), side, n in zip(margins, size, shape, strict=True)]
            self.u = np.pad(u, [(0, 0), *widths], _PADDINGS[problem.boundary])
            origin = tuple(first for first, _ in margins)
            if problem.boundary == "unknown":  # the solver's margins are not known
                self._trusted = [
                    slice(first, max(n - last, 0)) for (first, last), n in zip(margins, shape, strict=True)
                ]
        self.frame = tuple(slice(first, first + n) for first, n in zip(origin, shape, strict=True))
        self._psf, self._buffer = psf, FFTBuffer(1, 1, self.u.shape[1:], u.dtype, workers)
        self._image = self._buffer.values[(0,) * (5 - len(shape))]
        self._kernel = self._buffer.transfer_function(psf)

    def residual(self, channel: int) -> Array:
        """``f - K u`` in the frame, and 0 where that is not known. The next call overwrites it."""
        problem, image, buffer = self._problem.channel(channel), self._image, self._buffer
        image[...] = self.u[channel]
        buffer.filter(buffer.values, buffer.spectra, self._kernel)
        frame = image[self.frame]
        np.subtract(problem.data[0], frame, out=frame)
        if problem.noise != "gaussian":
            frame -= problem.background[0] if isinstance(problem.background, np.ndarray) else problem.background
        if problem.mask is not None:
            frame *= problem.mask[0]
        for axis, (whole, trusted) in enumerate(zip(self.frame, self._trusted, strict=True)):
            lines = np.moveaxis(image, axis, 0)
            lines[: whole.start + trusted.start] = lines[whole.start + trusted.stop :] = 0
        return frame

    def excess(self, variance: float, scales: Array | None) -> float:
        """The residual's power over the noise's, in the band where that is greatest. An exact PSF keeps it below 1."""
        shape, found = self._problem.shape, 0.0
        sides = [min(n, round(_SAMPLE ** (1 / len(shape)))) for n in shape]
        middle = tuple(slice((n - side) // 2, (n + side) // 2) for n, side in zip(shape, sides, strict=True))
        radii = np.sqrt(sum(np.ix_(*(np.square(np.arange(side, dtype=np.float32) / side) for side in sides))))
        bands = np.searchsorted((0.1, 0.25, 0.5), radii.ravel())
        counts, channels = np.maximum(np.bincount(bands), 50), len(self.u)
        if scales is not None:
            places = (
                np.arange(box.start, box.stop) + frame.start for box, frame in zip(middle, self.frame, strict=True)
            )
            z, y, x = three_axes(list(places), np.zeros(1, int))
            variance *= float(scales[np.ix_(z, y // 4, x // 4)].mean())
        for channel in range(channels):
            power = np.square(fft.dctn(self.residual(channel)[middle], norm="ortho"))
            found += float((np.bincount(bands, power.ravel()) / counts).max())
        return found / channels / variance

    def refined(self, spectrum: NoiseSpectrum, scales: Array | None, share: float) -> Array:
        """The frame for noise of this mean spectrum. Each step takes this ``share`` of the filter's result."""
        buffer, penalty = self._buffer, _PENALTY * spectrum.level() ** 2
        inverse, lags = self._inverse(penalty), _noise_lags(self._psf, self.u.shape[1:], penalty, self._problem.spacing)
        variances = partial(_variances, _CAUTION * lags, spectrum)
        data = self._image[np.newaxis] if len(self.u) == 1 else np.empty_like(self.u)
        self._start *= 1 - share
        for side in _SIDES:
            for channel, out in enumerate(data):
                self.residual(channel)
                buffer.filter(buffer.values, buffer.spectra, inverse, conjugate=True)
                np.add(self.u[channel], self._image, out=out)
            self.u = filtered(data, self.u, variances, scales, [side], [side], self._workers)
            frame = self.u[:, *self.frame]
            frame *= share
            frame += self._start
        self._start[...] = frame
        return self._start

    def blurred(self) -> Array:
        """``K u`` on the whole grid, averaged over the channels, with an axis for them."""
        self._image[...] = self.u.mean(axis=0)
        self._buffer.filter(self._buffer.values, self._buffer.spectra, self._kernel)
        return self._image[np.newaxis]

    def _inverse(self, penalty: float) -> Array:
        """``K / (|K|^2 + penalty (floor + |D|^2))``, in the buffer's layout."""
        buffer = self._buffer
        inverse = buffer.new_spectra(1, 1)[0, 0]
        z, y, x = (
            (np.square(2 * np.sin(np.pi / n * buffer.frequencies(axis)) / step)).astype(buffer.dtype)
            for axis, (n, step) in enumerate(zip(buffer.size, three_axes(self._problem.spacing), strict=True))
        )
        lines, used = (z[:, np.newaxis] + y).reshape(-1, 1) + _FLOOR, buffer.lines * 2 * buffer.lanes
        for kernel, out, across in zip(self._kernel, inverse, x.reshape(len(inverse), -1), strict=True):
            real, imaginary = parts = kernel[:used].reshape(-1, 2, buffer.lanes).swapaxes(0, 1).copy()
            parts /= real * real + imaginary * imaginary + penalty * (lines + across)
            out[:used].reshape(-1, 2, buffer.lanes)[...] = parts.swapaxes(0, 1)
        return inverse


def _noise_lags(psf: Array, grid: tuple[int, ...], penalty: float, spacing: tuple[float, ...]) -> Array:
    """The autocorrelation of white noise of variance 1 after that inverse, on a small periodic grid."""
    size = [max(min(n, fft.next_fast_len(max(2 * p, 64), real=True)), 1) for n, p in zip(grid, psf.shape, strict=True)]
    wrapped = np.zeros(size, np.float32)
    np.add.at(wrapped, np.ix_(*(np.arange(p) % n for p, n in zip(psf.shape, size, strict=True))), psf)
    power = np.square(np.abs(fft.rfftn(wrapped)))
    axes = (
        np.square(2 * np.sin(np.pi / n * np.arange(m, dtype=np.float32)) / step)
        for n, m, step in zip(size, power.shape, spacing, strict=True)
    )
    return fft.irfftn(power / np.square(power + penalty * (_FLOOR + sum(np.ix_(*axes)))), size)


def _variances(lags: Array, spectrum: NoiseSpectrum, block: tuple[int, ...]) -> Array:
    """The variances of a block's coefficients, for this noise after the filter that gives white noise these lags."""
    for n in block:
        near = lags.take(np.arange(1 - n, n), axis=0, mode="wrap")
        lags = np.einsum("l...,kl->...k", near, _cosine_lags(n))
    return lags * spectrum.variances(block)


@cache
def _cosine_lags(n: int) -> Array:
    """The autocorrelation of each cosine of a block."""
    return np.array([np.correlate(wave, wave, "full") for wave in cosine_matrix(n)])
