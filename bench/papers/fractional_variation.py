"""The experiments of Al-Mahdi (2023) beside the printed values, and the quality of each stencil.

``python -m bench.papers.fractional_variation [part ...]`` runs the named parts, or all: counts, flexible, example_2,
quality, solvers.
"""

import numpy as np

import fastdeblur as fd
from bench.harness import print_table, seconds
from bench.papers import fractional_cases as paper
from bench.papers.common import run_parts
from fastdeblur.preconditioners.saddle_point import TVSchur
from fastdeblur.solvers import FractionalFGMRES

PRECONDITIONERS = ("none", "p1", "p2", "cosine")
LIMIT = 600

#: Table 1: (n, order, weight, beta) gives the steps without a preconditioner, with P1 and with P2.
PRINTED = {
    (32, 1.3, 1e-3, 1): (53, 30, 32),
    (64, 1.8, 1e-8, 0.1): (301, 166, 194),
    (128, 1.6, 1e-6, 0.01): (178, 68, 91),
}


def counts():
    steps = {
        (case, blur): [paper.first_solve(name, blur, *case, LIMIT).steps for name in PRECONDITIONERS]
        for case in PRINTED
        for blur in paper.PSFS
    }
    rows = (
        [*case, blur, *(n if n < LIMIT else f"{LIMIT}+" for n in found), ", ".join(map(str, PRINTED[case]))]
        for (case, blur), found in steps.items()
    )
    print_table("Table 1: GMRES steps", ["n", "order", "weight", "beta", "blur", *PRECONDITIONERS, "printed"], rows)
    share = max(max(found[1:3]) / found[0] for (case, _), found in steps.items() if case[0] == 32)
    yield "P1 and P2 take at most 0.6 of the plain steps at n = 32", share, share <= 0.6


def flexible():
    rows = (
        [name, *paper.first_solve("p1", "gauss", 64, 1.4, 1e-5, 0.1, LIMIT, flexible=name == "FGMRES")]
        for name in ("GMRES", "FGMRES")
    )
    print_table("Section 5.2: P1 with an inexact inner solve", ["method", "steps", "true residual"], rows)


def spectrum(psf):
    zero = np.zeros((16, 16))
    system = paper.saddle_point(zero, psf, 1.4, 1e-3, 0.1)
    schur = TVSchur(system.blur, system.diffusion, circulant=False, tol=1e-12)
    schur.update(zero)
    matrix = np.column_stack([*map(system, np.eye(system.size))])
    preconditioned = np.column_stack([*map(system.preconditioner(schur), matrix.T.copy())])
    negative = np.sort(np.linalg.eigvals(preconditioned).real)[: zero.size]
    return f"{negative[0]:.3g} to {negative[-1]:.3g}", np.linalg.cond(matrix), np.linalg.cond(preconditioned)


def example_2():
    rows = [
        ("printed", "-1.01 to -1", 32915, 1.62),
        ("5-pixel motion", *spectrum(fd.psf.motion(5))),
        ("no blur", *spectrum(None)),
    ]
    print_table("Example 2", ["", "negative eigenvalues", "cond A", "cond inv(P1) A"], rows)


def quality():
    rows = [
        (*case, stencil, order, weight, paper.quality(*case, paper.model_of(stencil, order), weight), known)
        for case, entries in paper.BEST.items()
        for stencil, order, weight, known in entries
    ]
    header = ["scene", "blur", "stencil", "order", "weight", "PSNR", "separate implementation"]
    print_table("Quality", header, ([*row[:5], f"{row[5]:.2f}", f"{row[6]:.2f}"] for row in rows))
    departure = max(abs(row[5] - row[6]) for row in rows)
    yield "PSNR within 0.2 dB of the separate implementation", departure, departure <= 0.2
    for name, blur, least in (("hemi", "gauss", 1), ("hemi", "motion", 1), ("crop", "gauss", 0.15)):
        gains = [paper.gain_over_tv(name, blur, seed) for seed in range(5)]
        figure = f"{gains[0]:.2f}; seeds 0 to 4 give {min(gains):.2f} to {max(gains):.2f}"
        yield f"Staggered beats TV by {least} dB on {name}, {blur}, with noise seed 0", figure, gains[0] >= least


def solver_row(solver):
    def run():
        options = {"model": fd.FractionalTV(1.2, 0.01), "solver": solver, "boundary": "reflect", "workers": 1}
        return fd.restore(paper.observed("crop", "gauss"), paper.PSFS["gauss"], 5e-4, **options)

    result = run()
    name = "SplitBregman" if solver is None else solver.preconditioner
    inner = sum(step.inner_iterations for step in result.history)
    return name, result.iterations, inner, f"{result.energy:.5f}", seconds(run, 0.5)


def solvers():
    rows = map(solver_row, [*map(FractionalFGMRES, PRECONDITIONERS), None])
    print_table("Whole runs on the crop", ["solver", "outer", "GMRES steps", "energy", "s"], rows)
    steps = max(paper.steps_to_gap(order, stencil) for order in (1.2, 1.6, 2) for stencil in ("staggered", "reflect"))
    yield "Split Bregman is within 1e-3 of the least energy in 30 steps", steps, steps <= 30


if __name__ == "__main__":
    run_parts(counts, flexible, example_2, quality, solvers)
