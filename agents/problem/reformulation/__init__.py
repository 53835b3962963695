"""Restate a problem so that its cliques follow its structure, and undo that for the solution.

`chain.py` lists the steps, and `step.py` says what a step is.

The *stated* problem is the user's. Steps add *derived* terms and sets to it, and *hidden*
components, which no result shows. Each term and set has a number, its *label*. A constraint is
*relayed* if its agents are no clique, so that others must carry it between them. An *area* is a
group of agents that acts as one.

Most problems need no step, and importing scipy takes longer than most small runs. So the functions
here import it when called.
"""
