"""The kernels that gain from AVX-512, built for x86-64 processors that have it."""
