"""Each quick path gives what the careful one gives."""

import copy
import random
from pathlib import Path

import numpy as np
import pytest

import cpgd
from cpgd.scenarios.files.errors import InputError
from cpgd.scenarios.format import model, portable
from cpgd.scenarios.format.problem import agent_blocks, couplings, own_parts
from cpgd.scenarios.format.problem.bulk import rows
from cpgd.scenarios.syntax import long_yaml, yaml_tree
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
        patch.setattr(agent_blocks, "single_agent", lambda value: None)
        patch.setattr(portable, "plain_json", lambda value: None)
        patch.setattr(long_yaml, "LONG_TEXT", 10**9)
        patch.setattr(long_yaml, "LONG_LIST", 10**9)
        return built(make())


def test_plain_blocks_are_built_together(monkeypatch):
    document = Document(chain(120), "chain", Path.cwd())
    expected = carefully(lambda: document)
    monkeypatch.delattr(couplings.Couplings, "_add_block")
    monkeypatch.delattr(own_parts.OwnParts, "_add_block")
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
