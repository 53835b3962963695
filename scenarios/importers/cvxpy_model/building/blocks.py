"""From the numbers of a conic form to a scenario's agents, costs and constraints."""

from typing import Any, NamedTuple

from cpgd.comm.arrays import Ints
from cpgd.scenarios.importers.cvxpy_model.form import ConicForm

from .cones import add_sets
from .domains import with_missed_domains
from .draft import Block, Draft
from .layout import Layout
from .products import as_products
from .rows import add_helper_definitions, add_rows
from .terms import add_costs


class Blocks(NamedTuple):
    sizes: dict[str, Any]  # the keys `dim` and `hidden` of the agents
    costs: list[Block]
    constraints: list[Block]
    draft: Draft  # which turns the blocks' multipliers into the rows' duals


def make_blocks(form: ConicForm, visible: Ints, sizes: Ints, *, relayed: bool) -> Blocks:
    """Return the blocks of a scenario that states the same problem as the form.

    `visible` has the columns of the agents' vectors end to end, and `sizes` their sizes.
    """
    form = with_missed_domains(form)
    restated = as_products(form)
    if restated is None:
        draft = Draft()
    else:
        form = restated.form
        draft = Draft(restated.combination)
    layout = Layout(form, visible, sizes, relayed=relayed)
    add_costs(layout, draft)
    add_sets(layout, draft)
    add_rows(layout, draft)
    add_helper_definitions(layout, draft)
    positions, dims = layout.stacked()
    return Blocks(
        sizes={"dim": {"each": dims}, "hidden": {"each": dims - sizes}},
        costs=_renumbered(draft.costs, positions),
        constraints=_renumbered(draft.constraints, positions),
        draft=draft,
    )


def _renumbered(blocks: list[Block], positions: Ints) -> list[Block]:
    """Replace the form's columns by their positions among the agents' components."""
    return [block | {"positions": positions[block["positions"]]} for block in blocks]
