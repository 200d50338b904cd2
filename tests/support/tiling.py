"""Cases on which tiles are compared with the whole image."""

import numpy as np

import fastdeblur as fd
from support.images import camera, lopsided_psf

_PSF = lopsided_psf((5, 4))
_SCATTERED = np.random.default_rng(0).random((256, 200)) > 0.3

#: The PSF, the weight and the options.
CASES = {
    "denoising": (None, 0.02, {}),
    "periodic denoising": (None, 0.02, {"boundary": "periodic"}),
    "automatic": (_PSF, "auto", {}),
    **{name: (_PSF, 0.003, {"boundary": name}) for name in ("unknown", "reflect", "periodic", "zero")},
    "mask and bounds": (_PSF, 0.003, {"mask": _SCATTERED, "bounds": (0.1, 0.8)}),
    "poisson": (_PSF, 0.02, {"noise": "poisson", "background": np.linspace(1, 30, 200) * np.ones((256, 1))}),
    "colour": (_PSF, 0.004, {"mask": _SCATTERED, "channel_axis": 1}),
    "volume": (lopsided_psf((3, 3, 3)), 0.003, {"spacing": (2, 1, 1), "boundary": "periodic"}),
    "tgv": (None, 0.02, {"model": "tgv"}),
    "no masks": (_PSF, 0.003, {"boundary": "zero", "model": fd.TV(beta=0.02), "solver": fd.solvers.LaggedPCG()}),
}


def scene(name):
    """The truth and the data of a case, in float32."""
    psf, _, options = CASES[name]
    truth = camera(256)[:, :200]
    if name == "colour":
        truth = np.stack([truth, truth**2, 1 - truth], axis=1)
    elif name == "volume":
        truth = np.stack([camera(256)[z : z + 120, 80:180] for z in range(6)])
    elif name == "poisson":
        truth = 500 * truth
    boundary = options.get("boundary", "reflect").replace("unknown", "reflect")
    blurred = truth if psf is None else fd.blur(truth, psf, boundary, channel_axis=options.get("channel_axis"))
    if name == "poisson":
        return truth, np.random.default_rng(0).poisson(blurred + options["background"]).astype(np.uint16)
    return truth, fd.scenes.add_noise(blurred, 0.02).astype(np.float32)


def seam(truth, whole, tiled):
    """How much rougher the difference is on the worst line near a central cut than on a typical one, in levels of 255.

    Two solves stop at different steps, so the difference is a little rough everywhere.
    """
    excess = []
    for axis in np.flatnonzero(np.array(truth.shape) > 50):
        steps = np.moveaxis(np.diff(tiled - whole, axis=axis), axis, 0)
        lines = np.abs(steps).reshape(len(steps), -1).mean(axis=1)
        excess.append(lines[len(lines) // 2 - 20 : len(lines) // 2 + 20].max() - np.median(lines))
    return 255 * max(excess) / truth.max()


def assert_agrees(truth, whole, tiled):
    assert tiled.dtype == whole.dtype
    assert not np.array_equal(tiled, whole), "it was not cut into tiles"
    gain, roughness = fd.metrics.psnr(truth, tiled) - fd.metrics.psnr(truth, whole), seam(truth, whole, tiled)
    assert abs(gain) < 0.05, gain
    assert roughness < 0.5, roughness
