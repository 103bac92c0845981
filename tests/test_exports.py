"""Files as spreadsheets, survey tools and statistical programs really save them give the clean table."""

import hashlib
import io
import re
import tracemalloc
import warnings
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyreadstat
import pytest
import rdata
from hypothesis import given, settings
from hypothesis import strategies as st

import sds_nb.tables
from sds_nb.checks.messages import InputError, SDSWarning, collecting
from sds_nb.cohort.inputs import cohort_from_table
from sds_nb.tables.delimited import read_delimited
from sds_nb.tables.reading import as_table, read_table
from sds_nb.tables.summary_rows import summary_rows
from sds_nb.tables.table import ReadOptions

ROLES = {"before": "pre", "after": "post", "anchor": "rating", "improved": [1, 2]}
pytestmark = pytest.mark.filterwarnings("error")


def simulated(n=80, seed=0):
    rng = np.random.default_rng(seed)
    pre, gain = rng.integers(10, 60, n), rng.integers(-10, 30, n)
    return pd.DataFrame(
        {
            "id": np.arange(1, n + 1),
            "age": rng.integers(40, 90, n),
            "sex": rng.choice(["F", "M"], n),
            "bmi": rng.normal(28, 4, n).round(1),
            "pre": pre,
            "post": pre + gain,
            "rating": np.clip(np.round(3.5 - gain / 10 + rng.normal(0, 0.7, n)), 1, 5),
        }
    )


CLEAN = simulated()
NAMES, BODY = list(CLEAN), CLEAN.to_numpy().tolist()


def assert_same(found, expected=CLEAN):
    expected = expected.reset_index(drop=True).astype(object)
    pd.testing.assert_frame_equal(found.astype(object), expected, check_column_type=False)


def write(path, rows, change=None):
    if path.suffix == ".csv":
        width = max(map(len, rows))
        pd.DataFrame([[*row, *[None] * (width - len(row))] for row in rows]).to_csv(
            path, header=False, index=False
        )
        return path
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    if change:
        change(book.active)
    book.save(path)
    return path


def rewrite_sheet(path, change):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, change(content) if name.endswith("sheet1.xml") else content)


@pytest.fixture(params=["csv", "xlsx"])
def path(request, tmp_path):
    return tmp_path / f"data.{request.param}"


def summary(statistic, label=None, digits=12, table=CLEAN):
    values = table.drop(columns=["id", "sex"]).agg(statistic).astype(float).round(digits)
    return [label, *values.reindex(NAMES[1:]).replace(np.nan, None)]


SUMMARIES = {
    "English": [[], summary("mean", "Average"), summary("std", "SD"), summary("count", "N")],
    "Finnish": [summary("mean", "Keskiarvo", 1), summary("std", "Keskihajonta", 2)],
    "no label": [summary("mean", digits=2)],
    "whole numbers": [[], summary("mean", digits=0)],
    "a sum": [summary("sum", "Σ")],
    "a count": [summary("count")],
    "extremes first": [summary("min"), summary("max"), summary("median"), summary("mean")],
    "a median": [summary("median", "Mediana")],
    "not computed": [summary("skew", "Vinous", 2), summary("mean", "ka.", 1), summary("kurt", "Huiput", 2)],
    "with a heading": [[], ["Yhteenveto"], summary("sem", "SE", 3), ["Laskettu"]],
    "one cell": [[None] * 5 + [CLEAN["post"].mean()]],
    "out of date": [["Total", 1, None, 2, 3, 4, 5]],
    "mean (SD)": [["x̄", *[cell and f"{cell} (1.2)" for cell in summary("mean", digits=1)[1:]]]],
    "mixed": [["Kaikki", *summary("mean", digits=1)[1:4], *summary("sum")[4:]]],
}


@pytest.mark.parametrize("form", SUMMARIES)
def test_summary_rows_are_left_out_and_named(path, form):
    table = as_table(write(path, [NAMES, *BODY, *SUMMARIES[form]]))
    assert_same(table.frame)
    assert len(table.notes) == 1 and "summary row" in table.notes[0]


def test_summaries_above_between_and_before_a_late_patient(path):
    halves = [summary("sum", "Yht.", table=part) for part in (CLEAN[:40], CLEAN[40:])]
    for rows in (
        [summary("mean", "ka."), summary("std", "kh."), *BODY],
        [*BODY[:40], halves[0], *BODY[40:], halves[1], summary("sum", "Kaikki")],
        [*BODY[:-2], summary("mean", table=CLEAN[:-2]), *BODY[-2:]],
    ):
        assert_same(as_table(write(path, [NAMES, *rows])).frame)


@pytest.mark.parametrize("statistic", ["mean", "sum", "count", "std", "var"])
@pytest.mark.parametrize("n", [200, 900])
def test_a_summary_that_only_its_numbers_betray(n, statistic):
    table = simulated(n).drop(columns=["id", "sex"])
    assert summary_rows(pd.concat([table, table.agg([statistic]).round(1)])).tolist() == [n]


def test_summaries_of_a_subgroup_are_queried(path):
    means = [summary("mean", sex * 3, 2, CLEAN[CLEAN["sex"] == sex]) for sex in "FM"]
    with pytest.warns(SDSWarning, match=r"unlike the rest \(in data rows 81, 82\)"):
        read_table(write(path, [NAMES, *BODY, *means]))


def test_summaries_of_a_large_table_and_in_a_data_frame():
    table = simulated(3000).drop(columns=["id", "sex"])
    table = pd.concat([table, table.agg(["max", "mean", "std"]).round(2)], ignore_index=True)
    found = as_table(table)
    large = simulated(30_000).drop(columns=["id", "sex"])
    assert summary_rows(pd.concat([large, large.agg(["sum", "count"])])).tolist() == [30_000, 30_001]
    assert len(found.frame) == 3003 and "at index 3000, 3001, 3002 look like summaries" in found.notes[0]


def test_patients_are_not_summaries():
    for seed in range(25):
        rng = np.random.default_rng(seed)
        n = rng.choice([12, 40, 300])
        items = pd.DataFrame(np.clip(np.round(rng.normal(2, 1, (n, 1)) + rng.normal(0, 0.5, (n, 12))), 0, 4))
        items.iloc[-1] = seed % 5  # the same answer to every item
        gaps = simulated(n, seed).mask(rng.random((n, 7)) < 0.1)
        for table in (items, gaps, gaps.sort_values("pre"), pd.DataFrame(rng.standard_cauchy((n, 3)))):
            assert not len(summary_rows(table)), seed


HEADERS = {
    "items under a group": [[*NAMES[:4], "Score", None, "rating"], [None] * 4 + ["pre", "post", None]],
    "sparse groups": [["Patient", None, None, None, "Outcome"], NAMES],
    "under a title": [
        ["Knee study"],
        [],
        [*NAMES[:4], "Score", None, "rating"],
        [None] * 4 + ["pre", "post"],
    ],
    "items and units": [[*NAMES[:4], "Score", None, "rating"], [None, "years", None, "kg/m2", "pre", "post"]],
    "Qualtrics": [NAMES, [f"Your {name}?" for name in NAMES], [f'{{"ImportId":"{n}"}}' for n in NAMES]],
}


@pytest.mark.parametrize("form", HEADERS)
def test_headers_of_several_rows(path, form):
    assert_same(read_table(write(path, [*HEADERS[form], *BODY])))


@pytest.mark.parametrize("second", [[None, "years"], [f"Your {name}?" for name in NAMES]])
def test_units_and_questions_are_passed_over_with_a_note(path, second):
    with pytest.warns(SDSWarning, match="Line 2 was passed over.*`header_row=2`"):
        assert_same(read_table(write(path, [NAMES, second, *BODY])))


def test_repeated_items_take_their_groups(path):
    rows = [["id", "Before", None, "After", None], [None, "pain", "gait", "pain", "gait"], [1, 6, 3, 2, 1]]
    assert list(read_table(write(path, rows))) == [
        "id",
        "Before pain",
        "Before gait",
        "After pain",
        "After gait",
    ]


def test_a_first_patient_without_numbers_is_no_header(path):
    rows = [["sex", "age", "done", "done"], ["F", "refused", "yes", "no"], ["F", 61, "no", "no"]]
    assert len(read_table(write(path, rows))) == 2


def test_row_names_without_a_header_cell(tmp_path):
    CLEAN.set_index("id").to_csv(path := tmp_path / "data.txt", sep=" ", index_label=False)
    assert_same(read_table(path), CLEAN.rename(columns={"id": "column 1"}))


def test_a_repeated_name_is_a_fault_only_when_used(path):
    write(path, [[*NAMES, "Complete?", "Complete?"], *[[*row, "yes", "no"] for row in BODY]])
    assert cohort_from_table(path, **ROLES, covariates=["age"]).terms == ["age"]
    assert cohort_from_table(path, **ROLES, exclude="Complete?").terms == ["age", "sex[M]", "bmi", "pre"]
    with pytest.raises(InputError, match="the same name"):
        cohort_from_table(path, **ROLES)
    with pytest.raises(InputError, match=r"'Complete\? \(column 8\)', 'Complete\? \(column 9\)'"):
        cohort_from_table(path, **ROLES, covariates=["age", "Complete?"])


def test_merged_cells(tmp_path):
    def merge(sheet):
        for cells in [
            "A1:H1",
            "A2:A3",
            "B2:B3",
            "C2:C3",
            "D2:D3",
            "E2:F2",
            "G2:G3",
            "H2:H3",
            "H4:H43",
            "H44:H90",
        ]:
            sheet.merge_cells(cells)

    sites = ["York"] * 40 + ["Bath"] * 40
    top = [["Knee study"], [*NAMES[:4], "Score", None, "rating", "site"], [None] * 4 + ["pre", "post"]]
    rows = [*top, *[[*row, site] for row, site in zip(BODY, sites, strict=True)]]
    assert_same(read_table(write(tmp_path / "data.xlsx", rows, merge)), CLEAN.assign(site=sites))


def test_hidden_rows_and_columns(tmp_path):
    def hide(sheet):
        sheet.row_dimensions[3].hidden = sheet.column_dimensions["D"].hidden = True

    path = write(tmp_path / "data.xlsx", [NAMES, *BODY], hide)
    with pytest.warns(SDSWarning, match=r"1 hidden row \(in data row 2\) and 1 hidden column \('bmi'\)"):
        assert_same(read_table(path))
    assert_same(read_table(path, hidden="keep"))
    assert_same(read_table(path, hidden="skip"), CLEAN.drop(index=1, columns="bmi"))


@pytest.mark.parametrize("saved", [b"<v/>", b"", b"<v>0</v>", b"<v>7</v>"])
def test_formulas_without_saved_values(tmp_path, saved):
    rows = [[*NAMES, "change"], *[[*row, f"=F{i}-E{i}"] for i, row in enumerate(BODY, 2)]]
    path = write(tmp_path / "data.xlsx", rows)
    rewrite_sheet(path, lambda xml: re.sub(rb"</f>(<v ?/>|<v></v>)", b"</f>" + saved, xml))
    if b"7" in saved:
        assert_same(read_table(path), CLEAN.assign(change=7))
        return
    with pytest.warns(SDSWarning, match="no saved values"):
        frame = read_table(path)
    for table in (as_table(path), as_table(frame)):
        table.check_usable(NAMES)
        with pytest.raises(InputError, match=r"'change' \(first in H2\) have no saved values"):
            table.check_usable(["change"])
    mended = as_table(frame.assign(change=1.0))
    assert not mended.faults and not mended.notes


def test_sheets_of_other_programs(tmp_path):
    path = write(tmp_path / "data.xlsx", [NAMES, *BODY, [], ["Source: simulated"]])
    rewrite_sheet(path, lambda xml: re.sub(rb"<(/?)(?=\w)", rb"<\1x:", xml).replace(b"xmlns=", b"xmlns:x="))
    assert_same(read_table(path))
    path = write(path, [NAMES, *BODY])
    rewrite_sheet(path, lambda xml: re.sub(rb' r="\w+"', b"", xml))
    assert_same(read_table(path.rename(path.with_suffix(".xls"))))


@pytest.mark.parametrize("cell", ["XFD25000", "A1048576", "ZZ9000"])
def test_a_far_cell_is_named_before_it_takes_memory(tmp_path, cell):
    path = write(tmp_path / "data.xlsx", [NAMES, *BODY], lambda sheet: sheet.__setitem__(cell, "x"))
    tracemalloc.start()
    with pytest.raises(InputError, match=f"{cell} lies far outside"):
        read_table(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10_000_000


def test_a_jotting_beside_the_table_is_left_out(tmp_path):
    path = write(tmp_path / "data.xlsx", [NAMES, *BODY], lambda sheet: sheet.__setitem__("M200", "x"))
    with pytest.warns(SDSWarning, match="in column M"):
        assert_same(read_table(path))


@pytest.mark.parametrize(("separator", "decimal"), [(",", "."), (";", ","), (";", "."), ("\t", ",")])
@pytest.mark.parametrize(
    "answers", [["1", "2", "3", "1,2", "1,3", "2,3"], ["1,2", "2", "1,2,4"], ["2,1", "1,3", "3,2"]]
)
def test_choices_stay_text_beside_decimals(tmp_path, separator, decimal, answers):
    table = CLEAN.assign(joints=np.resize(answers, 80))
    for columns in (table, table.drop(columns="bmi")):
        columns.to_csv(path := tmp_path / "data.csv", sep=separator, decimal=decimal, index=False)
        joints = [cell if "," in cell else float(cell) for cell in columns["joints"]]
        assert_same(read_table(path), columns.assign(joints=joints))


def test_decimal_commas_are_not_choices(tmp_path):
    rng = np.random.default_rng(0)
    for values in (rng.integers(0, 101, 80) / 10, rng.integers(2, 11, 80) / 2, rng.integers(5, 20, 80) / 10):
        rows = "".join(f"{i};{value:g}\n".replace(".", ",") for i, value in enumerate(values))
        (path := tmp_path / "data.csv").write_text("id;x\n" + rows)
        assert read_table(path)["x"].tolist() == values.tolist()
    path.write_text("id;x\n" + "1;1,2\n2;2\n" * 9)
    assert (read_table(path)["x"][0], read_table(path, decimal=",")["x"][0]) == ("1,2", 1.2)


@pytest.mark.parametrize("compression", ["gzip", "bzip2", "xz", None])
def test_r_files(tmp_path, compression):
    table = CLEAN.astype({"id": float, "sex": pd.CategoricalDtype(["M", "F"])})
    rdata.write_rds(path := tmp_path / "data.rds", table, compression=compression)
    assert_same(found := read_table(path))
    assert list(found["sex"].cat.categories) == ["M", "F"]
    saved = {"pilot": table.head(9), "seed": 1, "main": {"trial": table}}
    rdata.write_rda(path := tmp_path / "data.RData", saved, compression=compression)
    with pytest.raises(InputError, match=r"'pilot', 'main\$trial'. Choose one with `member`"):
        read_table(path)
    assert_same(read_table(path, member="main$trial"))


def r_text(values, **attributes):
    """A vector in R's text format of serialisation."""
    kind = {str: 16, float: 14, bytes: 19}[type(values[0])]
    cell = {16: lambda v: f"262153\n{len(v)}\n{v}\n".encode(), 14: lambda v: f"{v}\n".encode(), 19: bytes}[
        kind
    ]
    text = f"{kind + (512 if attributes else 0)}\n{len(values)}\n".encode() + b"".join(map(cell, values))
    for name, value in attributes.items():
        name = {"kind": "class", "rows": "row.names"}.get(name, name)
        text += f"1026\n1\n262153\n{len(name)}\n{name}\n".encode() + value
    return text + (b"254\n" if attributes else b"")


def test_r_labels_dates_and_matrices(tmp_path):
    columns = {
        "side": r_text(
            [1.0, 2.0, 95.0],
            labels=r_text([1.0, 2.0], names=r_text(["left", "right"])),
            na_range=r_text([90.0, 99.0]),
            kind=r_text(["haven_labelled_spss", "haven_labelled"]),
        ),
        "seen": r_text([0.0, 19753.0, 1.0], kind=r_text(["Date"])),
        "stay": r_text([1.0, 2.0, 3.0], kind=r_text(["difftime"]), units=r_text(["days"])),
        "pc": r_text([1.0, 2.0, 3.0, 4.0, 5.0, 6.0], dim=r_text([3.0, 2.0])),
        "fits": r_text([r_text([1.0, 2.0])] * 3),
    }
    about = {"names": r_text(list(columns)), "kind": r_text(["tbl", "data.frame"]), "rows": r_text([*"abc"])}
    (path := tmp_path / "data.rds").write_bytes(
        b"A\n2\n262400\n131840\n" + r_text([*columns.values()], **about)
    )
    table = as_table(path)
    assert table.frame.iloc[1, :5].tolist() == [2, pd.Timestamp("2024-01-31"), pd.Timedelta(days=2), 2, 5]
    assert table.labels == {"side": {1: "left", 2: "right"}} and table.nominal == ["side"]
    assert np.isnan(table.frame["side"][2]) and table.ranges == {"side": [(90, 99)]}
    assert list(table.faults) == ["fits"]


@pytest.mark.parametrize(
    ("kind", "form", "day"), [("sav", "DATE11", 86400), ("dta", "%td", 1), ("xport", "DATE9", 1)]
)
def test_a_far_off_date_is_no_fault(tmp_path, kind, form, day):
    table = CLEAN.assign(seen=np.r_[7e6, np.arange(79.0) + 20000] * day)
    path = tmp_path / f"data.{kind.replace('xport', 'xpt')}"
    getattr(pyreadstat, f"write_{kind}")(table, str(path), variable_format={"seen": form})
    found = read_table(path)
    assert_same(found[NAMES])
    assert set(cohort_from_table(found, **ROLES).dropped_terms) == {"id", "seen"}
    assert str(found["seen"][1]).startswith("1637-07-17" if kind == "sav" else "2014-10-04")


@pytest.mark.parametrize("encoding", ["latin-1", "L1", "iso8859_15", "windows_1252", "mac_roman", "cp850"])
def test_any_spelling_of_an_encoding(tmp_path, encoding):
    pyreadstat.write_xport(
        pd.DataFrame({"site": ["Z?rich"], "age": [61.0]}), str(path := tmp_path / "data.xpt")
    )
    path.write_bytes(path.read_bytes().replace(b"Z?rich", "Zürich".encode(encoding)))
    assert read_table(path, encoding=encoding)["site"][0] == "Zürich"
    with pytest.raises(InputError, match="`encoding`"):
        read_table(path)


def test_typed_text_keeps_its_leading_zeros(tmp_path):
    table = pd.DataFrame({"site": ["006", "120"], "age": ["61", "70"]})
    pyreadstat.write_sav(table, str(path := tmp_path / "data.sav"))
    assert read_table(path).iloc[0].tolist() == ["006", 61]


def test_missing_ranges_and_tags(tmp_path):
    table = pd.DataFrame({"age": [61, 93.5, -1], "pain": [1.0, 2, 3]})
    missing = {"age": [{"lo": 90, "hi": 99}, -1]}
    pyreadstat.write_sav(table, str(path := tmp_path / "data.sav"), missing_ranges=missing)
    read_table(path).to_parquet(copy := tmp_path / "copy.parquet")
    for found in (as_table(path), as_table(read_table(path)), as_table(copy)):
        assert (found.ranges, found.codes, found.frame["age"].count()) == (
            {"age": [(90, 99)]},
            {"age": [-1]},
            1,
        )
    tagged = {"missing_user_values": {"age": ["a"]}, "variable_value_labels": {"age": {"a": "Refused"}}}
    pyreadstat.write_dta(table.assign(age=[61, "a", 70]), str(path := tmp_path / "data.dta"), **tagged)
    table.assign(age=[61, ".a", 70]).to_csv(text := tmp_path / "data.csv", index=False)
    for found in (as_table(path), as_table(text)):
        assert found.frame["age"].fillna(0).tolist() == [61, 0, 70] and not found.labels


def test_parquet_keeps_factors(tmp_path):
    factors = {
        "clinic": pd.Categorical(np.resize([3, 1, 2], 80)),
        "sex": pd.Categorical(CLEAN["sex"], ["M", "F"]),
    }
    CLEAN.assign(**factors).to_parquet(path := tmp_path / "data.parquet")
    terms = cohort_from_table(path, **ROLES, covariates=["clinic", "sex"]).terms
    assert terms == ["clinic[2]", "clinic[3]", "sex[F]"]
    pl.DataFrame({"sex": pl.Series(["F", "M"], dtype=pl.Enum(["M", "F"]))}).write_parquet(path)
    assert list(read_table(path)["sex"].cat.categories) == ["M", "F"]


@pytest.mark.parametrize(
    "convert", [pl.from_pandas, lambda t: pl.from_pandas(t).lazy(), pa.table, pd.DataFrame.to_records]
)
def test_any_data_frame_by_name(convert):
    assert_same(as_table(convert(CLEAN[NAMES[::-1]])).frame[NAMES])


@pytest.mark.parametrize("mark", ["\x9b", "\u202e", "\u2067", "\x1b", "\u200f", "\U000e0041"])
def test_control_characters_reach_no_name_or_level(tmp_path, mark):
    table = CLEAN.assign(sex=CLEAN["sex"] + mark).rename(columns={"sex": f"s{mark}ex"})
    table.to_csv(text := tmp_path / "data.csv", index=False) if mark != "\x1b" else table.to_parquet(
        text := tmp_path / "p"
    )
    for source in (table, table.astype({f"s{mark}ex": "category"}), text):
        assert cohort_from_table(source, **ROLES, covariates=[f"s{mark}ex"]).terms == ["sex[M]"]


def test_digest_options_and_notes_travel(tmp_path):
    path = write(tmp_path / "data.csv", [NAMES, *BODY, summary("mean")])
    with collecting(notes := []):
        frame = read_table(path, separator=",")
    table = as_table(frame)
    assert table.digest == hashlib.sha256(path.read_bytes()).hexdigest() == as_table(path).digest
    assert table.read_options == {"separator": ","}
    assert notes[0] in cohort_from_table(frame, **ROLES).warnings
    for edited in (frame[1:], frame.assign(sex="F"), frame.assign(age=frame["age"] + 1)):
        assert as_table(edited).digest is None


def test_reading_leaves_the_warning_filters_alone(path, monkeypatch):
    sources = Path(sds_nb.tables.__file__).parent.glob("*.py")
    assert [source.name for source in sources if "catch_warnings" in source.read_text("utf-8")] == []
    before = list(warnings.filters)
    read_table(write(path, [NAMES, *BODY]))
    assert warnings.filters == before


@pytest.mark.slow
def test_fifty_thousand_covariates_beside_the_outcomes(tmp_path):
    names = ["id", "pre", "post", "rating", *(f"g{j}" for j in range(50_000))]
    values = np.random.default_rng(0).integers(0, 3, (3, len(names)))
    np.savetxt(path := tmp_path / "wide.csv", values, "%d", ",", header=",".join(names), comments="")
    assert np.array_equal(as_table(path).frame, values)


def parse(content):
    return read_delimited(lambda: io.BytesIO(content), ReadOptions())


WORDS = st.text("abcXYZéж ,;\"'|", min_size=1, max_size=8).map(lambda text: " ".join(f"w{text}w".split()))
NUMBERS = st.integers(-(10**6), 10**6).map(lambda cents: (10 * cents + 1) / 100)


@settings(max_examples=60, derandomize=True, database=None, deadline=None)
@given(
    st.lists(st.tuples(NUMBERS, WORDS, st.none() | st.integers(-999, 999)), min_size=2, max_size=5),
    st.sampled_from([(",", "."), (";", ","), ("\t", "."), ("|", ","), (",", ",")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    st.sampled_from(["\n", "\r\n"]),
    st.sampled_from([0, 1]),
)
def test_a_written_table_is_read_back(rows, marks, encoding, newline, quoting):
    table = pd.DataFrame(rows, columns=["score", "remark", "count"]).astype({"count": float})
    cells = table.assign(score=[f"{score:.2f}".replace(".", marks[1]) for score in table["score"]])
    text = cells.astype({"count": "Int64"}).to_csv(
        index=False, sep=marks[0], lineterminator=newline, quoting=quoting
    )
    assert_same(parse(text.encode(encoding)).frame.reset_index(drop=True), table)


@settings(max_examples=150, derandomize=True, database=None, deadline=None)
@given(st.lists(st.sampled_from([*'ab12,,;.\n\n\r\t" é\u202e\0-', "NA", "1,2", "\ufeff"]), max_size=40))
def test_any_text_gives_a_table_or_a_one_line_message(pieces):
    try:
        frame = parse("".join(pieces).encode()).frame
    except InputError as error:
        assert "\n" not in str(error) and "\u202e" not in str(error)
    except UnicodeError:  # `read_table` explains these
        assert "\0" in pieces
    else:
        assert frame.columns.is_unique and len(frame) and "\u202e" not in frame.to_csv()
