"""The speed of whole jobs and of the default solver: ``python -m bench [part ...]``.

``targets`` gives the ratios for whole jobs in one table. The manual shows ``comparison batches``.
"""

from bench import jobs
from bench.cores import shared_cores, small_images, small_series, whole_jobs
from bench.deblurring import awkward_size, tgv_peer
from bench.deblurring import slow_peers as deblurring_peers
from bench.denoising import comparison, denoising, general, plot
from bench.denoising import slow_peers as denoising_peers
from bench.limits import limits, overhead, scaling
from bench.options import batches, deblurring, denoising_options, large, threads
from bench.papers.common import run_parts
from bench.start import start


def targets():
    """Folders, the automatic weight, the start, memory, two cores and fractional deblurring. It needs a wheel."""
    yield from jobs.folders()
    yield from jobs.automatic_weight()
    yield from start()
    yield from jobs.photograph()
    yield from whole_jobs()
    yield from small_images()
    yield from jobs.fractional()


def peers():
    """PyProximal and SPORCO, which are slow to run."""
    denoising_peers()
    deblurring_peers()
    yield from tgv_peer()


if __name__ == "__main__":
    options = denoising_options, large, threads, awkward_size
    solvers = comparison, batches, denoising, deblurring, *options, peers, general, scaling, overhead, limits, plot
    run_parts(targets, small_series, shared_cores, *solvers)
