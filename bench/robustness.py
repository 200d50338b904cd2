"""The default call on data that break its assumptions. These are parts of ``python -m bench.quality``.

The constants of the automatic weight were fitted on Set12's images 1, 2, 5, 9 and 10, on Levin's photographs, and on
some of scikit-image's. Everything here is measured on other images.
"""

import io
from functools import partial
from itertools import product

import numpy as np
from PIL import Image
from scipy import ndimage
from skimage import data

import fastdeblur as fd
from bench.cases import observe, photograph, shake
from bench.harness import SHARED_DATA, print_table
from bench.papers.curvature_cases import set12
from bench.tuning import automatic_and_best, needs, restore

HELD_OUT = (3, 4, 6, 7, 8, 11, 12)
#: Each blur, and a guess at it that is a little wrong.
BLURS = {
    "Gaussian 1.2": (fd.psf.gaussian(1.2), fd.psf.gaussian(1.5)),
    "Gaussian 2": (fd.psf.gaussian(2.0), fd.psf.gaussian(2.5)),
    "disk 4": (fd.psf.disk(4), fd.psf.disk(4.5)),
    "shake": (shake(), ndimage.rotate(shake(), 8, reshape=False, order=1)),
}


def centre(image, side=200):
    top, left = ((n - side) // 2 for n in image.shape[:2])
    return image[top : top + side, left : left + side]


def held_out_crops():
    """The middles of seven grey images of Set12 and of the three colour images of set3c."""
    colour = [np.asarray(Image.open(path).convert("RGB")) / 255 for path in sorted(SHARED_DATA.glob("set3c/*.png"))]
    return [centre(image) for image in (*map(set12, HELD_OUT), *colour)]


def as_jpeg(image, quality):
    file = io.BytesIO()
    Image.fromarray((255 * image.clip(0, 1)).round().astype(np.uint8)).save(file, "JPEG", quality=quality)
    return np.asarray(Image.open(file), np.float32) / 255


def smoothed(image):
    return ndimage.gaussian_filter(image, (0.8, 0.8, 0)[: image.ndim])


def enlarged(image):
    return ndimage.zoom(image, (2, 2, 1)[: image.ndim], order=3)


def demosaiced(image):
    """Bilinear interpolation of the pixels that a Bayer mosaic keeps."""
    y, x = np.indices(image.shape[:2]) % 2
    square, cross = np.outer([1, 2, 1], [1, 2, 1]) / 4, np.array([[0, 1, 0], [1, 4, 1], [0, 1, 0]]) / 4
    planes = zip(np.moveaxis(image, 2, 0), (x + y == 0, x + y == 1, x + y == 2), (square, cross, square), strict=True)
    return np.dstack([ndimage.convolve(plane * kept, kernel, mode="mirror") for plane, kept, kernel in planes])


def _damaged(scene, psf, wrong, rng):
    """The truth, and for each kind of damage its name, the image, and the PSF that the user gives."""
    blurred, half = fd.blur(scene, psf, "unknown"), len(psf) // 2

    def noise(sigma):
        return rng.normal(0, sigma, blurred.shape)

    return scene[half:-half, half:-half], [
        *(("white noise", blurred + noise(sigma), psf) for sigma in (0.002, 0.01, 0.04)),
        *((f"JPEG {quality}", as_jpeg(blurred + noise(0.004), quality), psf) for quality in (75, 90)),
        ("smooth noise", blurred + smoothed(noise(0.02)), psf),
        ("wrong PSF", blurred + noise(0.005), wrong),
        ("gamma", fd.blur(scene, psf, "unknown", gamma=2.2) + noise(0.004), psf),
    ]


def _report(title, gains):
    """Print the losses of the pairs (automatic gain, best gain) of each kind, and return them."""
    losses = {kind: np.diff(pairs).ravel() for kind, pairs in gains.items()}
    rows = (
        (kind, len(pairs), np.mean(pairs, axis=0)[0], losses[kind].mean(), losses[kind].max(), _harmed(pairs))
        for kind, pairs in gains.items()
    )
    print_table(title, ["damage", "cases", "mean gain, dB", "mean loss", "worst loss", "worse than the input"], rows)
    return losses


def _harmed(pairs):
    return sum(automatic < 0 for automatic, _ in pairs)


@needs("set12")
def damage():
    """Deblurring after four blurs and eight kinds of damage."""
    gains, rng = {}, np.random.default_rng(0)
    for scene, (psf, wrong) in product(held_out_crops(), BLURS.values()):
        truth, cases = _damaged(scene, psf, wrong, rng)
        for kind, f, given in cases:
            pair = automatic_and_best(partial(fd.metrics.isnr, truth, f), f.astype(np.float32), given)
            gains.setdefault(kind, []).append(pair)
    for kind, losses in _report("Deblurring: dB lost to the best weight", gains).items():
        allowed = 0.3 if kind == "white noise" else 0.8
        yield f"{kind}: the mean loss is at most {allowed} dB", losses.mean(), losses.mean() <= allowed
    share = sum(map(_harmed, gains.values())) / sum(map(len, gains.values()))
    yield "At most 1 result in 100 is worse than its input", share, share <= 0.01


@needs("set12")
def correlated():
    """Denoising after noise of 0.03 and 0.08 has been compressed, smoothed, enlarged or demosaiced."""
    gains, changes = {}, {"JPEG 75": partial(as_jpeg, quality=75), "smoothed": smoothed, "enlarged": enlarged}
    for scene, sigma in product(held_out_crops(), (0.03, 0.08)):
        for kind, change in (changes | ({"demosaiced": demosaiced} if scene.ndim == 3 else {})).items():
            f, truth = change(fd.scenes.add_noise(scene, sigma)), scene if kind == "JPEG 75" else change(scene)
            pair = automatic_and_best(partial(fd.metrics.isnr, truth, f), f.astype(np.float32))
            gains.setdefault(kind, []).append(pair)
    _report("Denoising: dB lost to the best weight", gains)


def cells(shape, seed):
    """Bright, shaded blobs on black, with a peak of 1."""
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), 5)
    return (field > 0.8 * field.std()) * field / field.max()


@needs("set12")
def few_photons():
    """Photographs and cells on black, at peaks of 0.5 to 2 photons."""
    gains, rng = {}, np.random.default_rng(0)
    scenes = [*(centre(set12(number)) for number in HELD_OUT), cells((200, 200), 3), fd.scenes.shapes(200)]
    for scene, peak, psf in product(scenes, (0.5, 1, 2), (None, fd.psf.gaussian(1.5))):
        truth = peak * scene / scene.max()
        f = rng.poisson(truth if psf is None else fd.blur(truth, psf)).astype(np.float32)
        pair = automatic_and_best(partial(fd.metrics.isnr, truth, f), f, psf, noise="poisson")
        gains.setdefault(f"{'denoising' if psf is None else 'deblurring'}, peak {peak}", []).append(pair)
    worst = max(losses.max() for losses in _report("Few photons: dB lost to the best weight", gains).values())
    yield "Few photons: every case is within 0.5 dB of the best weight", worst, worst <= 0.5


def flat_scenes():
    """How far the default tolerance leaves cartoons and phantoms from their minimisers, and a photograph's steps."""
    scenes = {
        "shapes": fd.scenes.shapes(),
        "satellite": fd.scenes.satellite(),
        "Shepp-Logan phantom": data.shepp_logan_phantom(),
        "blobs": data.binary_blobs(256, rng=1) * 1.0,
    }
    tasks = [(None, 0.1), *zip((psf for psf, _ in BLURS.values()), (0.03, 0.01, 0.003, 0.01), strict=True)]
    rows = []
    for name, scene in scenes.items():
        found = []
        for (psf, sigma), boundary in product(tasks, ("unknown", "reflect")):
            f, truth = observe(scene, psf, sigma, boundary)
            quick = restore(f, psf, boundary=boundary)
            exact = restore(f, psf, quick.weight, boundary=boundary, tol=1e-6, max_iter=3000)
            found.append((quick.iterations, fd.metrics.isnr(truth, quick.image, exact.image)))
        steps, short = np.transpose(found)
        rows.append((name, len(found), int(steps.max()), short.mean(), short.max()))
    print_table("Flat scenes", ["scene", "cases", "most steps", "mean dB below the minimiser", "worst"], rows)
    worst = max(row[-1] for row in rows)
    yield "Flat scenes end within 0.3 dB of the minimiser", worst, worst <= 0.3
    steps = restore(observe(photograph(), shake(), 0.01)[0], shake(), 1e-3).iterations
    yield "The photograph takes at most 12 steps", steps, steps <= 12
