"""Random scenes of photon counts. The weights of `Roughness` and `RootTV` are fitted on the seeds below `FITTED`."""

import numpy as np
from scipy import ndimage, signal, special
from skimage import color, data

FITTED = 1000


def _field(rng, shape, widths):
    values = ndimage.gaussian_filter(rng.standard_normal(shape), widths, mode="wrap")
    return values / values.std()


def points(rng, shape, amounts):
    """Points at random places, each shared between its neighbouring pixels."""
    scene, places = np.zeros(shape), rng.random((len(amounts), len(shape))) * np.subtract(shape, 1)
    for corner in np.ndindex((2,) * len(shape)):
        pixels = places.astype(int) + corner
        np.add.at(scene, tuple(pixels.T), amounts * np.prod(1 - np.abs(pixels - places), axis=1))
    return scene


def structures(kind, rng, shape, detail):
    """``detail`` is the size of the finest structure along each axis, in pixels."""
    if kind == "spots":
        count = max(4, round(np.prod(np.divide(shape, detail)) / 10 ** rng.uniform(2.5, 3.3) / 3 ** (len(shape) - 2)))
        return ndimage.gaussian_filter(points(rng, shape, rng.lognormal(0, 0.5, count)), detail)
    if kind == "filaments":
        distance = sum(_field(rng, shape, 9 * detail) ** 2 for _ in range(len(shape) - 1))
        return np.exp(-distance / 0.015 + 0.4 * _field(rng, shape, 6 * detail))
    if kind == "membranes":
        return np.exp(-((_field(rng, shape, 8 * detail) - 0.6) ** 2) / 0.02)
    texture = np.exp(rng.uniform(0.1, 0.4) * _field(rng, shape, rng.uniform(1.5, 3) * detail))
    if kind == "nuclei":
        return texture * special.expit(12 * (_field(rng, shape, 10 * detail) - rng.uniform(-0.3, 0.8)))
    if kind == "tissue" and len(shape) == 2:
        image = (1 - color.rgb2gray(data.immunohistochemistry()), data.cell() / 255, data.retina()[..., 1] / 255)
        image = image[rng.integers(3)]
        return image[
            tuple(slice(k := rng.integers(n - side), k + side) for n, side in zip(image.shape, shape, strict=True))
        ]
    if kind == "tissue":
        return texture * np.exp(0.5 * _field(rng, shape, 6 * detail))
    parts = (structures(each, rng, shape, detail) for each in ("spots", "filaments", "nuclei"))
    return sum(share * part / part.max() for share, part in zip((2, 1, 0.4), parts, strict=True))


def objective(shape, cutoff, defocus):
    """The light of a circular pupil that passes ``cutoff`` cycles a pixel, ``defocus`` radians off a plane."""
    radius = np.hypot(*np.ix_(*[np.fft.fftfreq(128)] * 2)) / (cutoff / 2)
    depths = (np.arange(shape[0]) - shape[0] // 2)[:, None, None]
    light = np.abs(np.fft.ifft2((radius <= 1) * np.exp(1j * defocus * depths * radius**2))) ** 2
    return np.roll(light, (shape[1] // 2, shape[2] // 2), (1, 2))[:, : shape[1], : shape[2]]


def observed(scene, psf, peak, background, rng, /, **more):
    """The counts in the frame, the truth there, and the options that describe them."""
    psf = None if psf is None else psf / psf.sum()
    light = scene if psf is None else signal.fftconvolve(scene, psf, "valid").clip(0)
    gain = 1 if peak is None else peak / light.max()
    frame = tuple(slice((n - m) // 2, (n - m) // 2 + m) for n, m in zip(scene.shape, light.shape, strict=True))
    counts = rng.poisson(gain * light + background).astype(np.float32)
    return {
        "counts": counts,
        "psf": psf,
        "background": background,
        "truth": gain * scene[frame],
        "spacing": None,
    } | more


SPECIMENS = ("spots", "filaments", "membranes", "nuclei", "tissue", "mixed")
MICROSCOPES = ("widefield", "confocal", "image", "image", "no blur")


def specimen(seed):
    """Each kind of specimen under each microscope in turn, at a peak of 5 to 5,000 photons."""
    rng, kind, microscope = np.random.default_rng(seed), SPECIMENS[seed % 6], MICROSCOPES[seed % 5]
    cutoff, depth, peak = rng.uniform(0.2, 0.55), rng.uniform(1.3, 3), 5 * 1000 ** rng.random()
    if microscope in ("image", "no blur"):
        psf = objective((1, 31, 31), cutoff * rng.uniform(0.6, 1), 0)[0] if microscope == "image" else None
        shape, spacing = (192, 192), np.ones(2)
    else:
        shape, spacing = (24, 72, 72), np.array([depth, 1, 1])
        psf = objective((23, 49, 49) if microscope == "widefield" else (13, 17, 17), cutoff, 1.8 * cutoff * depth)
        psf = psf if microscope == "widefield" else psf * ndimage.gaussian_filter(psf, (0, 0.4 / cutoff, 0.4 / cutoff))
    padded = tuple(np.add(shape, 0 if psf is None else np.subtract(psf.shape, 1)))
    scene = structures(kind, rng, padded, rng.uniform(0.3, 0.7) / cutoff / spacing)
    background = peak * 10 ** rng.uniform(-2.5, -0.7)
    return observed(
        scene, psf, peak, background, rng, spacing=tuple(spacing), kind=kind, microscope=microscope, peak=peak
    )


def star_field(seed):
    """Stars, sparse or crowded, with a nebula or galaxies, under seeing of 2.5 to 7 pixels and a sky of 3 to 3,000."""
    rng, side = np.random.default_rng(seed), 232
    fwhm, sky = rng.uniform(2.5, 7), 3 * 1000 ** rng.random()
    psf = (1 + (2 * np.hypot(*np.ogrid[-20:21, -20:21]) / fwhm) ** 2 * (2 ** (1 / 3) - 1)) ** -3
    faintest, count = 5 * fwhm * np.sqrt(sky), round(side**2 / 10 ** rng.uniform(2.2, 3.3))
    stars = points(rng, (side, side), faintest * (10 ** rng.uniform(1.5, 4)) ** (rng.random(count) ** 2))
    if seed % 2:
        diffuse = np.exp(_field(rng, stars.shape, 20) + 0.4 * _field(rng, stars.shape, rng.uniform(2, 6)))
    else:
        image, (top, left) = data.hubble_deep_field()[..., 1] / 255, rng.integers(100, 700, 2)
        diffuse = ndimage.zoom((image[top : top + 116, left : left + 116] - 0.08).clip(0) ** 1.5, 2).clip(0)
    diffuse *= np.sqrt(sky) * 10 ** rng.uniform(0.7, 2.3) / diffuse.max()
    return observed(stars + diffuse, psf, None, sky, rng, diffuse=diffuse[20:-20, 20:-20], fwhm=fwhm)
