"""The protocol is honest: agents know only their own data, and talk only to their neighbors."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml
from conftest import ROOT

import cpgd

CLIQUES = [set(range(6)), set(range(4, 9)), set(range(7, 12)), {8, 9, *range(12, 20)}]
TOTALS = [7, 3, 5, 10]
METHODS = {
    "cpgd": "{name: cpgd, step: 1/k, inner_rounds: 3}",
    "acpgd": "{name: acpgd, step: 0.001}",
    "dys": "dys",
    "hpr": "hpr",
}


def test_what_twenty_real_ranks_hold_and_send(mpirun):
    runs = {n: ["paper", "--set", f"method={m}", "stop.iterations=80"] for n, m in METHODS.items()}
    command = [*mpirun(20), sys.executable, ROOT / "tests/support/spy.py", json.dumps(runs)]
    subprocess.run(command, check=True, timeout=200)
    paper = yaml.safe_load((ROOT / "scenarios/paper.yaml").read_text())
    centers = paper["agents"][0]["objective"]["center"]["each"]
    for name in METHODS:
        result, observed = cpgd.read_result(name), []
        for rank in range(20):
            log = json.loads(Path(f"{name}-{rank}.json").read_text())
            mine = [number for number, clique in enumerate(CLIQUES) if rank in clique]
            assert (log["ids"], log["centers"]) == ([str(rank + 1)], [centers[rank]])
            assert sorted(map(sorted, log["cliques"])) == [sorted(CLIQUES[n]) for n in mine]
            assert sorted(log["totals"]) == sorted(TOTALS[n] for n in mine)
            assert log["problems"] == 0

            neighbors = sorted(set().union(*(CLIQUES[n] for n in mine)) - {rank})
            kinds = [event[0] for event in log["events"]]
            rounds = [event[1] for event in log["events"] if event[0] == "round"]
            assert all(sorted(to for to, _ in sent) == neighbors for sent in rounds)
            observed += [size for sent in rounds for _, size in sent]
            steps = " ".join(kinds).split("begin")[1:]
            assert len(steps) == 80
            assert {word for step in steps for word in step.split("end")[0].split()} == {"round"}
            # Apart from those that measure, and the last look, every global sum is reported.
            uncounted = kinds.count("global") - result.reductions
            assert 0 <= uncounted <= 6
        assert (len(observed), sum(observed)) == (result.messages, result.bytes)
        assert result.messages == 154 * result.rounds
    assert cpgd.read_result("cpgd").messages == 154 * 3 * 80


def chain(method, first_center, iterations):
    centers = np.append(first_center, np.arange(7.0))
    return cpgd.Scenario(
        agents=[
            {"ids": "0..7", "objective": {"type": "squared_distance", "center": {"each": centers}}}
        ],
        network={"generator": "path"},
        constraints=[{"type": "sum", "groups": "edges", "equals": 1}],
        method=method,
        stop={"iterations": iterations},
    )


@pytest.mark.parametrize(
    ("method", "ranks", "lag"),
    [
        ({"name": "cpgd", "step": 0.3}, 8, 0),
        ({"name": "cpgd", "step": "1/k", "inner_rounds": 2}, 1, 0),
        ({"name": "acpgd", "step": 0.3}, 1, 0),
        # These compute x before they send it, so news shows in x one iteration after it arrives.
        ({"name": "dys"}, 3, 1),
        ({"name": "hpr"}, 8, 1),
    ],
)
def test_news_travels_one_hop_a_round(method, ranks, lag):
    before, after = (cpgd.run(chain(method, center, 9), ranks=ranks) for center in (1.0, 5.0))
    changed = before.trajectories != after.trajectories
    inner = method.get("inner_rounds", 1)
    for hops in range(1, 8):
        first = before.history["iteration"][changed[:, hops]].min()
        assert first == -(-hops // inner) + lag
