"""The buses, generators and lines that a MATPOWER case has in service."""

import math
import warnings
from dataclasses import dataclass
from pathlib import Path

from cpgd.agents.rounding import contradict, uncrossed_pair
from cpgd.scenarios.files.errors import InputError

from .costs import Cost, read_cost
from .rows import COLUMNS, Row, rows_of
from .script import run_script
from .workspace import Table, Workspace

_REFERENCE, _ISOLATED = 3, 4
_ANGLE_LIMITS = slice(11, 13)  # angmin and angmax, in a branch of version 2
_GEN_COLUMNS = 21  # in version 2, before any results


@dataclass(frozen=True)
class Bus:
    """A bus. `demand` is Pd + Gs in MW, and `angle` is Va in degrees."""

    id: int
    reference: bool
    demand: float
    angle: float
    area: float


@dataclass(frozen=True)
class Generator:
    """Row `number` of mpc.gen, from 1, with its limits in MW."""

    number: int
    bus: int
    lower: float
    upper: float
    cost: Cost


@dataclass(frozen=True)
class Line:
    """Row `number` of mpc.branch, from 1. Angles are in degrees; an absent limit is infinite."""

    number: int
    ends: tuple[int, int]
    resistance: float
    reactance: float
    rating: float
    tap: float
    shift: float
    angle_limits: tuple[float, float]


@dataclass(frozen=True)
class DcLine:
    """Row `number` of mpc.dcline, from 1.

    The limits and the cost are those of the power P that leaves the first end, in MW.
    The second end receives efficiency · P − fixed_loss.
    """

    number: int
    ends: tuple[int, int]
    lower: float
    upper: float
    fixed_loss: float
    efficiency: float
    cost: Cost


@dataclass(frozen=True)
class Case:
    """What a DC optimal power flow needs of a case."""

    path: Path
    base_mva: float
    buses: list[Bus]
    generators: list[Generator]
    lines: list[Line]
    dc_lines: list[DcLine]


def read_case(path: Path, text: str, *, areas: bool = False) -> Case:
    """Read a case, leaving out isolated buses and whatever is out of service."""
    workspace = _workspace(path, text)
    fields = workspace.tables
    version = _version(path, workspace)
    base = [value for row in fields["baseMVA"].rows for value in row.values]
    if len(base) != 1 or not 0 < base[0] < math.inf:
        raise InputError(f"{path}, line {fields['baseMVA'].line}: baseMVA must be above 0")
    rows = {
        name: rows_of(path, name, fields.get(name, Table(0, [])))
        for name in ("bus", "gen", "branch", "gencost", "dcline")
    }
    if len(rows["gencost"]) not in (len(rows["gen"]), 2 * len(rows["gen"])):
        raise InputError(
            f"{path}, line {fields['gencost'].line}: mpc.gencost has {len(rows['gencost'])} rows "
            f"for {len(rows['gen'])} generators"
        )

    known = _by_id(rows["bus"])
    in_service = {bus for bus, row in known.items() if row.get("type") != _ISOLATED}
    if not in_service:
        raise InputError(f"{path}, line {fields['bus'].line}: no bus is in service")
    # Cost rows beyond the generators' number price reactive power.
    generators = [
        _generator(number, row, cost)
        for number, (row, cost) in enumerate(zip(rows["gen"], rows["gencost"], strict=False), 1)
        if row.get("status") > 0 and row.bus("bus", known) in in_service
    ]
    lines = [
        _line(number, row, version)
        for number, row in enumerate(rows["branch"], 1)
        if row.get("status") and {row.bus("fbus", known), row.bus("tbus", known)} <= in_service
    ]
    links = {
        number: row
        for number, row in enumerate(rows["dcline"], 1)
        if row.get("status") > 0 and {row.bus("fbus", known), row.bus("tbus", known)} <= in_service
    }
    costs = _dc_costs(path, fields.get("dclinecost"), len(rows["dcline"])) if links else {}
    dc_lines = [_dc_line(number, row, costs.get(number)) for number, row in links.items()]
    buses = [
        Bus(
            id=bus,
            reference=row.get("type") == _REFERENCE,
            demand=row.get("Pd") + row.get("Gs"),
            angle=row.get("Va"),
            area=row.get("area") if areas else 0,
        )
        for bus, row in known.items()
        if bus in in_service
    ]
    served = {unit.bus for unit in generators} | {end for line in lines for end in line.ends}
    served |= {end for link in dc_lines for end in link.ends}
    for bus in buses:
        if bus.id not in served and contradict(abs(bus.demand), 0.0):
            raise known[bus.id].error(
                f"bus {bus.id} has demand, but no line or generator in service; "
                "give it type 4 to leave it out"
            )
    return Case(path, base[0], buses, generators, lines, dc_lines)


def _workspace(path: Path, text: str) -> Workspace:
    workspace = run_script(path, text, {"baseMVA", *COLUMNS})
    for name in ("baseMVA", "bus", "gen", "branch", "gencost"):
        if name not in workspace.tables:
            why = "; an optimal power flow needs the generators' costs" if name == "gencost" else ""
            raise InputError(f"{path}: the case has no {workspace.name_of(name)}{why}")
    return workspace


def _version(path: Path, workspace: Workspace) -> int:
    """Tell the version as MATPOWER does: where the file gives none, by the columns of gen."""
    gen, branch = workspace.tables["gen"], workspace.tables["branch"]
    if workspace.version == 1 and gen.shape[1] > _GEN_COLUMNS:
        raise InputError(
            f"{path}, line {gen.line}: this is a version 1 case, but {workspace.name_of('gen')} "
            f"has {gen.shape[1]} columns, as in version 2; return a struct with version = '2'"
        )
    version = workspace.version or (1 if gen.shape[1] < _GEN_COLUMNS else 2)
    # Results add 4 or 6 columns to a branch's 11, so 13 are more likely version 2's angle limits.
    if (
        version == 1
        and branch.shape[1] == 13
        and any(_limits_angle(row.values) for row in branch.rows)
    ):
        message = (
            "this is read as a version 1 case, as MATPOWER does, so columns 12 and 13 of "
            f"{workspace.name_of('branch')} are ignored; if they are angle limits, the case "
            "must be a struct with version = '2'"
        )
        warnings.warn_explicit(message, UserWarning, str(path), branch.line)
    return version


def _limits_angle(branch: list[float]) -> bool:
    return any(0 < abs(limit) < 360 for limit in branch[_ANGLE_LIMITS])


def _by_id(rows: list[Row]) -> dict[int, Row]:
    known: dict[int, Row] = {}
    for row in rows:
        bus = row.get("bus_i")
        if not bus.is_integer() or not 0 <= bus < 2**53:
            raise row.error(f"a bus number must be a whole number from 0 up, not {bus:g}")
        if bus in known:
            raise row.error(f"bus {int(bus)} appears twice")
        if row.get("type") not in (1, 2, _REFERENCE, _ISOLATED):
            raise row.error(f"a bus type must be 1, 2, 3 or 4, not {row.get('type'):g}")
        known[int(bus)] = row
    return known


def _generator(number: int, row: Row, cost: Row) -> Generator:
    lower, upper = uncrossed_pair(row.get("Pmin", -math.inf), row.get("Pmax", math.inf))
    if lower > upper:
        raise row.error(f"generator {number} has Pmin {lower:g} above Pmax {upper:g}")
    priced = read_cost(cost, f"generator {number}", lower, upper)
    return Generator(number, int(row.get("bus")), lower, upper, priced)


def _dc_costs(path: Path, table: Table | None, count: int) -> dict[int, Row]:
    """Return the cost rows by the numbers of their DC lines, or none if they are all free."""
    if not table or not table.rows:
        return {}
    if len(table.rows) != count:
        raise InputError(
            f"{path}, line {table.line}: mpc.dclinecost has {len(table.rows)} rows "
            f"for {count} DC lines"
        )
    return dict(enumerate(rows_of(path, "dclinecost", table), 1))


def _dc_line(number: int, row: Row, cost: Row | None) -> DcLine:
    name = f"DC line {number}"
    ends = int(row.get("fbus")), int(row.get("tbus"))
    if ends[0] == ends[1]:
        raise row.error(f"{name} joins bus {ends[0]} to itself")
    fixed_loss = row.get("loss0")
    efficiency = 1 - row.get("loss1")
    if efficiency <= 0:
        raise row.error(f"{name} has loss1 {row.get('loss1'):g}; it is a fraction, below 1")
    limits = row.get("Pmin", -math.inf), row.get("Pmax", math.inf)
    # A negative limit holds at the "to" end, where a reversed flow enters the line.
    lower, upper = uncrossed_pair(*(x if x >= 0 else (x + fixed_loss) / efficiency for x in limits))
    if lower > upper:
        raise row.error(f"{name} allows no flow: Pmin is {limits[0]:g} and Pmax {limits[1]:g}")
    priced = read_cost(cost, name, lower, upper) if cost else Cost()
    return DcLine(number, ends, lower, upper, fixed_loss, efficiency, priced)


def _line(number: int, row: Row, version: int) -> Line:
    ends = int(row.get("fbus")), int(row.get("tbus"))
    if ends[0] == ends[1]:
        raise row.error(f"line {number} joins bus {ends[0]} to itself")
    rating = row.get("rateA", math.inf) or math.inf
    if contradict(0.0, rating):
        raise row.error(f"line {number} has a negative rateA")
    if rating < 0:  # 0 but for rounding, which is no limit
        rating = math.inf
    # Version 1 has no angle limits. In their place, a solved case has the flows.
    low, high = row.values[_ANGLE_LIMITS] if version == 2 and len(row.values) > 12 else (0.0, 0.0)
    low, high = uncrossed_pair(low, high)
    if not low <= high or low >= 360 or high <= -360:
        raise row.error(f"line {number} allows no angle: angmin is {low:g} and angmax {high:g}")
    if low == high == 0:
        low, high = -math.inf, math.inf
    if low <= -360:
        low = -math.inf
    if high >= 360:
        high = math.inf
    tap = row.get("ratio") or 1.0
    return Line(
        number=number,
        ends=ends,
        resistance=row.get("r"),
        reactance=row.get("x"),
        rating=rating,
        tap=tap,
        shift=row.get("angle"),
        angle_limits=(low, high),
    )
