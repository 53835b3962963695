"""The objective terms, by their `type` in a scenario."""

from cpgd.agents.batch import Batch
from cpgd.agents.registry import Registry

from .base import Term

__all__ = ["TERMS", "Term", "build_term"]

TERMS: Registry[Term] = Registry(
    __name__,
    squared_distance="squared_distance:SquaredDistance",
    quadratic="quadratic:Quadratic",
    least_squares="least_squares:LeastSquares",
    logistic="logistic:Logistic",
    huber="huber:Huber",
    log_utility="log_utility:LogUtility",
    l1="l1:L1",
    l2="l2:L2",
    power="power:Power",
    entropy="entropy:Entropy",
    piecewise_linear="piecewise_linear:PiecewiseLinear",
    polynomial="polynomial:Polynomial",
    python="user:UserTerm",
)
_WITH_SPARSE_MATRIX: Registry[Term] = Registry(
    __name__,
    quadratic="sparse_terms:SparseQuadratic",
    least_squares="sparse_terms:SparseLeastSquares",
    logistic="sparse_terms:SparseLogistic",
)


def build_term(batch: Batch) -> Term:
    if batch.of != "stack":
        from .combined import Combined

        argument = batch.index[:, : batch.index.shape[1] // batch.members]
        return Combined(batch, build_term(batch._replace(index=argument, members=1, of="stack")))
    if batch.sparse:
        return _WITH_SPARSE_MATRIX[batch.kind](batch)
    return TERMS[batch.kind](batch)
