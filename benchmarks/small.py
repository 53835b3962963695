"""One agent per rank: the cost of a round, of starting, and of reaching 1e-3."""

from collections import defaultdict
from itertools import product
from statistics import median

import numpy as np
import paper_graph as paper
from measure import CPGD, HERE, compare, on_ranks, reported, show, solved, timed

import cpgd

REPEATS, ROUND_REPEATS = 5, 3
ACCURACY = 1e-3
DISROPT_CAP = 2000  # rounds
RUN = [HERE.parent / "run_agents.py", paper.SCENARIO]
CPGD_10 = ["--set", "method={name: cpgd, step: 1/k, inner_rounds: 10}"]


def rounds() -> None:
    """A round on the paper's graph, on 20 ranks."""
    own_class = f"{{name: python, factory: {HERE / 'own_class.py'}:Consensus}}"
    runs = [
        ("hpr", "hpr", 5000, 2.5),
        ("cpgd, p = 1", "{name: cpgd, step: 1/k}", 10_000, 1.8),
        ("cpgd, p = 10", "{name: cpgd, step: 1/k, inner_rounds: 10}", 1000, 1.4),
        ("a user's class", own_class, 1000, None),
    ]
    times = defaultdict(list)
    for _ in range(ROUND_REPEATS):
        times["bare exchange"].append(reported(on_ranks(20, HERE / "bare_exchange.py", 10_000)))
        for name, method, iterations, _ in runs:
            changes = f"method={method}", f"stop={{iterations: {iterations}}}"
            result = solved(on_ranks(20, *RUN, "--set", *changes))
            times[name].append(result["seconds"]["solve"] / result["rounds"])
    times["DISROPT"] = [
        reported(on_ranks(20, HERE / "disropt_peer.py", "consensus", 1000))["round"]
    ]
    each = {name: median(values) for name, values in times.items()}
    for name, seconds in each.items():
        show(name, f"{seconds * 1e3:.3f} ms")
    for name, _, _, most in runs:
        floor = "bare exchange" if most else "DISROPT"
        compare(f"{name} / {floor}", each[name] / each[floor], most=most or 0.25)
    compare("cpgd, p = 10 / DISROPT", each["cpgd, p = 10"] / each["DISROPT"], most=0.1)


def start() -> None:
    """Starting and ending the paper's job, on 20 ranks."""
    one_iteration = [paper.SCENARIO, *CPGD_10, "stop.iterations=1"]
    only_imports = on_ranks(20, "-c", "import numpy; from mpi4py import MPI")
    commands = {"under mpirun": on_ranks(20, RUN[0]), "by `cpgd run`": [CPGD, "run"]}
    floors, walls = [], defaultdict(list)
    # In turns, so that all meet the same load on the machine.
    for _ in range(REPEATS):
        floors.append(timed(only_imports)[0])
        for name, command in commands.items():
            walls[name].append(solved([*command, *one_iteration])["wall"])
    floor = median(floors)
    show("importing numpy and mpi4py", f"{floor:.2f} s")
    for name, times in walls.items():
        show(f"one iteration, {name}", f"{median(times):.2f} s")
        compare(f"{name} / imports", median(times) / floor, most=1.5)


def _dual_errors(scale: float, power: float) -> np.ndarray:
    """Play DISROPT's dual subgradient method with dense arrays, to tune its step cheaply."""
    degree = paper.ADJACENT.sum(axis=1)
    mixing = paper.ADJACENT / (1 + np.maximum.outer(degree, degree))
    mixing += np.diag(1 - mixing.sum(axis=1))
    rows = np.hstack([paper.MEMBERSHIP.T, -paper.MEMBERSHIP.T])
    share = np.append(paper.TOTALS, -paper.TOTALS) / 20
    prices, path = np.zeros(rows.shape), np.empty((DISROPT_CAP, 20))
    steps = scale / np.arange(1, DISROPT_CAP + 1) ** power
    for x, step in zip(path, steps, strict=True):
        prices = mixing @ prices
        x[:] = np.clip(paper.CENTER - (prices * rows).sum(axis=1), -100, 100)
        prices = np.maximum(prices + step * (rows * x[:, None] - share), 0)
    mean = np.cumsum(steps[:, None] * path, axis=0) / np.cumsum(steps)[:, None]
    violation = np.abs(mean @ paper.MEMBERSHIP.T - paper.TOTALS).max(axis=1)
    return paper.error(((mean - paper.CENTER) ** 2).sum(axis=1) / 2, violation)


def accuracy() -> None:
    """The time to 1e-3 in cost and constraints, on 20 ranks."""
    for name, method, iterations in [
        ("hpr", "hpr", 100),
        ("cpgd, step 1/k, p = 1", {"name": "cpgd", "step": "1/k"}, 3000),
        ("cpgd, step 1/k, p = 10", {"name": "cpgd", "step": "1/k", "inner_rounds": 10}, 300),
    ]:
        changes = {"method": method, "stop.iterations": iterations}
        history = cpgd.run(cpgd.load(paper.SCENARIO).updated(changes), ranks=20).history
        row = paper.reached(paper.error(history["objective"], history["violation"]), ACCURACY)
        if row is None:
            show(name, f"not reached in {iterations:,} iterations")
        else:
            show(name, f"{history['seconds'][row]:.3f} s, {history['rounds'][row]:,} rounds")

    steps = product(np.geomspace(0.003, 30, 17), (0, 0.25, 0.5, 0.6, 0.75, 1))
    scale, power = min(steps, key=lambda step: _dual_errors(*step)[-1])
    peer = reported(on_ranks(20, HERE / "disropt_peer.py", "dual", DISROPT_CAP, scale, power))
    row = paper.reached(np.array(peer["errors"]), ACCURACY)
    count = DISROPT_CAP if row is None else row + 1
    outcome = f": the cap, and still {peer['errors'][-1]:.2g} off" if row is None else ""
    name = f"DISROPT's dual subgradient, step {scale:.2g}/k^{power:g}"
    show(name, f"{count * peer['round']:.1f} s, {count:,} rounds{outcome}")
