"""The constants of the camera's gain, fitted on simulated specimens, star fields and photographs."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage

import fastdeblur as fd
from bench.counts_cases import FITTED, specimen, star_field
from bench.fit.quality_cases import scenes
from bench.fit.study import Constant, Study

#: A refusal costs as much as a gain that is wrong by this many percent, and no error costs more.
_REFUSAL = 30.0


class Exposure(NamedTuple):
    image: np.ndarray
    camera: fd.Camera


def _counts(held_out: bool) -> Iterator[np.ndarray]:
    first = FITTED if held_out else 0
    for seed in range(first, first + 40):
        yield specimen(seed)["counts"]
    for seed in range(first, first + 12):
        yield star_field(seed)["counts"]
    rng = np.random.default_rng(first)
    for scene in scenes(held_out):
        for peak in (50, 1000):
            yield rng.poisson(peak * fd.blur(scene, fd.psf.gaussian(1.0)) ** 2.2)
        yield rng.poisson(300 * scene)  # its texture could pass for correlated noise


def exposures(held_out: bool) -> list[Exposure]:
    """Counts through random cameras. Every third image has hot pixels, and every fourth has its lines smeared."""
    rng = np.random.default_rng(int(held_out))
    found = []
    for number, counts in enumerate(_counts(held_out)):
        gain = 10 ** rng.uniform(-0.5, 1.5)
        camera = fd.Camera(gain, 100, gain * rng.uniform(0, 3))
        image = gain * counts + rng.normal(camera.offset, camera.read_noise, counts.shape)
        if number % 4 == 1:
            share = rng.uniform(0.05, 0.25)
            image = ndimage.convolve1d(image, [share, 1 - 2 * share, share], axis=1 if image.shape[-1] == 3 else -1)
        if number % 3 == 0:
            hot = rng.random(image.shape) < 1e-3
            image[hot] += rng.uniform(0, np.ptp(image), np.count_nonzero(hot))
        found.append(Exposure(image.astype(np.float32), camera))
    return found


def gain_error(exposure: Exposure) -> float:
    """The error of the estimated gain, in percent."""
    try:
        found = fd.estimate_camera(exposure.image)
    except ValueError:
        return _REFUSAL
    return min(100 * abs(math.log(found.gain / exposure.camera.gain)), _REFUSAL)


STUDIES = [
    Study(
        "camera",
        [
            Constant("_estimation.noise.transfer_curve", "_DETAIL_LIMIT", ratio=1.4),
            Constant("_estimation.noise.transfer_curve", "_IMPULSE_LIMIT", ratio=1.4),
            Constant("_estimation.camera", "_OUTLIER_SCALE", ratio=1.4),
            Constant("_estimation.camera", "_DETAIL_SHARE", ratio=1.4),
            Constant("_estimation.noise_correlation", "_LEAST_RATIO", low=1),
        ],
        training=lambda: exposures(held_out=False),
        held_out=lambda: exposures(held_out=True),
        loss=gain_error,
        unit="% of the gain",
        least_gain=0.5,
        needs=("set12", "set3c"),
    )
]
