"""A CVXPY problem, rewritten as a scenario. Import this only where cvxpy is wanted.

Read in this order:

1. `form`: the `ConicForm`, a compiled model as numbers only. It is all that the two parts share.
2. `conversion`: the whole way from a problem to a scenario, and the answer's way back.
3. `reading/`: from CVXPY's objects to a `ConicForm`.
4. `building/`: from a `ConicForm` to a scenario. It never imports CVXPY.
5. `wording`: errors about the scenario, said in terms of the user's model.
"""
