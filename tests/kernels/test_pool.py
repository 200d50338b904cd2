"""The pool of threads, through the kernels. tools/pool_stress.c tests its C alone, under ThreadSanitizer."""

import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import fastdeblur as fd
from fastdeblur import _kernels

pytestmark = pytest.mark.skipif(_kernels.THREAD_LIBRARY == "none", reason="this build has no threads")
run_parts = _kernels.load("processor", "baseline").run_parts
needs_thread_count = pytest.mark.skipif(not os.path.isdir("/proc/self/task"), reason="needs Linux's list of threads")

PRELUDE = """
import os
import numpy as np
from fastdeblur import _kernels

def threads():
    return len(os.listdir("/proc/self/task"))

x = np.ones(100_000)
before = threads()
"""


def run_script(code):
    subprocess.run([sys.executable, "-W", "error", "-c", PRELUDE + code], check=True, timeout=120)


@pytest.mark.parametrize("parts", [1, 2, 5])
def test_parts_run_side_by_side_and_the_caller_takes_one(parts):
    barrier, threads = threading.Barrier(parts, timeout=60), {}

    def task(part):
        barrier.wait()
        threads[part] = threading.get_ident()

    run_parts(task, parts)
    assert len(set(threads.values())) == parts
    assert threads[0] == threading.get_ident()


def test_the_first_failure_is_raised_after_all_parts_have_run():
    done = []

    def task(part):
        done.append(part)
        if part in (1, 3):
            raise ValueError(f"part {part}")

    with pytest.raises(ValueError, match="part 1"):
        run_parts(task, 5)
    assert sorted(done) == [0, 1, 2, 3, 4]


def test_concurrent_and_nested_loops_give_the_bits_of_one_thread(kernel_pairs):
    vectors, _ = kernel_pairs("vectors")
    x = np.random.default_rng(0).normal(size=200_000)
    found = []

    def dots(part):
        found.extend(vectors.dot(x, x, 2 + part) for _ in range(20))

    with ThreadPoolExecutor(4) as callers:
        list(callers.map(lambda _: run_parts(dots, 3), range(8)))
    assert found == [vectors.dot(x, x, 1)] * (8 * 3 * 20)


def test_a_loop_that_flushes_denormal_numbers_leaves_no_thread_doing_so():
    fd.denoise(np.random.default_rng(0).random((400, 400)), 0.1, workers=3)
    barrier, halves = threading.Barrier(3, timeout=60), []

    def task(part):
        barrier.wait()
        halves.append(sys.float_info.min / 2 * 2)

    run_parts(task, 3)
    assert halves == [sys.float_info.min] * 3


@needs_thread_count
def test_the_modules_of_every_instruction_set_share_one_pool():
    run_script("""
for name in _kernels.AVAILABLE[1:]:
    _kernels.load("vectors", name).dot(x, x, 1)
assert threads() == before
for name in _kernels.AVAILABLE[1:]:
    _kernels.load("vectors", name).dot(x, x, 3)
    assert threads() == before + 2
    _kernels.load("five_point", name).scaling(x.reshape(100, -1), x.reshape(100, -1), 1, np.empty((100, 1000)), 3)
    assert threads() == before + 2
""")


@needs_thread_count
def test_a_fork_finds_no_helpers_and_both_sides_start_new_ones():
    run_script("""
dot = _kernels.load("vectors", "baseline").dot
dot(x, x, 3)
helpers = set(os.listdir("/proc/self/task")) - {str(os.getpid())}
child = os.fork()
works = dot(x, x, 3) == x.size and threads() >= 3
if child == 0:
    os._exit(0 if works else 1)
assert os.waitpid(child, 0)[1] == 0
assert works and not helpers & set(os.listdir("/proc/self/task"))
""")
