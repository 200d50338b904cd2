"""How good the results are, beside the best weight and tuned peers: ``python -m bench.quality [--sample] [part ...]``.

``--sample`` takes a few of the images and cases. Parts that need the public data are skipped where it is absent.
"""

import csv
import math
import sys
from functools import partial
from itertools import product

import numpy as np
import tifffile
from PIL import Image, ImageDraw
from scipy import fft, ndimage
from scipy.io import loadmat
from skimage import restoration

import fastdeblur as fd
from bench.cases import PICTURES, observe, shake
from bench.harness import SHARED_DATA, print_table
from bench.papers.common import camera, run_parts
from bench.papers.curvature_cases import GAUSS, MOTION, dome, set12
from bench.robustness import as_jpeg, correlated, damage, few_photons, flat_scenes
from bench.timing import interleaved
from bench.tuning import automatic_and_best, climb, needs, restore

SAMPLE = "--sample" in sys.argv
MODELS = ("tv", "tv-aniso", "tgv", "fractional", "curvature")
BLURS = {"none": None, "Gaussian 2": fd.psf.gaussian(2.0), "disk 4": fd.psf.disk(4), "shake": shake()}
DEGRADATIONS = [
    *(("none", sigma) for sigma in (0.02, 0.05, 0.1, 0.2)),
    *product(("Gaussian 2", "disk 4", "shake"), (0.003, 0.01, 0.03)),
]
psnr = fd.metrics.psnr


def _weight_losses(model, every):
    """For each blur, the decibels that the automatic weight loses in every so many of the cases."""
    losses = {name: [] for name in BLURS}
    for number, (name, sigma) in list(product(range(1, 13), DEGRADATIONS))[::every]:
        f, truth = observe(set12(number), BLURS[name], sigma)
        automatic, best = automatic_and_best(partial(psnr, truth), f, BLURS[name], model=model)
        losses[name].append(best - automatic)
    return losses


@needs("set12")
def weights():
    """The automatic weight of TV over 12 images and 13 degradations."""
    losses = _weight_losses("tv", 3 if SAMPLE else 1)
    losses["all"] = together = [loss for group in losses.values() for loss in group]
    rows = ((name, len(group), np.mean(group), max(group)) for name, group in losses.items() if group)
    print_table("Set12, tv: dB lost to the best weight", ["blur", "cases", "mean", "worst"], rows)
    yield "tv: the mean loss is at most 0.2 dB", np.mean(together), np.mean(together) <= 0.2
    yield "tv: the worst loss is at most 1.2 dB", max(together), max(together) <= 1.2


@needs("set12")
def other_weights():
    """The same for the other models."""
    models = ("tgv", "fractional", "curvature")
    losses = {model: np.concatenate([*_weight_losses(model, 18 if SAMPLE else 1).values()]) for model in models}
    rows = ((model, len(group), np.mean(group), max(group)) for model, group in losses.items())
    print_table("Set12: dB lost to the best weight", ["model", "cases", "mean", "worst"], rows)
    for model, group in losses.items():
        yield f"{model}: the mean loss is at most 0.4 dB", np.mean(group), np.mean(group) <= 0.4


@needs("set12")
def denoisers():
    """Tuned TV and fractional variation beside scikit-image on Set12, at noise 0.1."""
    methods = {
        "tv, best weight": lambda f, weight: restore(f, None, weight).image,
        "fractional, best weight": lambda f, weight: restore(f, None, weight, model="fractional").image,
        "denoise_tv_chambolle, best weight": restoration.denoise_tv_chambolle,
    }
    scores = {name: [] for name in ("tv, automatic", *methods)}
    for number in range(1, 8 if SAMPLE else 13):
        f, truth = observe(set12(number), None, 0.1)
        scores["tv, automatic"].append(psnr(truth, restore(f).image))
        for name, method in methods.items():
            scores[name].append(climb(lambda w, m=method, f=f, t=truth: psnr(t, m(f, w)), 0.07, 1.12)[0])
    means = {name: np.mean(values) for name, values in scores.items()}
    print_table(f"Set12 at noise 0.1, {number} images", ["method", "mean dB"], _hundredths(means))
    gain = means["fractional, best weight"] - means["tv, best weight"]
    yield "Fractional variation is no worse than TV on Set12, dB", gain, gain >= 0


def _hundredths(scores):
    return [(name, f"{value:.2f}") for name, value in scores.items()]


def _shifted_psnr(truth, shift, u):
    inner = (slice(15, -15),) * 2
    return psnr(truth[inner], ndimage.shift(u, shift, order=1, mode="nearest")[inner])


def _aligned(truth, u, shift):
    """The best PSNR over shifts near this one, down to a quarter pixel, and that shift."""
    for step in (1, 0.5, 0.25):
        around = ((shift[0] + step * a, shift[1] + step * b) for a, b in product((-1, 0, 1), repeat=2))
        score, shift = max((_shifted_psnr(truth, near, u), near) for near in around)
    return score, shift


def _levin_scores(truth, f, psf, offset):
    """Each method's PSNR and seconds on one photograph. The peers get repeated edges and their best parameter."""
    chosen, margin = restore(f, psf), len(psf)
    _, shift = max(_aligned(truth, chosen.image, (sign * offset[0], sign * offset[1])) for sign in (1, -1))
    padded, frame = np.pad(f, margin, "edge"), (slice(margin, -margin),) * 2

    def tuned(method, start, ratio):
        return partial(method, climb(lambda x: _shifted_psnr(truth, shift, method(x)), start, ratio)[1])

    calls = {
        "fastdeblur": lambda: restore(f, psf).image,
        "fastdeblur, best weight": tuned(lambda weight: restore(f, psf, weight).image, chosen.weight, 1.3),
        "`wiener`, best balance": tuned(lambda balance: restoration.wiener(padded, psf, balance)[frame], 0.01, 1.3),
        "`unsupervised_wiener`": lambda: restoration.unsupervised_wiener(padded, psf, rng=0)[0][frame],
        "`richardson_lucy`, best step": tuned(
            lambda n: restoration.richardson_lucy(padded, psf, round(n))[frame], 20, 1.5
        ),
    }
    times = interleaved(*calls.values(), rounds=3)
    return {
        name: (_aligned(truth, call(), shift)[0], time) for (name, call), time in zip(calls.items(), times, strict=True)
    }


@needs("levin")
def levin():
    """Real shaken photographs with measured PSFs, from Levin, Weiss, Durand and Freeman, 2009."""
    folder, found = SHARED_DATA / "levin", []
    kernels = list(np.load(folder / "kernels.npz").values())
    for row in list(csv.DictReader((folder / "alignment.csv").read_text().splitlines()))[:: 3 if SAMPLE else 1]:
        names = f"sharp/im{row['image']}.png", f"blurred/im{row['image']}_kernel{row['kernel']}_img.png"
        truth, f = (np.asarray(Image.open(folder / name), np.float32) / 255 for name in names)
        psf = kernels[int(row["kernel"]) - 1][::-1, ::-1]
        found.append(_levin_scores(truth, f, psf / psf.sum(), (int(row["dy"]), int(row["dx"]))))
    means = {name: np.mean([scores[name] for scores in found], axis=0) for name in found[0]}
    rows = [(name, f"{score:.2f}", round(time / means["fastdeblur"][1], 2)) for name, (score, time) in means.items()]
    print_table(f"{len(found)} shaken photographs", ["method", "mean dB", "time, against the default call"], rows)
    automatic, best, *peers = (score for score, _ in means.values())
    yield "Levin: the automatic weight loses at most 0.5 dB", best - automatic, best - automatic <= 0.5
    yield "Levin: it is above every tuned peer, dB", automatic - max(peers), automatic > max(peers)


@needs("set12")
def jpeg():
    """Noisy images that were saved as JPEG at quality 85, which correlates the noise."""
    rows = []
    for sigma in (0.02, 0.05, 0.1):
        gains = []
        for number in range(1, 13, 3 if SAMPLE else 1):
            noisy, truth = observe(set12(number), None, sigma)
            f = as_jpeg(noisy, 85)
            gains.append(automatic_and_best(partial(fd.metrics.isnr, truth, f), f))
        automatic, best = np.transpose(gains)
        share = automatic.mean() / best.mean()
        rows.append((sigma, len(gains), automatic.mean(), best.mean(), share, min(automatic / best)))
        yield f"JPEG at noise {sigma}: at least half of the best gain", share, share >= 0.5
    header = ["noise", "images", "automatic gain, dB", "best gain, dB", "share", "least share of one image"]
    print_table("JPEG at quality 85", header, rows)


def _error(truth, u):
    return float(np.linalg.norm(u - truth) / np.linalg.norm(truth))


def _best_richardson_lucy(truth, f, psf, background=0.0, most=20_000):
    """The least relative error of periodic Richardson-Lucy, and its step. scikit-image's knows no background."""
    f, gains = f.astype(np.float32), fft.rfftn(fft.ifftshift(psf / psf.sum()).astype(np.float32))
    u, best = np.full_like(f, f.mean()), (math.inf, 0)
    for step in range(1, most + 1):
        ratio = f / np.maximum(fft.irfftn(gains * fft.rfftn(u), f.shape) + background, 1e-12)
        u *= np.maximum(fft.irfftn(gains.conj() * fft.rfftn(ratio), f.shape), 1e-12)
        best = min(best, (_error(truth, u), step))
        if step > 1.05 * best[1] + 100:
            break
    return best


def _scientific(name, truth, f, psf, goal, **options):
    """Relative errors with the default and the periodic boundary; the latter is how these data were simulated."""
    rows = []
    for boundary in ("periodic",) if SAMPLE else ("periodic", "unknown"):
        result = restore(f.astype(np.float32), psf, boundary=boundary, **options)
        rows.append((boundary, result.weight, result.iterations, result.converged, _error(truth, result.image)))
        yield f"{name}, {boundary}: a relative error of at most {goal:.3f}", rows[-1][-1], rows[-1][-1] <= goal
    print_table(name, ["boundary", "automatic weight", "steps", "converged", "relative error"], rows)


@needs("satellite")
def satellites():
    """The atmospheric satellite of RestoreTools, and the Poisson satellite of SGP-dec."""
    data = loadmat(SHARED_DATA / "satellite" / "atmospheric.mat")
    yield from _scientific("Atmospheric satellite", data["x_true"], data["b"], data["PSF"], 0.32, bounds=(0, None))
    data = loadmat(SHARED_DATA / "satellite" / "poisson.mat")
    problem, background = (data["obj"], data["gn"], data["psf"]), float(data["bg"].item())
    goal, step = _best_richardson_lucy(*problem, background)
    print(f"\nRichardson-Lucy on the Poisson satellite: {goal:.3f} at step {step}")
    yield from _scientific("Poisson satellite", *problem, goal, noise="poisson", background=background)


@needs("bars3d")
def bars3d():
    """A simulated microscope volume. Its truth is in other units, so it is scaled to the flux of the data."""
    truth, f, psf = (tifffile.imread(SHARED_DATA / "bars3d" / f"{name}.tif") for name in ("actual", "data", "kernel"))
    truth = truth * (f.sum(dtype=float) / truth.sum(dtype=float))
    goal, step = _best_richardson_lucy(truth, f, psf)
    print(f"\nRichardson-Lucy on bars3d: {goal:.3f} at step {step}")
    yield from _scientific("bars3d", truth, f, psf, goal, noise="poisson")


def hemisphere():
    """Tuned TGV and fractional variation against tuned TV on smooth shading, with reflecting borders."""
    scene, rows = dome(128), []
    models = {"tv": "tv", "tgv": "tgv"} | {f"order {k}": fd.FractionalTV(k) for k in (1.2, 1.6, 2.0)}
    for name, psf, sigma in (("noise 0.05", None, 0.05), ("Gaussian 1.5", GAUSS, 0.01), ("motion 9", MOTION, 0.01)):
        f, _ = observe(scene, psf, sigma, "reflect")
        solve = partial(restore, f, psf, boundary="reflect")
        tv, tgv, *fractional = scores = [
            climb(lambda weight, m=model, s=solve: psnr(scene, s(weight, model=m).image), sigma, 1.2)[0]
            for model in models.values()
        ]
        rows.append([name, *(f"{score:.2f}" for score in scores)])
        for model, gain in (("TGV", tgv - tv), ("the best fractional order", max(fractional) - tv)):
            yield f"Hemisphere, {name}: {model} beats TV by 1 dB", gain, gain >= 1
    print_table("A hemisphere on a slope at 128 x 128: dB at the best weight", ["damage", *models], rows)


def models():
    """The table and picture of "Choosing a model": every model with its defaults, at noise 0.05."""
    scenes = {"photograph": camera(256), "smooth": fd.scenes.hemisphere(256, slope=0.1), "cartoon": fd.scenes.shapes()}
    cells, strips = {model: [] for model in MODELS}, []
    for scene in scenes.values():
        f, truth = observe(scene, None, 0.05)
        results = {model: restore(f, model=model) for model in MODELS}
        times = interleaved(*(partial(restore, f, None, r.weight, model=m) for m, r in results.items()), rounds=3)
        for (model, result), time in zip(results.items(), times, strict=True):
            cells[model] += [f"{psnr(truth, result.image):.1f}", 1e3 * time]
        strips.append([f, *(result.image for result in results.values())])
    header = ["model", *(f"{name}, {unit}" for name in scenes for unit in ("dB", "ms"))]
    print_table("Denoising at 256 x 256", header, ([model, *row] for model, row in cells.items()))

    # The smooth scene is lit from the side, which shows staircases.
    lit = [0.5 + 18 * sum(np.gradient(u)) for u in strips[1]]
    rows = [[u[16:144, 16:144] for u in lit], [0.15 + 0.7 * u[24:152, 88:216] for u in strips[2]]]
    sheet = Image.fromarray((255 * np.pad(np.block(rows), ((16, 0), (0, 0))).clip(0, 1)).round().astype(np.uint8))
    for index, name in enumerate(("noisy", *MODELS)):
        ImageDraw.Draw(sheet).text((128 * index + 4, 2), name, fill=255)
    sheet.quantize(64).save(PICTURES / "models.png", optimize=True)


if __name__ == "__main__":
    sys.argv = [word for word in sys.argv if word != "--sample"]
    real_data = damage, correlated, few_photons, flat_scenes
    run_parts(weights, other_weights, *real_data, denoisers, levin, jpeg, satellites, bars3d, hemisphere, models)
