"""Areas: the same answer, in the user's terms, from fewer rounds."""

from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from conftest import CASES
from numpy.testing import assert_allclose
from random_problems import coupled_problem, cvxpy_solution, random_problem
from same_run import assert_resumes, assert_same, assert_same_on_any_ranks

import cpgd
from cpgd.comm.graphs import placement
from cpgd.comm.graphs.groups import Groups
from cpgd.runner.cli import main


def grid(shared, name, *options):
    (case,) = shared.rglob(f"pglib_opf_{name}.m*")
    assert main(["import", str(case), "-o", f"{name}.yaml", *options]) == 0
    return cpgd.load(f"{name}.yaml")


@pytest.mark.parametrize("seed", range(24))
def test_random_problems_reach_cvxpys_optimum(seed):
    data = coupled_problem(seed) if seed % 4 == 0 else random_problem(seed, strongly_convex=True)
    result = cpgd.run(cpgd.Scenario(**data, areas=1 + seed % 3), ranks=1)
    _, objective, x = cvxpy_solution(data)
    assert result.status == "converged"
    assert result.objective == pytest.approx(objective, rel=1e-5, abs=1e-5)
    assert_allclose(result.x, x, atol=2e-3)


def test_prices_keep_their_names_and_only_messages_between_areas_count(shared):
    scenario = grid(shared, "case118_ieee")
    by_bus, by_area, one = (cpgd.run(scenario.updated({"areas": n}), ranks=1) for n in (None, 4, 1))
    assert by_area.status == "converged" and by_area.rounds < by_bus.rounds / 2
    assert 0 < by_area.messages <= 4 * 3 * by_area.rounds and one.messages == 0
    assert by_area.agents.tolist() == by_bus.agents.tolist()
    for key in ("constraint", "row"):
        assert by_area.multipliers[key].tolist() == by_bus.multipliers[key].tolist()
    buses = np.strings.startswith(by_bus.multipliers["constraint"], "bus")  # the unique ones
    assert_allclose(*(r.multipliers["value"][buses] for r in (by_area, by_bus)), atol=1e-2)
    assert_allclose(by_area.x, by_bus.x, atol=1e-2)


def test_a_conflict_names_the_users_constraints(shared):
    result = cpgd.run(grid(shared, "case14_ieee__sad").updated({"areas": 2}), ranks=1)
    assert result.status == "infeasible" and result.conflicts
    assert all(name.startswith(("bus ", "line ", "set of ")) for name in result.conflicts)


def test_import_writes_the_cases_own_areas(shared, capsys):
    result = cpgd.run(grid(shared, "case24_ieee_rts", "--areas"), ranks=1)
    assert Path("case24_ieee_rts.yaml").read_text().count("# Area ") == 4
    assert result.objective == pytest.approx(6.1001e4, rel=1e-4)  # as PGLib publishes it
    assert main(["import", str(CASES / "dollar_comment.mps"), "-o", "a.yaml", "--areas"]) == 2
    assert "only a MATPOWER case has areas" in capsys.readouterr().err


def test_the_three_forms_agree_and_a_run_keeps_the_areas_that_it_found():
    paper = cpgd.load("paper").updated({"method": "hpr", "stop": None})
    found = cpgd.run(paper.updated({"areas": 3}), ranks=1, out="run")
    rows = [line.split(",") for line in Path("run/inputs/areas.csv").read_text().split()[1:]]
    lists = [[agent for area, agent in rows if area == name] for name in "123"]
    for areas in (lists, {"file": "run/inputs/areas.csv"}):
        assert_same(found, cpgd.run(paper.updated({"areas": areas}), ranks=1))
    assert main(["report", "run"]) == main(["check", "run/scenario.yaml"]) == 0


@pytest.mark.filterwarnings("ignore:cpgd has no guarantee")
def test_areas_work_with_the_rest(mpirun):
    paper = cpgd.load("paper").updated({"areas": 4, "stop": {"iterations": 60}})
    budget = {"type": "sum", "members": range(0, 20, 2), "upper": 5, "relay": True}
    wish = {"type": "squared_distance", "center": {"each": np.arange(20.0)}}
    relayed = cpgd.Scenario(
        agents=[{"ids": range(20), "objective": wish}],
        network=nx.path_graph(20),
        constraints=[budget],
        areas=4,
    )
    scenarios = {name: paper.updated({"method": name}) for name in ("hpr", "dys", "acpgd")}
    scenarios["lossy"] = paper.updated({"method": "cpgd", "links": {"loss": 0.2}})
    scenarios["consensus"] = cpgd.load(CASES / "raw_logistic.yaml").updated(
        {"areas": 3, "stop": {"tolerance": 1e-6, "iterations": 500}}
    )
    assert_same_on_any_ranks(scenarios | {"relayed": relayed}, mpirun(3))
    for scenario in scenarios.values():
        assert_resumes(scenario, 23)
    assert abs(cpgd.run(relayed, ranks=1, verify=True).verification["gap"]) < 1e-6


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"areas": 21}, "only 20 agents for 21 areas"),
        ({"areas": 0}, "a whole number"),
        ({"areas": "north"}, "expected a number, a list of areas"),
        ({"areas": ["1..10", "12..20"]}, "agent '11' is in no area"),
        ({"areas": ["1..10", "10..20"]}, "agent '10' is listed twice, in areas '1' and '2'"),
        ({"areas": ["1..21"]}, "there is no agent '21'"),
        ({"areas": 2, "method": "tracking_admm"}, "does not work by areas; use hpr"),
    ],
)
def test_mistakes_are_named(changes, cause):
    with pytest.raises(cpgd.InputError, match=cause):
        cpgd.load("paper").updated(changes)


def test_placement_takes_metis_where_it_cuts_less(monkeypatch):
    graph = nx.convert_node_labels_to_integers(nx.grid_2d_graph(40, 40))
    edges, load = Groups.from_rows([np.array(graph.edges)]), np.ones(1600, int)
    rank = placement.place(edges, load, 16)
    monkeypatch.setattr(placement, "MANY_MEMBERS", 0)
    sliced = placement.place(edges, load, 16)
    assert placement.cut_share(edges, rank) < 0.7 * placement.cut_share(edges, sliced)
    assert np.bincount(rank).min() > 80
