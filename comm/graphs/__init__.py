"""Groups of agents, the networks that they imply, and their placement on ranks.

Start with `groups`. `link_counts` counts the messages that groups imply, `cliques` goes between
groups and edges, `generators` makes standard networks, and `placement` gives each agent a rank.
"""
