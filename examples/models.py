"""Denoise one scene with each model."""

import numpy as np
from _panels import save
from skimage import data

import fastdeblur as fd

truth = np.vstack([data.camera()[90:218, 180:340] / 255, fd.scenes.hemisphere((96, 160), slope=0.1)])
noisy = fd.scenes.add_noise(truth, 0.08)

results = {model: fd.denoise(noisy, model=model) for model in ("tv", "tv-aniso", "tgv", "fractional", "curvature")}
results["tv, refined"] = fd.denoise(noisy, refine=True)

scored = {
    f"{name}, {fd.metrics.psnr(truth, image):.1f} dB": image for name, image in ({"noisy": noisy} | results).items()
}
save("models.jpg", {"original": truth} | scored, rows=2)
