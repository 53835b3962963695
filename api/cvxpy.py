"""Import this to make `problem.solve(method="cpgd", agents=...)` work on any CVXPY problem."""

from ._cvxpy import register as _register

_register()
