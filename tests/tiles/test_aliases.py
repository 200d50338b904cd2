"""An ``out`` that is the source under another name."""

import pytest
from numpy.testing import assert_array_equal

import fastdeblur as fd
from support.images import blocks

IMAGE = blocks((30, 40))


def in_zarr(store):
    out = pytest.importorskip("zarr").open_array(store, mode="w", shape=IMAGE.shape, chunks=(16, 16), dtype="f8")
    out[:] = IMAGE
    return out


@pytest.mark.parametrize("kind", ["zarr in memory", "dask over zarr", "hdf5 link", "xarray", "flipped xarray"])
def test_it_is_refused_and_left_as_it_was(tmp_path, request, kind):
    if kind == "zarr in memory":
        zarr = pytest.importorskip("zarr")
        out = in_zarr(store := zarr.storage.MemoryStore())
        source = zarr.open_array(store, mode="r")
    elif kind == "dask over zarr":
        source = pytest.importorskip("dask.array").from_array(out := in_zarr(str(tmp_path / "a.zarr")))
    elif kind == "hdf5 link":
        h5py = pytest.importorskip("h5py")
        request.addfinalizer((file := h5py.File(tmp_path / "a.h5", "w")).close)
        file["raw"], file["link"] = IMAGE, h5py.SoftLink("/raw")
        source, out = file["link"], file["raw"]
    else:
        source = pytest.importorskip("xarray").DataArray(out := IMAGE.copy())[:: -1 if "flipped" in kind else 1]
    with pytest.raises(ValueError, match="stored where the input is"):
        fd.restore_tiled(source, weight=0.1, out=out)
    assert_array_equal(out[:], IMAGE)


def test_a_dask_source_goes_with_a_zarr_out(tmp_path):
    source, out = pytest.importorskip("dask.array").from_array(IMAGE, 16), in_zarr(str(tmp_path / "a.zarr"))
    fd.restore_tiled(source, weight=0.1, out=out)
    assert_array_equal(out[:], fd.restore_tiled(IMAGE, weight=0.1).image)
