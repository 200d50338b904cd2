"""`from_points`, on fields whose points are drawn from a formula at any fraction of a pixel."""

import numpy as np
import pytest

import fastdeblur as fd


def star(y, x):
    """Elongated, with a lobe on one side."""
    return (1 + (y / 2.6) ** 2 + (x / 3.4) ** 2) ** -3 + 0.06 * np.exp(-((y - 3) ** 2 + x**2) / 6)


def field(points, shape=(200, 260), sky=100, seed=0):
    y, x = np.ogrid[: shape[0], : shape[1]]
    light = sky + sum(height * star(y - row, x - column) for row, column, height in points)
    return np.random.default_rng(seed).poisson(light).astype(np.float64)


def lattice(height=5000):
    rng = np.random.default_rng(1)
    return [
        (y + rng.random(), x + rng.random(), height * rng.uniform(0.5, 1)) for y in (30, 80, 130) for x in (30, 90, 150)
    ]


def error(found):
    """The least relative error over shifts of under a pixel."""
    y, x = np.indices(found.shape) - np.array(found.shape)[:, np.newaxis, np.newaxis] // 2
    shifts = np.linspace(-0.6, 0.6, 25)
    truths = (star(y + down, x + across) for down in shifts for across in shifts)
    return min(np.linalg.norm(found - t / t.sum()) / np.linalg.norm(t / t.sum()) for t in truths)


@pytest.mark.parametrize("size", [21, (20, 26)])
def test_a_sloping_sky_is_removed(size):
    found = fd.psf.from_points(field(lattice(), sky=100 + 1.5 * np.arange(260)), size)
    assert error(found) < 0.03
    assert found.min() >= 0
    assert found.sum() == pytest.approx(1)


@pytest.mark.parametrize("kind", ["saturated", "crowded", "cut off", "hot", "missing"])
def test_unsound_points_are_left_out_though_they_are_most(kind):
    places = [(y, x) for y in (25, 75, 125, 175) for x in (180, 230)]
    others = {
        "saturated": [(y, x, 1e5) for y, x in places],
        "crowded": [(y + d, x + d, 2e4) for y, x in places for d in (0, 6)],
        "cut off": [(y, x, 2e4) for y in (2, 196) for x in (30, 90, 150, 210)],
        "missing": [(y, x, 2e4) for y, x in places],
    }
    image = np.minimum(field([*lattice(9000)[:2], *others.get(kind, [])]), 25000)
    if kind in ("hot", "missing"):
        image[*np.transpose(places)] = 20000 if kind == "hot" else np.nan
    assert error(fd.psf.from_points(image, 21)) < 0.04


def test_colour_and_integers():
    image = field(lattice(200), sky=10)
    assert error(fd.psf.from_points(np.dstack([image] * 3).clip(0, 255).astype(np.uint8), 15)) < 0.1


def test_beads_in_a_stack():
    psf, rng = (
        fd.psf.confocal((15, 17, 17), (0.15, 0.05, 0.05), na=1.4, excitation=0.488, emission=0.52),
        np.random.default_rng(0),
    )
    beads = np.zeros((25, 100, 100))
    beads[[9, 12, 15, 11, 2], [20, 25, 70, 75, 48], [20, 70, 25, 75, 48]] = 2e5
    found = fd.psf.from_points(rng.poisson(fd.blur(beads, psf, "zero").clip(0) + 30), psf.shape)
    assert np.linalg.norm(found - psf) < 0.04 * np.linalg.norm(psf)


@pytest.mark.parametrize(
    ("image", "size", "cause"),
    [
        (np.ones((50, 50)), 9, "blank"),
        (field([(0, 0, 0)]), 9, "stands out"),
        (np.minimum(field(lattice()), 1500), 15, "saturated: 9"),
        (field(lattice()), 151, "cut off by the border.*smaller size"),
        (field(lattice()), 301, "fit the image"),
        (field(lattice()), (9, 9, 9), "one value or 2"),
        (np.arange(50), 9, "two or three"),
    ],
)
def test_errors_name_the_cause(image, size, cause):
    with pytest.raises(ValueError, match=cause):
        fd.psf.from_points(image, size)


def test_real_stars(shared_data):
    fits = pytest.importorskip("astropy.io.fits")
    psf = fd.psf.from_points(fits.getdata(shared_data / "fits" / "star-field.fits"), 31)
    assert np.abs(fd.psf.offset(psf)).max() < 1
    assert 30 < np.count_nonzero(psf > psf.max() / 2) < 120
