"""Tables 2 to 5 and Figures 2 to 5 of Shi and Chang (2013): the errors after a fixed number of steps."""

from functools import partial

import numpy as np
from scipy.io import loadmat

import fastdeblur as fd
from bench.harness import SHARED_DATA, print_table
from bench.papers.common import camera, figure
from bench.papers.split_bregman_cases import PSFS, SIDE, algorithm_1, algorithm_4, observed, split_bregman
from bench.timing import once
from bench.tuning import needs
from fastdeblur._core.monitor import Run
from fastdeblur.solvers import DualClip

#: (algorithm, sigma, mu, lambda, steps) gives e2, e0 and seconds.
TABLE_2 = {
    (2, 10, 0.1, 0.2, 3): (6.88, 87.36, 0.0625),
    (2, 10, 0.1, 0.2, 50): (1.16, 30.64, 0.9218),
    (2, 40, 0.05, 0.1, 3): (11.98, 93.46, 0.0468),
    (2, 40, 0.03, 0.1, 50): (10.04, 106.16, 0.6562),
    (4, 10, 0.1, 0.2, 50): (4.88, 46.25, 0.5156),
    (4, 40, 0.1, 0.2, 50): (19.24, 156.89, 0.5156),
    (3, 10, 0.2, 0.2, 3): (4.40, 73.23, 0.3125),
    (3, 40, 0.03, 0.06, 3): (9.29, 111.18, 0.3125),
}
TABLE_3 = {
    (2, 10, 0.1, 0.2, 3): (5.94, 133.24, 0.25),
    (2, 10, 0.1, 0.2, 50): (5.96, 139.42, 3.7187),
    (2, 40, 0.05, 0.1, 3): (12.04, 146.55, 0.1875),
    (2, 40, 0.05, 0.1, 50): (12.12, 147.62, 2.75),
    (4, 10, 0.1, 0.2, 50): (8.27, 56.69, 2.0625),
    (4, 40, 0.03, 0.00375, 50): (19.71, 139.02, 2.0781),
    (3, 10, 0.2, 0.2, 2): (5.64, 112.07, 1.156),
    (3, 40, 0.03, 0.06, 2): (10.51, 109.00, 1.156),
}

#: (algorithm, sigma, steps, alpha or mu and lambda) gives e2, e0 and seconds for each blur. None is illegible.
TABLE_4 = {
    (1, 10, 10, 0.02): ((8.47, 93.91, 5.8906), (12.22, 155.95, 5.125), (12.09, 149.45, 8.25)),
    (1, 40, 20, 0.15): ((14.67, 167.84, 7.25), (15.61, 167.72, 6.8906), (15.08, 168.29, 11.1093)),
    (3, 10, 5, 0.04, 0.08): ((13.34, 161.52, 1.75), (15.61, 172.19, 1.2812), (14.96, 172.62, 2.9062)),
    (3, 40, 5, 0.04, 0.08): ((15.17, 151.96, 1.7343), (16.24, 170.75, 1.2968), (15.62, 170.94, 2.9531)),
}
TABLE_5 = {
    (1, 10, 10, 0.05): ((3.30, 82.67, 5.4375), (4.36, 104.79, 5.2187), (4.99, None, 8.3437)),
    (1, 40, 20, 1.0): ((5.86, 122.00, 5.4843), (6.99, 126.02, 6.9375), (6.61, 123.50, 11.0468)),
    (3, 10, 5, 0.04, 0.08): ((6.51, 100.84, 1.75), (8.29, 113.03, 1.2812), (8.01, 111.03, 3.0156)),
    (3, 40, 5, 0.04, 0.08): ((9.79, 109.85, 1.7656), (9.40, 117.62, 1.2812), (9.09, 117.85, 2.9375)),
}


def denoised(data, algorithm, mu, lam, steps):
    if algorithm == 4:
        return algorithm_4(data, mu, lam, steps)[0]
    return split_bregman(data, None, mu, lam, algorithm == 3, 2 if algorithm == 3 else 0, Run(0.0, steps))


def deblurred(data, psf, algorithm, steps, *settings):
    if algorithm == 1:
        return algorithm_1(data, psf, *settings, max_iter=steps, tol=1e-12).image
    return split_bregman(data, psf, *settings, True, 2, Run(0.0, steps))


def rms(difference):
    return float(np.sqrt(np.mean(np.square(difference))))


def _measured(call, truth):
    """The image; and its e2, its e0, and the least processor time of three runs."""
    times, (*_, image) = zip(*(once(call) for _ in range(3)), strict=True)
    return image, (rms(image - truth), np.abs(image - truth).max(), min(times))


def _cells(ours, printed):
    """For each row, e2, e0 and the time over the first row's, with the printed ones."""
    for (e2, e0, seconds), (their_e2, their_e0, their_seconds) in zip(ours, printed, strict=True):
        largest = "illegible" if their_e0 is None else f"{their_e0:.0f}"
        times = f"{seconds / ours[0][2]:.2f} ({their_seconds / printed[0][2]:.2f})"
        yield f"{e2:.2f} ({their_e2:.2f})", f"{e0:.0f} ({largest})", times


def _closeness(algorithms, ours, printed):
    ratios = np.array([own[0] / theirs[0] for own, theirs in zip(ours, printed, strict=True)])
    for algorithm in sorted(set(algorithms)):
        chosen = ratios[np.equal(algorithms, algorithm)]
        span = f"{chosen.min():.2f} to {chosen.max():.2f} times"
        yield f"Algorithm {algorithm}: every e2 is within 35% of the printed one", span, abs(chosen - 1).max() <= 0.35


def _show(name, caption, images, rows):
    with figure(name, caption, rows, len(images) // rows, (5.4, 3.8) if rows == 2 else (9, 2.5)) as panels:
        for axes, (title, image) in zip(panels.flat, images.items(), strict=True):
            axes.imshow(image, cmap="gray", vmin=0, vmax=255)
            axes.set_title(title, fontsize="small")
            axes.set_axis_off()


def _denoising(name, scene, table, shown):
    truth, printed = 255 * scene, list(table.values())
    ours, changes, pictures = [], [], {"true": truth, f"sigma = {shown}": observed(scene, None, shown)}
    for algorithm, sigma, mu, lam, steps in table:
        call = partial(denoised, observed(scene, None, sigma), algorithm, mu, lam)
        image, figures = _measured(partial(call, steps), truth)
        ours.append(figures)
        changes.append(rms(image - call(steps - 1)))
        if sigma == shown:
            pictures[f"Algorithm {algorithm}, {steps} steps"] = image
    rows = ([*case, *cells, change] for case, cells, change in zip(table, _cells(ours, printed), changes, strict=True))
    print_table("Denoising", ["algorithm", "sigma", "mu", "lambda", "steps", "e2", "e0", "time", "last change"], rows)
    _show(f"shi-chang-{name}", f"Denoising at sigma = {shown}", pictures, 2)
    yield from _closeness([case[0] for case in table], ours, printed)
    first = {case[:2]: own[0] for case, own in zip(table, ours, strict=True) if case[-1] <= 3}
    share = max(first[3, sigma] / first[2, sigma] for sigma in (10, 40))
    yield "Algorithm 3 has a lower e2 than 3 steps of Algorithm 2 (largest ratio)", share, share < 1


def table_2():
    yield from _denoising("denoised-shapes", fd.scenes.shapes(SIDE), TABLE_2, 10)


def table_3():
    yield from _denoising("denoised-camera", camera(), TABLE_3, 40)


def step_limit():
    rows = []
    for name, scene, table in (("shapes", fd.scenes.shapes(SIDE), TABLE_2), ("camera", camera(), TABLE_3)):
        for (algorithm, sigma, mu, lam, steps), (e2, *_) in table.items():
            if algorithm == 4:
                options = {"model": "tv-aniso", "solver": DualClip(), "max_iter": steps, "tol": 1e-12}
                image = fd.restore(observed(scene, None, sigma), None, 1 / mu, **options).image
                rows.append([name, sigma, mu, lam / mu, f"{rms(image - 255 * scene):.2f} ({e2})"])
    print_table("50 steps of DualClip()", ["image", "sigma", "mu", "printed lambda / mu", "e2"], rows)
    data = observed(fd.scenes.shapes(64), None, 10)
    gaps = {ratio: algorithm_4(data, 0.1, 0.1 * ratio, 3000)[1] for ratio in (0.125, 0.24, 0.25, 0.26, 2)}
    print_table(
        "Duality gap over the energy after 3000 steps", ["lambda / mu", *map(str, gaps)], [["gap", *gaps.values()]]
    )
    sharp = all(gap < 1e-4 if ratio <= 0.25 else gap > 0.1 for ratio, gap in gaps.items())
    yield "The gap is below 1e-4 up to 1/4, and above 0.1 beyond", f"{gaps[0.25]:.2g}, {gaps[0.26]:.2g}", sharp


def _deblurring(name, scene, table, shown):
    truth, printed = 255 * scene, [entry for row in table.values() for entry in row]
    labels, ours, errors = [], [], []
    pictures = {"true": truth, f"blur {shown[0]}, sigma = {shown[1]}": observed(scene, PSFS[shown[0]], shown[1])}
    for algorithm, sigma, steps, *settings in table:
        for blur, psf in PSFS.items():
            data = observed(scene, psf, sigma)
            image, figures = _measured(partial(deblurred, data, psf, algorithm, steps, *settings), truth)
            labels.append([algorithm, sigma, steps, ", ".join(map(str, settings)), blur])
            ours.append(figures)
            errors.append(rms(data / psf.sum() - truth))
            if (blur, sigma) == shown:
                pictures[f"Algorithm {algorithm}, {steps} steps"] = image
    rows = ([*label, *cells, error] for label, cells, error in zip(labels, _cells(ours, printed), errors, strict=True))
    header = ["algorithm", "sigma", "steps", "alpha, or mu and lambda", "blur", "e2", "e0", "time", "e2 of the data"]
    print_table("Deblurring", header, rows)
    _show(f"shi-chang-{name}", f"Deblurring of blur {shown[0]} at sigma = {shown[1]}", pictures, 1)
    yield from _closeness([label[0] for label in labels], ours, printed)
    first, third = np.reshape(ours, (2, -1, 3))
    error, _, seconds = (first / third).T
    yield "Algorithm 1 has the lower e2 in each setting, as printed (largest ratio)", error.max(), error.max() < 1
    yield "Algorithm 1 takes longer in each setting, as printed (least ratio)", seconds.min(), seconds.min() > 1


def table_4():
    yield from _deblurring("deblurred-satellite", fd.scenes.satellite(SIDE), TABLE_4, ("III", 40))


@needs("satellite")
def phillips_satellite():
    scene = loadmat(SHARED_DATA / "satellite" / "atmospheric.mat")["x_true"]
    scene, rows, ours = scene / scene.max(), [], []
    for (algorithm, sigma, *settings), printed in TABLE_4.items():
        images = (deblurred(observed(scene, psf, sigma), psf, algorithm, *settings) for psf in PSFS.values())
        ours += (row := [(rms(image - 255 * scene),) for image in images])
        rows.append([algorithm, sigma, *(f"{a[0]:.2f} ({b[0]:.2f})" for a, b in zip(row, printed, strict=True))])
    print_table("e2 for each blur", ["algorithm", "sigma", *PSFS], rows)
    algorithms = [case[0] for case in TABLE_4 for _ in PSFS]
    yield from _closeness(algorithms, ours, [entry for row in TABLE_4.values() for entry in row])


def table_5():
    yield from _deblurring("deblurred-shapes", fd.scenes.shapes(SIDE), TABLE_5, ("I", 10))
