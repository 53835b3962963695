"""A case's DC optimal power flow as a scenario, with one agent per bus.

Each bus keeps its own copy of its lines' flows, so that messages follow the lines only.
"""

import math
from dataclasses import dataclass, field
from itertools import groupby
from operator import attrgetter
from typing import Literal, NamedTuple

from cpgd.agents.rounding import uncrossed_pair

from ..yaml_text import bounds, number, numbers, quoted, wrapped
from .case import Bus, Case, DcLine, Generator, Line
from .costs import Cost, Parameters

Model = Literal["pglib", "reactance"]

MODELS: dict[Model, str] = {
    "pglib": "baseMVA * x / (r^2 + x^2) * (angle difference); taps and phase shifts are ignored",
    "reactance": "baseMVA / (x * tap) * (angle difference - phase shift)",
}


class _Component(NamedTuple):
    meaning: str
    lower: float
    upper: float


@dataclass
class _Agent:
    """A bus's components: its angle, its generators' outputs, then its flows out."""

    bus: Bus
    fixed_angle: float | None = None
    generators: list[Generator] = field(default_factory=list)
    flows: list[_Component] = field(default_factory=list)
    costs: dict[int, Cost] = field(default_factory=dict)  # by component

    def add_generator(self, generator: Generator) -> None:
        self.generators.append(generator)
        self.costs[len(self.generators)] = generator.cost

    def add_flow(self, meaning: str, lower: float, upper: float) -> int:
        """Add a flow out of the bus, and return its place in the bus's vector."""
        self.flows.append(_Component(meaning, lower, upper))
        return len(self.generators) + len(self.flows)


def power_flow_scenario(case: Case, name: str, model: Model, *, areas: bool = False) -> str:
    """Return the scenario's YAML text."""
    agents = {bus.id: _Agent(bus) for bus in case.buses}
    for generator in case.generators:
        agents[generator.bus].add_generator(generator)
    for bus in _references(case):
        agents[bus.id].fixed_angle = bus.angle if model == "reactance" else 0.0
    lines = [text for line in case.lines for text in _connect(line, agents, case.base_mva, model)]
    dc_lines = [_connect_dc(line, agents) for line in case.dc_lines]
    balances = [_balance(agent) for agent in agents.values() if agent.generators or agent.flows]
    pairs = [line.ends for line in case.lines] + [line.ends for line in case.dc_lines]
    edges = dict.fromkeys((min(ends), max(ends)) for ends in pairs)

    text = [
        f"# DC optimal power flow, imported from {quoted(case.path.name)}.",
        "# One agent per bus. Powers are in MW, angles in degrees, and the cost in $/h.",
        "# Generators and lines are numbered by their rows in mpc.gen and mpc.branch.",
        f"# Flow = {MODELS[model]}.",
        "version: 1",
        f"name: {quoted(name)}",
        "agents:",
        *(row for agent in agents.values() for row in _block(agent)),
    ]
    if balances:
        text += [
            "constraints:",
            "  # Flows out - generation = -demand. The multiplier is the bus's price in $/MWh.",
            *balances,
        ]
    if lines:
        text += [
            "  # On each line, the flow follows the angles, and the two ends' flows out cancel.",
            "  # Its rating and its angle limits are in the bounds on those flows, above.",
            *lines,
        ]
    if dc_lines:
        text += [
            "  # On each DC line, by its row in mpc.dcline, the flows out add up to the loss.",
            "  # Its limits and its cost are on the flow out of its first bus, above.",
            *dc_lines,
        ]
    if edges:
        text += ["network:", "  edges: " + wrapped((f"[{a}, {b}]" for a, b in edges), 4)]
    if areas:
        text.append("areas:")
        for area, buses in groupby(sorted(case.buses, key=attrgetter("area")), attrgetter("area")):
            text += [f"  # Area {area:g}", "  - " + wrapped((str(bus.id) for bus in buses), 4)]
    return "\n".join(text) + "\n"


def _references(case: Case) -> list[Bus]:
    """Return the reference buses, and the first bus of each AC island that has none."""
    import networkx as nx

    graph = nx.Graph(line.ends for line in case.lines)
    graph.add_nodes_from(bus.id for bus in case.buses)
    references = []
    reached: set[int] = set()
    for bus in sorted(case.buses, key=lambda bus: not bus.reference):
        if bus.reference or bus.id not in reached:
            references.append(bus)
        if bus.id not in reached:
            reached |= nx.node_connected_component(graph, bus.id)
    return references


def _susceptance(line: Line, base_mva: float, model: Model) -> float:
    """Return the flow in MW per degree, which is infinite without an impedance."""
    r, x = line.resistance, line.reactance
    numerator, denominator = (x, r * r + x * x) if model == "pglib" else (1.0, x * line.tap)
    if not denominator:
        return math.inf
    return base_mva * math.radians(1) * numerator / denominator


def _connect(line: Line, agents: dict[int, _Agent], base_mva: float, model: Model) -> list[str]:
    """Give a line's two buses their copies of its flow, and return its constraints."""
    a, b = line.ends
    slope = _susceptance(line, base_mva, model)
    shift = line.shift if model == "reactance" else 0.0
    low, high = line.angle_limits

    lower, upper = -line.rating, line.rating
    angles_in_bounds = False  # whether the bounds on the flow state the angle limits too
    if slope and math.isfinite(slope):
        least, most = sorted(slope * (limit - shift) for limit in (low, high))
        # An empty box would be refused as a mistake, whereas this case is merely infeasible.
        tight_lower, tight_upper = uncrossed_pair(max(lower, least), min(upper, most))
        if tight_lower <= tight_upper:
            angles_in_bounds = True
            lower, upper = tight_lower, tight_upper
    flow_a = agents[a].add_flow(f"flow to bus {b} on line {line.number}", lower, upper)
    flow_b = agents[b].add_flow(f"flow to bus {a} on line {line.number}", -upper, -lower)

    # The law is a row over a's angle, a's flow, b's angle and b's flow.
    if math.isinf(slope):
        law, value = [1.0, 0.0, -1.0, 0.0], shift
    else:
        law, value = [-slope, 1.0, slope, 0.0], -slope * shift
    name = f"line {line.number} ({a}-{b})"
    members = f"type: linear, members: [{a}, {b}]"
    constraints = [
        f"  - {{name: {name}, {members}, components: [[0, {flow_a}], [0, {flow_b}]], "
        f"A: [{numbers(law)}, [0, 1, 0, 1]], equals: {numbers([value, 0])}}}"
    ]
    if not angles_in_bounds and (math.isfinite(low) or math.isfinite(high)):
        constraints.append(
            f"  - {{name: angle across {name}, {members}, components: [0], "
            f"A: [[1, -1]], {bounds(low, high)}}}"
        )
    return constraints


def _connect_dc(line: DcLine, agents: dict[int, _Agent]) -> str:
    """Give a DC line's two buses their flows out, and return its constraint."""
    a, b = line.ends
    name = f"DC line {line.number}"
    flow_a = agents[a].add_flow(f"flow to bus {b} on {name}", line.lower, line.upper)
    flow_b = agents[b].add_flow(f"flow to bus {a} on {name}", -math.inf, math.inf)
    if line.cost != Cost():
        agents[a].costs[flow_a] = line.cost
    return (
        f"  - {{name: {name} ({a}-{b}), type: linear, members: [{a}, {b}], "
        f"components: [[{flow_a}], [{flow_b}]], A: [{numbers([line.efficiency, 1])}], "
        f"equals: {number(line.fixed_loss)}}}"
    )


def _block(agent: _Agent) -> list[str]:
    """Return the lines of a bus's entry under `agents`."""
    if agent.fixed_angle is None:
        angle = _Component("angle", -math.inf, math.inf)
    else:
        angle = _Component("angle (reference)", agent.fixed_angle, agent.fixed_angle)
    components = [
        angle,
        *(
            _Component(f"generator {unit.number}", unit.lower, unit.upper)
            for unit in agent.generators
        ),
        *agent.flows,
    ]
    meanings, lower, upper = zip(*components, strict=True)
    rows = [
        f"  # Bus {agent.bus.id}: " + ", ".join(f"[{i}] {x}" for i, x in enumerate(meanings)),
        f"  - ids: {agent.bus.id}",
        f"    dim: {len(components)}",
    ]
    terms = _terms(agent.costs, len(components))
    if len(terms) == 1:
        rows.append(f"    objective: {terms[0]}")
    elif terms:
        rows += ["    objective:", *(f"      - {term}" for term in terms)]
    if any(map(math.isfinite, lower + upper)):
        rows.append(f"    set: {{type: box, lower: {numbers(lower)}, upper: {numbers(upper)}}}")
    return rows


def _terms(costs: dict[int, Cost], dim: int) -> list[str]:
    """Return one quadratic for all of a bus's components, then their other terms."""
    terms = [
        f"{{type: {kind}, {_keys(parameters)}, components: [{component}]}}"
        for component, cost in costs.items()
        for kind, parameters in cost.terms
    ]
    c2, c1, c0 = zip(*(costs.get(i, Cost()).quadratic for i in range(dim)), strict=True)
    if not costs or (terms and not any(c2 + c1 + c0)):
        return terms
    quadratic = f"P: {numbers(2 * c for c in c2)}, q: {numbers(c1)}, r: {number(sum(c0))}"
    return [f"{{type: quadratic, {quadratic}}}", *terms]


def _keys(parameters: Parameters) -> str:
    return ", ".join(
        f"{key}: {numbers(x) if isinstance(x, list) else number(x)}"
        for key, x in parameters.items()
    )


def _balance(agent: _Agent) -> str:
    """Return a bus's constraint: its flows out, less its generation, are minus its demand."""
    row = [-1] * len(agent.generators) + [1] * len(agent.flows)
    return (
        f"  - {{name: bus {agent.bus.id}, type: linear, members: [{agent.bus.id}], "
        f"components: {list(range(1, len(row) + 1))}, A: [{row}], "
        f"equals: {number(-agent.bus.demand)}}}"
    )
