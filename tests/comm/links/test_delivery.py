"""Whether a message is lost, repeated or late: frequencies, against their probabilities."""

from itertools import groupby

import numpy as np
import pytest

from cpgd.comm.keys import pack
from cpgd.comm.links.delivery import Delivery, DeliveryDraws
from cpgd.comm.links.faults import EVERY_LINK, Faults, Outage

LINKS = pack(np.arange(2000), np.arange(2000) + 1)


@pytest.mark.parametrize(("loss", "burst"), [(0.2, 1), (0.4, 1.2), (0.2, 5), (0.5, 30)])
def test_bursts_have_their_share_and_their_length(loss, burst):
    links = DeliveryDraws(Faults(loss=loss, burst=burst), np.arange(60))
    lost = np.array([links.in_round(round).lost for round in range(1, 1501)])
    runs = [len([*run]) for link in lost.T for down, run in groupby(link) if down]
    assert (lost.mean(), np.mean(runs)) == pytest.approx((loss, burst), rel=0.06)


def deliveries(faults, links=LINKS, rounds=20):
    """Return a delivery whose arrays have a row for each round."""
    draws = DeliveryDraws(faults, links)
    return Delivery(*np.stack([draws.in_round(k) for k in range(1, rounds + 1)], axis=1))


def shares(counts):
    return np.bincount(counts.ravel()) / counts.size


def test_perfect_links_deliver_one_copy_at_once():
    found = deliveries(Faults(noise=1.0), rounds=2)
    assert (found.copies == 1).all() and found.arrives.all() and not found.delay.any()


def test_losses_are_independent_between_rounds_and_links():
    lost = deliveries(Faults(loss=0.3)).lost
    assert shares(lost) == pytest.approx([0.7, 0.3], abs=0.01)
    assert (lost[1:] & lost[:-1]).mean() == pytest.approx(0.09, abs=0.01)
    assert (lost[:, 1:] & lost[:, :-1]).mean() == pytest.approx(0.09, abs=0.01)


def test_delays_are_uniform_among_the_messages_that_arrive():
    found = deliveries(Faults(loss=0.5, delay=3))
    assert shares(found.delay[found.arrives]) == pytest.approx([0.25] * 4, abs=0.015)


@pytest.mark.parametrize(
    ("burst", "expected"), [(0, [0.6, 0.24, 0.096]), (4, [0.6, 0.1, 0.075]), (1, [0.6, 0.4])]
)
def test_a_repeated_message_arrives_after_geometrically_many_losses(burst, expected):
    found = deliveries(Faults(loss=0.4, burst=burst, retransmit=True))
    assert (found.copies == found.lost + 1).all()
    assert shares(found.lost)[:3] == pytest.approx(expected, abs=0.015)


def test_a_sleeper_sends_on_none_of_its_links_and_so_loses_nothing():
    found = deliveries(Faults(sleep=0.25, loss=0.5), pack(np.array([1, 2]), 0), rounds=1000)
    assert (found.copies[:, 0] == found.copies[:, 1]).all()
    assert found.copies.mean() == pytest.approx(0.75, abs=0.04)
    assert not found.lost[found.copies == 0].any()


@pytest.mark.parametrize("retransmit", [False, True])
def test_an_outage_loses_messages_and_an_absent_agent_sends_none(retransmit):
    outages = Outage(0, 1, begin=2, end=4), Outage(2, EVERY_LINK, begin=3, end=5)
    links = pack(np.array([0, 1, 1, 2]), np.array([1, 0, 2, 1]))
    found = deliveries(Faults(outages=outages, retransmit=retransmit), links, rounds=5)
    assert found.lost.T.tolist() == [[0, 1, 1, 0, 0], [0, 1, 1, 0, 0], [0] * 5, [0, 0, 1, 1, 0]]
    assert found.copies.T.tolist() == [[1] * 5, [1] * 5, [1, 1, 0, 0, 1], [1] * 5]


def test_the_next_round_up_is_past_all_outages_that_overlap():
    outages = Outage(0, 1, 6, 9), Outage(1, EVERY_LINK, 2, 7), Outage(0, 5, 9, 20)
    draws = DeliveryDraws(Faults(outages=outages), np.array([pack(0, 1)]))
    found = draws.next_round_up(np.array([1, 2, 8, 9]), np.zeros(4, np.intp))
    assert found.tolist() == [1, 9, 9, 9]


@pytest.mark.parametrize("burst", [0, 5])
def test_a_draw_depends_on_the_seed_the_link_and_the_round_alone(burst):
    faults = Faults(loss=0.3, burst=burst, delay=2, sleep=0.1)
    in_order = np.array(deliveries(faults, LINKS[:50]))
    links, rounds = np.arange(50)[::-3], np.arange(17) * 7 % 20 + 1
    scattered = DeliveryDraws(faults, LINKS[links]).attempt(rounds, slice(None))
    assert np.array_equal(scattered, in_order[:, rounds - 1, links])
    assert not np.array_equal(deliveries(faults._replace(seed=1), LINKS[:50]), in_order)
