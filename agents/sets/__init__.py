"""The convex sets, by their `type` in a scenario."""

from cpgd.agents.batch import Batch
from cpgd.agents.registry import Registry

from .base import ConvexSet

SETS: Registry[ConvexSet] = Registry(
    __name__,
    box="box:Box",
    linear="linear:Linear",
    sum="sum:Sum",
    consensus="consensus:Consensus",
    ball="ball:Ball",
    distance="distance:Distance",
    simplex="simplex:Simplex",
    l1_ball="l1_ball:L1Ball",
    cone="cone:Cone",
    exp_cone="exp_cone:ExpCone",
    power_cone="power_cone:PowerCone",
    python="user:UserSet",
)


def build_set(batch: Batch) -> ConvexSet:
    if batch.is_intersection:
        from .intersection import Intersection

        return Intersection(batch, [build_set(part) for part, _ in batch.parts])
    if entries := batch.sparse:
        return SETS[batch.kind].with_sparse_matrix(batch, entries)
    return SETS[batch.kind](batch)
