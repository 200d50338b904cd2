"""A PSF for each channel, against the channels restored one by one."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

import fastdeblur as fd
from support.images import blocks, lopsided_psf

PSFS = [lopsided_psf((3, 4)), fd.psf.gaussian(0.6), fd.psf.box(3)]
EACH = fd.psf.PerChannel(PSFS)


def colours(shape=(24, 20)):
    return np.dstack([blocks(shape, seed) for seed in range(3)])


def test_blur_is_scipys_for_each_channel():
    image = colours()
    expected = np.dstack([ndimage.convolve(image[..., k], psf / psf.sum()) for k, psf in enumerate(PSFS)])
    assert_allclose(fd.blur(image, EACH), expected, atol=1e-12)
    reach = len(PSFS[1]) // 2
    assert_allclose(fd.blur(image, EACH, "unknown"), expected[reach:-reach, reach:-reach], atol=1e-12)


@pytest.mark.parametrize("weights", [["auto"] * 3, [0.01, 0.02, 0.03]])
def test_each_channel_has_its_own_psf_and_weight(weights):
    image = fd.scenes.add_noise(fd.blur(colours(), EACH), 0.02)
    alone = [fd.restore(image[..., k], PSFS[k], weights[k]) for k in range(3)]
    restorer = pickle.loads(pickle.dumps(fd.Restorer(EACH, "auto" if "auto" in weights else weights)))
    found = restorer(image)
    assert_array_equal(found.image, np.dstack([result.image for result in alone]))
    assert found.weight.tolist() == [result.weight for result in alone]
    assert found.energy == sum(result.energy for result in alone)


def test_a_series_shares_each_channels_weight():
    film = [fd.scenes.add_noise(fd.blur(colours(), EACH), 0.02, seed) for seed in range(3)]
    weights = [result.weight for result in fd.Restorer(EACH).map(film, same_weight=True)]
    assert_array_equal(weights, [fd.restore(film[0], EACH).weight] * 3)


def test_tiles_go_from_one_store_to_another():
    zarr = pytest.importorskip("zarr")
    image = (200 * colours((200, 260))).astype(np.float32)
    source, out = zarr.array(image, chunks=(64, 64, 3)), zarr.zeros(image.shape, dtype="f4", chunks=(64, 64, 3))
    assert fd.restore_tiled(source, EACH, 5, out=out, memory=4e6).image is out
    assert 45 < fd.metrics.psnr(fd.deblur(image, EACH, 5), out[:], 200) < np.inf


@pytest.mark.parametrize("call", [fd.blur, fd.deblur, fd.restore, fd.restore_tiled, fd.restore_stack])
def test_a_wrong_count_is_refused(call):
    with pytest.raises(ValueError, match="PerChannel has 2 PSFs, but the image has 3 channels"):
        call(colours(), fd.psf.PerChannel(PSFS[:2]))


@pytest.mark.parametrize("psfs", [[], "psf.tif", 3, [None], [EACH]])
def test_what_is_no_list_of_psfs_is_refused(psfs):
    with pytest.raises((ValueError, TypeError), match="PerChannel"):
        fd.psf.PerChannel(psfs)
