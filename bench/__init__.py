"""Benchmarks. Run them from the root of the checkout: ``python -m bench``."""

import os

# Idle threads of BLAS spin, which would count in the processor time of the peers that call it.
for _library in ("OPENBLAS", "MKL"):
    os.environ[f"{_library}_NUM_THREADS"] = "1"
