"""The three tables of Al-Mahdi (2023), beside the printed values."""

import numpy as np
from scipy import linalg, ndimage
from scipy.io import loadmat

import fastdeblur as fd
from bench.harness import SHARED_DATA, print_table
from bench.papers.common import block_averaged, camera
from bench.papers.curvature_cases import set12
from bench.papers.fractional_cases import TOL, FirstStep, motion_with_psnr
from bench.papers.fractional_oracle import derivative
from bench.papers.fractional_quality import PSFS
from bench.tuning import needs
from fastdeblur.metrics import psnr

METHODS = ("none", "p1", "p2")
#: The most steps in Table 1, which none of its solves needs; and the paper's limit in Tables 2 and 3.
MOST_STEPS, LIMIT = 2000, 120

#: (n, order, weight, beta) gives the steps and the seconds of the `METHODS`.
TABLE_1 = {
    (32, 1.3, 1e-3, 1): ((53, 30, 32), (3.44, 1.88, 1.98)),
    (64, 1.8, 1e-8, 0.1): ((301, 166, 194), (39.71, 20.97, 20.55)),
    (128, 1.6, 1e-6, 0.01): ((178, 68, 91), (76.64, 35.86, 38.22)),
}
#: (n, order, weight) gives the PSNR of the data, the steps of P1 and P2, and the PSNR of the rival and the `METHODS`.
TABLE_2 = {
    (64, 1.6, 1e-4): (20.1827, (20, 18), (47.2230, 48.6422, 49.0131, 48.9233)),
    (128, 1.8, 1e-4): (20.1124, (40, 22), (45.2243, 46.0352, 46.8526, 46.8957)),
    (256, 1.9, 1e-7): (20.5531, (60, 38), (40.3331, 44.1220, 44.6277, 44.6241)),
}
TABLE_3 = {
    (64, 1.7, 1e-4): (20.2985, (41, 26), (25.9869, 26.5625, 26.7861, 26.8283)),
    (128, 1.9, 1e-7): (20.4559, (65, 45), (24.1417, 25.1908, 25.4312, 25.6952)),
}


def table_1():
    rows, ours = [], []
    for case, (steps, seconds) in TABLE_1.items():
        rows.append([*case, "printed", *steps, "", "", *_shares(steps), *_shares(seconds)])
        for blur, psf in PSFS.items():
            first = FirstStep(fd.blur(camera(case[0]), psf, "zero"), psf, *case[1:])
            solves = [first.solve(name, MOST_STEPS) for name in (*METHODS, "cosine")]
            if max(solve.residual for solve in solves) > 1.1 * TOL:
                raise RuntimeError(f"a solve of {case} under {blur} did not converge")
            counts, times = [solve.steps for solve in solves], [solve.seconds for solve in solves]
            ours.append(counts)
            schur = first.steps_of_schur_system(MOST_STEPS)
            rows.append([*case, blur, *counts, schur, *_shares(counts), *_shares(times)])
    shares = [f"{what}, {name} / NP" for what in ("steps", "time") for name in ("P1", "P2")]
    header = ["N", "order", "weight", "beta", "blur", "NP", "P1", "P2", "cosine", "Schur", *shares]
    print_table("Steps, and ratios to the solve without a preconditioner", header, rows)
    share = max(max(counts[1:3]) / counts[0] for counts in ours)
    yield "P1 and P2 take at most 0.6 of NP's steps in every row", share, share <= 0.6
    yield _in_every_row("P1 takes fewer steps than P2, as printed", [counts[1] < counts[2] for counts in ours])
    yield _in_every_row("The cosine preconditioner takes the fewest", [counts[3] < min(counts[:3]) for counts in ours])


@needs("set12")
def table_2():
    peppers = set12(3)
    rows, exact, ours = [], [], []
    for (n, order, weight), printed in TABLE_2.items():
        truth = block_averaged(peppers, n)
        length = motion_with_psnr(truth, printed[0])
        rows.append([n, order, weight, "printed", *_printed(*printed)])
        for blur, psf in (("gauss", PSFS["gauss"]), (f"motion of {length}", fd.psf.motion(length))):
            data = fd.blur(truth, psf, "zero")
            solves = [FirstStep(data, psf, 1, 1e-4, 1, "staggered").solve("p1", LIMIT)]
            solves += [FirstStep(data, psf, order, weight, 1).solve(name, LIMIT) for name in METHODS]
            scores = [psnr(truth, solve.image) for solve in solves]
            rows.append([n, order, weight, blur, *_cells(psnr(truth, data), map(_steps, solves), scores)])
            ours.append((solves, scores, printed[2][2]))
        exact.append([n, *_exact_row(truth, length, order, weight)])
    print_table("Steps and PSNR", _header("blur", "TV"), rows)
    header = ["N", "weight", "TV", "fractional", "fractional, weight / 100", "fractional, weight / 10000"]
    print_table("PSNR under motion, with the first system solved directly", header, exact)
    yield _in_every_row(f"P1 and P2 converge within {LIMIT} steps", [_converged(*row[0][2:]) for row in ours])
    yield _in_every_row("P1 is within 1 dB of its printed PSNR", [abs(row[1][2] - row[2]) <= 1 for row in ours])
    yield _in_every_row("P1 has a higher PSNR than TV", [row[1][2] > row[1][0] for row in ours])


def _exact_row(truth, length, order, weight):
    """Horizontal motion makes the first step a Sylvester equation, which SciPy solves from dense matrices."""
    blur = ndimage.convolve1d(np.eye(len(truth)), fd.psf.motion(length)[0], axis=0, mode="constant")
    normal, fractional = blur.T @ blur, derivative(len(truth), "zero", order)

    def score(slope, weight):
        stiffness = weight * slope.T @ slope
        return psnr(truth, linalg.solve_sylvester(stiffness, normal + stiffness, truth @ normal))

    scores = score(derivative(len(truth)), weight), *(score(fractional, weight / k) for k in (1, 1e2, 1e4))
    return weight, *(f"{value:.2f}" for value in scores)


@needs("satellite")
def table_3():
    satellite = loadmat(SHARED_DATA / "satellite" / "poisson.mat")["obj"].astype(float)
    psf, rows, noisy = fd.psf.gaussian(3**0.5, 9), [], []
    for (n, order, weight), printed in TABLE_3.items():
        truth = block_averaged(satellite / satellite.max(), n)
        blurred = np.maximum(fd.blur(truth, psf, "zero"), 0)
        rows.append([n, order, weight, "printed", *_printed(*printed)])
        for peak in (None, 1e4, 255, 25.5):
            data = np.random.default_rng(0).poisson(peak * blurred) / peak if peak else blurred
            solves = [FirstStep(data, psf, order, weight, 1).solve(name, LIMIT) for name in METHODS]
            steps, score = _poisson_rival(truth, data, psf, order, peak) if peak else ("", None)
            scores = [score, *(psnr(truth, solve.image) for solve in solves)]
            cells = _cells(psnr(truth, data), [steps, *map(_steps, solves)], scores)
            rows.append([n, order, weight, f"{peak:g}" if peak else "no noise", *cells])
            if peak:
                noisy.append((psnr(truth, data), *scores))
    print_table("Steps and PSNR", _header("photons at white", "NFOV"), rows)
    yield _in_every_row("Under noise, P1 improves on the data", [row[3] > row[0] for row in noisy])
    yield _in_every_row("Under noise, P1 beats the Poisson model", [row[3] > row[1] for row in noisy])
    yield _in_every_row("The Poisson model improves on the data", [row[1] > row[0] for row in noisy])


def _poisson_rival(truth, data, psf, order, peak):
    """The steps and PSNR of the paper's stencil under the Poisson likelihood, at the best of eleven weights."""
    options = {"model": fd.FractionalTV(order, stencil="zero"), "boundary": "zero", "noise": "poisson", "workers": 1}
    results = (fd.restore(peak * data, psf, w, tol=TOL, max_iter=LIMIT, **options) for w in np.logspace(-5, 0, 11))
    best = max(results, key=lambda result: psnr(truth, result.image / peak))
    return best.iterations if best.converged else f"{LIMIT}+", psnr(truth, best.image / peak)


def _shares(values):
    return [f"{value / values[0]:.2f}" for value in values[1:3]]


def _converged(*solves):
    return all(solve.residual <= 1.01 * TOL for solve in solves)


def _steps(solve):
    return solve.steps if _converged(solve) else f"{LIMIT}+"


def _header(setting, rival):
    columns = [f"{what}, {name}" for what in ("steps", "PSNR") for name in (rival, "NP", "P1", "P2")]
    return ["N", "order", "weight", setting, "PSNR, data", *columns]


def _cells(data, steps, scores):
    return [f"{data:.2f}", *steps, *("" if score is None else f"{score:.2f}" for score in scores)]


def _printed(data, steps, scores):
    return _cells(data, [f"{LIMIT}+", f"{LIMIT}+", *steps], scores)


def _in_every_row(claim, verdicts):
    return claim, f"in {sum(verdicts)} of {len(verdicts)} rows", all(verdicts)
