"""The experiments of Al-Mahdi (2023) beside the printed values, and the quality of each stencil.

``python -m bench.papers.fractional_variation [part ...]`` writes the named parts, or all, into
``docs/reproductions/al-mahdi.md``.
"""

from functools import partial

import numpy as np

import fastdeblur as fd
from bench.harness import print_table
from bench.papers import fractional_quality as noisy
from bench.papers.common import regenerate
from bench.papers.fractional_plots import cross_sections, eigenvalues, flexible, residuals, restorations, sizes
from bench.papers.fractional_tables import table_1, table_2, table_3
from bench.timing import once
from fastdeblur.solvers import FractionalFGMRES

SEEDS = range(10)
#: The least gain over total variation, in decibels, that is asked of the staggered stencil for every seed.
TARGETS = {("crop", "gauss"): 0.15, ("crop", "motion"): 0, ("hemisphere", "gauss"): 1, ("hemisphere", "motion"): 1}


def quality():
    rows, departures, excesses, leads = [], [], [], []
    for case in noisy.ORDERS:
        for model in noisy.stencils(*case):
            weight, ours = noisy.tuned(*case, *model)
            energy = noisy.independent_energy(*case, *model, weight)
            minimum = energy.minimum(gap=1e-6)
            theirs = fd.metrics.psnr(noisy.scene(case[0]), minimum.image)
            excesses.append(energy(noisy.restored(*case, *model, weight)) / minimum.bound - 1)
            departures.append(abs(ours - theirs))
            rows.append([*case, *model, weight, f"{ours:.2f}", f"{theirs:.2f}", f"{excesses[-1]:.1e}"])
        leads.append(noisy.gain_over_tv(*case, "zero", 1.6, seed=0))
    header = ["scene", "blur", "stencil", "order", "weight", "PSNR", "independent PSNR", "energy above the bound"]
    print_table("The minimisers for seed 0", header, rows)
    yield "The two PSNRs agree within 0.05 dB", max(departures), max(departures) <= 0.05
    yield "The library's energy is within 1e-5 of the least", max(excesses), max(excesses) <= 1e-5
    yield "The paper's stencil beats TV, in dB", f"{min(leads):.2f} to {max(leads):.2f}", min(leads) > 0


def gains():
    rows, claims = [], []
    for case, order in noisy.ORDERS.items():
        for *model, tol in [("reflect", 1.6, noisy.TOL), *(("staggered", order, t) for t in (noisy.TOL, 1e-5, None))]:
            found = np.array([noisy.gain_over_tv(*case, *model, seed, tol) for seed in SEEDS])
            summary = (f"{value:.2f}" for value in (found.mean(), found.min(), found.max()))
            rows.append([*case, *model, tol or "default", *summary, f"{(found > 0).sum()} of {len(found)}"])
            if model[0] == "staggered":
                met = found > TARGETS[case]
                claim = f"Staggered gains over {TARGETS[case]} dB on {', '.join(case)}, tol {tol or 'default'}"
                claims.append((claim, f"for {met.sum()} of {len(met)} seeds", met.all()))
    header = ["scene", "blur", "stencil", "order", "tol", "mean", "least", "most", "seeds with a gain"]
    print_table("Gain over total variation, in dB", header, rows)
    return claims


def _whole_run(solver):
    options = {"model": fd.FractionalTV(1.2, 0.01), "solver": solver, "boundary": "reflect", "workers": 1}
    call = partial(fd.restore, noisy.observed("crop", "gauss"), noisy.PSFS["gauss"], 5e-4, **options)
    times, (*_, result) = zip(*(once(call) for _ in range(5)), strict=True)
    inner = sum(step.inner_iterations for step in result.history)
    return result.iterations, inner, f"{result.energy:.5f}", min(times)


def solvers():
    runs = {
        f'FractionalFGMRES("{name}")': _whole_run(FractionalFGMRES(name)) for name in ("none", "p1", "p2", "cosine")
    }
    runs["SplitBregman()"] = default = _whole_run(None)
    rows = ([f"`{name}`", *run[:3], run[3] / default[3]] for name, run in runs.items())
    print_table("Whole runs", ["solver", "outer steps", "GMRES steps", "energy", "time / split Bregman's"], rows)
    orders = (1.2, 1.6, 2)
    steps = {name: [noisy.steps_to_gap(name, order) for order in orders] for name in ("staggered", "reflect", "zero")}
    header = ["stencil", *(f"order {order}" for order in orders)]
    print_table(
        "Steps of split Bregman to within 1e-3 of the least energy", header, ([k, *v] for k, v in steps.items())
    )
    for name, counts in steps.items():
        yield f"With the {name} stencil it takes at most 30", max(counts), max(counts) <= 30


if __name__ == "__main__":
    plots = cross_sections, eigenvalues, residuals, sizes, restorations, flexible
    regenerate("al-mahdi", table_1, table_2, table_3, *plots, quality, gains, solvers)
