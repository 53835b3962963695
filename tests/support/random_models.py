"""Seeded CVXPY models in a user's units, and how cpgd does on them.

python tests/support/random_models.py FIRST COUNT    list the models that are not right
python tests/support/random_models.py SEED           print one model and its answers
"""

import sys
import warnings
from collections import Counter
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np
from model_oracle import OracleError, find_fault, right_answer, solve_centrally
from model_recipe import Model

import cpgd

STOP = {"tolerance": 1e-6, "iterations": 5000}
ATTEMPTS = 5
# "unchecked" is the oracle's failure to judge an answer.
FAILURES = ("wrong", "refused", "traceback", "unchecked")


@dataclass
class Case:
    """A model, with its `problem` and `agents`, and an answer for each `model.move_to(solve)`."""

    key: tuple
    model: Model
    answers: list


@dataclass
class Trial:
    case: Case
    outcome: str = "right"
    detail: str = ""
    rounds: list = field(default_factory=list)

    def __str__(self):
        model = self.case.model
        return (
            f"{self.case.key[0]}: {self.outcome} ({self.detail}); rounds {self.rounds}; "
            f"{scales(model)}; {', '.join(sorted(model.features))}"
        )


@contextmanager
def quietly():
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        yield


def draw(seed, spread=1.0):
    """Return a seed's case. It is drawn again only if the oracle cannot solve it."""
    for attempt in range(ATTEMPTS):
        key = (seed, attempt)
        try:
            with quietly():
                model = Model(key, spread)
                answers = [right_answer(key, k, model.cost_unit) for k in range(model.solves)]
        except OracleError:
            continue
        return Case(key, model, answers)
    raise OracleError(f"no model for seed {seed}")


def scales(model):
    variables = " ".join(f"{block.unit:.0e}" for block in model.blocks)
    rows = " ".join(f"{row.units[0]:.0e}" for row in model.rows)
    return f"units of x {variables}, cost {model.cost_unit:.0e}, rows {rows or 'none'}"


def describe(case):
    model = case.model
    lines = [str(model.problem), scales(model), ", ".join(sorted(model.features))]
    for block in model.blocks:
        variable = block.variable
        limits = {name: variable.attributes[name] for name in ("nonneg", "bounds")}
        lines.append(f"{variable}: shape {variable.shape}, {limits}")
    for name, owned in (model.agents or {}).items():
        pieces = owned if isinstance(owned, list) else [owned]
        lines.append(f"agent {name}: {', '.join(map(str, pieces))}")
    for solve, answer in enumerate(case.answers):
        lines.append(f"solve {solve}: {answer.status}, value {answer.value:.9g}")
        lines += [f"  {name} = {values[solve].tolist()}" for name, values in model.parameters]
        if answer.status == "optimal":
            for block, point in zip(model.blocks, answer.exact_points, strict=True):
                lines.append(f"  {block.variable} = {block.unit * point}")
    return "\n".join(lines)


@contextmanager
def with_cpgd(model):
    """Yield a function that solves the model as it stands, and returns the rounds."""
    if model.solves == 1:
        yield lambda: cpgd.solve(model.problem, model.agents, stop=STOP).rounds
        return
    with cpgd.Solver(cpgd.from_cvxpy(model.problem, model.agents, stop=STOP)) as solver:
        yield lambda: solver.solve().rounds


@contextmanager
def with_clarabel(model):
    """Stand in for cpgd, to check the oracle."""

    def solve():
        solve_centrally(model.problem)
        return 0

    yield solve


def run(case, solver=with_cpgd):
    """Solve a case at each value of its Parameters, and return the worst outcome."""
    trial = Trial(case)
    model = case.model
    model.move_to(0)
    try:
        with quietly(), solver(model) as solve:
            for number, answer in enumerate(case.answers):
                model.move_to(number)
                trial.rounds.append(solve())
                if model.problem.status == "user_limit":
                    trial.outcome = "no verdict"
                    trial.detail = f"solve {number} is {answer.status}"
                elif fault := find_fault(model, case.key, number, answer):
                    trial.outcome = "wrong"
                    trial.detail = f"solve {number}, {fault}"
                    break
    except OracleError as error:
        trial.outcome = "unchecked"
        trial.detail = str(error)
    except Exception as error:
        trial.outcome = "refused" if isinstance(error, cpgd.InputError) else "traceback"
        trial.detail = " ".join(f"{type(error).__name__}: {error}".split())[:200]
    return trial


def summary(trials):
    counts = Counter(trial.outcome for trial in trials)
    outcomes = ", ".join(f"{counts[name]} {name}" for name in ("right", "no verdict", *FAILURES))
    rounds = [count for trial in trials for count in trial.rounds]
    median, high = np.percentile(rounds or [np.nan], [50, 90])
    return (
        f"{len(trials)} models: {outcomes}. "
        f"Rounds of a solve: median {median:.0f}, 90th percentile {high:.0f}."
    )


def sweep(seeds, solver=with_cpgd, spread=1.0):
    """Run the seeds, and print each that is not right and then a summary."""
    trials = []
    for seed in seeds:
        trial = run(draw(seed, spread), solver)
        trials.append(trial)
        if trial.outcome != "right":
            print(trial, flush=True)
    print(summary(trials))
    return trials


if __name__ == "__main__":
    match [int(argument) for argument in sys.argv[1:]]:
        case [seed]:
            print(describe(draw(seed)))
        case [first, count]:
            sweep(range(first, first + count))
        case _:
            sys.exit(__doc__)
