# Refused: "The solver SCS cannot solve this problem". Right: optimal, value 2 * 3 - 5 * 2 = -4.
import cvxpy as cp

x, s = cp.Variable(), cp.Variable(nonneg=True)
problem = cp.Problem(cp.Minimize(cp.perspective(2 * x - 5, s)), [x >= 3, s <= 2])
