"""Deblur a file of 268 MB within a budget of 50 MB."""

import tempfile
from pathlib import Path

import numpy as np
from _panels import save
from numpy.lib.format import open_memmap
from skimage import data

import fastdeblur as fd

psf, shape = fd.psf.disk(4), (8192, 8192)
mirrored = np.pad(data.camera() / 255, ((0, 512), (0, 512)), "symmetric")
band = np.tile(fd.blur(mirrored, psf, "periodic"), 8)

with tempfile.TemporaryDirectory() as name:
    source, out = (open_memmap(Path(name) / file, "w+", np.float32, shape) for file in ("in.npy", "out.npy"))
    for number in range(8):
        source[1024 * number : 1024 * (number + 1)] = fd.scenes.add_noise(band, 0.005, seed=number)

    fd.restore_tiled(source, psf, out=out, memory=50e6, progress=True)

    crop = slice(4096, 4608), slice(4096, 4608)
    save("larger-than-memory.jpg", {"A part of the file": source[crop], "Restored in tiles": out[crop]})
    del source, out  # Windows cannot remove a file that is mapped
