"""Grain and resolution on real stacks, which have no truth: ``python -m bench.halves``.

Each photon of a stack goes at random to one of two halves, which are then two independent exposures of one scene. Both
are restored with the preset. Their difference is the grain, and their Fourier ring correlation shows down to which
period they agree. Neither figure can show a bias that both halves share.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage
from scipy.signal.windows import tukey
from skimage.filters import threshold_otsu

import fastdeblur as fd
from bench.harness import SHARED_DATA, print_table
from bench.papers.common import run_parts
from bench.tuning import needs

#: The share of each side over which the window falls, so that the borders do not correlate.
_TAPERED_SHARE = 0.25
#: The nucleus may have so many times the grain of its input. The other stacks have fewer photons, and are held to that.
_MOST_GROWTH = 2.5


class Stack(NamedTuple):
    """A real volume in the order Z, Y, X, with the words for its PSF, and the sections on which it is judged.

    The sections have square pixels, of the voxel's size along X.
    """

    name: str
    pixels: np.ndarray
    voxel: tuple[float, ...]
    psf: Any
    sections: slice
    axis: int = 0


def nucleus() -> Stack:
    pixels = np.asarray(fd.io.read(SHARED_DATA / "microscopes" / "dapi_001.tif"))
    optics = "widefield:na=1.45,wavelength=0.461,immersion=1.512"
    return Stack("DAPI nucleus, widefield", pixels, (0.3, 0.13, 0.13), optics, slice(15, 22))


def from_vendor(name: str, image: fd.io.Image, channel: int, sections: slice, axis: int) -> Stack:
    """A channel's first volume, with the PSF that the preset takes from its file."""
    axes = image.metadata.axes
    index = tuple(slice(None) if letter in "ZYX" else channel if letter == "C" else 0 for letter in axes)
    space = [letter for letter in axes if letter in "ZYX"]
    pixels = np.asarray(image)[index].transpose([space.index(letter) for letter in "ZYX"])
    voxel = tuple(image.metadata.micrometres[letter] for letter in "ZYX")
    psf = np.asarray(fd.StackRestorer(preset="microscope").psf_for(image, channel))
    return Stack(name, pixels, voxel, psf, sections, axis)


def stacks() -> list[Stack]:
    folder = SHARED_DATA / "microscopes"
    beads = fd.io.read(folder / "xz-example.lif", series=1)
    spheres = fd.io.read(folder / "cluster.nd2")
    return [
        nucleus(),
        from_vendor("Beads, confocal, along Z", beads, channel=1, sections=slice(None), axis=1),
        from_vendor("Spheres, confocal", spheres, channel=0, sections=slice(None), axis=0),
    ]


def restored(stack: Stack, pixels: np.ndarray, **options: Any) -> fd.StackResult:
    return fd.restore_stack(pixels, stack.psf, axes="ZYX", spacing=stack.voxel, preset="microscope", **options)


def halves_of(stack: Stack) -> list[np.ndarray]:
    """Two arrays of counts. The photons are those of the camera that the preset finds in the whole stack."""
    camera = restored(stack, stack.pixels, callback=lambda _: True).frames[0].camera
    photons = np.round((stack.pixels - camera.offset) / camera.gain).clip(0).astype(int)
    first = np.random.default_rng(0).binomial(photons, 0.5)
    return [first.astype(np.float32), (photons - first).astype(np.float32)]


def sections_of(stack: Stack, volume: np.ndarray) -> np.ndarray:
    return np.moveaxis(np.asarray(volume, np.float64), stack.axis, 0)[stack.sections]


def grain(first: np.ndarray, second: np.ndarray, inside: np.ndarray) -> float:
    """The standard deviation of one half within the specimen, in percent of its mean there."""
    deviation = np.std((first - second)[inside]) / np.sqrt(2)
    return float(100 * deviation / np.mean((first + second)[inside] / 2))


def resolution(first: np.ndarray, second: np.ndarray) -> float:
    """The period in pixels at which the Fourier ring correlation of the sections first falls to 0.5, or else 2."""
    shape = first.shape[1:]
    window = np.outer(*(tukey(length, _TAPERED_SHARE) for length in shape))
    a, b = (np.fft.fft2((half - half.mean(axis=(1, 2), keepdims=True)) * window) for half in (first, second))
    frequencies = np.hypot(*np.ix_(*map(np.fft.fftfreq, shape)))
    rings = np.rint(frequencies * min(shape)).astype(int).ravel()

    def ring_sums(values: np.ndarray) -> np.ndarray:
        return np.bincount(rings, values.sum(axis=0).ravel())[: min(shape) // 2 + 1]

    correlation = ring_sums((a * b.conj()).real) / np.sqrt(ring_sums(np.abs(a) ** 2) * ring_sums(np.abs(b) ** 2))
    below = 1 + np.flatnonzero(correlation[1:] < 0.5)
    if below.size == 0:
        return 2.0
    ring = below[0]
    crossing = np.interp(0.5, correlation[[ring, ring - 1]], [ring, ring - 1])
    return float(min(shape) / crossing)


@needs("microscopes")
def halves():
    rows = []
    for stack in stacks():
        smooth = ndimage.gaussian_filter(sections_of(stack, stack.pixels), (0, 1, 1))
        inside = smooth > threshold_otsu(smooth.ravel())
        inputs = halves_of(stack)
        results = [restored(stack, half) for half in inputs]
        before = [sections_of(stack, half) for half in inputs]
        after = [sections_of(stack, result.image) for result in results]
        grains = [grain(*pair, inside) for pair in (before, after)]
        periods = [1000 * stack.voxel[-1] * resolution(*pair) for pair in (before, after)]
        rows.append((stack.name, results[0].frames[0].weight, *grains, *periods))

        if stack.name.startswith("DAPI"):
            yield f"{stack.name}: the grain is at most 8%", grains[1], grains[1] <= 8
            yield f"{stack.name}: the halves agree down to 570 nm", periods[1], periods[1] <= 570
        else:
            growth = grains[1] / grains[0]
            yield f"{stack.name}: the grain grows at most {_MOST_GROWTH} times", growth, growth <= _MOST_GROWTH
            yield f"{stack.name}: the halves agree as far as the input's", periods[1], periods[1] <= periods[0]
    header = ["stack", "weight", "grain before, %", "after", "resolution before, nm", "after"]
    print_table("Two halves of the photons of real stacks", header, rows)


if __name__ == "__main__":
    run_parts(halves)
