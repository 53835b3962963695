"""The right answers of random models, from Clarabel on the exact model in unit scale.

Neither x nor the duals need be unique, so each is held to its own definition. Every question is
put to a new copy of the model, since CVXPY cannot compile some atoms while variables hold values.
"""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from model_recipe import Model

TOLERANCE = 1e-4  # in unit scale; a hundred times the default residual
STATIONARITY = 1e-3  # Clarabel's x is only as accurate as the square root of its gap
TIGHT = {"tol_gap_abs": 1e-9, "tol_gap_rel": 1e-9, "tol_feas": 1e-9}
SETTINGS = [
    {"solver": "CLARABEL", **TIGHT},
    {"solver": "CLARABEL", "max_step_fraction": 0.8},
    {"solver": "CLARABEL", "tol_gap_abs": 1e-6, "tol_gap_rel": 1e-6, "tol_feas": 1e-7},
    {"solver": "SCS", "eps": 1e-8},
]


class OracleError(Exception):
    """No central solver gave an accurate answer."""


@dataclass
class Answer:
    status: str
    value: float  # in the user's units, like the tolerance
    tolerance: float
    exact_cost: float  # the minimum in unit scale, like the points
    exact_points: list
    dual_shapes: list


def solve_centrally(problem):
    for settings in SETTINGS:
        for variable in problem.variables():
            variable.value = None
        try:
            problem.solve(warm_start=False, **settings)
        except cp.SolverError:
            continue
        if problem.status in ("optimal", "infeasible", "unbounded"):
            # problem.value is not a number where x is a rounding error outside an atom's domain.
            return problem.solution.opt_val
    raise OracleError(f"the central solve ended {problem.status}")


def dual_parts(constraint):
    dual = constraint.dual_value
    return dual if isinstance(dual, list) else [dual]


def dual_shapes(constraint):
    return [np.shape(part) for part in dual_parts(constraint)]


def right_answer(key, solve, cost_unit):
    exact = Model(key, exact_at=solve)
    value = solve_centrally(exact.problem)
    status = exact.statuses[solve]
    assert exact.problem.status == status, f"{key} was built to be {status}"
    return Answer(
        status=status,
        value=cost_unit * value,
        tolerance=cost_unit * TOLERANCE * (1 + abs(value)),
        exact_cost=exact.sense * value,
        exact_points=[block.variable.value for block in exact.blocks],
        dual_shapes=[dual_shapes(row.constraint) for row in exact.rows],
    )


def find_fault(model, key, solve, answer):
    """Return what is wrong with the answer that the user's model holds, or None."""
    problem = model.problem
    if problem.status != answer.status:
        return f"status: {problem.status} for {answer.status}"
    if answer.status != "optimal":
        return None if problem.value == answer.value else f"value: {problem.value}"
    if not abs(problem.value - answer.value) <= answer.tolerance:
        return f"value: {problem.value:.7g} for {answer.value:.7g} ± {answer.tolerance:.1g}"
    fault = point_fault(model, Model(key, exact_at=solve), answer)
    return fault or dual_fault(model, Model(key, exact_at=solve), answer)


def point_fault(model, exact, answer):
    """Check that x is near a feasible point whose cost is near the minimum."""
    distances = []
    for block, twin, optimum in zip(model.blocks, exact.blocks, answer.exact_points, strict=True):
        point = block.variable.value
        if point is None or not np.all(np.isfinite(point)):
            return f"x: {block.variable} is {point}"
        distances.append(cp.max(cp.abs(twin.variable - point / block.unit) / (1 + abs(optimum))))
    ceiling = answer.exact_cost + TOLERANCE * (1 + abs(answer.exact_cost))
    constraints = [*exact.problem.constraints, sum(exact.costs) <= ceiling]
    distance = solve_centrally(cp.Problem(cp.Minimize(cp.max(cp.hstack(distances))), constraints))
    return f"x: {distance:.2g} from a solution" if distance > TOLERANCE else None


def dual_fault(model, exact, answer):
    """Check the duals' shapes and cones, and that the dual function attains the minimum.

    The Lagrangian is minimized in a box around a solution. It is convex, so the box changes nothing
    for right duals, and it keeps the dual function finite for nearly right ones. Where the model is
    smooth, the gap is only the square of the duals' error, so a proximal step on the Lagrangian
    must also stay at the solution.
    """
    size = 1 + abs(answer.exact_cost)
    lagrangian = sum(exact.costs)
    for number, (row, twin) in enumerate(zip(model.rows, exact.rows, strict=True)):
        parts = dual_parts(row.constraint)
        if any(part is None or not np.all(np.isfinite(part)) for part in parts):
            return f"dual: constraints[{number}] has {parts}"
        shapes = dual_shapes(row.constraint)
        if shapes != answer.dual_shapes[number]:
            return f"dual shape: constraints[{number}] {shapes} for {answer.dual_shapes[number]}"
        duals = [
            np.ravel(part) * unit / model.cost_unit
            for part, unit in zip(parts, row.units, strict=True)
        ]
        if not in_dual_cone(twin.constraint, duals, TOLERANCE * size):
            return f"dual sign: constraints[{number}] has {duals} in unit scale"
        lagrangian += lagrangian_term(twin.constraint, duals)
    box = []
    proximal = 0
    for block, optimum in zip(exact.blocks, answer.exact_points, strict=True):
        box += [block.variable >= optimum - 0.5, block.variable <= optimum + 0.5]
        proximal += cp.sum_squares(block.variable - optimum) / 2
    gap = answer.exact_cost - solve_centrally(cp.Problem(cp.Minimize(lagrangian), box))
    if gap > TOLERANCE * size:
        return f"dual: relative gap {gap / size:.2g}"
    solve_centrally(cp.Problem(cp.Minimize(lagrangian + proximal)))
    pairs = zip(exact.blocks, answer.exact_points, strict=True)
    step = max(np.max(abs(block.variable.value - optimum)) for block, optimum in pairs)
    return f"dual: stationarity {step / size:.2g}" if step > STATIONARITY * size else None


def in_dual_cone(constraint, duals, slack):
    """Say whether the duals are in their cone, once moved inward by `slack`."""
    if isinstance(constraint, cp.constraints.Equality):
        return True
    if isinstance(constraint, cp.SOC):
        return np.linalg.norm(duals[1]) <= duals[0][0] + slack
    if isinstance(constraint, cp.ExpCone):
        u, v, w = duals[0] - slack, duals[1] + slack, duals[2] + slack
        return np.all(u < 0) and np.all(w > 0) and np.all(u * np.log(-w / u) + u <= v)
    if isinstance(constraint, cp.PowCone3D):
        alpha = constraint.alpha.value
        u, v = duals[0] + slack, duals[1] + slack
        return np.all((u / alpha) ** alpha * (v / (1 - alpha)) ** (1 - alpha) >= abs(duals[2]))
    return np.all(duals[0] >= -slack)


def lagrangian_term(constraint, duals):
    if isinstance(constraint, cp.constraints.Equality):
        return duals[0] @ cp.vec(constraint.expr, order="C")
    if isinstance(constraint, cp.constraints.Inequality):
        return np.maximum(duals[0], 0) @ cp.vec(constraint.expr, order="C")
    pairs = zip(duals, constraint.args, strict=True)
    return -sum(dual @ cp.vec(argument, order="C") for dual, argument in pairs)
