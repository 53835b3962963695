# Traceback (KeyError). A site has no batteries, so one Variable has size 0.
# Right: optimal, value 8.
import cvxpy as cp

made, stored = cp.Variable(2), cp.Variable(0)
problem = cp.Problem(
    cp.Minimize(cp.sum_squares(made) + cp.sum(stored)), [cp.sum(made) == 4, stored >= 0]
)
