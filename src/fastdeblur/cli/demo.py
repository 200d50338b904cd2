"""``fastdeblur demo``."""

import argparse
import itertools
import os
import time
from pathlib import Path

import numpy as np

from fastdeblur import blur, io, metrics, psf, restore, scenes
from fastdeblur.cli.messages import printable
from fastdeblur.io._paths import check_target, output_format

_SIDE, _NOISE = 512, 0.01


def run(args: argparse.Namespace) -> int:
    names = (Path(f"fastdeblur-demo{f'-{n}' * (n > 1)}.png") for n in itertools.count(1))
    path = args.output or next(name for name in names if args.overwrite or not os.path.lexists(name))
    output_format(path)
    check_target(path, args.overwrite)

    truth, kernel = scenes.shapes(_SIDE).astype(np.float32), psf.disk(6)
    blurred = scenes.add_noise(blur(truth, kernel), _NOISE).astype(np.float32)
    start = time.perf_counter()
    result = restore(blurred, kernel)
    seconds = time.perf_counter() - start

    gap = np.ones((_SIDE, 8))
    panels = np.hstack([truth, gap, blurred, gap, result.image]).clip(0, 1)
    io.write(path, panels, dtype=np.uint8, scale=255, overwrite=args.overwrite)
    before, after = (metrics.psnr(truth, image, 1) for image in (blurred, result.image))
    print(f"A {_SIDE} x {_SIDE} scene, out of focus, with {_NOISE:.0%} noise")
    print(f"  blurred:  PSNR {before:.1f} dB")
    print(f"  restored: PSNR {after:.1f} dB in {seconds:.2f} s, with automatic weight")
    print(f"Wrote {printable(str(path))}: original, blurred, restored")
    return 0
