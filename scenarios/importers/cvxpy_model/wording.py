"""Say errors about a generated scenario in terms of the model that the user wrote."""

import re
from collections.abc import Mapping
from typing import Any

from .reading import internals as atoms
from .reading.refusals import nodes, quoted

# The user's own changes may use these keys too, and messages about those are left alone.
_GENERATED = re.compile(
    r"(?:Scenario|the change to (?:agents|costs|constraints)): "
    r"(?P<section>agents|costs|constraints)(?:\[(?P<block>\d+)\])?(?P<key>[.\[]\S*)?: (?P<cause>.*)"
)
_NOT_NEIGHBORS = re.compile(r"(?:only if|no edge between) ('.*' and '.*')")
MOST_QUOTED = 3


def reworded(message: str, problem: Any, keys: Mapping[str, Any]) -> str:
    """Replace each place such as `costs[0].P` with the expression that it came from."""
    lines = (_line(line, problem, keys) for line in message.split("\n"))
    return "\n".join(dict.fromkeys(lines))


def _line(line: str, problem: Any, keys: Mapping[str, Any]) -> str:
    """Reword one line of a message, or return it as it is if it names no generated key."""
    found = _GENERATED.fullmatch(line)
    if not found:
        return line
    section, cause = found["section"], found["cause"]
    block = None
    if found["block"]:
        if int(found["block"]) >= len(keys[section]):
            return line
        block = keys[section][int(found["block"])]
    if section == "agents":
        return f"agents: {cause}"
    if section == "constraints":
        return f"{_constraints(problem, block['name']) if block else 'the constraints'}: {cause}"

    forms = [node for node in nodes(problem.objective) if type(node) is atoms.QUAD_FORM]
    if not forms or (block and "name" not in block):
        return f"the objective: {quoted(problem.objective.expr)}: {cause}"
    place = "the objective: " + ", ".join(map(quoted, forms[::-1][:MOST_QUOTED]))
    if pair := _NOT_NEIGHBORS.search(cause):
        return (
            f"{place} needs an edge between {pair[1]}; add it to the network, or write the form "
            "as `sum_squares` of a factor, which is relayed"
        )
    return f"{place}: {cause}"


def _constraints(problem: Any, name: str) -> str:
    """Quote the constraints that a block's name mentions."""
    numbers = [int(number) for number in re.findall(r"constraints\[(\d+)\]", name)]
    places = [
        f"constraints[{number}]: {quoted(problem.constraints[number])}"
        for number in numbers
        if number < len(problem.constraints)
    ]
    if places:
        return " and ".join(places)
    if "the objective" in name:
        return f"the objective: {quoted(problem.objective.expr)}"
    return name.removeprefix("helpers of ").partition(", part ")[0]
