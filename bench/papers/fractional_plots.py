"""The figures of Al-Mahdi (2023), redrawn on the camera image and a synthetic scene."""

import numpy as np

import fastdeblur as fd
from bench.harness import print_table
from bench.papers import fractional_quality as noisy
from bench.papers.common import camera, figure
from bench.papers.fractional_cases import INNER_TOL, TOL, FirstStep, motion_with_psnr
from bench.papers.fractional_tables import LIMIT, TABLE_2
from fastdeblur.metrics import psnr

LABELS = {"none": "NP", "p1": "P1", "p2": "P2", "cosine": "cosine"}


def _first_step(n, psf, *parameters):
    return FirstStep(fd.blur(camera(n), psf, "zero"), psf, *parameters)


def cross_sections():
    models = {"TV": ("tv", 1), "the paper's stencil, 1.6": ("zero", 1.6)}
    caption = "Cross-sections and errors of total and fractional variation"
    with figure("al-mahdi-sections", caption, 2, 2, (10, 6)) as axes:
        for (values, errors), name in zip(axes.T, ("crop", "hemisphere"), strict=True):
            truth, order = noisy.scene(name)[:, 48], noisy.ORDERS[name, "gauss"]
            values.plot(truth, "k", linewidth=2, label="truth")
            for label, model in {**models, "staggered": ("staggered", order)}.items():
                section = noisy.restored(name, "gauss", *model, noisy.tuned(name, "gauss", *model)[0])[:, 48]
                values.plot(section, linewidth=1, label=label)
                errors.plot(section - truth, linewidth=1)
            values.set(title=f"{name}, column 48", ylabel="intensity")
            errors.set(xlabel="row", ylabel="error")
        values.legend()


def eigenvalues():
    rows = [("printed", "-1.01 to -1", 32915, 1.62)]
    with figure("al-mahdi-eigenvalues", "Eigenvalues without and with P1", 1, 2) as (plain, preconditioned):
        for blur, psf in (("motion of 5", fd.psf.motion(5)), ("none", None)):
            first = FirstStep(camera(16), psf, 1.4, 1e-3, 0.1)
            matrix = np.column_stack([*map(first.system, np.eye(first.system.size))])
            product = np.column_stack([*map(first.preconditioner("p1", 1e-12), matrix.T.copy())])
            before, after = np.linalg.eigvals(matrix), np.sort(np.linalg.eigvals(product).real)
            plain.plot(before.real, before.imag, ".", markersize=3, label=f"blur: {blur}")
            preconditioned.plot(after, ".", markersize=3)
            rows.append((blur, f"{after[0]:.3g} to {after[16 * 16 - 1]:.3g}", *map(np.linalg.cond, (matrix, product))))
        plain.set(title="$A$", xlabel="real part", ylabel="imaginary part")
        preconditioned.set(title="$P_1^{-1} A$", xlabel="index", ylabel="eigenvalue")
        plain.legend()
    print_table("Spectra", ["blur", "negative eigenvalues", "cond A", "cond inv(P1) A"], rows)


def _draw_histories(axes, first, limit, title):
    for name, label in LABELS.items():
        axes.semilogy(first.history(name, limit), label=label)
    axes.axhline(TOL, color="grey", linestyle=":")
    axes.set(title=title, xlabel="step", ylim=(TOL / 3, 2))


def residuals():
    with figure("al-mahdi-residuals", "Residual histories for two weights", 1, 2) as axes:
        for panel, weight in zip(axes, (1e-3, 1e-5), strict=True):
            _draw_histories(panel, _first_step(128, noisy.PSFS["motion"], 1.8, weight, 0.1), 500, f"weight {weight:g}")
        axes[0].set(ylabel="relative residual")
        axes[0].legend()


def sizes():
    with figure("al-mahdi-sizes", "Residual histories for three sizes", 1, 3, (10, 3.3)) as axes:
        for panel, (n, order, weight) in zip(axes, TABLE_2, strict=True):
            psf = noisy.PSFS["gauss"]
            _draw_histories(panel, _first_step(n, psf, order, weight, 1), LIMIT, f"N = {n}")
            panel.semilogy(_first_step(n, psf, 1, 1e-4, 1, "staggered").history("p1", LIMIT), "k--", label="TV, P1")
        axes[0].set(ylabel="relative residual")
        axes[0].legend()


def restorations():
    truth = camera(128)
    length = motion_with_psnr(truth, 22.978)
    psf = fd.psf.motion(length)
    images = {f"motion of {length}": fd.blur(truth, psf, "zero")}
    for name, order in (("p1", 1), ("p2", 1), ("p1", 1.8), ("p2", 1.8)):
        images[f"{LABELS[name]}, order {order}"] = _first_step(128, psf, order, 1e-5, 1).solve(name, 1000).image
    with figure("al-mahdi-restorations", "The camera image, blurred and restored", 2, 3, (6, 4.4)) as axes:
        titles = ["truth", *(f"{label}: {psnr(truth, image):.2f} dB" for label, image in images.items())]
        for panel, title, image in zip(axes.T.flat, titles, [truth, *images.values()], strict=True):
            panel.imshow(image, cmap="gray", vmin=0, vmax=1)
            panel.set_title(title, fontsize=9)
            panel.set_axis_off()


def flexible():
    first, rows, ends = _first_step(64, noisy.PSFS["motion"], 1.4, 1e-5, 0.1), [], {}
    with figure("al-mahdi-flexible", "True residuals of GMRES and FGMRES under P1", 1, 2) as axes:
        for panel, inner_tol in zip(axes, (INNER_TOL, 1e-2), strict=True):
            for method, style in (("FGMRES", "-"), ("GMRES", "--")):
                end = ends[method, inner_tol] = first.solve("p1", 1000, inner_tol, method == "FGMRES")
                steps = np.linspace(0, end.steps, 25).astype(int).tolist()
                found = [first.solve("p1", limit, inner_tol, method == "FGMRES").residual for limit in steps]
                panel.semilogy(steps, found, style, label=method)
                rows.append((inner_tol, method, end.steps, end.residual))
            panel.set(title=f"inner tolerance {inner_tol:g}", xlabel="step")
        axes[0].set(ylabel="true relative residual")
        axes[0].legend()
    print_table("At the end", ["inner tolerance", "method", "steps", "true residual"], rows)
    worst = max(end.residual for (method, _), end in ends.items() if method == "FGMRES")
    yield "FGMRES reaches a true residual of 1e-7 with either inner tolerance", worst, worst <= TOL
