import numpy as np
import pytest

from owclink._support.tables.tables import parse_table, read_table
from owclink.errors import InputError


def table_of(text, **options):
    return parse_table(text, "f.csv", **options)


def time_and_x(text):
    table = table_of(text)
    return [table.column(n, unit=u).numbers().tolist() for n, u in [("t", "s"), ("x", "m")]]


SAME_TABLE = {
    "clean": "t,x\n0,1.5\n0.5,-2\n",
    "semicolons": "t;x\n0;1,5\n0,5;-2",
    "tabs": "t\tx\n0\t1,5\n0,5\t-2\n",
    "bars": "t | x\n0 | 1.5\n0.5 | -2\n",
    "blanks": "  t (s)   x (m)\n  0   1.5\n 0.5  -2\n",
    "blanks and decimal commas": "t x\n0 1,5\n0,5 -2\n",
    "ruled": "t    x\n---- ----\n0    1.5\n0.5  -2\n",
    "padded": "t , x\n0 , 1.5\n0.5 , -2 \n",
    "declared": "sep=;\nt;x\n0;1,5\n0,5;-2\n",
    "quoted": '"t","x"\n"0","1,5"\n"0,5","-2"\n',
    "titles": "Walk 3, in the lab\nRate,100\n,\nt,x\n0,1.5\n0.5,-2\n",
    "padded title": "Walk 3;\nt;x\n0;1,5\n;\n0,5;-2\n;\n",
    "comments": "# a\nt,x\n% b\n0,1.5\n// c\n0.5,-2\n# end",
    "commented header": "# made by numpy\n# t x\n0 1.5\n0.5 -2\n",
    "remark below": "t,x\n0,1.5\n0.5,-2\n\nExported by a phone\n",
    "trailing delimiters": "t,x,\n0,1.5,\n0.5,-2,,,\n",
    "empty first column": ",t,x\n,0,1.5\n,0.5,-2\n",
    "index column": ",t,x\n0,0,1.5\n1,0.5,-2\n",
    "units row": "t,x\nms,cm\n0,150\n500,-200\n",
    "bracketed units row": "T,X\n(ms),[cm]\n\n0,150\n500,-200\n",
    "units in brackets": "T (µs),X [mm]\n0,1500\n5e5,-2000\n",
    "units as suffixes": "t_ms,X in cm\n0,150\n500,-200\n",
    "units after slashes": "t/ms,x / cm\n0,150\n500,-200\n",
    "notes": 'note,t,x,more\n"a, ""b""\nc",0,1.5\n5" up,0.5,-2,z\n',
    "gaps elsewhere": "t,other,x\n0,NaN,1.5\n0.5,,-2\n",
    "typeset": "t,x\n+0,\u00a01.5\n.5,−2.\n",
    "thousands": "t;x_mm\n0;1.500,0\n0,5;-2.000\n",
    "thousands by blanks": "t;x_mm\n0;1\u202f500\n0,5;-2 000\n",
    "semicolons and points": "t;x\n0.000;1.500\n0.500;-2.000\n",
    "three decimals": "t;x\n0,000;1,500\n0,500;-2,000\n",
}


@pytest.mark.parametrize("text", SAME_TABLE.values(), ids=SAME_TABLE)
def test_ways_of_saving_one_table(text):
    assert time_and_x(text) == [[0, 0.5], [1.5, -2]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t,x\n0,\n1,2\n2,3", "line 2: the value of column 'x' is missing"),
        ("t,x\n,1\n1,2\n2,3", "line 2: the value of column 't' is missing"),
        ("t,x\nabc,1\n1,2\n2,3", "line 2: column 't' holds 'abc'"),
        ("t,x\nNaN,NaN\n1,2\n2,3", "line 2: .* missing"),
        ("t,x\n0,1\n\n#N/A,2\n2,3", "line 4: .* missing"),
        ("t,x\n0,1\n1,2\n2", "line 4: a value is missing"),
        ("t,x\n0,1\n1,1e999", "line 3: .* not a finite number"),
        ("t,x\n0,1\n1,1_0", "line 3: .*'1_0'"),
        ("t,x\n0,1\nt,x\n1,2", "line 3: column 't' holds 't'"),
        ("t,x\n0,1\n1,2\nTotal,3", "line 4: column 't' holds 'Total'"),
        ("t,x\n0,1,5\n0,5,2,5", "line 2: 3 values.*decimal commas"),
        ("t x y\n0 1 2\n1 2\n2 3 4", "line 3: a value is missing"),
        ("t;x\n0,5;1,5\n1,5;1.250", "line 3: .*thousands separator"),
        ('t,x\n0.5,"1,500"\n1.5,"2,000"', "line 2: .*thousands separator"),
        ("t,x (furlong)\n0,1", "'furlong', which cannot be converted to m; use one of: m, km"),
        ("t,x\ns,furlong\n0,1", "'furlong'"),
        ("t,x_deg\n0,1", "'deg', which cannot be converted"),
        ("t,x_cm\ns,mm\n0,1", "both cm and mm"),
        ("t,x_m,X (cm)\n0,1,2", "both give x"),
        ("t,y\n0,1", "no column 'x_m'; its columns are 't', 'y'"),
        ("0,1\n1,2", "no header"),
        ("t,x\n", "no rows of numbers"),
        ("", "is empty"),
        ("t;x\n0;500\n1;1.250", "line 3: .*thousands separator"),
        ("Volts\n1,5\n2,5", "two numbers, or one with a decimal comma"),
    ],
)
def test_faults_are_named(text, message):
    with pytest.raises(InputError, match=rf"f\.csv.*{message}"):
        time_and_x(text)


@pytest.mark.parametrize(
    "text",
    [
        "1e-5,2e-6\n0,3.5e-5\n",
        "Gains\n1e-5 2e-6\n0 3,5e-5\n",
        ",LED 1,LED 2\nPD 1,1e-5,2e-6\nPD 2,0,3.5e-5\n",
        ",a,b\n0,1e-5,2e-6\n1,0,3.5e-5\n",
        "a;1,0E-05;2,0E-06;\nb;0;3,5E-05;\n",
    ],
)
def test_matrices(text):
    assert table_of(text).matrix().tolist() == [[1e-5, 2e-6], [0, 3.5e-5]]


@pytest.mark.parametrize(
    "text",
    ["a,,2\nb,3,4", "x,1,2\n3,4,5", "1,,2\n3,,4", "nan,1\nnan,2", "1,2\n3,4,5", ",2\n3,4\n5,6"],
)
def test_a_matrix_with_holes_is_refused(text):
    with pytest.raises(InputError, match="line 1"):
        table_of(text).matrix()


@pytest.mark.parametrize(
    "text",
    [
        "Model,X1\nInterval,1e-6\nLength,3\n\nTIME,CH1\n0,0.25\n1e-6,0.5\n2e-6,1\n",
        "x-axis,1\nsecond,Volt\n+0E+00,+250E-03\n+1E-06,+500E-03\n+2E-06,+1E+00\n",
        "X,CH1,Start,Increment,\nSequence,Volt,0,1e-6\n0,0.25,\n1,0.5,\n2,1,\n",
        "Length,3,,0,0.25,\nSource,CH1,,1e-6,0.5,\n,,,2e-6,1,\n",
        "Time;Channel A\n(us);(mV)\n\n0,0;250,0\n1,0;500,0\n2,0;1000,0\n",
        "Volts\n0.25\n0.5\n1\n",
    ],
)
def test_oscilloscope_exports(text):
    assert table_of(text).numeric_columns[-1].numbers(unit="V").tolist() == [0.25, 0.5, 1]


def test_lines_names_and_metadata():
    table = table_of("Rate,100\n\nTime Stamp (s),Label\n# c\n0,a\n\n1, b\n")
    assert (len(table), table.lines, table.preamble) == (2, [5, 7], [["Rate", "100"]])
    assert [(c.name, c.unit) for c in table.columns] == [("time_stamp", "s"), ("label", "")]
    assert table.column("absent", "timestamp").index == 0
    assert table.find("absent") is None
    assert table.column("label").texts() == ["a", "b"]
    assert str(table.error(1, "bad")) == "f.csv, line 7: bad"


def test_limits():
    assert len(table_of("x\n1\n2\n", max_rows=2)) == 2
    with pytest.raises(InputError, match="limit of 2 rows"):
        table_of("x\n1\n2\n3\n", max_rows=2)
    with pytest.raises(InputError, match="limit of 10,000 columns"):
        table_of("1," * 20_000)


def test_random_tables_come_back_exactly(tmp_path):
    random = np.random.default_rng(1)
    dialects = [(",", "."), (";", ","), (";", "."), ("\t", ","), (" ", "."), ("|", ",")]
    for trial in range(120):
        rows = 70_000 if trial == 0 else random.integers(1, 9)
        values = random.normal(size=(rows, random.integers(3, 6))) * 10.0 ** random.integers(-6, 6)
        values = values.round(random.integers(0, 12))
        delimiter, mark = dialects[trial % len(dialects)]
        lines = [delimiter.join(map(repr, row)).replace(".", mark) for row in values.tolist()]
        header = [delimiter.join("pqrxy"[: values.shape[1]])] * random.integers(2)
        (tmp_path / "f").write_text("\n".join(header + lines))
        assert np.array_equal(read_table(tmp_path / "f").matrix(), values), lines[:9]
