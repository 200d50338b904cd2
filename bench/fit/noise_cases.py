"""Random images whose noise is known, on which the regression of the noise's spectrum is fitted.

Each is a scene, sharp or blurred, under noise that is white, filtered, compressed, or made by a camera. The scenes are
those that `quality_cases` fits on, and some drawn ones. The rest of Set12, set3c and the pairs of Nam and others play
no part.
"""

import io
from collections.abc import Callable
from functools import cache

import numpy as np
from PIL import Image
from scipy import fft, ndimage
from skimage import data

import fastdeblur as fd
from bench.camera_cases import camera_pairs
from bench.fit.quality_cases import FITTED_OF_SET12
from bench.papers.curvature_cases import set12

Rng = np.random.Generator
#: An image without its noise, and with it. Both have a last axis for the channels, and span about 0 to 1.
Pair = tuple[np.ndarray, np.ndarray]

_LUMA = np.float32([[0.299], [0.587], [0.114]])
_REDUCTIONS = (1, 1.4, 2, 3)
_SMALLEST_SIDE, _LARGEST_SIDE = 96, 272


def _between(rng: Rng, low: float, high: float) -> float:
    """A number whose logarithm is uniform."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _smoothed(image: np.ndarray, width: float) -> np.ndarray:
    return ndimage.gaussian_filter(image, (width, width, 0), truncate=3)


def _white(rng: Rng, shape: tuple[int, ...]) -> np.ndarray:
    return rng.standard_normal(shape, np.float32)


def _resized(image: np.ndarray, factor: float, method: int = Image.LANCZOS) -> np.ndarray:
    size = round(image.shape[1] * factor), round(image.shape[0] * factor)
    planes = [Image.fromarray(np.ascontiguousarray(plane)).resize(size, method) for plane in np.moveaxis(image, 2, 0)]
    return np.stack(planes, axis=2)


def _as_jpeg(image: np.ndarray, quality: int, subsampling: int) -> np.ndarray:
    stream = io.BytesIO()
    levels = np.rint(255 * image.clip(0, 1)).astype(np.uint8).squeeze()
    Image.fromarray(levels).save(stream, "JPEG", quality=quality, subsampling=subsampling)
    return np.atleast_3d(np.asarray(Image.open(stream), np.float32) / 255)


def _box(rng: Rng, shape: tuple[int, ...], side: int) -> tuple[slice, slice]:
    top, left = (rng.integers(max(length - side, 0) + 1) for length in shape[:2])
    return slice(top, top + side), slice(left, left + side)


# Scenes


@cache
def _real_pairs() -> list[Pair]:
    return [(mean, real) for real, mean in camera_pairs(held_out=False)]


@cache
def _photographs() -> list[np.ndarray]:
    """Each at several sizes. A smaller one is busier, and has less noise of its own."""
    names = ["astronaut", "brick", "camera", "cat", "coffee", "coins", "grass", "gravel", "immunohistochemistry"]
    names += ["page", "rocket", "text"]
    pictures = [getattr(data, name)() / 255 for name in names] + [data.stereo_motorcycle()[0] / 255]
    pictures += [set12(number) for number in FITTED_OF_SET12]
    sizes = [(picture, reduction) for picture in pictures for reduction in _REDUCTIONS]
    sizes += [(getattr(data, name)() / 255, 2) for name in ("cell", "moon", "retina", "hubble_deep_field")]
    sizes += [(mean, _REDUCTIONS[number % 4]) for number, (mean, _) in enumerate(_real_pairs())]
    resized = (_resized(np.atleast_3d(picture).astype(np.float32), 1 / reduction) for picture, reduction in sizes)
    return [picture for picture in resized if min(picture.shape[:2]) >= _SMALLEST_SIDE]


def _dead_leaves(rng: Rng, side: int) -> np.ndarray:
    """Disks of all sizes that hide each other (Lee, Mumford and Huang, 2001), as foliage and stones do."""
    canvas = np.full((2 * side, 2 * side, 3), 0.5, np.float32)
    smallest, saturation = _between(rng, 2, 20), _between(rng, 0.02, 0.2)
    for _ in range(min(int(12 * side * side / smallest**2 / 4), 4000)):
        radius = int(min(smallest / np.sqrt(rng.random()), side / 2))
        top, left = rng.integers(0, 2 * side, 2)
        rows, columns = np.ogrid[-radius : radius + 1, -radius : radius + 1]
        place = canvas[top : top + 2 * radius + 1, left : left + 2 * radius + 1]
        disk = (rows**2 + columns**2 <= radius**2)[: place.shape[0], : place.shape[1]]
        place[disk] = rng.random() + saturation * rng.standard_normal(3)
    return _resized(canvas[side // 2 :, side // 2 :], 0.6)


def _fractal(rng: Rng, side: int, decay: float | None = None, unevenness: float | None = None) -> np.ndarray:
    """A texture whose spectrum is a power law, and whose contrast varies from place to place."""
    decay = rng.uniform(0.8, 2) if decay is None else decay
    unevenness = rng.uniform(0.1, 0.6) if unevenness is None else unevenness
    frequency = np.hypot(*np.ogrid[:side, :side]) + 1
    field = fft.idctn(_white(rng, (side, side)) * frequency**-decay, norm="ortho")[..., np.newaxis]
    envelope = _smoothed(_white(rng, (side, side, 1)), _between(rng, 1, 8))
    field *= np.exp(unevenness * envelope / envelope.std())
    return (0.5 + 0.15 * field / field.std()).astype(np.float32)


def _spots(rng: Rng, side: int) -> np.ndarray:
    """Stars or beads on a dark ground."""
    points = np.zeros((side, side, 1), np.float32)
    count = int(_between(rng, 5, 3000))
    points[*rng.integers(side, size=(2, count)), 0] = rng.pareto(1.2, count) + 1
    spots = _smoothed(points, rng.uniform(0.7, 3))
    return 0.05 + spots / spots.max()


@cache
def _drawings() -> list[np.ndarray]:
    rng = np.random.default_rng(0)
    drawn = [draw(rng, _LARGEST_SIDE) for draw in (_dead_leaves, _dead_leaves, _fractal, _spots) * 25]
    plain = [fd.scenes.shapes(_LARGEST_SIDE), fd.scenes.satellite(_LARGEST_SIDE), np.full((_LARGEST_SIDE,) * 2, 0.5)]
    return drawn + 3 * [np.atleast_3d(scene).astype(np.float32) for scene in plain]


def _stripes(rng: Rng, shape: tuple[int, ...]) -> np.ndarray:
    """A grating over most of an image, as of cloth, a fence or print."""
    rows, columns = np.indices(shape[:2], np.float32)
    angle, frequency = rng.uniform(0, np.pi), rng.uniform(0.3, 2.5)
    waves = np.sin(frequency * (rows * np.sin(angle) + columns * np.cos(angle)))
    return (_between(rng, 0.01, 0.15) * waves * (columns > rng.uniform(-0.5, 0.5) * shape[1]))[..., np.newaxis]


def _scene(rng: Rng) -> np.ndarray:
    """A crop with a random contrast, which may be blurred. Half of the grey pictures are given colours."""
    pictures = _drawings() if rng.random() < 0.25 else _photographs()
    picture = pictures[rng.integers(len(pictures))]
    scene = picture[_box(rng, picture.shape, rng.integers(_SMALLEST_SIDE + 32, _LARGEST_SIDE))]
    if scene.shape[2] == 3 and rng.random() < 0.3:
        scene = scene @ _LUMA
    elif scene.shape[2] == 1 and rng.random() < 0.5:
        scene = scene.clip(0) ** np.exp(_between(rng, 0.05, 0.6) * _white(rng, (3,)))
    elif rng.random() < 0.12:  # unrelated channels, as in fluorescence
        side = min(scene.shape[:2])
        scene = np.stack([np.rot90(scene[:side, :side, 0], rng.integers(4)) ** power for power in (1, 2, 1)], axis=2)
        scene[..., 2] = 1 - scene[..., 2]
    scene = 0.05 + rng.uniform(0.5, 0.9) * scene
    if rng.random() < 0.07:
        scene = scene + _stripes(rng, scene.shape)
    blur = rng.random()
    if blur < 0.08:
        streak = fd.psf.motion(rng.uniform(4, 17), rng.uniform(0, 180))
        return fd.blur(scene, streak, channel_axis=2)
    return _smoothed(scene, _between(rng, 0.5, 3)) if blur < 0.33 else scene


def _textured(rng: Rng, scene: np.ndarray) -> np.ndarray:
    """The scene under a faint and nearly even texture, as of grass, cloth or a film's grain. It resembles noise."""
    side = max(scene.shape)
    grain = _smoothed(_fractal(rng, side, rng.uniform(0.3, 1.3), rng.uniform(0, 0.3)), rng.uniform(0, 0.7))
    tints = 1 + 0.15 * _white(rng, scene.shape[2:])
    return scene + _between(rng, 0.004, 0.06) / grain.std() * tints * (grain[: scene.shape[0], : scene.shape[1]] - 0.5)


# Noise


def _white_noise(rng: Rng) -> Pair:
    """It may grow with the light, or be the same in all channels."""
    scene, sigma, variant = _scene(rng), _between(rng, 0.0007, 0.3), rng.random()
    if rng.random() < 0.3:
        scene, sigma = _textured(rng, scene), _between(rng, 0.003, 0.04)
    noise = _white(rng, scene.shape)
    if variant < 0.1:
        noise *= np.sqrt(scene.clip(0) / scene.mean())
    elif variant < 0.14:
        noise = noise[..., :1]
    return scene, scene + sigma * noise


def _blotches_under_white_noise(rng: Rng) -> Pair:
    scene = _scene(rng) * np.ones(3, np.float32)
    blotches = _smoothed(_white(rng, scene.shape), rng.uniform(1.3, 4))
    blotches -= blotches.mean(axis=2, keepdims=True)
    noise = _white(rng, scene.shape) + _between(rng, 0.4, 2) * blotches / blotches.std()
    return scene, scene + _between(rng, 0.005, 0.05) * noise


def _filtered_noise(rng: Rng) -> Pair:
    """White noise that was then smoothed, enlarged or compressed, together with its scene."""
    scene, variant = _scene(rng), rng.integers(4)
    noisy = scene + _between(rng, 0.008, 0.12) * _white(rng, scene.shape)
    if variant == 0:
        width = rng.uniform(0.45, 1.3)
        return _smoothed(scene, width), _smoothed(noisy, width)
    if variant == 1:
        factor, method = rng.uniform(1.3, 3.2), int(rng.choice([Image.BILINEAR, Image.BICUBIC, Image.LANCZOS]))
        box = _box(rng, scene.shape, int(_LARGEST_SIDE / factor))
        return _resized(scene[box], factor, method), _resized(noisy[box], factor, method)
    return scene, _as_jpeg(noisy, int(rng.integers(65, 97)), int(rng.choice([0, 2])))


def _saved(rng: Rng, image: np.ndarray) -> np.ndarray:
    """As it is, in 8 bits, or as a JPEG."""
    choice = rng.random()
    if choice < 0.25:
        return image
    if choice < 0.6:
        return np.rint(255 * image) / 255
    return _as_jpeg(image, int(rng.integers(75, 99)), int(rng.choice([0, 2])))


def _simulated_camera(rng: Rng) -> Pair:
    """Grain in the brightness and wider blotches in colour, which are weaker in the shadows and the highlights."""
    scene = _smoothed(_scene(rng), rng.uniform(0.4, 1))
    grain = _smoothed(_white(rng, (*scene.shape[:2], 1)), rng.uniform(0.45, 1))
    blotches = _smoothed(_white(rng, scene.shape), rng.uniform(0.8, 2.5))
    noise = grain / grain.std() + _between(rng, 0.15, 1.2) * blotches / blotches.std()
    strength = np.exp(-rng.uniform(0, 2.5) * np.square(scene.mean(axis=2, keepdims=True) - rng.uniform(0.2, 0.5)))
    noisy = scene + _between(rng, 0.004, 0.05) * strength * noise
    return scene, _saved(rng, noisy)


def _raw_development(rng: Rng) -> Pair:
    """Photons on a Bayer mosaic, which is interpolated, balanced, saturated, encoded, and smoothed in colour."""
    scene = _smoothed(_scene(rng), rng.uniform(0.4, 1)) * np.ones(3, np.float32)
    sensitivities = np.float32([rng.uniform(0.4, 0.7), 1, rng.uniform(0.4, 0.7)])
    light = scene.clip(0) ** 2.2 * sensitivities
    photon = _between(rng, 2e-5, 1.5e-3)
    noise = np.sqrt(photon * light + (rng.uniform(0.5, 4) * photon) ** 2) * _white(rng, light.shape)
    sites = np.zeros(light.shape, np.float32)
    sites[::2, ::2, 0] = sites[::2, 1::2, 1] = sites[1::2, ::2, 1] = sites[1::2, 1::2, 2] = 1
    width = rng.uniform(0.5, 0.8)
    noise = _smoothed(sites * noise, width) / _smoothed(sites, width)

    noise = ((light + noise) / sensitivities).clip(0) ** (1 / 2.2) - scene.clip(0)
    grain = noise @ _LUMA
    colour = rng.uniform(0.6, 2) * _smoothed(noise - grain, _between(rng, 0.5, 2.5))
    grain += rng.uniform(0, 1) * (grain - _smoothed(grain, 1))
    return scene, _saved(rng, (scene + grain + colour).clip(0, 1))


def _real_camera(rng: Rng) -> Pair:
    """A crop of a real pair, whose scene may be blurred."""
    mean, real = _real_pairs()[rng.integers(len(_real_pairs()))]
    box = _box(rng, mean.shape, rng.integers(160, 400))
    scene, noise = mean[box], real[box] - mean[box]
    if rng.random() < 0.4:
        scene = _smoothed(scene, _between(rng, 0.5, 2.5))
    if rng.random() < 0.2:
        scene, noise = scene @ _LUMA, noise @ _LUMA
    return scene, _saved(rng, scene + noise)


def _little_noise(rng: Rng) -> Pair:
    """A good photograph as it is saved."""
    scene = _scene(rng)
    if rng.random() < 0.15:  # as in a simulation
        return scene, scene + _between(rng, 1e-6, 1e-3) * _white(rng, scene.shape)
    noisy = scene + _between(rng, 0.0005, 0.006) * _white(rng, scene.shape)
    return scene, _saved(rng, noisy)


def _signal_or_volume(rng: Rng) -> Pair:
    """The rows of a scene laid end to end, or a pan over it. The noise is white, or smoothed with the scene."""
    scene = _scene(rng).mean(axis=2)
    if rng.random() < 0.5:
        scene = scene[:: rng.integers(2, 8)].ravel()
    else:
        depth, step = rng.integers(8, 20), rng.integers(3)
        scene = np.stack([scene[step * plane :][:56, :56] for plane in range(depth)])
    noisy = scene + _between(rng, 0.001, 0.3) * _white(rng, scene.shape)
    widths = rng.uniform(0.45, 1.3) if rng.random() < 0.25 else 0
    return ndimage.gaussian_filter(scene, widths)[..., np.newaxis], ndimage.gaussian_filter(noisy, widths)[
        ..., np.newaxis
    ]


#: Each kind of noise, with its share of the cases.
_KINDS: dict[Callable[[Rng], Pair], float] = {
    _white_noise: 0.3,
    _blotches_under_white_noise: 0.04,
    _filtered_noise: 0.16,
    _simulated_camera: 0.11,
    _raw_development: 0.11,
    _real_camera: 0.1,
    _little_noise: 0.11,
    _signal_or_volume: 0.07,
}


def case(seed: int) -> Pair:
    rng = np.random.default_rng(seed)
    kind = list(_KINDS)[rng.choice(len(_KINDS), p=list(_KINDS.values()))]
    scene, noisy = kind(rng)
    return scene.astype(np.float32), noisy.astype(np.float32)
