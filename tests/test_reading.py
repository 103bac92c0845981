"""Every way of saving a table gives the clean table, or a message that names the cause."""

import gzip
import sys
import tracemalloc
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyreadstat
import pytest

from sds_nb.checks.messages import InputError, SDSWarning, worded
from sds_nb.cohort.inputs import cohort_from_table
from sds_nb.tables import cells as columns
from sds_nb.tables import delimited
from sds_nb.tables.reading import as_table, read_table


@pytest.fixture
def table():
    rng = np.random.default_rng(0)
    change = rng.normal(2, 3, 60).round(1)
    return pd.DataFrame(
        {
            "side": rng.choice(["left", "droit é", "a, b; c"], 60),
            "change": change,
            "better": (change + rng.normal(0, 1, 60) > 2).astype(float),
            "cost": rng.normal(5000, 900, 60).round(2),
            "age": np.where(np.arange(60) == 7, np.nan, rng.integers(40, 90, 60)),
        }
    )


def assert_same(found, expected):
    pd.testing.assert_frame_equal(found.astype(object), expected.astype(object), check_column_type=False)


def saved(tmp_path, content, name="data.csv", encoding="utf-8"):
    path = tmp_path / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
    return path


def csv(table, **options):
    return table.to_csv(index=False, **{"lineterminator": "\n", **options})


TEXT_FORMS = {
    "plain": csv,
    "semicolons": lambda t: csv(t, sep=";"),
    "decimal comma": lambda t: csv(t, sep=";", decimal=","),
    "quoted decimal comma": lambda t: csv(t, decimal=","),
    "tabs": lambda t: csv(t, sep="\t", decimal=","),
    "bars": lambda t: csv(t, sep="|"),
    "spaces": lambda t: csv(t, sep=" "),
    "all quoted": lambda t: csv(t, quoting=1),
    "old Mac": lambda t: csv(t, lineterminator="\r"),
    "titles": lambda t: "Knee study\nExported,today\n\n" + csv(t),
    "padded title": lambda t: "Knee study,,,,\n,,,,\n" + csv(t),
    "group names": lambda t: "Patient,Outcome,Outcome,Other,Other\n" + csv(t),
    "hint": lambda t: "sep=;\n" + csv(t, sep=";"),
    "empty rows": lambda t: csv(t).replace("\n", "\n\n  \n,,,,\n", 3) + ",,,,\n\n",
    "footnote": lambda t: csv(t) + "\nSimulated data\n",
    "trailing separator": lambda t: csv(t).replace("\n", ",\n"),
    "padded": lambda t: csv(t.rename(columns=" {} ".format)).replace("left", " left\xa0"),
    "thousands": lambda t: csv(t.assign(cost=t["cost"].map("{:,.2f}".format))),
    "minus sign": lambda t: csv(t).replace("-", "−"),
    "missing mark": lambda t: csv(t, na_rep="#N/A"),
}


@pytest.mark.parametrize("form", TEXT_FORMS)
def test_text_layouts(table, tmp_path, form):
    assert_same(read_table(saved(tmp_path, TEXT_FORMS[form](table))), table)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_unicode_encodings(table, tmp_path, encoding):
    assert_same(read_table(saved(tmp_path, csv(table), encoding=encoding)), table)


def test_code_pages_are_never_guessed_silently(table, tmp_path):
    western = saved(tmp_path, csv(table).replace(" é", "é"), encoding="cp1252")
    with pytest.warns(SDSWarning, match="read as cp1252"):
        assert "droité" in set(read_table(western)["side"])
    assert "cp1252" in cohort_from_table(western, change="change", anchor="better").warnings[0]
    cyrillic = saved(tmp_path, "пол,возраст\nж,61\n", encoding="cp1251")
    with pytest.raises(InputError, match="`encoding`"):
        read_table(cyrillic)
    assert list(read_table(cyrillic, encoding="cp1251")) == ["пол", "возраст"]


def test_a_late_cell_settles_the_decimal_mark(tmp_path):
    rows = "a;b\n" + "1.250;2\n" * 500
    assert read_table(saved(tmp_path, rows + "1;2,5\n"))["a"][0] == 1250
    assert read_table(saved(tmp_path, rows + "1;2.5\n"))["a"][0] == 1.25
    assert read_table(saved(tmp_path, rows), decimal=",")["a"][0] == 1250


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("a,b\n", "no rows"),
        ("a;b\n1.250;2\n", "Give `decimal`"),
        ("a,b,c\n1,2,3\n4,5\n6,7,8\n", "Line 3 has 2 cells"),
        ("a,b,c\n1,2,3\n4,5,6\n4,5,6,7\n" + "1,2,3\n" * 3, "Line 4 has 4 cells"),
        ('a,b,c\n1,",3\n4,5,6\n7,",9\n', "quotation mark in line 2"),
        ("1,2,3\n4,5,6\n", "where column names should be"),
        (bytes(range(256)) * 4, "not a table"),
        (b"PK\x03\x04 cut short", "cannot be read"),
        (b"PAR1 cut short", "cannot be read"),
        (b"$FL2 cut short", "cannot be read"),
        (b"\xd0\xcf\x11\xe0 cut short", "cannot be read"),
    ],
)
def test_unreadable_files_name_the_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=message) as caught:
        read_table(saved(tmp_path, content))
    assert "\n" not in str(caught.value)


def test_a_remark_may_run_over_lines(tmp_path):
    found = read_table(saved(tmp_path, 'a,b,c\n1,"sore, stiff, tired,\nbut walks",3\n4,well,6\n'))
    assert found["b"].tolist() == ["sore, stiff, tired, but walks", "well"]


def test_none_is_an_answer_and_not_a_gap(tmp_path):
    assert read_table(saved(tmp_path, "pain,x\nNone,1\nMild,2\nNA,3\n"))["pain"].count() == 2


WRITERS = {
    "xlsx": lambda t, path: t.to_excel(path, index=False, startrow=2, startcol=1),
    "parquet": lambda t, path: t.to_parquet(path),
    "sav": lambda t, path: pyreadstat.write_sav(t, str(path)),
    "zsav": lambda t, path: pyreadstat.write_sav(t, str(path), compress=True),
    "dta": lambda t, path: t.to_stata(path, write_index=False, version=118),
    "xpt": lambda t, path: pyreadstat.write_xport(t, str(path)),
    "gz": lambda t, path: path.write_bytes(gzip.compress(csv(t).encode())),
    "xls": lambda t, path: path.write_text(csv(t, sep="\t"), "utf-8"),  # text under Excel's name
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_other_formats(table, tmp_path, suffix):
    WRITERS[suffix](table, path := tmp_path / f"data.{suffix}")
    assert_same(read_table(path), table)


def test_sheets(table, tmp_path):
    def workbook(**sheets):
        with pd.ExcelWriter(path := tmp_path / "data.xlsx") as writer:
            for name, sheet in sheets.items():
                sheet.to_excel(writer, sheet_name=name, index=False)
        return path

    assert_same(read_table(workbook(notes=pd.DataFrame({"About": ["Simulated"]}), data=table)), table)
    path = workbook(Pilot=table.head(20), Trial=table)
    with pytest.raises(InputError, match="'Pilot', 'Trial'"):
        read_table(path)
    for sheet in ("trial", 2, "2"):
        assert_same(read_table(path, sheet=sheet), table)


def test_zips(table, tmp_path):
    with zipfile.ZipFile(path := tmp_path / "data.zip", "w") as archive:
        archive.writestr("__MACOSX/._data.csv", "\0")
        archive.writestr("README.txt", "Simulated")
        archive.writestr("data.csv", csv(table))
    assert_same(read_table(path), table)
    table.head(9).to_excel(tmp_path / "pilot.xlsx", index=False)
    with zipfile.ZipFile(path, "a") as archive:
        archive.write(tmp_path / "pilot.xlsx", "pilot.xlsx")
    with pytest.raises(InputError, match="`member`"):
        read_table(path)
    assert_same(read_table(path, member="pilot.xlsx"), table.head(9))


@pytest.mark.parametrize("suffix", ["xlsx", "parquet", "sav", "dta", "xpt", "gz"])
def test_cell_limit(table, tmp_path, monkeypatch, suffix):
    WRITERS[suffix](table, path := tmp_path / f"data.{suffix}")
    monkeypatch.setattr(columns, "MAX_CELLS", 100)
    with pytest.raises(InputError, match="limit of 100 cells"):
        read_table(path)


def test_a_zip_is_refused_before_it_fills_the_memory(tmp_path, monkeypatch):
    with zipfile.ZipFile(path := tmp_path / "data.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("data.csv", "a,b\n" + "1,2\n" * 10_000_000)
    monkeypatch.setattr(columns, "MAX_CELLS", 10_000)
    tracemalloc.start()
    with pytest.raises(InputError, match="10,000 cells"):
        read_table(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10_000_000  # a quarter of the unpacked text
    monkeypatch.setattr(delimited, "MAX_BYTES", 2**20)
    with pytest.raises(InputError, match="GiB"):
        read_table(path)


def test_column_limit(tmp_path):
    with pytest.raises(InputError, match="51,000 columns"):
        read_table(saved(tmp_path, ",".join(f"c{j}" for j in range(51_001)) + "\n"))


@pytest.mark.parametrize(
    ("suffix", "module", "extra"),
    [
        ("xlsx", "python_calamine", "excel"),
        ("sav", "pyreadstat", "stats"),
        ("parquet", "pyarrow.parquet", "parquet"),
    ],
)
def test_a_missing_extra_names_its_command(table, tmp_path, monkeypatch, suffix, module, extra):
    WRITERS[suffix](table, path := tmp_path / f"data.{suffix}")
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=rf'pip install "\.\[{extra}\]"'):
        read_table(path)


@pytest.mark.parametrize("improved", [1, "1", "Much Better"])
def test_value_labels(table, tmp_path, improved):
    coded = table[["change"]].assign(
        success=np.where(np.arange(60) < 3, 9, 2 - table["better"]),
        clinic=np.resize([3.0, 1, 2], 60),
        grade=np.resize([1.0, 2, 3, 3, 2], 60),
        pain=np.resize(np.arange(11.0), 60),
    )
    pyreadstat.write_sav(
        coded,
        str(path := tmp_path / "data.sav"),
        variable_value_labels={
            "success": {1: "much better", 2: "same", 9: "no answer"},
            "clinic": {1: "York", 2: "Bath", 3: "Hull"},
            "grade": {1: "low", 2: "middle", 3: "high"},
            "pain": {0: "none", 10: "worst"},
        },
        variable_measure={"clinic": "nominal", "grade": "ordinal", "pain": "nominal"},
        missing_ranges={"success": [9]},
    )
    for source in (path, read_table(path)):
        cohort = cohort_from_table(source, change="change", anchor="success", improved=improved)
        assert cohort.terms == ["clinic[Bath]", "clinic[Hull]", "grade", "pain"]
        assert np.array_equal(cohort.y > 0, table["better"][3:])
        assert cohort.origin.source == path.resolve()
    new = cohort.encoder.transform({"clinic": [2, "hull"], "grade": [1, 1], "pain": [0, 0]})
    assert new.to_numpy()[:, :2].tolist() == [[1, 0], [0, 1]]


def test_old_excel_dates_and_errors_are_not_numbers():
    found = read_table(Path(__file__).with_name("files") / "simulated.xls")
    assert found.iloc[0].tolist() == ["left", 4.5, "2024-01-31 00:00:00"]
    assert np.isnan(found["change"][1])


def test_stata_labels_and_single_precision(table, tmp_path):
    stored = table[["better"]].assign(
        pre=np.float32(table["cost"] / 100).round(1),
        post=np.float32((table["cost"] / 100).round(1) + table["change"]),
        arm=pd.Categorical(np.resize(["usual", "new", "sham"], 60), ["usual", "new", "sham"]),
    )
    stored.to_stata(path := tmp_path / "data.dta", write_index=False)
    cohort = cohort_from_table(path, before="pre", after="post", anchor="better")
    assert cohort.terms == ["pre", "arm[new]", "arm[sham]"]
    assert np.array_equal(cohort.x, table["change"])


@pytest.mark.filterwarnings("ignore::sds_nb.SDSWarning")
@pytest.mark.parametrize("name", ["data.csv", "data.xlsx"])
def test_rows_that_are_left_out_still_count(table, tmp_path, name):
    blank, total = pd.DataFrame([{}]), pd.DataFrame([{"side": "Total"}])
    table = table.assign(side=[f"P{k}" for k in range(60)])
    whole = pd.concat([table[:10], blank, table[10:30], total.assign(cost=1e5), table[30:]])
    (whole.to_csv if name.endswith("csv") else whole.to_excel)(tmp_path / name, index=False)
    for read in (as_table(tmp_path / name), as_table(read_table(tmp_path / name))):
        assert read.frame["side"].tolist() == table["side"].tolist()
        assert "in data row 32" in read.notes[0] and "Total" not in worded(read.notes[0], "report")
        assert worded(read.at_rows([9, 10, 30]), "python") == "in data rows 10, 12, 33"
    assert worded(as_table(read.frame[5:]).at_rows([0]), "python") == "at index 5"


@pytest.mark.parametrize("write", ["write_dta", "write_sav"])
def test_labels_that_are_numbers_are_read_in_place_of_their_codes(tmp_path, write):
    shown = {
        "score": [str(value) for value in range(-3, 13)],
        "rating": ["0 (none)", "5", "7", "10 = worst"] * 4,
        "asked": ["1,5", "20", "3", "Refused"] * 4,
        "site": ["006", "012", "003", "004"] * 4,
        "side": ["left", "right"] * 8,
    }
    labels = {name: dict(enumerate(sorted(set(texts)), 1)) for name, texts in shown.items()}
    codes = pd.DataFrame({name: pd.Categorical(texts).codes + 1.0 for name, texts in shown.items()})
    path = tmp_path / f"data.{write[-3:]}"
    getattr(pyreadstat, write)(
        codes, path, variable_value_labels=labels, column_labels={"score": "Knee score"}
    )
    with pytest.warns(SDSWarning, match="labels of 'score', 'rating', 'asked' are numbers"):
        read = as_table(read_table(path))
    assert read.frame["score"].tolist() == list(range(-3, 13))
    assert read.frame[["rating", "asked"]][:4].to_numpy().T.tolist() == [
        [0, 5, 7, 10],
        [1.5, 20, 3, "Refused"],
    ]
    assert_same(read.frame[["site", "side"]], codes[["site", "side"]])
    assert "score" not in read.nominal and read.variable_labels == {"score": "Knee score"}


@pytest.mark.parametrize("respell", [str.upper, str.title, lambda name: name.replace("/", "\\")])
def test_a_workbooks_entries_may_be_spelt_otherwise(table, tmp_path, respell):
    table.to_excel(tmp_path / "plain.xlsx", index=False)
    with (
        zipfile.ZipFile(tmp_path / "plain.xlsx") as plain,
        zipfile.ZipFile(tmp_path / "odd.xlsx", "w") as odd,
    ):
        for name in plain.namelist():
            odd.writestr(respell(name), plain.read(name))
    assert_same(read_table(tmp_path / "odd.xlsx"), table)


def test_an_option_that_the_format_does_not_take_is_ignored_with_a_warning(table, tmp_path):
    with pytest.warns(SDSWarning, match="Ignored `sheet` and `hidden`, of no use for a text file") as caught:
        assert_same(read_table(saved(tmp_path, csv(table)), sheet=2, hidden="skip"), table)
    assert "--sheet and --hidden" in worded(caught[0].message, "command")


def test_the_widest_integers_of_polars_and_the_numbers_of_arrow_become_plain_ones():
    wide = pl.DataFrame({"n": [1, None, 3]}, {"n": pl.Int128})
    arrow = pd.DataFrame({"n": pd.array([1, None, 3], "int64[pyarrow]")})
    for frame in (wide, arrow):
        np.testing.assert_array_equal(as_table(frame).frame["n"] % 2, [1, np.nan, 1])
    assert arrow["n"].dtype == "int64[pyarrow]"
