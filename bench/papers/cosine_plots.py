"""The plots of Chan, Chan and Wong (1999), and the eigenvalues behind them."""

import math

import numpy as np
from scipy import linalg, signal

from bench.harness import print_table
from bench.papers import cosine_cases as paper
from bench.papers.common import figure
from bench.papers.cosine_printed import ALPHAS, BETAS, EXPONENTS, SIZES, TABLES
from fastdeblur.operators.blur import Blur
from fastdeblur.operators.diffusion import EdgeDiffusion
from fastdeblur.preconditioners.approximants import Cosines
from fastdeblur.preconditioners.cosine import CosinePreconditioner, DiagonalPreconditioner, blur_eigenvalues


def _columns(table, cases):
    """The mean CG steps, ours and the printed, with a row for each case and a column for each preconditioner."""
    ours = [[paper.mean_steps(name, *case) for name in paper.NAMES] for case in cases]
    return np.array(ours), np.array([TABLES[table][*case, "gaussian", 200][1:] for case in cases])


def _draw_steps(axes, x, ours, printed, **labels):
    for k, name in enumerate(paper.NAMES):
        axes.loglog(x, ours[:, k], f"C{k}-", label=name)
        axes.loglog(x, printed[:, k], f"C{k}o", fillstyle="none")
    axes.set(ylabel="mean CG steps", **labels)


def parameters():
    by_beta = _columns("II", [(127, 1e-3, beta) for beta in BETAS])
    by_alpha = _columns("III", [(127, alpha, 0.1) for alpha in ALPHAS])
    with figure("chan-parameters", "Mean CG steps against beta and alpha", 1, 2) as (left, right):
        _draw_steps(left, BETAS, *by_beta, xlabel="beta", title="n = 127, alpha = 0.001")
        _draw_steps(right, ALPHAS, *by_alpha, xlabel="alpha", title="n = 127, beta = 0.1")
        right.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    cases = [(127, 1e-3, beta) for beta in BETAS] + [(127, alpha, 0.1) for alpha in ALPHAS if alpha != 1e-3]
    rows = (
        [*case[1:], *(paper.seconds(name, *case) / paper.seconds("I", *case) for name in list(paper.NAMES)[1:])]
        for case in cases
    )
    print_table("Processor time over that of I, at n = 127", ["alpha", "beta", *list(paper.NAMES)[1:]], rows)
    steps = np.vstack([by_beta[0], by_alpha[0]])
    share = (steps[:, 4:].max(axis=1) / steps[:, :4].min(axis=1)).max()
    yield "At n = 127, M_D and P_D take fewer steps than the other four (largest ratio)", share, share < 1
    rise = (by_beta[0][:-1] / by_beta[0][1:]).min()
    yield "At n = 127, each smaller beta takes more steps (least ratio)", rise, rise > 1
    share = paper.mean_steps("M_D", 63, 1e-3, 0.1) / paper.mean_steps("I", 63, 1e-3, 0.1)
    yield "At n = 63, alpha = 0.001, beta = 0.1, M_D takes at most a quarter of I's steps", share, share <= 0.25


def growth():
    steps = {beta: _columns("II", [(n, 1e-3, beta) for n in SIZES]) for beta in EXPONENTS}
    with figure("chan-growth", "Mean CG steps against n", 1, 2) as panels:
        for axes, beta in zip(panels, steps, strict=True):
            _draw_steps(axes, SIZES, *steps[beta], xlabel="n", title=f"alpha = 0.001, beta = {beta}")
            axes.set_xticks(SIZES, map(str, SIZES))
            axes.set_xticks([], minor=True)
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    rows, errors = [], {}
    for beta, stated in EXPONENTS.items():
        rows.append([beta, "Figure 2", *(f"({slope})" for slope in stated)])
        for first in (1, 0):
            ours, printed = (np.polyfit(np.log(SIZES[first:]), np.log(part[first:]), 1)[0] for part in steps[beta])
            cells = (f"{a:.2f} ({b:.2f})" for a, b in zip(ours, printed, strict=True))
            rows.append([beta, f"n = {SIZES[first]} to 127", *cells])
            errors[beta, SIZES[first]] = np.abs(ours - stated).max()
    print_table("The power of n by which the steps grow", ["beta", "fit", *paper.NAMES], rows)
    for (beta, n), error in errors.items():
        yield f"beta = {beta}, fitted from n = {n}: all six are within 0.12 of Figure 2", error, error <= 0.12


def spectra():
    n, alpha, beta = 31, 1e-3, 0.1
    psf, u = paper.observation(n)[0], paper.restored("M_D", n, alpha, beta).image
    psf, diffusion = psf / psf.sum(), EdgeDiffusion(u.shape, alpha * (n + 1), math.sqrt(beta) / (n + 1), True, False)
    diffusion.lag(u)

    def dense(operator):
        return np.array([operator(unit).flatten() for unit in np.eye(n * n).reshape(-1, n, n)]).T

    blur = dense(lambda v: signal.convolve(v, psf, "same"))
    root = linalg.cholesky(blur.T @ blur + dense(lambda v: diffusion.add(v, np.zeros(u.shape))))
    basis = Cosines(u.shape)
    symbol, gamma = blur_eigenvalues(basis, Blur(psf, u.shape, "zero")), math.sqrt(alpha)
    preconditioners = {
        "Delta": DiagonalPreconditioner(symbol.max(), diffusion),
        "M": CosinePreconditioner(basis, symbol, diffusion, False),
        "P": CosinePreconditioner(basis, symbol, diffusion, False, gamma),
        "M_D": CosinePreconditioner(basis, symbol, diffusion, True),
        "P_D": CosinePreconditioner(basis, symbol, diffusion, True, gamma),
    }
    values = {"I": linalg.eigvalsh(root @ root.T)}
    for name, preconditioner in preconditioners.items():
        preconditioner.update()
        values[name] = linalg.eigvalsh(root @ dense(preconditioner) @ root.T)
    with figure("chan-spectra", "Eigenvalues of the preconditioned matrices", size=(7, 3.5)) as axes:
        for name, spectrum in values.items():
            axes.semilogy(spectrum / np.median(spectrum), label=name)
        axes.set(xlabel="index", ylabel="eigenvalue over the median")
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    conditions = [spectrum[-1] / spectrum[0] for spectrum in values.values()]
    print_table("Condition numbers", list(values), [conditions])
    share = max(conditions[4:]) / min(conditions[:4])
    yield "M_D and P_D give the two least condition numbers (ratio to the next)", share, share < 1


def images():
    betas, data = (0.01, 0.1, 1, 10), paper.observation(31)[1]
    by_beta = [paper.restored("M_D", 31, 1e-3, beta).image for beta in betas]
    by_alpha = [paper.restored("M_D", 31, alpha, 0.1).image for alpha in ALPHAS]
    titles = ["true", *(f"beta = {beta}" for beta in betas), "observed", *(f"alpha = {alpha:g}" for alpha in ALPHAS)]
    with figure("chan-images", "The bars restored with each beta and alpha", 2, 5, (9, 4)) as panels:
        for axes, title, image in zip(panels.flat, titles, [paper.bars(31), *by_beta, data, *by_alpha], strict=True):
            axes.imshow(image.T, cmap="gray", vmin=-0.25, vmax=1.25, interpolation="nearest")
            axes.set(title=title, xticks=[], yticks=[])

    def listed(errors):
        return ", ".join(f"{error:.3f}" for error in errors)

    errors = [paper.relative_error(image) for image in by_beta]
    yield "n = 31: the relative error rises with beta = 0.01, 0.1, 1, 10", listed(errors), min(np.diff(errors)) > 0
    for n in (31, 63):
        errors = [paper.relative_error(paper.restored("M_D", n, alpha, 0.1).image) for alpha in ALPHAS]
        errors.append(paper.relative_error(paper.observation(n)[1]))
        claim = f"n = {n}: of alpha = 1e-2, 1e-3, 1e-4, 1e-5 and the data, 1e-3 has the least error"
        yield claim, listed(errors), np.argmin(errors) == 1
