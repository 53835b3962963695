"""Rounds with many exponential or power cones, beside the iterations of SCS on the same model."""

import warnings
from statistics import median

import cvxpy as cp
import numpy as np
from measure import compare, show

import cpgd

COUNT = 600
REPEATS = 3
SCS_ITERATIONS = 300  # enough to time one; SCS takes very many on the power cones


def _regressions() -> dict[str, cp.Problem]:
    """Return models with a cone for each sample."""
    random = np.random.default_rng(4)
    features = 0.4 * random.normal(size=(COUNT, 8))
    counts = random.poisson(np.exp(features @ random.normal(size=8)))
    fitted = features @ cp.Variable(8)
    poisson = cp.sum(cp.exp(fitted)) - counts @ fitted
    losses = cp.Variable(COUNT)
    models = {"exponential cones": cp.Problem(cp.Minimize(poisson))}
    for exponent in (0.5, 0.7):
        bounds = cp.PowCone3D(losses, np.ones(COUNT), fitted - counts, exponent)
        models[f"power cones, exponent {exponent}"] = cp.Problem(
            cp.Minimize(cp.sum(losses)), [bounds]
        )
    return models


def _our_round(problem: cp.Problem) -> float:
    result = cpgd.solve(problem, ranks=1)
    return result.seconds["solve"] / result.rounds


def _scs_iteration(problem: cp.Problem) -> float:
    with warnings.catch_warnings(action="ignore"):  # that it stopped short of the optimum
        problem.solve(cp.SCS, warm_start=False, max_iters=SCS_ITERATIONS)
    return problem.solver_stats.solve_time / problem.solver_stats.num_iters


def cones() -> None:
    """A round of hpr with 600 cones in one process, with its checks and its history."""
    for name, problem in _regressions().items():
        # In turns, so that both meet the same load on the machine.
        turns = [(_our_round(problem), _scs_iteration(problem)) for _ in range(REPEATS)]
        ours, theirs = map(median, zip(*turns, strict=True))
        compare(f"{name}: ms a round", ours * 1e3, most=1)
        show("round / iteration of SCS", f"{ours / theirs:.3g}  (SCS: {theirs * 1e3:.3g} ms)")
