from pathlib import Path

import pytest

from fastdeblur import _kernels
from fastdeblur.cli import main


@pytest.fixture(params=[name for name in _kernels.AVAILABLE if name != "numpy"])
def kernel_pairs(request):
    """A function from a kernel module's name to (compiled module, reference), for each compiled set."""
    return lambda name: (_kernels.load(name, request.param), _kernels.load(name, "numpy"))


@pytest.fixture(scope="session")
def shared_data():
    """The folder of public data beside the checkout. Tests that need it skip when it is absent."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("../shared/data is absent")
    return folder


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a command line in an empty folder, checks its status, and returns what it printed."""
    monkeypatch.chdir(tmp_path)

    def call(line, *more, status=0):
        found, printed = main([*line.split(), *map(str, more)]), capsys.readouterr()
        assert found == status, printed.err
        return printed

    return call
