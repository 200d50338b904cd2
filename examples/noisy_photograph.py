"""Denoise a colour photograph, and keep its texture."""

from _panels import save
from skimage import data

import fastdeblur as fd

noisy = fd.scenes.add_noise(data.chelsea(), 25)

clean = fd.denoise(noisy, refine=True)

crop = slice(50, 290), slice(100, 370)
save("noisy-photograph.jpg", {"Noisy": noisy[crop], "Denoised": clean[crop]}, high=255)
