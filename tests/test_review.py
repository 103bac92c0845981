"""What looks wrong in a column is named with its cure, and clean columns raise no alarm.

The files are synthetic. Each is `clean.csv`, or a table like it, with one fault.
"""

import ast
import re
from datetime import time, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from shortcuts import general_warnings, term_notes
from sklearn.metrics import roc_auc_score

import sds_nb as sds
from sds_nb.checks.messages import AtRows, InputError, Option, worded
from sds_nb.cohort.inputs import cohort_from_arrays, cohort_from_table
from sds_nb.cohort.review import review_numbers
from sds_nb.method.recommended.preparation import clip_covariates

FILES = Path(__file__).with_name("files")
ROLES = {"before": "pre", "after": "post", "anchor": "rating", "improved": [1, 2]}
CLEAN = pd.read_csv(FILES / "clean.csv").drop(columns="id")
ROW = np.arange(len(CLEAN))


def prepare(table, **options):
    return cohort_from_table(FILES / table if isinstance(table, str) else table, **ROLES | options)


def cures(*messages, name="missing"):
    """The option that the messages print, ready to be passed."""
    found = re.findall(rf"`{name}=(.*?)`", " ".join(messages))
    return {column: value for text in found for column, value in ast.literal_eval(text).items()}


def planted(column, values, table=CLEAN):
    kind = object if any(isinstance(value, str) for value in values) else float
    table = table.astype({column: kind})
    table.loc[: len(values) - 1, column] = values
    return table


def assert_same(cohort, expected):
    assert cohort.terms == expected.terms
    for part in "xyZ":
        np.testing.assert_allclose(getattr(cohort, part), getattr(expected, part))


@pytest.mark.parametrize(
    ("file", "codes"),
    [
        ("code_minus99.csv", {"pre": [-99], "post": [-99]}),
        ("labelled_codes.dta", {"pre": [-8], "post": [-1]}),
        ("pgic9.csv", {"rating": [9]}),
        ("twocols.csv", {"rating": [9], "age": [99]}),
        ("star_level.csv", {"age_band": ["*"]}),
        ("typo.csv", {"post": [455]}),
    ],
)
def test_the_printed_option_gives_the_result_without_those_rows(file, codes):
    table = sds.read_table(FILES / file)
    undeclared = prepare(file)
    assert cures(*undeclared.warnings) == codes
    assert undeclared.rows.used == 300
    declared = prepare(file, missing=codes)
    assert_same(declared, prepare(table[~table.isin(codes).any(axis=1)]))
    assert not cures(*declared.warnings)


def test_labels_and_rows_are_quoted():
    assert "-8 ('Not applicable')" in general_warnings(prepare("labelled_codes.dta"))[0]
    assert prepare("labelled_codes.dta", missing=["refused", "Not applicable"]).rows.used == 280
    assert "455 at index 5" in general_warnings(prepare("typo.csv"))[0]
    assert "the reference level" in prepare("star_level.csv").warnings[0]


@pytest.mark.parametrize(
    ("column", "values"),
    [
        ("pre", [-1] * 4),
        ("pre", [-7, -8, -8, -9, -9]),
        ("pre", [88, 88, 99]),
        ("post", [-999]),
        ("post", [997, 998, 999]),
        ("post", [888] * 3),
        ("post", [99] * 25),
        ("age", [88] * 12),
        ("age", [0] * 3),
        ("bmi", [99.9] * 2),
        ("bmi", [-1]),
        ("rating", [8, 9]),
        ("rating", [0] * 5),
        ("rating", [-1] * 5),
        ("rating", [55]),
        ("rating", ["Prefer not to say"] * 6),
        ("sex", ["Not stated"] * 8),
        ("sex", ["?"] * 8),
    ],
)
def test_other_codes_are_named(column, values):
    found = cures(*prepare(planted(column, values)).warnings)
    assert found == {column: sorted(set(values))}


@pytest.mark.parametrize(
    ("column", "values"),
    [
        ("bmi", [315]),
        ("bmi", [315, 294, 263]),
        ("age", [6.1]),
        ("age", [1961]),
        ("pre", [560]),
        ("pre", [-560]),
    ],
)
def test_wild_values_are_named_with_their_rows(column, values):
    cohort = prepare(planted(column, values).set_axis(ROW + 1000))
    assert f"{values[0]} at index 1000" in cohort.warnings[0]
    assert cures(*cohort.warnings) == {column: sorted(values)}
    assert "wild value" in term_notes(cohort)[column]


def test_a_slip_on_a_short_scale_is_named():
    assert cures(*prepare(planted("pain", [44], CLEAN.assign(pain=ROW % 5 + 1))).warnings) == {"pain": [44]}


def test_a_label_in_any_language_counts_outside_the_scale():
    table = planted("post", [-3])
    table = table[(table["post"] >= 0) | (ROW == 0)]
    table.attrs["value_labels"] = {"post": {-3: "ei vastausta", 0: "worst", 100: "best"}}
    assert cures(*prepare(table).warnings) == {"post": [-3]}


def test_one_error_names_every_column_at_fault():
    table = planted("bmi", ["*"], planted("age", ["refused", "?"], planted("post", ["not done"])))
    with pytest.raises(InputError, match=r"should hold numbers.*infinite values in 'lab'") as caught:
        prepare(table.assign(lab=np.where(ROW, ROW % 7, np.inf)))
    codes = cures(str(caught.value))
    assert codes == {"age": ["refused", "?"], "bmi": ["*"], "post": ["not done"]}
    assert_same(prepare(table, missing=codes), prepare(CLEAN[2:]))
    with pytest.raises(InputError, match=r"'gain'.*'rated'.*'later'|'gain'.*'later'.*'rated'"):
        prepare(CLEAN.assign(gain=CLEAN["post"] - CLEAN["pre"], later=CLEAN["post"], rated=CLEAN["rating"]))


@pytest.mark.parametrize("missing", [-99, "-99", [-99, "refused"], {"*": -99}, {"*": [-99], "age": 999}])
def test_one_code_for_all_columns(missing):
    cohort = prepare(planted("age", [-99] * 3, planted("post", [-99])), missing=missing)
    assert_same(cohort, prepare(CLEAN[3:]))
    assert not general_warnings(cohort)
    with pytest.raises(InputError, match="no value in 'bmi'"):
        cohort.encoder.transform(CLEAN.assign(bmi=-99))


def test_a_code_for_all_columns_that_hits_real_values_is_reported():
    table = planted("post", [9], pd.read_csv(FILES / "pgic9.csv"))
    assert "9 in 'post'" in general_warnings(prepare(table, missing=9))[0]
    assert not general_warnings(prepare(table, missing={"*": 9, "post": []}))


@pytest.mark.parametrize("name", ["age", "AGE", "agee"])
def test_a_code_that_names_a_column_is_doubted(name):
    slip = prepare("twocols.csv", missing={"rating": ["9", name, "99"]}).warnings[0]
    assert "names a column" in slip
    assert prepare("twocols.csv", missing=cures(slip)).rows.used == 276


def test_two_values_are_a_contrast():
    cohort, clean = prepare("one_nine.csv"), prepare(CLEAN)
    assert (cohort.terms[-1], cohort.references) == ("male[1]", {"male": "9"})
    assert np.array_equal(cohort.Z[:, -1], clean.Z[:, 1])
    assert cohort.encoder.transform({"age": 60, "bmi": 25, "pre": 30, "male": 9})["male[1]"].item() == 0
    dosed = CLEAN.assign(dose=ROW % 2 * 10)
    assert "10 times the slope" in term_notes(prepare(dosed))["dose"]
    assert prepare(dosed, reference={"dose": 10}).terms[-1] == "dose[0]"


@pytest.mark.parametrize("separator", [",", ";", " | ", ", "])
@pytest.mark.parametrize("names", [["1", "2", "3"], ["hand", "hip", "left knee"]])
def test_several_choices_in_a_cell(separator, names):
    marks = (ROW[:, None] % 6 + 1) >> np.arange(3) & 1
    cohort = prepare(CLEAN.assign(joints=[separator.join(np.array(names)[row == 1]) for row in marks]))
    assert cohort.terms[-3:] == [f"joints[{name}]" for name in names]
    assert np.array_equal(cohort.Z[:, -3:], marks)
    assert (
        cohort.encoder.transform(CLEAN.assign(joints=separator.join(names))).iloc[0, -3:].tolist() == [1] * 3
    )


def test_choices_in_a_file():
    typed = pd.read_csv(FILES / "multiselect.csv", dtype=str)["joints"]
    assert np.array_equal(prepare("multiselect.csv").Z[:, -3:], typed.str.get_dummies(","))


def test_row_numbers_are_left_out():
    assert prepare("rownames.csv").dropped_terms == {"column 1": "ID column"}
    sparse = np.random.default_rng(0).permutation(900)[:300]
    assert prepare(CLEAN.assign(lfd=sparse)).dropped_terms == {"lfd": "ID column"}
    assert prepare(CLEAN.assign(lfd=ROW), missing=99).dropped_terms == {"lfd": "ID column"}


def test_durations_and_dates():
    hours = ROW * 7 % 50
    for stay in (pd.to_timedelta(hours, unit="h"), np.array([timedelta(hours=int(h)) for h in hours])):
        cohort = prepare(CLEAN.assign(stay=stay))
        np.testing.assert_allclose(cohort.Z[:, -1], hours / 24)
        assert cohort.encoder.transform(CLEAN.assign(stay=timedelta(hours=36)))["stay"][0] == 1.5
    for clock in ([time(1, h) for h in hours], [f"{h}:30" for h in hours]):
        assert "times" in prepare(CLEAN.assign(stay=clock)).dropped_terms["stay"]
    serials = {
        "op": 45_000 + hours,
        "dob": 20_000 + 99 * hours,
        "on": 20_240_101 + hours % 28,
        "site": hours % 6,
    }
    for name, values in serials.items():
        assert f"used as measurements: {name!r}" in prepare(CLEAN.assign(**{name: values})).warnings[0]


@pytest.mark.parametrize("covariates", [["age_band", "pre"], "age_band + pre"])
def test_the_reference_can_be_chosen(covariates):
    options = {"missing": "*", "covariates": covariates}
    rare = prepare("star_level.csv", **options)
    assert rare.references == {"age_band": "30 to 39"}
    cohort = prepare("star_level.csv", **options, reference=cures(*rare.warnings, name="reference"))
    assert cohort.references == {"age_band": "60 to 69"}
    assert not cures(*cohort.warnings, name="reference")
    bands = pd.read_csv(FILES / "star_level.csv").loc[cohort.index]
    assert np.array_equal(cohort.Z[:, :3], pd.get_dummies(bands["age_band"]).drop(columns="60 to 69"))
    assert np.array_equal(cohort.encoder.transform(bands), cohort.Z)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"reference": {"sex": "X"}}, "'X' in 'sex'"),
        ({"reference": {"sex": "F"}, "where": {"sex": "M"}}, "no group 'F'"),
        ({"reference": {"age": 61}, "covariates": ["sex"]}, "neither a covariate nor"),
        ({"reference": "F"}, "a level for each factor"),
        ({"covariates": "age + sex", "exclude": "age"}, "Choose one"),
        ({"covariates": ["age", "sex"], "cluster": "sex"}, "cannot be a covariate"),
        ({"worsened": [4, 5]}, "either `improved` or `worsened`"),
        ({"measure": "percentage"}, "Did you mean 'percent'"),
        ({"impute": "singel"}, "Did you mean 'single'"),
        ({"score_range": (48, 0)}, "lowest and then the highest"),
        ({"labels": ["Age"]}, "each column's label"),
        ({"labels": {"aeg": "Age"}}, "Did you mean 'age'"),
        ({"after": None}, "`items`"),
        ({"visits": (1, 2)}, "`patient`, `visit` and `score`"),
        ({"where": {"sex": "X"}}, "no row has"),
        ({"where": "sex"}, "values to keep"),
        ({"items": (["age"], ["bmi", "sex"])}, "equally long"),
        ({"anchor": "ratng", "exclude": "aeg", "covariates": ["bim"]}, "'ratng', 'aeg', 'bim'"),
    ],
)
def test_idle_and_contradictory_options(options, message):
    with pytest.raises(InputError, match=message):
        prepare(CLEAN, **options)


CLEAN_COLUMNS = {
    "t2": lambda rng, shape: rng.standard_t(2, shape),
    "whole t3": lambda rng, shape: np.round(50 + 8 * rng.standard_t(3, shape)),
    "lognormal": lambda rng, shape: rng.lognormal(0, 1.5, shape),
    "counts": lambda rng, shape: rng.negative_binomial(0.5, 0.2, shape).astype(float),
    "score with a ceiling": lambda rng, shape: rng.normal(70, 25, shape).round().clip(0, 100),
}


@pytest.mark.parametrize("kind", CLEAN_COLUMNS)
def test_heavy_tails_seldom_raise_an_alarm(kind):
    rng, names = np.random.default_rng(0), [f"z{j}" for j in range(20)]
    tables = (CLEAN_COLUMNS[kind](rng, (300, 20)) for _ in range(100))
    assert sum(bool(review_numbers(table, names, CLEAN.index)) for table in tables) <= 3


def test_clean_tables_raise_no_alarm():
    assert not prepare(CLEAN).warnings
    assert not cohort_from_table(sds.load_help(), change="change", anchor="improved").warnings
    wide = cohort_from_table(sds.load_help(wide=True), change="change", anchor="improved")
    assert all(text.startswith(("Left out", "Fewer than 5")) for text in wide.warnings)
    assert "ID column" not in wide.dropped_terms.values()
    sample = sds.Design(n=300, d=500).sample(0)
    assert not cohort_from_arrays(sample.x, sample.y, np.round(3 * sample.Z)).warnings


@pytest.mark.slow
def test_the_knee_file_with_its_codes_declared(nhs_knee_path):
    table = sds.read_table(nhs_knee_path)
    scores = {
        side: f"Knee Replacement {when}-Op Q Score" for side, when in (("before", "Pre"), ("after", "Post"))
    }
    earlier = [name for name in table if not re.search("Post-Op|Profile|Provider", name)]
    options = {**scores, "anchor": "Post-Op Q Sucess", "improved": 1, "covariates": earlier}
    codes = {"Gender": ["*"]}
    codes |= cures(*cohort_from_table(table, **options, missing=codes).warnings)
    assert codes["Post-Op Q Sucess"] == [9] and codes["Pre-Op Q EQ VAS"] == [999] and "Diabetes" not in codes
    cohort = cohort_from_table(table, **options, missing=codes)
    assert all(text.startswith(("Dropped", "Left out")) for text in cohort.warnings)


def test_a_value_so_wild_that_it_looks_like_a_leak_is_named():
    with pytest.raises(InputError, match=r"'pre' has 450000 at index 0"):
        prepare(planted("pre", [450000]))


def doubted(cohort):
    """The values that a cohort's warnings say to declare, as sets."""
    return {column: set(values) for column, values in cures(*cohort.warnings).items()}


def placed(column, values, seed):
    table = CLEAN.copy()
    table.loc[np.random.default_rng(seed).choice(len(table), len(values), replace=False), column] = values
    return table


@pytest.mark.parametrize(
    ("file", "codes", "rows"), [("zero_total.csv", [0], 27), ("small_codes.csv", [-5, -4, -3, -2, -1], 20)]
)
def test_false_scores_are_named_with_their_rows_and_their_effect(file, codes, rows):
    cohort, table = prepare(file), pd.read_csv(FILES / file)
    false = table.index[table["post"].isin(codes)].tolist()
    assert cures(*cohort.warnings) == {"post": codes}
    assert list(cohort.doubtful_rows) == false == general_warnings(cohort)[0].fields_of(AtRows)[0].positions
    declared = prepare(file, missing={"post": codes})
    assert not general_warnings(declared) and declared.rows.dropped == {"missing change": rows}
    assert_same(cohort.on_rows(np.delete(np.arange(len(cohort.x)), cohort.doubtful_rows)), declared)
    old, new = (roc_auc_score(each.y, each.x) for each in (cohort, declared))
    assert f"the AUC moves from {old:.2f} to {new:.2f}" in general_warnings(cohort)[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("column", "values"),
    [
        ("post", [0] * 24),
        ("post", [-1, -2, -3, -4, -5] * 4),
        ("post", [-95] * 30),
        ("post", [99] * 15),
        ("post", [101, 102, 103] * 6),
        ("pre", [0] * 24),
        ("post", [0] * 60),
    ],
)
def test_false_scores_are_found_wherever_they_fall(column, values):
    found = [doubted(prepare(placed(column, values, seed), covariates=[])) for seed in range(100, 120)]
    assert sum(each.get(column, set()) >= set(values) for each in found) >= 18


@pytest.mark.parametrize("sign", [1, -1])
def test_a_real_floor_or_ceiling_raises_nothing(sign):
    for seed in range(10):
        rng = np.random.default_rng(seed)
        pre = rng.normal(50, 22, 300).round().clip(0, 100)
        post = (pre + sign * rng.normal(25, 25, 300)).round().clip(0, 100)
        better = sign * (post - pre) + 6 * rng.logistic(size=300) > 15
        assert np.mean(post == 50 + 50 * sign) > 0.1
        table = {"pre": pre, "post": post, "rating": better}
        assert not prepare(table, improved=None, higher_is_better=sign > 0).warnings


def test_prorated_totals_are_no_codes():
    assert not prepare("prorated.csv", change="change", before=None, after=None, exclude="id").warnings


def test_unfilled_items_are_cured_through_their_total():
    table = pd.read_csv(FILES / "zero_total.csv")
    halves = table[["pre", "post"]] // 2
    items = pd.concat([halves.add_suffix("1"), (table[["pre", "post"]] - halves).add_suffix("2")], axis=1)
    options = {"before": None, "after": None, "items": (["pre1", "pre2"], ["post1", "post2"])}
    codes = cures(*prepare(items.join(table["rating"]), **options).warnings)
    assert prepare(items.join(table["rating"]), **options, missing=codes).rows.used == 273


@pytest.mark.parametrize("covariates", [None, "age * sex + I(bmi ** 2)"])
def test_every_row_that_the_fit_clips_is_named(covariates):
    table = CLEAN.copy()
    table.loc[[5, 40], "age"], table.loc[77, "bmi"] = [140, 640], 2.1
    cohort = prepare(table, covariates=covariates)
    clipped = clip_covariates(cohort.Z)[1].tolist()
    named = {row for each in cohort.warnings for rows in each.fields_of(AtRows) for row in rows.positions}
    assert {5, 40} <= set(clipped) <= named <= {5, 40, 77}


def test_a_lone_score_that_its_answer_contradicts_is_named():
    assert (
        "200 at index 4" in general_warnings(prepare(CLEAN.assign(post=CLEAN["post"].mask(ROW == 4, 200))))[0]
    )


def test_scores_outside_the_range_are_refused_until_they_are_declared():
    with pytest.raises(InputError, match="at index 58, 116, 260, 299") as caught:
        prepare(CLEAN, score_range=(0, 100))
    cohort = prepare(CLEAN, score_range=(0, 100), missing=cures(str(caught.value)))
    assert_same(cohort, prepare(CLEAN[CLEAN["post"].between(0, 100)]))
    assert (cohort.scores.score_range, cohort.scores.score_codes["after"]) == ((0, 100), [-2, -1, 104])
    gains = CLEAN.assign(gain=CLEAN["post"] - CLEAN["pre"]).drop(columns="post")
    with pytest.raises(InputError, match=r"later score outside 0 to 100 in 4 rows"):
        prepare(gains, change="gain", after=None, score_range=(0, 100))
    with pytest.raises(InputError, match="'x' must lie between -20 and 20"):
        cohort_from_arrays(gains["gain"].to_numpy(), CLEAN["rating"] <= 2, None, score_range=(0, 20))


def test_a_health_profile_is_no_measurement():
    cohort = prepare("eq5d_profile.csv")
    assert "health profiles" in term_notes(cohort)["eq5d"]
    assert Option("exclude", ["eq5d"]) in cohort.warnings[0].fields_of(Option)


@pytest.mark.parametrize("in_words", [False, True])
@pytest.mark.parametrize("formula", [None, "pleased + pre"])
def test_a_rating_from_after_treatment_is_doubted(in_words, formula):
    pleased = (CLEAN["rating"] + np.random.default_rng(0).normal(0, 0.5, 300)).round().clip(1, 5).astype(int)
    table = CLEAN.assign(pleased=np.array([*"-edcba"])[pleased] if in_words else pleased)
    cohort = prepare(table, covariates=formula)
    assert Option("exclude", ["pleased"]) in general_warnings(cohort)[0].fields_of(Option)
    assert [term for doubt in cohort.doubts if doubt.kind == "later" for term in doubt.term_notes] == [
        term for term in cohort.terms if "pleased" in term
    ]


def test_a_strong_covariate_of_the_threshold_is_not_doubted():
    rng = np.random.default_rng(0)
    x, z = rng.normal(size=(2, 500))
    assert not cohort_from_arrays(x, x + 0.2 * rng.normal(size=500) > 1.5 * z, z).warnings


def test_the_refusal_for_leakage_stands_alone():
    table = planted("age", [999] * 9, planted("bmi", [-99] * 9)).assign(copy=CLEAN["post"])
    with pytest.raises(InputError, match=r"^Leakage") as caught:
        prepare(table)
    assert "missing" not in str(caught.value)


def test_no_row_is_lost_for_a_column_that_is_not_used():
    clean = prepare(CLEAN)
    for covariates in (None, "age + sex + bmi + pre + diab"):
        cohort = prepare("checkbox_blank.csv", covariates=covariates)
        assert cohort.dropped_terms["diab"] == "constant"
        assert_same(cohort, clean)
    assert_same(prepare(CLEAN.assign(months=12 * CLEAN["age"].mask(ROW < 100))), clean)
    assert "diab[missing]" in prepare("checkbox_blank.csv", impute="single").terms


def test_a_guess_gives_way_to_the_user_and_to_a_better_identifier():
    steps = pd.read_csv(FILES / "sorted_steps.csv")
    for covariates in (["steps", "sex"], "steps + sex"):
        assert prepare(steps, covariates=covariates).terms == ["steps", "sex[M]"]
    assert prepare(steps.assign(patient=[f"P{i}" for i in ROW])).terms[0] == "steps"
    numbered = prepare(CLEAN.assign(order=ROW), covariates=["order"])
    assert numbered.terms == ["order"] and "look like an identifier" in numbered.warnings[0]


@pytest.mark.parametrize(
    ("options", "same", "doubt"),
    [
        ({"categorical": "age", "exclude": "age"}, {"exclude": "age"}, "not among the covariates"),
        ({"covariates": ["age", "sex"], "exclude": "age"}, {"covariates": ["sex"]}, "Left out 'age'"),
        ({"missing": {"rating": 2}}, {"missing": {"rating": 2}, "improved": 1}, "taken as missing"),
    ],
)
def test_contradictions_that_the_first_release_allowed_are_warned_of(options, same, doubt):
    cohort = prepare(CLEAN, **options)
    assert doubt in cohort.warnings[0]
    assert_same(cohort, prepare(CLEAN, **same))


def test_no_shared_message_names_a_patient():
    ids = [f"MARK{i}" for i in ROW]
    words = np.array(["", "much better", "better", "same", "worse", "much worse"], object)[CLEAN["rating"]]
    table = CLEAN.assign(mrn=7_654_000 + ROW, rating=words, side=np.resize(["left", "right"], 300)).set_axis(
        ids
    )
    table.loc["MARK3", "post"], table.loc["MARK9", "age"] = 7_654_003, 7_654_009
    table.loc["MARK4", "rating"], table.loc["MARK5", "side"] = "MARK rang", "a MARK"
    table.loc[["MARK6", "MARK7"], "side"] = ["b MARK", "B MARK"]
    options = {"improved": ["much better", "better"], "where": {"mrn": 7_654_000 + ROW[:-1]}}
    cohort = prepare(table, **options)
    assert "MARK3" in general_warnings(cohort)[0] and cohort.origin.private_columns == ("mrn",)
    shared = [worded(each, "report") for each in cohort.warnings]
    shared += [
        cohort.origin.selection,
        *term_notes(cohort).values(),
        *cohort.coding.answer_labels,
        *cohort.coding.not_improved,
    ]
    assert not re.search(r"MARK|7654|7\.654", " ".join(shared))
    assert prepare(table, **options, missing={"rating": "MARK rang", "*": -99}).origin.private_codes == (
        "MARK rang",
    )


@pytest.mark.parametrize("cells", [["a", "b", "a,b", "c", "b,c"], [f"{hour}:00" for hour in range(10, 22)]])
def test_a_formula_takes_choices_and_times_as_levels(cells):
    cohort = prepare(CLEAN.assign(v=np.resize(cells, 300)), covariates="v + age", missing={"age": [[1, 2]]})
    assert cohort.encoder.levels == {"v": sorted(cells)}


def test_a_huge_code_leaves_the_other_changes_as_they_are():
    assert np.array_equal(prepare(planted("post", [9_999_999] * 30)).x[30:], prepare(CLEAN).x[30:])


def test_the_warning_says_how_far_false_scores_move_the_number_to_quote():
    table = pd.read_csv(Path(__file__).with_name("files") / "zero_total.csv")
    roles = {"before": "pre", "after": "post", "anchor": "rating", "improved": [1, 2], "covariates": []}
    with pytest.warns(sds.SDSWarning):
        kept, declared = (sds.fit_table(table, **roles, missing=codes) for codes in (None, {"post": 0}))
    old, new = kept.headline(), declared.headline()
    assert new.estimate > old.estimate + 2
    assert f"MCID moves from {old.estimate:.3g} to {new.estimate:.3g}" in " ".join(kept.warnings)
