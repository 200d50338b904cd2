"""The tables of Chan, Chan and Wong (1999) beside the printed values.

``python -m bench.papers.cosine_preconditioners [part ...]`` runs the named parts, or all: counts, growth, blurs,
satellite.
"""

import numpy as np
from scipy.io import loadmat

import fastdeblur as fd
from bench.harness import SHARED_DATA, print_table
from bench.papers import cosine_cases as paper
from bench.papers.common import run_parts
from fastdeblur.solvers import LaggedPCG

PRINTED_EXPONENTS = (0.84, 0.68, 0.51, 0.49, 0.22, 0.19)

#: Tables IV and V at n = 63 and beta = 0.1: the mean CG steps of M, P, M_D and P_D.
PRINTED_BLURS = {
    ("gaussian", 2000, 1e-2): (31, 42, 18, 18),
    ("gaussian", 2000, 1e-3): (31, 47, 17, 14),
    ("gaussian", 2000, 1e-4): (46, 55, 29, 30),
    ("gaussian", 2000, 1e-5): (96, 92, 83, 80),
    ("gaussian", 20000, 1e-2): (23, 37, 17, 16),
    ("gaussian", 20000, 1e-3): (14, 36, 9, 12),
    ("gaussian", 20000, 1e-4): (5, 22, 4, 10),
    ("gaussian", 20000, 1e-5): (2, 13, 2, 6),
    ("disc", 0.1, 1e-2): (28, 29, 16, 17),
    ("disc", 0.1, 1e-3): (36, 36, 13, 12),
    ("disc", 0.1, 1e-4): (38, 38, 24, 23),
    ("disc", 0.1, 1e-5): (118, 110, 100, 99),
    ("disc", 0.05, 1e-2): (32, 35, 18, 19),
    ("disc", 0.05, 1e-3): (35, 37, 14, 12),
    ("disc", 0.05, 1e-4): (56, 66, 34, 34),
    ("disc", 0.05, 1e-5): (78, 80, 69, 72),
    ("disc", 0.01, 1e-2): (26, 34, 19, 19),
    ("disc", 0.01, 1e-3): (18, 35, 13, 15),
    ("disc", 0.01, 1e-4): (7, 23, 5, 17),
    ("disc", 0.01, 1e-5): (3, 14, 3, 13),
}

#: Table VI: the mean CG steps of I and M_D in the first five outer steps, for each alpha.
PRINTED_SATELLITE = {1e-4: (176, 19), 1e-5: (152, 21), 1e-6: (105, 30), 1e-7: (154, 40)}


def beside(measured, printed):
    return [f"{found:.0f} ({given})" for found, given in zip(measured, printed, strict=True)]


def means(case):
    return np.array([paper.mean_steps(name, *case) for name in paper.NAMES])


def counts():
    rows = (
        [*case, *beside([paper.restored("M_D", *case).iterations, *means(case)], printed)]
        for case, printed in paper.PRINTED.items()
    )
    print_table("Tables II and III (printed values in brackets)", ["n", "alpha", "beta", "outer", *paper.NAMES], rows)
    held = [case for case in paper.PRINTED if case[0] in (31, 63) and case[1] >= 1e-4]
    ratios = np.array([means(case) / paper.PRINTED[case][1:] for case in held])
    figure = f"{ratios.min():.2f} to {ratios.max():.2f} times, {ratios.size} entries"
    yield "CG steps within 35% of the printed (n = 31, 63; alpha >= 1e-4)", figure, abs(ratios - 1).max() <= 0.35
    share = paper.mean_steps("M_D", 63, 1e-3, 0.1) / paper.mean_steps("I", 63, 1e-3, 0.1)
    yield "M_D takes at most a quarter of I's steps", share, share <= 0.25
    errors = [paper.relative_error(paper.restored("M_D", 63, alpha, 0.1).image) for alpha in (1e-2, 1e-3, 1e-4, 1e-5)]
    figure = (
        f"{', '.join(f'{error:.2f}' for error in errors)}; data {paper.relative_error(paper.observation(63)[1]):.2f}"
    )
    yield "Of alpha = 1e-2 to 1e-5, 1e-3 has the least relative error", figure, np.argmin(errors) == 1


def growth():
    sizes = (31, 63, 127)
    slopes = np.polyfit(np.log(sizes), np.log([means((n, 1e-3, 0.1)) for n in sizes]), 1)[0]
    for name, slope, printed in zip(paper.NAMES, slopes, PRINTED_EXPONENTS, strict=True):
        yield f"{name} grows as n^{printed}, within 0.12", slope, abs(slope - printed) <= 0.12


def blurs():
    names = list(paper.NAMES)[2:]

    def steps(kind, tau, weight):
        return [paper.mean_steps(name, 63, weight, 0.1, kind, tau) for name in names]

    rows = ([*case, *beside(steps(*case), printed)] for case, printed in PRINTED_BLURS.items())
    print_table("Tables IV and V", ["blur", "tau", "alpha", *names], rows)
    least = min(row[1] / row[0] for row in (steps("gaussian", 20000, weight) for weight in (1e-3, 1e-4, 1e-5)))
    yield "P takes at least 1.3 times M's steps (tau = 20000, alpha <= 1e-3)", least, least >= 1.3


def satellite():
    """The paper gives no unit of intensity, so the true image is scaled to span 0 to 1, as its other test images do."""
    path = SHARED_DATA / "satellite" / "atmospheric.mat"
    if not path.exists():
        print(f"\nTable VI needs {path}")
        return
    arrays = loadmat(path)
    truth, data = (arrays[name] / arrays["x_true"].max() for name in ("x_true", "b"))
    h = 1 / (len(data) + 1)

    def row(alpha):
        options = {"model": fd.TV(beta=0.1**0.5 * h), "boundary": "zero", "max_iter": 5, "tol": 1e-12}
        results = [
            fd.restore(data, arrays["PSF"], alpha / h, solver=LaggedPCG(paper.NAMES[name], 1e-2), **options)
            for name in ("I", "M_D")
        ]
        steps = [np.mean([step.inner_iterations for step in result.history]) for result in results]
        error = np.linalg.norm(results[1].image - truth) / np.linalg.norm(truth)
        return alpha, *beside(steps, PRINTED_SATELLITE[alpha]), float(error)

    print_table("Table VI", ["alpha", "I", "M_D", "relative error"], map(row, PRINTED_SATELLITE))


if __name__ == "__main__":
    run_parts(counts, growth, blurs, satellite)
