"""The search that refits constants, and the studies' hold on the library."""

from bench.fit.catalogue import all_studies
from bench.fit.study import Constant, Study
from fastdeblur._core import progress


def test_the_search_finds_a_known_minimum_and_leaves_the_library_as_it_was():
    share, trials = Constant("_core.progress", "_SEARCH", ratio=2), Constant("_core.progress", "_TRIALS", step=1)
    before = share.value, trials.value

    def loss(case):
        return (progress._SEARCH - before[0] / 4) ** 2 + (progress._TRIALS - before[1] - 3) ** 2

    found = Study("example", [share, trials], list, list, loss, "squares").refitted([None])
    assert found == {share: before[0] / 4, trials: before[1] + 3}
    assert (share.value, trials.value) == before


def test_every_constant_of_a_study_is_a_number_in_the_library():
    for study in all_studies().values():
        for constant in study.constants:
            assert constant.low <= constant.value <= constant.high, constant
