"""Tables as people save them: the right numbers, or a message that names the line."""

import datetime
import gzip
import io

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bernbench as bb
from bernbench.targets.tables.data_files import DataFile

X, Y = [0, 1.5, 2], [-0.25, 1208.5, 3]
PLAIN = "t,v\n0,-0.25\n1.5,1208.5\n2,3\n"
BODY = PLAIN.partition("\n")[2]


def read(content, **chosen):
    return DataFile.of("t.csv", **chosen).read(
        content.encode() if isinstance(content, str) else content
    )


def commas(text, delimiter):
    return text.translate(str.maketrans({",": delimiter, ".": ","}))


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(stream := io.BytesIO())
    return stream.getvalue()


CELLS = [["t", "v"], *zip(X, Y, strict=True)]
SAME = {
    "plain": PLAIN,
    "no header": BODY,
    **{
        f"delimiter {d!r}": PLAIN.replace(",", d) for d in (";", "\t", " ", "   ", ", ", ",\t", "|")
    },
    **{f"decimal commas {d!r}": commas(PLAIN, d) for d in (";", "\t", " ", "; ")},
    **{f"bare decimal commas {d!r}": commas(BODY, d) for d in (";", "\t", " ")},
    **{name: f"é\n{PLAIN}".encode(name) for name in ("utf-8-sig", "utf-16", "utf-32", "cp1252")},
    "utf-16 unmarked": PLAIN.encode("utf-16-le"),
    "mark on a number": BODY.encode("utf-8-sig"),
    "line ends": "t,v\r\n0,-0.25\r1.5,1208.5\r\r\n2,3\x1a",
    "empty rows": "\n \nt,v,\n\n0,-0.25,\n,,\n1.5,1208.5,\n2,3,\n,,\n",
    "title": "Growth, run 3 of 2024; plot 7\nRows,3\nRange,1,10\n\n" + PLAIN,
    "title alone": "Growth in 2024\n" + BODY,
    "title and spaces": "Run 3 of May 2024\n" + BODY.replace(",", " "),
    "units": "t,v\n(s),(m)\n" + BODY,
    "units and spaces": "time (s)  top speed\n" + BODY.replace(",", "  "),
    "comments": "# t v\n0 -0.25\n# 1 7\n1.5 1208.5\n2 3\n",
    "aligned tabs": "t\t\tv\n0\t\t-0.25\n1.5\t1208.5\n2\t\t3\n",
    "quoted": '"t","v"\n"0","-0,25"\n"1,5","1208,5"\n"2","3"\n',
    "notes": 't,v,note\n0,-0.25,"a; b, c\nd"\n1.5,1208.5\n2,3,5" wide\n',
    "thousands": 't,v\n0,−0.25\n1.5,"1,208.5"\n2,.3D+1\n',
    "thousands points": "t;v\n0;-0,25\n1,5;1.208,5\n2;3\n",
    "thousands gaps": "t;v\n0;-0,25\n1,5;1\u202f208,5\n2;3\n",
    "separator line": "sep=:\n" + PLAIN.replace(",", ":"),
    "markdown": "```\n| t | v |\n|---|---|\n| 0 | -0.25 |\n| 1.5 | 1208.5 |\n| 2 | 3 |\n```\n",
    "called x and y": "id,Y (m),X\na,-0.25,0\nb,1208.5,1.5\nc,3,2\n",
    "workbook": workbook(a=CELLS),
    "packed": gzip.compress(PLAIN.encode()),
    "labels": "n,t,v\na,0,-0.25\nb,1.5,1208.5\nc,2,3\n",
    "row numbers": ",t,v\n0,0,-0.25\n1,1.5,1208.5\n2,2,3\n",
    "named row numbers": "Row No,t,v\n1,0,-0.25\n2,1.5,1208.5\n3,2,3\n",
    "pandas without names": ",0,1\n0,0,-0.25\n1,1.5,1208.5\n2,2,3\n",
    "identifiers": "id,t,v\n17,0,-0.25\n4,1.5,1208.5\n9,2,3\n",
    "R, a subset": '"t" "v"\n"3" 0 -0.25\n"8" 1.5 1208.5\n"5" 2 3\n',
    "R, with names": "t\tv\nann\t0\t-0.25\nbob\t1.5\t1208.5\ncy\t2\t3\n",
    "marks in labels": "n,t,v\n#1,0,-0.25\n% fat,1.5,1208.5\n# c,9,9\nb,2,3\n",
    "marks in all labels": "n,t,v\n#a,0,-0.25\n#b,1.5,1208.5\n#c,2,3\n",
    "spaces in thousands": "0\t-0.25\n1.5\t1 208.5\n2\t3\n",
    "one unit each": 't,v\n0 s,-$0.25\n1.5 s,"$1,208.5"\n2 s,$3\n',
    "per cent": "t;v\n0;-0,25%\n1,5;1208,5 %\n2;3%\n",
    "a column named 20": "t,20\n" + BODY,
    "a note beside": "t,v\n0,-0.25,,mean,404\n1.5,1208.5\n2,3\n,,,checked\n",
    "later sheet": workbook(a=[["Notes", 1]], b=[["Title"], [], *([None, *r] for r in CELLS)]),
    "printed frame": "     t       v\n0  0.0   -0.25\n1  1.5  1208.5\n0  2.0    3.00\n",
    "empty column": "t,note,v\n0,,-0.25\n1.5,,1208.5\n2,,3\n",
    "numbered labels": "n,t,v\nPlot 1,0,-0.25\nPlot 2,1.5,1208.5\nPlot 13,2,3\n",
    "any identifiers": "id,t,v\n7a-1,0,-0.25\n3f-9,1.5,1208.5\n0c-2,2,3\n",
    "label of two lines": 'n,t,v\n"a\nb",0,-0.25\nc,1.5,1208.5\nd,2,3\n',
    "text in cells": workbook(a=[["0", "-0,25"], [1.5, "1208,5"], [2, 3]]),
}


@pytest.mark.parametrize("name", SAME)
def test_the_same_points(name):
    data = read(SAME[name])
    assert (data.x.tolist(), data.y.tolist()) == (X, Y)


@given(
    st.lists(st.tuples(*[st.floats(-1e6, 1e6) | st.integers(-9999, 9999)] * 3), min_size=2),
    st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,"]),
    st.sampled_from(["", "a b c\n", "Title\n\na b c\n"]),
)
def test_a_table_is_never_misread(rows, marks, top):
    text = top + "".join(f"{a!r} {b!r} {c!r}\n" for a, b, c in rows)
    try:
        data = read(text.translate(str.maketrans(" .", marks)), y=3)
    except bb.InvalidProblem as error:
        assert "Give decimal (--decimal) as" in str(error)
    else:
        assert [*zip(data.x, data.y, strict=True)] == [(a, c) for a, _, c in rows]


@pytest.mark.parametrize(
    ("content", "chosen", "y"),
    [
        ("1,1.234\n2,5\n", {}, [1.234, 5]),
        ("1;1.234\n2;5.678\n", {}, [1.234, 5.678]),
        ("1;1,234\n2;5\n", {}, [1.234, 5]),
        ("1\t1,234\n2\t0,500\n", {}, [1.234, 0.5]),
        ('1.5,"1,234"\n2,5\n', {}, [1234, 5]),
        ("1,5\t1.234\n2\t5\n", {}, [1234, 5]),
        ("1\t1,234\n2\t5\n", {"decimal": "point"}, [1234, 5]),
        ("1\t1.234\n2\t5\n", {"decimal": ","}, [1234, 5]),
        (workbook(a=[["1,5", 1.234], [2, 5]]), {}, [1.234, 5]),
        (workbook(a=CELLS, b=[[1, 2], [3, 4]]), {"sheet": "B"}, [2, 4]),
        ("a,2,1\nb,c,d\n1,2,3\n", {"x": "b", "y": "D"}, [3]),
        ("# t a b\n1 2 3\n", {"y": "b"}, [3]),
        ("t,a,b\ns,m,kg\n1,2,3\n", {"y": "b"}, [3]),
        ('"a" "b"\n"1" 5 6\n"2" 7 8\n', {"x": "a", "y": "b"}, [6, 8]),
        ("x\ty\n1\t5\t6\n2\t7\t8\n", {}, [6, 8]),
        ("Version,1\nt,v\n5,6\n7,8\n", {"x": 2, "y": 1}, [5, 7]),
        ("T,t,b\n1,2,3\n", {"y": "T"}, [1]),
        ("w,a,b\n1,2,3\n", {"weights": "w"}, [3]),
        ("t\tΔp\tb\n1\t−2\t3\n".encode(), {"y": "Δp"}, [-2]),
        ("°C,µg/m³,b\n1,2,3\n\n".encode("cp1252"), {"y": "µg/m³"}, [2]),
        ("t,für,b\n1,2,3\n".encode("cp850"), {"y": "b"}, [3]),
        ("t;Größe €;b\n1;2;3\n".encode("cp1252"), {"y": "größe €"}, [2]),
    ],
)
def test_what_settles_a_reading(content, chosen, y):
    data = read(content, **chosen)
    assert data.y.tolist() == y
    assert any("is read as 1234" in note for note in data.source["notes"]) == (1234 in y)


def test_it_says_what_it_read():
    source = read("Title\n\nt,v,w,n\n0,1,2,a\n# 1,2,3\n\n2,3,4,b\n", weights=3).source
    assert source["lines"] == [4, 7]
    assert (source["x"], source["weights"]) == (["column 1 't'"], "column 3 'w'")
    assert source["unused"] == "column 4 'n'"
    assert source["notes"] == ["Skipped as text or comments: lines 1 and 5."]
    assert read("t,v\n?,?\n0,1\n").source["notes"] == ["The header is lines 1 and 2."]


@pytest.mark.parametrize(
    ("content", "chosen", "message"),
    [
        *(
            (f"t,v\n{row}\n{BODY}", {}, "in line 2")
            for row in (
                "1,",
                ",1",
                "1",
                "1,nan",
                "1,1e999",
                "n/a,n/a",
                "#N/A,1",
                "1,ca. 2",
                "1,1_0",
            )
        ),
        ("1,n/a\n" + BODY, {}, "'n/a', which is no finite number, in line 1"),
        ("1,about 2\n" + BODY, {}, "line 1: 'about 2' stands beside numbers"),
        (PLAIN + "Rest,5\nend\n", {}, "'Rest'.* in line 5. There is no number in line 6"),
        (PLAIN + "3,4,5\n", {}, "line 5: it has 3 cells, but the header has 2"),
        ("t,v\n0,5,1,5\n1,5,2,5\n", {}, "line 2: it has 4 cells"),
        (BODY + "3,4,5\n", {}, "line 4: it has 3 cells, but others have 2"),
        ("1 2 3\n4 6\n7 8 9\n", {}, "line 2: it has 2 cells, but most rows have 3"),
        ('t,v,n\n0,1,"\n1,2,"\n2,3,a\n', {}, "line 2: a cell runs on"),
        ("1\t1,234\n2\t5\n", {}, "line 1: '1,234' can be 1.234 or 1234"),
        ("1;987\n2;1.234\n", {}, "line 2: '1.234' can be 1.234 or 1234"),
        (PLAIN, {"decimal": "comma"}, "decimal mark really"),
        ("n,t,v,w\na,1,2,3\nb,3,4,5\n", {}, "x and y from: column 2 't', column 3 'v'"),
        ("run,site,t,v\n1,a,2,3\n2,b,4,5\n", {}, "x and y from: column 1 'run', column 3 't'"),
        ("t,v\n1,2024-01-01\n2,2024-01-02\n", {}, "Only x can be dates"),
        ("t,v\n2024-01-31,2\n2024-02-30,4\n", {}, "'2024-02-30'.* line 3"),
        ("t,v\n2024-01-31,2\n2024-13-01,4\n", {}, "'2024-13-01'.* line 3"),
        ("t,v\n01/02/2024,2\n01/03/2024,4\n", {}, "--dates day-first or --dates month-first"),
        ("t,v\n13/02/2024,2\n02/14/2024,4\n14/02/2024,5\n", {}, "'02/14/2024'"),
        ("country,2023,2024\nPeru,1,2\nChad,3,5\n", {}, "line 1: .*--header or --no-header"),
        ("0,1\n0.0,0.4\n1.0,0.2\n", {}, "line 1: .*--header or --no-header"),
        ("n,t,v\na,1,2\nb,3,4\nTotal,4,6\n", {}, "line 4: .*--totals skip"),
        ("n,t,v\na,1,2\nb,3,4\nc,5,1\nYhteensä,9,7\n", {}, "line 5: .*--totals skip"),
        ("t,v\n1,2\n#GETTING_DATA,3\n4,5\n", {}, "line 3.*--skip-missing"),
        ("0,1,2,3,4\n5,6,7,8,9\n", {}, "--transpose"),
        ("t,v\n1,3 mm\n2,4 cm\n", {}, "line 3: .* mixes units: it has 'cm' here, and 'mm'"),
        ("1 3 mm\n2 4 cm\n3 4 cm\n", {}, "mixes units"),
        ("t,v\n1,3\n2,4%\n3,5\n", {}, "mixes units"),
        ("t,v\n1,3\n2,few\n3,5\n", {"skip_missing": True}, "'few'"),
        (gzip.compress(PLAIN.encode())[:-9], {}, "damaged .gz"),
        (workbook(a=[*CELLS, [3, "=A1"]]), {}, "empty in line 5.* formula"),
        (workbook(a=CELLS, b=CELLS), {}, "'a', 'b' all hold numbers"),
        ('n,t,v\n"a,1,2\n"b",2,3\nc,3,5\n', {}, "line 2: a cell runs on"),
        ("t,v\n2024-01-01 23:00,1\n23:30,2\n", {}, "'23:30'.* line 3"),
        ("v\n1,5\n2,7\n", {"decimal": "comma"}, "only column 1"),
        (workbook(a=CELLS)[:900], {}, "damaged"),
        (b"\xd0\xcf\x11\xe0", {}, ".xls"),
        (b"\x89PNG\r\n\x1a\n\0\0\0", {}, "not text"),
        ("", {}, "no rows"),
        ("t,v\n", {}, "no numbers"),
        ("v\n1\n2\n", {}, "only column 1"),
        (PLAIN, {"y": "speed"}, "no column 'speed' for y.* column 2 'v'"),
        (PLAIN, {"x": 0}, "no column '0'"),
        (PLAIN, {"x": 1, "y": "t"}, "chosen twice"),
        ("t,v,v\n1,2,3\n", {"y": "v"}, "Give its number"),
        ("t,v,w\n1,2,3\n\n2,3,-1\n", {"weights": "w"}, "negative in line 4"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_named(content, chosen, message):
    with pytest.raises(bb.InvalidProblem, match=f"^t.csv: .*{message}"):
        read(content, **chosen)


def test_every_bit_survives_and_a_fault_is_found_beyond_the_sample(tmp_path):
    table = np.random.default_rng(0).normal(size=(3000, 3))
    np.savetxt(path := tmp_path / "t.dat", table, header="a b c")
    assert bb.read_data(path, ["a", "b"]) == bb.Data(table[:, :2], table[:, 2])
    path.write_text(path.read_text() + "1 2 -\n")
    with pytest.raises(bb.InvalidProblem, match="line 3002"):
        bb.read_data(path, y="c")


@pytest.mark.parametrize(
    ("content", "chosen", "points"),
    [
        ("id,day,height\n7,1,5\n8,2,6\n", {"x": "day"}, [(1, 5), (2, 6)]),
        ("k,x,y\n7,1,5\n8,2,6\n", {"y": "y"}, [(1, 5), (2, 6)]),
        ("id,day,height\n7,1,5\n8,2,6\n", {"y": "height"}, [(1, 5), (2, 6)]),
        ("t,10,20\n1,0,5\n2,0,6\n", {"y": "20"}, [(1, 5), (2, 6)]),
        ("% ethanol,density\n1,5\n2,6\n", {"x": "% ethanol"}, [(1, 5), (2, 6)]),
        ("c,2023,2024\na,1,5\nb,2,6\n", {"header": True, "y": "2024"}, [(1, 5), (2, 6)]),
        ("0,1\n1,5\n2,6\n", {"header": False}, [(0, 1), (1, 5), (2, 6)]),
        ("n,t,v\na,1,5\nb,2,6\nTotal,3,11\n", {"totals": "skip"}, [(1, 5), (2, 6)]),
        ("n,t,v\na,1,5\nb,2,6\nTotal,3,11\n", {"totals": "keep"}, [(1, 5), (2, 6), (3, 11)]),
        ("t,1,2,3,4\nv,5,6,7,8\n", {"transpose": True}, [(1, 5), (2, 6), (3, 7), (4, 8)]),
        ("t,v\n1,5\n3,NA\n,7\n2,6\n4,\n", {"skip_missing": True}, [(1, 5), (2, 6)]),
        ("20240131,5\n20240201,6\n", {"dates": "none"}, [(20240131, 5), (20240201, 6)]),
    ],
)
def test_a_flag_or_a_name_settles_the_points(content, chosen, points):
    data = read(content, **chosen)
    assert [*zip(data.x, data.y, strict=True)] == points


def test_it_says_what_it_took_off_and_left_out():
    notes = read("t,v\n1,5%\n2,NA\n3,\n4,6%\n", skip_missing=True).source["notes"]
    assert notes == [
        "Took '%' off column 2 'v'.",
        "Left out 2 rows with a missing value: lines 3 and 4.",
    ]


@pytest.mark.parametrize(
    ("first", "second", "order"),
    [
        ("2024-01-31", "2024-02-01", None),
        ("2024/1/31", "2024/2/1", None),
        ("20240131", "20240201", None),
        ("31.01.2024", "01.02.2024", None),
        ("1/31/24", "2/1/24", None),
        ("24-01-31", "24-02-01", "year-first"),
        ("31-Jan-24", "1-Feb-24", None),
        ('"January 31, 2024"', '"Feb 1, 2024"', None),
        ("2024-01-31T02:00:00+02:00", "2024-02-01T00:00Z", None),
        ("1/31/2024 12:00 AM", "2/1/2024 0:00", None),
        ("2024-01-31,00:00", "2024-02-01,00:00", None),
        ("2024-01-31 01:00+01", "2024-01-31 19:00-05", None),
        ("2024-01-31 00:00:00,00:00", "2024-02-01 00:00:00,00:00", None),
        ("1/31/2024,12:00,a.m.,+00:00", "1/31/2024,1:00,p.m.,-11:00", None),
        ("24-Jan-31", "24-Feb-01", "year-first"),
        ("31JAN2024", "01FEB2024", None),
        (datetime.date(2024, 1, 31), datetime.datetime(2024, 2, 1), None),
    ],
)
def test_dates_are_days_since_1970(first, second, order):
    content = f"{first},5\n{second},6\n"
    if not isinstance(first, str):
        content = workbook(a=[["day", "v"], [first, 5], [second, 6]])
    data = read(content, dates=order)
    assert (data.x.tolist(), data.y.tolist(), data.dates) == ([19753, 19754], [5, 6], True)


def test_a_time_after_a_space_is_part_of_the_date():
    data = read("2024-01-31 06:00 5\n2024-01-31 18:00 6\n")
    assert (data.x.tolist(), data.y.tolist()) == ([19753.25, 19753.75], [5, 6])


@pytest.mark.parametrize("form", ["{0!r},{1!r}", "{0!r} {1!r}\r", "a,{0!r},{1!r}"])
def test_a_large_file_is_read_as_a_small_one_is(form):
    points = np.random.default_rng(0).normal(size=(6000, 2))
    rows = [form.format(*point) for point in points.tolist()]
    data = read("\n".join(["# made up", *rows]))
    assert data == bb.Data(*points.T) and data.source["lines"] == [2, 6001]
    assert read("\n".join([*rows[:5000], "", *rows[5000:]])).source["lines"] == [1, 6001]
    for fault in (
        form.replace("{1!r}", "nan"),
        form.replace("a,", "Total,").replace("{1!r}", "9 9,9"),
    ):
        with pytest.raises(bb.InvalidProblem, match="line 5001"):
            read("\n".join([*rows[:5000], fault.format(1, 2), *rows[5000:]]))


def test_memory_that_runs_out_names_the_file(monkeypatch):
    def exhausted(*_):
        raise MemoryError

    monkeypatch.setattr("bernbench.targets.tables.data_files.read_grid", exhausted)
    with pytest.raises(bb.InvalidProblem, match=r"^t\.csv: memory ran out"):
        read(PLAIN)


@pytest.mark.parametrize("year", ["00", "29", "30", "68", "69", "99"])
def test_a_year_of_two_digits_is_in_the_century_that_strptime_gives_it(year):
    meant = datetime.datetime.strptime(f"30/01/{year}", "%d/%m/%y") - datetime.datetime(1970, 1, 1)
    for month in ("/01/", "-Jan-", " January "):
        assert read(f"t,v\n30{month}{year},5\n31{month}{year},6\n").x[0] == meant.days


def two_rows(first, second, delimiter=","):
    return f"{first},1.5,50\n{second},2.5,51\n".replace(",", delimiter)


@pytest.mark.parametrize(
    ("content", "x"),
    [
        (two_rows("Jan-70", "Feb-70"), [0, 31]),
        (two_rows("Dec-23", "Jan-24"), [19692, 19723]),
        (two_rows("1/13/1970 12:00 AM", "1/13/1970 6:00 PM", " "), [12, 12.75]),
        (two_rows("6:00 AM", "6:00 PM", " "), [0.25, 0.75]),
        (two_rows("1970-01-02 06:00 +0600", "1970-01-02 06:00 -0600", " "), [1, 1.5]),
        (two_rows("12:00:00", "120:00:00"), [0.5, 5]),
        (two_rows("0 days 06:00:00", "2 days 00:00:00"), [0.25, 2]),
        (workbook(a=[[datetime.timedelta(d), y, 9] for d, y in ((0.5, 1.5), (3, 2.5))]), [0.5, 3]),
        (
            workbook(
                a=[[datetime.date(1970, 1, 2), datetime.time(h), h / 6 + 0.5] for h in (6, 12)]
            ),
            [1.25, 1.5],
        ),
    ],
)
def test_times_are_x_however_they_are_split(content, x):
    data = read(content, transpose=False)
    assert (data.x.tolist(), data.y.tolist()) == (x, [1.5, 2.5])


@pytest.mark.parametrize(
    "cells",
    [
        "2024-Q1|2024-Q2",
        "Q1|Q2",
        "Jan|Feb",
        "Mai 24|Okt 24",
        "Week 1|Week 2",
        "1h30|2h15",
        "<1|~2",
        "Jan 15 10:30|Feb 15 10:30",
    ],
)
def test_a_column_that_is_not_understood_is_not_passed_over(cells):
    content = two_rows(*cells.split("|"))
    with pytest.raises(bb.InvalidProblem, match=r"column 1 has .*--x and --y"):
        read(content)
    with pytest.raises(bb.InvalidProblem, match=r"column 1 has .*--x\."):
        DataFile.of("t.csv").chosen(content.encode(), needs_y=False)
    assert read(content, x=2, y=3) == read(content, x=2) == bb.Data([1.5, 2.5], [50, 51])


@pytest.mark.parametrize(
    ("content", "chosen", "x"),
    [
        ("24-01-05,1\n24-02-03,2\n", {"dates": "year-first"}, [19727, 19756]),
        ("24/01/05,1\n24/02/03,2\n", {"dates": "year-first"}, [19727, 19756]),
        ("99-01-05,1\n99-02-03,2\n", {"dates": "year-first"}, [10596, 10625]),
        ("Jan-05,1\nJan-06,2\n", {"dates": "month-first"}, [12784, 13149]),
        ("12:00,1\n18:00,2\n00:00,4\n06:00,3\n", {"dates": "next-day"}, [0.5, 0.75, 1, 1.25]),
        ("06:00,1\n00:00,2\n18:00,4\n12:00,3\n", {"dates": "next-day"}, [0.25, 0, -0.25, -0.5]),
        ("12:00,1\n18:00,2\n06:00,4\n", {"dates": "same-day"}, [0.5, 0.75, 0.25]),
        ("1970-01-02 00:00 CET 5\n1970-01-03 00:00 CEST 6\n", {"y": 4}, [1, 2]),
        ("t,v,w\n1,5,7\n2,NA,8\n3,NA,8\n4,,9\n", {"y": 3}, [1, 2, 3, 4]),
        ("a b\n0 10 1\n1 20 2\n", {"header": True}, [10, 20]),
        ("Some title\n1 10 1\n2 20 2\n", {"header": False}, [1, 2]),
    ],
)
def test_the_flag_that_a_stop_names_settles_it(content, chosen, x):
    ((key, value),) = chosen.items()
    flag = {"dates": f"--dates {value}", "y": "--y", "header": "--header"}[key]
    with pytest.raises(bb.InvalidProblem, match=flag):
        read(content)
    assert read(content, **chosen).x.tolist() == x


@pytest.mark.parametrize("header", ["", "Dosis\n"])
def test_one_column_with_decimal_commas(header):
    def column(content, **chosen):
        return DataFile.of("t.csv", **chosen).chosen(content.encode(), False).values[0].tolist()

    content = header + "1,5\n2,5\n3,25\n"
    with pytest.raises(bb.InvalidProblem, match=r"'1,5' can be one number or two.*--decimal comma"):
        column(content)
    assert column(content, decimal="comma") == [1.5, 2.5, 3.25]
    assert column(content, decimal="point") == column("a,b\n1,5\n2,5\n3,25\n") == [1, 2, 3]


@pytest.mark.parametrize(
    ("count", "form", "total"),
    [
        (4, "s;{0};{1}", "Somme;{0};{1}"),
        (4, "s;{0};{1}", ";{0};{1}"),
        (4, "s;{0};{1}", "Razem;;{1}"),
        (4, "s;{0};{1}", "Razem;4;{1}"),
        (4, "{0};{1}", "Somme;{1}"),
        (4, "{0};{1}", "{0};{1}"),
        (12_000, "s;{0};{1}", "Somme;{0};{1}"),
    ],
)
def test_a_sum_is_caught_whatever_its_label_or_the_size_of_the_file(count, form, total):
    points = np.random.default_rng(0).integers(1, 800, (count, 2)) / 8
    rows = [*(form.format(*point) for point in points), total.format(*points.sum(axis=0))]
    content = "\n".join(rows).replace(".", ",")
    with pytest.raises(bb.InvalidProblem, match=f"line {count + 1}: .*--totals skip"):
        read(content, decimal="comma")
    assert read(content, decimal="comma", totals="skip") == bb.Data(*points.T)


def test_subtotals_and_a_mean_go_with_the_sum():
    rows = "a,1,2 b,2,7 c,4,-4 I,7,5 d,5,3 e,8,2 II,13,5 Tout,20,10 Moyenne,4,2"
    data = read(rows.replace(" ", "\n"), totals="skip")
    assert data == bb.Data([1, 2, 4, 5, 8], [2, 7, -4, 3, 2])
    assert read("1,1\n2,2\n3,3\n6,6\n", totals="skip") == bb.Data([1, 2, 3], [1, 2, 3])


@pytest.mark.parametrize(
    "x", [[1, 2, 3], [0, 1, 2, 3], [0, 1, 2, 3] * 2, [5, 10, 15, 30, 60], 2.0 ** np.arange(30)]
)
def test_a_line_through_the_origin_has_no_total(x):
    assert read("".join(f"a,{each},{3 * each}\n" for each in x)).x.tolist() == list(x)
