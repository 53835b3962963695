# Differs from problem.solve(). With approx=False, CVXPY's solvers extend an even power to x < 0,
# though its documentation gives the domain x >= 0. Clarabel: value -5 at x = -1.
import cvxpy as cp

x = cp.Variable()
problem = cp.Problem(cp.Minimize(cp.power(x, 6, approx=False) + 6 * x))
