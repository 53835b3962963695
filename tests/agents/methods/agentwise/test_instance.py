"""An algorithm's mistakes, and the attributes that a checkpoint lacks."""

import re
from pathlib import Path

import pytest
from own_algorithms import PAGE, Idle, paper
from same_run import assert_same

import cpgd
from cpgd.runner.cli import main


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("return 1 / (k != 3 or self.agent.id != '7')", r"'7' .* round 3, ZeroDivision.*line 5\)"),
        (
            "return {'20': 1}",
            "'1' .* round 1, send has a message for '20', which is not a neighbor",
        ),
        ("return 'hello'", "a message must be an array of real numbers"),
        ("return [[1], [1, 2]]", "different shapes"),
        ("self.x = [1, 2]", r"x has shape \(2,\)"),
        ("self.agent.prox(self.x, 0)", r"must be above 0 .*bad.py, line 5"),
    ],
)
def test_a_mistake_names_the_agent_the_round_and_the_line(line, words):
    Path("bad.py").write_text(
        "class Bad:\n  def __init__(self, agent): self.agent, self.x = agent, agent.start\n"
        f"  def receive(self, k, inbox): pass\n  def send(self, k):\n    {line}\n"
    )
    with pytest.raises(cpgd.RunError, match=words):
        cpgd.run(paper("bad.py:Bad"))


def test_a_broken_class_is_refused_before_the_run(capsys):
    Path("mine.py").write_text(PAGE[0])
    for factory, words in [("mine.py:Cpgd", "argument: 'scale'"), ("mine.py:Nope", "no function")]:
        assert (
            main(
                [
                    "check",
                    "paper",
                    "--set",
                    f"method={{name: python, factory: {factory}}}",
                ]
            )
            == 2
        )
        assert words in capsys.readouterr().err


def test_what_cannot_be_stored_is_named_at_the_start():
    class Holder(Idle):
        def __init__(self, agent):
            super().__init__(agent)
            self.pattern = re.compile("x")

        def receive(self, k, inbox):
            self.x = self.x + k

    scenario = paper(Holder, 5)
    with pytest.warns(UserWarning, match="attribute 'pattern', which holds a Pattern"):
        cpgd.run(scenario, out="out")
        with pytest.raises(cpgd.InputError, match=r"cpgd.resume\(folder, factory=Holder\)"):
            cpgd.resume("out")
        resumed = cpgd.resume("out", {"stop.iterations": 9}, factory=Holder)
    assert_same(resumed, cpgd.run(paper(Holder, 9)))
    with pytest.raises(cpgd.InputError, match=r"the factory .* has changed"):
        cpgd.resume("out", {"stop.iterations": 12}, factory=Idle)
    assert main(["report", "out"]) == 0
