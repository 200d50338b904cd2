"""The tables of Shi and Chang (2013) beside the printed values.

``python -m bench.papers.split_bregman_amg [part ...]`` runs the named parts, or all: table_1, table_6,
algorithms_2_and_3, algorithm_4.
"""

import math

import numpy as np

import fastdeblur as fd
from bench.harness import print_table
from bench.papers.common import run_parts
from bench.papers.split_bregman_cases import (
    ALGORITHM_3_CASES,
    PSFS,
    TABLE_1,
    algorithm_3_problem,
    minimum,
    steps_to_reach,
    table_6_run,
)
from fastdeblur.operators.differences import laplacian_symbol
from fastdeblur.operators.stabilizers import critical_shift, five_point_mask
from fastdeblur.operators.symbols import cosine_symbol
from fastdeblur.solvers import DualClip, SplitBregman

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
    print_table("Table 1: critical values (printed values in brackets)", header, rows)
    shifts, mask = np.array(errors)[:, :3].max(), np.array(errors)[:, 3:].max()
    yield "The critical values are within 0.01", shifts, shifts <= 0.01
    yield "(a, b) is within 0.025, and exact in hundredths", mask, mask <= 0.025 and on_grid


def steps(scene, gamma, krylov, seed=0):
    """Outer steps to a residual of 1e-4: infinite if the run diverges, NaN if 500 do not do."""
    try:
        result = table_6_run(scene, gamma, krylov, seed, 500)
    except fd.DivergenceError:
        return DIVERGES
    return result.iterations if result.converged else math.nan


def table_6():
    def cell(count):
        return ">500" if math.isnan(count) else "div" if count == DIVERGES else str(count)

    found = {(scene, m): [steps(scene, gamma, m) for gamma in GAMMAS] for scene in TABLE_6 for m in range(3)}
    rows = (
        [scene, m, *(f"{cell(ours)} ({cell(theirs)})" for ours, theirs in zip(counts, TABLE_6[scene][m], strict=True))]
        for (scene, m), counts in found.items()
    )
    print_table("Table 6: steps of Algorithm 1 for each gamma", ["image", "M", *map(str, GAMMAS[:-1]), "B(a,b)"], rows)
    plain = found["satellite", 0]
    # Axes: image and seed, Krylov depth, and gamma = 1.2 or the five-point term.
    counts = np.array(
        [
            [[steps(scene, gamma, m, seed) for gamma in (1.2, None)] for m in range(3)]
            for scene in TABLE_6
            for seed in range(3)
        ]
    )
    one, two = (counts[:, 1:, 0] / counts[:, :1, 0]).max(axis=0)
    five = (counts[..., 1] / counts[..., 0]).max()
    yield "Satellite, M=0: diverges for gamma <= 0.8", ", ".join(map(cell, plain[:4])), plain[:4] == [DIVERGES] * 4
    stable = [steps("satellite", 1.0, 0), *plain[5:-1]]
    yield "Satellite, M=0: converges for gamma >= 1", ", ".join(map(cell, stable)), np.isfinite(stable).all()
    yield "M=1 needs at most 0.65 of the steps of M=0 (worst of 2 images, 3 seeds)", one, one <= 0.65
    yield "M=2 needs at most 0.5 of them", two, two <= 0.5
    yield "B(a,b) needs at most 1.25 times the steps of gamma=1.2", five, five <= 1.25


def default_steps(energy, case, solver):
    """Steps with the penalty and over-relaxation that the solver sets itself."""
    problem = algorithm_3_problem(case)
    options = {"boundary": "reflect", "normalize": False, "tol": 1e-12, "callback": lambda step: step.energy <= energy}
    return fd.restore(problem.data[0], problem.psf, problem.weight, solver=solver, **options).iterations


def algorithms_2_and_3():
    rows = []
    for case, (_, *settings) in ALGORITHM_3_CASES.items():
        energy = minimum(case, 20_000) * (1 + 1e-4)
        printed = [steps_to_reach(energy, case, multigrid, m) for multigrid in (False, True) for m in (0, 2)]
        defaults = [default_steps(energy, case, SplitBregman("amg", krylov=m)) for m in (0, 2)]
        rows.append([case, ", ".join(map(str, settings)), *printed, *defaults])
    header = ["image", "blur, sigma, mu, lambda", "Alg. 2", "M=2", "Alg. 3", "M=2", 'inner="amg"', "krylov=2"]
    print_table("Steps until the energy is within 1e-4 of the minimum", header, rows)
    most, gain = max(row[4] for row in rows), max(row[5] / row[4] for row in rows)
    yield "Algorithm 3 needs at most 500 steps", most, most <= 500
    yield "With Krylov acceleration of the whole state, at most 0.85 as many", gain, gain <= 0.85


def algorithm_4():
    try:
        DualClip(0.26)
    except ValueError:
        refused = True
    else:
        refused = False
    yield "Algorithm 4 refuses lambda / mu above 1/4", "refused" if refused else "accepted", refused


if __name__ == "__main__":
    run_parts(table_1, table_6, algorithms_2_and_3, algorithm_4)
