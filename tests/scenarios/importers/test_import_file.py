"""Files of both formats: public problems, packed files, and those that cannot be read."""

import gzip
import math

import pytest
from conftest import SHARED
from imported_scenarios import CASE, MPS, imported, solve

from cpgd.scenarios.files.errors import InputError
from cpgd.scenarios.importers import import_file

DATA = SHARED / "data"
needs_data = pytest.mark.skipif(
    not DATA.is_dir(), reason="the public test data is not in ../shared"
)


@needs_data
@pytest.mark.parametrize(
    ("name", "optimum"),
    [
        ("pglib/pglib_opf_case5_pjm.m", 17479.8969),
        ("pglib/pglib_opf_case14_ieee.m", 2051.52631),
        ("pglib/pglib_opf_case24_ieee_rts.m", 61001.2403),
        ("pglib/pglib_opf_case30_as.m", 767.6021),
        ("pglib/pglib_opf_case118_ieee.m", 93100.7299),
        ("pglib/pglib_opf_case300_ieee.m", 517851.075),
        ("pglib/pglib_opf_case14_ieee__sad.m", math.inf),
        ("qps/HS21.QPS", -99.96),
        ("qps/HS118.QPS", 664.82045),
        ("qps/LOTSCHD.QPS", 2398.4159),
        ("qps/QPCBLEND.QPS", -7.8425409e-3),
        ("qps/AUG3DCQP.QPS", 993.36215),
    ],
)
def test_public_problems_reach_their_published_optimum(name, optimum):
    assert solve(import_file(DATA / name))[0] == pytest.approx(optimum, rel=1e-6)


@pytest.mark.parametrize("name", ["small.MPS.gz", "small"])
def test_packed_and_unnamed_files(tmp_path, name):
    (tmp_path / name).write_bytes(gzip.compress(MPS.encode("utf-16")))
    assert solve(import_file(tmp_path / name))[0] == pytest.approx(5.75)


@pytest.mark.parametrize(("text", "name"), [(CASE, "two.m"), (MPS, "small.mps")])
def test_a_file_cut_short_is_refused(text, name):
    for end in range(0, len(text) - 2, 3):
        with pytest.raises(InputError, match=name):
            imported(text[:end], name)


def test_other_formats_are_refused():
    with pytest.raises(InputError, match="neither a MATPOWER case"):
        imported("Minimize\n x\nEnd\n", "small.lp")
