"""The sizes that the compiled FFT prefers."""

from scipy import fft

from fastdeblur.operators.fft_plan import fast_length


def test_fast_lengths_are_those_of_scipy():
    lengths = [*range(3000), 10**6 + 1, 2**31 + 1]
    assert [fast_length(n) for n in lengths] == [fft.next_fast_len(n, real=True) for n in lengths]
