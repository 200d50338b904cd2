"""Blurred and sharp photographs for the constants of `fd.estimate_psf`, and what an estimate loses on them.

The training scenes are Levin's photographs, Set12 and scikit-image's colour pictures. The held-out scenes are the
noiseless means of the camera-noise pairs at half their size, which had no part in the method's design.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from PIL import Image

import fastdeblur as fd
from bench.blind import colour_pictures, pictures
from bench.cases import observe
from bench.harness import SHARED_DATA
from bench.psf_cases import aligned_psnr, family_member, levin, photographed, random_shake
from bench.robustness import as_jpeg

FOLDERS = ("levin", "set12", "camera-noise")
SIDE = 256


class Case(NamedTuple):
    """A photograph, and the score that its true PSF gets.

    ``options`` are those of `fd.deblur`, and ``scores`` keeps the score of each PSF that has been tried.
    """

    name: str
    image: np.ndarray
    truth: np.ndarray
    psf: np.ndarray
    options: dict
    best_score: float
    family: str | None
    scores: dict


def case_of(name, image, truth, psf, family=None, **options) -> Case:
    known = fd.restore(image, psf, workers=1, **options)
    options["weight"] = known.weight
    if "mask" in options:
        options["mask"] = known.mask
    return Case(name, image, truth, psf, options, aligned_psnr(truth, known.image), family, {})


def score_of(case: Case, psf: np.ndarray) -> float:
    """The PSNR that a PSF gives with the true one's weight, so that the rule for the weight plays no part."""
    if psf.size == 1:
        return aligned_psnr(case.truth, case.image)
    return aligned_psnr(case.truth, fd.deblur(case.image, psf, workers=1, **case.options))


def estimate_of(case: Case) -> np.ndarray:
    return fd.estimate_psf(case.image, family=case.family, gamma=case.options.get("gamma"), workers=1)


def decibels_lost(case: Case) -> float:
    psf = estimate_of(case)
    if psf.tobytes() not in case.scores:
        case.scores[psf.tobytes()] = score_of(case, psf)
    return case.best_score - case.scores[psf.tobytes()]


def _middle(picture, side=SIDE):
    top, left = (max(n - side, 0) // 2 for n in picture.shape[:2])
    return picture[top : top + side, left : left + side]


@cache
def colour_scenes(held_out: bool) -> list[np.ndarray]:
    if not held_out:
        return [_middle(picture, 300) for picture in colour_pictures()]
    paths = sorted((SHARED_DATA / "camera-noise").glob("*_mean.*"))
    scenes = [np.asarray(Image.open(path).convert("RGB").reduce(2)) / 255 for path in paths]
    # Many show a wall or a single edge, and so no blur. The half with the strongest edges both ways is kept.
    scenes.sort(key=lambda scene: -min(np.diff(scene, axis=axis).std() for axis in (0, 1)))
    return scenes[: len(scenes) // 2]


def grey_scenes(held_out: bool) -> list[np.ndarray]:
    if not held_out:
        return [_middle(picture) for picture in pictures("set12")]
    return [scene.mean(axis=2) / scene.mean(axis=2).max() for scene in colour_scenes(held_out)]


@cache
def shaken(held_out: bool) -> list[Case]:
    """Every scene under two shakes, with little noise and with much. The training has Levin's photographs too."""
    cases = [] if held_out else [case_of("Levin", *triple) for triple in levin()]
    for number, scene in enumerate(grey_scenes(held_out)):
        for seed, sigma in ((2 * number, 0.01), (2 * number + 1, 0.025)):
            psf = random_shake(11 + 7 * seed % 19, 2000 + 100 * held_out + seed)
            cases.append(case_of(f"noise {sigma}", *observe(scene, psf, sigma), psf))
    return cases


@cache
def with_highlights(held_out: bool) -> list[Case]:
    """Shaken JPEGs in colour that are well exposed, overexposed, or lit by lamps."""
    scenes = colour_scenes(True)[:10] if held_out else 2 * colour_scenes(False)
    cases = []
    for number, scene in enumerate(scenes):
        for name, exposure, lamps in (("JPEG", 1, 0), ("overexposed", 2, 0), ("lamps", 0.5, 6)):
            psf = random_shake(11 + 7 * number % 15, 3000 + 100 * held_out + len(cases))
            cases.append(case_of(name, *photographed(scene, psf, exposure, lamps), psf, gamma="srgb", mask="auto"))
    return cases


@cache
def of_families(held_out: bool) -> list[Case]:
    cases = []
    for scene in grey_scenes(held_out):
        for family in ("gaussian", "elliptic", "disk", "motion"):
            psf = family_member(family, 4000 + 100 * held_out + len(cases))
            cases.append(case_of(family, *observe(scene, psf, 0.01), psf, family))
    return cases


@cache
def sharp(held_out: bool) -> list[Case]:
    """Sharp scenes, some periodic, with noise or as a JPEG. Their best score is that of the image as it is."""
    y, x = np.indices((SIDE, SIDE)) * (1 + 0.2 * held_out)
    waves = 0.5 + 0.25 * np.sin(x / 1.7) + 0.25 * np.sin((x + y) / 2.9)
    weave = 0.4 + 0.3 * np.sin(x / 2) * np.sin(y / 3) + 0.2 * fd.scenes.shapes(SIDE)
    cases = []
    for scene in [*grey_scenes(held_out)[::2], waves, weave, fd.scenes.triangle(SIDE - 30 * held_out)]:
        for image in (fd.scenes.add_noise(scene, 0.01), fd.scenes.add_noise(scene, 0.06), as_jpeg(scene, 60)):
            for family in (None, ("gaussian", "elliptic", "disk", "motion")[len(cases) // 2 % 4]):
                score = aligned_psnr(scene, image)
                cases.append(Case("sharp", image, scene, np.ones((1, 1)), {}, score, family, {}))
    return cases
