"""`cpgd study`: its file, its tables, and what it does with an earlier folder."""

import csv
import json
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from cpgd.runner.cli.arguments import parser
from cpgd.runner.cli.study import run_study
from cpgd.runner.errors import RunError
from cpgd.runner.study import store
from cpgd.scenarios.files.errors import InputError
from cpgd.scenarios.files.tables import read_table
from cpgd.scenarios.syntax import library

SHORT = "scenario: paper\nstop: {iterations: 40}\n"
OWN = "scenario: s.yaml\nstop: {iterations: 200}\nmethods: [hpr]\n"
PAIR = "agents: [{{ids: [a, b], objective: {}}}]\nconstraints: [{}]\n"
TOTAL = "{type: sum, members: [a, b], equals: 2}"


def study(text, *options):
    """Run a study into `out`, and return its warnings."""
    Path("study.yaml").write_text(text, "utf-8")
    arguments = parser().parse_args(["study", "study.yaml", "--out", "out", *options])
    warnings = []
    assert run_study(arguments, None, warnings.append) == 0
    return warnings


def rows(name, folder="out"):
    with open(Path(folder, name), newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def last_rows(folder="out"):
    return list({row["run"]: row for row in rows("results.csv", folder)}.values())


def stamps():
    return {path.name: path.stat().st_ino for path in Path("out/runs").iterdir()}


def test_methods_keys_and_seeds_are_crossed(capsys):
    study(
        SHORT + "methods: [{name: cpgd, step: [1/k, 0.1], inner_rounds: 2}, acpgd]\n"
        "vary: {links.loss: [0, 0.2]}\nseeds: 1..2\naccuracies: [1, 1e-12]\n"
    )
    ends = last_rows()
    assert len(ends) == (2 + 1) * 2 * 2
    assert [end["rounds"] for end in ends] == ["80"] * 8 + ["40"] * 4
    assert all(int(end["bytes"]) == 8 * 154 * int(end["rounds"]) for end in ends)
    lossless, lossy = ends[:2], ends[2:4]
    assert lossless[0]["objective"] == lossless[1]["objective"]
    assert lossy[0]["objective"] != lossy[1]["objective"]
    assert {row["rounds"] for row in rows("accuracy.csv") if row["accuracy"] == "1e-12"} == {""}
    assert "2 of 2" in capsys.readouterr().out


def test_the_paper_study_matches_the_reference(shared):
    study(library.bundled("study")["paper"].read_text().replace("10000", "100"))
    reference = json.loads((shared / "reference/paper.json").read_text())
    ends = {(e["method"], e["method.step"], e["method.inner_rounds"]): e for e in last_rows()}
    assert len(ends) == len(reference["runs"])
    for run in reference["runs"]:
        p = str(run["inner_rounds"]) if "cpgd" in run["name"] else ""
        gap = abs(run["objective_after"]["100"] / reference["objective_optimal"] - 1)
        assert float(ends[run["name"], str(run["step"]), p]["gap"]) == pytest.approx(gap, abs=1e-9)


def test_a_diverged_run_does_not_stop_the_study():
    warnings = study(SHORT + "methods: [{name: cpgd, step: [1e30, 1/k]}]")
    assert [end["status"] for end in last_rows()] == ["diverged", "completed"]
    assert "may diverge" in warnings[0]


def test_only_unchanged_runs_are_skipped():
    Path("c.csv").write_text("c\n1\n3\n")
    term = "{type: squared_distance, center: {file: c.csv, column: c}}"
    Path("s.yaml").write_text(PAIR.format(term, TOTAL))
    study(OWN)
    first = stamps()
    study(OWN.replace("[hpr]", "[dys, {name: hpr, label: renamed}]"))
    assert first.items() < stamps().items()
    assert len(stamps()) == 2
    study(OWN.replace("200", "100"))
    assert [end["iterations"] for end in last_rows()] == ["100"]
    Path("c.csv").write_text("c\n1\n5\n")
    study(OWN)
    assert float(last_rows()[0]["optimum"]) == pytest.approx(4)
    assert len(stamps()) == 4


def test_a_damaged_run_is_done_again():
    study(SHORT + "methods: [cpgd]")
    before = last_rows()[0]["objective"]
    (path,) = Path("out/runs").iterdir()
    path.write_bytes(path.read_bytes()[:50])
    study(SHORT + "methods: [cpgd]")
    assert last_rows()[0]["objective"] == before


def test_each_seed_has_its_own_optimum():
    Path("s.yaml").write_text(
        PAIR.format("{type: squared_distance, center: {uniform: [2, 9]}}", TOTAL)
    )
    study(OWN + "seeds: [1, 2, 5]")
    assert len({end["optimum"] for end in last_rows()}) == 3
    assert all(float(end["gap"]) < 1e-7 for end in last_rows())


@pytest.mark.parametrize(
    ("term", "constraints", "caveat", "reached"),
    [
        ("center: 1", TOTAL, "the optimum is 0, so the gap is absolute", True),
        ("center: 3, weight: 1e-14", TOTAL, None, True),
        ("center: 1", f"{TOTAL}, {TOTAL.replace('2', '3')}", "the problem is infeasible", False),
    ],
)
def test_unusual_optima(term, constraints, caveat, reached):
    Path("s.yaml").write_text(PAIR.format(f"{{type: squared_distance, {term}}}", constraints))
    warnings = study(OWN)
    assert caveat in warnings[0] if caveat else not warnings
    assert all(bool(row["rounds"]) == reached for row in rows("accuracy.csv"))


def test_hpr_finds_the_optimum_of_python_code():
    Path("own.py").write_text(
        "class Cost:\n    smoothness = 1.0\n"
        "    def value(self, x): return float((x - 3) @ (x - 3)) / 2\n"
        "    def gradient(self, x): return x - 3\n"
        "def make(*agent, **args): return Cost()\n"
    )
    Path("s.yaml").write_text(PAIR.format("{type: python, factory: 'own.py:make'}", TOTAL))
    assert "the optimum is hpr's" in study(OWN)[0]
    assert float(last_rows()[0]["optimum"]) == pytest.approx(4, abs=1e-8)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("methods:\n- hpr\n- {name: cpgd, step: [1, fast]}", r"line 5: .*step\[1\].*not 'fast'"),
        ("methods: [hpr, cpdg]", r"line 3: .*did you mean 'cpgd'"),
        ("methods: [hpr]\nvary: {links.los: [0.1]}", r"line 4: .*did you mean 'loss'"),
        ("methods: [cpgd, hpr]\nvary: {links.loss: [0, 0.1]}", r"line 4: .*hpr would go wrong"),
        ("methods: [hpr]\nseed: 3", r"line 4: seed: .*did you mean 'seeds'"),
        ("methods: [hpr]\nseeds: 1..999999999999", "limit of 2,000 runs"),
        ("methods: [hpr, dys]\nseeds: 1..1500", "3,000 runs, and the limit is 2,000"),
        ("methods: [hpr]\nseeds: [1..3, 2]", "the seed 2 is repeated"),
        ("methods: []", "at least one value"),
        ("methods: [hpr, {name: hpr}]", "in the study already"),
        ("methods: [hpr]\naccuracies: [0]", "above 0"),
        ("methods: [hpr]\nversion: 2", "the newest that this cpgd reads"),
        ("methods: [hpr]\nfigure: {against: links.loss}", "does not cross 'links.loss'"),
        ("methods: [{name: cpgd, step: 1}]\nvary: {method.step: [2]}", "keep one of them"),
        ("methods: [{name: python, factory: 'no.py:A'}]", r"line 3: .*no file 'no.py'"),
        ("methods: [{name: rsdd, args: {bound: 1}}]\nvary: {method.args.bound: [2]}", "keep one"),
        ("methods: [hpr]\nset: {method.step: 1}", "give this in `methods`"),
    ],
)
def test_mistakes_are_found_before_anything_runs(text, message):
    with pytest.raises(InputError, match=message) as caught:
        study(SHORT + text)
    assert str(caught.value).startswith("study.yaml")
    assert "\n" not in str(caught.value)
    assert not Path("out").exists()


def test_a_folder_that_holds_something_else_is_left_alone():
    Path("out").mkdir()
    Path("out/results.csv").write_text("mine")
    with pytest.raises(InputError, match="is not a study's"):
        study(SHORT + "methods: [hpr]")
    assert Path("out/results.csv").read_text() == "mine"
    Path("out/results.csv").unlink()
    study(SHORT + "methods: [hpr]\nname: one")
    with pytest.raises(InputError, match="holds the study 'one'"):
        study(SHORT + "methods: [hpr]\nname: two")
    Path("out/study.json").write_text('{"version": 2}')
    with pytest.raises(InputError, match="upgrade cpgd"):
        study(SHORT + "methods: [hpr]\nname: one")


def test_a_failed_run_is_named_and_earlier_ones_are_kept():
    Path("s.yaml").write_text(PAIR.format("{type: quadratic, q: 1}", TOTAL))
    with pytest.raises(RunError, match=r"^dual_subgradient: agent 'a'"):
        study(OWN.replace("[hpr]", "[hpr, dual_subgradient]"))
    assert [end["method"] for end in last_rows()] == ["hpr"]


def test_names_stay_text_in_a_spreadsheet_and_read_back():
    label = '=1+1, <b>&"$x$" 車'
    study(SHORT + f"methods: [{{name: hpr, label: '{label}'}}]")
    assert rows("accuracy.csv")[0]["label"] == "'" + label
    assert set(read_table(Path("out/results.csv"), ["label"]).text("label")) == {label}
    assert store.read_manifest(Path("out")).runs[0].label == label


def test_several_ranks_give_the_same_table(cli, mpirun):
    study(SHORT + "methods: [cpgd, pgd, tracking_admm]")
    cli("study", "study.yaml", "--out", "started", "-n", 2)
    cli("study", "study.yaml", "--out", "joined", launcher=mpirun(2))
    for folder in ("started", "joined"):
        for one, other in zip(last_rows(), last_rows(folder), strict=True):
            assert one["messages"] == other["messages"]
            assert float(one["objective"]) == pytest.approx(float(other["objective"]), abs=1e-8)
        runs = store.finished(Path(folder), store.read_manifest(Path(folder)).runs)
        assert [record.ranks for _, record in runs] == [2, 1, 2]


@pytest.mark.parametrize("ranks", ["1", "2"])
def test_ctrl_c_keeps_the_finished_runs(ranks):
    text = SHORT + "methods: [hpr, {name: cpgd, stop: {seconds: 100}}]"
    Path("study.yaml").write_text(text)
    command = [Path(sys.executable).with_name("cpgd"), "study", "study.yaml", "--out", "out"]
    with subprocess.Popen([*command, "-n", ranks], stderr=subprocess.PIPE, text=True) as process:
        next(line for line in process.stderr if line.startswith("[1/2]"))
        process.send_signal(signal.SIGINT)
        assert "1 of 2 runs finished" in process.stderr.read()
    assert process.returncode == 130
    assert [end["method"] for end in last_rows()] == ["hpr"]
