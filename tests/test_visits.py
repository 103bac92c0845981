"""Repeated patients, long tables, clusters, and what a cohort keeps. All data are synthetic."""

import ast
import pickle
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from shortcuts import general_warnings

from sds_nb.checks.messages import InputError, Message, Option
from sds_nb.cohort.inputs import cohort_from_arrays, cohort_from_table

FILES = Path(__file__).with_name("files")
ANCHOR = {"anchor": "rating", "improved": [1, 2]}
CLEAN, LONG = pd.read_csv(FILES / "clean.csv"), pd.read_csv(FILES / "long5.csv")
X, Y = (CLEAN["post"] - CLEAN["pre"]).to_numpy(), (CLEAN["rating"] <= 2).to_numpy()
ROW = np.arange(len(CLEAN))


def prepare(table, **options):
    return cohort_from_table(table, **{"before": "pre", "after": "post", **ANCHOR, **options})


@pytest.mark.parametrize("visits", [2, 5, 30])
@pytest.mark.parametrize("label", ["S-{:03}".format, lambda i: 7919 * i % 10_007, lambda i: f"{i**5:x}k"])
def test_repeats_are_found_under_any_name(visits, label):
    people = CLEAN.head(60).assign(Kennung=[label(i) for i in range(60)]).drop(columns="id")
    table = people.loc[people.index.repeat(visits)].sample(frac=1, random_state=0).reset_index(drop=True)
    table["post"] += np.random.default_rng(0).integers(-3, 4, len(table))
    for options in ({}, {"categorical": "Kennung"}):
        cohort = prepare(table, **options)
        assert (cohort.n_patients, cohort.rows_are_patients) == (60, False)
        assert "`cluster='Kennung'`" in general_warnings(cohort)[-1]
        assert cohort.terms == ["age", "sex[M]", "bmi", "pre"]


def test_repeats_in_other_forms():
    assert "'USUBJID' has 120 different values in 600 rows" in prepare(LONG).warnings[0]
    assert prepare(LONG.set_index("USUBJID")).n_patients == 120
    assert prepare(LONG.drop(columns="USUBJID")).n_patients == 120
    arrays = LONG["post"] - LONG["pre"], LONG["rating"] <= 2, LONG[["age", "bmi", "pre"]].to_numpy()
    assert "more than once" in general_warnings(cohort_from_arrays(*arrays))[0]
    assert not cohort_from_arrays(*arrays, cluster=LONG["USUBJID"]).warnings
    assert prepare(pd.concat([CLEAN, CLEAN[:4]]).rename(columns={"id": "lfd"})).n_patients == 300


def test_groups_and_functions_of_a_column_are_no_patients():
    centre = ROW % 15
    table = CLEAN.assign(
        id=ROW // 15,
        centre=[f"C{i:02}" for i in centre],
        beds=centre * 37 % 11,
        years=CLEAN["age"],
        band=CLEAN["age"] // 10,
        square=(CLEAN["age"] - 60) ** 2,
    )
    assert prepare(table, covariates=["age", "square", "beds", "pre"]).rows_are_patients


def test_clusters_silence_the_warning_only_if_they_hold_the_repeats():
    table = LONG.assign(hospital=np.arange(600) // 50)
    for name, count in (("USUBJID", 120), ("hospital", 12)):
        cohort = prepare(table, cluster=name, covariates=["age"])
        assert (cohort.cluster_name, cohort.clusters.max() + 1, cohort.n_patients) == (name, count, 120)
        assert not cohort.warnings
    assert "more than once" in general_warnings(prepare(table, cluster="visit"))[0]
    table.loc[:4, "hospital"] = np.nan
    cohort = prepare(table, cluster="hospital")
    assert cohort.rows.dropped == {"missing cluster": 5} and "hospital" not in cohort.terms


def test_where_is_the_same_as_choosing_the_rows():
    cohort, rows = prepare(LONG, where={"Visit": "week 8"}), LONG[LONG["visit"] == "Week 8"]
    assert cohort.index.equals(rows.index) and cohort.rows_are_patients
    assert np.array_equal(cohort.Z, prepare(rows).Z)
    assert prepare(LONG, where={"visit": ["Week 4", "Week 8"], "sex": "F"}).rows.used == 2 * sum(
        rows["sex"] == "F"
    )


def test_the_message_on_a_long_table_gives_the_options_that_read_it():
    doubt = general_warnings(cohort_from_table(FILES / "redcap_long.csv", change="score", **ANCHOR))[0]
    printed = re.findall(r"`(patient|visits?|score)=(.*?)`", doubt)
    options = {name: ast.literal_eval(text) for name, text in printed}
    cohort = cohort_from_table(
        FILES / "redcap_long.csv", **options, **ANCHOR, covariates=["age", "sex", "bmi", "score"]
    )
    assert np.array_equal(cohort.x, X) and np.array_equal(cohort.Z, prepare(CLEAN).Z)
    with pytest.raises(InputError, match="The table is long"):
        prepare(FILES / "redcap_long.csv")
    one_visit = {"change": "score", "where": {"redcap_event_name": "month_6"}}
    assert (
        "seems to be a score"
        in general_warnings(cohort_from_table(FILES / "redcap_long.csv", **one_visit, **ANCHOR))[0]
    )


def adam():
    parts = [
        ("OKS", "Baseline", "pre"),
        ("OKS", "Week 6", "post"),
        ("PGIC", "Week 6", "rating"),
        ("VAS", "Baseline", "bmi"),
    ]
    table = pd.concat(
        CLEAN[["id", "age", "sex"]].assign(PARAMCD=code, AVISIT=visit, AVAL=CLEAN[name])
        for code, visit, name in parts
    )
    return table.sample(frac=1, random_state=0).reset_index(drop=True)


def test_a_table_with_a_row_for_each_parameter():
    long = {"patient": "id", "visit": "AVISIT", "visits": ("baseline", "week 6"), "improved": [1, 2]}
    cohort = cohort_from_table(table := adam(), **long, score="OKS", anchor="PGIC")
    rows = table.loc[cohort.index, "id"].to_numpy() - 1
    assert cohort.terms == ["age", "sex[M]", "OKS"]
    assert np.array_equal(cohort.x, X[rows]) and np.array_equal(cohort.y > 0, Y[rows])
    with pytest.raises(InputError, match=r"where=\{'PARAMCD'"):
        cohort_from_table(table, **long, score="AVAL", anchor="PGIC")


def test_a_long_table_is_cured_and_counted_in_its_own_terms():
    table = pd.read_csv(FILES / "redcap_long.csv").drop(index=[0, 3])
    table.loc[9, "score"], table["satisfied"] = 999, table["rating"] % 2
    long = {
        "patient": "record_id",
        "visit": "redcap_event_name",
        "score": "score",
        "visits": ("baseline", "month_6"),
    }
    cohort = cohort_from_table(table, **long, **ANCHOR)
    assert "`missing={'score': [999]}`" in general_warnings(cohort)[0]
    assert cohort.dropped_terms == {"satisfied": "recorded after the first visit"}
    assert cohort_from_table(table, **long, **ANCHOR, missing={"score": 999}).rows.dropped == {
        "missing change": 3
    }
    table.loc[9, "score"] = 550
    assert "550 at index 9" in general_warnings(cohort_from_table(table, **long, **ANCHOR))[0]


def test_scores_are_kept_in_line_with_the_rows():
    table = CLEAN.assign(gain=X, age=CLEAN["age"].mask(ROW < 3))
    for cohort in (prepare(table, exclude="gain"), prepare(table, change="gain", after=None, exclude="post")):
        assert np.array_equal(np.c_[cohort.before, cohort.after], CLEAN[["pre", "post"]][3:])
        assert cohort.scores.baseline_name == "pre"
    assert prepare(table, change="gain", before=None, after=None, exclude="post").before is None
    assert np.array_equal(cohort_from_arrays(X, Y, CLEAN[["pre"]], before="pre").after, CLEAN["post"])
    with pytest.raises(InputError, match="after minus before"):
        prepare(CLEAN.assign(gain=-X), change="gain", after=None, exclude="post", higher_is_better=False)


def test_items_give_their_sums():
    half = CLEAN[["pre", "post"]] // 2 + 100 + ROW[:, None] % 3
    table = CLEAN.assign(
        a1=half["pre"], a2=CLEAN["pre"] - half["pre"], b1=half["post"], b2=CLEAN["post"] - half["post"]
    )
    options = {"items": (["a1", "a2"], ["b1", "b2"]), **ANCHOR}
    assert cohort_from_table(table, **options).terms == ["age", "sex[M]", "bmi", "pre"]
    cohort = cohort_from_table(table.drop(columns=["pre", "post"]), **options, missing=9)
    assert cohort.terms == ["age", "sex[M]", "bmi", "before"]
    assert np.array_equal(cohort.x, X) and np.array_equal(cohort.items[1], table[["b1", "b2"]])
    with pytest.raises(InputError, match="Leakage: 'b1'"):
        cohort_from_table(table, **options, covariates=["b1"])


WORDS = ["Much better", "A little better", "No change", "A little worse", "Much worse"]


@pytest.mark.parametrize(
    "answers", [[1, 2, 3, 4, 5], [2, 1, 0, -1, -2], WORDS, ["1 a", "2 z", "3 c", "4 b", "5 e"]]
)
def test_answers_run_from_best_to_worst(answers):
    cohort = prepare(CLEAN.assign(rating=np.array(answers)[CLEAN["rating"] - 1]), improved=answers[:2])
    assert cohort.coding.answers_ordered and cohort.coding.answer_labels == tuple(map(str, answers))
    assert np.array_equal(cohort.answers, CLEAN["rating"] - 1)


def test_an_order_that_cannot_be_told_is_not_claimed():
    assert not prepare(
        CLEAN.assign(rating=np.array([*"qazws"])[CLEAN["rating"] - 1]), improved=[*"qa"]
    ).coding.answers_ordered


def test_groups_are_kept_but_no_names():
    arm = np.resize(["drug", "placebo", None], 300)
    table = CLEAN.assign(
        arm=arm, who=[f"Name{i}" for i in ROW], note=np.where(ROW < 3, "Secret", None), old=ROW % 2
    )
    saved = pickle.dumps(prepare(table, covariates=["age", "old"], cluster="who"))
    assert b"Name1" not in saved and b"Secret" not in saved
    cohort = pickle.loads(saved)
    assert cohort.column("ARM").equals(pd.Categorical(arm))
    assert np.array_equal(cohort.column("old").codes, ROW % 2)
    for name in ("who", "age", "id"):
        with pytest.raises(InputError, match="at most 20"):
            cohort.column(name)


def test_a_cohort_owns_its_data():
    values = np.c_[CLEAN[["age", "bmi", "pre", "post", "rating"]]].astype(float)
    table = pd.DataFrame(values, columns=["age", "bmi", "pre", "post", "rating"], copy=False)
    for cohort in (prepare(table), cohort_from_arrays(X, Y, values[:, :3], before=values[:, 2])):
        assert not any(
            np.shares_memory(values, getattr(cohort, name)) for name in ("x", "Z", "before", "after")
        )


@pytest.mark.parametrize("library", ["polars", "pyarrow"])
def test_any_data_frame_is_read_by_name(library):
    module = pytest.importorskip(library)
    convert = module.DataFrame if library == "polars" else module.table
    names, expected = ["age", "sex", "bmi", "pre"], prepare(CLEAN)
    outcomes = convert({"gain": X, "better": Y})
    for cohort in (
        prepare(convert(CLEAN.to_dict("list"))),
        cohort_from_arrays(outcomes["gain"], outcomes["better"], convert(CLEAN[names].to_dict("list"))),
    ):
        assert cohort.terms == expected.terms
        assert np.array_equal(
            cohort.encoder.transform(convert(CLEAN[names[::-1]].to_dict("list"))), expected.Z
        )


def follow(table, replacing=(), skip=(), **options):
    """The cohort that results from taking the first advice on a long table, until there is none."""
    for _ in range(3):
        try:
            cohort = cohort_from_table(table, **options)
            messages = [each for each in cohort.warnings if isinstance(each, Message)]
        except InputError as error:
            cohort, messages = None, [error.args[0]]
        advised = [
            each for message in messages for each in message.fields_of(Option) if each.value is not None
        ]
        advice = {each.name: each.value for each in advised if each.name in replacing}
        if not advice:
            return cohort
        options = {name: value for name, value in options.items() if name not in skip} | advice
    raise AssertionError("The advice does not end.")


@pytest.mark.parametrize("cluster", [None, "USUBJID"])
@pytest.mark.parametrize("name", ["PARAMCD", "Skala"])
def test_items_are_not_pooled_with_their_total(cluster, name):
    table = pd.read_csv(FILES / "adam_params.csv").rename(columns={"PARAMCD": name})
    options = {"change": "CHG", "covariates": ["AGE", "SEX"], "cluster": cluster, **ANCHOR}
    assert "must not be pooled" in general_warnings(cohort_from_table(table, **options))[0]
    cohort = follow(table, ["where", "cluster"], **options)
    assert np.array_equal(cohort.x, table["CHG"][table[name] == "TOTAL"]) and not cohort.warnings


def by_parameter_and_visit():
    """Two scores at baseline and two later visits, in no order. The week-12 total is the clean file's."""
    rng, parts = np.random.default_rng(0), []
    for visit, share in (("Baseline", 0), ("Week 4", 0.5), ("Week 12", 1)):
        for code, scale in (("PAIN", 0.2), ("TOTAL", 1)):
            base, gain = (scale * CLEAN["pre"]).round(), (scale * share * X).round()
            rating = CLEAN["rating"] if share == 1 else rng.integers(1, 6, 300) if share else np.nan
            values = {"PARAMCD": code, "AVISIT": visit, "BASE": base, "AVAL": base + gain, "CHG": gain}
            parts.append(CLEAN[["id", "sex"]].assign(**values, rating=rating))
    return pd.concat(parts).sample(frac=1, random_state=0).reset_index(drop=True)


LONG_OPTIONS = ["where", "patient", "visit", "score", "visits"]


@pytest.mark.parametrize(
    ("options", "replacing"),
    [
        ({"change": "CHG"}, ["where"]),
        ({"change": "CHG", "cluster": "id"}, ["where"]),
        ({"change": "CHG", "where": {"AVISIT": "Week 12"}}, ["where"]),
        ({"before": "BASE", "after": "AVAL", "where": {"PARAMCD": "TOTAL"}}, ["where"]),
        ({"change": "AVAL"}, LONG_OPTIONS),
        ({"patient": "id", "visit": "AVISIT", "score": "AVAL", "visits": ("Baseline", "Week 12")}, ["where"]),
    ],
)
def test_the_advice_on_parameters_and_visits_leads_to_the_right_rows(options, replacing):
    table, skip = by_parameter_and_visit(), ["change"] if "score" in replacing else []
    cohort = follow(table, replacing, skip, **options, **ANCHOR, covariates=["sex"])
    people = table.loc[cohort.index, "id"].to_numpy() - 1
    assert np.array_equal(np.sort(people), ROW)
    assert np.array_equal(cohort.x, X[people]) and np.array_equal(cohort.y > 0, Y[people])


def test_choosing_a_score_keeps_an_anchor_that_is_a_parameter():
    long = {"patient": "id", "visit": "AVISIT", "visits": ("baseline", "week 6"), "improved": [1, 2]}
    cohort = cohort_from_table(adam(), **long, score="AVAL", anchor="PGIC", where={"PARAMCD": "OKS"})
    assert np.array_equal(np.sort(cohort.x), np.sort(X))


def test_the_advice_to_cluster_works_for_a_named_index():
    cohort = follow(LONG.set_index("USUBJID"), ["cluster"], before="pre", after="post", **ANCHOR)
    assert cohort.clusters.max() == 119 and cohort.index.name == "USUBJID"


def test_patients_with_neither_visit_are_counted_and_can_be_won_back():
    long = {"patient": "record_id", "visit": "redcap_event_name", "score": "oks", **ANCHOR}
    long["visits"] = ("baseline_arm_1", "month_6_arm_1")
    cohort = cohort_from_table(FILES / "redcap_arms.csv", **long)
    assert (cohort.flow.read, cohort.flow.used, cohort.flow.lost) == (300, 150, {"neither visit": 150})
    assert cohort.everyone("sex")["group"].value_counts().to_dict() == CLEAN["sex"].value_counts().to_dict()
    assert np.array_equal(follow(FILES / "redcap_arms.csv", ["visits"], **long).x, X)


def test_every_patient_is_counted_once_with_their_arm_and_baseline():
    table = by_parameter_and_visit()
    table = table[(table["AVISIT"] != "Week 12") | (table["id"] > 20)].assign(
        arm=lambda rows: rows["id"] % 2, age=lambda rows: (rows["id"] % 37).mask(rows["id"].between(31, 35))
    )
    table.loc[table["id"].between(21, 30), "rating"] = np.nan
    table["region"] = np.where(table["id"] > 250, "south", "north")
    where = {"PARAMCD": "TOTAL", "AVISIT": "Week 12", "region": "north"}
    cohort = prepare(table, before="BASE", after="AVAL", where=where, covariates=["age"])
    absent = "no row with PARAMCD = TOTAL and AVISIT = Week 12"
    assert cohort.flow.lost == {absent: 20, "missing anchor": 10, "missing covariate": 5}
    assert (cohort.flow.read, cohort.flow.not_selected, cohort.flow.used) == (300, 50, 215)
    everyone = pickle.loads(pickle.dumps(cohort)).everyone("arm")
    assert np.array_equal(everyone["x"][everyone["used"]], cohort.x)
    for reason, people in ((absent, ROW[:20]), ("missing anchor", ROW[20:30])):
        lost = everyone[everyone["reason"] == reason]
        expected = zip(CLEAN["pre"][people], map(str, (people + 1) % 2), strict=True)
        assert sorted(zip(lost["baseline"], lost["group"], strict=True)) == sorted(expected)
        assert lost["x"].isna().all() if reason == absent else sorted(lost["x"]) == sorted(X[people])


def test_the_trial_loses_43_of_172(antidepressant_path):
    options = {"before": "BASVAL", "after": "HAMDTL17", "anchor": "PGIIMP", "improved": [1, 2, 3]}
    cohort = cohort_from_table(
        antidepressant_path, **options, higher_is_better=False, where={"VISIT": 7}, covariates=["GENDER"]
    )
    assert (cohort.flow.read, cohort.flow.lost) == (172, {"no row with VISIT = 7": 43})
    lost = cohort.everyone("THERAPY").query("not used")
    assert lost["group"].value_counts().to_dict() == {"DRUG": 20, "PLACEBO": 23}


def test_numbers_that_start_again_at_each_site_are_different_patients():
    people = CLEAN.assign(id=ROW % 100, centre=ROW // 100)
    table = pd.concat([people.assign(visit=1), people.assign(visit=2)[10:]], ignore_index=True)
    cohort = prepare(table, where={"visit": 2})
    assert (cohort.flow.read, cohort.flow.used, cohort.rows_are_patients) == (300, 290, True)
