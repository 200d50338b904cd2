"""Tables 1 to 3 of Sun and Chen: local Fourier analysis, pixel by pixel. Parts of `curvature_multigrid`."""

from functools import cache

import numpy as np

import fastdeblur as fd
from bench.harness import print_table
from bench.papers.common import figure
from fastdeblur._reference.curvature_sweeps import face, slopes
from fastdeblur.solvers import curvature_smoothing_rate
from fastdeblur.solvers.curvature import fas

SIDE, WEIGHT, PENALTY = 64, 0.007, 4
#: For each smoother and beta^2, the printed rate of each sweep, and the accumulated one.
PRINTED = {
    "global": {
        1e-2: ("0.4683 0.5287 0.5226 0.5210 0.5218", "0.4683 0.2476 0.1279 0.0665 0.0347"),
        1e-3: ("0.6883 0.6883 0.6883 0.6883 0.6883", "0.6883 0.4736 0.3260 0.2244 0.1544"),
        1e-4: ("0.9578 0.9580 0.9580 0.9580 0.9580", "0.9578 0.9173 0.8787 0.8418 0.8065"),
    },
    "local": {
        1e-2: ("0.4920 0.5315 0.5492 0.5604 0.5641", "0.4920 0.2564 0.1395 0.0782 0.0441"),
        1e-3: ("0.6921 0.6922 0.6922 0.6922 0.6922", "0.6921 0.4791 0.3316 0.2295 0.1588"),
        1e-4: ("0.9586 0.9586 0.9586 0.9586 0.9586", "0.9586 0.9189 0.8808 0.8443 0.8093"),
    },
}


def coefficients(u, w, other, beta):
    """g and D on the faces between rows, with the paper's averaged tangent."""
    along = other[:-1] + other[1:]
    return face(*slopes(u), w[:-1], (along + np.roll(along, 1, axis=1)) / 4, beta)[:2]


def pixel_rates(state, beta):
    """The paper's W at each inner pixel: the spectral radius of its matrix M, at the worst high frequency."""
    u, a, b = state
    ga, da = (values[:, 1:-1] for values in coefficients(u, a, b, beta))
    gb, db = (values.T[1:-1] for values in coefficients(u.T, b.T, a.T, beta))
    above, below, before, after = (PENALTY * d for d in (da[:-1], da[1:], db[:, :-1], db[:, 1:]))
    on_a, on_b = (2 + PENALTY / WEIGHT * g**2 for g in (ga[1:], gb[:, 1:]))
    rates = np.zeros(above.shape)
    for i, j in np.ndindex(SIDE // 2 + 1, SIDE):  # the other modes are conjugates of these
        if 4 * max(i, min(j, SIDE - j)) < SIDE:
            continue
        x, y = np.exp(2j * np.pi * np.array([i, j]) / SIDE)
        of_u = (below * x + after * y) / (1 + above * (1 - 1 / x) + before * (1 - 1 / y) + below + after)
        # The field's two eigenvalues z solve det(z new - old) = 0, and det(old) = y.
        n11, n12, n21, n22 = on_a - 1 / x, 1 - 1 / y + x / y, 1 - 1 / x, on_b - 1 / y
        square, linear = n11 * n22 - n12 * n21, n11 * y + n22 * x - n12 * (y - y / x) - n21 * x
        root = np.sqrt(linear**2 - 4 * square * y)
        of_field = np.maximum(abs(linear + root), abs(linear - root)) / abs(2 * square)
        rates = np.maximum(rates, np.maximum(abs(of_u), of_field))
    return rates


def start(smoother, beta2):
    f = fd.scenes.add_noise(fd.scenes.triangle(SIDE), 0.05)
    return fas.Grid.of(f, fas.System(WEIGHT, PENALTY, beta2**0.5, True), smoother, 1)


def table_1():
    printed = {1e-2: (0.4761, 0.4772), 1e-3: (0.7164, 0.7163), 1e-4: (0.9629, 0.9628)}
    rates = {beta2: curvature_smoothing_rate(0.01, 5, beta2**0.5) for beta2 in printed}
    rows = ((beta2, f"{rates[beta2]:.4f}", *map(str, printed[beta2])) for beta2 in printed)
    print_table("Smoothing rates", ["beta^2", "measured", "printed, global", "printed, local"], rows)
    error = max(abs(rates[beta2] - printed[beta2][0]) for beta2 in printed)
    yield "The global smoother's rates are within 0.001 of the printed ones", error, error <= 1e-3


@cache
def rates_by_sweep(smoother, beta2):
    """The global smoother's coefficients are those before its sweep; the local one's, those that it leaves."""
    grid, states = start(smoother, beta2), []
    for _ in range(6):
        states.append(grid.state.copy())
        grid.smooth(1)
    return np.array([pixel_rates(state, beta2**0.5) for state in (states[1:] if smoother == "local" else states[:5])])


def accumulated(smoother):
    rows, errors = [], []
    for beta2, printed in PRINTED[smoother].items():
        rates = rates_by_sweep(smoother, beta2)
        found = rates.max(axis=(1, 2)), rates.cumprod(axis=0).max(axis=(1, 2))
        for name, ours, theirs in zip(("of the sweep", "accumulated"), found, map(str.split, printed), strict=True):
            rows.append((beta2, name, *(f"{x:.4f} ({y})" for x, y in zip(ours, theirs, strict=True))))
        errors.append(abs(found[0] - np.array(printed[0].split(), float)).max())
    print_table(f"The {smoother} smoother: measured (printed)", ["beta^2", "rate", "sweep 1", *"2345"], rows)
    for beta2, error in zip(PRINTED[smoother], errors, strict=True):
        yield f"Every sweep's rate is within 0.02 of the printed one at beta^2 = {beta2}", error, error <= 0.02


def table_2():
    yield from accumulated("global")
    flat = np.zeros((3, 3, 3))
    error = max(abs(pixel_rates(flat, b).item() - curvature_smoothing_rate(WEIGHT, PENALTY, b)) for b in (0.1, 0.01))
    yield "On a flat image this analysis gives `curvature_smoothing_rate`", error, error <= 1e-9
    rate = curvature_smoothing_rate(WEIGHT, PENALTY, 0.1)
    yield "There the rate at beta^2 = 0.01 is within 0.02 of the first printed one", rate, abs(rate - 0.4683) <= 0.02


def table_3():
    yield from accumulated("local")


def rate_maps():
    caption = "The triangle after one cycle, and the smoothing rate of each pixel under each smoother"
    with figure("sun-chen-rates", caption, 1, 3, (9, 3)) as (first, *others):
        for axes, smoother in zip(others, ("global", "local"), strict=True):
            grid = start(smoother, 1e-4)
            fas.v_cycle(fas.hierarchy(grid, None), 10, True)
            rates = pixel_rates(grid.state, 0.01)
            shown = axes.imshow(rates, vmin=0.4, vmax=1)
            axes.set_title(f"{smoother}: {np.mean(rates > 0.9):.0%} above 0.9")
            axes.axis("off")
        first.imshow(grid.image(), cmap="gray", vmin=0, vmax=1)
        first.set_title("after one cycle")
        first.axis("off")
        first.figure.colorbar(shown, ax=others, label="smoothing rate")
