"""Regenerates docs/reproductions/shi-chang.md: the tables of Shi and Chang (2013) beside the printed values.

``python -m bench.papers.split_bregman_amg [part ...]`` runs the named parts, or all.
"""

import math
from functools import cache

import numpy as np

import fastdeblur as fd
from bench.harness import print_table
from bench.papers.common import figure, regenerate
from bench.papers.split_bregman_cases import (
    ALGORITHM_3_CASES,
    PSFS,
    SIDE,
    TABLE_1,
    TABLE_6_SETTINGS,
    algorithm_3_problem,
    energies_down_to,
    minimum,
    table_6_run,
)
from bench.papers.split_bregman_errors import phillips_satellite, step_limit, table_2, table_3, table_4, table_5
from fastdeblur.operators.differences import laplacian_symbol
from fastdeblur.operators.stabilizers import critical_shift, five_point_mask
from fastdeblur.operators.symbols import cosine_symbol
from fastdeblur.solvers import SplitBregman

DIVERGES = math.inf
GAMMAS = (0.2, 0.4, 0.6, 0.8, 0.9, 1.2, 2, 4, 10, None)
#: Table 6 as printed, for Krylov depths 0, 1 and 2.
TABLE_6 = {
    "satellite": (
        (*[DIVERGES] * 4, 53, 60, 81, 136, 297, 46),
        (*[DIVERGES] * 2, 148, 50, 48, 28, 32, 48, 93, 23),
        (*[DIVERGES] * 2, 37, 28, 28, 27, 29, 41, 78, 22),
    ),
    "shapes": (
        (*[DIVERGES] * 2, 109, 109, 109, 113, 119, 131, 162, 109),
        (DIVERGES, 39, 37, 36, 36, 37, 40, 44, 65, 36),
        (DIVERGES, 34, 32, 32, 33, 33, 35, 42, 57, 32),
    ),
}


def best_mask_on_grid(psf):
    """Equation (55) by trying every a and b in hundredths."""
    power, neighbours = cosine_symbol(psf, (64, 64)) ** 2, 4 - laplacian_symbol((64, 64), (1, 1), False)

    def norm(mask):
        b = mask[0] + mask[1] * neighbours
        return np.abs(b - power).max() if (2 * b >= power).all() else math.inf

    return min(((a / 100, b / 100) for a in range(100) for b in range(30)), key=norm)


def table_1():
    rows, errors, on_grid = [], [], True
    for blur, printed in TABLE_1.items():
        psf, grid = PSFS[blur], best_mask_on_grid(PSFS[blur])
        found = [*(critical_shift(name, psf) for name in ("epsilon", "delta", "gamma")), *five_point_mask(psf)]
        rows.append([blur, *(f"{ours:.3f} ({theirs})" for ours, theirs in zip(found, printed, strict=True)), grid])
        errors.append(np.abs(np.subtract(found, printed)))
        on_grid &= grid == printed[3:]
    header = ["blur", "epsilon*", "delta*", "gamma*", "a*", "b*", "(a, b) in hundredths"]
    print_table("Critical values", header, rows)
    shifts, mask = np.array(errors)[:, :3].max(), np.array(errors)[:, 3:].max()
    yield "The critical values are within 0.01", shifts, shifts <= 0.01
    yield "(a, b) is within 0.025, and exact in hundredths", mask, mask <= 0.025 and on_grid


@cache
def residuals(scene, gamma, krylov, side, seed=0, beta=0.1, share=1):
    """The residual after each outer step, and the steps to 1e-4: infinite if the run diverges, NaN if 500 do not do."""
    seen = []
    try:
        result = table_6_run(scene, gamma, krylov, seed, 500, side, share, beta=beta, callback=seen.append)
    except fd.DivergenceError:
        count = DIVERGES
    else:
        count = result.iterations if result.converged else math.nan
    return [step.residual for step in seen], count


def steps(*case):
    return residuals(*case)[1]


def cell(count):
    return ">500" if math.isnan(count) else "div" if count == DIVERGES else str(count)


def listed(counts):
    return ", ".join(map(cell, counts))


def gamma_sweep(side, seeds):
    """Table 6 from the first seed, and its claims. Those of ratios take the worst of both images and all seeds."""
    found = {(scene, m): [steps(scene, gamma, m, side) for gamma in GAMMAS] for scene in TABLE_6 for m in range(3)}
    rows = (
        [scene, m, *(f"{cell(ours)} ({cell(theirs)})" for ours, theirs in zip(counts, TABLE_6[scene][m], strict=True))]
        for (scene, m), counts in found.items()
    )
    header = ["image", "M", *map(str, GAMMAS[:-1]), "B(a,b)"]
    print_table(f"Steps of Algorithm 1 for each gamma, {side} x {side}", header, rows)
    for scene, printed in TABLE_6.items():
        ours, theirs = np.array([found[scene, m] for m in range(3)]), np.array(printed)
        same = (ours == DIVERGES) == (theirs == DIVERGES)
        yield f"{scene}: the same entries diverge as in the paper", f"{same.sum()} of {same.size} agree", same.all()
        ratios = np.divide(*(counts[same & (theirs != DIVERGES)] for counts in (ours, theirs)))
        span = f"{ratios.min():.2f} to {ratios.max():.2f} times"
        yield f"{scene}: where both converge, the counts are within 35%", span, abs(ratios - 1).max() <= 0.35
        stable = [steps(scene, 1.0, 0, side), *found[scene, 0][5:-1]]
        yield f"{scene}, M=0: converges for gamma = 1, 1.2, 2, 4, 10", listed(stable), np.isfinite(stable).all()
        yield f"{scene}, M=0: the steps rise with gamma from 1.2", listed(stable[1:]), min(np.diff(stable[1:])) > 0

    def worst(over, under):
        ratios = [
            [steps(scene, *case, side, *seed) for case in (over, under)]
            for scene in TABLE_6
            for seed in [(), *((seed,) for seed in range(1, seeds))]
        ]
        return float(np.max(np.divide(*np.transpose(ratios))))

    one, two = (worst((1.2, m), (1.2, 0)) for m in (1, 2))
    yield "At gamma = 1.2, M=1 needs at most 0.65 of the steps of M=0", one, one <= 0.65
    yield "At gamma = 1.2, M=2 needs at most 0.5 of them", two, two <= 0.5
    five, critical = (float(np.max([worst((None, m), (gamma, m)) for m in range(3)])) for gamma in (1.2, 0.9))
    yield "B(a,b) needs at most 1.25 times the steps of gamma = 1.2, for each M", five, five <= 1.25
    yield "B(a,b) needs no more steps than gamma = 0.9, the column nearest gamma*", critical, critical <= 1


def table_6():
    yield from gamma_sweep(SIDE, 1)
    with figure("shi-chang-residuals", "Residuals of Algorithm 1 on the satellite", 1, 2) as (left, right):
        for axes, cases in (
            (left, [(gamma, 0) for gamma in (0.6, 0.8, 0.9, 2, 10, None)]),
            (right, [(g, m) for g in (0.6, 1.2) for m in range(3)]),
        ):
            for gamma, m in cases:
                history = residuals("satellite", gamma, m, SIDE)[0]
                name = "B(a,b)" if gamma is None else f"gamma = {gamma}"
                axes.semilogy(range(1, len(history) + 1), history, label=f"{name}, M={m}")
            axes.set(xlabel="outer step", ylabel="normalised residual", xlim=(0, 130))
            axes.legend(fontsize="small", loc="upper right")


def table_6_small():
    yield from gamma_sweep(64, 3)


def open_settings():
    gammas = (0.4, 0.6, 0.9, 2, 10, None)
    printed = [TABLE_6["shapes"][0][GAMMAS.index(gamma)] for gamma in gammas]

    def row(share, beta):
        counts = (steps("shapes", gamma, 0, SIDE, 0, beta, share) for gamma in gammas)
        cells = (f"{cell(ours)} ({cell(theirs)})" for ours, theirs in zip(counts, printed, strict=True))
        return share * TABLE_6_SETTINGS["shapes"][1] * SIDE, beta, *cells

    rows = row(1, 1.0), row(1, 10.0), row(1 / 4, 0.1)
    print_table("Steps on the shapes with M=0", ["weight", "beta", *map(str, gammas[:-1]), "B(a,b)"], rows)


def default_steps(energy, case, solver):
    """Steps with the penalty and over-relaxation that the solver sets itself."""
    problem = algorithm_3_problem(case)
    options = {"boundary": "reflect", "normalize": False, "tol": 1e-12, "callback": lambda step: step.energy <= energy}
    result = fd.restore(problem.data[0], problem.psf, problem.weight, solver=solver, **options)
    return result.iterations if result.energy <= energy else "never"


def convergence():
    rows, names = [], ["Alg. 2", "Alg. 2, M=2", "Alg. 3", "Alg. 3, M=2"]
    with figure("shi-chang-energies", "The energy's excess for Algorithms 2 and 3", 1, 4, (10, 3)) as panels:
        for axes, (case, (_, *settings)) in zip(panels, ALGORITHM_3_CASES.items(), strict=True):
            least = minimum(case, 20_000)
            energy = least * (1 + 1e-4)
            runs = [energies_down_to(energy, case, multigrid, m) for multigrid in (False, True) for m in (0, 2)]
            defaults = [default_steps(energy, case, SplitBregman("amg", krylov=m)) for m in (0, 2)]
            rows.append([case, ", ".join(map(str, settings)), *map(len, runs), *defaults, runs[3][4] / least - 1])
            for name, energies, style in zip(names, runs, ("C0-", "C1-", "C2--", "C3--"), strict=True):
                axes.semilogy(range(1, len(energies) + 1), energies / least - 1, style, label=name)
            axes.set(title=case, xlabel="step")
        panels[0].set(ylabel="energy over the minimum, less 1")
        panels[0].legend(fontsize="small")
    header = ["image", "blur, sigma, mu, lambda", *names, 'inner="amg"', "krylov=2", "excess at step 5"]
    print_table("Steps until the energy is within 1e-4 of the minimum", header, rows)
    most, gain = max(row[4] for row in rows), max(row[5] / row[4] for row in rows)
    yield "Algorithm 3 needs at most 500 steps", most, most <= 500
    yield "With Krylov acceleration of the whole state, at most 0.85 as many", gain, gain <= 0.85


if __name__ == "__main__":
    errors = table_2, table_3, step_limit, table_4, table_5
    regenerate("shi-chang", table_1, *errors, table_6, open_settings, table_6_small, convergence, phillips_satellite)
