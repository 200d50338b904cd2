"""The cores and the memory that a process finds, on control groups that are made here."""

import os
import subprocess
import sys

import numpy as np
import pytest

from fastdeblur._core import resources

ROOT = "/sys/fs/cgroup"


@pytest.mark.parametrize(
    "files",
    [
        {"own": "0::/job/step", "job/memory.max": "1000", "job/step/memory.max": "max", "job/cpu.max": "250 100"},
        {"own": "0::/a b", "memory.max": "5000", "a b/memory.high": "1000", "cpu.max": "max 100", "a b/cpu.max": "3 1"},
        {"own": "0::/../outside", "memory.max": "1000", "cpu.max": "300 100"},
        {
            "own": "9:memory:/slurm/job\n4:cpu,cpuacct:/slurm\n1:name=systemd:/other",
            "memory/slurm/job/memory.limit_in_bytes": "1000",
            "memory/other/memory.limit_in_bytes": "5",
            "cpu/cpu.cfs_quota_us": "-1",
            "cpu/cpu.cfs_period_us": "100",
            "cpu/slurm/cpu.cfs_quota_us": "300",
            "cpu/slurm/cpu.cfs_period_us": "100",
        },
    ],
)
def test_the_tightest_limit_on_the_way_to_the_root_counts(monkeypatch, files):
    texts = {"/proc/self/cgroup" if name == "own" else f"{ROOT}/{name}": text for name, text in files.items()}
    monkeypatch.setattr(resources, "_text", lambda path: texts.get(str(path), ""))
    assert (resources.usable_memory.__wrapped__(), resources._core_quota.__wrapped__()) == (1000, 3)


@pytest.mark.skipif(not hasattr(os, "sched_getaffinity"), reason="needs affinities")
def test_loading_the_kernels_does_not_pin_the_process():
    code = "import os; a = os.sched_getaffinity(0); import fastdeblur as fd; fd.denoise([0, 1], 1)\n"
    code += "assert os.sched_getaffinity(0) == a"
    subprocess.run([sys.executable, "-c", code], check=True, env=os.environ | {"OMP_PROC_BIND": "true"})


@pytest.mark.parametrize(
    "psf", ["gaussian:700", "gaussian:1e308", "disk:1e308", "motion:1e9,30", "airy:1e308", "big.npy"]
)
def test_a_psf_beyond_the_budget_is_refused(run, psf):
    np.save("a.npy", np.ones((8, 8)))
    np.save("big.npy", np.ones((1000, 1000), bool))
    assert any(
        words in run(f"deblur a.npy -o o.npy --memory 10MB --psf {psf}", status=2).err
        for words in ("too large", "claims")
    )
