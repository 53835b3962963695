"""Random CVXPY models in a user's units get the right value, x, duals and status."""

import os

import model_recipe as recipe
import numpy as np
import pytest
from model_atoms import ATOMS
from model_oracle import find_fault
from random_models import FAILURES, draw, quietly, run, summary, sweep, with_clarabel

FIRST = int(os.environ.get("CPGD_FIRST_MODEL", "0"))
COUNT = int(os.environ.get("CPGD_MODELS", "40"))
# Units from 0.5 to 4: Clarabel is accurate there, and a wrong change of units still shows.
MILD = 0.1


@pytest.mark.timeout(240 + 5 * COUNT)
def test_no_model_is_wrong_and_nearly_all_get_a_verdict():
    trials = sweep(range(FIRST, FIRST + COUNT))
    assert [str(trial) for trial in trials if trial.outcome in FAILURES] == []
    assert sum(trial.outcome == "right" for trial in trials) >= 0.97 * COUNT, summary(trials)


def test_every_atom_and_kind_of_constraint_is_drawn():
    expected = {f"{name} in cost" for name in ATOMS}
    expected |= {f"{name} in constraint" for name, atom in ATOMS.items() if not atom.cost_only}
    expected |= {*recipe.CONES, *recipe.ROWS, *recipe.LIMITS, *recipe.ROUNDINGS, *recipe.MOVING}
    expected |= {*recipe.CONFLICTS, *recipe.RAYS, "perspective", "consensus"}
    with quietly():
        for seed in range(1000):
            expected -= recipe.Model((seed, 0)).features
            if not expected:
                break
    assert expected == set()


def test_the_oracle_accepts_clarabel_in_mild_units():
    trials = sweep(range(10), with_clarabel, MILD)
    assert {trial.outcome for trial in trials} == {"right"}


def first_case_with_a_large_dual():
    for seed in range(100):
        case = draw(seed, MILD)
        if case.model.statuses == ["optimal"]:
            assert run(case, with_clarabel).outcome == "right"
            duals = [dual for row in case.model.rows for dual in row.constraint.dual_variables]
            if any(np.max(dual.value) > 1 for dual in duals):
                return case
    raise AssertionError("no constraint binds")


def test_the_oracle_rejects_a_spoiled_answer():
    case = first_case_with_a_large_dual()
    model = case.model
    [answer] = case.answers

    def fault():
        with quietly():
            return find_fault(model, case.key, 0, answer)

    for constraint in model.problem.constraints:
        for dual in constraint.dual_variables:
            dual.save_value(1.01 * dual.value)
    assert fault().startswith("dual:")
    variable = model.blocks[0].variable
    variable.save_value(variable.value + 0.1 * model.unit)
    assert fault().startswith("x:")
    answer.value += 2 * answer.tolerance
    assert fault().startswith("value:")
    answer.status = "infeasible"
    assert fault().startswith("status:")
