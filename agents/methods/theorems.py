"""Which of Watanabe and Sakurama's theorems covers a run."""

import math
from collections.abc import Callable

from cpgd.comm.arrays import Floats

from .settings import Step
from .traits import Facts, Guarantee


def theorem(
    facts: Facts,
    automatic_step: Callable[[float, float], Step],
    *,
    accelerated: bool,
    centralized: bool,
) -> Guarantee:
    """Return what the paper proves of these settings. `automatic_step` takes L and μ."""
    if not math.isfinite(facts.smoothness):
        return Guarantee("unknown: a python objective gives no `smoothness`, or a `power` has none")
    step = facts.settings.step or automatic_step(facts.smoothness or 1.0, facts.convexity)
    if step.power > 0 and accelerated:
        return Guarantee("none: Theorem 2 needs a fixed step")
    if step.power > 0:
        return Guarantee(_for_diminishing_step(facts, step))
    if facts.step_too_long:
        return Guarantee("none: Theorems 1c and 2 need a step of at most 1/L")
    if facts.settings.inner_rounds > 1:
        return Guarantee("none: with a fixed step, Theorems 1c and 2 hold for p = 1 only")
    bias = "" if centralized else "; with J = f + V/t, the limit is O(t) from the optimum"
    if accelerated:
        text = f"Theorem 2: J(x(k)) − J(x*) ≤ 2‖x(0) − x*‖²/(t·k²){bias}"
        return Guarantee(text, "Theorem 2", _accelerated_rate)
    text = f"Theorem 1c: J(x(k)) − J(x*) ≤ ‖x(0) − x*‖²/(2t·k){bias}"
    return Guarantee(text, "Theorem 1c", _plain_rate)


def _accelerated_rate(k: Floats, squared_distance_over_step: float) -> Floats:
    return 2 * squared_distance_over_step / k**2


def _plain_rate(k: Floats, squared_distance_over_step: float) -> Floats:
    return squared_distance_over_step / (2 * k)


def _for_diminishing_step(facts: Facts, step: Step) -> str:
    if step.power > 1:
        return "none: the steps have a finite sum, so the run may stop short"
    if facts.convexity > 0:
        return "Theorem 1b: converges to the unique optimum, for any p"
    if step.power <= 0.5:
        return (
            "none: without strong convexity, Theorem 1a needs steps whose squares have a finite sum"
        )
    condition = "" if facts.bounded() else ", provided that the feasible set is bounded"
    return f"Theorem 1a: converges to an optimum, for any p{condition}"
