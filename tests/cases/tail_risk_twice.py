# Traceback (TypeError) on the SECOND cpgd.solve(problem, agents), or on the first after
# problem.solve(). problem.solve() twice works. Right, both times: optimal, value 0.499419.
import cvxpy as cp
import numpy as np

losses = np.random.default_rng(5).normal(size=(25, 3))
w = cp.Variable(3)
problem = cp.Problem(cp.Minimize(cp.cvar(losses @ w, 0.9)), [cp.sum(w) == 1, w >= 0])
agents = {i: w[i] for i in range(3)}
