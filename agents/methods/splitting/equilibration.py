"""The first weights of the norm, which even out the coefficients in each linear row."""

import numpy as np

from cpgd.agents.batch import Batch
from cpgd.agents.form import Form
from cpgd.agents.shard.blocks import Clique
from cpgd.comm.arrays import Floats
from cpgd.comm.network import Sharing

SWEEPS = 3


def equilibrate(cliques: list[Clique], own: int, sharing: Sharing) -> Floats:
    """Return a scale for each place in the buffer, of which a rank has so many `own` ones.

    This is geometric scaling, with one round for each sweep. Each row is measured against its own
    geometric mean, so multiplying a row by a number changes nothing.
    """
    forms = [(batch, form) for batch, sets in cliques for form in sets.forms() or []]
    all_ones = all((np.abs(form.value) == 1).all() for _, form in forms)
    log_scales = np.zeros(len(sharing.view))
    for _ in range(SWEEPS):
        if not all_ones or log_scales[:-1].any():  # most large problems are even already
            log_scales += _unevenness(forms, log_scales)
        log_scales = sharing.share(log_scales[:own]).copy()
    return np.exp(log_scales)


def _unevenness(forms: list[tuple[Batch, Form]], log_scales: Floats) -> Floats:
    """Return by how much, in the mean of the logarithms, each place's scaled coefficients exceed
    the means of their rows."""
    excess, count = np.zeros((2, len(log_scales)))
    for batch, form in forms:
        places = batch.index[:, form.column]
        sizes = np.broadcast_to(np.abs(form.value), places.shape)
        rows = np.arange(batch.rows)[:, None] * form.height + form.row
        present = sizes != 0
        places, rows = places[present], rows[present]
        scaled = np.log(sizes[present]) - log_scales[places]
        row_means = np.bincount(rows, scaled) / np.maximum(np.bincount(rows), 1)
        np.add.at(excess, places, scaled - row_means[rows])
        np.add.at(count, places, 1.0)
    return np.asarray(excess / np.maximum(count, 1))
