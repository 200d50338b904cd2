"""Regenerates docs/reproductions/chan-chan-wong.md: the tables of Chan, Chan and Wong (1999) beside the printed values.

``python -m bench.papers.cosine_preconditioners [part ...]`` runs the named parts, or all.
"""

import time
import timeit
from functools import partial

import numpy as np
from scipy.io import loadmat

import fastdeblur as fd
from bench.harness import SHARED_DATA, print_table
from bench.papers import cosine_cases as paper
from bench.papers.common import figure, regenerate
from bench.papers.cosine_plots import growth, images, parameters, spectra
from bench.papers.cosine_printed import ALPHAS, OVER_400, SATELLITE, TABLES
from bench.tuning import needs
from fastdeblur.preconditioners.approximants import Cosines
from fastdeblur.solvers import LaggedPCG

CASE = ("n", "alpha", "beta", "blur", "tau")


def beside(measured, printed):
    return [f"{a:.0f} ({'>400' if b == OVER_400 else b})" for a, b in zip(measured, printed, strict=True)]


def columns(table):
    return list(paper.NAMES)[0 if table in ("II", "III") else 2 :]


def measured(table, case):
    """A row as the paper has it. The outer steps are M_D's."""
    return [paper.restored("M_D", *case).iterations, *(paper.mean_steps(name, *case) for name in columns(table))]


def print_counts(table, *varied):
    rows = (
        [*(case[CASE.index(name)] for name in varied), *beside(measured(table, case), printed)]
        for case, printed in TABLES[table].items()
    )
    print_table("Outer steps and mean CG steps", [*varied, "outer", *columns(table)], rows)


def table_1():
    sides, times = (128, 256, 512, 1024), []
    for n in sides:
        basis, (psf, down, right) = Cosines((n, n)), np.random.default_rng(0).random((3, n, n))
        calls = partial(basis.of_toeplitz, psf), partial(basis.of_five_point, down, right)
        number = (1024 // n) ** 2
        times.append([min(timeit.repeat(call, timer=time.process_time, number=number)) / number for call in calls])
    rows = (
        [n, n * n * np.log(n) / (128**2 * np.log(128)), *np.divide(row, times[0])]
        for n, row in zip(sides, times, strict=True)
    )
    print_table("Time to construct c(A), over that at n = 128", ["n", "n^2 log n", "Toeplitz", "five-point"], rows)
    power = np.polyfit(np.log(sides), np.log(times), 1)[0].max()
    yield "Both times grow by a lower power of n than a product of n x n matrices, 3", power, power < 3


def table_2():
    print_counts("II", "n", "beta")


def table_3():
    print_counts("III", "n", "alpha")


def mild_blur_claims(blur, tau):
    for product, cosine in (("P", "M"), ("P_D", "M_D")):
        cases = [(63, alpha, 0.1, blur, tau) for alpha in ALPHAS]
        ratios = [paper.mean_steps(product, *case) / paper.mean_steps(cosine, *case) for case in cases]
        listed = ", ".join(f"{ratio:.2f}" for ratio in ratios)
        yield f"tau = {tau}: {product} takes more steps than {cosine} at each alpha (ratios)", listed, min(ratios) > 1
        if (blur, product) == ("gaussian", "P"):
            yield f"tau = {tau}: P takes at least 1.3 times M's steps at each alpha", min(ratios), min(ratios) >= 1.3


def table_4():
    print_counts("IV", "tau", "alpha")
    yield from mild_blur_claims("gaussian", 20000)


def table_5():
    print_counts("V", "tau", "alpha")
    yield from mild_blur_claims("disc", 0.01)


def agreement():
    """Each entry is (table, alpha, ours over printed)."""
    inner, outer = [], []
    for table, rows in TABLES.items():
        for case, printed in rows.items():
            first, *rest = np.divide(measured(table, case), printed)
            outer.append((table, case[1], first))
            inner += [(table, case[1], ratio) for ratio, b in zip(rest, printed[1:], strict=True) if b != OVER_400]

    def summary(entries, key=None):
        ratios = np.array([ratio for *keys, ratio in entries if key is None or key in keys])
        return [f"{(abs(ratios - 1) <= 0.35).sum()} of {ratios.size}", ratios.min(), np.median(ratios), ratios.max()]

    groups = {f"Table {table}": table for table in TABLES} | {f"alpha = {a:g}": a for a in ALPHAS} | {"all": None}
    rows = ([name, *summary(inner, key), *summary(outer, key)] for name, key in groups.items())
    header = ["entries", "CG within 35%", "least", "median", "most", "outer within 35%", "least", "median", "most"]
    print_table("Our counts over the printed ones", header, rows)
    for name, entries in (("CG", inner), ("outer", outer)):
        close = all(abs(ratio - 1) <= 0.35 for *_, ratio in entries)
        yield f"Every {name} count of Tables II to V is within 35% of the printed one", summary(entries)[0], close


def differences():
    """For each table, the entry that lies furthest from the printed one."""
    rows = []
    for table, printed in TABLES.items():
        entries = {
            (name, *case): count
            for case, row in printed.items()
            for name, count in zip(columns(table), row[1:], strict=True)
            if count != OVER_400
        }
        entry = max(entries, key=lambda entry: abs(np.log(paper.mean_steps(*entry) / entries[entry])))
        draws, outer = [paper.restored(*entry, seed) for seed in range(10)], printed[entry[1:]][0]
        spans = [[paper.cg_steps(draw) for draw in draws], [draw.iterations for draw in draws]]
        cg_span, outer_span = (f"{min(span):.0f} to {max(span):.0f}" for span in spans)
        as_long = paper.cg_steps(paper.solve(*entry, fall=1e-14, max_iter=outer))
        name, n, alpha, beta, _, tau = entry
        rows.append(
            [table, name, n, alpha, beta, str(tau), f"{cg_span} ({entries[entry]})", as_long, f"{outer_span} ({outer})"]
        )
    header = [
        "table",
        "column",
        "n",
        "alpha",
        "beta",
        "tau",
        "CG, 10 draws",
        "CG, printed outer steps",
        "outer, 10 draws",
    ]
    print_table("The entry of each table that differs most", header, rows)
    with figure("chan-outer", "The gradient's norm against the outer steps", size=(7, 3.5)) as axes:
        for k, alpha in enumerate(ALPHAS):
            outer = TABLES["III"][63, alpha, 0.1, "gaussian", 200][0]
            result, (psf, data) = paper.solve("M_D", 63, alpha, 0.1, fall=1e-14, max_iter=outer), paper.observation(63)
            first, last = (np.linalg.norm(paper.gradient(u, psf, data, alpha, 0.1)) for u in (data, result.image))
            norms = np.array([step.residual for step in result.history])
            axes.semilogy([1, *norms / norms[-1] * last / first], f"C{k}-o", markevery=[-1], label=f"alpha = {alpha:g}")
        axes.axhline(1e-3, color="gray", linestyle=":")
        axes.set(xlabel="outer step", ylabel="gradient's norm over the first", title="n = 63, beta = 0.1")
        axes.legend()


@needs("satellite")
def table_6():
    """The paper gives no unit of intensity, so the true image is scaled to span 0 to 1, as its other test images do."""
    arrays = loadmat(SHARED_DATA / "satellite" / "atmospheric.mat")
    truth, data = (arrays[name] / arrays["x_true"].max() for name in ("x_true", "b"))
    h = 1 / (len(data) + 1)
    options = {"model": fd.TV(beta=0.1**0.5 * h), "boundary": "zero", "max_iter": 5, "tol": 1e-12}
    rows, ratios = [], []
    for alpha, (*printed, first, fifth) in SATELLITE.items():
        plain, scaled = (
            fd.restore(data, arrays["PSF"], alpha / h, solver=LaggedPCG(paper.NAMES[name], 1e-2), **options)
            for name in ("I", "M_D")
        )
        steps = paper.cg_steps(plain), paper.cg_steps(scaled)
        fall = f"{scaled.history[4].residual / scaled.history[0].residual:.3f} ({fifth / first:.3f})"
        rows.append(
            [alpha, *beside(steps, printed), fall, np.linalg.norm(scaled.image - truth) / np.linalg.norm(truth)]
        )
        ratios += list(np.divide(steps, printed))
    print_table("Mean CG steps", ["alpha", "I", "M_D", "gradient, step 5 over step 1", "relative error"], rows)
    span = f"{min(ratios):.2f} to {max(ratios):.2f} times"
    yield "Every CG count is within 35% of the printed one", span, max(abs(ratio - 1) for ratio in ratios) <= 0.35


if __name__ == "__main__":
    tables = table_1, table_2, table_3, table_4, table_5
    regenerate("chan-chan-wong", *tables, agreement, differences, parameters, growth, spectra, images, table_6)
