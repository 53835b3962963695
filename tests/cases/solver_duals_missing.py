# Missing duals. Solve with cpgd.Solver(cpgd.from_cvxpy(problem, agents)).solve(), not cpgd.solve.
# Right: optimal, value 8, x = (2, 2), cap.dual_value = (4, 4). The Solver leaves it None.
import cvxpy as cp

x = cp.Variable(2)
limit = cp.Parameter(value=2.0)
cap = x <= limit
problem = cp.Problem(cp.Minimize(cp.sum_squares(x - 4)), [cap])
agents = {i: x[i] for i in range(2)}
