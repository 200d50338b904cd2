"""Which field each word of an optical PSF's recipe belongs to."""

import pytest

from fastdeblur._stacks.optical_fields import Request


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("1.4,0.488,0.52", {"na": (1.4,), "excitation": (0.488,), "emission": (0.52,)}),
        ("na=1.4,excitation=0.488,0.52", {"na": (1.4,), "excitation": (0.488,), "emission": (0.52,)}),
        ("excitation=0.488,0.561,na=1.4", {"na": (1.4,), "excitation": (0.488, 0.561)}),
        (
            "1.4,excitation=0.488,0.561,emission=0.52,0.6",
            {"na": (1.4,), "excitation": (0.488, 0.561), "emission": (0.52, 0.6)},
        ),
    ],
)
def test_a_word_without_a_name_is_told_by_its_place_or_continues_a_list(words, expected):
    assert Request.of("confocal", words.split(",")).given == expected
