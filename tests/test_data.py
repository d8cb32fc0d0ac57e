"""Data gives the same arrays however it was saved or passed, or an error that names the cause."""

import io
import itertools
import json
import os
import pickle
import random
import re
import sys
import zipfile
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.sparse as sp
from scipy.io import savemat

import nscolang
from nscolang.compiled import data_faults
from nscolang.data.arrays import DataError, Unranked, arrange, members
from nscolang.data.files import read_data

PLAIN = "X,Y\n1.5,-2000.25\n3,4\n"
VALUES = [[1.5, -2000.25], [3, 4]]
LABELLED = 'set R = {"a", "b"}; set C = {"X", "Y"}; param A[R, C]{}; report r = A'.replace(
    "{}", "%s"
)


@pytest.fixture
def read(tmp_path):
    def solve(content, model='param A[m, 2] = csv("t.csv"); report r = A; report rows = m'):
        (tmp_path / "t.csv").write_bytes(
            content if isinstance(content, bytes) else content.encode()
        )
        (tmp_path / "m.nsco").write_text(model, "utf-8")
        return nscolang.load(tmp_path / "m.nsco").solve()["r"].tolist()

    return solve


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        "1.5,-2000.25\n3,4",
        *(PLAIN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be")),
        PLAIN.replace("X", "Größe").encode("cp1252"),
        PLAIN.replace("\n", "\r\n"),
        PLAIN.replace(",", "\t"),
        "X;Y\n1,5;-2.000,25\n3;4\n",
        "sep=;\nX;Y\n1,5;-2000,25\n3;4\n",
        '"X","Y"\n"1.5","-2,000.25"\n"3","4"\n',
        "X,Y\n۱٫۵,−۲۰۰۰٫۲۵\n۳,۴\n",
        "Measurements,\n\n X , Y ,\n1.5, -2000.25,\n,,\n3, 4,\n\n",
        "Report\nExported,today\n\nname,X,,Y\na,1.5,,-2000.25\nb,3,,4\n",
        "X;Y\n1,5;-2 000,25\n3;4\n",
        ",X,Y\n0,1.5,-2000.25\n1,3,4\n",
        "name,X,Y\nfirst,1.5,-2000.25\nsecond,3,4\n",
    ],
)
def test_a_table_as_people_save_it(read, content):
    assert read(content) == VALUES


def test_columns_by_name_in_any_case_and_order(read):
    model = 'param A[2, 2] = csv("t.csv", "X", "Y"); report r = A'
    assert read("note, y ,x\nok,-2000.25,1.5\n,4,3\n", model) == VALUES


def test_rows_and_columns_are_matched_by_label(read):
    assert read("id,Y,X\nb,4,3\nA ,-2000.25,1.5\n", LABELLED % ' = csv("t.csv")') == VALUES
    years = 'set S = {2030, 2020}; param v[S] = csv("t.csv"); report r = v'
    assert read("year,v\n2020,1\n2030,2\n", years) == [2, 1]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("X,Y\n1,\n3,4\n", "row 2, column `Y` is empty"),
        ("X,Y\n1,2\n3,four\n", "row 3, column `Y` holds `four`"),
        ("X,Y\n1,2\nNaN,4\n", "row 3, column `X` holds `NaN`"),
        ("1,\n3,4\n", "row 1, column 2 is empty"),
        ("X,Y\n1,2\n3\n5,6\n", "row 3 has 1 cells"),
        ("X\tY\n1,234\t2\n", "decimals or thousands"),
        ("X;Y\n1.234;2\n", "decimals or thousands"),
        ("1,2x\n3,4\n", "row 1, column 2 holds `2x`"),
        ("1,#DIV/0!\n3,4\n", "row 1, column 2 holds `#DIV/0!`"),
        ("id,X,Y\na,1,2\nb,3,4\nTotal,4,6\n", "row 4 is the total"),
        ("a,\nb,2\nc,3\n", "row 1, column 2 is empty"),
        ("X,Y\n", "no rows"),
        ("", "is empty"),
    ],
)
def test_a_bad_cell_is_named_and_never_read_as_zero(read, content, cause):
    with pytest.raises(nscolang.ModelError, match=cause):
        read(content)


@pytest.mark.parametrize(
    "given",
    [
        VALUES,
        np.asfortranarray(VALUES),
        sp.coo_matrix(VALUES),
        {"b": {"Y": 4, "X": 3}, "a": [1.5, -2000.25]},
        {("b", "Y"): 4, ("a", "X"): 1.5, ("b", "X"): 3, ("a", "Y"): -2000.25},
        pd.DataFrame(VALUES),
        pd.DataFrame({"Y": [4, -2000.25], "X": [3, 1.5]}, index=["b", "a"]),
        pd.DataFrame({"id": ["b", "a"], "Y": [4, -2000.25], "X": [3, 1.5]}),
        pd.DataFrame(VALUES, ["a", "b"], ["X", "Y"]).stack().iloc[::-1],
    ],
)
def test_data_from_python(given):
    assert nscolang.solve(LABELLED % "", {"A": given})["r"].tolist() == VALUES


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ([[1, 2], [3]], "rows differ in length"),
        ([[1, 2], [3, np.nan]], r"element \[2, 2\] is NaN"),
        ([[1, 2], [3, "4"]], "'4' is not a real number"),
        ([[1, 2], [3, None]], "None is not a real number"),
        ([[1, 2], [3, 1j]], "not a real number"),
        ({"a": [1, 2]}, "no value is given for the label `b`"),
        ({"a": [1, 2], "b": [3, 4], "c": [5, 6]}, "`c` is not in the set"),
        (pd.DataFrame(VALUES, ["a", "a"], ["X", "Y"]), "`a` appears twice"),
    ],
)
def test_bad_data_from_python(given, cause):
    with pytest.raises(nscolang.ModelError, match=cause):
        nscolang.solve(LABELLED % "", {"A": given})


def solve_with(model, *arguments):
    """The report `r`, with data as `--data` gives it."""
    data = {}
    with data_faults():
        for argument in arguments:
            data |= read_data(argument)
    return np.asarray(nscolang.solve(model, data)["r"]).tolist()


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


BY_LABEL = 'set S = {"a", "b"}; param v[S]; report r = v'


@pytest.mark.parametrize(
    "content",
    ["v,id\n2,b\n1,a\n", "2,b\n1,a\n", "note,w,id,V\nx,7,b,2\n,8,a,1\n", "b,a\n2,1\n"],
)
def test_the_flag_finds_the_labels_and_the_column_of_its_name(here, content):
    Path("t.csv").write_text(content)
    assert solve_with(BY_LABEL, "v=t.csv") == [1, 2]


def test_a_named_column_follows_labels_that_are_not_first(read):
    model = 'set S = {%s}; param v[S] = csv("t.csv", "v"); report r = v'
    assert read("v,id\n2,b\n1,a\n", model % '"a", "b"') == [1, 2]
    assert read("v,year\n2,2030\n1,2020\n", model % "2020, 2030") == [1, 2]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("id,p,q\na,1,2\nb,3,4\n", "head its column `v`"),
        ("id,p,note\na,1,x\nb,3,y\n", "head its column `v`"),
        ("v,id\n2,b\n1,c\n", "the label `c` is not in the set"),
    ],
)
def test_the_flag_says_how_to_choose_a_column(here, content, cause):
    Path("t.csv").write_text(content)
    with pytest.raises(nscolang.ModelError, match=cause):
        solve_with(BY_LABEL, "v=t.csv")


def test_a_set_from_a_table(here):
    model = "set S; report r = sum(1 for s in S)"
    Path("t.csv").write_text("Rome\nOslo\nBern\nLima\n")
    assert solve_with(model, "S=t.csv") == 4
    Path("t.csv").write_text("S\nRome\nOslo\n")
    assert solve_with(model, "S=t.csv") == 2
    Path("t.csv").write_text("v,S\n1,a\n2,\n")
    with pytest.raises(nscolang.ModelError, match="row 3, column `S` is empty"):
        solve_with(model, "S=t.csv")


@pytest.mark.parametrize(
    ("label", "page"),
    [("تهران", "cp1256"), ("Москва", "cp1251"), ("Αθήνα", "cp1253"), ("東京", "shift_jis")],
)
def test_a_foreign_code_page_is_refused_only_where_its_letters_matter(read, label, page):
    table = f"id,X,Y\n{label},1.5,-2000.25\nb,3,4\n".encode(page)
    assert read(table) == VALUES
    for model in ('set S = csv("t.csv")', f'set S = {{"{label}", "b"}}'):
        with pytest.raises(nscolang.ModelError, match="UTF-8"):
            read(table, model + '; param v[S] = csv("t.csv", "X"); report r = v')


def test_a_model_in_a_legacy_code_page(here):
    Path("m.nsco").write_text("report r = 1  # تهران", "cp1256")
    assert nscolang.load("m.nsco").solve()["r"] == 1
    Path("m.nsco").write_text('report r = 1\nset S = {"#Москва"}', "cp1251")
    with pytest.raises(nscolang.ModelError, match="line 2 has letters in an unknown encoding"):
        nscolang.load("m.nsco")
    Path("m.nsco").write_text('set S = {"Größe"}; param v[S] = [1]; report r = v', "cp1252")
    assert list(nscolang.load("m.nsco").solve().axes["S"]) == ["Größe"]


def test_a_workbook_by_sheet_column_and_label(here):
    costs = [["Costs"], [], [None, "id", "Y", "X"], [None, "b", 4, 3], [None, "a", -2000.25, "1,5"]]
    workbook("w.xlsx", Notes=[["see below"]], Costs=costs, Stock=[["v"], [1.234], ["2,5"]])
    assert solve_with(LABELLED % ' = xlsx("w.xlsx#costs")') == VALUES
    assert solve_with(LABELLED % "", "A=w.xlsx#Costs") == VALUES
    assert solve_with('report r = xlsx("w.xlsx", "v")') == [1.234, 2.5]


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        ('xlsx("w.xlsx")', "several sheets: Gap, Sum"),
        ('xlsx("w.xlsx#Gaps")', "no sheet `Gaps`"),
        ('xlsx("w.xlsx#Gap")', "row 3, column `Y` is empty"),
        ('xlsx("w.xlsx#Sum")', "row 2, column 2 holds `=A1`"),
        ('xlsx("w.xlsx", "Z")', "no sheet of `w.xlsx` has a row that names `Z`"),
        ('csv("w.xlsx")', "read it with `xlsx`"),
    ],
)
def test_a_bad_workbook_is_named(here, call, cause):
    workbook("w.xlsx", Gap=[["X", "Y"], [1, 2], [3]], Sum=[[1, 2], [3, "=A1"]])
    with pytest.raises(nscolang.ModelError, match=cause):
        solve_with(f"report r = {call}")


def test_workbooks_say_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(nscolang.ModelError, match="pip install openpyxl"):
        solve_with('report r = xlsx("w.xlsx")')


MATLAB = {
    "n": 2,
    "row": np.array([[1, 2]], np.int8),
    "column": np.array([[3.0], [4.0]]),
    "A": sp.csc_array(VALUES),
    "b": sp.csc_array([[0.0], [5.0]]),
    "S": np.array(["p", "q"], object),
    "one": 7.0,
}
FOR_MATLAB = """set S; param row[n], column[S], A[n, n], b[n], one[1, 1]
report r = A @ row + b + column["q"] + one[1, 1]"""


@pytest.mark.parametrize("is_compressed", [False, True])
def test_matlab_arrays_take_the_declared_shape(here, is_compressed):
    savemat("d.mat", MATLAB, do_compression=is_compressed)
    assert solve_with(FOR_MATLAB, "d.mat") == [-3988, 27]
    assert solve_with("param row[1, 2]; report r = row", "row=d.mat") == [[1, 2]]
    assert solve_with("param column; report r = column", "column=d.mat") == [3, 4]
    assert sp.issparse(arrange(read_data("d.mat")["A"], [None, None]))


def test_matlab_files_that_cannot_be_read(here):
    Path("new.mat").write_bytes(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    savemat("struct.mat", {"v": {"field": 1}})
    for file, cause in [("new.mat", "v7.3.*\n.*-v7"), ("struct.mat", "`v` in .* is neither")]:
        with pytest.raises(nscolang.ModelError, match=cause):
            solve_with("param v; report r = v", file)


@pytest.mark.parametrize("file", ["d.mat", "s.mat", "d.npz", "A=d.npy", "d.json", "A=d.xlsx"])
def test_nan_is_refused_by_name_from_every_file(here, file):
    values = np.array([[0, 1], [np.nan, 0]])
    savemat("d.mat", {"A": values})
    savemat("s.mat", {"A": sp.csc_array(values)})
    np.savez("d.npz", A=values)
    np.save("d.npy", values)
    Path("d.json").write_text(json.dumps({"A": values.tolist()}))
    workbook("d.xlsx", A=[[0, 1], ["NaN", 0]])
    cause = r"`A` is wrong: (element \[2, 1\] is NaN|.*row 2, column 1 holds `NaN`)"
    with pytest.raises(nscolang.ModelError, match=cause):
        solve_with("param A[2, 2]; report r = A", file)


class Marker:
    def __reduce__(self):
        return os.mkdir, ("unpickled",)


@pytest.mark.parametrize("file", ["v=d.npy", "d.npz", "v=raw.npy", "v=d.pkl", "raw.mat"])
def test_data_files_are_never_unpickled(here, file):
    np.save("d.npy", np.array([Marker()]))
    np.savez("d.npz", v=np.array([Marker()]))
    for name in ("raw.npy", "d.pkl", "raw.mat"):
        Path(name).write_bytes(pickle.dumps(Marker()))
    with pytest.raises(nscolang.ModelError):
        solve_with("param v; report r = v", file)
    assert not Path("unpickled").exists()


@pytest.mark.parametrize(
    "text",
    [
        'param v = csv("t.csv"); report r = v',
        'set S = xlsx("t.xlsx"); report r = 1',
        'let f(name) = sum(csv(name)); report r = f("t.csv")',
    ],
)
def test_forbidden_files_do_not_show_whether_they_exist(here, text):
    def refusal():
        with pytest.raises(nscolang.ModelError, match="may not read files") as raised:
            nscolang.compile(text, files=False)
        return str(raised.value)

    absent = refusal()
    Path("t.csv").write_text("1\n2\n")
    workbook("t.xlsx", A=[[1], [2]])
    assert refusal() == absent
    assert nscolang.compile(text).solve()["r"] is not None


def test_files_stay_forbidden_when_the_data_names_them(here):
    Path("t.csv").write_text("1\n2\n")
    with pytest.raises(nscolang.ModelError, match="may not read files"):
        nscolang.compile("param f; report r = csv(f)", files=False).solve({"f": "t.csv"})
    assert nscolang.compile("param v; report r = v", files=False).solve({"v": 3})["r"] == 3


def test_an_infinite_cost_is_named_and_an_infinite_bound_is_not():
    model = "param c[2], top[2]; var x[2] in [0, top]; minimize c @ x"
    with pytest.raises(nscolang.ModelError, match=r"`c\[2\]` is infinite"):
        nscolang.solve(model, {"c": [1, np.inf], "top": [1, 1]})
    assert nscolang.solve(model, {"c": [1, 2], "top": [1, np.inf]}).objective == 0
    filtered = model.replace("c @ x", "sum(c[i] * x[i] for i in 1..2 if c[i] < inf)")
    nscolang.compile(filtered).explain({"c": [1, np.inf], "top": [1, 1]})


@pytest.mark.parametrize(("members", "stray"), [('"a", "b"', '"c"'), ("10, 20", "30")])
def test_an_index_outside_a_set_is_named(members, stray):
    model = f"set S = {{{members}}}; set T = {{{stray}}}; param v[S] = [1, 2]\n"
    with pytest.raises(nscolang.ModelError, match=f"`{stray.strip(chr(34))}` is not in the set"):
        nscolang.solve(model + "report r = sum(v[t] for t in T)")


def mutated(content, rng):
    at, end = sorted(rng.randrange(len(content) + 1) for _ in range(2))
    piece = rng.choice([rng.randbytes(1), rng.choice(b'\0\1\16\xff,;\t\n".-e09').to_bytes()])
    return rng.choice(
        [
            *[content[:at] + piece + content[at + 1 :]] * 4,
            content[:at] + piece + content[at:],
            content[:at] + content[end:],
            content[:end] + content[at:],
        ]
    )


def mutated_within(content, rng):
    """An archive that is sound itself, so that the damage reaches the reader of a member."""
    with (
        zipfile.ZipFile(io.BytesIO(content)) as old,
        zipfile.ZipFile(out := io.BytesIO(), "w") as new,
    ):
        victim = rng.choice([name for name in old.namelist() if re.search("sheet|book|npy", name)])
        for name in old.namelist():
            new.writestr(name, mutated(old.read(name), rng) if name == victim else old.read(name))
    return out.getvalue()


GALLERY_TABLES = sorted((Path(__file__).parents[1] / "models").rglob("*.csv"))


@pytest.mark.parametrize(
    "seed", [*GALLERY_TABLES, "d.csv", "d.xlsx", "d.mat", "d.npz", "d.json"], ids=os.path.basename
)
def test_a_damaged_file_gives_data_or_a_diagnostic(here, seed, rounds=150):
    Path("d.csv").write_text("Title\nid;X;Y\na;1,5;-2.000,25\nb;3;4\n")
    workbook("d.xlsx", A=[["id", "X", "Y"], ["a", *VALUES[0]], ["b", *VALUES[1]]])
    savemat("d.mat", MATLAB)
    np.savez("d.npz", A=VALUES, S=["a", "b"])
    Path("d.json").write_text(json.dumps({"A": {"a": VALUES[0], "b": [3, "inf"]}, "S": ["a", 2]}))
    sound, file = Path(seed).read_bytes(), Path("damaged").with_suffix(Path(seed).suffix)
    argument = f"A={file}" if file.suffix in (".csv", ".xlsx") else str(file)
    shapes = (None, [["a", "b"]], [None, None], [["a", "b"], ["X", "Y"]])
    uses = [members, *(partial(arrange, labels=labels) for labels in shapes)]
    rng, arrays = random.Random(0), []
    for turn in range(rounds):
        mutate = mutated_within if sound.startswith(b"PK") and turn % 2 else mutated
        file.write_bytes(mutate(sound, rng))
        with suppress(DataError):
            for value, use in itertools.product(read_data(argument).values(), uses):
                # A changed size makes a sparse matrix that is sound, but slow to arrange.
                if isinstance(value, Unranked) and max(value.array.shape) > 1000:
                    continue
                with suppress(DataError):
                    arrays.append(use(value))
    numbers = [a.data if sp.issparse(a) else a for a in arrays if not isinstance(a, list)]
    assert numbers and not any(np.isnan(array).any() for array in numbers)
