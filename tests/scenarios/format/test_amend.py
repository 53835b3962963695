"""The quick update declines what only a full reading can judge."""

from pathlib import Path

from cpgd.scenarios.format.amend import amended
from cpgd.scenarios.format.model import read_model
from cpgd.scenarios.syntax.document import Document


def test_a_parameter_whose_block_was_then_replaced_is_read_in_full():
    agents = {"ids": "1..2", "objective": {"type": "squared_distance", "center": 1}}
    model = read_model(Document({"agents": agents}, "s", Path.cwd()), amendable=True)
    center = ("agents", "objective", "center")
    moved = model.document.with_value("agents.objective.center", 2, "update")
    assert amended(model, moved, [center])
    replaced = moved.with_value("agents", "text", "update")
    assert amended(model, replaced, [center, ("agents",)]) is None
