"""An agent's part of the clique-based projection, against the built-in method."""

from pathlib import Path

import pytest
from numpy.testing import assert_allclose
from own_algorithms import PAGE
from random_problems import random_problem

import cpgd


@pytest.mark.filterwarnings("ignore:.* has no guarantee under")
@pytest.mark.parametrize("cliques", ["declared", "maximal"])
def test_project_is_the_papers_on_any_sets_and_links(cliques):
    Path("mine.py").write_text(PAGE[0])
    own = {"name": "python", "factory": "mine.py:Cpgd", "args": {"scale": 0.2}}
    for seed in range(3):
        keys = {"cliques": cliques, "stop": {"iterations": 8}, "links": {"loss": 0.3 * (seed == 1)}}
        data = random_problem(seed, smooth=True) | keys
        first, second = (
            cpgd.run(cpgd.Scenario(**data, method=m))
            for m in (own, {"name": "cpgd", "step": "0.2/k"})
        )
        assert_allclose(first.trajectories, second.trajectories, atol=1e-9)
