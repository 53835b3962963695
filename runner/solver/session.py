"""A solver as the process that holds the scenario sees it."""

import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from cpgd.agents.problem.central import solve_centrally
from cpgd.agents.problem.problem import Problem
from cpgd.agents.problem.warm_start import Naming, State
from cpgd.agents.shard.shard import Shard
from cpgd.agents.termination.status import WITHOUT_A_SOLUTION
from cpgd.comm.arrays import Ints
from cpgd.comm.transport.world import World
from cpgd.runner.engine.reference import judge
from cpgd.runner.engine.root import Options, RootRank
from cpgd.runner.launch.launcher import Launcher
from cpgd.runner.store.result import Result
from cpgd.scenarios.files.errors import InputError
from cpgd.scenarios.format.amend import COEFFICIENTS, amended
from cpgd.scenarios.format.guarantee import step_warnings
from cpgd.scenarios.format.model import Model, read_model
from cpgd.scenarios.syntax.document import Document, Keys

from .crews import Joined, Started
from .difference import difference
from .handovers import Handovers
from .recutting import RememberingCutter
from .resident import Order


def _outline(model: Model) -> tuple[Any, Any]:
    """Return what makes a problem's structure, and the coefficients that scaling reads."""
    whole: Problem = model.lifted.problem
    batches = [*whole.terms, *whole.costs, *model.cover.own_sets, *model.cover.cliques]
    naming = Naming.of(model.problem, model.lifted)
    structure: list[Any] = [
        model.settings.name,
        *naming[:-1],
        vars(naming.names),
        model.problem.edges,
    ]
    structure += [(b.kind, b.index, b.label) for b in batches]
    return structure, [[b.params.get(name) for name in COEFFICIENTS] for b in batches]


class Session:
    def __init__(
        self,
        document: Document,
        world: World | None,
        ranks: int | None,
        options: Options,
        warn: Callable[[str], None],
    ) -> None:
        self._options, self._warn, self._warned = options, warn, set[str]()
        self.model = self._checked(read_model(document, amendable=True))
        self._state: State | None = None  # of the last solve that ended at a useful point
        self._held = False  # whether the ranks have that state
        self._foreign = False  # whether it may be of another problem
        self._outline: tuple[Any, Any] = None, None  # of what they were last sent
        self._renumbered = True  # whether the outline may have changed since
        self._shift: tuple[Any, tuple[Ints, Ints]] | None = None  # the last, and what it was for
        self._handovers = Handovers()
        by_areas = bool(self.model.areas)
        launcher: Launcher[None] = Launcher(world, ranks, self.model.actors, by_areas=by_areas)
        self._crew = Joined(launcher.world) if launcher.world else Started(launcher.job)
        self._shards: list[Shard | None] = [None] * self._crew.ranks

    def _checked(self, model: Model) -> Model:
        model.traffic, model.whole, model.unstored  # noqa: B018 (these may refuse it)
        if model.settings.by_neighbors and model.whole.parts().any():
            raise (model.document.root / "method" / "coordination").error(
                "a Solver needs a connected network for this; use `global`, or a warm `run`"
            )
        for warning in model.warnings + step_warnings(model):
            if warning not in self._warned:
                self._warn(warning)
                self._warned.add(warning)
        return model

    def update(self, document: Document, changed: Sequence[Keys] | None) -> None:
        """Take a new document, and the keys at which it differs if those are known."""
        quick = None if changed is None else amended(self.model, document, changed)
        self.model = self._checked(quick.model if quick else read_model(document, amendable=True))
        self._renumbered |= not (quick and quick.same_outline)
        self._handovers.note_update()

    def start_from(self, state: State | None) -> None:
        self._state, self._held, self._foreign = state, False, True
        self._handovers.forget()

    def shift(self, by: int, series: tuple[int, ...] | None) -> None:
        if series and sum(series) > (longest := int(np.diff(self.model.problem.offsets).max())):
            cause = f"the lengths add up to {sum(series):,}, and no agent has more than {longest:,}"
            raise InputError(f"series: {cause} components")
        if state := self._state:
            purpose = by, series, state.warm.keys, state.naming[:-1]
            if self._shift is None or difference(self._shift[0], purpose):
                self._shift = purpose, state.shift(by, series)
            self._state, self._held = state.shifted(*self._shift[1]), False
            self._handovers.note_shift(self._shift[1][0])

    def solve(self, rounds: int | None, verify: bool) -> Result:
        began, model = time.time(), self.model
        options = self._options._replace(rounds=rounds, history=False)
        central = solve_centrally(model.problem) if verify else None
        optimum = judge(model, options, self._warn, verified=central)
        root = RootRank(model, options, began=began, central=central, optimum=optimum)
        orders = self._orders(root)
        held, self._held = self._state is not None, False  # until the ranks have answered
        outcome = self._crew.run(orders)
        result = root.concluded(outcome, orders[0].ranks)
        if result.status not in WITHOUT_A_SOLUTION and (state := result._state):
            self._state, held = state, True
        elif model.traits.keeps_multipliers and self._state and not self._state.warm.converged:
            self._state, held = None, False  # it may have been well on its way to this verdict
        self._held = held
        self._handovers.note_end(model, outcome, result.rounds)
        return result

    def _orders(self, root: RootRank) -> list[Order]:
        model, whole, crew = self.model, root.whole(), self._crew
        outline = _outline(model) if self._renumbered else self._outline
        restructured, rescaled = (
            bool(difference(*pair)) for pair in zip(self._outline, outline, strict=True)
        )
        ranks = 1 if model.traits.centralized else min(crew.ranks, model.actors)
        if restructured:
            self._rank_of = whole.placement(ranks)
            self._cutter = RememberingCutter(whole.lifted.problem.agent_of, self._rank_of)
        self._cutter.next_solve()
        if (state := self._state) and (restructured or self._foreign):
            naming = Naming.of(model.problem, model.lifted)
            state = self._state = State(state.carried_to(naming, whole.lifted.problem), naming)
        exact = model.traits.keeps_multipliers
        kept = exact and self._held and not restructured
        goes_on = self._handovers.goes_on(model, root.config, restructured)
        # An exact method may yet choose a warm start over its whole state, so it has both.
        needs_start = not kept if exact else not goes_on
        if state and needs_start:
            whole = whole.started_at(state.warm, multipliers=exact)
        shards: list[Shard | None] = [None] * (crew.ranks - ranks)
        shards += whole.shards(self._rank_of, self._cutter)
        shards.reverse()
        starts = [(shard and shard.warm) or kept for shard in shards]
        shards = [shard and shard._replace(warm=None) for shard in shards]
        changes = [difference(*pair) for pair in zip(self._shards, shards, strict=True)]
        handovers = self._handovers.handovers(root.config, shards, goes_on, any(changes))
        orders = [
            Order(ranks, root.config, change, start, restructured or rescaled, handover)
            for change, start, handover in zip(changes, starts, handovers, strict=True)
        ]
        self._shards, self._outline, self._foreign = shards, outline, False
        self._renumbered = False
        return orders

    def close(self) -> None:
        self._crew.close()
