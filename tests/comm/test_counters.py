"""The counts of rounds, time and traffic."""

import numpy as np

from cpgd.comm.counters import Counters, Elapsed, Traffic

EARLIER = Elapsed(rounds=100, paused=20, time=300)


def test_the_links_go_on_from_earlier_solves_and_this_solve_counts_from_zero():
    counters = Counters(EARLIER, agent_times=None)
    counters.rounds += 5
    counters.paused += 2
    assert counters.link_round == counters.time == 127
    assert counters.rounds_of_this_solve == counters.time_of_this_solve == 7


def test_where_agents_wait_the_time_is_that_of_the_last():
    times = np.zeros(3)
    counters = Counters(EARLIER, times)
    counters.rounds += 5
    times += [5, 11, 8]
    assert (counters.time, counters.time_of_this_solve) == (311, 11)
    assert counters.rounds_of_this_solve == 5


def test_traffic_adds_up_and_starting_over_forgets_only_this_solve():
    counters = Counters(EARLIER, agent_times=None)
    counters.add(Traffic(messages=3, lost=1, numbers=9))
    counters.add(Traffic(messages=4, lost=0, numbers=2))
    assert (counters.messages, counters.lost, counters.numbers) == (7, 1, 11)
    counters.rounds, counters.paused, counters.reductions = 110, 25, 4
    counters.start_over()
    assert (counters.rounds, counters.paused, counters.reductions) == (100, 20, 0)
    assert counters.traffic == Traffic(0, 0, 0)
