"""The ranks of a large problem start while it is read, and end in silence if it is refused."""

import pytest

import cpgd
from cpgd.runner.launch import launcher, start
from cpgd.runner.launch.local import job

SCENARIO = """\
agents:
  - ids: {file: a.csv}
    objective: {type: squared_distance, center: {file: a.csv, column: a}}
"""


@pytest.fixture
def started(tmp_path, monkeypatch):
    """The processes that have been started by the time that the scenario is built."""
    (tmp_path / "s.yaml").write_text(SCENARIO)
    processes, seen, launch, build = [], [], job.Job.start, start.runnable_model

    def noted(self):
        processes.append(launch(self))
        return processes[-1]

    def built(*arguments, **options):
        seen.extend(processes)
        return build(*arguments, **options)

    monkeypatch.setattr(job.Job, "start", noted)
    monkeypatch.setattr(job, "LARGE_PROGRAM", 0)
    monkeypatch.setattr(start, "runnable_model", built)
    monkeypatch.setattr(start, "LARGE_FILE", 0)
    monkeypatch.setattr(launcher, "cores", lambda: 2)
    return seen


def test_the_early_ranks_solve(started, tmp_path):
    (tmp_path / "a.csv").write_text("id,a\n1,5\n2,7\n")
    result = cpgd.run(tmp_path / "s.yaml", ranks=2)
    assert result.ranks == 2 and result.x == pytest.approx([5, 7], abs=1e-4)
    assert [process.returncode for process in started] == [0]


def test_a_mistake_ends_the_early_ranks(started, tmp_path, capfd):
    (tmp_path / "a.csv").write_text("id,a\n1,5\n2,x\n")
    with pytest.raises(cpgd.InputError, match="line 3: 'x' in column 'a' is not a number"):
        cpgd.run(tmp_path / "s.yaml", ranks=2)
    assert [process.returncode for process in started] == [0]
    assert capfd.readouterr() == ("", "")
