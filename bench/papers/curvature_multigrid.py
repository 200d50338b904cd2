"""The tables of Sun and Chen (2014) beside the printed values: ``python -m bench.papers.curvature_multigrid``."""

from itertools import product

import numpy as np
from skimage import color, data

import fastdeblur as fd
from bench.harness import print_table
from bench.papers.common import camera, run_parts
from bench.papers.curvature_cases import SCENES, multigrid, psnr, set12, tuned_tv
from fastdeblur.solvers import curvature_smoothing_rate
from fastdeblur.solvers.curvature import fas

MOST_CYCLES = 30
#: The printed (PSNR, cycles) of the global and of the local smoother.
TABLE_5 = {0.1: ((39.78, 2), (39.42, 2)), 0.01: ((39.85, 2), (39.72, 2)), 0.001: ((36.90, 3), (38.03, 2))}
TABLE_6 = {1: ((29.44, 2), (29.43, 1)), 1e-2: ((35.51, 2), (35.50, 1)), 1e-4: ((35.81, 3), (35.81, 4))}
TABLE_7 = {
    (1e-2, 128): ((37.68, 3), (32.95, 2)),
    (1e-2, 256): ((38.72, 3), (38.98, 1)),
    (1e-2, 512): ((39.27, 1), (39.48, 1)),
    (1e-2, 1024): ((39.36, 1), (39.59, 1)),
    (1e-4, 128): ((38.23, 6), (33.07, 3)),
    (1e-4, 256): ((41.50, 5), (41.46, 2)),
    (1e-4, 512): ((44.36, 5), (43.29, 2)),
    (1e-4, 1024): ((45.78, 3), (45.73, 1)),
}
#: The printed PSNRs of TV, TGV and curvature, and the printed (lambda, gamma, beta).
TABLE_8 = {
    "hemisphere": ((40.44, 45.07, 45.08), (0.008, 19, 1e-5)),
    "triangle": ((37.37, 38.74, 38.37), (0.002, 5, 1e-4)),
    "peppers": ((34.99, 35.32, 35.55), (0.007, 8, 1e-4)),
}
SMOOTHER_COLUMNS = ["global: dB, cycles", "printed", "local: dB, cycles", "printed"]


def table_1():
    printed = {1e-2: (0.4761, 0.4772), 1e-3: (0.7164, 0.7163), 1e-4: (0.9629, 0.9628)}
    rates = {beta2: curvature_smoothing_rate(0.01, 5, beta2**0.5) for beta2 in printed}
    rows = ((beta2, f"{rates[beta2]:.4f}", *map(str, printed[beta2])) for beta2 in printed)
    print_table("Table 1: smoothing rates", ["beta^2", "measured", "printed, global", "printed, local"], rows)
    error = max(abs(rates[beta2] - printed[beta2][0]) for beta2 in printed)
    yield "Table 1 within 0.001", error, error <= 1e-3


def by_smoother(truth, parameters, printed):
    """The paper's scheme, with the safeguard, to its tolerance."""
    f = fd.scenes.add_noise(truth, 10 / 255)
    for smoother, (quality, cycles) in zip(("global", "local"), printed, strict=True):
        result = multigrid(f, *parameters, max_iter=MOST_CYCLES, smoother=smoother, tangent="averaged")
        yield f"{psnr(truth, result.image):.2f}, {'' if result.converged else '>'}{result.iterations}"
        yield f"{quality:.2f}, {cycles}"


def table_5():
    rows = ((w, *by_smoother(fd.scenes.triangle(), (w, 100, 1e-2), printed)) for w, printed in TABLE_5.items())
    print_table("Table 5: triangle, penalty 100, beta^2 0.01", ["weight", *SMOOTHER_COLUMNS], rows)


def table_6():
    if (truth := set12(3)) is not None:
        rows = ((beta2, *by_smoother(truth, (0.01, 2, beta2), printed)) for beta2, printed in TABLE_6.items())
        print_table("Table 6: peppers, weight 0.01, penalty 2", ["beta^2", *SMOOTHER_COLUMNS], rows)


def table_7():
    rows = (
        (beta2, size, *by_smoother(fd.scenes.triangle(size), (0.01, 10, beta2), printed))
        for (beta2, size), printed in TABLE_7.items()
    )
    print_table("Table 7: triangle, weight 0.01, penalty 10", ["beta^2", "side", *SMOOTHER_COLUMNS], rows)


def comparison(scene, parameters):
    """Tuned TV, TGV, and curvature: as printed, tuned with the paper's tangent, and tuned with the derived one."""
    truth, f = scene.noisy()
    models = [fd.TGV(ratio) for ratio in (1, 2, 4)]
    return (
        tuned_tv(truth, f, None, scene.sigma, tol=1e-4),
        max(tuned_tv(truth, f, None, scene.sigma, model=model) for model in models),
        psnr(truth, multigrid(f, *parameters, max_iter=MOST_CYCLES, smoother="global", tangent="averaged").image),
        psnr(truth, scene.restored(f, "averaged")),
        psnr(truth, scene.restored(f)),
    )


def table_8():
    scenes = SCENES | ({} if set12(3) is None else {"peppers": SCENES["camera"]._replace(make=lambda size: set12(3))})
    found = {name: comparison(scene, TABLE_8.get(name, TABLE_8["peppers"])[1]) for name, scene in scenes.items()}
    rows = (
        (name, *(f"{value:.2f}" for value in values), " / ".join(map(str, TABLE_8[name][0])) if name in TABLE_8 else "")
        for name, values in found.items()
    )
    header = ["image", "TV", "TGV", "paper's parameters", "averaged", "derived", "printed: TV / TGV / curvature"]
    print_table("Table 8: PSNR", header, rows)
    for name, gain, least in (("hemisphere", 1.0, 47.0), ("triangle", 1.5, 39.6), ("camera", 0.0, 30.3)):
        tv, _, _, averaged, derived = found[name]
        yield f"Derived beats tuned TV by {gain} dB on {name}", derived - tv, derived - tv >= gain
        yield f"Averaged reaches {least} dB on {name}", f"{averaged:.2f}", averaged >= least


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
    run_parts(table_1, table_5, table_6, table_7, table_8, odd_sizes, cycles, defaults)
