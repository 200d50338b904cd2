"""Shaken photographs as a camera writes them, with a known truth.

`bench.psf_cases` blurs a scene just as the estimate assumes. Here the hand changes its speed, the blur differs across
the frame, the noise is correlated, and the camera clips, applies its own tone curve, sharpens and compresses.
"""

from functools import cache
from itertools import pairwise

import numpy as np
from PIL import Image
from scipy import ndimage, signal
from skimage import data

import fastdeblur as fd
from bench.harness import SHARED_DATA
from bench.robustness import as_jpeg

#: The least and the greatest span of the blur in each kind of photograph.
KINDS = {"day": (8, 32), "wide": (32, 75), "night": (12, 45), "defocus": (6, 22)}
_LARGEST_SCENE = (520, 620)
_WEIGHT = 0.003
#: The points of a hand's path, and the finer pixels along each axis in which a kernel is drawn.
_POINTS, _OVERSAMPLING = 1500, 3
#: The greatest shift between a result and its truth that `edge_error` allows for.
_SHIFT = 24


def linear(values):
    return np.where(values > 0.04045, ((values + 0.055) / 1.055) ** 2.4, values / 12.92)


def encoded(light):
    light = light.clip(0, 1)
    return np.where(light > 0.0031308, 1.055 * light ** (1 / 2.4) - 0.055, 12.92 * light)


def _smooth_noise(rng, rows, width):
    noise = ndimage.gaussian_filter1d(rng.standard_normal((rows, 3 * _POINTS)), width)[:, _POINTS:-_POINTS]
    return noise / noise.std()


def _path(rng, span):
    """The rows and columns of a hand that drifts and changes its speed, about their mean."""
    velocity = _smooth_noise(rng, 2, rng.uniform(120, 400)) + rng.normal(0, 0.6, (2, 1))
    path = np.cumsum(velocity * np.exp(0.5 * _smooth_noise(rng, 1, 200)), axis=1)
    path -= path.mean(axis=1, keepdims=True)
    return path * (span - 1) / np.ptp(path, axis=1).max()


def _drawn(path, half, softness):
    counts = np.histogram2d(*path, _OVERSAMPLING * (2 * half + 1), [[-half - 0.5, half + 0.5]] * 2)[0]
    fine = ndimage.gaussian_filter(counts, _OVERSAMPLING * softness, mode="constant", truncate=3)
    psf = fine[1::_OVERSAMPLING, 1::_OVERSAMPLING]
    return (psf / psf.sum()).astype(np.float32)


def _shakes(rng, span):
    """The PSFs at the left, the middle and the right of a camera that also rolls a little."""
    path, softness = _path(rng, span), rng.uniform(0.45, 1)
    roll = _path(rng, 2) * rng.uniform(0, 0.03 * span)
    half = int(np.abs(path).max()) + 5
    return [_drawn(path + side * roll, half, softness) for side in (-1, 0, 1)]


def _disks(rng, span):
    """The same for a scene out of focus, whose distance varies a little."""
    tilt, half = rng.uniform(0, 0.08), span // 2 + 5
    disks = (fd.psf.disk(span / 2 * (1 + side * tilt)) for side in (-1, 0, 1))
    return [ndimage.gaussian_filter(np.pad(disk, half - len(disk) // 2), 0.5).astype(np.float32) for disk in disks]


def _at_night(rng, light):
    """A dark scene whose brightest parts glow, with lamps of which some will clip."""
    glow = np.clip((ndimage.gaussian_filter(light.mean(axis=2), 1) - 0.8) / 0.2, 0, 1)
    light = rng.uniform(0.15, 0.5) * light**1.4 * (1 + 8 * glow[..., np.newaxis])
    for _ in range(rng.integers(5, 30)):
        top, left = rng.integers(np.subtract(light.shape[:2], 12))
        height, width = rng.integers(1, 4, 2) if rng.random() < 0.7 else rng.integers(3, 12, 2)
        light[top : top + height, left : left + width] += np.exp(rng.uniform(0, 3.5)) * rng.uniform(0.4, 1, 3)
    return light


def _blurred(light, left, middle, right):
    """The light under a PSF that changes from the left of the frame to the right."""
    half = len(middle) // 2
    padded = np.pad(light.astype(np.float32), [(half, half), (half, half), (0, 0)], "reflect")
    place = np.linspace(-1, 1, light.shape[1])[:, np.newaxis]
    shares = (-place).clip(0), 1 - abs(place), place.clip(0)
    blurs = (signal.fftconvolve(padded, psf[..., np.newaxis], "valid", axes=(0, 1)) for psf in (left, middle, right))
    return sum(share * blur for share, blur in zip(shares, blurs, strict=True))


def shot(scene, span, seed, kind="day"):
    """A colour JPEG from 0 to 1 of a scene in sRGB under a blur of this span; its grey truth; and the middle PSF."""
    rng = np.random.default_rng(seed)
    light = _at_night(rng, linear(scene)) if kind == "night" else rng.uniform(0.6, 1.3) * linear(scene)
    psfs = _disks(rng, span) if kind == "defocus" else _shakes(rng, span)
    half = len(psfs[1]) // 2
    blurred = _blurred(light, *psfs)

    grain = ndimage.gaussian_filter(rng.standard_normal(blurred.shape), 0.6)
    photon = np.exp(rng.uniform(np.log(3e-5), np.log(8e-4)))
    blurred += grain / grain.std() * np.sqrt(photon * (blurred.clip(0) + 0.004))

    contrast, sharpening = rng.uniform(0, 0.7), rng.uniform(0, 0.8)

    def developed(values):
        tone = encoded(values)
        return (1 - contrast) * tone + contrast * tone * tone * (3 - 2 * tone)

    photo = developed(blurred)
    photo += sharpening * (photo - ndimage.gaussian_filter(photo, (1, 1, 0)))
    truth = developed(ndimage.gaussian_filter(light, (0.5, 0.5, 0))).mean(axis=2)
    inner = (slice(half // 2, -(half // 2)),) * 2  # the reflection beyond the frame shows least there
    return as_jpeg(photo, int(rng.integers(75, 97)))[inner], truth[inner].astype(np.float32), psfs[1]


def edge_error(truth, image):
    """The error of a grey image's gradient at its best shift, in dB. Rings count for more in it than in the PSNR."""
    inner, image = truth[_SHIFT:-_SHIFT, _SHIFT:-_SHIFT], image.clip(0, 1)
    errors = signal.fftconvolve(image * image, np.ones_like(inner), "valid")
    errors -= 2 * signal.fftconvolve(image, inner[::-1, ::-1], "valid")
    top, left = np.unravel_index(errors.argmin(), errors.shape)
    difference = image[top : top + inner.shape[0], left : left + inner.shape[1]] - inner
    lengths = np.hypot(*np.gradient(ndimage.gaussian_filter(difference, 0.8)))
    # A power below 2 keeps a few lamps from deciding, and the floor is an error that nobody sees.
    return float(10 * np.log10(np.mean(lengths**1.5) ** (4 / 3) + 0.002**2))


def edge_gain(photo, truth, psf):
    """By how many dB a PSF lowers `edge_error`, beyond what denoising does. The weight is always the same."""
    grey = np.atleast_3d(photo).mean(axis=2, dtype=np.float32)
    before = min(edge_error(truth, grey), edge_error(truth, fd.denoise(grey, _WEIGHT, workers=1)))
    return before - edge_error(truth, fd.deblur(grey, psf, _WEIGHT, tol=5e-3, workers=1))


def _middle(picture):
    top, left = (max(n - side, 0) // 2 for n, side in zip(picture.shape, _LARGEST_SCENE, strict=False))
    return picture[top : top + _LARGEST_SCENE[0], left : left + _LARGEST_SCENE[1]]


def _read(path):
    return np.asarray(Image.open(path).convert("RGB")) / 255


@cache
def scenes(held_out):
    """Sharp scenes in colour. No scene is in both sets."""
    means = sorted((SHARED_DATA / "camera-noise").glob("*_mean.*"))
    if held_out:
        return [_read(SHARED_DATA / "set12" / "12.png"), *(_read(means[number]) for number in (0, 3, 7, 10, 17, 19))]
    names = "astronaut", "coffee", "chelsea", "rocket", "immunohistochemistry"
    pictures = [getattr(data, name)() / 255 for name in names] + [data.stereo_motorcycle()[0] / 255]
    pictures += [_read(SHARED_DATA / "set12" / f"{number:02}.png") for number in (8, 9, 10, 11)]
    pictures += [_read(means[number]) for number in (1, 2, 4, 8, 18)]
    return [_middle(picture) for picture in pictures]


def shots(kind, held_out, repeats=2):
    """Photographs, truths and PSFs of one of the `KINDS`."""
    least, most = KINDS[kind]
    for number, scene in enumerate(scenes(held_out) * repeats):
        seed = 1000 * (least + 100 * held_out) + number
        yield shot(scene, np.random.default_rng(seed).integers(least, most), seed, kind)


def _spheres(rng, count, radius):
    """Bodies that darken towards their limbs, as planets, fruit and cells do, with a faint texture."""
    y, x = np.indices((400, 400))
    centres = rng.uniform(0, 400, (count, 2)) if count > 1 else [(200, 200)]
    squares = (((y - row) ** 2 + (x - column) ** 2) / (radius * rng.uniform(0.8, 1.2)) ** 2 for row, column in centres)
    bodies = sum(rng.uniform(0.3, 1) * np.sqrt(np.clip(1 - square, 0, None)) for square in squares)
    return bodies * (1 + 0.2 * ndimage.gaussian_filter(rng.standard_normal(y.shape), 2))


def _in_shallow_focus(rng, subject, background):
    """A sharp subject before a background that is far out of focus."""
    side = min(*subject.shape, *background.shape)
    y, x = np.indices((side, side)) / side - rng.uniform(0.3, 0.7, (2, 1, 1))
    inside = ndimage.gaussian_filter(1.0 * (np.hypot(y, x) < rng.uniform(0.15, 0.3)), 3)
    far = fd.blur(background[:side, :side], fd.psf.disk(rng.uniform(5, 14)))
    return inside * subject[:side, :side] + (1 - inside) * far


def nearly_sharp(held_out):
    """Photographs and truths of scenes that look blurred and are not, and of some that are plainly sharp."""
    rng = np.random.default_rng(held_out)
    greys = [scene.mean(axis=2) for scene in scenes(held_out)]
    y, x = np.indices((400, 400)) * (1 + 0.2 * held_out)
    made = [_spheres(rng, *each) for each in ((1, 140), (1, 90), (6, 60), (12, 40), (60, 12))]
    made += [sum(width * ndimage.gaussian_filter(rng.standard_normal(y.shape), width) for width in (4, 8, 16))]
    made += [np.sin(x / 1.7) + np.sin((x + y) / 2.9), np.sin(x / 9) * np.sin(y / 13) + 0.3 * fd.scenes.shapes(400)]
    made += [fd.scenes.triangle(256 - 30 * held_out)]
    truths = [0.05 + 0.85 * (each - each.min()) / np.ptp(each) for each in made]
    names = ("cell", "grass", "text", "hubble_deep_field") if held_out else ("moon", "brick", "coins", "page", "retina")
    truths += [np.atleast_3d(_middle(getattr(data, name)() / 255)).mean(axis=2) for name in names]
    truths += [_in_shallow_focus(rng, *pair) for pair in pairwise(greys)]
    for number, truth in enumerate(truths + greys[:10]):
        softness, sigma = (1.2, 0, 0.8)[number % 3], (0.003, 0.003, 0.01, 0.03)[number % 4]
        photo = ndimage.gaussian_filter(truth, softness) + rng.normal(0, sigma, truth.shape)
        yield as_jpeg(photo, 80) if number % 2 else photo.astype(np.float32), truth.astype(np.float32)
