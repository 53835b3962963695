"""What `cpgd check` and `cpgd run` print."""

import textwrap

import numpy as np

from cpgd.comm.graphs.groups import Groups
from cpgd.comm.graphs.placement import connected_parts
from cpgd.runner.store.result import Result
from cpgd.scenarios.files.errors import counted
from cpgd.scenarios.format.guarantee import constants, guarantee
from cpgd.scenarios.format.model import Model


def table(title: str, rows: list[tuple[str, str]]) -> str:
    indent = " " * 14
    lines = [
        textwrap.fill(
            text,
            100,
            initial_indent=f"  {name:<12}",
            subsequent_indent=indent,
            break_long_words=False,
            break_on_hyphens=False,
        )
        for name, text in rows
    ]
    return "\n".join([title, *lines])


def _connectivity(groups: Groups, agents: int) -> str:
    parts = connected_parts(groups, agents)
    if parts == 1:
        return "the constraints connect all agents"
    return f"the constraints split the agents into {parts:,} parts, which share nothing"


def describe_model(model: Model) -> list[tuple[str, str]]:
    problem, traffic, settings = model.problem, model.traffic, model.settings
    whole = model.lifted.problem
    cliques = whole.members(model.cover.cliques)
    kind = {"separate": ", one for each constraint", "whole": ", holding everything"}
    about = f"{cliques.total:,}{kind.get(model.mode, ' ' + model.mode)}"
    if cliques.total:
        least, most = int(cliques.sizes.min()), int(cliques.sizes.max())
        about += f", of {f'{least:,} to ' * (least < most)}{counted(most, 'agent')}"
        about += f"; an agent is in at most {np.bincount(cliques.members).max():,}"
    smoothness, convexity = constants(model)
    curvature = f"L = {smoothness:.6g}" if np.isfinite(smoothness) else "no smoothness constant"
    stop = [f"tolerance {model.stop.tolerance:g}"] if model.stop.tolerance else []
    stop += [f"{model.stop.seconds:g} s"] if model.stop.seconds else []
    sent = f"{traffic.messages:,} per round, with {8 * traffic.numbers:,} bytes in all"
    if model.traits.sends == "messages":
        sent = f"up to {traffic.messages:,} per round, counted as they are sent"
    hidden = whole.size - len(problem.shown)
    return [
        ("agents", f"{problem.agents:,}, with {counted(problem.size, 'component')} in all"),
        *[("areas", f"{model.actors:,}, which act as the agents below")] * bool(model.areas),
        ("objective", f"{curvature}, μ = {convexity:.6g}"),
        ("constraints", f"{sum(batch.rows for batch in problem.constraints):,}"),
        *[("costs", f"{sum(b.rows for b in problem.costs):,} that couple agents")]
        * bool(problem.costs),
        *[("hidden", counted(hidden, "component") + ", which the result leaves out")]
        * bool(hidden),
        ("cliques", about),
        ("network", _connectivity(whole.members(whole.constraints + whole.costs), whole.agents)),
        ("messages", sent),
        ("method", settings.name + f", p = {settings.inner_rounds}" * model.traits.inner_rounds),
        ("stop", ", or ".join([*stop, counted(model.stop.iterations, "iteration")])),
        ("guarantee", guarantee(model)),
    ]


def describe_result(result: Result) -> str:
    residuals, seconds = result.residuals, result.seconds
    traffic = [counted(result.rounds, "round"), counted(result.messages, "message")]
    traffic += [counted(result.bytes, "byte"), counted(result.reductions, "reduction")]
    rows = [
        ("objective", f"{result.objective:.10g}"),
        ("violation", f"{result.violation:.3g}"),
        ("residuals", ", ".join(f"{name} {value:.2g}" for name, value in residuals.items())),
        ("traffic", ", ".join(traffic)),
    ]
    if result.links:
        sent, lost = result.links["sent"], result.links["lost"]
        rows.append(("links", f"{counted(lost, 'message')} lost ({lost / max(sent, 1):.1%})"))
    rows.append(("time", f"{seconds['solve']:.3g} s to solve, {seconds['setup']:.3g} s to set up"))
    if result.conflicts:
        rows.append(("conflicts", "; ".join(result.conflicts)))
    if check := result.verification:
        text = check["status"]
        if check.get("difference") is not None:
            text = f"{check['objective']:.10g}; difference {check['difference']:.2g}"
            text += (
                f", relative gap {check['gap']:.2g}"
                if check["gap"] is not None and check["gap"] >= 0
                else ""
            )
        rows.append(("Clarabel", text))
    if result.folder:
        rows.append(("folder", str(result.folder)))
    title = (
        f"{result.name}: {result.status} after {counted(result.iterations, 'iteration')} "
        f"of {result.method} on {counted(result.ranks, 'rank')}"
    )
    return table(title, rows) + "\n" + textwrap.fill(result.advice, 100)
