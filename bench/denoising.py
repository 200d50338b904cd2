"""TV denoising beside its peers, each run until its energy is within 1e-3 of the minimum."""

import json
import os
import subprocess
import sys
from functools import cache, partial
from importlib.util import find_spec

import numpy as np
from skimage import data

import fastdeblur as fd
from bench import peers as others
from bench.cases import PICTURES, observe, photograph
from bench.harness import peak_bytes, print_table
from bench.timing import fewest_steps, median

GOAL, WEIGHT = 1e-3, 0.09
HEADER = ["solver", "steps", "ms", "energy excess", "peak memory, images", "times scikit-image's speed"]


class Case:
    """A denoising problem and its minimum. A colour image's channels share one root, or have one each if `apart`."""

    def __init__(self, f, weight=WEIGHT, *, isotropic=True, colour=False, apart=False):
        self.f, self.weight, self.isotropic, self.colour, self.apart = f, weight, isotropic, colour, apart
        self.restore = partial(fd.restore, weight=weight, model=fd.TV(isotropic), workers=1)
        tight = partial(self.restore, tol=1e-5)
        u = np.dstack([tight(f[..., k]).image for k in range(3)]) if apart else tight(f).image
        self.minimum = self.energy(u)

    def energy(self, u):
        u = np.asarray(u, np.float64)
        squares = [np.diff(u, axis=k, append=u.take([-1], k)) ** 2 for k in range(u.ndim - self.colour)]
        groups = [sum(squares)] if self.isotropic else squares
        variation = sum(np.sqrt(g.sum(-1) if self.colour and not self.apart else g).sum() for g in groups)
        return np.square(u - self.f).sum() / 2 + self.weight * variation

    def excess(self, u):
        return float(self.energy(u) / self.minimum - 1)

    def steps_of(self, peer, start=100):
        return fewest_steps(lambda steps: self.excess(peer(self.f, self.weight, steps)), GOAL, start)

    def ours(self, threads=1):
        """The steps, milliseconds, excess and peak memory of a default call."""
        call = partial(self.restore, self.f, workers=threads)
        time, result = median(call, threads)
        return [result.iterations, 1e3 * time, self.excess(result.image), peak_bytes(call) / self.f.nbytes]

    def theirs(self, peer, steps):
        time, u = median(partial(peer, self.f, self.weight, steps))
        return [steps, 1e3 * time, self.excess(u), peak_bytes(partial(peer, self.f, self.weight, 3)) / self.f.nbytes]


def noisy(scene):
    return observe(scene, None, 0.1)[0]


@cache
def standard(side):
    return Case(noisy(photograph((side, side))))


@cache
def _scikit_image_steps():
    return standard(512).steps_of(others.scikit_image, 170)


def _twins(case):
    """The row of the NumPy twins, from a process of its own: the kernels are chosen at import."""
    command = [sys.executable, "-m", "bench.denoising", str(len(case.f))]
    environment = os.environ | {"FASTDEBLUR_KERNELS": "numpy"}
    steps, time, energy, memory = json.loads(subprocess.check_output(command, env=environment))
    return [steps, 1e3 * time, energy / case.minimum - 1, memory]


def _print(title, rows):
    print_table(title, HEADER, ([name, *row, rows["scikit-image"][1] / row[1]] for name, row in rows.items()))


def denoising():
    """The larger image is the smaller one tiled, so scikit-image takes the steps that were found on the smaller."""
    for side in (512, 2048):
        case = standard(side)
        rows = {
            "fastdeblur, 1 thread": case.ours(),
            "fastdeblur, 2 threads": case.ours(2),
            "scikit-image": case.theirs(others.scikit_image, _scikit_image_steps()),
            "fastdeblur's NumPy twins": _twins(case),
        }
        _print(f"TV denoising at {side} x {side}", rows)
        for name, goal in (("fastdeblur, 1 thread", 80), ("fastdeblur, 2 threads", 140)):
            gain = rows["scikit-image"][1] / rows[name][1]
            yield f"{name}, {side} x {side}: at least {goal} times scikit-image", gain, gain >= goal


def slow_peers():
    case = standard(512)
    rows = {
        "fastdeblur, 1 thread": case.ours(),
        "scikit-image": case.theirs(others.scikit_image, _scikit_image_steps()),
    }
    for name, peer in (("PyProximal", others.pyproximal), ("SPORCO", others.sporco)):
        if find_spec(name.lower()):
            rows[name] = case.theirs(peer, case.steps_of(peer, 77))
        else:
            print(f"\nSkipped {name}: it is not installed")
    _print("TV denoising at 512 x 512, all peers", rows)


def _volume(side):
    """A ball and a box on a grey ground."""
    z, y, x = np.indices((side,) * 3) / side
    ball = (z - 0.4) ** 2 + (y - 0.4) ** 2 + (x - 0.35) ** 2 < 0.25**2
    box = np.maximum.reduce([abs(z - 0.6), abs(y - 0.65), abs(x - 0.7)]) < 0.2
    return noisy(0.1 + 0.5 * ball + 0.35 * box)


def _general_cases():
    """Each case's name, our problem, the peer's problem, the peer, its steps, and the gain that is wanted."""
    f, chambolle = standard(512).f, others.scikit_image
    for weight, start in ((0.02, 10), (0.3, 800)):
        case = Case(f, weight)
        yield f"weight {weight}", case, case, chambolle, case.steps_of(chambolle, start), 30
    case = Case(f.astype(np.float64))
    yield "float64", case, case, chambolle, _scikit_image_steps(), 30
    colour, each = noisy(data.astronaut() / 255), partial(chambolle, channel_axis=-1)
    case = Case(colour, colour=True, apart=True)
    yield "colour", Case(colour, colour=True), case, each, case.steps_of(each), 30
    case = Case(_volume(128))
    yield "128-cubed volume", case, case, chambolle, Case(_volume(64)).steps_of(chambolle), 30
    if find_spec("prox_tv"):
        case = Case(f, isotropic=False)
        yield "anisotropic, against prox_tv", case, case, others.prox_tv, case.steps_of(others.prox_tv, 18), 15
    else:
        print("| anisotropic: skipped, prox_tv is not installed |")


def general():
    """Other weights, types and shapes on one thread. The volume's peer takes the steps found at half the side."""
    claims = []

    def rows():
        for name, case, peer_case, peer, steps, goal in _general_cases():
            ours, theirs = case.ours()[:3], peer_case.theirs(peer, steps)[:3]
            gain = theirs[1] / ours[1]
            claims.append((f"{name}: at least {goal} times the peer", gain, gain >= goal))
            yield name, *ours, *theirs, gain

    header = ["case", "steps", "ms", "excess", "peer's steps", "peer's ms", "peer's excess", "ratio"]
    print_table("Other denoising cases", header, rows())
    return claims


def plot():
    """Writes the plot of time against accuracy."""
    from matplotlib.figure import Figure

    case, figure = standard(512), Figure(figsize=(6, 3.6), layout="constrained")
    curves = {"fastdeblur": [lambda t=t: case.restore(case.f, tol=t).image for t in np.geomspace(1e-1, 1e-4, 7)]}
    for name, peer, counts in (
        ("scikit-image", others.scikit_image, (8, 24, 72, 216, 648)),
        ("PyProximal", others.pyproximal, (8, 20, 50, 125)),
        ("SPORCO", others.sporco, (4, 12, 36, 80)),
    ):
        if name == "scikit-image" or find_spec(name.lower()):
            curves[name] = [partial(peer, case.f, WEIGHT, steps) for steps in counts]
    axes = figure.subplots()
    for name, calls in curves.items():
        runs = [median(call, budget=0.1) for call in calls]
        axes.loglog([1e3 * time for time, _ in runs], [case.excess(u) for _, u in runs], "o-", label=name, markersize=4)
    axes.axhline(GOAL, color="grey", linestyle=":")
    axes.set(xlabel="ms on one thread", ylabel="energy excess over the minimum", title="TV denoising, 512 x 512")
    axes.legend()
    figure.savefig(PICTURES / "time-accuracy.png", dpi=100)


if __name__ == "__main__":  # the child of _twins
    image = noisy(photograph((int(sys.argv[1]),) * 2))
    solve = partial(fd.restore, image, weight=WEIGHT, workers=1)
    seconds, outcome = median(solve)
    memory = peak_bytes(partial(solve, tol=0.1)) / image.nbytes
    print(json.dumps([outcome.iterations, seconds, outcome.energy, memory]))
