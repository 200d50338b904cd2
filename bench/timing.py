"""Timing that other work on the machine disturbs little."""

import math
import statistics
import time
from functools import cache

import numpy as np
from scipy import fft


def once(call, threads=1):
    """The seconds of a call, and its result: processor time for one thread, and wall time for more."""
    clock = time.thread_time if threads == 1 else time.perf_counter
    start = clock()
    result = call()
    return clock() - start, result


def median(call, threads=1, budget=0.4):
    """The median seconds of a call, and its result. The first run is a warm-up unless it spends the budget thrice."""
    first, result = once(call, threads)
    if first > 3 * budget:
        return first, result
    return statistics.median(once(call, threads)[0] for _ in range(max(3, min(int(budget / first), 200)))), result


def rounds_of(*calls, rounds=5, clock=time.process_time, warm=True):
    """The seconds of each call, a row for each round. Taken in turns, they all meet a change in the machine's load."""
    times = np.empty((rounds + warm, len(calls)))
    for row, column in np.ndindex(times.shape):
        start = clock()
        calls[column]()
        times[row, column] = clock() - start
    return times[int(warm) :]


def interleaved(*calls, **options):
    """The median of `rounds_of` for each call."""
    return np.median(rounds_of(*calls, **options), axis=0).tolist()


def in_turns(quick, slow, budget=4.0):
    """The median seconds of each quick ``(call, threads)`` and of a slow call, and the slow call's result.

    Bursts of the quick calls come before and after each slow one, so both sides meet the same machine.
    """

    def bursts():
        return [median(call, threads, 0.1)[0] for call, threads in quick]

    quick_times, slow_times = [bursts()], []
    while len(slow_times) < 11 and sum(slow_times) < budget:
        seconds, result = once(slow)
        slow_times.append(seconds)
        quick_times.append(bursts())
    return np.median(quick_times, axis=0), statistics.median(slow_times), result


def round_trip(shape=(512, 512)):
    """The call ``irfft2(rfft2(x))`` in float32 on one thread."""
    x = np.random.default_rng(0).random(shape, np.float32)
    return lambda: fft.irfft2(fft.rfft2(x), shape)


def fewest_steps(excess_after, goal, start=100):
    """The steps, to within 3%, after which a method's excess has fallen to the goal. It must fall all the way."""
    excess = cache(lambda steps: max(excess_after(steps), 1e-12))
    too_few, enough, steps, last, decay = 0, math.inf, start, None, 1.5
    while enough > max(1.03 * too_few, too_few + 1):
        too_few, enough = (too_few, steps) if excess(steps) <= goal else (steps, enough)
        if last:
            decay = max(math.log(excess(last) / excess(steps)) / math.log(steps / last), 0.5)
        # The excess falls roughly as a power of the steps. Aiming just past the goal closes the bracket.
        aim = steps * min((excess(steps) / goal) ** (1 / decay), 8) * (0.99 if steps == enough else 1.01)
        last, steps = steps, max(too_few + 1, min(round(aim), enough - 1))
    return enough
