"""Read `method`, and refuse one that cannot take the problem or the links."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from cpgd.agents.batch import Batch, flattened
from cpgd.agents.kinds import kind_of, term_kind
from cpgd.agents.methods import METHODS
from cpgd.agents.methods.settings import Settings, Step
from cpgd.agents.objectives import build_term
from cpgd.agents.problem.problem import Problem
from cpgd.comm.links.faults import Faults
from cpgd.scenarios.files.errors import suggestion
from cpgd.scenarios.syntax.document import Place, folded
from cpgd.scenarios.syntax.factory_args import typed
from cpgd.scenarios.syntax.schema import MethodSpec, Positive, StepSpec
from cpgd.scenarios.syntax.sources import Sources
from cpgd.scenarios.syntax.values import (
    as_number,
    choice,
    converted,
    mapping,
    section,
    shown,
    structure,
)

from .own_method import read_algorithm

RULE = re.compile(r"(.+)/(?:(k)|sqrt\(k\))")


def read_method(value: Any, place: Place, sources: Sources, run_code: bool) -> Settings:
    """The name may still be `auto`."""
    spec = section(MethodSpec, {"name": value} if isinstance(value, str) else value, place)
    name = choice(spec.name, place / "name", ["auto", *METHODS])
    settings = Settings(name, _read_step(spec.step, place / "step"), spec.inner_rounds)
    settings = settings._replace(by_neighbors=spec.coordination == "neighbors")
    known = () if name == "auto" else METHODS[name].traits.args
    given = mapping(spec.args or {}, place / "args")
    if known is None:
        if settings.step and "step" in given:
            raise (place / "step").error("`args` has a step too; keep one of them")
        factory = read_algorithm(spec.factory, place / "factory", sources, run_code)
        args = {key: typed(item, place / "args" / key) for key, item in given.items()}
        return settings._replace(factory=factory, args=args)
    if spec.factory is not None:
        raise (place / "factory").error("this key needs `name: python`")
    for key in given.keys() - set(known):
        hint = suggestion(key, known) if known else f"{name} takes no args"
        raise (place / "args" / key).error(f"unknown key; {hint}")
    numbers = {key: converted(v, Positive, place / "args" / key) for key, v in given.items()}
    return settings._replace(args=numbers)


def _read_step(value: Any, place: Place) -> Step | None:
    if isinstance(value, Mapping) and value:
        spec = structure(StepSpec, value, place)
        return Step(spec.scale, spec.power)
    text = folded(value).replace(" ", "")
    if text == "auto":
        return None
    if rule := RULE.fullmatch(text):
        return Step(converted(rule[1], Positive, place), 1.0 if rule[2] else 0.5)
    if as_number(value) is None:
        raise place.error(
            f"expected a number, 1/k, 1/sqrt(k), {{scale: s, power: a}} or auto, not {shown(value)}"
        )
    return Step(converted(value, Positive, place))


def _require_smoothness_constants(terms: list[Batch], run_code: bool, place: Place) -> None:
    """Refuse terms from which no step can be derived."""
    for batch in sorted(terms, key=lambda batch: term_kind(batch).user_code):
        kind = term_kind(batch)
        if not kind.needs_smoothness_constant or (kind.user_code and not run_code):
            continue
        if not np.isinf(build_term(batch).smoothness).any():
            continue
        if kind.user_code:
            cause = "a python objective has no `smoothness` to derive a step from"
            raise place.error(f"{cause}; add that attribute, set a step, or use hpr")
        cause = f"'{batch.kind}' has no smoothness constant to derive a step from"
        raise place.error(f"{cause}; set a step, or use hpr")


def choose(
    settings: Settings,
    problem: Problem,
    faults: Faults | None,
    root: Place,
    run_code: bool,
    as_in_version_1: bool,
) -> tuple[Settings, list[str]]:
    """Settle `auto`, and return the settings as they will run, with any warnings."""
    place, warnings = root / "method", []
    spoiled = ", ".join(faults.distorting) if faults else ""
    terms = problem.terms + problem.costs
    rough = sorted({batch.kind for batch in terms if not term_kind(batch).is_smooth(batch)})
    if settings.name == "auto":
        changed = ", ".join(faults.corrupting) if faults else ""
        # Only cpgd has a diminishing step and inner rounds, and it was once the choice anyway.
        asked = (settings.step and settings.step.power) or settings.inner_rounds > 1
        inexact = spoiled and (changed or as_in_version_1 or (asked and not rough))
        if inexact and rough:
            raise (root / "links").error(
                f"no method is sure with both '{rough[0]}' and links with {changed}; "
                f"async_admm runs, with no guarantee"
            )
        settings = settings._replace(name="cpgd" if inexact else "async_admm" if spoiled else "hpr")
        if inexact:
            cause = f"no method is exact under {changed}" if changed else "the run is set for it"
            warnings.append(f"auto chose cpgd, since {cause}")
    name, traits = settings.name, METHODS[settings.name].traits

    if problem.costs and not traits.costs:
        cause = f"{name} cannot take `costs` that couple agents; hpr and dys take any, and cpgd, "
        raise (place / "name").error(cause + "acpgd, pgd and apgd take smooth ones")
    if traits.unfit and (cause := traits.unfit(problem) or ""):
        raise (place / "name").error(f"{name} cannot take this problem: {cause}")
    if not traits.nonsmooth_terms:
        if rough:
            cause = f"{name} needs a smooth objective, and '{rough[0]}' is not; use hpr or dys"
            raise (place / "name").error(cause)
        if not settings.step:
            _require_smoothness_constants(terms, run_code, place / "step")
    if not traits.user_code:
        batches = problem.terms + problem.constraints + flattened(problem.own_sets)
        if opaque := {batch.kind for batch in batches if not kind_of(batch).solver_readable}:
            raise (place / "name").error(f"{name} cannot take `type: {max(opaque)}`; use hpr")
    if not traits.diminishing_step and settings.step and settings.step.power:
        cause = f"{name} takes a fixed step or auto; cpgd takes a diminishing one"
        raise (place / "step").error(cause)
    if not traits.inner_rounds and settings.inner_rounds != 1:
        warnings.append(f"{name} has no inner rounds, so method.inner_rounds is ignored")
        settings = settings._replace(inner_rounds=1)

    if faults and traits.centralized:
        raise (root / "links").error(f"{name} is centralized, so it has no links; use cpgd")
    if spoiled and not traits.distorted_messages:
        exact = faults and not faults.corrupting
        repair = "set `on_loss: wait`, use async_admm, or " if exact else ""
        raise (root / "links").error(
            f"{name} would go wrong unnoticed under {spoiled}, because neighbors' records of "
            f"each other would drift apart; {repair}use cpgd with a diminishing step"
        )
    if settings.by_neighbors and traits.sends in ("messages", "nothing"):
        why = "is centralized" if traits.centralized else "is judged by the known optimum"
        cause = f"{name} {why}, so its agents cannot stop by themselves; use `global`, or hpr"
        raise (place / "coordination").error(cause)
    if faults and traits.hosts:
        spoiled = ", ".join(faults.corrupting)
    if spoiled and not settings.factory:
        risk = traits.distortion_risk and f"; {traits.distortion_risk}"
        warnings.append(f"{name} has no guarantee under {spoiled}{risk}")
    return settings, warnings
