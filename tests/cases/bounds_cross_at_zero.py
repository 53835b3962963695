# False `infeasible`. What is left of a capacity is 0, but rounds to -2.8e-17.
# Right: optimal, value 10, x = (0, 2).
import cvxpy as cp

x = cp.Variable(2)
left = 0.3 - 0.1 - 0.2
problem = cp.Problem(cp.Maximize(3 * x[0] + 5 * x[1]), [cp.sum(x) <= 2, x >= 0, x[0] <= left])
agents = {i: x[i] for i in range(2)}
