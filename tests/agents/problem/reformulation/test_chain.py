"""The chain applies its steps in order, and gives back a solution in the user's terms."""

from numpy.testing import assert_allclose
from small_scenarios import wishing

import cpgd
from cpgd.agents.problem.reformulation import chain
from cpgd.agents.problem.reformulation.draft import take_out
from cpgd.agents.problem.reformulation.rows import origins_of, row_keys
from cpgd.agents.problem.reformulation.solution import Origins
from cpgd.agents.problem.reformulation.step import Step
from cpgd.scenarios.format.model import read_model


class ScaledRows(Step):
    """Multiply both sides of each sum by a factor, which divides its multiplier."""

    def __init__(self, factor):
        self.factor = factor

    def apply(self, draft):
        origins = []
        for batch in take_out(draft.constraints, lambda batch: batch.kind == "sum"):
            params = {name: self.factor * values for name, values in batch.params.items()}
            scaled = draft.new_batch("sum", batch.index, batch.members, **params)
            draft.constraints.append(scaled)
            origins.append(origins_of(scaled, row_keys(batch.label, 1)[:, None], self.factor))
        return Origins.joined(origins) if origins else None

    def invert(self, solution, record):
        return record.traced(solution)


def test_new_steps_are_undone_in_reverse(monkeypatch):
    monkeypatch.setattr(chain, "STEPS", [*chain.STEPS, ScaledRows(2.0), ScaledRows(5.0)])
    cap = {"name": "cap", "type": "sum", "members": [0, 1], "upper": 2}
    scenario = wishing([3.0, 5.0], constraints=[cap])
    (restated,) = read_model(scenario._document).plan.problem.constraints
    assert restated.params["upper"].item() == 20
    result = cpgd.run(scenario)
    assert result.multipliers["constraint"].tolist() == ["cap"]
    assert_allclose([*result.x, *result.multipliers["value"]], [0, 2, 3], atol=1e-4)

    with cpgd.Solver(scenario) as solver:
        solver.solve()
        solver.update({"constraints.0.upper": 4})
        result = solver.solve()
    assert_allclose([*result.x, *result.multipliers["value"]], [1, 3, 2], atol=1e-4)

    need = {"name": "need", "type": "sum", "members": [0, 1], "lower": 3}
    result = cpgd.run(wishing([3.0, 5.0], constraints=[cap, need]))
    assert (result.status, set(result.conflicts)) == ("infeasible", {"cap", "need"})


def test_hidden_components_positions_and_a_negated_objective():
    scenario = cpgd.Scenario(
        agents=[{"ids": ["a", "b"], "dim": {"each": [2, 1]}, "hidden": {"each": [1, 0]}}],
        costs=[{"type": "squared_distance", "positions": [[0], [1], [2]], "center": 3}],
        constraints=[{"type": "sum", "positions": [[1, 2]], "equals": 2}],
        negated=True,
    )
    result = cpgd.run(scenario, out="out", verify=True)
    assert_allclose([*result["a"], *result["b"], result.objective], [3, 1, -4], rtol=1e-5)
    assert result.verification["gap"] < 1e-5 and result.trajectories.shape[1] == 2
