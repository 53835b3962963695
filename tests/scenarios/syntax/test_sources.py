"""A scenario is built again only when its files have changed."""

import pickle

import pytest

import cpgd
from cpgd.scenarios.files.errors import InputError
from cpgd.scenarios.format import model
from cpgd.scenarios.syntax import library


def test_a_run_builds_again_only_after_a_data_file_has_changed(tmp_path, monkeypatch):
    (data := tmp_path / "a.csv").write_text("a\n1\n2\n")
    objective = {"type": "squared_distance", "center": {"file": data, "column": "a"}}
    scenario = cpgd.Scenario(agents=[{"ids": [1, 2], "objective": objective}])
    run = cpgd.run  # its modules load on first use, and some of them import `read_model`
    with monkeypatch.context() as patch:
        patch.delattr(model, "read_model")
        assert run(scenario).x == pytest.approx([1, 2], abs=1e-4)
    data.write_text("a\n3\n4\n")
    assert cpgd.run(scenario).x == pytest.approx([3, 4], abs=1e-4)
    data.unlink()
    with pytest.raises(InputError, match="there is no file"):
        cpgd.run(scenario)


@pytest.mark.parametrize("name", library.bundled())
def test_a_run_leaves_the_scenario_as_it_was(name):
    scenario = cpgd.load(name).updated({"stop": {"iterations": 12}})
    fresh = pickle.loads(pickle.dumps(scenario))
    cpgd.run(scenario)
    assert cpgd.run(scenario).x.tolist() == cpgd.run(fresh).x.tolist()
