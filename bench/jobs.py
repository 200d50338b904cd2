"""Whole jobs: ``python -m bench.jobs [folders] [automatic_weight] [photograph] [fractional] [beside_a_script]``.

Set ``OPENBLAS_NUM_THREADS=1``. The parts that start processes need Linux, which tells their peak memory.
An editable install rebuilds at each import, so measure those with a wheel.
"""

import contextlib
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import PIL.Image
from skimage import data

import fastdeblur as fd
from bench import files
from bench.cases import shake
from bench.harness import print_table
from bench.options import SCENES, variant
from bench.papers.common import run_parts
from bench.timing import round_trip, rounds_of

#: The standard deviations of the noise in a noisy picture and in a blurred one, and the PSF's.
NOISE, NOISE_UNDER_BLUR, BLUR = 12, 2, 2.0
FOLDER_SIZE = 40

_PEAK = """
import re
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""
_COMMAND = """
import sys
from fastdeblur.cli import main
assert main(sys.argv[1:]) == 0
"""
#: It takes a folder of inputs, one for the outputs, and a weight or a number of steps.
_SCRIPT = """
import sys
from pathlib import Path
import imageio.v3 as iio
import numpy as np
from skimage import restoration

task, source, target, setting = sys.argv[1:]
Path(target).mkdir()
for path in sorted(Path(source).iterdir()):
    image = iio.imread(path) / np.float32(255)
    if task == "denoise":
        restored = restoration.denoise_tv_chambolle(image, float(setting) / 255, channel_axis=-1)
    else:
        psf = np.load("psf.npy").astype(np.float32)
        padded = np.pad(np.moveaxis(image, -1, 0), ((0, 0), (32, 32), (32, 32)), "edge")
        planes = [restoration.richardson_lucy(plane, psf, int(setting))[32:-32, 32:-32] for plane in padded]
        restored = np.dstack(planes)
    options = {"quality": 95, "subsampling": 0} if path.suffix == ".jpg" else {}
    iio.imwrite(Path(target, path.name), np.rint(255 * restored).clip(0, 255).astype(np.uint8), **options)
"""
_RICHARDSON_LUCY_STEPS = 10


class Process(NamedTuple):
    seconds: float
    peak_megabytes: float
    printed: list[str]


def run_python(script, *arguments):
    start = time.perf_counter()
    command = [sys.executable, "-c", script + _PEAK, *map(str, arguments)]
    *printed, peak = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    return Process(time.perf_counter() - start, int(peak) * 1024 / 1e6, printed)


@contextlib.contextmanager
def in_a_new_folder():
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        yield


def large_scene():
    """3000 x 4000 pixels in colour: ``astronaut``, mirrored again and again."""
    return np.pad(data.astronaut(), ((0, 3000 - 512), (0, 4000 - 512), (0, 0)), "symmetric")


def save_folder(folder, scene, task, suffix, count=1):
    """A new folder of noisy or blurred views of a scene. Returns the command's words for it."""
    psf = fd.psf.gaussian(BLUR)
    np.save("psf.npy", psf)
    light, sigma = (scene, NOISE) if task == "denoise" else (fd.blur(scene, psf), NOISE_UNDER_BLUR)
    Path(folder).mkdir()
    for number in range(count):
        noise = sigma * np.random.default_rng(number).standard_normal(scene.shape, np.float32)
        PIL.Image.fromarray(files.rounded(light + noise)).save(Path(folder, f"{number}.{suffix}"), quality=92)
    return [task, folder] + ([] if task == "denoise" else ["--psf", f"gaussian:{BLUR}"])


def folders():
    with in_a_new_folder():
        rows = list(files.folder_rows())
    print_table(f"The command on {files.FILES} files, with a given weight", ["file", "ms", "floor", "ratio"], rows)
    for name, _, _, ratio in rows:
        yield f"A folder of {name}: at most 1.5 times its floor", ratio, ratio <= 1.5


def automatic_weight():
    settings = {"denoising": (None, 0.1, 0.09), "deblurring": (shake(), 0.01, 1e-3)}
    for task, setting in settings.items():
        automatic, _ = variant("automatic weight", SCENES["camera"](), *setting)
        weight = automatic().weight
        times = rounds_of(automatic, lambda call=automatic, given=weight: call(weight=given), rounds=21)
        ratio = float(np.median(times[:, 0] / times[:, 1]))
        yield f"The automatic weight over that weight given, {task} 512 x 512: at most 2", ratio, ratio <= 2


def photograph():
    """The peak memory of the command, with Python and its libraries."""
    rows, scene = [], large_scene()
    budget, decoded = 200, scene.nbytes / 1e6
    with in_a_new_folder():
        for task, suffix, most in (("denoise", "jpg", 400), ("deblur", "jpg", 700), ("denoise", "png", 400)):
            words = save_folder(f"{task}-{suffix}", scene, task, suffix)
            default, bounded = (
                run_python(_COMMAND, *words, "-o", "out", "--overwrite", *more).peak_megabytes
                for more in ([], ["--memory", f"{budget}MB"])
            )
            rows.append([f"{task}, {suffix}", default, bounded])
            yield f"A 12-megapixel {suffix}, {task}: at most {most} MB", default, default <= most
            claim = f"The same under --memory {budget}MB: at most that beyond its pixels"
            yield claim, bounded - decoded, bounded - decoded <= budget
    print_table("Peak MB for 3000 x 4000 pixels in colour", ["job", "default options", f"--memory {budget}MB"], rows)


def fractional():
    trip, costs = round_trip(), []
    for make in SCENES.values():
        call, _ = variant("fractional", make(), shake(), 0.01, 1e-3)
        times = rounds_of(trip, trip, call, rounds=7)  # the first warms the cache
        costs.append(float(np.median(times[:, 2] / times[:, 1])))
    yield "Fractional deblurring, the slowest of four scenes: at most 45 round trips", max(costs), max(costs) <= 45


def _mean_psnr(scene, folder):
    return float(np.mean([fd.metrics.psnr(scene, fd.io.read(path), 255) for path in Path(folder).iterdir()]))


def _rows_beside_script(name, scene, task, suffix, count):
    with in_a_new_folder():
        words = save_folder("in", scene, task, suffix, count)
        ours = run_python(_COMMAND, *words, "-o", "ours", "--json")
        weight = json.loads(ours.printed[0])["weight"]
        theirs = run_python(_SCRIPT, task, "in", "theirs", weight if task == "denoise" else _RICHARDSON_LUCY_STEPS)
        yield [name, "fastdeblur", ours.seconds, 1, ours.peak_megabytes, f"{_mean_psnr(scene, 'ours'):.1f}"]
        slower = theirs.seconds / ours.seconds
        yield ["", "the script", theirs.seconds, slower, theirs.peak_megabytes, f"{_mean_psnr(scene, 'theirs'):.1f}"]


def beside_a_script():
    """The command with default options, and a script with scikit-image and imageio that is given our weight."""
    jobs = [
        (f"denoising {FOLDER_SIZE} PNG files of 512 x 512", data.astronaut(), "denoise", "png", FOLDER_SIZE),
        (f"deblurring {FOLDER_SIZE} of them", data.astronaut(), "deblur", "png", FOLDER_SIZE),
        ("denoising a JPEG of 3000 x 4000", large_scene(), "denoise", "jpg", 1),
        ("deblurring it", large_scene(), "deblur", "jpg", 1),
    ]
    rows = (row for job in jobs for row in _rows_beside_script(*job))
    print_table("Whole jobs in a new process", ["job", "by", "s", "times as long", "peak MB", "dB"], rows)


if __name__ == "__main__":
    run_parts(folders, automatic_weight, photograph, fractional, beside_a_script)
