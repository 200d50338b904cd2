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


def drawn(profile, places, heights, side=400, sky=500):
    """Objects at any fraction of a pixel. ``profile`` takes the distance from the centre."""
    light = np.full((side, side), float(sky))
    for (row, column), height in zip(places, heights, strict=True):
        near = np.s_[max(int(row) - 30, 0) : int(row) + 31, max(int(column) - 30, 0) : int(column) + 31]
        y, x = np.ogrid[near]
        part = light[near]
        part += height * profile(np.hypot(y - row, x - column))[: len(part), : part.shape[1]]
    return light


def round_error(found, profile):
    truth = profile(np.hypot(*(np.indices(found.shape) - np.array(found.shape)[:, None, None] // 2)))
    return np.linalg.norm(found - truth / truth.sum()) / np.linalg.norm(truth / truth.sum())


def seeing(radius):
    return (1 + (radius / 3) ** 2) ** -3


def ring(radius):
    """A reflector out of focus: the pupil, with the shadow of the secondary mirror."""
    return 1 / (1 + np.exp((radius - 10) / 0.7)) / (1 + np.exp((4.5 - radius) / 0.7))


@pytest.mark.parametrize("size", [None, 31])
def test_stars_that_were_saturated_before_a_flat_are_left_out(size):
    rng = np.random.default_rng(0)
    heights = np.r_[np.geomspace(1e5, 3e6, 45), np.geomspace(2e3, 4e4, 25)]
    raw = rng.poisson(drawn(seeing, rng.uniform(0, 600, (70, 2)), heights, 600)).clip(0, 65535)
    flat = rng.normal(1, 0.01, raw.shape) * np.linspace(0.8, 1, 600)
    assert round_error(fd.psf.from_points(raw / flat, size), seeing) < 0.04


@pytest.mark.parametrize("size", [None, 31])
def test_a_field_that_is_crowded_all_over(size):
    rng = np.random.default_rng(0)
    light = drawn(seeing, rng.uniform(0, 400, (1200, 2)), rng.uniform(2e3, 2e4, 1200))
    found = fd.psf.from_points(rng.poisson(light), size)
    truth = seeing(np.hypot(*(np.indices(found.shape) - len(found) // 2)))
    assert np.abs(found / found.max() - truth).max() < 0.02
    assert round_error(found, seeing) < 0.12  # the faint wings are lost under the neighbours


@pytest.mark.parametrize("size", [None, 31])
def test_the_rings_of_a_reflector_out_of_focus(size):
    rng = np.random.default_rng(0)
    light = drawn(ring, rng.uniform(0, 400, (20, 2)), np.geomspace(200, 1e4, 20))
    assert round_error(fd.psf.from_points(rng.poisson(light), size), ring) < 0.05


def test_galaxies_and_cosmic_rays_are_left_out_though_they_are_most():
    rng = np.random.default_rng(0)
    light = drawn(seeing, rng.uniform(20, 380, (8, 2)), np.geomspace(1e3, 1e4, 8))
    for scale in rng.uniform(2, 5, 20):
        light += drawn(lambda radius, scale=scale: np.exp(-radius / scale), rng.uniform(0, 400, (1, 2)), [2e4], sky=0)
    for row, column in rng.integers(0, 395, (60, 2)):
        light[row, column : column + 3] += rng.uniform(3e3, 3e4, 3)
    assert round_error(fd.psf.from_points(rng.poisson(light)), seeing) < 0.05


def test_a_comet_is_no_star():
    radius = np.hypot(*(np.indices((400, 400)) - 200.3))
    with pytest.raises(ValueError, match="extended"):
        fd.psf.from_points(np.random.default_rng(0).poisson(500 + 3e4 / np.hypot(radius, 3)))
