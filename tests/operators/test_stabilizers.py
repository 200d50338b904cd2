"""The stabilising terms against the paper's Table 1, a linear programme and dense matrices."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bench.papers.split_bregman_cases import PSFS, TABLE_1
from fastdeblur.operators.blur import Blur
from fastdeblur.operators.stabilizers import STABILIZERS, critical_shift, five_point_mask, stabilizer_for
from support.images import lopsided_psf
from support.matrices import BOUNDARIES, blur_matrix, gradient_matrices

SHARPENING = np.outer([-0.1, 0.4, 1, 0.4, -0.1], [0.2, 1, 0.2])


@pytest.mark.parametrize("blur", PSFS)
def test_table_1(blur):
    shifts = [critical_shift(name, PSFS[blur]) for name in ("epsilon", "delta", "gamma")]
    assert_allclose(shifts, TABLE_1[blur][:3], atol=0.01)
    assert_allclose(five_point_mask(PSFS[blur]), TABLE_1[blur][3:], atol=0.025)


@pytest.mark.parametrize("psf", [*PSFS.values(), lopsided_psf((3, 4)), np.ones((1, 1))])
def test_five_point_mask_is_as_good_as_a_linear_programme(psf):
    from scipy.optimize import linprog

    angles = 2 * np.pi * np.arange(64) / 64
    power = np.abs(np.fft.fft2(psf, (64, 64))).ravel() ** 2
    mask = np.c_[np.ones(64 * 64), 2 * np.add.outer(np.cos(angles), np.cos(angles)).ravel()]
    norm = np.ones((len(power), 1))
    rows = np.block([[mask, -norm], [-mask, -norm], [-2 * mask, 0 * norm]])
    optimum = linprog([0, 0, 1], rows, np.r_[power, -power, -power]).fun
    ours = mask @ five_point_mask(psf)
    assert np.abs(ours - power).max() == pytest.approx(optimum, abs=1e-5)
    assert (2 * ours - power).min() > -1e-12


@pytest.mark.parametrize("name", STABILIZERS)
@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_twice_the_term_dominates_the_normal_matrix(name, boundary):
    psfs = [PSFS["II"], SHARPENING, np.pad(np.ones((1, 1)), 1, constant_values=0.01)]
    if (name, boundary) != ("five-point", "reflect"):
        psfs += [lopsided_psf((4, 3)), np.diag([1, 0.1, 0.01])]
    for psf in psfs:
        blur, k = Blur(psf, (7, 9), boundary), blur_matrix(psf, (7, 9), boundary)
        laplacian = sum(g.T @ g for g in gradient_matrices(blur.domain, boundary == "periodic")).toarray()
        for shift, margin in ((critical_shift(name, psf), 1.0), (None, 1.14)):
            term = stabilizer_for(name, blur, shift)
            b = np.diag(term.diagonal.ravel()) - term.coupling * laplacian
            assert np.linalg.eigvalsh(2 * b - margin * k.T @ k).min() > -1e-9


@pytest.mark.parametrize("shape", [(12, 16), (7, 8), (5, 2), (1, 9)])
def test_diagonal_terms_use_the_true_diagonal(shape):
    diagonal = np.square(blur_matrix(PSFS["I"], shape, "reflect")).sum(axis=0).reshape(shape)
    blur = Blur(PSFS["I"], shape, "reflect")
    assert_allclose(stabilizer_for("gamma", blur, 1.0).diagonal, diagonal + 1)
    assert_allclose(stabilizer_for("delta", blur, 2.0).diagonal, diagonal / 2 + 1)
    assert_allclose(stabilizer_for("epsilon", blur, 2.0).diagonal, 2)
