"""The scenario format, and the bundled scenarios."""

import os
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose

import cpgd
from cpgd.runner.cli import main
from cpgd.scenarios.format.model import read_model
from cpgd.scenarios.importers.program import Column, Program, program_scenario
from cpgd.scenarios.syntax import library
from cpgd.scenarios.syntax.document import Document


def model(text, *assignments):
    Path("s.yaml").write_text(text, encoding="utf-8")
    document = Document.read(Path("s.yaml"))
    for assignment in assignments:
        document = document.with_assignment(assignment)
    return read_model(document)


def solved(text):
    Path("s.yaml").write_text(text + "\nstop: {tolerance: 1e-9}")
    result = cpgd.run("s.yaml")
    assert result.status == "converged"
    return result


def assert_near(actual, expected):
    assert_allclose(actual, expected, atol=1e-6)


@pytest.mark.parametrize("name", library.bundled())
def test_bundled_scenarios_agree_with_the_central_solver(name):
    result = cpgd.run(cpgd.load(name).updated({"method": "auto", "stop": None}), verify=True)
    assert result.status == "converged"
    assert result.objective == pytest.approx(result.verification["objective"], rel=1e-5)


@pytest.mark.parametrize("name", library.bundled())
def test_a_copied_example_runs(name, monkeypatch):
    monkeypatch.setattr("os.environ", dict(os.environ))  # the command sets the BLAS thread counts
    assert main(["examples", name]) == 0
    assert {"version", "name", "description"} <= set(Document.read(Path(f"{name}.yaml")).data)
    assert main(["run", f"{name}.yaml", "-n", "1", "--out", "out", "--quiet"]) == 0
    assert cpgd.read_result("out").name == name


def test_every_ball_of_example1_is_active():
    x = cpgd.run(cpgd.load("example1").updated({"method": "auto", "stop": None})).x
    parts = x[:6], x[4:9], x[7:12], np.r_[x[8:10], x[12:]]
    assert_allclose([np.linalg.norm(part) for part in parts], [4, 4, 3.5, 5], rtol=1e-4)
    assert_allclose(cpgd.run("example1").x, x, atol=0.03)


@pytest.mark.parametrize(
    ("ids", "expected"),
    [
        ("[no, 007, 1.10, '1', null, Zoë]", "no 007 1.10 1 null Zoë"),
        ("[z, 0..2, y, x, 9 .. 10]", "z 0 1 2 y x 9 10"),
        ("[ev9..ev11, r2d1..2, 08..10]", "ev9 ev10 ev11 r2d1 r2d2 08 09 10"),
        ("'a,b'", "a,b"),
        ("{file: a.csv, column: name}", "007 x"),
    ],
)
def test_ids_stay_as_typed(ids, expected):
    Path("a.csv").write_text("name\n007\nx\n")
    assert model(f"agents:\n  - ids: {ids}").problem.ids.tolist() == expected.split()


def test_an_accent_matches_however_it_is_encoded():
    Path("a.csv").write_text("id,v\nZoe\u0308,1\n\xe9,2\n", encoding="utf-8")
    text = "agents: {ids: [e\u0301, Zo\xeb], start: {file: a.csv, column: v, key: id}}"
    assert model(text).problem.start.tolist() == [2, 1]


def test_imported_names_never_read_as_ranges():
    names = ["ev1..ev3", "1...3", "1…3", "a..b", "x....", "1_3"]
    program = Program([Column(name, 1, 0, 0, 1) for name in names], [], 0, False)
    ids = model(program_scenario(program, Path("p.mps"), "p")).problem.ids.tolist()
    assert ids == ["ev1_ev3", "1_3_2", "1_3_3", "a_b", "x_", "1_3"]


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        ("1e-3", [0.001] * 4),
        ("010", [10] * 4),
        ("0,5", [0.5] * 4),
        ("[1, 2]", [1, 2, 1, 2]),
        ("{each: [1, 2]}", [1, 1, 2, 2]),
        ("{each: [[1, 2], [3, 4]]}", [1, 2, 3, 4]),
        ("{each: [1, [3, 4]]}", [1, 1, 3, 4]),
        ("{file: d.csv, column: u}", [1, 1, 3, 3]),
        ("{file: d.csv, column: [v, u]}", [2, 1, 4, 3]),
        ("{file: d.csv, column: [u, v], key: id}", [3, 4, 1, 2]),
        ("{file: d.npy}", [0, 1, 2, 3]),
    ],
)
def test_parameter_forms(value, expected):
    Path("d.csv").write_text("id,u,v\nb,1,2\na,3,4\n")
    np.save("d.npy", np.arange(4).reshape(2, 2))
    text = f"agents:\n  - ids: [a, b]\n    dim: 2\n    start: {value}"
    assert model(text).problem.start.tolist() == expected


def test_draws_follow_the_seed_and_the_agent():
    def start(ids, form="uniform", seed=0):
        text = f"seed: {seed}\nagents: [{{ids: {ids}, start: {{{form}: [2, 4]}}}}]"
        return model(text).problem.start

    uniform, normal = start("1..9000"), start("1..9000", "normal")
    assert_allclose([uniform.min(), uniform.mean(), uniform.max()], [2, 3, 4], atol=0.03)
    assert_allclose([normal.mean(), normal.std()], [2, 4], atol=0.15)
    assert start("[7, 3]").tolist() == uniform[[6, 2]].tolist() != start("[7, 3]", seed=1).tolist()


def test_two_parameters_of_a_constraint_draw_apart():
    draw = "{uniform: [0, 1]}"
    text = f"agents: {{ids: a}}\nconstraints: {{type: ball, members: a, radius: {draw}, "
    params = model(text + f"center: {draw}}}").problem.constraints[0].params
    assert params["radius"].item() != params["center"].item()


def test_rows_with_one_key_stack_into_a_matrix():
    rows = np.random.default_rng(0).normal(size=(9, 3))
    owner = np.array(list("abaabbazb"))
    lines = [f"{who},{u},{v},{y}" for who, (u, v, y) in zip(owner, rows, strict=True)]
    Path("d.csv").write_text("\n".join(["id,u,v,y", *lines[:-1]]))
    result = solved("""
agents:
  - ids: [a, b]
    dim: 2
    objective:
      type: least_squares
      A: {file: d.csv, key: id, column: [u, v]}
      b: {file: d.csv, key: id, column: y}""")
    for name in "ab":
        own = rows[:-1][owner[:-1] == name]
        assert_near(result[name], np.linalg.lstsq(own[:, :2], own[:, 2])[0])


@pytest.mark.parametrize(
    ("extra", "expected"),
    [
        ("set: {type: box, upper: [1, .inf]}", [1, 4]),
        ("set: {type: sum, equals: 1}", [0, 1]),
        ("set: {type: linear, A: [[1, 0], [0, 2]], upper: [2, 2]}", [2, 1]),
        ("set: consensus", [3.5, 3.5]),
        ("set: {type: ball, radius: 1}", [0.6, 0.8]),
        ("set: {type: simplex, total: 3}", [1, 2]),
        ("set: {type: l1_ball, radius: 0.5}", [0, 0.5]),
        ("set: [{type: ball, radius: 1}, {type: box, upper: 0, components: 1}]", [1, 0]),
        ("{type: l1, weight: [1, 5]}", [2, 0]),
        ("{type: quadratic, P: [[1, 1], [1, 1]], q: [0, 1]}", [1, 1]),
        ("{type: huber, center: 0, delta: [1, 9]}", [2, 2]),
        ("{type: log_utility, weight: 5, shift: 1, components: [0]}", [4, 4]),
    ],
)
def test_own_terms_and_sets(extra, expected):
    term, own = ("", extra) if extra.startswith("set") else (extra, "")
    objective = f"[{{type: squared_distance, center: [3, 4]}}, {term}]"
    assert_near(solved(f"agents: {{ids: a, dim: 2, objective: {objective}, {own}}}").x, expected)


@pytest.mark.parametrize(
    ("constraint", "expected"),
    [
        ("type: box, members: [c, a], equals: [7, 8, 9]", [8, 9, 3, 4, 7]),
        ("type: linear, members: [c, b], A: [1, 0, -1], equals: 3", [1, 2, 3, 3, 6]),
        ("type: sum, members: [b, a], weights: [1, -1], equals: [0, 4]", [2, 1, 2, 5, 5]),
        ("type: sum, members: [a, b, c], components: [0], upper: 6", [0, 2, 2, 4, 4]),
        ("type: consensus, members: [c, a], components: [[0], [1]]", [1, 3.5, 3, 4, 3.5]),
        ("type: box, members: [b], components: [1, 0], equals: [8, 9]", [1, 2, 9, 8, 5]),
        ("type: box, members: [a, b], components: 0..1, upper: [0, 3]", [0, 2, 0, 3, 5]),
        ("type: distance, members: [b, a], offset: [2, 6], radius: 2", [1, 1, 3, 5, 5]),
        ("type: box, groups: [[c], [a]], equals: {each: [[0], [7, 8]]}", [7, 8, 3, 4, 0]),
        ("type: sum, groups: edges, components: 0, equals: {each: [4, 5]}", [2, 2, 2, 4, 3]),
        ("type: consensus, groups: cliques, components: 0", [3, 2, 3, 4, 3]),
        (
            "type: box, groups: {file: g.csv}, components: 0, "
            "equals: {file: p.csv, key: group, column: value}",
            [8, 2, 9, 4, 9],
        ),
    ],
)
def test_members_groups_and_components(constraint, expected):
    Path("g.csv").write_text("group,agent\nY,c\nX,a\nY,b\n")
    Path("p.csv").write_text("group,value\nX,8\nY,9\n")
    result = solved(f"""
agents:
  - {{ids: [a, b], dim: 2, objective: {{type: quadratic, P: 1, q: {{each: [[-1, -2], [-3, -4]]}}}}}}
  - {{ids: c, objective: {{type: squared_distance, center: 5}}}}
network: {{edges: [[a, b], [b, c]{"" if "edges" in constraint else ", [c, a]"}]}}
constraints: [{{{constraint}}}]""")
    assert_near(result.x, expected)


def edges(network, agents=6, seed=0):
    text = f"seed: {seed}\nagents: {{ids: 1..{agents}}}\nnetwork: {{{network}}}"
    return model(text).problem.edges.tolist()


@pytest.mark.parametrize(
    ("network", "graph"),
    [
        ("edges: [[2, 1], [1, 2], [3, 3], ['6', 1]]", nx.Graph([(0, 1), (0, 5)])),
        ("edges: []", nx.Graph()),
        ("generator: path", nx.path_graph(6)),
        ("generator: ring", nx.cycle_graph(6)),
        ("generator: complete", nx.complete_graph(6)),
        ("generator: grid, columns: 3", nx.convert_node_labels_to_integers(nx.grid_2d_graph(2, 3))),
        ("generator: erdos_renyi, p: 1", nx.complete_graph(6)),
        ("generator: erdos_renyi, p: 1e-320", nx.Graph()),
        ("generator: geometric, radius: 1e300", nx.complete_graph(6)),
        ("generator: geometric, radius: 0", nx.Graph()),
    ],
)
def test_networks(network, graph):
    assert edges(network) == sorted(map(sorted, graph.edges))


@pytest.mark.parametrize(
    ("network", "share"),
    [
        ("generator: erdos_renyi, probability: 0.1", 0.1),
        ("generator: geometric, radius: 0.1", 0.0288),
    ],
)
def test_random_networks(network, share):
    found = edges(network, 500)
    assert len(found) == pytest.approx(share * 500 * 499 / 2, rel=0.07)
    assert found == edges(network, 500) != edges(network, 500, seed=1)


@pytest.mark.parametrize(
    ("name", "agents"),
    [(f"Abilene.{kind}", 11) for kind in ("gml", "graphml")]
    + [(f"Cogentco.{kind}", 197) for kind in ("gml", "graphml")]
    + [("karate.edgelist", 34)],
)
def test_public_networks_carry_consensus(shared, name, agents):
    file = f"{{file: '{shared / 'data' / 'graphs' / name}'}}"
    centers = f"{{each: {list(range(agents))}}}"
    result = solved(f"""
agents: {{ids: {file}, objective: {{type: squared_distance, center: {centers}}}}}
network: {file}
constraints: {{type: consensus, groups: edges}}""")
    assert_allclose(result.x, np.full(agents, (agents - 1) / 2), rtol=1e-6)


def test_overrides_leave_an_alias_alone():
    text = """
agents:
  - &first {ids: a, start: &start [1, 2], dim: 2}
  - {<<: *first, ids: b}
  - {ids: c}
method: cpgd
stop: {iterations: 5, tolerance: 0.1}"""
    changes = "agents.0.start.1=7", "agents.2=null", "method.step=2/sqrt(k)", "stop.tolerance="
    changed = model(text, *changes, "network.file=null")
    assert changed.problem.start.tolist() == [1, 7, 1, 2]
    assert (changed.settings.name, tuple(changed.settings.step)[:2]) == ("cpgd", (2, 0.5))
    assert (changed.stop.iterations, changed.stop.tolerance) == (5, None)
