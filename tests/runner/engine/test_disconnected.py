"""A network in several parts, each of which runs on its own."""

from pathlib import Path

import numpy as np
import pytest
from neighbors import in_parts
from numpy.testing import assert_allclose
from same_run import assert_same

import cpgd
from cpgd.runner.cli import main


def test_separate_parts_finish_on_their_own():
    whole, parts = cpgd.run(in_parts(*"bca")), [cpgd.run(in_parts(name)) for name in "bca"]
    assert whole.status == "converged" and len({part.iterations for part in parts}) == 3
    assert np.array_equal(whole.x, np.concatenate([part.x for part in parts]))
    assert whole.rounds == max(part.rounds for part in parts)
    assert whole.messages == sum(part.messages for part in parts)
    assert whole.objective == pytest.approx(sum(part.objective for part in parts))
    assert_allclose(whole.trajectories[-1], whole.x)
    assert_allclose(whole.multipliers["value"], parts[0].multipliers["value"])
    clash = {"type": "box", "members": ["b1", "b2"], "upper": 0}
    changes = {"constraints.x": clash, "constraints.y": clash | {"members": ["b2", "b3"]}}
    assert cpgd.run(in_parts(*"bca").updated(changes)).status == "infeasible"
    with pytest.raises(cpgd.InputError, match="a Solver needs a connected network"):
        cpgd.Solver(in_parts(*"ab"))


def test_a_killed_run_in_parts_resumes():
    Path("parts.yaml").write_text(
        "agents: {ids: 1..7, objective: {type: squared_distance, center: {uniform: [0, 9]}}}\n"
        "constraints: {type: consensus, groups: [1..3, [3, 4], [5, 6], [6, 7]]}\n"
        "method: {coordination: neighbors}\n"
    )
    assert (
        main(["run", "parts.yaml", "-n", "1", "-q", "--out", "o", "--checkpoint-every", "1e-9"])
        == 0
    )
    whole = cpgd.read_result("o")
    Path("o/result.json").unlink()
    max(Path("o/checkpoints").iterdir()).unlink()  # which leaves one from amid the last part
    assert_same(cpgd.resume("o", ranks=2), whole)
