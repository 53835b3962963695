"""A MATPOWER case with two buses and a DC line, for tests to vary."""

from pathlib import Path

from conftest import ROOT

import cpgd
from cpgd.scenarios.importers import import_file
from cpgd.scenarios.importers.matpower import read_case

CASES = ROOT / "tests" / "cases"
# Bus 2 needs 60 MW. The generator at bus 1 gives 0 to 100 MW at 20 $/MWh, and the line takes 40.
LINK = (CASES / "dc_link.m").read_text()
COST_LINE, DC_LINE, NEXT_LINE = 15, 18, 20


def imported(*changes, then=""):
    text = LINK
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    Path("case.m").write_text(text + then, encoding="utf-8")
    return import_file(Path("case.m"))


def solved(text):
    Path("case.yaml").write_text(text, encoding="utf-8")
    result = cpgd.run("case.yaml", verify=True)
    assert result.status == "converged"
    assert (result.verification["status"] == "optimal") != ("type: polynomial" in text)
    return result


def demand_after(statements):
    return read_case(Path("case.m"), LINK + statements).buses[1].demand
