"""Refit the library's fitted constants on some images, and report on others: ``python -m bench.fit``.

Each other module of this folder has a list ``STUDIES`` for one part of the library. `bench.fit.study` describes them.
"""
