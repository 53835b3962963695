"""From the keys of `links` to the fields of `Faults`."""

from collections import namedtuple
from pathlib import Path

import pytest

from cpgd.comm.links.faults import Faults
from cpgd.scenarios.format.model import read_model
from cpgd.scenarios.format.run import links
from cpgd.scenarios.syntax.document import Document
from cpgd.scenarios.syntax.schema import LinksSpec
from cpgd.scenarios.syntax.sources import Sources


def faults_of(spec):
    model = read_model(Document({"agents": {"ids": "1..2"}}, "s", Path.cwd()))
    return links.read_faults(spec, model.document.root / "links", model.problem, None, 5, Sources())


@pytest.mark.parametrize("key", ["loss", "delay", "noise", "quantize", "sleep"])
def test_a_key_goes_to_the_field_of_its_name(key):
    value = 2 if key == "delay" else 0.5
    assert faults_of(LinksSpec(**{key: value})) == Faults(**{key: value}, seed=5)


@pytest.mark.parametrize("given", [{}, {"on_loss": "wait"}, {"sleep": {"each": [0, 0]}}])
def test_links_without_a_fault_are_perfect(given):
    assert faults_of(LinksSpec(**given)) is None


def test_a_new_fault_needs_only_its_key_and_its_field(monkeypatch):
    class NewSpec(LinksSpec):
        echo: float = 0.0

    new_faults = namedtuple("Faults", [*Faults._fields, "echo"], defaults=[*Faults(), 0.0])
    monkeypatch.setattr(links, "Faults", new_faults)
    assert faults_of(NewSpec()) is None
    assert faults_of(NewSpec(echo=0.5)).echo == 0.5
