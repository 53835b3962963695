"""Methods in which each agent has its own problem, and talks to its neighbors in the network.

`base` has what they all share. `method` runs an `Instance` of a class for each agent, and hands it
an `Agent`, behind which the run keeps an `AgentState`.
"""
