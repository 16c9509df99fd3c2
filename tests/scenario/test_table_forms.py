"""An ordinary table gives the rows of a clean one. An ambiguous one is refused at its place."""

import csv
import io
import re
from random import Random

import pytest

from swarm.tables import TableError, Wanted, parse_table, reading
from swarm.tables.bulk import BulkReader

CLEAN = "robot,a,b,y\nKüche,1.5,-2,3\n007,0.25,1200.5,-1\nKüche,4,5e-3,6\n"
ROWS = {"Küche": [[1.5, -2, 3], [4, 0.005, 6]], "007": [[0.25, 1200.5, -1]]}
HEAD, *BODY = LINES = CLEAN.splitlines()
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def each_line(change):
    return "".join(change(k, line) + "\n" for k, line in enumerate(LINES))


ORDINARY = {
    **{code: CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "utf-16-be with a mark": ("\ufeff" + CLEAN).encode("utf-16-be"),
    "cp1252": CLEAN.encode("cp1252"),
    "decomposed accent": CLEAN.replace("ü", "u\u0308", 1),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "doubled cr": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.rstrip(),
    "ctrl-z": CLEAN + "\x1a",
    **{f"separator {s!r}": CLEAN.replace(",", s) for s in (";", "\t", " ", "   ", "|", ", ", " ; ")},
    "separator hint": "sep=;\n" + GERMAN,
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "decimal comma": GERMAN,
    "decimal comma and tabs": GERMAN.replace(";", "\t"),
    "decimal comma and spaces": GERMAN.replace(";", " "),
    "quoted decimal comma": re.sub(r"[^;\n]+", r'"\g<0>"', GERMAN).replace(";", ","),
    "thousands with a point": GERMAN.replace("1200", "1.200"),
    "thousands with a comma": CLEAN.replace("1200.5", '"1,200.5"'),
    "thousands with a space": GERMAN.replace("1200", "1\u202f200"),
    "minus sign": CLEAN.replace("-2", "−2"),
    "all quoted": re.sub(r"[^,\n]+", r'"\g<0>"', CLEAN),
    "excel text formula": CLEAN.replace("007", '="007"'),
    "blank rows": "\n" + CLEAN.replace("\n", "\n\n,,,\n  \n"),
    "comments": "# robot, a, b and y\n" + CLEAN.replace("\n", "\n# checked, twice\n% so\n// on\n"),
    "row put out of use": CLEAN + "#007,9,9,9\n",
    "numpy header": "# " + CLEAN,
    "title": "Survey of 3 May,,,\nby robot; y in m\n\n" + CLEAN,
    "header case and spaces": "\n".join([" ROBOT , a,b , Y ", *BODY]),
    "header repeated": "\n".join([HEAD, BODY[0], "\ufeff" + HEAD, *BODY[1:]]),
    "pandas index": each_line(lambda k, line: f"{k - 1 if k else ''},{line}"),
    "pandas index saved again": each_line(lambda k, line: f"{k - 1 if k else 'Unnamed: 0'},{line}"),
    "r row names": each_line(lambda k, line: f'"{k or ""}",{line}'),
    "target first": each_line(lambda k, line: ",".join(reversed(line.rsplit(",", 1)))),
}


@pytest.mark.parametrize("form", ORDINARY)
def test_an_ordinary_table_gives_the_clean_rows(desk, form):
    desk.table(ORDINARY[form])
    assert desk.rows() == ROWS
    summary = desk.accepted()
    assert (summary["agents"], summary["variables"]) == (["Küche", "007"], ["a", "b"])


REFUSED = {
    "empty cell": (CLEAN.replace("0.25", ""), "line 3, column 'a': the cell is empty"),
    **{
        cell: (CLEAN.replace("0.25", cell), f"line 3, column 'a': {cell!r} is not a finite number")
        for cell in ("NaN", "inf", "-Infinity", "1e999", "n/a", "#DIV/0!", "1_0", "0x10", "5%", "2 kg", "(2)")
    },
    "no agent": (CLEAN.replace("007", ""), "line 3, column 'robot': the cell is empty"),
    "error in the first column": ("a,robot,y\n1,r,2\n#N/D,r,3\n", "line 3, column 'a'"),
    "huge": (CLEAN.replace("0.25", "1e200"), "line 3, column 'a': 1e+200 is beyond the limit"),
    "remarks": (each_line(lambda k, line: line + ",note"), "list `features` without this column"),
    "short row": (CLEAN + "007,1\n", "line 5: the row has 2 cells"),
    "bare decimal comma": (CLEAN.replace("0.25", "0,25"), "line 3: the row has 5 cells"),
    "open quote": (CLEAN.replace("007", '"007'), "line 3: a quote is not closed"),
    "doubtful comma": ("robot;a;y\nr;1,234;2\n", "line 2, column 'a': '1,234' may be 1234 or 1.234"),
    "doubtful point": ("robot;a;y\nr;1.234;2\n", "line 2, column 'a': '1.234' may be 1.234 or 1234"),
    "two marks": (GERMAN.replace("0,25", "0.25"), "line 3, column 'a': '0.25' does not fit"),
    "column twice": (CLEAN.replace("a,b", "a,a"), "line 1: two columns are named 'a'"),
    "missing column": (CLEAN.replace("robot", "robots"), "Did you mean 'robots'?"),
    "unnamed column": (CLEAN.replace("a,b", "a,"), "column 3 holds '-2' but has no name"),
    "no header": ("\n".join(BODY), "line 1: no header"),
    "row above the header": (BODY[0] + "\n" + CLEAN, "line 1: a row of data above the header"),
    "second header": (CLEAN + "robot,b,a,y\n007,1,2,3\n", "line 5: a second header"),
    "total": (CLEAN + "Total,5,5,8\n", "line 5, column 'robot': 'Total' looks like a summary"),
    "two spellings": (CLEAN + "küche,5,5,8\n", "line 5, column 'robot': 'küche' and 'Küche' differ only"),
    "name or comment": (CLEAN + "#4,1,2,3\n", "line 5, column 'robot': '#4' may be a name or a comment"),
    "row numbers": (each_line(lambda k, line: f"{k or 'id'},{line}"), "seems to number the rows"),
    "header only": (HEAD, "no rows under the header"),
    "empty": ("", "the table is empty"),
    "workbook": (b"PK\x03\x04....", "is a spreadsheet"),
    "zero byte": (CLEAN.replace("007", "0\0"), "line 3: a zero byte"),
    "two encodings": (CLEAN.encode() + "Küche,1,2,3".encode("cp1252"), "line 5: not UTF-8"),
}


@pytest.mark.parametrize("form", REFUSED)
def test_a_doubtful_table_is_refused(desk, form):
    content, message = REFUSED[form]
    desk.table(content)
    refusal = desk.refusal()
    assert "t.csv" in refusal
    assert message in refusal


@pytest.mark.parametrize(
    ("name", "code"), [("Кухня", "cp1251"), ("厨房", "gbk"), ("台所", "cp932"), ("Łódź", "cp1250")]
)
def test_another_code_page_must_be_named(desk, name, code):
    content = CLEAN.replace("Küche", name).encode(code)
    desk.table(content)
    assert re.search(r"t.csv, line 2: .*`encoding: ", desk.refusal())
    desk.table(content, f"encoding: {code}")
    assert desk.rows()[name] == ROWS["Küche"]


@pytest.mark.parametrize("name", ["Größe", "Estação", "l’été", "Jyväskylä 20°", "Þórður"])
def test_western_text_is_read_with_a_note(desk, name):
    desk.table(CLEAN.replace("Küche", name).encode("cp1252"))
    summary = desk.accepted()
    assert summary["agents"][0] == name
    assert "Windows-1252" in summary["notes"][0]


@pytest.mark.parametrize(("mark", "value"), [(",", 1.234), (".", 1234)])
def test_the_decimal_key_settles_a_doubt(desk, mark, value):
    desk.table("robot;a;y\nr;1,234;2\n", f'decimal: "{mark}"')
    assert desk.rows() == {"r": [[value, 2]]}


def test_unused_columns_may_hold_anything(desk):
    desk.table('note,robot,"wind\nspeed",y\n"a, ""b""\nc",r,1,2\n,r,3,4\n', "features: [Wind Speed]")
    assert desk.rows() == {"r": [[1, 2], [3, 4]]}


@pytest.mark.parametrize("header", ["robot,tag", "tag,robot"])
def test_a_hash_on_every_row_is_part_of_a_name(desk, header):
    desk.table(f"{header},a,y\n#1,#1,1,2\n#2,#2,3,4\n", "features: a")
    assert desk.rows() == {"#1": [[1, 2]], "#2": [[3, 4]]}


@pytest.mark.parametrize("row", ["#5,r,1,2", "# 5,r,1,2"])
@pytest.mark.parametrize("features", ["[a]", "[n, a]"])
def test_a_row_behind_a_comment_mark_is_counted(desk, row, features):
    desk.table(f"n,robot,a,y\n4,r,1,2\n{row}\n", f"features: {features}")
    assert "skipped 1 row put out of use by a comment mark, from line 3" in desk.accepted()["notes"][0]


def test_dropped_rows_are_counted(desk):
    desk.table(CLEAN + "007,,1,2\n007,nan,1,2\nKüche,1,inf,2\n007,1,2,lost\n007,1", "bad_rows: drop")
    assert desk.rows() == ROWS
    assert "t.csv: dropped 5 rows" in desk.accepted()["notes"][0]


def test_dropping_never_removes_a_whole_agent_or_table_quietly(desk):
    desk.table(CLEAN + "r3,,1,2\n", "bad_rows: drop")
    assert "line 5, column 'robot': every row of 'r3' was dropped" in desk.refusal()
    desk.table(REFUSED["remarks"][0], "bad_rows: drop")
    assert "line 2, column 'note': every row was dropped" in desk.refusal()


def test_a_long_table_keeps_its_values_and_lines(monkeypatch):
    monkeypatch.setattr(reading, "_BATCH_CELLS", 20)
    random, text = Random(0), io.StringIO()
    notes = ["plain"] * 20 + ["two\nlines", 'a "b", c']
    rows = [[f"r{k % 3}", random.gauss(0, 1e3), random.choice(notes), random.random()] for k in range(300)]
    csv.writer(text, lineterminator="\n").writerows([["robot", "a", "note", "y"], *rows])
    table = parse_table(text.getvalue(), "t", Wanted({"robot": ()}, ("a", "y")))
    assert table.numbers.tolist() == [[row[1], row[3]] for row in rows]
    lines = text.getvalue().split("\n")
    assert table.lines.tolist() == [k for k, line in enumerate(lines, 1) if re.match(r"r\d,", line)]


def test_reading_in_bulk_agrees_with_reading_row_by_row(monkeypatch):
    odd = ["", " ", '"1"', '" 2"', '""', '"a b"', "1,5", "1.5", "1.234", "#r", " #3", "%", "nan", "1_0", "x"]
    odd += ['r"', '"r" ', "+.5e1", "1d2", "٣", "\u00a07", "1 000", "r.1", "\x0c", "\u2028", "1\x1f"]

    def outcome(text):
        try:
            table = parse_table(text, "t", Wanted({"robot": ()}, ("y",), rest=True, drop=True))
        except TableError as error:
            return str(error)
        labels = table.texts["robot"]
        return table.numbers.tolist(), labels.values, labels.codes.tolist(), table.lines.tolist(), table.notes

    random, texts = Random(1), []
    for _ in range(1000):
        mark, separator = random.choice(".,"), random.choice(",;\t |")
        rows = [["robot", "a", "y"], ["r", f"0{mark}5", "2"], ["s", "3", "4"]]
        rows[random.choice([1, 2])][random.randrange(3)] = random.choice(odd)
        texts.append("\n".join(separator.join(row) for row in rows))
    quick = [outcome(text) for text in texts]
    monkeypatch.setattr(BulkReader, "read", lambda self, lines: None)
    for text, found in zip(texts, quick, strict=True):
        assert found == outcome(text), text


def test_plain_rows_are_not_read_one_by_one(monkeypatch):
    monkeypatch.delattr(reading._Reader, "_convert")
    for form in ("crlf", "decimal comma", "all quoted", "pandas index", "trailing separator"):
        text = ORDINARY[form].replace("\r", "")
        assert parse_table(text, "t", Wanted({"robot": ()}, rest=True)).numbers[1, 1] == 1200.5
