"""PSFs from images and from text, and centring them."""

import numpy as np
import PIL.Image
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastdeblur as fd

MATRIX = np.array([[0.5, 1.25, 0], [2, 8.5, 1], [0.125, 3, -0.25]])
PLAIN = "0.5,1.25,0\n2,8.5,1\n0.125,3,-0.25\n"
EUROPEAN = PLAIN.replace(",", ";").replace(".", ",")


def read_text(tmp_path, text):
    (tmp_path / "psf.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
    return fd.io.read_psf(tmp_path / "psf.csv")


@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        EUROPEAN,
        *(PLAIN.replace(",", separator) for separator in ("\t", " ", "   ", ", ", ";", "|")),
        *(EUROPEAN.replace(";", separator) for separator in ("\t", " ")),
        *(PLAIN.replace("\n", ending) for ending in ("\r\n", "\r", "\n\n", ",\n", "\n,,\n")),
        *(PLAIN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        ("Größe µm\n" + EUROPEAN).encode("cp1252"),
        "sep=;\n" + EUROPEAN,
        "# measured\n" + PLAIN,
        "X0,X1,X2\n" + PLAIN,
        ",0,1,2\n0,0.5,1.25,0\n1,2,8.5,1\n2,0.125,3,-0.25\n",
        " \tX0\tX1\tX2\nY0\t0.5\t1.25\t0\nY1\t2\t8.5\t1\nY2\t0.125\t3\t-0.25\n",
        '"0,5","1,25",0\n2,"8,5",1\n"0,125",3,"-0,25"\n',
        PLAIN.replace("-", "\u2212").replace("0.125", "1.25E-01"),
    ],
)
def test_text_as_programs_save_it(tmp_path, text):
    assert_array_equal(read_text(tmp_path, text), MATRIX)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no matrix"),
        ("1,2,1\n2,4\n", "line 2 has 2 values"),
        ("1,2,1\n2,,2\n", "line 2, value 2"),
        ("1,2,1\n2,nan,2\n", "'nan' is not a plain number"),
        ("1,2,1\n2,4,2\ntotal,6,3\n", "line 3"),
        ("1;2,500;1\n2;4,000;2\n", "decimals or thousands"),
        ("12\t1.250\n1.100\t24.000\n", "decimals or thousands"),
        ("0,1,2\n" + PLAIN, "column numbers"),
        ("0,0\n0,0\n", "all zeros"),
    ],
)
def test_doubtful_text_is_refused(tmp_path, text, cause):
    with pytest.raises(ValueError, match=cause):
        read_text(tmp_path, text)


@pytest.mark.parametrize("shape", [(5, 7), (7, 3), (3, 9), (5, 5)])
@pytest.mark.parametrize("title", ["", "Measured PSF\n"])
@pytest.mark.parametrize("form", ["{}", "{:.6f}"])
@pytest.mark.parametrize("first", [0, 1, "centred"])
def test_row_and_column_numbers_are_never_read_as_values(tmp_path, shape, title, form, first):
    def numbers(n):
        return [form.format(k + (-(n // 2) if first == "centred" else first)) for k in range(n)]

    def read(table):
        return read_text(tmp_path, title + "\n".join(map(",".join, table)))

    psf = fd.psf.gaussian(1.0, shape)
    rows = [[f"{value:.8f}" for value in row] for row in psf]
    labelled = [[label, *row] for label, row in zip(numbers(shape[0]), rows, strict=True)]
    for table in ([numbers(shape[1]), *rows], labelled, [["0", *numbers(shape[1])], *labelled]):
        with pytest.raises(ValueError, match=r"may be (row|column) numbers"):
            read(table)
    assert_allclose(read([["", *numbers(shape[1])], *labelled]), psf, atol=1e-8)


def test_small_whole_numbers_are_values(tmp_path):
    assert read_text(tmp_path, "1,2,1\n2,4,2\n1,2,1").tolist() == [[1, 2, 1], [2, 4, 2], [1, 2, 1]]
    assert read_text(tmp_path, "1,2,3").tolist() == [[1, 2, 3]]
    assert read_text(tmp_path, "1,2\n2,4").tolist() == [[1, 2], [2, 4]]


def test_images_and_arrays(tmp_path):
    grey = np.array([[0, 9, 0], [9, 200, 9], [0, 9, 0]], np.uint8)
    PIL.Image.fromarray(grey).convert("RGBA").save(tmp_path / "a.png")
    np.save(tmp_path / "a.npy", fd.psf.box(3, ndim=3))
    assert_array_equal(fd.io.read_psf(tmp_path / "a.png"), grey)
    assert_array_equal(fd.io.read_psf(tmp_path / "a.npy"), fd.psf.box(3, ndim=3))


@pytest.mark.parametrize("wrapped", [False, True])
def test_psf_far_off_centre_warns_and_can_be_centred(tmp_path, wrapped):
    spot = fd.psf.gaussian(1.0, 7)
    np.save(tmp_path / "a.npy", np.fft.ifftshift(np.pad(spot, 6)) if wrapped else np.pad(spot, ((1, 12), (9, 0))))
    with pytest.warns(fd.io.FileWarning, match="off its centre"):
        fd.io.read_psf(tmp_path / "a.npy")
    point = np.pad([[1.0]], 15)
    assert_allclose(fd.blur(point, fd.io.read_psf(tmp_path / "a.npy", center=True)), fd.blur(point, spot), atol=1e-12)


def test_camera_shake_is_not_off_centre(tmp_path, shared_data):
    for kernel in np.load(shared_data / "levin" / "kernels.npz").values():
        np.save(tmp_path / "a.npy", kernel)
        assert_array_equal(fd.io.read_psf(tmp_path / "a.npy"), kernel)


@pytest.mark.parametrize("suffix", ["tif", "ome.tif", "npy", "csv", "txt", "png"])
@pytest.mark.parametrize("sigmas", [(1,), (1, 2), (0.5, 1, 2)])
def test_a_written_psf_comes_back(tmp_path, suffix, sigmas):
    psf, path = fd.psf.gaussian(sigmas), tmp_path / f"a.{suffix}"
    sizes = (0.5, 0.25, 0.125)[-psf.ndim :]
    if psf.ndim == 3 and suffix in ("csv", "txt", "png"):
        with pytest.raises(ValueError, match="cannot hold"):
            fd.io.write_psf(path, psf, sizes)
        return
    fd.io.write_psf(path, psf, sizes)
    found = fd.io.read_psf(path)
    assert_allclose(found.squeeze() / found.max(), psf / psf.max(), atol=1e-5 if suffix == "png" else 1e-7)
    if suffix.endswith("tif"):
        assert fd.io.read(path).metadata.micrometres == dict(zip("ZYX"[-psf.ndim :], sizes, strict=True))
    with pytest.raises(FileExistsError):
        fd.io.write_psf(path, psf)
