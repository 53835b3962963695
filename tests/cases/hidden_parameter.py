# Wrong optimum, called optimal. Solve with a cpgd.Solver, set `center.value = 3`, and solve again.
# problem.parameters() leaves out those inside `perspective`. Right: the second solve has x = 4, as
# problem.solve() does.
import cvxpy as cp

x, s, center = cp.Variable(), cp.Variable(nonneg=True), cp.Parameter(value=0.5)
problem = cp.Problem(
    cp.Minimize(cp.square(x - 3) + cp.perspective(cp.square(x - center), s)), [s == 2]
)
