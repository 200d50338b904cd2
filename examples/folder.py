"""Denoise a folder by the command line: ``fastdeblur denoise noisy -o clean --refine``."""

import subprocess
import sys
import tempfile
from pathlib import Path

from _panels import save
from skimage import data

import fastdeblur as fd

scenes = {"camera": data.camera()[50:306, 150:406], "coffee": data.coffee()[70:326, 170:426]}
scenes["rocket"] = data.rocket()[150:406, 190:446]

with tempfile.TemporaryDirectory() as name:
    folder = Path(name)
    (folder / "noisy").mkdir()
    for title, scene in scenes.items():
        fd.io.write(folder / "noisy" / f"{title}.png", fd.scenes.add_noise(scene, 20).clip(0, 255), dtype="uint8")

    subprocess.run(
        [sys.executable, "-m", "fastdeblur", "denoise", "noisy", "-o", "clean", "--refine"], cwd=folder, check=True
    )

    names = [f"{kind}/{title}.png" for kind in ("noisy", "clean") for title in scenes]
    save("folder.jpg", {name: fd.io.read(folder / name) for name in names}, rows=2, high=255)
