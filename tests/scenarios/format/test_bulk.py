"""Each quick path gives what the careful one gives."""

import copy
import pickle
import random
from pathlib import Path

import numpy as np
import pytest

import cpgd
from cpgd.scenarios.files.errors import InputError
from cpgd.scenarios.format import model, portable
from cpgd.scenarios.format.inputs import roster
from cpgd.scenarios.format.problem import builder, couplings
from cpgd.scenarios.format.problem.bulk import rows
from cpgd.scenarios.syntax import library, long_yaml, yaml_tree
from cpgd.scenarios.syntax.document import Document

ODD = [
    *("0", "-1", "7", "1.5", "1e200", "nan", ".inf", "x", "1..2", "1,5", "", "args", "null"),
    *([], ["0"], ["0", "0"], ["1", "2", "3"], [["0"], "1"], [["1", "2"], ["3"]], [[["1"]]], [[]]),
    *({"each": ["1"]}, {"uniform": ["0", "1"]}, "ball", "consensus", "log_utility", "a: b"),
]


def chain(count):
    agents, constraints = [], []
    for i in range(count):
        dim = 2 + i % 2
        box = {"type": "box", "lower": ["-.inf"] * dim if i % 3 else "-9", "upper": str(5 + i)}
        cost = {"type": "quadratic", "P": ["1"] * dim, "q": str(i)}
        objective = cost if i % 4 else [cost, {"type": "l1", "weight": "2"}]
        agents.append({"ids": str(i), "dim": str(dim), "objective": objective, "set": box})
    for i in range(count - 1):
        pair = [str(i), str(i + 1)]
        row = {"A": [["1", str(-i)]], "upper": str(i), "components": [["0"], ["1"]]}
        constraints += [
            {"name": f"line {i} (a-b)", "type": "linear", "members": pair, **row},
            {"type": "linear", "members": pair[::-1], "A": ["1"] * 5, "equals": ["1"]},
            {"type": "sum", "members": pair, "components": ["1"], "upper": "9"},
        ]
    edges = [[str(i), str(i + 1)] for i in range(count - 1)]
    return {"agents": agents, "constraints": constraints, "network": {"edges": edges}}


def mutated(tree, draw):
    tree = node = copy.deepcopy(tree)
    while True:
        key = draw.choice(list(node) if isinstance(node, dict) else range(len(node)))
        if isinstance(node[key], str) or (node is not tree and draw.random() < 0.2):
            node[key] = draw.choice(ODD)
            return tree
        node = node[key]


def built(document):
    try:
        made = model.read_model(document)
    except InputError as error:
        return str(error)
    problem = made.problem
    batches = [
        [
            (b.signature(), b.index.tolist(), b.label.tolist(), repr(b.params), b.index.dtype)
            for b in each
        ]
        for each in (problem.terms, problem.own_sets, problem.constraints)
    ]
    stored = portable.portable(document, made.sources, made.name)
    names = problem.names.of_sorted(np.arange(problem.names.total)).tolist()
    return batches, names, stored.fingerprint, yaml_tree.parse(stored.text, "stored")


def carefully(make):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(rows, "FEWEST", 10**9)
        patch.setattr(builder, "single_agent", lambda value: None)
        patch.setattr(portable, "plain_json", lambda value: None)
        patch.setattr(long_yaml, "LONG_TEXT", 10**9)
        patch.setattr(long_yaml, "LONG_LIST", 10**9)
        return built(make())


def test_plain_blocks_are_built_together(monkeypatch):
    document = Document(chain(120), "chain", Path.cwd())
    expected = carefully(lambda: document)
    monkeypatch.delattr(couplings.Couplings, "add")
    monkeypatch.delattr(builder.Builder, "_add_agents")
    assert built(document) == expected
    assert not isinstance(expected, str)


def test_an_odd_or_wrong_value_changes_no_batch_and_no_message(tmp_path, monkeypatch):
    monkeypatch.setattr(long_yaml, "LONG_TEXT", 0)
    monkeypatch.setattr(long_yaml, "LONG_LIST", 3)
    draw, path, outcomes = random.Random(0), tmp_path / "s.yaml", set()

    def read():
        return Document.read(path).with_assignment("agents.2.set.upper=50")

    for _ in range(150):
        tree = mutated(chain(9), draw)
        if isinstance(tree["agents"][2], dict) and isinstance(tree["agents"][2]["set"], dict):
            path.write_text(long_yaml.dump(tree))
            outcome = built(read())
            assert outcome == carefully(read), tree
            outcomes.add(type(outcome))
    assert outcomes == {str, tuple}


def test_python_values_are_built_together_too():
    agents = [{"ids": i, "dim": 2, "set": {"type": "box", "upper": np.ones(2)}} for i in range(6)]
    block = {"type": "linear", "A": np.eye(2), "lower": -0.5, "components": [1]}
    constraints = [block | {"members": [i, i + 1]} for i in range(5)]
    document = cpgd.Scenario(agents=agents, constraints=constraints)._document
    assert built(document) == carefully(lambda: document)


def typed(value):
    if isinstance(value, dict):
        return [(key, typed(item)) for key, item in value.items()]
    return list(map(typed, value)) if isinstance(value, list) else (type(value), value)


def test_the_quick_reader_agrees_with_libyaml_or_declines():
    regular = (
        '# note\nname: "a # b"\nagents:\n  - ids: 3\n    set: {type: box, lower: [-.inf, -3]}\n'
        "  - {name: é 1 (5-3), A: [[1, 2], [3, 4]], B: {c: d}}\n  - - x\n    - null\nstop:\n"
        "list:\n- a b # why\n- k:\n  - 1\nnetwork:\n  edges: [\n    [1, 2],\n    [2, 3]]\n"
    )
    assert typed(long_yaml.read_regular(regular)) == typed(yaml_tree.parse(regular, ""))
    texts = [regular] * 10 + [path.read_text() for path in library.bundled().values()]
    marks = [*"[]{},:-#&*!|>'\"?%@`~ \n\t\xa0a.", ": ", ", ", "- ", "\n  ", "---", "null", "<<", ""]
    draw, taken = random.Random(0), 0
    for _ in range(5000):
        text = draw.choice(texts)
        for _ in range(draw.randint(1, 3)):
            at = draw.randrange(len(text))
            text = text[:at] + draw.choice(marks) + text[at + draw.randrange(3) :]
        if (value := long_yaml.read_regular(text)) is not None:
            assert typed(value) == typed(yaml_tree.parse(text, "")), text
            taken += 1
    assert taken > 500


@pytest.mark.parametrize("text", ["a: {b: 1, b: 2}", "a: " + "[" * 60 + "1" + "]" * 60, "a: [1]]"])
def test_the_quick_reader_declines_what_is_refused(text):
    assert long_yaml.read_regular(text) is None


@pytest.mark.parametrize("extra", [[], ["5", "7"], ["007"]])
def test_numbers_as_ids_are_found_as_text_is(extra, monkeypatch):
    ids = np.array([*map(str, np.random.default_rng(0).permutation(2000)), *extra])
    odd = ["07", "007", "", "-1", "+1", "1.0", "1 ", "1\x002", "٣", "4294967297", "2000", "x"]
    names, quick = np.append(ids, odd), roster.Roster(ids)
    monkeypatch.setattr(roster, "MANY_IDS", 10**9)
    careful = roster.Roster(ids)
    assert quick.find(names).tolist() == careful.find(names).tolist()
    assert quick.repeated() == careful.repeated()


def test_a_run_builds_again_only_after_a_data_file_has_changed(tmp_path, monkeypatch):
    (data := tmp_path / "a.csv").write_text("a\n1\n2\n")
    objective = {"type": "squared_distance", "center": {"file": data, "column": "a"}}
    scenario = cpgd.Scenario(agents=[{"ids": [1, 2], "objective": objective}])
    run = cpgd.run  # its modules load on first use, and some of them import `read_model`
    with monkeypatch.context() as patch:
        patch.delattr(model, "read_model")
        assert run(scenario).x == pytest.approx([1, 2], abs=1e-4)
    data.write_text("a\n3\n4\n")
    assert cpgd.run(scenario).x == pytest.approx([3, 4], abs=1e-4)
    data.unlink()
    with pytest.raises(InputError, match="there is no file"):
        cpgd.run(scenario)


@pytest.mark.parametrize("name", library.bundled())
def test_a_run_leaves_the_scenario_as_it_was(name):
    scenario = cpgd.load(name).updated({"stop": {"iterations": 12}})
    fresh = pickle.loads(pickle.dumps(scenario))
    cpgd.run(scenario)
    assert cpgd.run(scenario).x.tolist() == cpgd.run(fresh).x.tolist()
