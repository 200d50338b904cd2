"""Writes docs/reproductions/fairag-chen-ahmad.md: ``python -m bench.papers.curvature_deblurring [part ...]``.

The paper's experiments have zero boundaries, no noise, a flat disk for a PSF, ``beta = 1`` and one step of the fixed
point.
"""

from functools import partial

import numpy as np
from PIL import Image

import fastdeblur as fd
from bench.harness import print_table
from bench.papers.common import camera, figure, regenerate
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
    show,
    tuned,
    tuned_tv,
)
from bench.papers.curvature_oracle import FirstStep, absolute_curvature
from bench.timing import once
from bench.tuning import needs

PRECONDITIONERS = ("none", "circulant", "biharmonic")
#: The printed PSNR and iterations for each gamma.
TABLE_1 = {
    None: (31.49, ">120"),
    5e-6: (31.33, 80),
    1e-7: (31.14, 16),
    1e-8: (30.80, 11),
    1e-9: (29.88, 10),
    1e-10: (29.37, 10),
}
#: For each side, the printed PSNRs of the data and of the result, the residual, the error and its rate.
TABLE_2 = {
    64: (19.94, 48.93, 9.6e-8, 4.0e-2, None),
    128: (21.42, 44.07, 9.8e-8, 2.0e-2, 1.00),
    256: (20.98, 40.83, 1.0e-7, 1.1e-2, 0.91),
    512: (22.15, 43.12, 1.0e-7, 4.8e-3, 1.14),
}
TABLE_3 = {
    64: (18.82, 33.96, 9.9e-8, 2.0e-5, None),
    128: (21.32, 35.98, 1.0e-7, 4.0e-5, 0.97),
    256: (23.34, 42.34, 1.0e-7, 1.7e-5, 1.25),
    512: (23.93, 41.73, 1.0e-7, 8.5e-5, 1.27),
}


def paper_step(f, psf, weight, gamma, boundary="zero", **fields):
    """One step of the library's fixed point, and its GMRES iterations. ``gamma`` is the paper's, or None."""
    paper = {"preconditioner": "circulant", "shift": gamma / weight**2} if gamma else {"preconditioner": "none"}
    result = linear_step(f, psf, weight, 1, boundary, border=True, **(paper | fields))
    return result.image, result.history[0].inner_iterations


def error_of(truth, image, psf):
    """The discrete L2 norm of ``K'K (u - U)`` on the unit square."""
    return np.sqrt(np.mean(fd.blur(fd.blur(truth - image, psf, "zero"), psf, "zero") ** 2))


def table_1():
    truth, psf = camera(256), flat_disk(5)
    f, system = fd.blur(truth, psf, "zero"), FirstStep(psf, truth.shape, 1e-8)
    rows, counts = [], {}
    for gamma, (peak, printed) in TABLE_1.items():
        (image, counts[gamma]), (left, residuals) = (
            paper_step(f, psf, 1e-8, gamma, inner_tol=1e-4),
            system.gmres(f, gamma, 1e-4, 300),
        )
        ours = f"{psnr(truth, image):.2f}, {counts[gamma]}", f"{psnr(truth, left):.2f}, {len(residuals)}"
        rows.append((gamma or "no preconditioner", *ours, f"{peak:.2f}, {printed}"))
    title = f"PSNR and iterations to 1e-4. The data have {psnr(truth, f):.2f} dB (printed: 25.60)"
    print_table(title, ["gamma", "`CurvatureGMRES`", "Algorithm 5.1", "printed"], rows)
    ratio = counts[None] / counts[1e-8]
    yield "gamma = weight saves 9 of 10 iterations, as in the paper", f"a factor of {ratio:.1f}", ratio >= 10


def spectra():
    truth, psf, gammas = camera(256), flat_disk(5), (None, 5e-6, 1e-8, 1e-10, 1e-12)
    f, system, small = fd.blur(truth, psf, "zero"), FirstStep(psf, truth.shape, 1e-8), FirstStep(psf, (32, 32), 1e-8)
    columns = [small.apply(unit.reshape(32, 32)) for unit in np.eye(1024)]
    caption = "The residual of GMRES and the eigenvalues of the preconditioned matrix, for several values of gamma"
    with figure("fairag-convergence", caption, 1, 2) as (left, right):
        for gamma, style in zip(gammas, ("k-", "--", ":", "-", "-"), strict=True):
            label = f"gamma = {gamma}" if gamma else "no preconditioner"
            left.semilogy([1, *system.gmres(f, gamma, 1e-12, 120)[1]], style, label=label)
            matrix = np.array([small.precondition(column, gamma).ravel() for column in columns])
            values = np.sort(abs(np.linalg.eigvals(matrix)))[::-1]
            right.semilogy(values / values[0], style)
        left.set(xlabel="iteration", ylabel="preconditioned residual")
        right.set(xlabel="index", ylabel="|eigenvalue| / largest")
        left.legend()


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


def by_side(number, weight, printed):
    """An image of Set12 at each side, by bicubic resampling."""
    psf, original, rows, errors = flat_disk(4), Image.fromarray(set12(number).astype(np.float32)), [], []
    for side, (blurred, restored, residual, error, rate) in printed.items():
        truth = np.asarray(original.resize((side, side), Image.Resampling.BICUBIC), float)
        f, system = fd.blur(truth, psf, "zero"), FirstStep(psf, truth.shape, weight)
        image, steps = paper_step(f, psf, weight, 5 * weight)
        rest = np.linalg.norm(system.blur(f) - system.apply(image)) / np.linalg.norm(system.blur(f))
        errors.append(error_of(truth, image, psf))
        rows.append(
            (
                side,
                f"{psnr(truth, f):.2f} ({blurred:.2f})",
                f"{psnr(truth, image):.2f} ({restored:.2f})",
                steps,
                f"{rest:.1e} ({residual:.1e})",
                f"{errors[-1]:.1e} ({error:.1e})",
                f"{np.log2(errors[-2] / errors[-1]):.2f} ({rate:.2f})" if rate else "",
            )
        )
    header = ["side", "blurred PSNR", "restored PSNR", "iterations", "residual", "error", "rate"]
    print_table(f"Weight {weight}: measured (printed)", header, rows)
    rate = np.log2(errors[0] / errors[-1]) / 3
    yield "The error falls at a mean rate of 0.9 or more, as in the paper", rate, rate >= 0.9


@needs("set12")
def table_2():
    yield from by_side(1, 1e-7, TABLE_2)


@needs("set12")
def table_3():
    yield from by_side(3, 1e-8, TABLE_3)


def order():
    for border in (False, True):
        errors = [manufactured_error(n, border) for n in (32, 64, 128, 256)]
        orders = np.log2(np.divide(errors[:-1], errors[1:]))
        figure = ", ".join(f"{value:.2f}" for value in orders)
        yield f"Second order on a manufactured solution, border={border}", figure, min(orders) >= 1.9


def table_4():
    truth, psf = camera(), flat_disk(5)
    f = fd.blur(truth, psf, "zero")

    def variation(weight):
        return capped(f, psf, weight, model=fd.TV(beta=1), boundary="zero", tol=1e-6, max_iter=1000).image

    methods = (
        ("TV", 1e-4, variation(1e-4), " (39.09)", " (3.9e-06)"),
        ("curvature, GMRES", 1e-6, paper_step(f, psf, 1e-6, None)[0], " (43.20)", " (6.1e-07)"),
        ("curvature, preconditioned", 1e-6, paper_step(f, psf, 1e-6, 1e-5)[0], " (43.69)", " (7.5e-07)"),
        ("TV", 1e-6, variation(1e-6), "", ""),
    )
    rows = (
        (name, weight, f"{psnr(truth, image):.2f}{peak}", f"{error_of(truth, image, psf):.1e}{error}")
        for name, weight, image, peak, error in methods
    )
    title = f"Measured (printed). The data have {psnr(truth, f):.2f} dB (22.97)"
    print_table(title, ["method", "weight", "PSNR", "error"], rows)


@needs("set12")
def table_5():
    truth, psf = set12(1), flat_disk(10)

    def runs(boundary):
        f, options = fd.blur(truth, psf, boundary), {"model": fd.MeanCurvature(1, 1), "tol": 1e-8, "max_iter": 300}
        step = partial(paper_step, f, psf, 1e-9, boundary=boundary, inner_tol=1e-8, workers=1)
        found = [once(lambda: (capped(f, psf, 1e-9, boundary=boundary, workers=1, **options).image, 300))]
        found += [once(partial(step, gamma)) for gamma in (None, 1e-8)]
        cells = (f"{psnr(truth, u):.2f}, {steps}, {spent / found[0][0]:.1f}" for spent, (u, steps) in found)
        return f"{psnr(truth, f):.2f}", *cells

    printed = "17.82", "40.20, time 1.0", "38.87, time 0.5", "38.81, time 0.4"
    names = "the data", "`CurvatureALM`", "GMRES", "preconditioned GMRES"
    rows = list(zip(names, runs("zero"), runs("reflect"), printed, strict=True))
    image = absolute_curvature(fd.blur(truth, psf), psf, 1e-9, 1, (9.5e-7, 1e-6, 1e-8, 1e-5), 300)
    rows.append(("Algorithm 5.2, the paper's penalties", "", f"{psnr(truth, image):.2f}, 300", "40.20"))
    print_table("PSNR, iterations, and time against the Lagrangian's", ["", "zero", "reflecting", "printed"], rows)


def noise():
    truth, psf = camera(128), flat_disk(4)
    clean = fd.blur(truth, psf, "zero")
    exact = partial(paper_step, psf=psf, gamma=None, preconditioner="biharmonic", inner_tol=1e-9, restart=400)
    data = {"none": clean, "8-bit rounding": np.round(255 * clean) / 255, "0.01": fd.scenes.add_noise(clean, 0.01)}
    images, rows = {}, []
    for (name, f), guesses in zip(data.items(), (None, (1e-4, 3e-5), (1e-2, 3e-4)), strict=True):
        images[name] = paper_step(f, psf, 1e-7, 5e-7)[0]
        found = [psnr(truth, u) for u in (f, images[name], exact(f, weight=1e-7)[0])]
        if guesses:
            found.append(tuned(lambda w, f=f: psnr(truth, exact(f, weight=w, inner_tol=1e-6)[0]), guesses[0], 30)[0])
            found.append(tuned_tv(truth, f, psf, guesses[1], boundary="zero"))
        else:
            solved = found[-1]
        rows.append((name, *(f"{value:.2f}" for value in found), *[""] * (5 - len(found))))
    header = ["noise", "data", "GMRES to 1e-7", "to 1e-9", "one step, best weight", "TV, best weight"]
    print_table("PSNR on camera at 128 x 128", header, rows)
    caption = "Camera, blurred, and restored with the paper's weight from exact and from rounded data"
    with figure("fairag-images", caption, 1, 4, (9, 2.5)) as panels:
        shown = {"truth": truth, "blurred": clean, "from exact data": images["none"]}
        for axes, (title, image) in zip(
            panels, (shown | {"from 8-bit data": images["8-bit rounding"]}).items(), strict=True
        ):
            show(axes, image, title)
    yield "Without noise, and solved to 1e-9, the step reaches 44 dB", solved, solved >= 44


def quality():
    rows, error = [], 0.0
    for case in CASES:
        f, found = observed(case.truth, case.psf), case.measured()
        tv = tuned_tv(case.truth, f, case.psf, 3e-3, boundary="reflect", tol=1e-4)
        rows.append((case.name, *(f"{value:.2f}" for value in (psnr(case.truth, f), tv, *found))))
        error = max(error, *np.abs(np.subtract(found, case.expected())))
    print_table("Noise 0.01, tuned: PSNR", ["case", "data", "TV", "anisotropic", "isotropic", "power=1"], rows)
    yield "Within 0.2 dB of the separate implementation in `curvature_oracle.py`", error, error <= 0.2
    for case in CASES:
        smooth = case.name.startswith("dome")
        truths = [dome(size) for size in (96, 96, 96, 97, (95, 101))] if smooth else [case.truth] * 5
        gains, least = [case.gain_over_tv(truth, seed) for seed, truth in enumerate(truths)], 0.7 if smooth else -0.4
        figure = f"{min(gains):.2f} to {max(gains):.2f}"
        yield f"At least {least:+} dB over tuned TV on {case.name} (5 seeds)", figure, min(gains) >= least


if __name__ == "__main__":
    parts = table_1, spectra, preconditioners, table_2, table_3, order, table_4, table_5, noise, quality
    regenerate("fairag-chen-ahmad", *parts)
