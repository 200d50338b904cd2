"""Keep parallel test processes from taking each other's cores. This must run before NumPy loads."""

import os

# An idle BLAS thread spins. The kernels keep their thread count, because threading is under test.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
