# Wrong optimum, called optimal. Solve with a cpgd.Solver, set `demand.value = [2, 1]`, and solve
# again. Right: x = (3, 3.5), and then (3.5, 3). The second solve gives (5, 5).
import cvxpy as cp

x, demand = cp.Variable(2), cp.Parameter(2, value=[1.0, 2.0])
problem = cp.Problem(cp.Minimize(cp.sum_squares(x - cp.pos(demand)) + cp.sum_squares(x - 5)))
agents = {i: x[i] for i in range(2)}
