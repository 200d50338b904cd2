"""Files against their codecs: ``python -m bench.files [codecs] [sizes] [memory] [start]``.

The floor of a file is the fastest decoder in imagecodecs, the fastest encoder and a plain write; that of a folder,
which `bench.jobs` prints, also has a `Restorer`'s solve of float32 data. Times are processor times on one thread. An
editable install rebuilds at each import, so measure the start with a wheel.
"""

import contextlib
import io
import itertools
import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import imagecodecs
import numpy as np
import PIL.Image
from skimage import data

import fastdeblur as fd
from bench.harness import print_table
from bench.timing import interleaved
from fastdeblur.cli import main

WEIGHT, FILES = 10, 40
DECODERS = {
    "png": (imagecodecs.png_decode, imagecodecs.spng_decode),
    "jpg": (imagecodecs.jpeg8_decode,),
    "tif": (imagecodecs.tiff_decode,),
}
ENCODERS = {
    "png": lambda pixels: imagecodecs.deflate_encode(np.diff(pixels, axis=0), level=1),
    "jpg": partial(imagecodecs.jpeg8_encode, level=95, subsampling="444"),
    "tif": imagecodecs.tiff_encode,
}
_NUMBERS = itertools.count()


def rounded(values):
    return np.rint(values).clip(0, 255).astype(np.uint8)


def cases():
    """A noisy photograph of 512 x 512 in each format, as Pillow saves it."""
    for colour, scene in (("grey", data.camera()), ("colour", data.astronaut())):
        noisy = rounded(scene + np.random.default_rng(0).normal(0, 12, scene.shape))
        for suffix in DECODERS:
            options = {"quality": 90} if suffix == "jpg" else {}
            PIL.Image.fromarray(noisy).save(path := Path(f"{colour}.{suffix}"), **options)
            yield f"{suffix}, {colour}", path, suffix
        PIL.Image.fromarray(noisy).save(path := Path(f"{colour} LZW.tif"), compression="tiff_lzw")
        yield f"tif with LZW, {colour}", path, "tif"


def decode(decoder, path):
    return decoder(path.read_bytes())


def store(suffix, pixels, durably=False):
    with open(f"{next(_NUMBERS)}.{suffix}", "wb") as file:
        file.write(ENCODERS[suffix](pixels))
        if durably:
            file.flush()
            os.fsync(file.fileno())


def write(suffix, values, like):
    fd.io.write(f"{next(_NUMBERS)}.{suffix}", values, like)


def codec_rows():
    for name, path, suffix in cases():
        image = fd.io.read(path)
        result = fd.denoise(image, WEIGHT).clip(0, 255)
        calls = [partial(fd.io.read, path), partial(write, suffix, result, image)]
        calls += [partial(store, suffix, rounded(result), durably) for durably in (False, True)]
        calls += [partial(decode, decoder, path) for decoder in DECODERS[suffix]]
        reading, writing, plain, durable, *decoding = (1e3 * each for each in interleaved(*calls, rounds=60))
        ours, fastest = reading + writing, min(decoding)
        yield [name, reading, fastest, writing, plain, ours / (fastest + plain), ours / (fastest + durable)]


def codecs():
    header = ["file", "read, ms", "its floor", "write, ms", "its floor", "both over the floor", "over that with fsync"]
    print_table("Reading a file of 512 x 512 and writing its float32 result", header, codec_rows())


def run_command(folder):
    words = ["denoise", str(folder), "-o", f"out{next(_NUMBERS)}", "-w", str(WEIGHT), "--workers", "1"]
    with contextlib.redirect_stderr(io.StringIO()), contextlib.redirect_stdout(io.StringIO()):
        assert main(words) == 0


def run_floor(decoder, path, suffix):
    restorer = fd.Restorer(None, WEIGHT, workers=1)
    values = decode(decoder, path).astype(np.float32)
    pixels = rounded(restorer(values).image)

    def run():
        for _ in range(FILES):
            decode(decoder, path)
            restorer(values)
            store(suffix, pixels)

    return run


def folder_rows():
    for name, path, suffix in cases():
        folder = Path(f"in{next(_NUMBERS)}")
        folder.mkdir()
        for number in range(FILES):
            (folder / f"{number}.{suffix}").write_bytes(path.read_bytes())
        floors = [run_floor(decoder, path, suffix) for decoder in DECODERS[suffix]]
        ours, *theirs = interleaved(partial(run_command, folder), *floors, rounds=5)
        yield [name, 1e3 * ours / FILES, 1e3 * min(theirs) / FILES, ours / min(theirs)]


def size_rows():
    astronaut, camera = data.astronaut(), data.camera()
    kinds = {
        "photographs": [camera, astronaut, data.coffee(), data.chelsea(), data.moon(), data.hubble_deep_field()],
        "denoised photographs": [rounded(fd.denoise(each, w)) for each in (camera, astronaut) for w in (5, 50)],
        "drawings and text": [data.logo(), data.colorwheel(), data.page(), rounded(255 * fd.scenes.shapes(512))],
        "16 bits": [np.rint(255 * fd.denoise(each, 5).clip(0)).astype(np.uint16) for each in (camera, astronaut)],
        "from a palette": [np.array(PIL.Image.fromarray(astronaut).quantize(n).convert("RGB")) for n in (8, 64, 256)],
        "grey as RGB; enlarged": [np.dstack([camera] * 3), camera.repeat(3, 0).repeat(3, 1)],
    }
    for kind, pictures in kinds.items():
        ratios = []
        for picture in map(np.ascontiguousarray, pictures):
            fd.io.write("a.png", picture, overwrite=True)
            ratios.append(Path("a.png").stat().st_size / len(imagecodecs.png_encode(picture, level=3)))
        yield [kind, len(ratios), min(ratios), max(ratios)]


def sizes():
    print_table("The size of a PNG over libpng's at level 3", ["kind", "pictures", "least", "greatest"], size_rows())


_PEAK = """
import re, sys, numpy as np, fastdeblur as fd

def peak():
    return 1024 * int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])

name, is_reading = sys.argv[1], sys.argv[2] == "read"
fd.io.write("small" + name, np.ones((9, 9, 3), "f4"), dtype="u1", overwrite=True)
fd.io.read("small" + name)
before = peak()
if is_reading:
    fd.io.read(name, memory=1e6, scratch=".")
else:
    fd.io.write("copy" + name, np.load("result.npy", "r"), dtype="u1", overwrite=True)
print(peak() - before)
"""


def memory_rows():
    scene = np.tile(data.astronaut(), (8, 12, 1))
    pixels = rounded(scene + 3 * np.random.default_rng(0).standard_normal(scene.shape, np.float32))
    np.save("result.npy", pixels.astype(np.float32))
    picture = PIL.Image.fromarray(pixels)
    picture.save("plain.png", compress_level=1)
    picture.save("plain.jpg", quality=95)
    picture.save("progressive.jpg", quality=95, progressive=True)
    for name in ("plain.png", "plain.jpg", "progressive.jpg"):
        peaks = (subprocess.check_output([sys.executable, "-c", _PEAK, name, step]) for step in ("read", "write"))
        yield [name, *(int(peak) / pixels.nbytes for peak in peaks)]


def memory():
    """Linux only."""
    title = "The growth of the process over the decoded pixels, 75 MB, if they stay on disk"
    print_table(title, ["file", "reading", "writing"], memory_rows())


def start():
    def row(name, *arguments):
        commands = ([sys.executable, *arguments], [sys.executable, "-c", "import numpy"])
        calls = (partial(subprocess.run, command, capture_output=True, check=True) for command in commands)
        ours, numpy = interleaved(*calls, rounds=11, clock=time.perf_counter)
        return [name, 1e3 * ours, ours / numpy]

    rows = []
    for suffix in DECODERS:
        fd.io.write(f"small.{suffix}", data.camera()[:64, :64])
        code = f"import fastdeblur as fd; fd.io.write('b.{suffix}', fd.io.read('small.{suffix}'), overwrite=True)"
        rows.append(row(f"reading and writing a {suffix}", "-c", code))
    print_table("A new process, for a file of 64 x 64", ["job", "ms", "over importing NumPy"], rows)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (codecs, sizes, memory, start)}
    for chosen in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
            parts[chosen]()
