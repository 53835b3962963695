"""Standard networks over agents 0 to n − 1, as arrays of edges."""

import numpy as np

from cpgd.comm import draws
from cpgd.comm.arrays import Ints, Keys

from .cliques import TooLarge
from .groups import simple_edges

MAX_EDGES = 10_000_000


def path(agents: int) -> Ints:
    return np.stack([np.arange(agents - 1), np.arange(1, agents)], axis=1)


def ring(agents: int) -> Ints:
    return np.stack([np.arange(agents), np.arange(1, agents + 1) % agents], axis=1)


def grid(rows: int, columns: int) -> Ints:
    """Join each agent to the next in its row and in its column; agents fill the grid by rows."""
    cell = np.arange(rows * columns).reshape(rows, columns)
    across = np.stack([cell[:, :-1].ravel(), cell[:, 1:].ravel()], axis=1)
    down = np.stack([cell[:-1].ravel(), cell[1:].ravel()], axis=1)
    return np.concatenate([across, down])


def complete(agents: int) -> Ints:
    _check_size(agents * (agents - 1) / 2)
    return np.stack(np.triu_indices(agents, 1), axis=1)


def erdos_renyi(agents: int, probability: float, seed: int) -> Ints:
    """Keep each of the possible edges with the given probability."""
    pairs = agents * (agents - 1) // 2
    _check_size(pairs * probability)
    if probability == 0 or pairs == 0:
        return np.empty((0, 2), np.intp)
    if probability == 1:
        return complete(agents)
    # The gaps between kept pairs are geometric, so no draw is spent on a pair left out.
    enough = int(pairs * probability + 10 * np.sqrt(pairs * probability) + 50)
    chance = draws.uniform(draws.mix(seed, "erdos_renyi", np.arange(enough)))
    with np.errstate(over="ignore"):  # an infinite gap is past the last pair
        gaps = np.floor(np.log(chance) / np.log1p(-probability)) + 1
        kept = np.cumsum(gaps) - 1
    number = kept[kept < pairs].astype(np.intp)
    # The pairs (low, high) are numbered by high and then by low, so each high starts at
    # high · (high − 1) / 2.
    starts = np.arange(agents) * np.arange(-1, agents - 1) // 2
    high = np.searchsorted(starts, number, side="right") - 1
    return np.stack([number - starts[high], high], axis=1)


def geometric(keys: Keys, radius: float, seed: int) -> Ints:
    """Scatter the agents over the unit square, and join those within `radius` of each other."""
    from scipy.spatial import KDTree

    _check_size(len(keys) ** 2 / 2 * min(1.0, np.pi * min(radius, 1) ** 2))
    points = draws.uniform(draws.mix(seed, "geometric", keys[:, None], np.arange(2)))
    # Sorted, since the tree's own order may change with scipy's version.
    pairs = KDTree(points).query_pairs(min(radius, 2), output_type="ndarray")
    return simple_edges(np.asarray(pairs, np.intp))


def _check_size(edges: float) -> None:
    if edges > MAX_EDGES:
        raise TooLarge(f"this makes about {edges:,.0f} edges, and the limit is {MAX_EDGES:,}")
