"""Cases that have a truth and a real camera's noise, and a measure of grain that needs no truth."""

import io
from collections.abc import Iterator

import numpy as np
from PIL import Image
from scipy import ndimage

import fastdeblur as fd
from bench.fit.curves import Case
from bench.harness import SHARED_DATA
from bench.robustness import centre

_SIDE, _MARGIN = 192, 16
#: Grain is measured in blocks of this side. Rounding to 8 bits adds this variance to it.
_BLOCK, _ROUNDING = 16, 1 / (12 * 255**2)


def camera_pairs(held_out: bool) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Real noisy photographs from 0 to 1, each with the mean of hundreds of shots: Nam and others', or else PolyU's."""
    for path in sorted((SHARED_DATA / "camera-noise").glob("nam-*_real.*" if held_out else "polyu-*_real.*")):
        mean_path = path.with_name(path.name.replace("_real", "_mean"))
        real, mean = (np.asarray(Image.open(each), np.float32) / 255 for each in (path, mean_path))
        yield real, mean


def _small_blurs() -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """What is right or wrong with the PSF, the true one, and the one that is given."""
    gaussian, disk = fd.psf.gaussian, fd.psf.disk
    for psf in (*map(gaussian, (0.6, 0.8, 1, 1.3, 1.8, 2.5)), disk(2), disk(4), fd.psf.motion(11, 30)):
        yield "exact", psf, psf
    for shape, size in ((gaussian, 0.6), (gaussian, 0.8), (gaussian, 1.2), (gaussian, 2), (disk, 3)):
        yield "a quarter too wide", shape(size), shape(1.25 * size)
    for size in (0.7, 1):
        yield "there is no blur", np.ones((1, 1)), gaussian(size)


def _saved(image: np.ndarray, rng: np.random.Generator, as_jpeg: bool) -> np.ndarray:
    levels = np.rint(255 * image.clip(0, 1)).astype(np.uint8)
    if as_jpeg:
        stream = io.BytesIO()
        quality, subsampling = int(rng.integers(75, 96)), int(rng.choice([0, 2]))
        Image.fromarray(levels).save(stream, "JPEG", quality=quality, subsampling=subsampling)
        levels = np.asarray(Image.open(stream))
    return levels.astype(np.float32) / 255


def _clipped_psnr(truth: np.ndarray, image: np.ndarray) -> float:
    return fd.metrics.psnr(truth, image.clip(0, 1), 1)


def sharpening_cases(held_out: bool) -> Iterator[Case]:
    """The middle of each mean photograph under small blurs, with the noise of its real one. Half become JPEGs."""
    rng = np.random.default_rng(0)
    for pair_number, pair in enumerate(camera_pairs(held_out)):
        real, mean = (centre(image, _SIDE + 2 * _MARGIN) for image in pair)
        for blur_number, (kind, true, given) in enumerate(_small_blurs()):
            observed = centre(fd.blur(mean, true) + (real - mean), _SIDE)
            photograph = _saved(observed, rng, as_jpeg=(pair_number + blur_number) % 2 == 1)
            yield Case(kind, centre(mean, _SIDE), photograph, given, score=_clipped_psnr)


def grain_gain(before: np.ndarray, after: np.ndarray) -> float:
    """The factor by which the finest detail grew, in the flattest quarter of the blocks that are not clipped."""

    def block_means(values: np.ndarray) -> np.ndarray:
        rows, columns = (length // _BLOCK for length in values.shape[:2])
        whole_blocks = values[: _BLOCK * rows, : _BLOCK * columns]
        return whole_blocks.reshape(rows, _BLOCK, columns, -1).mean(axis=(1, 3)).ravel()

    def detail(image: np.ndarray, width: int) -> np.ndarray:
        image = np.atleast_3d(image.clip(0, 1))
        return block_means(np.square(image - ndimage.uniform_filter(image, (width, width, 1))))

    is_clipped = block_means((before <= 0) | (before >= 1)) > 0.5
    flat = np.argsort(np.where(is_clipped, np.inf, detail(before, 9)))[: len(is_clipped) // 4]
    return float(np.sqrt((detail(after, 3)[flat].mean() + _ROUNDING) / (detail(before, 3)[flat].mean() + _ROUNDING)))
