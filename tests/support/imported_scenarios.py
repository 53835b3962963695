"""Small files to import, and their scenarios solved by CVXPY straight from the YAML."""

from pathlib import Path

import cvxpy as cp
import numpy as np
import yaml
from scipy import sparse

from cpgd.scenarios.importers import import_file


def load(text):
    return yaml.load(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))


def solve(text):
    """Return the optimum, each agent's vector, and each equality's multiplier."""
    scenario = load(text)
    slots, size = {}, 0
    values = {"P": [], "q": [], "lower": [], "upper": []}
    constant = 0.0
    for block in scenario["agents"]:
        ids = block["ids"] if isinstance(block["ids"], list) else [block["ids"]]
        dim = block.get("dim", 1)
        for agent in ids:
            slots[agent], size = np.arange(size, size + dim), size + dim
        given = {"P": 0, "q": 0, "r": 0, "lower": -np.inf, "upper": np.inf}
        given |= block.get("objective", {}) | block.get("set", {})
        given = {key: x["each"] if isinstance(x, dict) else x for key, x in given.items()}
        for key, parts in values.items():
            parts.append(np.broadcast_to(given[key], len(ids) * dim))
        constant += np.broadcast_to(given["r"], len(ids)).sum()
    P, q, lower, upper = (np.concatenate(parts) for parts in values.values())

    entries, sides, names = [], [], []
    for block in scenario.get("constraints", []):
        parts = block.get("components", [0])
        parts = parts if isinstance(parts[0], list) else [parts] * len(block["members"])
        stacked = np.concatenate(
            [slots[m][c] for m, c in zip(block["members"], parts, strict=True)]
        )
        low = np.broadcast_to(block.get("equals", block.get("lower", -np.inf)), len(block["A"]))
        high = np.broadcast_to(block.get("equals", block.get("upper", np.inf)), len(block["A"]))
        for row, *side in zip(block["A"], low, high, strict=True):
            entries += [(a, len(sides), j) for a, j in zip(row, stacked, strict=True)]
            sides.append(side)
            names.append(block["name"])
    data, rows, columns = zip(*entries, strict=True)
    A = sparse.vstack(
        [sparse.csr_array((data, (rows, columns)), (len(sides), size)), sparse.eye(size)]
    )
    low, high = np.vstack([sides, np.column_stack([lower, upper])]).T
    equal = low == high
    above, below = np.isfinite(low) & ~equal, np.isfinite(high) & ~equal
    x, A = cp.Variable(size), A.tocsr()
    constraints = [A[equal] @ x == low[equal]] if equal.any() else []
    constraints.append(sparse.vstack([-A[above], A[below]]) @ x <= np.r_[-low[above], high[below]])
    problem = cp.Problem(cp.Minimize(P @ cp.square(x) / 2 + q @ x + constant), constraints)
    problem.solve(solver=cp.CLARABEL)
    if x.value is None:
        return problem.value, {}, {}
    equalities = [name for name, is_equal in zip(names, equal, strict=False) if is_equal]
    multipliers = dict(zip(equalities, constraints[0].dual_value, strict=False))
    return problem.value, {agent: x.value[slot] for agent, slot in slots.items()}, multipliers


def imported(text, name, *changes, **options):
    """Import a text as the file `name`, after each change (old, new) to it."""
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    Path(name).write_text(text, encoding="utf-8")
    return import_file(Path(name), **options)


# Power costs 10 at bus 1 and 30 at bus 2, which needs 100 MW. The line carries at most 60.
LINE = "1 2 0 0.1 0 60 0 0 0 0 1 -360 360;"
CASE = f"""function mpc = two
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
  1 3 0 0 0 0 1 1 0 230 1 1.1 0.9;
  2 1 90 0 10 0 1 1 0 230 1 1.1 0.9;
];
mpc.gen = [
  1 0 0 0 0 1 100 1 200 0;
  2 0 0 0 0 1 100 1 150 0;
];
mpc.branch = [
  {LINE}
];
mpc.gencost = [
  2 0 0 3 0 10 0;
  2 0 0 3 0 30 0;
];
"""


# Minimize x² − 2x + y + 5, where 3 ≤ x + y ≤ 4, x ≤ 10, and both are at least 0.
MPS = """NAME small
ROWS
 N cost
 N spare
 G demand
 L empty
COLUMNS
 x cost -2 demand 1
 x spare 9
 y cost 1 demand 1
RHS
 rhs cost -5 demand 3
 rhs spare 7
RANGES
 range demand 1
BOUNDS
 UP bound x 10
QUADOBJ
 x x 2
ENDATA
"""
