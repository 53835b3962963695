"""Scenarios whose agents coordinate by their neighbors' messages alone."""

import cpgd

STOP = {"tolerance": 1e-6, "iterations": 5000}


def by_neighbors(scenario, method="hpr", **changes):
    method = {"name": method, "coordination": "neighbors"}
    return scenario.updated({"method": method, "stop": STOP, **changes})


def in_parts(*names):
    """A chain of 12, a relayed pair of far larger size, and an agent alone."""
    wish = {"type": "squared_distance", "center": {"uniform": [1, 9]}}
    agents = {"a": "a1..a12", "b": "b1..b3", "c": "c"}
    chain = [[f"a{n}", f"a{n + 1}"] for n in range(1, 12)]
    constraints = {"a": {"name": "a", "type": "consensus", "groups": chain}}
    constraints["b"] = {
        "name": "b",
        "type": "sum",
        "members": ["b1", "b3"],
        "equals": 1e4,
        "relay": True,
    }
    edges = chain * ("a" in names) + [["b1", "b2"], ["b2", "b3"]] * ("b" in names)
    scenario = cpgd.Scenario(
        agents=[{"ids": agents[name], "objective": wish} for name in names],
        constraints=[constraints[name] for name in names if name in constraints],
        network={"edges": edges} if edges else None,
    )
    return by_neighbors(scenario)
