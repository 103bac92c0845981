"""Advice works when it is followed as printed, and a clean study needs none. All the files are simulated."""

import re
import shlex
import warnings
from pathlib import Path
from zipfile import ZipFile

import numpy as np
import pandas as pd
import pytest
from test_contract import web_text

import sds_nb as sds
from sds_nb.analysis.command_line import main
from sds_nb.checks.messages import Cures, Option
from sds_nb.cohort.inputs import cohort_from_arrays, cohort_from_table

FILES = Path(__file__).with_name("files")
ROLES = {"before": "pre", "after": "post", "anchor": "rating", "improved": [1, 2]}
ADAM = {"anchor": "PGIC", "improved": [1, 2], "covariates": ["AGE"]}
CONTROL = pd.read_csv(FILES / "control.csv")


def first_advice(message):
    (cures,) = message.fields_of(Cures)
    return {each.name: each.value for each in cures.choices[0].fields_of(Option)}


def followed(table, **options):
    return cohort_from_table(table, **options | first_advice(cohort_from_table(table, **options).warnings[0]))


def assert_same_patients(found, expected):
    np.testing.assert_array_equal([found.x, found.y], [expected.x, expected.y])
    assert not [doubt for doubt in found.doubts if doubt.qualifies_all and doubt.message]


@pytest.mark.parametrize("file", ["choice_ids.csv", "end_labels.csv"])
def test_the_best_answer_is_counted_and_not_deleted(file):
    assert_same_patients(followed(FILES / file, **ROLES), cohort_from_table(CONTROL, **ROLES))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("column", "code"), [("post", 999), ("pre", -99), ("rating", 9), ("rating", "unknown")]
)
def test_the_first_advice_undoes_a_code(column, code, seed):
    rows = np.random.default_rng(seed).random(len(CONTROL)) < 0.06
    damaged = CONTROL.assign(**{column: CONTROL[column].astype(object).mask(rows, code)})
    assert f"That keeps {np.sum(~rows)} patients" in cohort_from_table(damaged, **ROLES).warnings[0]
    assert_same_patients(followed(damaged, **ROLES), cohort_from_table(CONTROL[~rows], **ROLES))


@pytest.mark.parametrize("more", [{}, {"cluster": "USUBJID"}])
def test_a_visit_without_any_change_is_named(more):
    options = ADAM | {"change": "CHG"} | more
    assert (
        "where 'AVISIT' is 'Baseline'"
        in cohort_from_table(FILES / "baseline_rows.csv", **options).warnings[0]
    )
    assert_same_patients(
        followed(FILES / "baseline_rows.csv", **options), cohort_from_table(CONTROL, **ROLES)
    )


def test_the_filter_that_keeps_the_most_patients_is_offered():
    file, total = FILES / "adam_windows.csv", {"PARAM": "Total score"}
    found = cohort_from_table(file, **ADAM, change="CHG", where=total | {"AVISIT": "Week 24"})
    assert any("'ANL01FL': 'Y'}`. That keeps 120 patients" in text for text in found.warnings)
    long = {"patient": "USUBJID", "visit": "AVISIT", "score": "AVAL", "visits": ("Baseline", "Week 24")}
    with pytest.raises(sds.InputError, match="'ANL01FL': 'Y'"):
        cohort_from_table(file, **ADAM, **long, where=total)


def test_a_cure_that_changes_nothing_is_not_offered():
    (warning,) = cohort_from_table(FILES / "profile_scores.csv", **ROLES, higher_is_better=False).warnings
    assert "turned into its index" in warning and "exclude" not in warning


def test_a_miscoded_answer_casts_no_doubt_on_true_scores():
    gain = CONTROL["post"] - CONTROL["pre"]
    sharp = CONTROL.assign(rating=np.select([gain > cut for cut in (13, 7, 0, -5)], [9, 2, 3, 4], 5))
    found = cohort_from_table(sharp, **ROLES | {"improved": 2})
    assert [doubt.kind for doubt in found.doubts if doubt.message] == ["coding"]


def test_an_errors_cure_is_tried_too():
    typed = CONTROL.assign(post=CONTROL["post"].astype(object).mask(CONTROL.index < 4, "lost"))
    with pytest.raises(sds.InputError, match=r"\['lost'\]}`. That keeps 256 patients"):
        cohort_from_table(typed, **ROLES)
    with pytest.raises(sds.InputError, match=r"\['lost'\]}`. Another fault then remains"):
        cohort_from_table(typed, **ROLES, higher_is_better=False)


def test_arrays_get_no_advice_that_only_a_table_can_follow():
    Z = CONTROL[["age"]].assign(seen=45_000 + np.random.default_rng(0).integers(0, 400, len(CONTROL)))
    (warning,) = cohort_from_arrays(CONTROL["post"] - CONTROL["pre"], CONTROL["rating"] < 3, Z).warnings
    assert "look like dates" in warning and "exclude" not in warning


def test_a_workbooks_parts_may_lie_in_any_folder(tmp_path):
    CONTROL.to_excel(tmp_path / "usual.xlsx", index=False)
    with ZipFile(tmp_path / "usual.xlsx") as usual, ZipFile(tmp_path / "moved.xlsx", "w") as moved:
        for name in usual.namelist():
            moved.writestr(name.replace("xl/", "book/"), usual.read(name).replace(b"xl/", b"book/"))
    pd.testing.assert_frame_equal(*(sds.read_table(tmp_path / each) for each in ("moved.xlsx", "usual.xlsx")))


def test_an_empty_name_is_no_folder_for_the_figures(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    flags = shlex.split("--before pre --after post --anchor rating --improved 1 2 --figures ''")
    assert main(["analyse", str(FILES / "control.csv"), *flags]) == 0
    assert "no figures were saved" in capsys.readouterr().err and not list(tmp_path.iterdir())


def test_evidence_and_declarations_beat_names_and_looks():
    assert cohort_from_table(FILES / "patient_global.csv", **ROLES, covariates=["age"]).n_patients == 300
    assert not cohort_from_table(FILES / "ceiling_vas.csv", **ROLES, score_range=(0, 100)).warnings
    assert cohort_from_table(FILES / "zero_total.csv", **ROLES, score_range=(0, 200)).doubtful_rows
    thrice = CONTROL[:99].assign(id=np.arange(99) // 3, reward=np.arange(99) % 3)
    assert cohort_from_table(thrice, **ROLES, covariates=[]).n_patients == 33


def test_covariates_that_nobody_named_are_listed_and_a_finding_asks_about_them():
    table = sds.Questionnaire(n=600).sample(0).table[["before", "after", "improved"]]
    table = table.assign(mood=table["improved"] + np.random.default_rng(0).normal(0, 2, 600))
    unnamed, named = (
        sds.fit_table(table, before="before", after="after", anchor="improved", covariates=each)
        for each in (None, ["before", "mood"])
    )
    assert "every other column was used: mood. Was each known" in " ".join(repr(unnamed).split())
    assert unnamed.summary()["note"].str.contains("known before treatment").tolist() == [False, False, True]
    assert "known" not in repr(named)


@pytest.mark.slow
def test_clean_studies_draw_no_warning():
    rng, warned = np.random.default_rng(0), 0
    assert not any(sds.fit_table(FILES / name, **ROLES).warnings for name in ("control.csv", "clean.csv"))
    for seed in range(100):
        table = (
            sds.Questionnaire(n=int(rng.integers(80, 501)), improved=rng.uniform(0.35, 0.7))
            .sample(seed)
            .table
        )
        table = table.assign(id=np.arange(len(table)), age=rng.integers(40, 90, len(table)))
        with warnings.catch_warnings(action="ignore"):
            fit = sds.fit_table(
                table,
                before="before",
                after="after",
                anchor="rating",
                improved=[5, 6, 7],
                covariates=["before", "age", "arm"],
            )
        warned += bool(fit.warnings)
    assert warned <= 5


PLAN = """format = 1
data = "study.csv"
{top}
[scales.knee]
before = "pre"
after = "post"
{scale}
[anchors.rating]
anchor = "rating"
levels.minimal = {level}
"""


@pytest.fixture
def plan(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    CONTROL.to_csv("study.csv", index=False)

    def run(flags="", top="", scale="", level="[1, 2]"):
        Path("plan.toml").write_text(PLAN.format(top=top, scale=scale, level=level), encoding="utf-8")
        return main(["plan", "plan.toml", *shlex.split(flags)]), *capsys.readouterr()

    return run


@pytest.mark.slow
def test_a_plan_replaces_only_our_own_reports(plan):
    Path("notes.txt").write_text("We used sds_nb last year.", encoding="utf-8")
    status, _, errors = plan(top='report = "notes.txt"')
    assert status == 2 and "not one of our reports" in errors and Path("notes.txt").stat().st_size == 25
    for name in ("a.html", "a.docx") * 2:
        assert plan(top=f'report = "{name}"')[0] == 0
    assert plan("--report b.html", top='report = "absent/a.html"')[0] == 0 and "knee" in web_text("b.html")


def test_a_plans_advice_is_in_its_own_keys(plan):
    CONTROL.assign(pre=-CONTROL["pre"], post=-CONTROL["post"]).to_csv("study.csv", index=False)
    status, _, errors = plan()
    assert status == 2 and plan(scale=re.search(r"`(higher_is_better.*?)`", errors)[1])[0] == 0


def test_a_levels_codes_and_filters_do_what_they_say(plan):
    _, results, _ = plan("--format csv", level="{ improved = [2], missing = [1, 20] }")
    assert f'"minimal",{np.sum(CONTROL["rating"] != 1)},' in results
    _, _, errors = plan(
        top='options.where = { sex = "F" }', level="{ improved = [1, 2], where = { rating = [1, 2, 3] } }"
    )
    assert "replaces the filter on 'sex'" in errors


@pytest.mark.parametrize(
    ("top", "words"),
    [
        ("alpha = False", "small letters"),
        ('report = "out\\trial.html"', "single quotes"),
        ('report = "a\\u0000"', "control code"),
        ("[scales.PHQ-v2.0]", "in quotes"),
        ("alpha = " + "[" * 2000, "too deeply"),
        ("alpha = " + "9" * 5000, "too long"),
        ("#" * 1_000_001, "bytes"),
    ],
    ids=lambda text: text[:12],
)
def test_a_bad_plan_gets_one_clear_refusal(plan, top, words):
    status, _, errors = plan(top=top)
    assert status == 2 and words in errors and errors.count("\n") == 1
