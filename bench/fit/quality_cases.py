"""The cases on which the automatic weight and the estimates of noise are fitted and judged.

``python -m bench.fit.quality_cases [family ...]`` prints what the automatic weight loses on each kind of case.

Each family of `FAMILIES` takes ``held_out``, and makes its cases from other scenes if that is true. The scenes for
fitting are scikit-image's pictures, five of Set12, the first of Levin's scenes and the PolyU pairs. Those held out are
the rest of Set12, set3c, the second of Levin's scenes and the pairs of Nam and others.
"""

import sys
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache
from itertools import cycle, product

import numpy as np
from scipy import ndimage
from skimage import color, data

import fastdeblur as fd
from bench.camera_cases import camera_pairs, sharpening_cases
from bench.cases import observe, shake
from bench.counts_cases import FITTED, specimen, star_field
from bench.fit.curves import Case, weight_loss
from bench.harness import SHARED_DATA, print_table
from bench.papers.curvature_cases import set12
from bench.psf_cases import aligned_psnr, levin
from bench.robustness import BLURS, HELD_OUT, as_jpeg, cells, centre, demosaiced, enlarged, held_out_crops, smoothed

#: The folders of the public data that the families read.
NEEDS = ("set12", "set3c", "levin", "camera-noise")
FITTED_OF_SET12 = (1, 2, 5, 9, 10)
_SMALL_BLUR = fd.psf.gaussian(1.5)


@cache
def scenes(held_out: bool) -> list[np.ndarray]:
    """Photographs from 0 to 1, 200 pixels wide. The last three are in colour."""
    if held_out:
        return held_out_crops()
    grey = [set12(number) for number in FITTED_OF_SET12]
    grey += [image / 255 for image in (data.coins(), data.brick(), data.gravel(), data.camera())]
    grey += [color.rgb2gray(image) for image in (data.stereo_motorcycle()[0], data.rocket())]
    colour = [image / 255 for image in (data.astronaut(), data.coffee(), data.chelsea())]
    return [centre(image) for image in grey + colour]


def _grey_scenes(held_out: bool) -> list[np.ndarray]:
    return [scene for scene in scenes(held_out) if scene.ndim == 2]


def _single(image: np.ndarray) -> np.ndarray:
    return image.astype(np.float32)


def _observed(kind: str, scene: np.ndarray, psf: np.ndarray | None, sigma: float, rng: np.random.Generator) -> Case:
    """A scene under a blur and white noise."""
    blurred, truth = observe(scene, psf, 0)
    return Case(kind, truth, _single(blurred + rng.normal(0, sigma, blurred.shape)), psf)


def white_denoising(held_out: bool) -> Iterator[Case]:
    rng = np.random.default_rng(1)
    for scene, sigma in product(scenes(held_out), (0.01, 0.02, 0.05, 0.1, 0.2)):
        yield _observed("light white noise" if sigma <= 0.02 else "white noise", scene, None, sigma, rng)


def correlated_denoising(held_out: bool) -> Iterator[Case]:
    """Noise that was compressed, smoothed, enlarged or demosaiced."""
    rng = np.random.default_rng(2)
    for scene, sigma in product(scenes(held_out), (0.03, 0.08)):
        noisy = scene + rng.normal(0, sigma, scene.shape)
        for quality in (75, 85):
            yield Case("JPEG", scene, as_jpeg(noisy, quality))
        yield Case("smoothed", smoothed(scene), _single(smoothed(noisy)))
        yield Case("enlarged", enlarged(scene), _single(enlarged(noisy)))
        thrice = (ndimage.zoom(centre(image, 80), (3, 3, 1)[: scene.ndim]) for image in (scene, noisy))
        yield Case("enlarged thrice", *map(_single, thrice))
        if scene.ndim == 3:
            yield Case("demosaiced", demosaiced(scene), _single(demosaiced(noisy)))


def camera_denoising(held_out: bool) -> Iterator[Case]:
    for real, mean in camera_pairs(held_out):
        yield Case("a real camera", mean, _single(real))


def white_deblurring(held_out: bool) -> Iterator[Case]:
    rng = np.random.default_rng(3)
    for scene, (psf, _), sigma in product(scenes(held_out), BLURS.values(), (0.003, 0.01, 0.04)):
        yield _observed("blur, white noise", scene, psf, sigma, rng)


def damaged_deblurring(held_out: bool) -> Iterator[Case]:
    """Blurred images whose noise is not white, or whose blur is not the one that is given."""
    rng = np.random.default_rng(4)
    for scene, (psf, wrong_psf) in product(scenes(held_out), BLURS.values()):
        blurred, truth = observe(scene, psf, 0)
        noise = rng.standard_normal(blurred.shape)
        for quality in (75, 90):
            yield Case("blur, JPEG", truth, as_jpeg(blurred + 0.004 * noise, quality), psf)
        yield Case("blur, smooth noise", truth, _single(blurred + smoothed(0.02 * noise)), psf)
        yield Case("wrong PSF", truth, _single(blurred + 0.005 * noise), wrong_psf)
        blurred_in_linear_light = fd.blur(scene, psf, "unknown", gamma=2.2)
        yield Case("blur, gamma", truth, _single(blurred_in_linear_light + 0.004 * noise), psf)


def shaken_photographs(held_out: bool) -> Iterator[Case]:
    photographs = list(levin())
    for image, truth, psf in photographs[8:] if held_out else photographs[:8]:
        yield Case("Levin's photographs", truth, image, psf / psf.sum(), score=aligned_psnr)


def camera_deblurring(held_out: bool) -> Iterator[Case]:
    """The mean photograph under a small blur, with the noise of a real one. Every third is grey."""
    for number, case in enumerate(list(sharpening_cases(held_out))[:: 1 if held_out else 3]):
        if number % 3 == 0:
            case = replace(case, truth=color.rgb2gray(case.truth), image=color.rgb2gray(case.image))
        yield replace(case, kind="blur, a real camera")


def growing_noise(held_out: bool) -> Iterator[Case]:
    """Noise that grows with the light, in an image that is not declared to be counts."""
    rng = np.random.default_rng(5)
    for scene, (psf, peak) in product(_grey_scenes(held_out), ((None, 100), (_SMALL_BLUR, 1000), (shake(), 3000))):
        blurred, truth = observe(scene**2.2, psf, 0)
        counts = rng.poisson(peak * blurred.clip(0))
        yield Case("growing noise" if psf is None else "blur, growing noise", truth, _single(counts / peak), psf)


def other_models(held_out: bool) -> Iterator[Case]:
    """A sample of the other families, restored by each model but TV."""
    families = white_denoising, correlated_denoising, white_deblurring, damaged_deblurring
    cases = [case for family in families for case in family(held_out) if case.image.shape[0] <= 200]
    grey = [case for case in cases if case.image.ndim == 2]
    for case, model in zip(grey[::4], cycle(("tgv", "fractional", "curvature"))):
        kind = "other models" if case.psf is None else "blur, other models"
        yield replace(case, kind=kind, options={"model": model})


def photon_counts(held_out: bool) -> Iterator[Case]:
    """Photographs, and objects on black, restored by TV."""
    rng = np.random.default_rng(6)
    on_black = [cells((200, 200), 3), fd.scenes.shapes(200)]
    if not held_out:
        on_black = [cells((200, 200), 4), cells((200, 200), 5), fd.scenes.satellite(200)]
    pictures = _grey_scenes(held_out)[:7] + on_black
    for scene, peak, psf in product(pictures, (0.5, 1, 2, 10, 100, 3000), (None, _SMALL_BLUR)):
        truth = peak * scene / scene.max()
        counts = rng.poisson(truth if psf is None else fd.blur(truth, psf))
        kind = "few photons" if peak <= 2 else "many photons"
        yield Case(kind if psf is None else f"blur, {kind}", truth, _single(counts), psf, {"noise": "poisson"})


def large_images(held_out: bool) -> Iterator[Case]:
    """Images that are judged by a sample of their patches."""
    rng = np.random.default_rng(7)
    if held_out:
        pictures = [set12(number) for number in HELD_OUT if number >= 8]
        pictures.append(np.block([[set12(8), set12(11)], [set12(12), np.full((512, 512), 0.5)]]))
    else:
        pictures = [set12(9), set12(10), data.camera() / 255, data.moon() / 255, data.cell() / 255]
        pictures += [color.rgb2gray(image) for image in (data.rocket(), data.hubble_deep_field(), data.retina())]
    pictures.append(np.pad(scenes(held_out)[0], (300, 400), constant_values=0.3))
    for scene in pictures:
        for sigma in (0.02, 0.1):
            yield _observed("large", scene, None, sigma, rng)
        for psf, sigma in ((fd.psf.disk(4), 0.003), (shake(), 0.003), (fd.psf.gaussian(2.0), 0.02)):
            yield _observed("blur, large", scene, psf, sigma, rng)


def _psnr_below_the_spot(truth: np.ndarray, image: np.ndarray) -> float:
    return fd.metrics.psnr(truth[60:], image[60:])


def _in_blank_frame(subject: np.ndarray, side: int, corners: list[tuple[int, int]]) -> np.ndarray:
    scene = np.zeros((side, side))
    for top, left in corners:
        scene[top : top + len(subject), left : left + len(subject)] = subject
    return scene


def unusual_images(held_out: bool) -> Iterator[Case]:
    """Small images, blank frames, bright spots, clipping, masks, signals and volumes."""
    rng = np.random.default_rng(8)
    for scene, (psf, sigma) in product(_grey_scenes(held_out)[:5], ((None, 0.05), (_SMALL_BLUR, 0.01))):
        for side in (28, 40, 64):
            yield _observed("small", centre(scene, side), psf, sigma, rng)

        for side, corners in ((1300, [(700, 420)]), (620, [(20, 20), (500, 530), (100, 450)])):
            case = _observed("blank frame", _in_blank_frame(centre(scene, 60) + 0.3, side, corners), psf, 0, rng)
            lit = case.image > 1e-3
            yield replace(case, image=_single(lit * (case.image + rng.normal(0, sigma, lit.shape))))

        for brightness in (1e3, 1e5):
            with_spot = scene.copy()
            with_spot[20:25, 100:105] = brightness
            yield replace(_observed("bright spot", with_spot, psf, sigma, rng), score=_psnr_below_the_spot)

        case = _observed("clipped", scene, psf, sigma, rng)
        white = np.quantile(scene, 0.7)
        yield replace(case, truth=case.truth.clip(0, white), image=_single(case.image.clip(0, white)))

        case = _observed("masked", scene, psf, sigma, rng)
        yield replace(case, options={"mask": ndimage.minimum_filter(rng.random(case.image.shape) > 0.002, 9)})

        signal_psf, volume_psf = (None if psf is None else fd.psf.gaussian(1.2, ndim=ndim) for ndim in (1, 3))
        yield _observed("signal", scene[::10].ravel(), signal_psf, sigma, rng)
        pan = np.stack([scene[60 + shift : 124 + shift, 60:124] for shift in range(24)])
        yield _observed("volume", pan, volume_psf, sigma, rng)


def _of_counts(kind: str, model: str, simulated: dict) -> Case:
    options = {"model": model, "noise": "poisson"} | {name: simulated[name] for name in ("background", "spacing")}
    return Case(kind, simulated["truth"], simulated["counts"], simulated["psf"], options)


def specimens(held_out: bool) -> Iterator[Case]:
    for seed in range(FITTED, FITTED + 60) if held_out else range(90):
        simulated = specimen(seed)
        yield _of_counts(f"fluorescence, {simulated['microscope']}", "fluorescence", simulated)


def star_fields(held_out: bool) -> Iterator[Case]:
    for seed in range(FITTED, FITTED + 40) if held_out else range(80):
        yield _of_counts("stars", "stars", star_field(seed))


def undeclared_gain(held_out: bool) -> Iterator[Case]:
    """Values that are called counts, though an amplifier has scaled them and added a little noise."""
    rng = np.random.default_rng(9)
    images = [case for case in specimens(held_out) if case.image.ndim == 2]
    cases = [*list(photon_counts(held_out))[::7], *images[::3], *list(star_fields(held_out))[::4]]
    for case, gain in zip(cases, cycle((1.5, 4, 30))):
        values = np.round(gain * (case.image + rng.normal(0, 0.1, case.image.shape))).clip(0)
        options = case.options | {"background": gain * case.options.get("background", 0)}
        kind = f"undeclared gain, {options.get('model', 'tv')}"
        yield Case(kind, gain * case.truth, _single(values), case.psf, options)


Family = Callable[[bool], Iterator[Case]]

FAMILIES: tuple[Family, ...] = (
    white_denoising,
    correlated_denoising,
    camera_denoising,
    white_deblurring,
    damaged_deblurring,
    shaken_photographs,
    camera_deblurring,
    growing_noise,
    other_models,
    photon_counts,
    large_images,
    unusual_images,
    specimens,
    star_fields,
    undeclared_gain,
)


def cases_of(*families: Family, held_out: bool) -> list[Case]:
    return [case for family in families for case in family(held_out)]


def _rows(family: Family) -> Iterator[list[object]]:
    """For each kind of case, the losses on the scenes for fitting and on those held out."""
    rows: dict[str, list[object]] = {}
    for held_out in (False, True):
        losses: dict[str, list[float]] = {}
        for case in family(held_out):
            losses.setdefault(case.kind, []).append(weight_loss(case))
        for kind, found in losses.items():
            rows.setdefault(kind, [kind]).extend([len(found), f"{np.mean(found):.3f}", f"{max(found):.2f}"])
    yield from rows.values()


def main(names: list[str]) -> None:
    by_name = {family.__name__: family for family in FAMILIES}
    if unknown := set(names) - set(by_name):
        sys.exit(f"there is no family {', '.join(sorted(unknown))}; there are {', '.join(by_name)}")
    if missing := [folder for folder in NEEDS if not (SHARED_DATA / folder).is_dir()]:
        sys.exit(f"there is no {SHARED_DATA / missing[0]}")
    warnings.simplefilter("ignore", fd.ConvergenceWarning)
    warnings.simplefilter("ignore", fd.DataWarning)
    rows = (row for name in names or by_name for row in _rows(by_name[name]))
    print_table("dB lost to the best weight", ["kind", "fitted on", "mean", "worst", "held out", "mean", "worst"], rows)


if __name__ == "__main__":
    main(sys.argv[1:])
