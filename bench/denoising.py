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
from bench.deblurring import beside_sporco
from bench.harness import peak_bytes, print_table
from bench.timing import fewest_steps, in_turns, median, once

GOAL, WEIGHT = 1e-3, 0.09
HEADER = ["solver", "steps", "ms", "relative suboptimality", "peak memory, images", "times scikit-image's speed"]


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

    def race(self, peer, steps, threads=(1,), peer_case=None):
        """Steps, milliseconds, excess and peak memory: a row for each count of threads, then one for the peer."""
        calls = [partial(self.restore, self.f, workers=count) for count in threads]
        theirs = partial(peer, self.f, self.weight)
        times, peer_time, u = in_turns(list(zip(calls, threads, strict=True)), partial(theirs, steps))
        result, size = calls[0](), self.f.nbytes
        ours = [
            [result.iterations, 1e3 * time, self.excess(result.image), peak_bytes(call) / size]
            for call, time in zip(calls, times, strict=True)
        ]
        return *ours, [steps, 1e3 * peer_time, (peer_case or self).excess(u), peak_bytes(partial(theirs, 3)) / size]


def noisy(scene):
    return observe(scene, None, 0.1)[0]


@cache
def standard(side):
    return Case(noisy(photograph((side, side))))


@cache
def _scikit_image_steps():
    return standard(512).steps_of(others.scikit_image, 170)


def _references(case):
    """The row of the NumPy reference implementations, from a process of its own: the kernels are chosen at import."""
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
        names = "fastdeblur, 1 thread", "fastdeblur, 2 threads", "scikit-image"
        rows = dict(zip(names, case.race(others.scikit_image, _scikit_image_steps(), (1, 2)), strict=True))
        rows["fastdeblur's NumPy reference implementations"] = _references(case)
        _print(f"TV denoising at {side} x {side}", rows)
        for name, goal in (("fastdeblur, 1 thread", 80), ("fastdeblur, 2 threads", 140)):
            gain = rows["scikit-image"][1] / rows[name][1]
            yield f"{name}, {side} x {side}: at least {goal} times scikit-image", gain, gain >= goal


@cache
def _sporco_curve():
    """The milliseconds so far and the excess after each step, up to the goal."""
    case, curve = standard(512), [(0.0, 1.0)]
    step = others.sporco_stepper(case.f, WEIGHT)
    while curve[-1][1] > GOAL and len(curve) <= 300:
        time, u = once(step)
        curve.append((curve[-1][0] + 1e3 * time, case.excess(u)))
    return curve[1:]


def slow_peers():
    """Peers that are not installed are left out."""
    case = standard(512)
    names = "fastdeblur, 1 thread", "scikit-image"
    rows = dict(zip(names, case.race(others.scikit_image, _scikit_image_steps()), strict=True))
    if find_spec("pyproximal"):
        rows["PyProximal"] = case.race(others.pyproximal, case.steps_of(others.pyproximal, 77))[-1]
    if find_spec("sporco"):
        memory = peak_bytes(lambda: others.sporco_stepper(case.f, WEIGHT)()) / case.f.nbytes
        rows["SPORCO"] = [len(curve := _sporco_curve()), *curve[-1], memory]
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
    for weight, start in ((0.02, 6), (0.3, 2950)):
        case = Case(f, weight)
        yield f"weight {weight}", case, case, chambolle, case.steps_of(chambolle, start), 30
    case = Case(f.astype(np.float64))
    yield "float64", case, case, chambolle, _scikit_image_steps(), 30
    colour, each = noisy(data.astronaut() / 255), partial(chambolle, channel_axis=-1)
    case = Case(colour, colour=True, apart=True)
    yield "colour", Case(colour, colour=True), case, each, case.steps_of(each, 145), 30
    case = Case(_volume(128))
    yield "128-cubed volume", case, case, chambolle, Case(_volume(64)).steps_of(chambolle, 420), 30
    if find_spec("prox_tv"):
        case = Case(f, isotropic=False)
        yield "anisotropic, against prox_tv", case, case, others.prox_tv, case.steps_of(others.prox_tv, 18), 15


def general():
    """Other weights, types and shapes on one thread. The volume's peer takes the steps found at half the side."""
    claims = []

    def rows():
        for name, case, peer_case, peer, steps, goal in _general_cases():
            ours, theirs = (row[:3] for row in case.race(peer, steps, peer_case=peer_case))
            gain = theirs[1] / ours[1]
            claims.append((f"{name}: at least {goal} times the peer", gain, gain >= goal))
            yield name, *ours, *theirs, gain

    header = ["case", "steps", "ms", "excess", "peer's steps", "peer's ms", "peer's excess", "ratio"]
    print_table("Other denoising cases", header, rows())
    if not find_spec("prox_tv"):
        print("\nSkipped anisotropic TV: prox_tv is not installed")
    return claims


def comparison():
    """The one table of the manual: every case and peer, on one thread."""

    def rows():
        steps = _scikit_image_steps()
        cases = [(f"{n} x {n}", standard(n), standard(n), others.scikit_image, steps) for n in (512, 2048)]
        for name, case, peer_case, peer, steps, *_ in (*cases, *_general_cases()):
            ours, theirs = case.race(peer, steps, peer_case=peer_case)
            yield name, "prox_tv" if peer is others.prox_tv else "scikit-image", ours[0], theirs[0], theirs[1] / ours[1]
        case = standard(512)
        if find_spec("pyproximal"):
            ours, theirs = case.race(others.pyproximal, case.steps_of(others.pyproximal, 77))
            yield "512 x 512", "PyProximal", ours[0], theirs[0], theirs[1] / ours[1]
        if find_spec("sporco"):
            (seconds, result), curve = median(partial(case.restore, case.f)), _sporco_curve()
            yield "512 x 512", "SPORCO", result.iterations, len(curve), curve[-1][0] / 1e3 / seconds
            ours, theirs = beside_sporco()
            yield "periodic deblurring", "SPORCO", ours[1], theirs[1], theirs[2] / ours[2]

    print_table("TV at equal accuracy", ["case", "peer", "our steps", "its steps", "times as fast"], rows())


def plot():
    """Writes the plot of time against accuracy."""
    from matplotlib.figure import Figure

    case, figure = standard(512), Figure(figsize=(6, 3.6), layout="constrained")
    curves = {"fastdeblur": [lambda t=t: case.restore(case.f, tol=t).image for t in np.geomspace(1e-1, 1e-4, 7)]}
    for name, peer, counts in (
        ("scikit-image", others.scikit_image, (8, 24, 72, 216, 648)),
        ("PyProximal", others.pyproximal, (8, 20, 50, 125)),
    ):
        if name == "scikit-image" or find_spec(name.lower()):
            curves[name] = [partial(peer, case.f, WEIGHT, steps) for steps in counts]
    axes = figure.subplots()
    for name, calls in curves.items():
        calls[0]()  # the first call of a peer also imports it
        runs = [median(call) for call in calls]
        axes.loglog([1e3 * time for time, _ in runs], [case.excess(u) for _, u in runs], "o-", label=name, markersize=4)
    if find_spec("sporco"):
        axes.loglog(*zip(*_sporco_curve()[3:], strict=True), label="SPORCO")
    axes.axhline(GOAL, color="grey", linestyle=":")
    axes.set(xlabel="ms on one thread", ylabel="relative suboptimality", title="TV denoising, 512 x 512")
    axes.legend()
    figure.savefig(PICTURES / "time-accuracy.png", dpi=100)


if __name__ == "__main__":  # the child of _references
    image = noisy(photograph((int(sys.argv[1]),) * 2))
    solve = partial(fd.restore, image, weight=WEIGHT, workers=1)
    seconds, outcome = median(solve)
    memory = peak_bytes(partial(solve, tol=0.1)) / image.nbytes
    print(json.dumps([outcome.iterations, seconds, outcome.energy, memory]))
