"""Spinning-disk, two-photon and light-sheet PSFs, against sums of plane waves and published widths."""

import numpy as np
import pytest
from scipy import signal, special

import fastdeblur as fd


def distance(a, b):
    return np.linalg.norm(a / a.sum() - b / b.sum()) / np.linalg.norm(b / b.sum())


def scalar_focus(depths, side, pixel, na, wavelength, index):
    """The intensity of a uniformly lit pupil in each plane, by a Fourier transform and with no Bessel function."""
    frequencies = np.hypot(*np.meshgrid(*[np.fft.fftfreq(side, pixel)] * 2))
    rim = np.clip((na / wavelength - frequencies) * side * pixel + 0.5, 0, 1)
    axial = np.sqrt(np.maximum((index / wavelength) ** 2 - frequencies**2, 0))
    return np.array([np.fft.fftshift(np.abs(np.fft.fft2(rim * np.exp(2j * np.pi * z * axial))) ** 2) for z in depths])


def pinhole_lattice(side, pixel, diameter, spacing):
    """The pinholes of a hexagonal lattice around one of them, as the mean over the lattice's directions."""
    y, x = (np.indices((side, side)) - side // 2) * pixel
    shares = []
    for angle in np.linspace(0, np.pi / 3, 12, endpoint=False):
        along, across = x * np.cos(angle) + y * np.sin(angle), y * np.cos(angle) - x * np.sin(angle)
        row = np.round(across / (spacing * np.sqrt(0.75)))
        shifted = along - row * spacing / 2
        away = np.hypot(shifted - np.round(shifted / spacing) * spacing, across - row * spacing * np.sqrt(0.75))
        shares.append(np.clip((diameter / 2 - away) / pixel + 0.5, 0, 1))
    return np.mean(shares, axis=0)


@pytest.mark.parametrize(("pinhole", "spacing"), [(1, 5), (2, 3)])
def test_a_spinning_disk_is_the_emission_times_the_excitation_through_every_pinhole(pinhole, spacing):
    side, pixel, depths = 512, 0.07, 1.5 * np.arange(5)
    lit, emitted = (scalar_focus(depths, side, pixel, 1.0, wavelength, 1.33) for wavelength in (0.488, 0.52))
    diameter = pinhole * 1.22 * 0.52
    disk = pinhole_lattice(side - 1, pixel, diameter, spacing * diameter)
    expected = (emitted * signal.fftconvolve(lit, disk[np.newaxis], "same", axes=(1, 2)))[:, 156:357, 156:357]

    optics = {"na": 1.0, "excitation": 0.488, "emission": 0.52, "immersion": 1.33, "vector": False}
    found = fd.psf.spinning_disk(
        (17, 201, 201), (0.75, pixel, pixel), pinhole=pinhole, pinhole_spacing=spacing, **optics
    )
    found = found[8::2]
    assert distance(found, expected) < 0.03
    # The haze through the neighbouring pinholes shows in the light of each plane.
    light, expected_light = (each.sum(axis=(1, 2)) / each[0].sum() for each in (found, expected))
    assert light == pytest.approx(expected_light, rel=0.08)


def test_a_spinning_disk_has_haze_between_that_of_confocal_and_widefield():
    shape, voxel, optics = (31, 161, 161), (0.2, 0.08, 0.08), {"na": 1.2, "immersion": 1.33}
    scanning = optics | {"excitation": 0.488, "emission": 0.52}
    psfs = (
        fd.psf.confocal(shape, voxel, **scanning),
        fd.psf.spinning_disk(shape, voxel, **scanning),
        fd.psf.widefield(shape, voxel, wavelength=0.52, **optics),
    )
    confocal, disk, widefield = (psf[0].sum() / psf[15].sum() for psf in psfs)
    assert confocal < disk < widefield / 10


def test_two_photons_give_the_square_of_the_focus():
    focus = scalar_focus(0.5 * np.arange(-3, 4), 512, 0.1, 1.0, 0.92, 1.33)[:, 246:267, 246:267]
    found = fd.psf.two_photon((7, 21, 21), (0.5, 0.1, 0.1), na=1.0, excitation=0.92, immersion=1.33, vector=False)
    assert distance(found, focus**2) < 0.005


@pytest.mark.parametrize(("na", "index"), [(0.5, 1.0), (0.8, 1.33), (1.1, 1.33)])
def test_two_photon_widths_are_those_of_zipfel(na, index):
    """Zipfel, Williams and Webb give the radii at 1/e of Gaussians that they fitted to the vector model."""
    lateral = 0.92 / np.sqrt(2) * (0.320 / na if na <= 0.7 else 0.325 / na**0.91)
    axial = 0.532 * 0.92 / np.sqrt(2) / (index - np.sqrt(index**2 - na**2))
    voxel = (axial / 40, lateral / 40, lateral / 40)
    psf = fd.psf.two_photon((161, 1, 161), voxel, na=na, excitation=0.92, immersion=index)[:, 0]
    for profile in (psf[80], psf[:, 80]):
        assert np.count_nonzero(profile > psf.max() / np.e) == pytest.approx(80, rel=0.07)


def test_a_light_sheet_of_small_aperture_is_a_closed_form():
    optics = {"na": 0.1, "wavelength": 0.5, "immersion": 1, "thickness": 40, "vector": False}
    z = np.arange(-20, 21) * 4.0
    axis = fd.psf.light_sheet((41, 1, 1), (4, 0.05, 0.05), **optics).ravel()
    sheet = np.exp(-0.5 * (z / (40 / 2.35482)) ** 2)
    assert distance(axis, np.sinc(z * (1 - np.sqrt(0.99)) / 0.5) ** 2 * sheet) < 1e-3

    x = np.hypot(*np.ogrid[-32:32, -32:32]) * 0.2 * 2 * np.pi * 0.1 / 0.5 + 1e-9
    assert distance(fd.psf.light_sheet((64, 64), 0.2, **optics), (special.j1(x) / x) ** 2) < 0.005


@pytest.mark.parametrize(
    ("make", "fields", "cause"),
    [
        (fd.psf.spinning_disk, {"excitation": 0.488, "emission": 0.52, "pinhole": 50}, "Airy units"),
        (fd.psf.spinning_disk, {"excitation": 0.488, "emission": 0.52, "pinhole": 0}, "Airy units"),
        (fd.psf.spinning_disk, {"excitation": 0.488, "emission": 0.52, "pinhole_spacing": 250}, "diameters"),
        (fd.psf.two_photon, {"excitation": 920}, "920 nanometres is 0.92"),
        (fd.psf.light_sheet, {"wavelength": 0.52, "thickness": 3000}, "micrometres"),
    ],
)
def test_lengths_in_other_units_are_refused(make, fields, cause):
    with pytest.raises(ValueError, match=cause):
        make((9, 9, 9), 0.05, na=1.1, **fields)
