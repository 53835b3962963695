"""Restate a problem so that its cliques follow its structure, and undo that for the solution.

`chain.py` lists the steps, and `step.py` says what a step is. Most problems need no step, and
importing scipy takes longer than most small runs. So the functions here import it when called.
"""
