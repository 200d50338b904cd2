"""A pure-NumPy twin of every compiled kernel, with the same name and signature."""
