"""From the numbers of a conic form to a scenario's agents, costs and constraints."""

from typing import Any, NamedTuple

from cpgd.comm.arrays import Ints
from cpgd.scenarios.importers.cvxpy_model.form import ConicForm

from .cones import add_sets
from .domains import with_missed_domains
from .draft import Block, Draft
from .layout import Layout
from .products import as_products
from .rows import add_rows, add_ties
from .terms import add_costs


class Blocks(NamedTuple):
    sizes: dict[str, Any]  # the keys `dim` and `hidden` of the agents
    costs: list[Block]
    constraints: list[Block]
    draft: Draft


def make_blocks(form: ConicForm, visible: Ints, sizes: Ints, *, relayed: bool) -> Blocks:
    draft = Draft()
    form = with_missed_domains(form)
    if restated := as_products(form):
        form, draft.combination = restated
    layout = Layout(form, visible, sizes, relayed=relayed)
    add_costs(layout, draft)
    add_sets(layout, draft)
    add_rows(layout, draft)
    add_ties(layout, draft)
    positions, dims = layout.stacked()
    costs, constraints = (
        [block | {"positions": positions[block["positions"]]} for block in blocks]
        for blocks in (draft.costs, draft.constraints)
    )
    keys = {"dim": {"each": dims}, "hidden": {"each": dims - sizes}}
    return Blocks(keys, costs, constraints, draft)
