"""The models for counts as users call them: quality, channels, scales, odd input and every entry point."""

import json

import dask.array as da
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage
from skimage.restoration import richardson_lucy

import fastdeblur as fd
from bench.counts_cases import FITTED, specimen
from bench.tuning import climb
from fastdeblur.cli import main
from support.counts import cells, error, restored, sky

each_model = pytest.mark.parametrize("model", ["fluorescence", "stars"])


@pytest.mark.parametrize("peak", [5, 100, 5000])
def test_fluorescence_matches_richardson_lucy_stopped_by_the_truth(peak):
    case = cells((96, 96), peak, 0.0)
    padded = np.pad(case["counts"], 12, "symmetric")
    peer = min(
        error(richardson_lucy(padded, case["psf"], k, False)[12:-12, 12:-12], case) for k in (1, 2, 4, 8, 16, 32, 64)
    )
    assert error(restored(case, "fluorescence").image, case) < 1.02 * peer


def test_the_automatic_weight_is_near_the_best_on_scenes_it_was_not_fitted_to():
    losses = []
    for case in (specimen(seed) for seed in range(FITTED, FITTED + 30) if seed % 5 in (2, 3)):
        result = restored(case, "fluorescence")
        best, _ = climb(lambda w, c=case: -error(restored(c, "fluorescence", w).image, c), result.weight, 2)
        losses.append(20 * np.log10(error(result.image, case) / -best))
    assert np.mean(losses) < 0.6


def test_stars_keep_their_flux_and_have_no_rings():
    case = sky(160)
    result = restored(case, "stars", background="auto")
    assert result.converged and error(result.image, case) < 0.1 and result.image.min() >= 0
    found, true = (ndimage.uniform_filter(image, 7) * 49 for image in (result.image, case["truth"]))
    bright = (case["truth"] == ndimage.maximum_filter(case["truth"], 15)) & (true > 3e4)
    bright[:5] = bright[-5:] = bright[:, :5] = bright[:, -5:] = False
    assert bright.sum() > 3
    assert_allclose(found[bright], true[bright], rtol=0.02)


def test_an_undeclared_sky_is_named():
    with pytest.warns(fd.DataWarning, match="background='auto'"):
        restored(sky(), "stars", background=0)


def test_tv_on_stars_does_not_claim_to_have_converged():
    with pytest.warns(fd.ConvergenceWarning, match="model='stars'"):
        assert not restored(sky(), "tv", 1e-3).converged
    assert restored(cells(), "tv").converged


def test_an_undeclared_gain_does_not_leave_grain():
    case = cells((128, 128), 50)
    read_out = case | {"counts": (7.3 * case["counts"]).round(), "background": 7.3 * case["background"]}
    assert restored(read_out, "fluorescence").weight == pytest.approx(restored(case, "fluorescence").weight, rel=0.2)


@each_model
@pytest.mark.parametrize("factor", [1e-20, 3.7, 1e20])
def test_the_automatic_result_follows_the_scale(model, factor):
    case = cells()
    scaled = case | {"counts": factor * case["counts"], "background": factor * case["background"]}
    assert_allclose(
        restored(scaled, model, tol=1e-10).image / factor, restored(case, model, tol=1e-10).image, atol=0.05
    )


@each_model
def test_each_channel_has_its_own_weight_and_background(model):
    cases = [cells(peak=20, background=1), cells(peak=4000, background=300, seed=1)]
    both = cases[0] | {"counts": np.stack([case["counts"] for case in cases], axis=-1)}
    result = restored(both, model, channel_axis=-1, background="auto")
    for k, case in enumerate(cases):
        alone = restored(case, model, background="auto")
        assert (result.weight[k], result.background[k]) == pytest.approx((alone.weight, alone.background), rel=1e-3)
        assert np.linalg.norm(result.image[..., k] - alone.image) < 0.01 * np.linalg.norm(alone.image)
    assert_array_equal(restored(both, model, result.weight, channel_axis=-1, background="auto").image, result.image)


@each_model
def test_masked_pixels_play_no_part(model):
    case = cells()
    mask = np.random.default_rng(0).random(case["counts"].shape) > 0.1
    one, other = (
        restored(case | {"counts": np.where(mask, case["counts"], fill)}, model, mask=mask) for fill in (np.nan, 1e6)
    )
    assert_array_equal(one.image, other.image)
    assert error(one.image, case) < 1.2 * error(restored(case, model).image, case)


@each_model
def test_the_bits_depend_on_neither_the_threads_nor_the_restorer(model):
    case = cells((24, 96, 96))
    options = {"model": model, "noise": "poisson", "background": 2, "tol": 0.05}
    restorer = fd.Restorer(case["psf"], workers=3, **options)
    restorer(case["counts"][::-1])
    assert_array_equal(restorer(case["counts"]).image, fd.deblur(case["counts"], case["psf"], workers=1, **options))


@each_model
@pytest.mark.parametrize("shape", [(1,), (2,), (1, 1), (2, 3), (1, 50), (2, 2, 2), (40, 41)])
@pytest.mark.parametrize("level", [0, 9])
@pytest.mark.parametrize("blurs", [False, True])
@pytest.mark.filterwarnings("ignore:the sky is taken")
def test_a_constant_image_comes_back(model, shape, level, blurs):
    psf = fd.psf.box(3, ndim=len(shape)) if blurs else None
    result = fd.restore(np.full(shape, level, np.uint16), psf, model=model, noise="poisson")
    assert result.converged and result.image.dtype == np.float32
    assert_allclose(result.image, level, atol=1e-3)


@each_model
def test_the_gain_of_a_psf_divides_the_result(model):
    case = cells()
    quarter = restored(case | {"psf": 4 * case["psf"]}, model, normalize=False, tol=1e-10).image
    assert_allclose(4 * quarter, restored(case, model, tol=1e-10).image, atol=0.05)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"noise": "gaussian", "background": 0}, "pass noise='poisson'"),
        ({"bounds": (0, 100)}, "no other bounds"),
        ({"weight": (1, 2)}, "2 values, but the image has 1 channel"),
        ({"solver": fd.solvers.SplitBregman()}, r"SquareRootLBFGS\(\) can"),
    ],
)
@each_model
def test_what_the_models_cannot_do_is_refused(model, options, message):
    with pytest.raises(ValueError, match=message):
        restored(cells(), model, **options)


@pytest.mark.parametrize(
    ("model", "case"), [("fluorescence", cells((400, 420))), ("stars", sky(400))], ids=["cells", "sky"]
)
def test_tiles_and_dask_share_one_camera_weight_and_background(model, case):
    image, options = (2 * case["counts"] + 100).astype(np.float32), {"noise": "camera", "background": "auto"}
    whole = fd.restore(image, case["psf"], model=model, **options)
    tiled = fd.restore_tiled(image, case["psf"], model=model, memory=9e6, **options)
    lazy = fd.deblur(da.from_array(image, 200), case["psf"], model=model, **options).compute()
    assert (tiled.weight, tiled.camera, tiled.background) == (whole.weight, whole.camera, whole.background)
    for found in (tiled.image, lazy):
        assert not np.array_equal(found, whole.image)
        assert error((found - 100) / 2, case) < error((whole.image - 100) / 2, case) + 0.01


@pytest.mark.parametrize("noise", ["camera", "camera:2,100,1.5", "camera:offset=100,gain=2,read_noise=1.5"])
def test_the_command_restores_each_channel_of_a_stack(tmp_path, monkeypatch, capsys, noise):
    monkeypatch.chdir(tmp_path)
    cases = [cells((16, 48, 48), peak) for peak in (100, 2000)]
    stack = np.stack([2 * case["counts"] + 100 for case in cases], axis=1).astype(np.uint16)
    tifffile.imwrite("in.tif", stack, imagej=True, metadata={"axes": "ZCYX"})
    flags = f"--psf gaussian:1.5,1.5,1.5 --model fluorescence --noise {noise} --background auto --dtype float32"
    assert main(f"deblur in.tif -o out.tif {flags} --json --plot plot.png".split()) == 0
    records = [json.loads(line) for line in capsys.readouterr().out.splitlines()]
    options = {"noise": "camera" if noise == "camera" else fd.Camera(2, 100, 1.5), "background": "auto"}
    for k, record in enumerate(records):
        expected = fd.restore(stack[:, k], cases[k]["psf"], model="fluorescence", **options)
        assert_allclose(tifffile.imread("out.tif")[:, k], expected.image, rtol=1e-3)
        assert record["camera"] == vars(expected.camera) and record["background"] == pytest.approx(expected.background)
    assert records[0]["weight"] > 2 * records[1]["weight"]
