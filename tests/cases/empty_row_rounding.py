# False `infeasible`. No new flow uses link 1, whose fixed load fills it exactly, up to 4e-12 of
# rounding. Right: optimal, value 0.5, x = (2.5, 2.5).
import cvxpy as cp
import numpy as np

x = cp.Variable(2)
uses = np.array([[1.0, 1.0], [0.0, 0.0]])
fixed = np.array([0, 1e5 * (0.1 + 0.2)])
problem = cp.Problem(cp.Minimize(cp.sum_squares(x - 3)), [uses @ x + fixed <= np.array([5, 3e4])])
agents = {i: x[i] for i in range(2)}
