"""A short, seeded pass of the fuzzer."""

from itertools import islice

import pytest

from tests.fuzz.mutation import runs
from tests.fuzz.targets import TARGETS, Target


@pytest.mark.parametrize("name", TARGETS)
def test_damaged_input_raises_only_the_parsers_own_error(name):
    accepted = sum(islice(runs(TARGETS[name], seed=1), 1500))
    assert accepted > 0, "every input was refused, so little of the parser was reached"


def test_any_other_error_is_a_finding_that_names_its_input():
    with pytest.raises(UnicodeDecodeError, match="seed 1, input "):
        list(islice(runs(Target(bytes.decode, [b"text"], KeyError), seed=1), 1500))
