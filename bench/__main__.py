"""The speed of the default solver: ``python -m bench [part ...]``. The manual shows ``comparison batches``."""

from bench.cores import shared_cores, small_images, small_series, whole_jobs
from bench.deblurring import awkward_size, tgv_peer
from bench.deblurring import slow_peers as deblurring_peers
from bench.denoising import comparison, denoising, general, plot
from bench.denoising import slow_peers as denoising_peers
from bench.limits import limits, overhead, scaling
from bench.options import batches, deblurring, denoising_options, large, threads
from bench.papers.common import run_parts
from bench.start import start


def peers():
    """PyProximal and SPORCO, which are slow to run."""
    denoising_peers()
    deblurring_peers()
    yield from tgv_peer()


if __name__ == "__main__":
    options = denoising_options, large, threads, awkward_size
    jobs = start, small_images, small_series, whole_jobs, shared_cores
    run_parts(
        comparison, batches, denoising, deblurring, *options, *jobs, peers, general, scaling, overhead, limits, plot
    )
