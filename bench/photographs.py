"""The default calls on a camera's noise, and on nearly clean photographs: ``python -m bench.photographs [part ...]``.

The constants were fitted on the PolyU pairs, on scikit-image's pictures and on five of Set12.
"""

from collections import defaultdict

import numpy as np
from PIL import Image
from skimage import data

import fastdeblur as fd
from bench.camera_cases import camera_pairs, grain_gain, sharpening_cases
from bench.fit.curves import Case
from bench.harness import SHARED_DATA, print_table
from bench.papers.common import run_parts
from bench.papers.curvature_cases import set12
from bench.tuning import needs

_SETS = {"Nam and others": True, "PolyU": False}
_GOALS = {"Nam and others": (36.3, 37.0), "PolyU": (38.1, 38.1)}
_OF_SCIKIT_IMAGE = """astronaut brick camera cat cell clock coffee coins grass gravel hubble_deep_field
    immunohistochemistry moon page retina rocket text"""


def _psnr(truth, image):
    return fd.metrics.psnr(truth, image.clip(0, 1), 1)


@needs("camera-noise")
def camera_noise():
    rows = []
    for name, held_out in _SETS.items():
        scores = np.array(
            [
                [_psnr(mean, image) for image in (real, fd.denoise(real), fd.denoise(real, refine=True))]
                for real, mean in camera_pairs(held_out)
            ]
        )
        least_gain = (scores[:, 1:] - scores[:, :1]).min()
        rows.append([name, len(scores), *(f"{value:.2f}" for value in (*scores.mean(axis=0), least_gain))])
        for call, score, goal in zip(
            ("the default", "refine=True"), scores.mean(axis=0)[1:], _GOALS[name], strict=True
        ):
            yield f"{name}: {call} reaches {goal} dB", score, score >= goal
        yield f"{name}: no pair gets worse", least_gain, least_gain > 0
    print_table("A camera's noise: dB", ["pairs", "count", "input", "default", "`refine=True`", "least gain"], rows)


def _clean_photographs():
    yield from map(set12, range(1, 13))
    yield from (np.asarray(Image.open(path).convert("RGB")) / 255 for path in sorted(SHARED_DATA.glob("set3c/*.png")))
    yield from (getattr(data, name)() / 255 for name in _OF_SCIKIT_IMAGE.split())
    yield data.stereo_motorcycle()[0] / 255


@needs("set12")
def light_noise():
    rows = []
    for sigma in (0.005, 0.01, 0.02):
        gains = []
        for seed, truth in enumerate(_clean_photographs()):
            noisy = truth + np.random.default_rng(seed).normal(0, sigma, truth.shape)
            gains.append(fd.metrics.isnr(truth, noisy, fd.denoise(noisy.astype(np.float32))))
        harmed = np.count_nonzero(np.less(gains, -0.5))
        rows.append([sigma, len(gains), f"{np.mean(gains):.2f}", f"{min(gains):.2f}", harmed])
        if sigma == 0.01:
            yield "Noise of 0.01: the mean gain is at least 0.8 dB", np.mean(gains), np.mean(gains) >= 0.8
            yield "Noise of 0.01: at most 1 in 10 loses 0.5 dB", harmed / len(gains), harmed <= len(gains) / 10
    print_table("Light white noise", ["noise", "images", "mean gain, dB", "least gain", "lose over 0.5 dB"], rows)


def _judged(case: Case):
    """The loss to the best weight, whether the result is worse than the input, and whether its grain has doubled."""
    result = case.restored()
    gain = case.gain_of(result.image)
    return max(case.best_gain - gain, 0), gain < -0.1, grain_gain(case.image, result.image) > 2


@needs("camera-noise")
def sharpening():
    by_kind = defaultdict(list)
    for name, held_out in _SETS.items():
        for case in sharpening_cases(held_out):
            by_kind[name, case.kind].append(_judged(case))
    rows = []
    for (name, kind), found in by_kind.items():
        losses, worse, grainy = np.transpose(found)
        rows.append([name, kind, len(found), f"{losses.mean():.2f}", int(worse.sum()), int(grainy.sum())])
    header = ["pairs", "PSF", "cases", "mean loss, dB", "worse than the input", "twice the grain"]
    print_table("Small blurs under a camera's noise", header, rows)
    for name in _SETS:
        loss, worse, grainy = np.concatenate([found for (each, _), found in by_kind.items() if each == name]).mean(
            axis=0
        )
        yield f"{name}: the mean loss is at most 1.2 dB", loss, loss <= 1.2
        yield f"{name}: at most a quarter are worse than their input", worse, worse <= 0.25
        yield f"{name}: at most 2% have twice the grain", grainy, grainy <= 0.02


if __name__ == "__main__":
    run_parts(camera_noise, light_noise, sharpening)
