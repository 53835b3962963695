"""What each set declares about itself is what it does."""

import numpy as np
import pytest
from set_cases import SAMPLES, part_batch, random_case

from cpgd.agents.batch import intersection_of
from cpgd.agents.kinds import kind_of, set_kind
from cpgd.agents.sets import SETS, build_set

COUNT = 40  # sets in a batch


def batches_of(kind):
    """Return random batches of the largest size that the contract tries."""
    size, members = max(SAMPLES[kind])
    batches = []
    for seed in range(8):
        layout = [(kind, np.arange(size), members)]
        case = random_case(np.random.default_rng(seed), layout, size, COUNT, shared=True)
        batches.append(part_batch([row[0] for row in case.rows], size, members))
    return batches


def projected(batch, spread=3.0, seed=0, factor=1.0):
    """Return random points, and their projections in uneven weights."""
    random = np.random.default_rng(seed)
    v = factor * spread * random.normal(size=batch.index.shape)
    weights = random.uniform(0.1, 1, v.shape)
    return v, build_set(batch).projector(weights)(v)


def acts_on_each_component_alone(batch):
    v, _ = projected(batch)
    project = build_set(batch).projector(np.ones(v.shape))
    other = v.copy()
    other[:, 0] -= 50
    return np.array_equal(project(other)[:, 1:], project(v)[:, 1:])


def makes_members_equal(batch):
    _, z = projected(batch)
    return batch.members > 1 and not np.ptp(z.reshape(COUNT, batch.members, -1), axis=1).any()


def commutes_with_scaling(batch):
    return np.allclose(projected(batch, factor=7.0)[1], 7 * projected(batch)[1])


def keeps_far_points_near(batch):
    return np.abs(projected(batch, spread=1e6)[1]).max() < 1e3


@pytest.mark.parametrize("kind", SETS)
def test_the_geometry_is_as_declared(kind):
    declared, batches = SETS[kind], batches_of(kind)
    assert declared.is_box == all(map(acts_on_each_component_alone, batches))
    assert declared.is_consensus == all(map(makes_members_equal, batches))
    # A consensus is a cone too, but needs none of the care that the curved ones get.
    assert (declared.is_cone or declared.is_consensus) == all(map(commutes_with_scaling, batches))
    if not declared.user_code:  # the sample is a ball, and a user's set may be any
        assert declared.bounded == all(map(keeps_far_points_near, batches))


@pytest.mark.parametrize("kind", SETS)
def test_the_description_is_as_declared(kind):
    declared = SETS[kind]
    for batch in batches_of(kind):
        assert set_kind(batch) is declared
        assert kind_of(batch).user_code == declared.user_code == ("factory" in batch.params)
        forms = build_set(batch).forms()
        assert declared.solver_readable == (forms is not None)
        bounds = {side: batch.params.get(side) for side in ("lower", "upper", "equals")}
        assert declared.has_bounds == any(side is not None for side in bounds.values())
        if declared.has_bounds:
            (form,) = forms
            assert form.linear
            for name, found in (("lower", form.lower), ("upper", form.upper)):
                given = bounds[name] if bounds["equals"] is None else bounds["equals"]
                assert given is None or np.array_equal(found, given)
        assert bool(declared.coefficients) == (declared.has_bounds and not declared.is_box)
        if declared.coefficients:
            given = batch.params[declared.coefficients]
            assert set(forms[0].value.ravel()) - {0} == set(given.ravel()) - {0}
            assert declared.has_matrix == (given.ndim == 3)
        else:
            assert not declared.has_matrix
    # Relaying knows how to split sums and agreements, and patterns need a sparse matrix.
    assert declared.relayable == bool(declared.coefficients or declared.is_consensus)
    assert declared.couples_by_pattern == any(p.sparse for p in declared.parameters.values())


@pytest.mark.parametrize("kind", [kind for kind in SETS if SETS[kind].measured_by_distance])
def test_a_violation_that_is_declared_a_distance_is_one(kind):
    for batch in batches_of(kind):
        sets, (v, _) = build_set(batch), projected(batch)
        moves = np.abs(sets.projector(np.ones(v.shape))(v) - v)
        assert sets.violation(v) == pytest.approx(moves.max(axis=1))
        assert not sets.violation(np.zeros(v.shape)).any()


@pytest.mark.parametrize("kind", [kind for kind in SETS if not SETS[kind].by_member])
def test_a_set_that_is_not_declared_by_member_ignores_the_members(kind):
    batch = batches_of(kind)[0]
    assert np.array_equal(projected(batch)[1], projected(batch._replace(members=1))[1])


def test_an_intersection_has_no_property_of_its_parts():
    box = batches_of("box")[0]
    both = intersection_of(box.index, [(box, np.arange(6))] * 2)
    assert not set_kind(both).is_box and not set_kind(both).has_bounds
