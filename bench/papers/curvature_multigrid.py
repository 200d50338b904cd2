"""Writes docs/reproductions/sun-chen.md: ``python -m bench.papers.curvature_multigrid [part ...]``."""

from functools import cache, partial
from itertools import product

import numpy as np
from skimage import color, data

import fastdeblur as fd
from bench.harness import print_table
from bench.papers.common import camera, figure, regenerate
from bench.papers.curvature_cases import SCENES, multigrid, psnr, set12, show, tuned, tuned_tv
from bench.papers.curvature_smoothing import rate_maps, table_1, table_2, table_3
from bench.timing import once
from bench.tuning import needs
from fastdeblur.solvers.curvature import fas

#: The printed (SNR, PSNR, cycles, seconds) of the global and of the local smoother.
TABLE_5 = {
    0.1: ((32.03, 39.78, 2, 16), (31.68, 39.42, 2, 49)),
    0.01: ((32.11, 39.85, 2, 16), (31.98, 39.72, 2, 49)),
    0.001: ((29.16, 36.90, 3, 32), (30.29, 38.03, 2, 49)),
}
TABLE_6 = {
    1: ((21.17, 29.44, 2, 16), (21.16, 29.43, 1, 28)),
    1e-2: ((27.24, 35.51, 2, 16), (27.23, 35.50, 1, 28)),
    1e-4: ((27.55, 35.81, 3, 23), (27.54, 35.81, 4, 137)),
}
TABLE_7 = {
    (1e-2, 128): ((26.14, 37.68, 3, 8), (25.21, 32.95, 2, 13)),
    (1e-2, 256): ((30.97, 38.72, 3, 23), (31.23, 38.98, 1, 27)),
    (1e-2, 512): ((31.52, 39.27, 1, 33), (31.74, 39.48, 1, 112)),
    (1e-2, 1024): ((31.62, 39.36, 1, 131), (31.84, 39.59, 1, 446)),
    (1e-4, 128): ((27.85, 38.23, 6, 17), (25.33, 33.07, 3, 18)),
    (1e-4, 256): ((33.75, 41.50, 5, 38), (33.65, 41.46, 2, 49)),
    (1e-4, 512): ((36.62, 44.36, 5, 138), (35.55, 43.29, 2, 199)),
    (1e-4, 1024): ((38.03, 45.78, 3, 355), (38.01, 45.73, 1, 446)),
}
#: The printed PSNR and parameters of TV (lambda), split Bregman (mu), TGV (lambda, alpha_0) and curvature.
TABLE_8 = {
    "hemisphere": ((40.44, 0.13), (40.49, 0.13), (45.07, 0.1, 3.5), (45.08, 0.008, 19, 1e-5)),
    "triangle": ((37.37, 0.1), (37.40, 0.1), (38.74, 0.06, 0.8), (38.37, 0.002, 5, 1e-4)),
    "peppers": ((34.99, 0.06), (35.08, 0.07), (35.32, 0.04, 0.8), (35.55, 0.007, 8, 1e-4)),
}
SMOOTHERS = ("global", "local")


def counted(result):
    return f"{'' if result.converged else '>'}{result.iterations}"


def by_smoother(title, labels, cases):
    """A table of the paper's scheme, from (labels, truth, parameters, printed figures) for each case."""
    rows, results = [], []
    for names, truth, parameters, printed in cases:
        f, times = fd.scenes.add_noise(truth, 10 / 255), []
        for smoother, (snr, peak, steps, seconds) in zip(SMOOTHERS, printed, strict=True):
            spent, result = once(partial(multigrid, f, *parameters, smoother=smoother, tangent="averaged", workers=1))
            times.append(spent)
            quality = psnr(truth, result.image)
            rows.append(
                (
                    *names,
                    smoother,
                    f"{quality + 10 * np.log10(truth.var()):.2f} ({snr:.2f})",
                    f"{quality:.2f} ({peak:.2f})",
                    f"{counted(result)} ({steps})",
                    f"{spent / times[0]:.1f} ({seconds / printed[0][3]:.1f})",
                )
            )
            results.append(result)
    header = [*labels, "smoother", "SNR", "PSNR", "cycles", "time against global"]
    print_table(f"{title}: measured (printed)", header, rows)
    least, *_, most = sorted(results, key=lambda result: (result.iterations, not result.converged))
    holds = most.iterations <= 6 and all(result.converged for result in results)
    yield "Every run takes at most 6 cycles, as in the paper", f"{counted(least)} to {counted(most)}", holds


def table_5():
    cases = (((w,), fd.scenes.triangle(), (w, 100, 1e-2), printed) for w, printed in TABLE_5.items())
    yield from by_smoother("Triangle, penalty 100, beta^2 0.01", ["weight"], cases)


@needs("set12")
def table_6():
    cases = (((beta2,), set12(3), (0.01, 2, beta2), printed) for beta2, printed in TABLE_6.items())
    yield from by_smoother("Peppers, weight 0.01, penalty 2", ["beta^2"], cases)


def table_7():
    cases = (((b, n), fd.scenes.triangle(n), (0.01, 10, b), printed) for (b, n), printed in TABLE_7.items())
    yield from by_smoother("Triangle, weight 0.01, penalty 10", ["beta^2", "side"], cases)


def histories():
    f = fd.scenes.add_noise(fd.scenes.triangle(), 10 / 255)
    variants = {
        "global": {"smoother": "global"},
        "local": {"smoother": "local"},
        "global, no safeguard": {"smoother": "global", "safeguard": False},
        "global, one grid": {"smoother": "global", "levels": 1},
        "red-black": {},
    }
    with figure("sun-chen-convergence", "The residual after each cycle, for three settings", 1, 3) as panels:
        for axes, parameters in zip(panels, ((0.01, 10, 1e-2), (0.01, 10, 1e-4), (0.01, 100, 1e-2)), strict=True):
            for name, fields in variants.items():
                steps = multigrid(f, *parameters, 1e-6, 20, tangent="averaged", **fields).history
                axes.semilogy([1, *(step.residual for step in steps)], label=name)
            axes.axhline(1e-3, color="gray", linestyle=":")
            axes.set(title="penalty {1}, beta$^2$ {2}".format(*parameters), xlabel="cycle", ylim=(1e-6, 2))
            axes.set_xticks(range(0, 21, 5))
        panels[0].set_ylabel("relative residual")
        panels[-1].legend()


def scene_of(name):
    return SCENES["camera"]._replace(make=lambda size: set12(3)) if name == "peppers" else SCENES[name]


@needs("set12")
def table_8():
    def row(name, tv, bregman, tgv, curvature):
        truth, f = scene_of(name).noisy()
        result = multigrid(f, *curvature[1:], smoother="global", tangent="averaged")
        images = (
            fd.denoise(f, tv[1], model=fd.TV(beta=1e-5**0.5), tol=1e-4),
            fd.denoise(f, bregman[1], tol=1e-4),
            fd.denoise(f, tgv[1], model=fd.TGV(tgv[2])),
            result.image,
        )
        pairs = zip(images, (tv, bregman, tgv, curvature), strict=True)
        return name, *(f"{psnr(truth, image):.2f} ({printed[0]:.2f})" for image, printed in pairs), counted(result)

    header = ["image", "TV", "split Bregman", "TGV", "curvature", "its cycles"]
    rows = (row(name, *printed) for name, printed in TABLE_8.items())
    print_table("PSNR with the paper's parameters: measured (printed)", header, rows)


@cache
def tuned_results(name):
    """The results of TV and TGV at their best weights, and of curvature with each tangent."""
    scene = scene_of(name)
    truth, f = scene.noisy()

    def best(**options):
        weight = tuned(lambda w: psnr(truth, fd.denoise(f, w, **options)), scene.sigma)[1]
        return fd.restore(f, None, weight, **options)

    return {
        "TV": best(tol=1e-4),
        "TGV": max((best(model=fd.TGV(ratio)) for ratio in (1, 2, 4)), key=lambda result: psnr(truth, result.image)),
        "averaged": scene.restored(f, "averaged"),
        "derived": scene.restored(f),
    }


@needs("set12")
def tuned_models():
    found, rows = {}, []
    for name in (*SCENES, "peppers"):
        results, truth = tuned_results(name), scene_of(name).noisy()[0]
        found[name] = [psnr(truth, result.image) for result in results.values()]
        counts = ", ".join(counted(results[tangent]) for tangent in ("averaged", "derived"))
        rows.append((name, *(f"{value:.2f}" for value in found[name]), counts))
    print_table("PSNR with tuned parameters", ["image", *results, "cycles of the last two"], rows)
    for name, gain, least in (("hemisphere", 1.0, 47.0), ("triangle", 1.5, 39.6), ("camera", 0.0, 30.3)):
        tv, _, averaged, derived = found[name]
        yield f"Derived beats tuned TV by {gain} dB on {name}", derived - tv, derived - tv >= gain
        yield f"Averaged reaches {least} dB on {name}", f"{averaged:.2f}", averaged >= least


def pictures():
    windows = {"hemisphere": np.s_[20:116, 80:176], "triangle": np.s_[130:226, 80:176], "camera": np.s_[32:128, 80:176]}
    caption = "Details of three noisy images, restored by TV, TGV and curvature with each tangent"
    with figure("sun-chen-images", caption, 3, 5, (7.5, 4.9)) as panels:
        for row, (name, window) in zip(panels, windows.items(), strict=True):
            images = {"noisy": SCENES[name].noisy()[1]} | {key: r.image for key, r in tuned_results(name).items()}
            for axes, (title, image) in zip(row, images.items(), strict=True):
                show(axes, image[window], title)
    with figure("sun-chen-sections", "Part of one row of the hemisphere and of the triangle", 1, 2) as panels:
        for axes, (name, row, part) in zip(panels, (("hemisphere", 128, 98), ("triangle", 165, 98)), strict=True):
            columns = np.arange(part, part + 60)
            axes.plot(columns, SCENES[name].noisy()[0][row, columns], "k:", label="truth")
            for key, result in tuned_results(name).items():
                axes.plot(columns, result.image[row, columns], linewidth=1, label=key)
            axes.set(title=f"{name}, row {row}", xlabel="column")
        panels[0].legend()


def odd_sizes():
    for name in ("hemisphere", "triangle"):
        gains = [SCENES[name].gain_over_tv(size, seed) for seed, size in enumerate((255, (241, 263), (301, 257)))]
        figure = f"{min(gains):.2f} to {max(gains):.2f}"
        yield f"Derived beats tuned TV by 1 dB on {name} at odd sizes", figure, min(gains) >= 1


def residuals(f, beta2, averaged):
    """The relative residual after each cycle, in the paper's units: `restore` would first stretch the data."""
    finest = fas.Grid.of(f, fas.System(0.01, 10, beta2**0.5, averaged), "red-black", 1)
    first, grids = finest.residual(), fas.hierarchy(finest, None)
    return np.array([fas.v_cycle(grids, 10, True) / first for _ in range(50)] + [0])


def cycles():
    counts = []
    for size, beta2 in product((64, 128, 256), (1e-2, 1e-3, 1e-4)):
        f = fd.scenes.add_noise(fd.scenes.triangle(size), 10 / 255)
        averaged, derived = residuals(f, beta2, True), residuals(f, beta2, False)
        counts.append([1 + np.argmax(reached) for reached in (averaged <= 1e-3, averaged <= 1e-6, derived <= 1e-3)])
    goals = (("Averaged", "1e-3", 12), ("Averaged", "1e-6", 40), ("Derived", "1e-3", 30))
    for (tangent, tol, most), found in zip(goals, zip(*counts, strict=True), strict=True):
        yield f"{tangent} reaches {tol} in {most} red-black cycles", f"{min(found)} to {max(found)}", max(found) <= most
    f = fd.scenes.add_noise(fd.scenes.hemisphere(128), 5 / 255)
    both, alone = (multigrid(f, 1, 100, 1e-2, 1e-6, tangent="averaged", levels=n).iterations for n in (None, 1))
    yield "Stiff parameters: a third of the smoother's cycles", f"{both} against {alone}", 3 * both <= alone


def defaults():
    gains = []
    crops = (color.rgb2gray(image)[20:276, 100:356] for image in (data.chelsea(), data.coffee()))
    for truth, sigma in product((camera(256), *crops), np.array([5, 15, 25, 50]) / 255):
        f = fd.scenes.add_noise(truth, sigma).astype(np.float32)
        gains.append(psnr(truth, fd.denoise(f, model="curvature", sigma=sigma)) - tuned_tv(truth, f, None, sigma))
    figure = f"{min(gains):.2f} to {max(gains):.2f}"
    yield "Given sigma, the defaults are within 0.7 dB of tuned TV on three photographs", figure, min(gains) >= -0.7


if __name__ == "__main__":
    smoothing = table_1, table_2, table_3, rate_maps
    denoising = table_5, table_6, table_7, histories, table_8, tuned_models, pictures
    regenerate("sun-chen", *smoothing, *denoising, odd_sizes, cycles, defaults)
