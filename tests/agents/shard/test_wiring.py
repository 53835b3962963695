"""The communication stack that a run gets, by what a round and a global sum cost on it."""

import numpy as np
import pytest
from one_rank import config_and_shard, linear, pair

from cpgd.agents.shard.wiring import Protocol, Wiring
from cpgd.comm.counters import Elapsed, Traffic
from cpgd.comm.links.faults import Faults, Outage
from cpgd.comm.transport.world import World

DOWN_UNTIL_5 = (Outage(0, 1, begin=1, end=5),)


def network_of(faults=None, by_neighbors=False):
    """Connect two agents that start at 1 and 2."""
    _, shard = config_and_shard(pair(linear(1, 1), {"equals": 1}, start=[1, 2]))
    protocol = Protocol("shared values", 1, faults, by_neighbors)
    network = Wiring(shard, rank=0).connect(World(), protocol, Elapsed())
    network.counters.start_over()
    return network


@pytest.mark.parametrize(
    ("faults", "heard", "time", "traffic"),
    [
        (None, [], 1, Traffic(0, 0, 0)),
        (Faults(quantize=4), [8, 12], 1, Traffic(2, 0, 2)),
        (Faults(outages=DOWN_UNTIL_5), [1, 2], 1, Traffic(2, 2, 2)),  # the starts are held
        (Faults(outages=DOWN_UNTIL_5, wait=True), [], 5, Traffic(2, 0, 2)),
    ],
)
def test_a_round_goes_through_the_faults(faults, heard, time, traffic):
    """Only where faults distort values does each agent have its own copy of what it heard."""
    network = network_of(faults)
    view = network.channel.share(np.array([7.0, 11.0]))
    assert (view[:2].tolist(), sorted(view[2:-1])) == ([7, 11], heard)
    assert (network.counters.time, network.counters.traffic) == (time, traffic)


@pytest.mark.parametrize(("by_neighbors", "reductions", "paused"), [(False, 1, 0), (True, 0, 3)])
def test_what_steers_a_run_is_counted(by_neighbors, reductions, paused):
    network = network_of(by_neighbors=by_neighbors)
    network.reduce([1.0])  # two rounds along a tree
    network.observer.share(np.ones(2))  # and one more
    network.uncounted.share(np.ones(2))
    assert (network.counters.reductions, network.counters.paused) == (reductions, paused)
