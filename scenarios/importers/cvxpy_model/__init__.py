"""A CVXPY problem, rewritten as a scenario. Import this only where cvxpy is wanted.

`refusals`, `ownership`, `plain`, `lifting` and `compiled` read CVXPY's objects, and end in the
numbers of a `ConicForm`. From those alone, `blocks` makes the scenario. `conversion` joins the two.
Only `internals` uses CVXPY's private names.
"""
