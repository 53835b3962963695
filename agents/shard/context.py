"""What a method is handed: its shard, made ready to compute, and its ways to communicate."""

from copy import copy
from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np

from cpgd.agents import compiled
from cpgd.agents.batch import Batch
from cpgd.comm.arrays import Floats, Ints
from cpgd.comm.exchange import Exchange
from cpgd.comm.world import Reducer, World

from .blocks import cliques_of
from .costs import Costs, WithCosts
from .objective import Objective, built
from .projection import CliqueProjection
from .shard import Shard
from .warm import Handover, Memory
from .wiring import Wiring

if TYPE_CHECKING:
    from cpgd.comm.duplex import Duplex
    from cpgd.comm.links import Faults
    from cpgd.comm.mail import Mail
    from cpgd.comm.tree import Tree


class Context:
    """`exchange` carries the protocol. `observer` carries true values, to set up and to measure."""

    def __init__(
        self,
        shard: Shard,
        world: World,
        faults: "Faults | None",
        memory: Memory | None = None,
        by_neighbors: bool = False,
    ) -> None:
        self.shard, self.memory = shard, memory
        self.handover = memory.handover if memory else Handover()
        neighborhood = shard.neighborhood
        self.size = own = neighborhood.halo.own
        self.components: Ints = neighborhood.item[:own]
        self.cliques, self.own_sets = (
            memory.cliques(role, batches) if memory else cliques_of(batches)
            for role, batches in (("shared", neighborhood.cliques), ("own", shard.own_sets))
        )
        self.pointwise: Any = compiled.loops() or import_module(".pointwise", __package__)
        self.reduce = Reducer(world)
        self.observer = world.exchange(neighborhood.halo)
        self.costs = Costs(neighborhood.costs, own, len(self.observer.buffer))
        self._cost_observer = world.exchange(neighborhood.halo) if shard.coupled_costs else None
        self._take_terms(shard.terms)

        # Each agent counts its cliques, and tells its neighbors.
        held = np.zeros(neighborhood.halo.size)
        for clique in self.cliques + self.own_sets:
            np.add.at(held, clique.batch.index.ravel(), 1.0)
        weights = self.share_uncounted(1 / np.maximum(held[:own], 1))
        self.projection = CliqueProjection(self.cliques + self.own_sets, weights, own)

        self.wiring = Wiring(shard, world, faults)
        self._world, self.faults, self._by_neighbors = world, faults, by_neighbors
        # The protocol's cliques as they index the exchange's view, and what that view shows.
        self.seen_cliques: list[Batch] = self.wiring.protocol.cliques
        self._seen_costs: list[Batch] = []
        self.seen_places: Ints | None = None
        self.tree: Tree | None = None  # which is `reduce` too, once the protocol is open

    def _take_terms(self, terms: list[Batch]) -> None:
        kept = self.memory if terms is self.shard.terms else None
        # Without the costs, and with them.
        self.objective = self.total = Objective(
            kept.terms(terms) if kept else built(terms), self.size
        )
        if self._cost_observer:
            self.total = WithCosts(self.objective, self.costs, self._cost_observer)

    def with_terms(self, terms: list[Batch]) -> "Context":
        """Return a context with other own terms, that shares all else."""
        other = copy(self)
        other._take_terms(terms)
        return other

    def share_uncounted(self, values: Floats) -> Floats:
        """Tell the neighbors a value for each component, outside the protocol's rounds."""
        return self.observer.share(values).copy()

    def connect(self, width: int | None = None) -> Exchange:
        """Open the protocol's exchange, behind the link faults if there are any."""
        protocol = self.wiring.protocol
        self.exchange = self._world.exchange(protocol.halo, width, protocol=True)
        if self.faults is None:
            self._set_clock()
            return self.exchange
        from cpgd.comm.faults import FaultyExchange

        own = protocol.halo.own
        inbox, copies, self._seen_costs = self.wiring.copies
        start = self.share_uncounted(self.shard.start) if width is None else self.exchange.buffer
        agents, clocks = protocol.agent[:own], self.wiring.clocks()
        self.exchange = FaultyExchange(self.exchange, self.faults, inbox, agents, start, clocks)
        if self.faults.distorting:
            self.seen_cliques = copies
            self.seen_places = np.concatenate([np.arange(own), inbox.position, [-1]])
        self._coordinate()
        return self.exchange

    def open_duplex(self) -> "Duplex":
        """Open the protocol's exchange, for messages between agents and their cliques' hosts."""
        from cpgd.comm.duplex import Duplex
        from cpgd.comm.links import Faults

        self.exchange = duplex = Duplex(self._world, self.faults or Faults())
        duplex.clocks = self.wiring.clocks()
        self._coordinate()
        return duplex

    def open_mail(self) -> "Mail":
        """Open the protocol's exchange, for messages from agent to agent."""
        self.exchange = mail = self.wiring.mail()
        self._set_clock()
        return mail

    def _set_clock(self) -> None:
        """Start the links' time where the last solve left it, so that no fault is drawn again."""
        exchange, elapsed = self.exchange, self.handover.elapsed
        exchange.rounds, exchange.paused = elapsed.rounds, elapsed.paused
        if exchange.clocks:
            exchange.clocks.times[:] = elapsed.time
        self._first_time = exchange.time

    def count_from_here(self) -> None:
        """Take back the rounds, the messages and the reductions of this solve so far."""
        self._set_clock()
        self.exchange.tally[:] = 0
        self.reduce.count = 0

    def rounds_spent(self) -> int:
        """Count this solve's rounds, without any waiting for messages."""
        exchange, elapsed = self.exchange, self.handover.elapsed
        return exchange.rounds - elapsed.rounds + exchange.paused - elapsed.paused

    def time_spent(self) -> int:
        """Count this solve's rounds, with the waiting."""
        return self.exchange.time - self._first_time

    def _coordinate(self) -> None:
        self._set_clock()
        if self._by_neighbors and self.faults:
            from cpgd.comm.tree import Tree

            self.reduce = self.tree = Tree(
                self._world, self.wiring.adjacency, self.exchange, self.faults
            )
            if self.handover.goes_on:  # the agents still know their tree
                self.count_from_here()
            self.observer = self.charged(self.observer)
            if self._cost_observer:
                self._cost_observer = self.charged(self._cost_observer)
                self.total = WithCosts(self.objective, self.costs, self._cost_observer)

    def charged(self, true: Exchange, per_entry: int = 0) -> Exchange:
        """Where neighbors coordinate, count the rounds of an exchange of true values.

        It has a number for each component, or so many for each entry of each clique.
        """
        if self.tree is None:
            return true
        from cpgd.comm.tree import Charged

        return Charged(true, self.tree, self.wiring.numbers(per_entry))

    def seen_costs(self) -> Costs:
        """Return the costs over the protocol's view."""
        if self.seen_places is None:
            return self.costs
        return Costs(self._seen_costs, self.size, len(self.seen_places))

    def seen_projection(self) -> CliqueProjection:
        """Return T over the protocol's view."""
        if self.seen_places is None:
            return self.projection
        cliques = cliques_of(self.seen_cliques) + self.own_sets
        return CliqueProjection(cliques, self.projection.weights[self.seen_places], self.size)
