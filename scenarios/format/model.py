"""A validated scenario: the problem, and how to run it."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from msgspec.structs import asdict

from cpgd.agents.batch import Batch, Invalid
from cpgd.agents.methods import METHODS
from cpgd.agents.methods.settings import Settings
from cpgd.agents.methods.traits import Traits
from cpgd.agents.problem.coupling import CouplingRows, coupling_rows
from cpgd.agents.problem.cover import Cover, Mode, Traffic, cover, traffic, traffic_with_hosts
from cpgd.agents.problem.frames import frames_of
from cpgd.agents.problem.lifting import Lifted, lift
from cpgd.agents.problem.lifting.crossed import crossed_bounds
from cpgd.agents.problem.partition import Whole
from cpgd.agents.problem.peers import PeerCutter
from cpgd.agents.problem.problem import Areas, Problem, Unfit
from cpgd.agents.termination.rules import Criteria
from cpgd.comm.graphs.cliques import TooLarge
from cpgd.comm.links.faults import Faults
from cpgd.scenarios.syntax.collector import collector_paused
from cpgd.scenarios.syntax.document import Document, Mistakes, key_in
from cpgd.scenarios.syntax.schema import VERSION, LinksSpec, RecordSpec, ScenarioSpec, StopSpec
from cpgd.scenarios.syntax.sources import Sources
from cpgd.scenarios.syntax.values import as_number, mapping, section, structure

from .problem.builder import Builder
from .problem.entries import check_projection
from .run.areas import read_areas
from .run.links import read_faults, refuse_endless_waits
from .run.method_choice import choose, read_method
from .run.own_method import try_algorithm

DEFAULT_TOLERANCE = 1e-6
DEFAULT_ITERATIONS = 200_000
TIMED_ITERATIONS = 10**12  # the limit when `seconds` is given
MAX_FAULTY_VALUES = 20_000_000
MAX_PARTS = 1000


@dataclass
class Model:
    document: Document
    sources: Sources
    name: str
    description: str
    problem: Problem
    settings: Settings
    mode: Mode
    stop: Criteria
    faults: Faults | None
    record: RecordSpec
    warnings: list[str]
    seed: int
    areas: Areas | None
    as_in_version_1: bool = False  # for a run that began with checkpoints of that version

    @property
    def traits(self) -> Traits:
        return METHODS[self.settings.name].traits

    @property
    def actors(self) -> int:
        """Count the agents, or the areas where those act for them."""
        return len(self.areas.ids) if self.areas else self.problem.agents

    @cached_property
    def lifted(self) -> Lifted:
        """The problem as the method runs it."""
        lifted = self._restated()
        if crossed := crossed_bounds(self.problem):
            return lifted._replace(contradiction=crossed)
        return lifted

    def _restated(self) -> Lifted:
        problem = self.problem
        if self.traits.sends != "components":
            return Lifted(problem, None if problem.hidden is None else problem.shown)
        try:
            join = self.mode == "separate" and not self.as_in_version_1
            return lift(problem, join=join, areas=self.areas)
        except Unfit as error:
            raise (self.document.root / "costs").error(str(error)) from None

    @cached_property
    def cover(self) -> Cover:
        try:
            return cover(self.lifted.problem, self.mode)
        except TooLarge as error:
            whole = self.mode == "whole"
            place = self.document.root / ("method" if whole else "cliques")
            raise place.error(f"{error}; use {'hpr' if whole else '`cliques: declared`'}") from None

    @cached_property
    def coupling(self) -> CouplingRows | None:
        if self.traits.sends != "coupling rows":
            return None
        try:
            return coupling_rows(self.problem)
        except (Unfit, TooLarge) as error:
            cause = f"{self.settings.name} cannot take this problem: {error}; use hpr"
            raise (self.document.root / "method" / "name").error(cause) from None

    @cached_property
    def frames(self) -> list[Batch]:
        changes = self.traits.changes_variables and not self.as_in_version_1
        return frames_of(self.lifted.by_agent()) if changes else []

    @cached_property
    def whole(self) -> Whole:
        if not self.traits.along_edges:
            return Whole(self.lifted, self.cover, frames=self.frames)
        try:
            peers = PeerCutter(self.problem, self.cover, self.seed, self.coupling)
            return Whole(self.lifted, self.cover, peers=peers)
        except TooLarge as error:
            raise (self.document.root / "method").error(f"{error}; use hpr") from None

    @cached_property
    def unstored(self) -> list[str]:
        """Try a user's algorithm, and warn of what its checkpoints would lack."""
        place = self.document.root / "method" / "factory"
        return try_algorithm(self.settings, self.whole, place) if self.settings.factory else []

    @cached_property
    def traffic(self) -> Traffic:
        if self.traits.sends == "messages" and self.whole.peers:
            return Traffic(self.whole.peers.links, 0)
        if self.traits.centralized:
            return Traffic(0, 0)
        if self.coupling is None:
            problem = self.lifted.problem
            count = traffic_with_hosts if self.traits.hosts else traffic
            return count(problem, self.cover.cliques + problem.costs)
        messages = 2 * len(self.coupling.edges)
        return Traffic(messages, messages * len(self.coupling.matrix) * self.traits.vectors)


def runnable_model(scenario: Document | Model, *, as_in_version_1: bool = False) -> Model:
    """Validate a scenario, and also refuse a problem that its method's messages cannot carry.

    A model is not built again, unless one of its files has changed. It is left as it is.
    """
    if isinstance(scenario, Document):
        model = read_model(scenario, as_in_version_1=as_in_version_1)
    elif scenario.sources.unchanged():
        model = replace(scenario, warnings=list(scenario.warnings))
    else:
        model = read_model(scenario.document)
    model.traffic, model.unstored  # noqa: B018
    return model


@collector_paused()
def read_model(
    document: Document,
    *,
    run_code: bool = True,
    amendable: bool = False,
    as_in_version_1: bool = False,
) -> Model:
    """Validate a scenario. Without `run_code`, factories are neither imported nor checked."""
    root, mistakes, sources = document.root, Mistakes(), Sources()
    sources.entries = {} if amendable else None
    if document.data is None:
        raise root.error("the file is empty; a scenario needs at least `agents`")
    # A newer format may have keys that are unknown here, and they are no mistakes.
    given = mapping(document.data, root)
    if (version := as_number(given.get(key_in(given, "version"))) or 0) > VERSION:
        cause = f"this is version {version:g}, and this cpgd reads up to {VERSION}; upgrade cpgd"
        raise (root / "version").error(cause)
    if {"scenario", "methods"} <= given.keys():
        raise root.error("this is a study, not a scenario; `cpgd study` checks and runs it")
    spec = structure(ScenarioSpec, document.data, root)
    builder = Builder(spec, root, sources, run_code)
    with mistakes.collected():
        problem = builder.problem()
    with mistakes.collected():
        settings = read_method(spec.method, root / "method", sources, run_code)
    with mistakes.collected():
        stop = section(StopSpec, spec.stop, root / "stop")
    with mistakes.collected():
        links = section(LinksSpec, spec.links, root / "links")
    with mistakes.collected():
        record = section(RecordSpec, spec.record, root / "record")
    mistakes.report()

    areas = None if spec.areas is None else read_areas(spec.areas, root / "areas", problem, sources)
    faults = read_faults(links, root / "links", problem, areas, spec.seed, sources)
    settings, warnings = choose(settings, problem, faults, root, run_code, as_in_version_1)
    cliques = METHODS[settings.name].traits.cliques
    if areas and METHODS[settings.name].traits.sends != "components":
        cause = f"{settings.name} does not work by areas; use hpr, dys, async_admm, cpgd or acpgd"
        raise (root / "areas").error(cause)
    model = Model(
        document,
        sources,
        spec.name or Path(document.source).stem,
        spec.description or "",
        problem,
        settings,
        spec.cliques if cliques == "chosen" else cliques,
        _criteria(stop),
        faults,
        record,
        [*dict.fromkeys(sources.warnings), *builder.warnings, *warnings],
        spec.seed,
        areas,
        as_in_version_1,
    )
    if run_code and model.mode in ("maximal", "whole"):
        _check_cliques(model)
    if faults or settings.by_neighbors:
        _check_links(model, faults or Faults())
    return model


def _criteria(stop: StopSpec) -> Criteria:
    """Every key of `stop` goes to the field of its name. Two of them have defaults."""
    given = asdict(stop)
    if stop.iterations is None:
        given["iterations"] = TIMED_ITERATIONS if stop.seconds else DEFAULT_ITERATIONS
    if stop == StopSpec():
        given["tolerance"] = DEFAULT_TOLERANCE
    return Criteria(**given)


def _check_links(model: Model, faults: Faults) -> None:
    root, by_neighbors, held = model.document.root, model.settings.by_neighbors, model.traffic
    if faults.wait or by_neighbors:
        who = "`on_loss: wait`" if faults.wait else "`coordination: neighbors`"
        refuse_endless_waits(faults, root / "links", who)
    if model.traits.hosts and (faults.wait or by_neighbors or faults.outages):
        held = traffic(model.lifted.problem, model.cover.cliques + model.lifted.problem.costs)
    if held.numbers * (1 + faults.delay) > MAX_FAULTY_VALUES:
        cause = f"the links would hold more than {MAX_FAULTY_VALUES:,} values, the limit"
        raise (root / "links" if model.faults else root / "method" / "coordination").error(cause)
    if by_neighbors and model.whole.parts().max() >= MAX_PARTS:
        cause = f"the network has more than {MAX_PARTS:,} separate parts, the limit; use `global`"
        raise (root / "method" / "coordination").error(cause)


def _check_cliques(model: Model) -> None:
    for batch in model.cover.cliques:
        try:
            check_projection(batch)
        except Invalid as error:
            labels = [int(part.label[error.row]) for part, _ in batch.parts or [(batch, None)]]
            names = ", ".join(model.lifted.problem.names[label] for label in labels[:8])
            more = f" and {len(labels) - 8:,} more" * (len(labels) > 8)
            cause = f"where {names}{more} meet, {error}; hpr names those that conflict the most"
            raise (model.document.root / "constraints").error(cause) from None
