"""The history measures only the cones that may be the farthest, and still finds the farthest."""

import numpy as np
import pytest

import cpgd
from cpgd.agents.sets.exp_cone import ExpCone
from cpgd.agents.sets.power_cone import PowerCone


@pytest.mark.parametrize("cone", [{"type": "exp_cone"}, {"type": "power_cone", "exponent": 0.3}])
def test_the_history_is_that_of_measuring_every_cone(cone, monkeypatch):
    centers = np.random.default_rng(0).normal(size=(30, 1)) * 3
    cost = {"type": "squared_distance", "center": {"each": centers}}
    scenario = cpgd.Scenario(
        agents=[{"ids": range(30), "objective": cost}],
        constraints=[cone | {"members": [i, i + 1, i + 2]} for i in range(0, 28, 2)],
        stop={"iterations": 30},
    )
    quick = cpgd.run(scenario, ranks=1).history
    for kind in (ExpCone, PowerCone):
        monkeypatch.setattr(kind, "measured_by_distance", False)
    full = cpgd.run(scenario, ranks=1).history
    assert full["violation"].max() > 0.01
    for column in ("violation", "penalty"):
        assert quick[column] == pytest.approx(full[column], rel=1e-12, abs=1e-14)
