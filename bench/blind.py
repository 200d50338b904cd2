"""PSFs from the photograph, the optics and stars: ``python -m bench.blind [part ...]``.

The free-form estimate's constants were chosen on Levin's photographs and Set12, its handling of highlights and the
families' constants on scikit-image's pictures and set3c. The odds of a kernel were fitted on the training scenes of
`bench.camera_shake`, Levin's photographs and part of Set12.
"""

import warnings
from functools import partial
from itertools import product

import numpy as np
from PIL import Image
from skimage import data

import fastdeblur as fd
from bench import camera_shake
from bench.cases import observe
from bench.harness import SHARED_DATA, print_table
from bench.papers.common import run_parts
from bench.psf_cases import aligned_psnr, family_member, levin, photographed, random_shake
from bench.robustness import as_jpeg
from bench.science import needs_cases, problems
from bench.timing import interleaved, round_trip
from bench.tuning import needs

FAMILIES = ("gaussian", "elliptic", "disk", "motion")


def _quiet_estimate(image, **options):
    with warnings.catch_warnings(action="ignore", category=fd.DataWarning):
        return fd.estimate_psf(image, **options)


def pictures(folder):
    return [np.asarray(Image.open(path), np.float32) / 255 for path in sorted((SHARED_DATA / folder).glob("*.png"))]


def colour_pictures():
    scenes = data.astronaut(), data.coffee(), data.chelsea(), data.rocket(), data.stereo_motorcycle()[0]
    return [picture / 255 for picture in scenes]


def _row(name, cases, **options):
    """The mean dB of the input, with the estimate and with the true PSF; and how many cases come near the last."""
    scores, refused = [], 0
    for f, truth, psf in cases:
        found = _quiet_estimate(f, gamma=options.get("gamma"))
        refused += found.size == 1
        with warnings.catch_warnings(action="ignore", category=fd.DataWarning):
            images = f, fd.deblur(f, found, **options), fd.deblur(f, psf, **options)
        scores.append([aligned_psnr(truth, image) for image in images])
    blurred, blind, known = np.transpose(scores)
    ratios = 10 ** ((known - blind) / 10)
    means = (f"{each.mean():.2f}" for each in (blurred, blind, known))
    return name, len(scores), *means, np.sum(ratios < 2), np.sum(ratios < 3), refused, np.sum(blind < blurred - 0.1)


@needs("levin")
def shake():
    rows = [_row("Levin's photographs", levin())]
    _, _, _, mean, _, under_2, under_3, *_ = rows[0]
    yield "Levin: at least 33.0 dB", float(mean), float(mean) >= 33
    yield "Levin: an error ratio under 2 in 13", under_2, under_2 >= 13
    yield "Levin: an error ratio under 3 in 15", under_3, under_3 >= 15
    shakes = [random_shake(11 + 7 * k % 25, 1000 + k) for k in range(24)]
    for sigma in (0.01, 0.03):
        cases = ((*observe(scene, psf, sigma), psf) for scene, psf in zip(pictures("set12") * 2, shakes, strict=True))
        rows.append(_row(f"Set12, noise {sigma}", cases))
    for name, exposure, lights in (("colour JPEG", 1, 0), ("overexposed", 2, 0), ("with lamps", 0.5, 15)):
        pairs = zip(colour_pictures() * 3, shakes, strict=False)
        cases = ((*photographed(scene, psf, exposure, lights), psf) for scene, psf in pairs)
        rows.append(_row(name, cases, gamma="srgb", mask="auto"))
    header = ["photographs", "cases", "blurred", "estimated PSF", "true PSF", "ratio < 2", "ratio < 3", "one pixel"]
    print_table("Camera shake: mean dB", [*header, "worse than the input"], rows)


def _camera_row(name, cases):
    gains, refused = [], 0
    for photo, truth, *_ in cases:
        found = _quiet_estimate(photo)
        refused += found.size == 1
        gains.append(0.0 if found.size == 1 else camera_shake.edge_gain(photo, truth, found))
    return name, len(gains), np.mean(gains), np.sum(np.array(gains) > 0.5), refused, np.sum(np.array(gains) < -0.2)


@needs("set12")
@needs("camera-noise")
def camera():
    """Scenes that played no part in the odds of a kernel, through a simulated camera."""
    rows = [_camera_row(kind, camera_shake.shots(kind, held_out=True)) for kind in camera_shake.KINDS]
    rows.append(_camera_row("nearly sharp", camera_shake.nearly_sharp(held_out=True)))
    header = ["photographs", "cases", "mean gain", "gain over 0.5", "one pixel", "loss over 0.2"]
    print_table("A camera's JPEGs: dB by which the gradient's error falls", header, rows)
    worse_share = sum(row[-1] for row in rows) / sum(row[1] for row in rows)
    yield "At most 1 in 20 is made worse", worse_share, worse_share <= 0.05


@needs("set12")
def families():
    rows = []
    for family in FAMILIES:
        losses, refused = [], 0
        for seed, scene in enumerate(pictures("set12") * 3, 1000):
            f, truth = observe(scene, psf := family_member(family, seed), 0.01)
            refused += (found := _quiet_estimate(f, family=family)).size == 1
            losses.append(np.subtract(*(fd.metrics.psnr(truth, fd.deblur(f, each), 1) for each in (psf, found))))
        rows.append((family, len(losses), np.mean(losses), max(losses), refused))
        yield f"{family}: at most 0.5 dB lost", np.mean(losses), np.mean(losses) <= 0.5
    print_table("Set12 at noise 0.01: dB lost to the true PSF", ["family", "cases", "mean", "worst", "one pixel"], rows)


@needs("set12")
def sharp():
    """Each picture clean, with three levels of noise, as two JPEGs, and as a noisy JPEG."""
    rows, others = [], [getattr(data, name)() / 255 for name in ("camera", "coins", "brick", "grass", "gravel", "moon")]
    sets = {"Set12 and set3c": pictures("set12") + pictures("set3c"), "scikit-image": colour_pictures() + others}
    for name, scenes in sets.items():
        images = []
        for picture in scenes:
            noisy = [fd.scenes.add_noise(picture, sigma, 7) for sigma in (0.01, 0.04, 0.1)]
            images += [picture, *noisy, as_jpeg(picture, 90), as_jpeg(picture, 50), as_jpeg(noisy[1], 75)]
        counts = [sum(_quiet_estimate(f, family=family).size > 1 for f in images) for family in (None, *FAMILIES)]
        rows.append((name, len(images), *counts))
    yield "No image of Set12 or set3c is given a blur", sum(rows[0][2:]), not any(rows[0][2:])
    print_table("Sharp images that are given a blur", ["pictures", "images", "free-form", *FAMILIES], rows)


@needs("levin")
def cost():
    small = [f for f, _, _ in levin()][3::4]
    tiles = [np.tile(picture[:300, :400], (2, 2, 1)) for picture in colour_pictures()]
    mosaic = np.vstack([np.hstack(tiles[k:] + tiles[:k]) for k in range(5)])
    large = np.pad(photographed(mosaic, random_shake(41, 0), 0.9, 0)[0], [(0, 100), (0, 100), (0, 0)], "reflect")
    large, rows = (large[:3000, :4000] * 255).round().astype(np.uint8), []
    for name, images, gamma, goal in (("255 x 255", small, None, 150), ("12 megapixels, colour", [large], "srgb", 12)):
        trip, costs = round_trip(images[0].shape[:2]), []
        for family in (None, *FAMILIES):
            calls = [partial(_quiet_estimate, f, family=family, gamma=gamma, workers=1) for f in images]
            *seconds, unit = interleaved(*calls, lambda call=trip: [call() for _ in range(5)])
            costs.append(np.mean(seconds) / unit * 5)
        rows.append((name, *costs, unit / 5 * 1e3))
        yield f"{name}: at most {goal} round trips", max(costs), max(costs) <= goal
    print_table("Round trips of an estimate", ["image", "free-form", *FAMILIES, "ms a round trip"], rows)


def optics():
    """The relative distance from the psfmodels package, which is under the GPL and so no dependency."""
    try:
        import psfmodels
    except ImportError:
        print("\nSkipped optics: psfmodels is not installed")
        return
    settings = [  # aperture, wavelength, immersion, sample, depth, Z step, pixel
        (1.4, 0.52, 1.515, 1.515, 0, 0.2, 0.065),
        (1.4, 0.67, 1.515, 1.47, 3, 0.25, 0.1),
        (1.2, 0.46, 1.333, 1.333, 0, 0.2, 0.09),
        (0.75, 0.6, 1, 1.33, 5, 0.8, 0.16),
        (0.3, 0.52, 1, 1, 0, 4, 0.4),
    ]
    rows = []
    for (na, wavelength, immersion, sample, depth, step, pixel), vector in product(settings, (True, False)):
        named = {"na": na, "wavelength": wavelength, "immersion": immersion, "sample": sample, "depth": depth}
        ours = partial(fd.psf.widefield, (31, 65, 65), (step, pixel, pixel), **named, vector=vector)
        planes = (np.arange(31) - 15) * step + depth
        named = {"NA": na, "wvl": wavelength, "ni": immersion, "ni0": immersion, "ns": sample, "pz": depth}
        theirs = partial(psfmodels.make_psf, planes, 65, dxy=pixel, model="vectorial" if vector else "scalar", **named)
        other = theirs()
        distance = np.linalg.norm(ours() - other / other.sum()) / np.linalg.norm(other / other.sum())
        mine, slow = interleaved(ours, theirs, rounds=3)
        rows.append((na, immersion, sample, depth, "vector" if vector else "scalar", 100 * distance, slow / mine))
    print_table(
        "Against psfmodels", ["NA", "immersion", "sample", "depth", "model", "distance, %", "times as fast"], rows
    )
    yield "widefield agrees with psfmodels to 1.5%", max(row[5] for row in rows), max(row[5] for row in rows) <= 1.5


@needs_cases
def points():
    rows = []
    for size in (15, 25, 41):
        errors = []
        for case in (problems().stars(seed=seed) for seed in range(2, 10)):
            truth = case["psf"][(slice(31 - size // 2, 32 + size // 2),) * 2]
            found = fd.psf.from_points(case["counts"], size)
            errors.append(100 * np.linalg.norm(found - truth / truth.sum()) / np.linalg.norm(truth / truth.sum()))
        rows.append((size, errors[0], np.mean(errors[1:]), max(errors[1:])))
        yield f"from_points is within 5% at size {size}", errors[0], errors[0] <= 5
    print_table("The PSF from stars: error, %", ["size", "the field", "mean of 7 others", "worst"], rows)


if __name__ == "__main__":
    run_parts(shake, camera, families, sharp, cost, optics, points)
