"""Random problems with their minimisers, on which the constants of split Bregman are fitted.

Training and held-out problems show different scenes. The four scenes of ``python -m bench`` are in neither set.
"""

import math
from dataclasses import dataclass
from itertools import cycle, islice

import numpy as np
from PIL import Image
from scipy import ndimage
from skimage import color, data

import fastdeblur as fd
from bench.cases import observe, shake
from bench.harness import SHARED_DATA
from bench.papers.curvature_cases import set12

#: Nearly half of the problems are grey photographs, as most calls are.
KINDS = ("photograph", "flat", "photograph", "colour", "photograph", "volume", "photograph", "flat", "sky")
#: The reference run for a minimiser has a tolerance this many times as tight as the case's own.
_TIGHTER = 300


@dataclass(frozen=True)
class Family:
    """The choices from which problems are drawn. One that is named twice is drawn twice as often.

    Attributes
    ----------
    options
        "plain", a boundary, "bounds", "mask", "holes" or "counts".
    noises
        Standard deviations, for scenes from 0 to 1.
    factors
        The weight is the automatic one times one of these.
    tol
        The calls' own; None for the default.
    most_steps
        The limit on the reference run for a minimiser.
    """

    blurred: bool
    models: tuple
    options: tuple[str, ...]
    noises: tuple[float, ...]
    kinds: tuple[str, ...] = KINDS
    factors: tuple[float, ...] = (0.5, 1, 1, 1, 2)
    side: int = 160
    tol: float | None = None
    most_steps: int = 600
    solver: fd.solvers.Solver | None = None

    @property
    def accuracy(self) -> float:
        """How near to the minimum a call should end, as in the benchmarks."""
        return self.tol or (1e-2 if self.blurred else 1e-3)

    def draw(self, count, held_out):
        """So many cases. They take the kinds of scene in turn, and all else at random."""
        rng = np.random.default_rng([held_out, self.blurred, len(self.options)])
        return [_case(rng, self, kind, held_out) for kind in islice(cycle(self.kinds), count)]


@dataclass(frozen=True)
class Outcome:
    """What a call took, how far its energy is above the minimum, and how far its PSNR is below the minimiser's."""

    steps: int
    tests: int
    residual: float
    excess: float
    decibels: float


@dataclass(frozen=True)
class Case:
    kind: str
    option: str
    image: np.ndarray
    psf: np.ndarray | None
    options: dict
    truth: np.ndarray
    least_energy: float
    least_error: float
    accuracy: float = 1e-3

    def outcome(self, **options) -> Outcome:
        result = fd.restore(self.image, self.psf, **self.options | options)
        decibels = 10 * math.log10(_error(result.image, self.truth) / self.least_error)
        excess = result.energy / self.least_energy - 1
        return Outcome(result.iterations, len(result.history), result.history[-1].residual, excess, decibels)


def _case(rng, family, kind, held_out):
    scene, option = _scene(rng, kind, family.side, held_out), _one_of(rng, family.options)
    axes = 3 if kind == "volume" else 2
    psf = _psf(rng, axes) if family.blurred else None
    boundary = option if option in ("periodic", "reflect", "zero") else "unknown"
    options = {"model": _one_of(rng, family.models), "boundary": boundary, "workers": 1}
    options["channel_axis"] = -1 if kind == "colour" else None

    if kind == "colour":
        views = [observe(scene[..., channel], psf, 0, boundary) for channel in range(3)]
        light, truth = np.moveaxis(views, 0, -1)
    else:
        light, truth = observe(scene, psf, 0, boundary)
    if option == "counts":
        peak = _one_of(rng, (20, 200, 2000) if family.blurred else (2, 20, 200))
        image, truth = rng.poisson(peak * light.clip(0)), peak * truth
        options["noise"] = "poisson"
    else:
        image = light + _one_of(rng, family.noises) * rng.standard_normal(light.shape)
    image = image.astype(np.float32)
    if option == "bounds":
        options["bounds"] = (0, 1)
    if option == "mask":
        options["mask"] = rng.random(image.shape[:axes]) > _one_of(rng, (0.02, 0.05, 0.2, 0.5))
    if option == "holes":
        corners = rng.random(image.shape[:axes]) < 5 / math.prod(image.shape[:axes])
        options["mask"] = ~ndimage.maximum_filter(corners, _one_of(rng, (4, 8, 16)))

    options["weight"] = fd.restore(image, psf, **options).weight * _one_of(rng, family.factors)
    best = fd.restore(image, psf, tol=family.accuracy / _TIGHTER, max_iter=family.most_steps, **options)
    options |= {"tol": family.tol, "solver": family.solver}
    return Case(kind, option, image, psf, options, truth, best.energy, _error(best.image, truth), family.accuracy)


def _psf(rng, axes):
    if axes == 3:
        return fd.psf.gaussian(_one_of(rng, ((1.5, 1, 1), (1, 0.8, 0.8))))
    return _one_of(rng, (shake(), shake(), fd.psf.gaussian(1.2), fd.psf.gaussian(2.0), fd.psf.disk(4)))


def _scene(rng, kind, side, held_out):
    if kind == "photograph":
        return _crop(rng, side, _photograph(rng, held_out))
    if kind == "colour":
        if held_out:
            return _crop(rng, side, _one_of(rng, (data.chelsea, data.rocket, data.immunohistochemistry))() / 255)
        name = _one_of(rng, ("butterfly", "leaves", "starfish"))
        return _crop(rng, side, np.asarray(Image.open(SHARED_DATA / "set3c" / f"{name}.png").convert("RGB")) / 255)
    if kind == "sky":
        halves = np.split(color.rgb2gray(data.hubble_deep_field()), 2)
        return _crop(rng, side, (halves[held_out] - 0.05).clip(0))
    if kind == "flat":
        if held_out and rng.random() < 0.6:
            return _one_of(rng, (data.shepp_logan_phantom()[:: 400 // side, :: 400 // side], fd.scenes.satellite(side)))
        return _patches(rng, (side, side))
    depth, height, width = shape = max(side // 7, 16), side // 3, side // 3
    if rng.random() < 0.5:
        return _patches(rng, shape)
    # A photograph that drifts with depth.
    plane = _crop(rng, side, _photograph(rng, held_out))
    return np.array([plane[z : z + height, z // 2 : z // 2 + width] for z in range(depth)])


def _photograph(rng, held_out):
    return set12(_one_of(rng, range(2 if held_out else 1, 13, 2)))


def _patches(rng, shape):
    """Overlapping balls and boxes, each of one value."""
    scene = np.full(shape, rng.uniform(0, 0.3))
    for _ in range(rng.integers(4, 12)):
        offsets = np.broadcast_arrays(*np.ix_(*(np.abs(np.arange(n) - rng.uniform(0, n)) for n in shape)))
        distance = np.linalg.norm(offsets, _one_of(rng, (2, np.inf)), axis=0)
        scene[distance < rng.uniform(0.04, 0.25) * max(shape)] = rng.random()
    return scene


def _crop(rng, side, image):
    top, left = (rng.integers(n - side) for n in image.shape[:2])
    return image[top : top + side, left : left + side]


def _one_of(rng, choices):
    return choices[rng.integers(len(choices))]


def _error(image, truth):
    return float(np.square(image - truth).mean(dtype=float))
