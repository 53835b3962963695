"""The time that passes when agents wait for every message."""

import numpy as np

import cpgd
from cpgd.comm.keys import pack
from cpgd.comm.links.delivery import DeliveryDraws
from cpgd.comm.links.faults import Faults


def test_the_time_of_waiting_follows_the_recurrence():
    """t_i(k + 1) is the latest arrival of a message that neighbor j first sent after t_j(k)."""
    scenario = cpgd.Scenario(
        agents=[{"ids": range(4)}],
        network={"generator": "path"},
        constraints=[{"type": "consensus", "groups": "edges"}],
        method="cpgd",
        stop={"iterations": 50},
        links={"loss": 0.4, "delay": 2, "on_loss": "wait"},
    )

    def arrival(receiver, sender, time):
        link = DeliveryDraws(Faults(loss=0.4, delay=2), np.array([pack(receiver, sender)]))
        while True:
            time += 1
            delivery = link.in_round(time)
            if delivery.arrives[0]:
                return time + int(delivery.delay[0])

    times, expected = [0] * 4, []
    for _ in range(50):
        times = [
            max(t + 1, *(arrival(i, j, times[j]) for j in (i - 1, i + 1) if 0 <= j < 4))
            for i, t in enumerate(times)
        ]
        expected.append(max(times))
    assert cpgd.run(scenario).history["rounds"].tolist() == expected
