"""Speed, defaults and safety of the mean-curvature solvers: ``python -m bench.curvature [part ...]``."""

import time
import warnings
from collections import Counter
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw
from skimage.restoration import denoise_tv_chambolle

import fastdeblur as fd
from bench.harness import SHARED_DATA, print_table
from bench.papers.common import camera, run_parts
from bench.papers.curvature_cases import GAUSS, psnr, set12, tuned, tuned_tv
from bench.papers.curvature_oracle import gradient
from bench.profiles import TARGET, print_profiles
from bench.timing import fewest_steps, interleaved
from fastdeblur import _kernels
from fastdeblur.solvers import CurvatureGMRES, CurvatureMultigrid
from fastdeblur.solvers.curvature import fas

#: A good weight for camera at noise 0.1, and at noise 0.01 under a blur.
DENOISING, DEBLURRING = 0.025, 2.5e-4
restore = partial(fd.restore, model="curvature", workers=1)


def noisy(truth, sigma, psf=None, boundary="reflect"):
    return fd.scenes.add_noise(truth if psf is None else fd.blur(truth, psf, boundary), sigma).astype(np.float32)


def sweep():
    f, system = noisy(camera(), 0.1), fas.System(DENOISING, 6.0, 0.025, False)
    grid, reference = fas.Grid.of(f, system, "red-black", 1), _kernels.load("curvature_sweeps", "numpy")
    others = [fas.Grid.of(f, system, name, 1) for name in ("global", "local")]
    calls = {
        "red-black": partial(grid.smooth, 10),
        "red-black in NumPy": partial(reference.relax, grid.state.copy(), grid.rhs, *system, 10, 1),
        **{other.smoother: partial(other.smooth, 10) for other in others},
    }
    costs = dict(zip(calls, (1e8 * t / f.size for t in interleaved(*calls.values())), strict=True))
    threaded = partial(fas.Grid.of(f, system, "red-black", 2).smooth, 10)
    costs["red-black, two threads"] = 1e8 * interleaved(threaded, clock=time.perf_counter)[0] / f.size
    print_table("One sweep of 512 x 512 in float32", ["smoother", "ns a pixel"], costs.items())
    own, ratio = costs["red-black"], costs["red-black in NumPy"] / costs["red-black"]
    yield "A red-black sweep costs at most 5 ns a pixel", own, own <= 5
    yield "It is at least 10 times as fast as its NumPy reference implementation", ratio, ratio >= 10


def whole_calls():
    f, blurred = noisy(camera(), 0.1), noisy(camera(), 0.01, GAUSS)
    peer, least = partial(denoise_tv_chambolle, f, 0.09), fd.restore(f.astype(float), None, 0.09, tol=1e-6).energy

    def excess(steps):
        u = peer(eps=0, max_num_iter=steps).astype(float)
        return (np.sum((u - f) ** 2) / 2 + 0.09 * np.linalg.norm(gradient(u), axis=0).sum()) / least - 1

    def ours(*arguments, **options):
        return lambda: restore(*arguments, **options).image

    weight = restore(f).weight
    calls = {
        "scikit-image's TV, its default tolerance": peer,
        "scikit-image's TV, to 1e-3 of the least energy": partial(peer, eps=0, max_num_iter=fewest_steps(excess, 1e-3)),
        "denoise, weight given, default residual": ours(f, None, weight),
        "denoise, weight given, to a residual of 1e-3": ours(f, None, weight, tol=1e-3),
        "denoise, automatic weight": ours(f),
        "deblur, weight given": ours(blurred, GAUSS, restore(blurred, GAUSS).weight),
        "deblur, automatic weight": ours(blurred, GAUSS),
    }
    peer_loose, peer_tight, given, tight, auto, sharp, sharp_auto = times = interleaved(*calls.values(), rounds=3)
    rows = ((name, t / given, f"{psnr(camera(), calls[name]()):.2f}") for name, t in zip(calls, times, strict=True))
    print_table(f"512 x 512 on one thread; 1 is {1e3 * given:.0f} ms", ["call", "time", "dB"], rows)
    for stop, ratio in (("each at its default", given / peer_loose), ("each to 1e-3", tight / peer_tight)):
        yield f"Denoising takes no longer than scikit-image's TV, {stop}", ratio, ratio <= 1
    for task, ratio in (("denoising", auto / given), ("deblurring", sharp_auto / sharp)):
        yield f"Automatic {task} costs at most 6 solves", ratio, ratio <= 6


def scaling():
    sides = (256, 512, 1024, 2048)
    scenes = [np.tile(camera(256), (side // 256,) * 2) for side in sides]
    costs = {}
    for task, psf, sigma, weight in (("denoise", None, 0.1, DENOISING), ("deblur", GAUSS, 0.01, DEBLURRING)):
        calls = [partial(restore, noisy(scene, sigma, psf), psf, weight) for scene in scenes]
        costs[task] = [1e9 * t / side**2 for t, side in zip(interleaved(*calls, rounds=3), sides, strict=True)]
    print_table("ns a pixel on one thread", ["side", *costs], zip(sides, *costs.values(), strict=True))
    for task, values in costs.items():
        spread = max(values) / min(values)
        yield f"The time a pixel to {task} stays within a factor of 2", spread, spread <= 2


def profiles():
    f, blurred = noisy(camera(), 0.1), noisy(camera(), 0.01, GAUSS)
    calls = {
        f'CurvatureMultigrid("{name}")': partial(restore, f, None, DENOISING, solver=CurvatureMultigrid(name))
        for name in ("red-black", "global", "local")
    }
    calls["CurvatureLBFGS()"] = partial(restore, blurred, GAUSS, DEBLURRING)
    for name in ("biharmonic", "circulant", "none"):
        options = {"model": fd.MeanCurvature(0.5), "solver": CurvatureGMRES(name), "max_iter": 3}
        calls[f'CurvatureGMRES("{name}")'] = partial(restore, blurred, GAUSS, 1e-3, **options)
    calls["CurvatureALM()"] = partial(restore, blurred, GAUSS, DEBLURRING, model=fd.MeanCurvature(power=1))
    calls["CurvatureLBFGS()"]()  # the first call imports modules and plans transforms
    yield f"Every solver spends {TARGET:.0%} of its time in compiled code", "above", print_profiles(calls)


def losses(truth, psf, sigma):
    """By how many dB the default call lies below curvature's best weight, and below tuned TV."""
    f = noisy(truth, sigma, psf, "unknown")
    truth = truth[tuple(slice((n - m) // 2, (n - m) // 2 + m) for n, m in zip(truth.shape, f.shape, strict=True))]
    with warnings.catch_warnings():
        warnings.simplefilter("error", fd.ConvergenceWarning)
        result = restore(f, psf)

    def quality(weight):
        try:
            return psnr(truth, restore(f, psf, weight).image)
        except fd.DivergenceError:
            return 0.0

    found = psnr(truth, result.image)
    best = max(tuned(quality, result.weight, 3)[0], found)
    return best - found, tuned_tv(truth, f, psf, fd.restore(f, psf).weight) - found


def automatic():
    if set12(1) is None:
        return
    kernels = np.load(SHARED_DATA / "levin" / "kernels.npz")
    blurs = {"Gaussian": GAUSS, "disk": fd.psf.disk(3.5), "shake": kernels[kernels.files[2]]}
    cases = [("none", None, sigma) for sigma in (0.02, 0.05, 0.1, 0.2)]
    cases += [(name, psf, sigma) for name, psf in blurs.items() for sigma in (0.003, 0.01, 0.03)]
    means = []

    def rows():
        for name, psf, sigma in cases:
            found = np.array([losses(set12(number), psf, sigma) for number in range(1, 13)])
            means.append(found.mean(axis=0))
            yield name, sigma, *(f"{column.mean():.2f} ({column.max():.2f})" for column in found.T)

    header = ["blur", "noise", "below its best weight", "below tuned TV"]
    print_table("The default call on all of Set12: mean (and worst) dB", header, rows())
    for task, part in (("Denoising", means[:4]), ("Deblurring", means[4:])):
        own, tv = np.mean(part, axis=0)
        yield f"{task} is on average within 0.4 dB of its best weight", own, own <= 0.4
        yield f"{task} is on average within 0.7 dB of tuned TV", tv, tv <= 0.7


ENDS = ("better than the data", "worse than the data", "worse than a flat image", "warns", "raises")


def outcome(truth, f, psf, weight, **options):
    """Which of `ENDS` a run comes to. The first three are those of a run that reports convergence."""
    try:
        result = restore(f, psf, weight, **options)
    except fd.DivergenceError:
        return "raises"
    quality = psnr(truth, result.image) if np.isfinite(result.image).all() else -np.inf
    if not result.converged and quality > -np.inf:
        return "warns"
    if quality < psnr(truth, np.full_like(truth, truth.mean())):
        return "worse than a flat image"
    return "better than the data" if quality > psnr(truth, f) else "worse than the data"


def safety():
    scenes, shake = (camera(256)[40:88, 90:138], fd.scenes.triangle(48)), fd.psf.motion(7, 30)
    methods = {
        "CurvatureMultigrid()": (None, 2, {}),
        "CurvatureLBFGS()": (shake, 2, {}),
        "CurvatureLBFGS(), reflecting": (shake, 2, {"boundary": "reflect"}),
        "CurvatureGMRES()": (GAUSS, 2, {"solver": CurvatureGMRES(), "boundary": "reflect", "max_iter": 20}),
        "CurvatureALM()": (shake, 1, {"max_iter": 500}),
    }
    draws, rows, suited = 10 ** np.random.default_rng(0).uniform((-6, -4), (-2, 0), (60, 2)), [], []
    for name, (psf, power, options) in methods.items():
        found = Counter()
        for truth, (weight, beta) in product(scenes, draws):
            end = outcome(truth, noisy(truth, 0.01, psf), psf, weight, model=fd.MeanCurvature(beta, power), **options)
            found[end] += 1
            if psf is not None and 1e-4 < weight < 1e-3:
                suited.append(end)
        rows.append((name, *(found[end] for end in ENDS)))
    title = "Two scenes at noise 0.01, and 60 draws of weight (1e-6 to 0.01) and beta (1e-4 to 1)"
    print_table(title, ["solver", *ENDS], rows)
    silent, worse = sum(row[3] for row in rows), sum(end.startswith("worse") for end in suited)
    yield "No run converges to an image worse than a flat one", silent, silent == 0
    yield "No deblurring with a weight of 1 to 10 sigma^2 converges to worse than the data", worse, worse == 0


def picture():
    """Writes the staircase picture of the docs: each image, and under it its surface lit from the side."""
    truth = fd.scenes.hemisphere(192, radius=0.36, height=0.5, slope=0.3)
    f = noisy(truth, 0.04)
    images = {"noisy": f, "TV": fd.denoise(f), "curvature": fd.denoise(f, model="curvature")}
    panels = [np.vstack([u, 0.5 + 18 * sum(np.gradient(u))]) for u in images.values()]
    sheet = Image.fromarray((255 * np.hstack(panels).clip(0, 1)).round().astype(np.uint8))
    for index, (name, u) in enumerate(images.items()):
        ImageDraw.Draw(sheet).text((192 * index + 4, 3), f"{name}, {psnr(truth, u):.1f} dB", fill=255)
    path = Path(__file__).parents[1] / "docs" / "images" / "staircase.png"
    path.parent.mkdir(parents=True, exist_ok=True)
    sheet.quantize(64).save(path, optimize=True)


if __name__ == "__main__":
    run_parts(sweep, whole_calls, scaling, profiles, automatic, safety, picture)
