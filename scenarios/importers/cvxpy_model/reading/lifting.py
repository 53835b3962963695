"""Lift out the atoms that cpgd has a term or a set for, before CVXPY turns them into cones."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from cpgd.agents.objectives.power import MAX_EXPONENT
from cpgd.comm.arrays import Floats, Ints
from cpgd.scenarios.importers.cvxpy_model.form import Kind, Pieces

from . import internals as atoms


class Weighted(NamedTuple):
    """The sum of an expression's entries, each times its weight."""

    expression: Any
    weight: Floats


class Lifted(NamedTuple):
    argument: Any  # affine
    pieces: Pieces  # whose rows count the argument's entries, column-major


class Objective:
    """A convex expression, as the sum of `lifted` and `rest` under the constraints `domain`."""

    def __init__(self, expression: Any, sign: float) -> None:
        self.lifted: list[Lifted] = []
        self.rest: list[Any] = []
        self.domain: list[Any] = []
        waiting = [Weighted(expression, np.full(expression.shape, sign))]
        while waiting:
            node, weight = waiting.pop()
            parts = None if node.is_affine() else self._split(node, weight)
            if parts is not None:
                waiting += reversed(parts)
            elif node.size:
                self.rest.append(_total(node, weight))

    def _split(self, node: Any, weight: Floats) -> list[Weighted] | None:
        """Return the simpler parts that an atom leaves, or None to leave it whole to CVXPY."""
        parts = _through_linear(node, weight)
        if parts is not None:
            return parts
        if not weight.any() and type(node) not in (atoms.PERSPECTIVE, atoms.SUPPORT_FUNCTION):
            return self._keep_domain(node)
        if not weight.all() and isinstance(node, atoms.ELEMENTWISE) and _has_domain(node):
            return _split_by_weight(node, weight)
        parts = self._lift(node, weight)
        if parts is None and not weight.all() and isinstance(node, atoms.ELEMENTWISE):
            return _split_by_weight(node, weight)
        return parts

    def _keep_domain(self, node: Any) -> list[Weighted]:
        """An atom of weight 0 costs nothing, but still restricts its arguments."""
        if _has_domain(node):
            # Where a convex argument must be at least 0, CVXPY asks that only of a bound above it.
            self.domain += [item for item in atoms.own_domain(node) if item.is_dcp()]
        return [Weighted(arg, np.zeros(arg.shape)) for arg in node.args if not arg.is_affine()]

    def _lift(self, node: Any, weight: Floats) -> list[Weighted] | None:
        """Lift what can be, and return what is left of the atom, or None to leave all of it."""
        kind = type(node)
        inner = node.args[0] if node.args else None
        if kind is atoms.QUAD_OVER_LIN:
            if not _is_fixed(node.args[1]):
                return None
            divisor = _value(node.args[1]).item()
            if divisor <= 0:
                return None
            return self._power(inner, _spread(node, weight) / divisor, 2)
        if kind in atoms.POWERS:
            exponent = atoms.exponent_of(node)
            return self._power(inner, weight, exponent, one_sided=_has_domain(node))
        if inner is None or not all(_is_affine(arg) for arg in node.args):
            return None
        if kind is atoms.ABS:
            self._add("abs", inner, weight)
        elif kind is atoms.NORM1:
            self._add("abs", inner, _spread(node, weight))
        elif _is_euclidean_norm(node):
            self.lifted.append(_lifted("l2", inner, _slices(node), weight))
        elif kind is atoms.HUBER and _value(node.M).item() > 0:
            self._add("huber", inner, weight, _value(node.M).item())
        elif kind is atoms.LOGISTIC:
            self._add("logistic", inner, weight)
        elif kind in (atoms.MAXIMUM, atoms.MINIMUM) and len(node.args) == 2:
            # max(a, b) = b + max(a − b, 0), where b is the constant if there is one.
            first, second = sorted(node.args, key=_is_fixed)
            sign = 1 if kind is atoms.MAXIMUM else -1
            self._add("hinge", first - second if sign > 0 else second - first, sign * weight)
            return [Weighted(second, _summed_to(second.shape, weight))]
        elif kind in (atoms.LOG, atoms.LOG1P):
            self._add("log", inner if kind is atoms.LOG else inner + 1, -weight)
        elif kind is atoms.ENTR:
            self._add("entropy", inner, -weight)
        elif kind in (atoms.REL_ENTR, atoms.KL_DIV) and inner.shape == node.shape:
            return self._relative_entropy(node, weight)
        else:
            return None
        return []

    def _relative_entropy(self, node: Any, weight: Floats) -> list[Weighted] | None:
        """Lift x·log(x) out of x·log(x/p), to which `kl_div` adds p − x, for a constant p > 0."""
        inner, reference = node.args
        if not _is_fixed(reference):
            return None
        prior = _value(reference)
        if (prior <= 0).any():
            return None
        self._add("entropy", inner, weight)
        if type(node) is atoms.REL_ENTR:
            return [Weighted(inner, -weight * np.log(prior))]
        constant = cp.Constant((weight * prior).sum())
        return [Weighted(inner, -weight * (np.log(prior) + 1)), Weighted(constant, np.ones(()))]

    def _power(
        self, base: Any, weight: Floats, exponent: float, *, one_sided: bool = False
    ) -> list[Weighted] | None:
        """Lift |base| to a power. With `one_sided`, the atom's domain is base ≥ 0."""
        if exponent == 1:
            return [Weighted(base, weight)]
        if exponent == 2 and _is_euclidean_norm(base):
            weight = _spread(base, weight)
            base = base.args[0]
        magnitude = type(base) is atoms.ABS
        base = base.args[0] if magnitude else base
        if not base.is_affine() or not 1 < exponent <= MAX_EXPONENT:
            return None
        if one_sided and not magnitude:
            self.domain.append(base >= 0)
        self._add("square" if exponent == 2 else "power", base, weight, exponent)
        return []

    def _add(self, kind: Kind, argument: Any, weight: Floats, parameter: float = 0) -> None:
        """Lift a cost that applies to each entry of its argument separately."""
        rows = np.arange(argument.size)[:, None]
        self.lifted.append(_lifted(kind, argument, rows, weight, parameter))


def _has_domain(node: Any) -> bool:
    """Tell whether an atom, as CVXPY compiles it, restricts its arguments."""
    if type(node) not in atoms.POWERS:
        return bool(atoms.own_domain(node))
    exponent = atoms.exponent_of(node)
    if exponent < 1:
        return exponent != 0
    if exponent == 1:
        return False
    # The exact form extends every even power to negative numbers, and the other only 2, 4, 8, ...
    if type(node) is atoms.EXACT_POWER:
        return exponent % 2 != 0
    return bool(np.log2(exponent) % 1)


def _split_by_weight(node: Any, weight: Floats) -> list[Weighted]:
    """Split an elementwise atom into its entries that have a weight, and those that have none."""
    weights = np.ravel(weight, "F")
    parts = []
    for chosen in (np.flatnonzero(weights), np.flatnonzero(weights == 0)):
        args = []
        for arg in node.args:
            numbers = np.arange(arg.size).reshape(arg.shape, order="F")
            entries = np.broadcast_to(numbers, node.shape).ravel("F")[chosen]
            args.append(cp.vec(arg, order="F")[entries])
        parts.append(Weighted(atoms.rebuilt(node, args), weights[chosen]))
    return parts


class Ball(NamedTuple):
    """A constraint that bounds a norm, and what its dual is computed from."""

    lifted: Lifted
    slope: Floats  # of the constraint's left side in the norm, on the boundary
    dual_shape: tuple[int, ...]


def as_ball(constraint: Any) -> Ball | None:
    """Recognize a constant bound on a norm, or on a sum of squares, of an affine expression."""
    if type(constraint) is not atoms.INEQUALITY:
        return None
    norm, bound = constraint.args
    squared = type(norm) is atoms.QUAD_OVER_LIN and _is_fixed(norm.args[1])
    if not (squared or type(norm) is atoms.NORM1 or _is_euclidean_norm(norm)):
        return None
    if norm.shape != constraint.shape or not (norm.args[0].is_affine() and _is_fixed(bound)):
        return None
    radius = np.broadcast_to(_value(bound), norm.shape).ravel("F")
    divisor = _value(norm.args[1]).item() if squared else 1
    if divisor <= 0 or not ((radius > 0) & (radius < np.inf)).all():
        return None
    radius = np.sqrt(radius * divisor) if squared else radius
    kind: Kind = "l1_ball" if type(norm) is atoms.NORM1 else "ball"
    ones = np.ones(len(radius))
    lifted = Lifted(norm.args[0], Pieces(kind, _slices(norm), ones, radius))
    if not squared:
        return Ball(lifted, ones, constraint.shape)
    # CVXPY compiles a sum of all squares to a vector of one entry.
    shape = np.broadcast_shapes((1,), bound.shape) if norm.axis is None else constraint.shape
    return Ball(lifted, 2 * radius / divisor, shape)


def _lifted(kind: Kind, argument: Any, rows: Ints, weight: Floats, parameter: float = 0) -> Lifted:
    weights = np.ravel(weight, "F")
    return Lifted(argument, Pieces(kind, rows, weights, np.full(len(rows), float(parameter))))


def _through_linear(node: Any, weight: Floats) -> list[Weighted] | None:
    """Hand the weights of a linear atom on to its arguments."""
    kind = type(node)
    args = node.args
    if kind is atoms.ADD:
        return [Weighted(arg, _summed_to(arg.shape, weight)) for arg in args]
    if kind is atoms.NEGATE:
        return [Weighted(args[0], -weight)]
    if kind is atoms.SUM:
        return [Weighted(args[0], _spread(node, weight))]
    if kind in atoms.REARRANGING:
        return list(_through_rearranging(node, weight))
    if kind is atoms.DIVIDE and _is_fixed(args[1]):
        return [Weighted(args[0], _summed_to(args[0].shape, weight / _value(args[1])))]
    if kind not in (atoms.MULTIPLY, atoms.MATMUL) or not any(map(_is_fixed, args)):
        return None
    on_left = _is_fixed(args[0])
    factor, other = args if on_left else reversed(args)
    if kind is atoms.MULTIPLY:
        return [Weighted(other, _summed_to(other.shape, weight * _value(factor)))]
    if not (0 < factor.ndim <= 2 and 0 < other.ndim <= 2):
        return None
    matrix = factor.value if sparse.issparse(factor.value) else _value(factor)
    if on_left:
        matrix = matrix.reshape((-1, other.shape[0]))
        product = matrix.T @ weight.reshape(matrix.shape[0], -1)
    else:
        matrix = matrix.reshape((other.shape[-1], -1))
        product = weight.reshape(-1, matrix.shape[1]) @ matrix.T
    return [Weighted(other, np.asarray(product).reshape(other.shape))]


def _through_rearranging(node: Any, weight: Floats) -> Iterator[Weighted]:
    """Give each entry of the arguments the total weight of the places that it is moved to."""
    starts = np.cumsum([0, *(arg.size for arg in node.args)])
    numbers = [
        start + np.arange(arg.size).reshape(arg.shape)
        for start, arg in zip(starts, node.args, strict=False)
    ]
    origins = np.asarray(node.numeric(numbers), np.intp).ravel()
    totals = np.bincount(origins, np.ravel(weight), starts[-1])
    for arg, own in zip(node.args, numbers, strict=True):
        yield Weighted(arg, np.asarray(totals[own]))


def _total(node: Any, weight: Floats) -> Any:
    """Return the weighted sum of a node's entries, as a CVXPY expression."""
    weighted = node if (weight == 1).all() else cp.multiply(weight, node)
    return cp.sum(weighted) if node.shape else weighted


def _axes(node: Any) -> tuple[int, ...]:
    """Return the axes of its argument that an atom reduces."""
    every = np.arange(node.args[0].ndim)
    return tuple((every if node.axis is None else every[np.ravel(node.axis)]).tolist())


def _spread(node: Any, weight: Floats) -> Floats:
    """Give each entry of a reduction's argument the weight of the entry that it goes into."""
    shape = node.args[0].shape
    axes = _axes(node)
    kept = [1 if axis in axes else size for axis, size in enumerate(shape)]
    return np.broadcast_to(weight.reshape(kept), shape)


def _slices(node: Any) -> Ints:
    """Return, for each entry of a reduction, the entries of the argument that go into it."""
    argument = node.args[0]
    axes = _axes(node)
    numbers = np.arange(argument.size).reshape(argument.shape, order="F")
    return np.moveaxis(numbers, axes, range(-len(axes), 0)).reshape(node.size, -1, order="F")


def _summed_to(shape: tuple[int, ...], weight: Floats) -> Floats:
    """Undo broadcasting."""
    if np.shape(weight) == shape:
        return np.asarray(weight)
    padded = (1,) * (weight.ndim - len(shape)) + shape
    stretched = tuple(axis for axis, size in enumerate(padded) if size == 1)
    return np.asarray(weight.sum(axis=stretched)).reshape(shape)


def _is_euclidean_norm(node: Any) -> bool:
    return type(node) in atoms.PNORMS and node.p == 2


def _is_affine(node: Any) -> bool:
    return isinstance(node, cp.Expression) and node.is_affine()


def _is_fixed(node: Any) -> bool:
    return node.is_constant() and not node.variables()


def _value(node: Any) -> Floats:
    value = node.value
    return np.asarray(value.toarray() if sparse.issparse(value) else value, float)
