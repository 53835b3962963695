"""The maximal cliques of a network."""

from cpgd.comm.arrays import Ints, distinct

from .groups import Groups, simple_edges
from .link_counts import count_links

MAX_CLIQUES = 100_000
MAX_CLIQUE_EDGES = 1_000_000
MAX_CLIQUE_MEMBERS = 5_000_000  # of all maximal cliques together


class TooLarge(ValueError):
    """A network is past a stated limit."""


def maximal_cliques(agents: int, edges: Ints) -> Groups:
    """List the maximal cliques in sorted order. An isolated agent is a clique of one."""
    too_many = TooLarge(f"the network has more than {MAX_CLIQUES:,} maximal cliques, the limit")
    if len(edges) > MAX_CLIQUE_EDGES:
        raise TooLarge(f"the clique search takes at most {MAX_CLIQUE_EDGES:,} edges")
    isolated = agents - len(distinct(edges))
    if isolated > MAX_CLIQUES:
        raise too_many
    if len(simple_edges(edges)) == agents * (agents - 1) // 2:  # the search would take cubic time
        return Groups.from_lists([list(range(agents))])

    import networkx as nx

    graph = nx.Graph()
    graph.add_nodes_from(range(agents))
    graph.add_edges_from(edges.tolist())
    found: list[list[int]] = []
    members = 0
    for clique in nx.find_cliques(graph):
        if len(found) == MAX_CLIQUES:
            raise too_many
        members += len(clique)
        if members > MAX_CLIQUE_MEMBERS:
            raise TooLarge(
                f"the maximal cliques have more than {MAX_CLIQUE_MEMBERS:,} members, the limit"
            )
        found.append(sorted(clique))
    return Groups.from_lists(sorted(found))


def implied_edges(groups: Groups, limit: int = MAX_CLIQUE_EDGES) -> Ints:
    """List the edges between agents that share a group, unless they are too many to build."""
    edges = count_links(groups, groups) // 2
    if edges > limit or int(groups.sizes @ groups.sizes) > 100 * limit:
        raise TooLarge(f"the groups imply {edges:,} edges or more, and the limit is {limit:,}")
    return groups.pairs()
