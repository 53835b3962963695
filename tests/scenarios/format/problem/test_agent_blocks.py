"""The sizes of agents."""

import pytest

import cpgd
from cpgd.scenarios.files.errors import InputError


@pytest.mark.parametrize("key", ["dim", "hidden"])
def test_a_list_among_the_sizes_is_refused(key):
    block = {"ids": [1, 2], "dim": 3, key: {"each": [1, [1, 2]]}}
    with pytest.raises(InputError, match=f"{key}: each is a whole number"):
        cpgd.Scenario(agents=[block])
