"""Reading CSV files."""

import io
import random

import numpy as np
import pytest
from saved_files import save

from cpgd.scenarios.files.errors import InputError
from cpgd.scenarios.files.table_writer import write_table
from cpgd.scenarios.files.tables import read_table


@pytest.mark.parametrize(
    "text",
    [
        "id,demand\n007,1.5\nb c,-2",
        "id;demand\n007;1,5\nb c;−2\n",
        "id\tdemand\n007\t1.5\nb c\t-2\n",
        "id | demand\n007 | 1.5\nb c | -2\n",
        "sep=:\nid:demand\n007:1.5\nb c:-2\n",
        ' ID , Demand\xa0\n 007\xa0, 1.5\n "b c" , -2 \n',
        '"id","demand"\n"007","1,5"\n"",""\n"b c","-2"\n',
        'Demand, 2024\n# id, demand, in "kW\n\nid,demand,\n\n007,1.5,\n,,\nb c,-2,,\n\n',
        ',demand,id,note\n0,1.5,007,5" pipe\n1,-2,b c,"two\nlines"\n',
        "# id,demand\n007,1.5e0\nb c,-2.\n",
    ],
)
def test_layouts(text):
    table = read_table(save(text), ["id", "demand"])
    assert len(table) == 2
    assert table.text("id").tolist() == ["007", "b c"]
    assert table.numbers("demand").tolist() == [1.5, -2]


def test_other_columns_and_lines():
    table = read_table(save('Title\nid,Note\n\na,"x\ny"\nb,z\n'), ["id"])
    assert table.columns == ["id", "Note"]
    assert table.has("note") and not table.has("notes")
    assert table.text("note").tolist() == ["x\ny", "z"]
    assert [table.line(0), table.line(1)] == [4, 6]


@pytest.mark.parametrize(
    ("text", "decimal", "values"),
    [
        ("a;x\n1;1.234\n2;0,5", None, [1234, 0.5]),
        ("a;x\n1;1.234\n2;0.5", None, [1.234, 0.5]),
        ("a;x\n1;1,234\n2;1.234.567", None, [1.234, 1234567]),
        ("a;x\n1;1 234,5\n2;1'000", None, [1234.5, 1000]),
        ("a;x\n0,5;1,234", None, [1.234]),
        ("a;x\n1;1,234", ",", [1.234]),
        ("a;x\n1;1,234", ".", [1234]),
        ("a,x\n1,1.234", None, [1.234]),
        ('a,x\n1,"1,234.5"\n2,"12,34,567"', None, [1234.5, 1234567]),
        ('a,x\n0.5,"1,234"', None, [1234]),
        ("x\n1,5\n2", None, [1.5, 2]),
        ("x\n-Inf\n.inf\n∞", None, [-np.inf, np.inf, np.inf]),
    ],
)
def test_numbers(text, decimal, values):
    table = read_table(save(text), ["x"], decimal=decimal)
    assert table.numbers("x", infinite=True).tolist() == values


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id;load\na;1\nb;1,234", "line 3: '1,234' .* ambiguous.*`decimal: \",\"`"),
        ("id;load\na;1.234", "line 2: '1.234' .* ambiguous"),
        ("id;load\n1.10;1,234", "line 2: '1,234' .* ambiguous"),
        ("id;load\na;1.5\nb;1,5", "line 3: '1,5' .* decimal mark"),
        ("id,load\na,1\nb,NaN", "line 3: 'NaN' .* not a number"),
        ("id,load\na,1\nb,1-2", "line 3: '1-2' .* not a number"),
        ("id,load\na,1_0", "line 2: '1_0' .* not a number"),
        ("id,load\na,1e999", "line 2: .* must be finite"),
        ("id,load\na,1\nb", "line 3: column 'load' is empty"),
        ("id,load\n ,1", "line 2: column 'id' is empty"),
        ("id,load\na,1,5", "line 2: 3 cells, but the header has 2"),
        ('id,load\na,1\n"b,2\nc,3', "line 3: a quote opens"),
        (f"id,load\n{'a' * 201},1", "line 2: .* the limit is 200"),
        ("Title\nid;laod\na;1", "line 2: no column 'load'; did you mean 'laod'"),
        ("id,load,LOAD\na,1,2", "line 1: column 'load' appears 2 times"),
        ("id,load\n,\n", "line 1: there are no rows"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=f"data.csv, {message}"):
        table = read_table(save(text), ["id", "load"])
        table.text("id")
        table.numbers("load")


@pytest.mark.parametrize("container", [list, np.array])
def test_written_files_read_back_unchanged(container):
    rng = random.Random(0)
    names = ["".join(rng.choices("=+-@'\"#,;<&$|a1.é東", k=rng.randint(1, 4))) for _ in range(3000)]
    names += ["two\nlines", "\tindented", "007", "-5"]
    values = [rng.gauss() * 10.0 ** rng.randint(-300, 300) for _ in names]
    stream = io.StringIO()
    write_table(stream, {"=name": container(names), "value": container(values)})
    table = read_table(save(stream.getvalue()), ["=name", "value"])
    assert table.text("=name").tolist() == names
    assert table.numbers("value").tolist() == values
