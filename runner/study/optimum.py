"""The optimum that runs are measured against, and the theorems' bounds on the way there."""

from typing import NamedTuple

import numpy as np

from cpgd.agents.problem.central import Central
from cpgd.comm.arrays import Floats
from cpgd.runner.store.result import Result
from cpgd.scenarios.format.guarantee import guarantee_of
from cpgd.scenarios.format.model import Model

from .records import Optimum


def optimum_of(central: Central) -> Optimum:
    return Optimum(central.status, objective=central.objective, zero=central.zero)


class Bound(NamedTuple):
    theorem: str
    excess: Floats  # J(x(k)) − J(x*), with J = f + V/t
    limit: Floats  # the most that the theorem allows it


def theorem_bound(model: Model, result: Result, central: Central) -> Bound | None:
    """Return both sides of Theorem 1c or 2 along the history, if one of them covers the run."""
    if central.objective is None or central.x is None or model.reformulation.shown is not None:
        return None
    guarantee = guarantee_of(model)
    if guarantee.theorem is None or guarantee.rate is None:
        return None
    history = result.history
    step = result.settings["step"]["scale"]
    squared_distance = float(np.sum((model.problem.start - central.x) ** 2))
    gap = model.problem.sign * (history["objective"] - central.objective)
    excess = gap + history["penalty"] / step
    limit = guarantee.rate(history["iteration"].astype(float), squared_distance / step)
    return Bound(guarantee.theorem, excess, limit)
