"""Pictures side by side, for the examples."""

import numpy as np
from matplotlib.figure import Figure


def save(name, panels, rows=1, low=0, high=1):
    """Draw each titled image on one scale of brightness, into a file of the current folder."""
    height, width = next(iter(panels.values())).shape[:2]
    columns = len(panels) // rows
    figure = Figure((10, rows * (10 / columns * height / width + 0.3)), layout="constrained")
    for axes, (title, image) in zip(np.ravel(figure.subplots(rows, columns)), panels.items(), strict=True):
        shades = np.clip((np.asarray(image, float) - low) / (high - low), 0, 1)
        axes.imshow(shades, cmap="gray", vmin=0, vmax=1)
        axes.set_title(title, fontsize=11)
        axes.set_axis_off()
    figure.savefig(name, dpi=100, pil_kwargs={"quality": 90, "subsampling": 0})
    print(f"Wrote {name}")
