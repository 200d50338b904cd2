"""The speed of the default solver: ``python -m bench [part ...]``. The headline parts are ``denoising deblurring``."""

from bench.deblurring import automatic, deblurring, models
from bench.deblurring import slow_peers as deblurring_peers
from bench.denoising import denoising, general, plot
from bench.denoising import slow_peers as denoising_peers
from bench.limits import limits, overhead, scaling
from bench.papers.common import run_parts


def peers():
    """PyProximal and SPORCO, which are slow to run."""
    denoising_peers()
    deblurring_peers()


if __name__ == "__main__":
    run_parts(denoising, deblurring, peers, general, models, automatic, scaling, overhead, limits, plot)
