"""The norm that `hpr` works in: a weight for each component, which its agent chooses."""

import numpy as np

from cpgd.agents.batch import Batch
from cpgd.agents.form import Form
from cpgd.agents.shard.blocks import Clique
from cpgd.agents.shard.context import Context
from cpgd.comm.arrays import Floats
from cpgd.comm.exchange import Exchange

SWEEPS = 3


def equilibrate(context: Context, exchange: Exchange, cliques: list[Clique]) -> Floats:
    """Return a scale for each place in the buffer, that evens out the coefficients in each row.

    This is geometric scaling, one round a sweep. Each row is measured against its own geometric
    mean, so multiplying a row by a number changes nothing.
    """
    size = len(exchange.buffer)
    forms = [(batch, form) for batch, sets in cliques for form in sets.forms() or []]
    even = all((np.abs(form.value) == 1).all() for _, form in forms)
    logs = np.zeros(size)
    for _ in range(SWEEPS):
        if not even or logs[:-1].any():  # most large problems are even already
            logs += _unevenness(forms, logs)
        logs = exchange.share(logs[: context.size]).copy()
    return np.exp(logs)


def _unevenness(forms: list[tuple[Batch, Form]], logs: Floats) -> Floats:
    """Return by how much, on average, each component's coefficients exceed their rows' means."""
    total, count = np.zeros((2, len(logs)))
    for batch, form in forms:
        index = batch.index[:, form.column]
        value = np.broadcast_to(np.abs(form.value), index.shape)
        row = np.arange(batch.rows)[:, None] * form.height + form.row
        places, rows = index[present := value != 0], row[present]
        left = np.log(value[present]) - logs[places]
        mean = np.bincount(rows, left) / np.maximum(np.bincount(rows), 1)
        np.add.at(total, places, left - mean[rows])
        np.add.at(count, places, 1.0)
    return np.asarray(total / np.maximum(count, 1))
