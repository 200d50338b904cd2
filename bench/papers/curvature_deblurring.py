"""The tables of Fairag, Chen and Ahmad (2022), as measured and as printed.

``python -m bench.papers.curvature_deblurring [part ...]``. The paper's experiments have zero boundaries, no noise, a
flat disk for a PSF, ``beta = 1`` and one step of the fixed point. Camera stands in for all its images but Peppers.
"""

import time

import numpy as np

import fastdeblur as fd
from bench.harness import print_table
from bench.papers.common import camera, run_parts
from bench.papers.curvature_cases import (
    CASES,
    GAUSS,
    capped,
    dome,
    flat_disk,
    linear_step,
    manufactured_error,
    observed,
    psnr,
    set12,
    tuned,
    tuned_tv,
)

PRECONDITIONERS = ("none", "circulant", "biharmonic")


def paper_step(truth, radius, weight, gamma, noise=0.0, boundary="zero", **fields):
    """The PSNR of the data, that of one step, and its GMRES iterations. ``gamma`` is the paper's, or None."""
    psf = flat_disk(radius)
    f = fd.scenes.add_noise(fd.blur(truth, psf, boundary), noise)
    paper = {"preconditioner": "circulant", "shift": gamma / weight**2} if gamma else {"preconditioner": "none"}
    result = linear_step(f, psf, weight, 1, boundary, border=True, **(paper | fields))
    return psnr(truth, f), psnr(truth, result.image), result.history[0].inner_iterations


def table_1():
    def row(gamma, printed):
        _, quality, steps = paper_step(camera(256), 5, 1e-8, gamma, inner_tol=1e-4)
        return gamma or "no preconditioner", f"{quality:.2f}, {steps}", printed

    printed = {None: "31.49, >120", 5e-6: "31.33, 80", 1e-7: "31.14, 16", 1e-8: "30.80, 11", 1e-10: "29.37, 10"}
    rows = map(row, printed, printed.values())
    print_table("Table 1: weight 1e-8, GMRES to 1e-4", ["gamma", "dB, iterations", "printed"], rows)


def preconditioners():
    def row(boundary, name, psf, weight):
        f = fd.blur(camera(64), psf, boundary)
        fields = {"border": boundary == "zero", "restart": 1000}
        runs = (linear_step(f, psf, weight, 1, boundary, preconditioner=p, **fields) for p in PRECONDITIONERS)
        return boundary, name, weight, *(run.history[0].inner_iterations for run in runs)

    cases = (("Gaussian", GAUSS, 1e-3), ("disk", flat_disk(4), 1e-6))
    rows = [row(boundary, *case) for boundary in ("reflect", "zero") for case in cases]
    print_table("GMRES iterations to 1e-7, 64 x 64", ["boundary", "blur", "weight", *PRECONDITIONERS], rows)
    most = max(row[-1] for row in rows[:2])
    yield "The reflecting first step takes at most 2 biharmonic iterations", most, most <= 2


def tables_2_and_3():
    cases = [("camera", camera(n), dB) for n, dB in ((64, 48.93), (128, 44.07), (256, 40.83), (512, 43.12))]
    if (peppers := set12(3)) is not None:
        for n, dB in ((64, 33.96), (128, 35.98), (256, 42.34)):
            cases.append(("peppers", peppers.reshape(n, 256 // n, n, -1).mean(axis=(1, 3)), dB))

    def row(name, truth, printed):
        clean, noisy = (paper_step(truth, 4, 1e-7, 5e-7, noise) for noise in (0, 0.0011))
        return name, len(truth), *(f"{value:.1f}" for value in (clean[0], clean[1], printed, noisy[1]))

    header = ["image", "side", "blurred", "restored", "printed", "with 8-bit noise"]
    print_table("Tables 2 and 3: weight 1e-7, PSNR", header, (row(*case) for case in cases))
    quality = paper_step(camera(128), 4, 1e-7, None, preconditioner="biharmonic", inner_tol=1e-9, restart=400)[1]
    yield "The noise-free disk reaches 44 dB", quality, quality >= 44


def order():
    for border in (False, True):
        errors = [manufactured_error(n, border) for n in (32, 64, 128, 256)]
        orders = np.log2(np.divide(errors[:-1], errors[1:]))
        figure = ", ".join(f"{value:.2f}" for value in orders)
        yield f"Second order on a manufactured solution, border={border}", figure, min(orders) >= 1.9


def table_4():
    truth, psf = camera(256), flat_disk(5)

    def row(noise):
        f = fd.scenes.add_noise(fd.blur(truth, psf, "zero"), noise)

        def quality(weight):
            return psnr(truth, linear_step(f, psf, weight, 1, "zero", inner_tol=1e-5).image)

        if noise:
            found = tuned_tv(truth, f, psf, 3e-4, boundary="zero"), tuned(quality, 1e-2)[0]
        else:
            smoothed = fd.deblur(f, psf, 1e-4, model=fd.TV(beta=1), boundary="zero")
            found = psnr(truth, smoothed), paper_step(truth, 5, 1e-6, 1e-5)[1]
        return noise, *(f"{value:.2f}" for value in found), "" if noise else "39.09 / 43.69"

    header = ["noise", "TV", "curvature, one step", "printed"]
    print_table("Table 4: the paper's weights without noise, tuned ones with it", header, map(row, (0.0, 0.01)))


def table_5():
    """With reflecting borders, under which the Lagrangian's linear step is exact, as its transform assumes."""
    truth, psf = camera(256), flat_disk(10)

    def lagrangian():
        options = {"model": fd.MeanCurvature(1, 1), "boundary": "reflect", "tol": 1e-3, "max_iter": 300}
        return psnr(truth, capped(fd.blur(truth, psf), psf, 1e-9, **options).image)

    def fixed_point(gamma):
        return lambda: paper_step(truth, 10, 1e-9, gamma, boundary="reflect", inner_tol=1e-8)[1]

    def row(name, call, printed):
        start = time.process_time()
        return name, f"{call():.2f}", time.process_time() - start, printed

    methods = (
        ("ALM", lagrangian, "40.20, 241"),
        ("GMRES", fixed_point(None), "38.87, 131"),
        ("preconditioned GMRES", fixed_point(1e-8), "38.81, 105"),
    )
    print_table("Table 5: weight 1e-9", ["method", "dB", "s", "printed: dB, s"], (row(*method) for method in methods))


def quality():
    rows, error = [], 0.0
    for case in CASES:
        f, found = observed(case.truth, case.psf), case.measured()
        tv = tuned_tv(case.truth, f, case.psf, 3e-3, boundary="reflect", tol=1e-4)
        rows.append((case.name, *(f"{value:.2f}" for value in (psnr(case.truth, f), tv, *found))))
        error = max(error, *np.abs(np.subtract(found, case.expected)))
    print_table("Noise 0.01, tuned: PSNR", ["case", "data", "TV", "anisotropic", "isotropic", "power=1"], rows)
    yield "Within 0.2 dB of a separate NumPy implementation", error, error <= 0.2
    for case in CASES:
        smooth = case.name.startswith("dome")
        truths = [dome(size) for size in (96, 96, 96, 97, (95, 101))] if smooth else [case.truth] * 5
        gains, least = [case.gain_over_tv(truth, seed) for seed, truth in enumerate(truths)], 0.7 if smooth else -0.4
        figure = f"{min(gains):.2f} to {max(gains):.2f}"
        yield f"At least {least:+} dB over tuned TV on {case.name} (5 seeds)", figure, min(gains) >= least


if __name__ == "__main__":
    run_parts(table_1, preconditioners, tables_2_and_3, order, table_4, table_5, quality)
