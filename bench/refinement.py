"""``refine=True``: ``python -m bench.refinement [part ...]``.

Its constants were fitted on crops of seven of scikit-image's pictures, and its caution under a blur on Levin's
photographs. Set12 and set3c played no part, though the first of Set12 shows the same man as `camera` does.
"""

import warnings
from functools import partial

import numpy as np
from PIL import Image, ImageDraw
from scipy import ndimage
from skimage import restoration

import fastdeblur as fd
from bench.blind import colour_pictures, pictures
from bench.cases import PICTURES, observe, photograph, shake
from bench.harness import peak_bytes, print_table
from bench.papers.common import run_parts
from bench.psf_cases import aligned_psnr, levin, random_shake
from bench.robustness import as_jpeg
from bench.timing import interleaved
from bench.tuning import climb, needs, restore

psnr = partial(fd.metrics.psnr, peak=1)


def _scores(cases, score=psnr, **options):
    """For each case of data, truth and perhaps a PSF: the score without refinement, and with it."""
    with warnings.catch_warnings(action="ignore", category=fd.DataWarning):
        return np.array(
            [
                [score(truth, restore(f, *psf, refine=refine, **options).image) for refine in (False, True)]
                for f, truth, *psf in cases
            ]
        )


def _row(name, scores):
    gains = scores[:, 1] - scores[:, 0]
    return name, len(scores), *(f"{value:.2f}" for value in (*scores.mean(axis=0), gains.mean(), gains.min()))


_HEADER = ["cases", "without", "with", "mean gain", "least gain"]


@needs("set12")
def denoising():
    rows = []
    for folder, goal in (("set12", 29.05), ("set3c", 28.9)):
        for level in (5, 15, 25, 50):
            scores = _scores(observe(scene, None, level / 255) for scene in pictures(folder))
            rows.append(_row(f"{folder}, noise {level}", scores))
            yield f"{folder} gains at noise {level}", np.diff(scores).mean(), np.diff(scores).mean() > 0
            if level == 25:
                yield f"{folder} reaches {goal} dB", scores[:, 1].mean(), scores[:, 1].mean() >= goal
    scenes, rng = pictures("set12")[:7], np.random.default_rng(0)
    noisy = [observe(scene, None, 0.1) for scene in scenes]
    rows += [_row(f'model="{model}"', _scores(noisy, model=model)) for model in ("tgv", "fractional", "curvature")]
    rows.append(_row("saved as JPEG", _scores((as_jpeg(f, 75), truth) for f, truth in noisy)))
    smooth = ((truth + ndimage.gaussian_filter(f - truth, 0.7), truth) for f, truth in noisy)
    rows.append(_row("smoothed noise", _scores(smooth)))
    rows.append(_row("a fifth masked", _scores(noisy, mask=rng.random((256, 256)) > 0.2)))
    for peak in (3, 100):
        counts = ((rng.poisson(peak * scene) / peak, scene) for scene in scenes)
        rows.append(_row(f"{peak} photons", _scores(counts, noise="poisson")))
    rows.append(_row("rows as signals", _scores(observe(scene[::16].ravel(), None, 0.05) for scene in scenes)))
    films = (np.stack([scene[60 + k : 188 + k, 60:188] for k in range(16)]) for scene in scenes)
    rows.append(_row("pans as volumes", _scores(observe(film, None, 0.1) for film in films)))
    rows.append(_row("`scenes.shapes`", _scores([observe(fd.scenes.shapes(256), None, 0.1)])))
    print_table("Denoising with the automatic weight: dB", ["images", *_HEADER], rows)


@needs("levin")
def deblurring():
    blurs = {"Gaussian 1.6": fd.psf.gaussian(1.6), "disk 3": fd.psf.disk(3), "motion 15": fd.psf.motion(15, 30)}
    blurs |= {"a shake of 15": shake(), "a shake of 25": random_shake(25, 77)}
    scenes = list(zip(pictures("set12"), (0.005, 0.01, 0.02) * 4, strict=True))
    found = {name: _scores((*observe(u, psf, sigma), psf) for u, sigma in scenes) for name, psf in blurs.items()}
    rows, gain = [_row(name, scores) for name, scores in found.items()], np.diff(list(found.values())).mean()
    yield "Synthetic deblurring gains 0.5 dB", gain, gain >= 0.5
    rows.append(_row("set3c, a shake", _scores((*observe(u, shake(), 0.01), shake()) for u in pictures("set3c"))))
    blurred = (observe(scene, shake(), 0) for scene in pictures("set12")[:7])
    counts = ((np.random.default_rng(0).poisson(1000 * f) / 1000, truth, shake()) for f, truth in blurred)
    rows.append(_row("1,000 photons, a shake", _scores(counts, noise="poisson")))
    rows.append(_row("Levin's photographs", scores := _scores(levin(), aligned_psnr)))
    yield "Levin loses nothing on average", np.diff(scores).mean(), np.diff(scores).mean() >= 0
    yield "None of Levin's loses over 0.2 dB", np.diff(scores).min(), np.diff(scores).min() >= -0.2
    print_table("Deblurring with the automatic weight: dB", ["blur", *_HEADER], rows)


def cost():
    colour = np.tile(colour_pictures()[0], (6, 8, 1))[:3000, :4000]
    volume = np.stack([photograph()[k : k + 256, 100:356] for k in range(64)])
    scenes = {"512 x 512": photograph(), "2048 x 2048": photograph((2048, 2048)), "12 megapixels, colour": colour}
    rows = []
    for name, scene in (scenes | {"64 x 256 x 256": volume}).items():
        row = [name]
        for psf, sigma, limit in (
            (None, 0.1, 3),
            (fd.psf.gaussian(1, ndim=3) if scene is volume else shake(), 0.01, 2),
        ):
            f, _ = observe(scene, psf, sigma)
            calls = [partial(restore, f, psf, refine=refine) for refine in (False, True)]
            plain, refined = interleaved(*calls, rounds=7 if f.size < 1e6 else 2)
            row += [refined / plain, (peak_bytes(calls[1]) - peak_bytes(calls[0])) / f.nbytes]
            task = f"{name}, {'denoising' if psf is None else 'deblurring'}"
            yield f"{task}: at most {limit} times the time", row[-2], row[-2] <= limit
            yield f"{task}: at most two more images", row[-1], row[-1] <= 2
        rows.append(row)
    header = ["image", "denoising: times the time", "more images", "deblurring: times the time", "more images"]
    print_table("The whole call with refinement, against the same without", header, rows)


@needs("set12")
def peers():
    """Each peer's strength is tuned on each image against the truth. OpenCV takes 8 bits."""
    import cv2

    cv2.setNumThreads(1)
    sigma = 25 / 255

    def opencv(f, h):
        return cv2.fastNlMeansDenoising((255 * f).round().clip(0, 255).astype(np.uint8), None, 255 * h, 7, 21) / 255

    methods = {
        "fastdeblur": lambda f, _: restore(f).image,
        "fastdeblur, `refine=True`": lambda f, _: restore(f, refine=True).image,
        "scikit-image, non-local means": lambda f, h: restoration.denoise_nl_means(f, 5, 6, 0.6 * h, sigma=sigma),
        "the same, 7 x 7 within 23 x 23": lambda f, h: restoration.denoise_nl_means(f, 7, 11, 0.6 * h, sigma=sigma),
        "scikit-image, wavelets": lambda f, h: restoration.denoise_wavelet(f, h, "sym8"),
        "OpenCV, non-local means": opencv,
    }
    found = []
    for f, truth in (observe(scene, None, sigma) for scene in pictures("set12")):
        tuned = [climb(lambda h, m=m, f=f, u=truth: psnr(u, m(f, h)), sigma, 1.1) for m in methods.values()]
        seconds = interleaved(*(partial(m, f, h) for m, (_, h) in zip(methods.values(), tuned, strict=True)), rounds=3)
        found.append([[score for score, _ in tuned], seconds])
    scores, seconds = np.mean(found, axis=0)
    rows = [
        (name, f"{score:.2f}", taken / seconds[1]) for name, score, taken in zip(methods, scores, seconds, strict=True)
    ]
    print_table("Set12 at noise 25/255, on one thread", ["method", "dB", "time, against refinement"], rows)
    for k in (2, 3, 5):
        yield (
            f"Better and faster than {rows[k][0]}, dB",
            scores[1] - scores[k],
            scores[1] > scores[k] and rows[k][2] > 1,
        )


def picture():
    """The crop of "Choosing a model", from the portrait of Eileen Collins by NASA."""
    f, truth = observe(colour_pictures()[0], None, 25 / 255)
    panels = {"original": truth, "noisy": f, "default": restore(f).image, "refine=True": restore(f, refine=True).image}
    crops = np.hstack([image[30:190, 150:300] for image in panels.values()]).clip(0, 1).repeat(2, 0).repeat(2, 1)
    sheet = Image.fromarray(np.rint(255 * np.pad(crops, ((16, 0), (0, 0), (0, 0)))).astype(np.uint8))
    for index, (name, image) in enumerate(panels.items()):
        ImageDraw.Draw(sheet).text((300 * index + 4, 2), name + f", {psnr(truth, image):.1f} dB" * (index > 0))
    sheet.save(PICTURES / "refinement.jpg", quality=92, subsampling=0)


if __name__ == "__main__":
    run_parts(denoising, deblurring, cost, peers, picture)
