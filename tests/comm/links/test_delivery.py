"""Whether a message is lost, repeated or late: frequencies, against their probabilities."""

from itertools import groupby

import numpy as np
import pytest

from cpgd.comm.links.delivery import DeliveryDraws
from cpgd.comm.links.faults import Faults


@pytest.mark.parametrize(("loss", "burst"), [(0.2, 1), (0.4, 1.2), (0.2, 5), (0.5, 30)])
def test_bursts_have_their_share_and_their_length(loss, burst):
    links = DeliveryDraws(Faults(loss=loss, burst=burst), np.arange(60))
    lost = np.array([links.in_round(round).lost for round in range(1, 1501)])
    runs = [len([*run]) for link in lost.T for down, run in groupby(link) if down]
    assert (lost.mean(), np.mean(runs)) == pytest.approx((loss, burst), rel=0.06)
