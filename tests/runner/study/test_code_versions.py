"""A study runs again what an edit to the user's modules may have changed, and nothing else."""

import importlib
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import cpgd

HOLD = """
class Hold:
    def __init__(self, agent):
        self.x = agent.start + level()

    def send(self, k):
        return None

    def receive(self, k, inbox):
        pass
"""
FILES = {
    "lab_tools/__init__.py": "",
    "lab_tools/levels.py": "import numpy\nfrom . import units\ndef level(): return units.ONE\n",
    "lab_tools/units.py": "ONE = 1.0\n",
    "lab_tools/plots.py": "STYLE = 1\n",
    "lab_method.py": "from lab_tools.levels import level\n" + HOLD,
    "lab_cost.py": """
class Cost:
    smoothness = 1.0

    def value(self, x):
        import lab_tools.units
        return 0.5 * x @ x + lab_tools.units.ONE

    def gradient(self, x):
        return x
""",
}
PAIR = {"network": {"generator": "path"}, "stop": {"iterations": 2}}
SQUARES = {"type": "squared_distance", "center": 0}


@pytest.fixture(autouse=True)
def lab(monkeypatch, scratch_folder):
    Path("lab_tools").mkdir()
    for name, text in FILES.items():
        Path(name).write_text(text)
    monkeypatch.syspath_prepend(Path.cwd())
    yield
    for name in [name for name in sys.modules if name.startswith("lab_")]:
        del sys.modules[name]


def last_cost(method, objective=SQUARES):
    scenario = cpgd.Scenario(agents=[{"ids": range(2), "objective": objective}], **PAIR)
    return cpgd.study(scenario=scenario, methods=[method], out="out").results["objective"][-1]


def stored_runs():
    return len(list(Path("out/runs").iterdir()))


@pytest.mark.filterwarnings("ignore:the optimum is")
@pytest.mark.parametrize(
    ("method", "objective", "before", "after"),
    [
        ({"name": "python", "factory": "lab_method.py:Hold"}, SQUARES, 1, 9),
        ("hpr", {"type": "python", "factory": "lab_cost.py:Cost"}, 2, 6),
    ],
)
def test_code_in_a_file(method, objective, before, after):
    assert last_cost(method, objective) == pytest.approx(before)
    Path("lab_tools/plots.py").write_text("STYLE = 2\n")
    last_cost(method, objective)
    assert stored_runs() == 1
    Path("lab_tools/units.py").write_text("ONE = 3.0\n")
    assert last_cost(method, objective) == pytest.approx(after)


@pytest.mark.filterwarnings("ignore:the optimum is")
def test_a_class_whose_module_is_edited_but_not_reloaded():
    method = {"name": "python", "factory": importlib.import_module("lab_method").Hold}
    assert last_cost(method) == pytest.approx(1)
    Path("lab_tools/units.py").write_text("ONE = 3.00\n")
    with pytest.warns(UserWarning, match="units.py was edited after it was imported"):
        last_cost(method)
    importlib.reload(sys.modules["lab_tools.units"])
    assert last_cost(method) == pytest.approx(9)


@pytest.mark.filterwarnings("ignore:the optimum is")
def test_a_closure_over_an_array_that_changes():
    hold, start = importlib.import_module("lab_method").Hold, np.ones(1)

    def factory(agent):
        made = hold(agent)
        made.x = start.copy()
        return made

    assert [last_cost({"name": "python", "factory": factory}) for _ in range(2)] == [1, 1]
    start[0] = 2
    assert last_cost({"name": "python", "factory": factory}) == 4
    assert stored_runs() == 2


STUDY = f"""
import cpgd, lab_tools.plots as plots
scenario = cpgd.Scenario(agents=[{{"ids": range(2), "objective": {SQUARES}}}], **{PAIR})
class Far(Hold):
    def send(self, k):
        from lab_extra import MESSAGE
        return MESSAGE
methods = [{{"name": "python", "factory": each}} for each in (Hold, Far)]
print(cpgd.study(scenario=scenario, methods=methods, out="out").results["objective"][-1])
"""


def test_a_class_in_a_script():
    def run():
        command = [sys.executable, "-B", "script.py"]
        return float(subprocess.check_output(command, timeout=100)), stored_runs()

    Path("lab_extra.py").write_text("MESSAGE = None\n")
    Path("script.py").write_text(FILES["lab_method.py"] + STUDY)
    assert run() == (1, 2)
    Path("lab_extra.py").write_text("MESSAGE = [1.0]\n")  # which only one class imports
    Path("lab_tools/plots.py").write_text("STYLE = 2\n")
    Path("script.py").write_text(FILES["lab_method.py"] + STUDY + "# a remark\n")
    assert run() == (1, 3)
    Path("lab_tools/units.py").write_text("ONE = 3.0\n")
    assert run() == (9, 5)
