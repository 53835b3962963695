"""Methods for Σ A_i·x_i ∈ [lower, upper], in which every agent prices every row."""

from abc import abstractmethod

import numpy as np

from cpgd.agents.batch import AgentError, by_agent
from cpgd.agents.methods.base import Method, Prices, State
from cpgd.agents.methods.settings import Settings
from cpgd.agents.sets.base import outside
from cpgd.agents.shard.context import Context
from cpgd.agents.shard.local_problem import PenalizedProblem
from cpgd.agents.shard.pointwise import largest_at
from cpgd.agents.termination.statistics import SMALL, Residuals, Worst
from cpgd.comm.arrays import Floats, Ints, positions_by_key
from cpgd.comm.channels.shared_values import SharedValues
from cpgd.comm.state import Field


class Baseline(Method):
    def __init__(self, context: Context, settings: Settings, penalty: float) -> None:
        super().__init__(context, settings)
        shard = context.shard
        assert shard.peers
        peers = shard.peers
        self.coupling = coupling = peers.coupling
        self.agents: Ints = peers.own
        self.exchange = context.network.channel_as(SharedValues)
        links = context.network.links
        distorted = links and links.faults.distorting
        self._edges = context.wiring.private_views.cliques if distorted else peers.graph.cliques
        batches, bounds = peers.own_sets, (coupling.lower, coupling.upper)
        owned = list(positions_by_key(shard.neighborhood.agent[: context.size]))

        agent = shard.neighborhood.agent
        terms, sets = by_agent(shard.terms, agent), by_agent(batches, agent)

        def local(own: Ints, penalty: float) -> PenalizedProblem:
            mine = (held.get(int(agent[own[0]]), []) for held in (terms, sets))
            problem = PenalizedProblem(own, *([b.at(b.index - own[0]) for b in bs] for bs in mine))
            problem.penalize(coupling.matrix[:, own], bounds, penalty)
            return problem

        def problems(penalty: float) -> list[PenalizedProblem]:
            return [local(own, penalty) for own in owned]

        self.problems = problems(penalty)
        self.unpenalized = problems(0.0) if penalty else self.problems
        self.multipliers = np.zeros((len(self.agents), len(coupling.lower)))

    def iterate(self, first: int, last: int, checked: bool) -> None:
        for iteration in range(first, last + 1):
            self.step(iteration)

    @abstractmethod
    def step(self, iteration: int) -> None: ...

    def mixed(self, values: Floats) -> Floats:
        """Run a round, and return each agent's weighted mean of its own and its neighbors' rows."""
        view = self.exchange.share(values)
        mean = view.copy()
        for edges in self._edges:
            a, b = edges.index.T
            flow = 0.5 * edges.params["weight"][:, None] * (view[b] - view[a])
            np.add.at(mean, a, flow)
            np.subtract.at(mean, b, flow)
        return mean[: len(values)]

    def solve(self, prices: Floats, x: Floats) -> Floats:
        """Write each agent's answer to its prices into x, and return what it uses of each row."""
        usage = np.empty(prices.shape)
        for number, problem in enumerate(self.problems):
            x[problem.components], usage[number] = problem.at(prices[number])
        return usage

    def state(self) -> State:
        multipliers = Field(self.multipliers, self.agents)
        return State(
            {**super().state().arrays, "multipliers": multipliers, **self.exchange.fields()}
        )

    def residuals(self, first_size: float) -> Residuals:
        """Return the rows' relative violation, and the duality gap at the mean multipliers."""
        coupling, context, x = self.coupling, self.context, self.x
        sums = [coupling.matrix @ x, np.abs(coupling.matrix) @ np.abs(x), self.multipliers.sum(0)]
        (agents, *totals), _ = context.network.reduce([len(self.agents), *np.concatenate(sums)])
        usage, size, price = np.reshape(totals, (3, -1))
        lower, upper = agents * coupling.lower, agents * coupling.upper
        size += SMALL * (size.mean() or first_size or 1.0)
        broken = np.abs(outside(usage, lower, upper)) / size
        feasibility = float(broken.max())

        price = self.admissible(price / agents)
        bound = np.where(price > 0, upper, np.where(price < 0, lower, 0))
        best = np.empty(len(x))
        try:
            for problem in self.unpenalized:
                best[problem.components] = problem.at(price)[0]
            dual = context.objective.value(best) + float(price @ (coupling.matrix @ best))
        except AgentError:  # unbounded at this price, which then proves nothing
            dual = -np.inf
            best[:] = x
        # Where the optimal cost is 0, its change over a small move stands in for it.
        reach = SMALL * (np.abs(x) + min(first_size, 1))
        change = float(context.objective.slope(x, reach) @ reach)
        (cost, dual, change), _ = context.network.reduce([context.objective.value(x), dual, change])
        gap = abs(cost - dual + float(price @ bound))
        optimality = gap and gap / (
            abs(cost) + SMALL * float(np.abs(price) @ size + change) or np.nan
        )
        pressed = largest_at(broken @ np.abs(coupling.matrix)), largest_at(np.abs(best - x))
        return Residuals(feasibility, optimality, optimality, *(Worst(*each) for each in pressed))

    def prices(self, forces: bool) -> list[Prices]:
        """Return the agents' mean multipliers, from the rank of the first agent only."""
        (agents, *totals), _ = self.context.network.reduce(
            [len(self.agents), *self.multipliers.sum(0)]
        )
        if 0 not in self.agents:
            return []
        price, labels = self.admissible(np.array(totals) / agents), self.coupling.labels
        return [Prices(labels[rows[:1]], price[None, rows]) for rows in positions_by_key(labels)]

    def admissible(self, price: Floats) -> Floats:
        """A row with no bound on one side has no multiplier of that side's sign."""
        least = np.where(np.isfinite(self.coupling.lower), -np.inf, 0)
        return np.clip(price, least, np.where(np.isfinite(self.coupling.upper), np.inf, 0))
