"""Sound and spoilt images for the search for defects, and what the search's errors on them cost.

The training scenes are scikit-image's pictures and drawn ones. The held-out scenes are the public photographs,
micrographs and sky images, and drawn ones from other seeds.
"""

from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from skimage import data, transform

import fastdeblur as fd
from bench.harness import SHARED_DATA
from bench.robustness import as_jpeg
from fastdeblur._core.problem import Problem
from fastdeblur._estimation.defects import search

SIDE = 160
#: The folders of the public data that the held-out scenes come from.
FOLDERS = ("set12", "set3c", "levin", "camera-noise", "photographs", "microscopes", "tiff", "bead", "bars3d")
#: A false alarm costs as much as this many misses.
FALSE_ALARM = 3


class Scene(NamedTuple):
    """``light`` spans 0 to 1 and has the shape ``(channels, *shape)``. A drawing has flat regions and no grain."""

    name: str
    light: np.ndarray
    is_drawing: bool = False


class Case(NamedTuple):
    """``harm`` is each pixel's squared error from the defect, or None if the image is sound."""

    name: str
    problem: Problem
    harm: np.ndarray | None = None


class Errors(NamedTuple):
    """Each is from 0 to 1. A mask's miss is the share of the defect's squared error that it leaves in."""

    false_warning: float = 0.0
    false_mask: float = 0.0
    missed_warning: float = 0.0
    missed_mask: float = 0.0

    @property
    def cost(self) -> float:
        return FALSE_ALARM * self.false_warning + self.false_mask + self.missed_warning + self.missed_mask


def errors_of(case: Case) -> Errors:
    warns = bool(search(case.problem, thorough=False)[0].defects)
    masked = np.isnan(search(case.problem, thorough=True)[1])
    if case.harm is None:
        return Errors(false_warning=warns, false_mask=masked.any())
    spoilt = case.harm > 0
    beside = ndimage.maximum_filter(spoilt, (len(spoilt), *[3] * (spoilt.ndim - 1)))
    excess = min(np.count_nonzero(masked & ~beside) / np.count_nonzero(spoilt), 1)
    return Errors(0, excess, not warns, case.harm[~masked].sum() / case.harm.sum())


def problem_of(planes, psf=None, noise="gaussian"):
    spacing = (1.0,) * (planes.ndim - 1)
    return Problem(np.ascontiguousarray(planes, np.float32), psf, 0.0, "unknown", spacing, noise)


def blurred(light, psf):
    return light if psf is None else fd.blur(light, psf, channel_axis=0)


def star_field(rng, side, count, brightest):
    """Points whose fluxes are spread evenly over two and a half powers of ten."""
    light = np.zeros((1, side, side))
    light[0, *rng.integers(4, side - 4, (2, count))] = np.geomspace(brightest / 300, brightest, count)
    return light


def cells(rng, shape, size=3):
    field = ndimage.gaussian_filter(rng.normal(size=shape), size)
    return (field > field.std()) * (0.75 + 0.25 * np.sin(np.indices(shape).sum(axis=0) / 5))


@cache
def scenes(held_out: bool) -> list[Scene]:
    rng = np.random.default_rng(held_out)
    pictures = _public_pictures() if held_out else _sample_pictures()
    found = [Scene(name, _cropped(picture, number)) for number, (name, picture) in enumerate(pictures)]
    for name, shape in (("volume", (12, 40, 44)), ("signal", (1500,))):
        found.append(Scene(name, _unit(ndimage.gaussian_filter(rng.normal(size=shape), 4))[np.newaxis]))

    side = SIDE + 13 * held_out
    drawings = {name: getattr(fd.scenes, name)(side) for name in ("shapes", "satellite", "hemisphere", "triangle")}
    drawings["blobs"] = data.binary_blobs(side, rng=int(held_out)) * 1.0
    drawings["cells"] = cells(rng, (side, side))
    drawings["cells in a volume"] = cells(rng, (12, 40, 44))
    drawings["blocks"] = np.kron(rng.random((40, 40)) < 0.7, np.ones((4 - held_out,) * 2))
    drawings["dots"] = (rng.random((side, side)) < ndimage.zoom(rng.random((3, 3)), side / 3).clip(0.2, 0.8)) * 1.0
    is_white = drawings["shapes"] == 1
    drawings["white on shading"] = np.where(is_white, 1, 0.6 * drawings["hemisphere"])
    drawings["white on dark greys"] = np.where(is_white, 1, 0.1 * drawings["satellite"])
    if held_out:
        drawings["horse"] = data.horse()[::2, ::2] * 1.0
        drawings["colour wheel"] = _unit(data.colorwheel()[::2, ::2, 0] * 1.0)
    else:
        drawings["logo"] = _unit(data.logo()[::3, ::3, 2] * 1.0)
        drawings["phantom"] = data.shepp_logan_phantom()[::2, ::2]
    return found + [Scene(name, drawing[np.newaxis], is_drawing=True) for name, drawing in drawings.items()]


def _sample_pictures():
    names = "camera coins text moon astronaut grass brick gravel coffee chelsea rocket page cell hubble_deep_field"
    return [(name, getattr(data, name)()) for name in [*names.split(), "immunohistochemistry", "microaneurysms"]]


def _public_pictures():
    patterns = {"set12/*.png": 2, "set3c/*.png": 2, "levin/sharp/*.png": 2, "camera-noise/*_real.*": 9}
    patterns |= {"photographs/*.*g": 4, "tiff/minisblack-1c-16b.tiff": 1}
    paths = [path for pattern, step in patterns.items() for path in sorted(SHARED_DATA.glob(pattern))[::step]]
    pictures = [(path.name, np.asarray(fd.io.read(path))) for path in paths]
    for name in ("microscopes/dapi_001.tif", "microscopes/Bead_Image1_crop.tif"):
        stack = np.asarray(fd.io.read(SHARED_DATA / name))
        pictures.append((name, stack[len(stack) // 2]))
    return pictures


def _cropped(picture, number):
    """The middle of a picture. Two in three of those in colour keep their green channel alone."""
    top, left = (max(n - SIDE, 0) // 2 for n in picture.shape[:2])
    planes = np.moveaxis(np.atleast_3d(picture[top : top + SIDE, left : left + SIDE]), 2, 0)[:3].astype(float)
    return _unit(planes[1:2] if len(planes) == 3 and number % 3 else planes)


def _unit(values):
    return (values - values.min()) / np.ptp(values)


def _psf_for(scene, rng):
    ndim = scene.light.ndim - 1
    if ndim != 2:
        return fd.psf.gaussian(rng.uniform(0.8, 1.5), ndim=ndim)
    psfs = [fd.psf.gaussian(rng.uniform(0.8, 2.2)), fd.psf.disk(rng.uniform(1.5, 4)), fd.psf.box(3)]
    psfs.append(fd.psf.motion(rng.uniform(5, 15), rng.uniform(0, 180)))
    return psfs[rng.integers(len(psfs))]


def _in_bits(planes, white=255):
    return np.rint(white * planes.clip(0, 1))


def _jpeg(planes, quality):
    picture = as_jpeg(np.moveaxis(planes, 0, -1).squeeze(), quality)
    return np.moveaxis(np.atleast_3d(np.rint(255 * picture)), -1, 0)


def _views(held_out, seed, drawings=True):
    """Each scene with no PSF and with one: the scene, the PSF, the light at the sensor, and a generator."""
    rng = np.random.default_rng([held_out, seed])
    for scene in scenes(held_out):
        if drawings or not scene.is_drawing:
            for psf in (None, _psf_for(scene, rng)):
                yield scene, psf, blurred(scene.light, psf), rng


@cache
def sound(held_out: bool) -> list[Case]:
    """Every scene under many kinds of noise, fields of stars, and small arrays of noise."""
    cases = []
    for scene, psf, light, rng in _views(held_out, 0):
        noise = rng.normal(size=light.shape)
        images = {"as it is": scene.light, "8 bits": _in_bits(light)}
        for sigma in (0.008, rng.uniform(0.04, 0.2)):
            images[f"noise {sigma:.3f}"] = light + sigma * noise
            images[f"noise {sigma:.3f}, clipped"] = _in_bits(light + sigma * noise)
        for peak in (0.3, 3, 300):
            images[f"{peak} photons"] = rng.poisson(peak * light.clip(0))
        images["faint noise, clipped"] = _in_bits(1.02 * light - 0.01 + 0.005 * noise)
        images["amplified photons"] = 100 + 7 * rng.poisson(5 * light.clip(0)) + np.rint(2 * noise)
        if light.ndim == 3:
            images["JPEG"] = _jpeg(light + 0.01 * noise, int(rng.integers(60, 96)))
            images["enlarged"] = np.kron((light + 0.02 * noise)[:, :80, :80], np.ones((1, 2, 2)))
        if psf is None and light.ndim == 3:
            distances = np.hypot(*(np.indices(light.shape[1:]) - np.reshape(light.shape[1:], (2, 1, 1)) / 2))
            images["a subject on zeros"] = (distances < 35) * (0.2 + light + 0.03 * noise)
        if scene.is_drawing:
            images["segmented"] = (light > 0.3) * (light + 0.03 * noise)
        for name, image in images.items():
            kind = "poisson" if name == "3 photons" else "gaussian"
            cases.append(Case(f"sound: {name}, {scene.name}", problem_of(image, psf, kind)))
    return cases + list(_sound_stars(held_out)) + list(_small_noise(held_out))


def _star_images(held_out, seed):
    rng = np.random.default_rng([held_out, seed])
    for width, sky, (count, brightest) in product((0.6, 0.8, 1.2, 2), (0, 100), ((15, 2e5), (300, 2e3), (60, 2e4))):
        psf = fd.psf.gaussian(width)
        light = blurred(star_field(rng, SIDE, count, brightest), psf).clip(0) + sky
        yield f"{count} stars of {width} on {sky}", rng.poisson(light), psf, rng


def _sound_stars(held_out):
    for name, counts, psf, _ in _star_images(held_out, 1):
        yield Case(f"sound: stars, {name}", problem_of(counts, psf))
        yield Case(f"sound: stars, {name}", problem_of(counts))
        # Without a blur, a saturated star needs no mask.
        saturated = np.minimum(counts * (65535 / np.sort(counts, None)[-2]), 65535).round()
        yield Case(f"sound: saturated stars, {name}", problem_of(saturated))


def _small_noise(held_out):
    rng = np.random.default_rng([held_out, 2])
    for shape in [(1, 11, 14), (1, 1, 300), (1, 130), (1, 4, 4, 9), (3, 12, 12), (1, 24, 24)] * 6:
        for image in (rng.random(shape), rng.normal(size=shape), rng.poisson(0.4, shape), rng.poisson(0.03, shape)):
            yield Case(f"sound: small, {shape}", problem_of(image))


def _spoilt(name, image, measured, psf):
    """The case of an image that should have been as ``measured``; or none, if it is."""
    harm = np.square(image - measured, dtype=np.float64).clip(0, 1e30).astype(np.float32)
    return [Case(name, problem_of(image, psf), harm)] if harm.any() else []


@cache
def impulses(held_out: bool) -> list[Case]:
    cases = []
    for scene, psf, light, rng in _views(held_out, 3):
        if scene.name == "dots":  # no impulse can be told from them
            continue
        noise, draws = rng.normal(size=light.shape), rng.random(light.shape)
        measured = light + rng.choice([0, 0.01, 0.03, 0.08]) * noise
        measured = _in_bits(measured) / 255 if rng.random() < 0.5 else measured
        dim = _in_bits(0.05 + 0.25 * light + 0.003 * noise, 4095)
        counts = rng.poisson(rng.choice([0.1, 0.5, 3]) * light.clip(0))
        warm = np.rint(dim + rng.exponential(4000, light.shape) + 200).clip(0, 4095)
        kinds = {
            "hot pixels, some saturated": (dim, rng.choice([0.0005, 0.005]), warm),
            "hot pixels among photons": (counts, 0.002, rng.integers(30, 250, light.shape)),
            "salt and pepper": (measured, rng.choice([0.005, 0.03, 0.1, 0.3]), rng.integers(0, 2, light.shape)),
            "random impulses": (measured, rng.choice([0.005, 0.05]), rng.random(light.shape)),
            "stuck pixels": (dim, rng.choice([0.0005, 0.005]), rng.choice([0, 4095])),
            "hot pixels": (dim, rng.choice([0.0005, 0.005]), np.rint(dim + rng.uniform(200, 2500, light.shape))),
        }
        for name, (image, share, values) in kinds.items():
            cases += _spoilt(f"{name}: {share}, {scene.name}", np.where(draws < share, values, image), image, psf)
    for name, counts, psf, rng in _star_images(held_out, 4):
        hot = (rng.random(counts.shape) < 0.001) * rng.integers(1000, 9000, counts.shape)
        cases += _spoilt(f"hot pixels among stars: {name}", counts + hot, counts, psf)
    return cases


@cache
def fills(held_out: bool) -> list[Case]:
    """Holes, scattered pixels or one pixel, at a value that stands for "no data"."""
    ranges = [(-9999, 0, 8000), (65535, 0, 40_000), (-32768, 0, 2000), (-3e38, 0, 1), (1e20, 250, 50), (0, 270, 30)]
    ranges += [(-1, 0, 0.2), (999, 0, 100), (-100, 5, 20)]
    cases = []
    for scene, psf, light, rng in _views(held_out, 5):
        hole = np.zeros(light.shape, bool)
        hole[:, *(slice(n // 4, n // 4 + max(n // 8, 2)) for n in light.shape[1:])] = True
        single = np.arange(light.size).reshape(light.shape) == light.size // 3 + 7
        for name, filled in (("hole", hole), ("scattered", rng.random(light.shape) < 0.002), ("single", single)):
            value, offset, unit = ranges[rng.integers(len(ranges))]
            measured = offset + unit * (light + 0.02 * rng.normal(size=light.shape))
            cases += _spoilt(f"fill {name}: {value}, {scene.name}", np.where(filled, value, measured), measured, psf)
    return cases


@cache
def borders(held_out: bool) -> list[Case]:
    cases = []
    for scene, psf, light, rng in _views(held_out, 6, drawings=False):
        for name, frame in _frames(light.shape[1:], rng).items():
            measured = 0.15 + 0.7 * light + rng.choice([0.004, 0.03]) * rng.normal(size=light.shape)
            image = frame * measured + (1 - frame) * rng.choice([0, 0, 0.5, 1])
            if rng.random() < 0.5:
                image, measured = _in_bits(image), _in_bits(measured)
            cases += _spoilt(f"{name}: {scene.name}", np.where(frame > 0.999, measured, image), measured, psf)
    return cases


def _frames(shape, rng):
    """For each kind of border, 1 within the picture and 0 outside."""
    frames = {"letterbox": np.zeros(shape), "padding": np.zeros(shape)}
    frames["letterbox"][shape[0] // 6 : -shape[0] // 6] = 1
    frames["padding"][tuple(slice(rng.integers(2, n // 5 + 1), -rng.integers(2, n // 5 + 1)) for n in shape)] = 1
    if len(shape) == 2:
        y, x = np.ix_(*(np.linspace(-1, 1, n) for n in shape))
        frames["round field"] = 1.0 * (np.hypot(y, x) < rng.uniform(0.92, 1.1))
        frames["rotated frame"] = transform.rotate(np.ones(shape), rng.uniform(3, 45), order=1)
    return frames


@cache
def highlights(held_out: bool) -> list[Case]:
    """Lamps, windows, overexposure and saturated stars, stored exactly or as a JPEG."""
    cases = []
    for scene, psf, _, rng in _views(held_out, 7, drawings=False):
        if psf is None:
            continue
        lit = {"overexposed": scene.light * rng.uniform(0.8, 1.5) / np.quantile(scene.light, 0.85)}
        for name, side, level in (("lamps", 3, rng.uniform(10, 60)), ("windows", 20, rng.uniform(1.5, 4))):
            lit[name] = 0.05 + 0.7 * scene.light
            for corner in rng.integers(0, np.subtract(scene.light.shape[1:], 3), (3, psf.ndim)):
                lit[name][:, *(slice(start, start + side) for start in corner)] = level
        for (name, light), sigma in product(lit.items(), (0.002, 0.015)):
            measured = 255 * (blurred(light, psf) + sigma * rng.normal(size=light.shape))
            if np.count_nonzero(measured > 280) < 10:  # next to no light was lost
                continue
            stored = {"": measured.clip(0, 255) if rng.random() < 0.3 else _in_bits(measured / 255)}
            if psf.ndim == 2:
                stored[" in a JPEG"] = _jpeg(measured / 255, int(rng.integers(75, 96)))
            harm = np.square(measured.clip(255) - 255).astype(np.float32)
            cases += [Case(f"{name}{how}: {scene.name}", problem_of(image, psf), harm) for how, image in stored.items()]
    for name, counts, psf, _ in _star_images(held_out, 8):
        cases += _spoilt(f"saturated stars: {name}", np.minimum(counts, np.sort(counts, None)[-60]), counts, psf)
    return cases


SPOILT = {"impulses": impulses, "fill values": fills, "borders": borders, "clipped highlights": highlights}
