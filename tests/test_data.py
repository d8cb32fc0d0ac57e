"""Data gives the same arrays however it was saved or passed, or an error that names the cause."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import nscolang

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
