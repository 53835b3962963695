"""By how much rounding in the user's data may have moved the constant of a row.

`agents/rounding.py` has the rules for a scenario's own numbers. These go further, because a CVXPY
expression shows the terms that a constant was added up from.
"""

from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from cpgd.agents.rounding import has_few_bits
from cpgd.comm.arrays import Floats
from cpgd.scenarios.importers.cvxpy_model.form import ConicForm

from . import internals as atoms
from .plain import Part

# A constant above this is never taken for a rounded 0.
LARGEST_RESIDUE = 1e-4
# The difference of two nearly equal numbers has at most this many significant bits.
RESIDUE_BITS = 12
_PRODUCTS = (atoms.MULTIPLY, atoms.MATMUL, atoms.DIVIDE)


def unseen_rounding(constants: Floats) -> float:
    """Return the rounding to allow for sums that were worked out before CVXPY saw them.

    Of 0.3 − 0.1 − 0.2 only −3e-17 arrives, so the model's other constants must stand in for the
    terms. The limits keep a loose bound such as 1e15 from hiding a contradiction.
    """
    largest = np.abs(constants[np.isfinite(constants)]).max(initial=0)
    ordinary = np.clip(1e-10 * largest, 1e-12, 5e-10)
    last_digits = min(1e-14 * largest, 1e-8)
    return float(max(ordinary, last_digits))


def without_residues(form: ConicForm) -> ConicForm:
    """Set to 0 the constants that are a rounded 0, where they tighten a linear row.

    Otherwise |x| ≤ −3e-17 would be infeasible, and x ≤ −3e-17 would miss the domain of √x.
    """
    rows = np.concatenate([form.zero, form.nonnegative[form.h[form.nonnegative] < 0]])
    rows = rows[(form.h[rows] != 0) & (np.abs(form.h[rows]) <= LARGEST_RESIDUE)]
    if not len(rows):
        return form
    size = np.abs(form.h[rows])
    largest_coefficient = abs(form.G[rows]).max(axis=1).toarray().ravel()
    unseen = form.least_rounding * largest_coefficient
    # A small number that the user typed, as in x ≥ 1e-10, has all of its 53 bits.
    canceled = has_few_bits(size, RESIDUE_BITS)
    limit = np.maximum(form.rounding(rows), np.where(canceled, unseen, unseen / 1000))
    constants = form.h.copy()
    constants[rows[size <= limit]] = 0
    return form._replace(h=constants)


def constant_sizes(node: Any, origins: Mapping[int, Part]) -> Floats:
    """Return, for each entry, the size of its constant term if nothing in it had canceled."""
    if id(node) in origins:
        node = origins[id(node)].expression
    sizes = _sizes(node, origins)
    dense = sizes.toarray() if sparse.issparse(sizes) else np.asarray(sizes, float)
    return np.asarray(np.nan_to_num(dense, posinf=0)).reshape(node.shape)


def _sizes(node: Any, origins: Mapping[int, Part]) -> Any:
    """Evaluate a node at x = 0, with the absolute value of each constant in it."""
    if isinstance(node, cp.Variable):
        return np.zeros(node.shape)
    if isinstance(node, atoms.LEAVES):
        return abs(node.value)
    if not (node.is_atom_convex() and node.is_atom_concave()) and type(node) not in _PRODUCTS:
        return np.zeros(node.shape) if node.variables() else abs(node.value)
    args = []
    for arg in node.args:
        stays_sparse = type(node) is atoms.MATMUL and isinstance(arg, cp.Constant)
        if stays_sparse and sparse.issparse(arg.value):
            args.append(abs(arg.value))
        else:
            args.append(constant_sizes(arg, origins))
    if type(node) is atoms.DIVIDE:
        args[1] = abs(node.args[1].value)
    with np.errstate(all="ignore"):
        return abs(node.numeric(args))
