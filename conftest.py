"""Keep parallel test processes from taking each other's cores. This must run before NumPy and the kernels load."""

import os

# An idle BLAS or OpenMP thread spins. The kernels keep their thread count, because threading is under test.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_WAIT_POLICY", "passive")
