"""The best weight against the truth, which the quality benchmarks hold the automatic one to."""

import sys
from functools import cache, partial, wraps

import fastdeblur as fd
from bench.harness import SHARED_DATA

restore = partial(fd.restore, workers=1)


def needs(folder):
    """Skip a part if this folder of the public data is absent."""

    def decorate(part):
        @wraps(part)
        def guarded():
            if (SHARED_DATA / folder).is_dir():
                return part()
            print(f"\nSkipped {part.__name__}: there is no {SHARED_DATA / folder}", file=sys.stderr)
            return None

        return guarded

    return decorate


def climb(quality, start, ratio=1.3):
    """The peak of ``quality(x)`` on a geometric ladder through ``start``, and its ``x``."""
    at, rung = cache(lambda k: quality(start * ratio**k)), 0
    for direction in (1, -1):
        while abs(rung) < 30 and at(rung + direction) > at(rung):
            rung += direction
    return at(rung), start * ratio**rung


def automatic_and_best(score, f, psf=None, **options):
    """The score with the automatic weight, and with the weight that is best against the truth."""
    chosen = restore(f, psf, **options)
    automatic = score(chosen.image)
    best, _ = climb(lambda weight: score(restore(f, psf, weight, **options).image), chosen.weight or 1e-3)
    return automatic, max(automatic, best)
