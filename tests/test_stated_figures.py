"""The figures in warnings and side tables, each beside one worked out here. The patients are simulated."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.metrics import roc_auc_score
from test_contract import web_text
from test_outputs import FLAGS, ROLES, study

import sds_nb as sds
from sds_nb.analysis.command_line import main
from sds_nb.analysis.cutoff import scale_of
from sds_nb.analysis.model import accuracy
from sds_nb.analysis.model.answers import allow_for_gaps
from sds_nb.analysis.model.fitted import model_of
from sds_nb.analysis.model.responders import Trial, across_thresholds
from sds_nb.cohort.inputs import cohort_from_table

pytestmark = pytest.mark.filterwarnings("ignore::sds_nb.SDSWarning")


def warned(table, **options):
    return " ".join(cohort_from_table(table, **ROLES | options).warnings)


def mirrored(table):
    """The same patients on a scale where lower is better."""
    return table.assign(pre=150 - table["pre"], post=150 - table["post"])


def test_worded_answers_are_ranked_by_degree():
    order = ["Much better", "Somewhat better", "A little better", "The same", "Much worse"]
    table = study().assign(better=np.resize(sorted(order), 300))
    assert list(sds.fit_table(table, **ROLES, improved=order[:2]).anchor_check().by_answer.index) == order


@pytest.mark.parametrize("rare", [0, 1])
def test_a_small_class_is_warned_of_on_either_side(rare):
    table = study()
    table = pd.concat([table[table["better"] == rare][:12], table[table["better"] != rare]])
    assert "with so few in a class" in warned(table)


def test_the_auc_without_doubtful_rows_when_lower_is_better():
    table = mirrored(study())
    table.loc[:14, "post"] = 999
    new, old = (roc_auc_score(part["better"], part["pre"] - part["post"]) for part in (table[15:], table))
    assert f"moves from {old:.2f} to {new:.2f}" in warned(table, higher_is_better=False)


def test_a_covariate_from_after_treatment_is_noticed_when_lower_is_better():
    table = study()
    table["mood"] = 10 * table["better"] + 0.3 * table.eval("post - pre") + table["age"] / 4
    assert "'mood'" in warned(table) and "'mood'" in warned(mirrored(table), higher_is_better=False)


def test_the_share_of_the_change_that_covariates_explain():
    table = study()
    table["later"] = table["post"] + np.random.default_rng(1).normal(0, 1.5, 300)
    found = re.search(r"explain ([\d.]+)% of the change", warned(table, covariates=["pre", "later"]))
    design, change = np.c_[np.ones(300), table[["pre", "later"]]], table.eval("post - pre")
    left = np.linalg.lstsq(design, change)[1][0] / 297 / change.var()
    assert float(found[1]) == pytest.approx(100 * (1 - left), abs=0.06)


def test_only_the_gaps_of_analysed_patients_are_imputed():
    table = study().astype({"age": float})
    table.loc[:9, "age"], table.loc[:3, "post"] = np.nan, np.nan
    assert cohort_from_table(table, **ROLES, impute=True).rows.imputed_by_column == {"age": 6}


def test_patients_left_out_on_purpose_are_not_among_those_who_could_be_lost():
    table = study().rename_axis("patient_id").reset_index()
    long = pd.concat([table.assign(visit=1), table[90:].assign(visit=2)], ignore_index=True)
    assert "Lost 30 of 100 patients" in warned(long, where={"site": "east", "visit": 2}, covariates=["age"])


def test_a_gap_among_several_choices_is_filled_with_the_commonest_answer():
    table = study().assign(drugs=np.resize(["x", "x", "x", "x", "y", "y;z", "y;z", "z", "x;z", None], 300))
    fit = sds.fit_table(table, **ROLES, covariates=["drugs"], unpenalized=["drugs"], impute="single")
    encoder = model_of(fit).cohort.encoder
    assert encoder.fill.tolist() == [2 ** list(encoder.choices["drugs"]).index("x")]


def test_a_given_baseline_is_not_replaced_by_its_items():
    table = study(slope=-0.8)
    for when in ("pre", "post"):
        table[f"{when}1"] = table[when] // 2 + table["age"] % 3
        table[f"{when}2"] = table[when] - table[f"{when}1"]
    items = (["pre1", "pre2"], ["post1", "post2"])
    fit = sds.fit_table(table.drop(columns=["pre", "post"]), items=items, anchor="better")
    (total,) = model_of(fit).cohort.encoder.items
    patient = {total: 60, "age": 60, "site": "east"}
    alone = fit.imcid(patient, interval="none")["estimate"]
    assert fit.imcid(patient | {"pre1": 1, "pre2": 1}, interval="none")["estimate"].equals(alone)


def test_a_categorical_keeps_its_first_level_as_the_reference():
    table = study().astype({"site": pd.CategoricalDtype(["west", "east", "north"])})
    assert sds.fit_table(table, **ROLES).references == {"site": "west"}
    counted = sds.fit_table(table, **ROLES, covariates=["age"]).responders(by="site", threshold=7)
    assert list(counted.index) == ["west", "east", "north", "east - west", "north - west"]


def test_the_advised_visit_is_the_last_with_an_anchor():
    table = study().rename_axis("patient_id").reset_index()
    visits = [(0, table["pre"], np.nan), (6, table["post"], table["better"]), (12, table["post"] + 1, np.nan)]
    long = pd.concat(
        table[["patient_id", "age"]].assign(visit=visit, score=score, better=better)
        for visit, score, better in visits
    )
    found = cohort_from_table(long.reset_index(drop=True), change="score", anchor="better")
    assert "`visits=(0, 6)`" in found.warnings[0]


def test_a_range_of_falls_starts_with_the_smaller(tmp_path):
    fit = sds.fit_table(mirrored(study(slope=-0.5, threshold=12)), **ROLES, higher_is_better=False)
    ends = re.search(r"between a fall of (\d+)\D+(\d+)", web_text(fit.report(tmp_path / "report.html")))
    assert int(ends[1]) < int(ends[2])


def test_a_patient_without_a_threshold_is_not_judged():
    rule = sds.fit_table(study(slope=-0.8), **ROLES, covariates=["pre"]).rule()
    judged = rule.apply(pd.DataFrame({"pre": [50, np.nan], "gain": [20, 20]}), change="gain")
    assert judged["important"].isna().tolist() == [False, True]


def test_a_level_is_rare_by_its_patients_and_not_its_rows():
    table = study().assign(patient_id=np.arange(300) // 3, site=np.resize(["east"] * 3 + ["west"] * 3, 300))
    table.loc[:5, "site"] = "Zqx"
    fit = sds.fit_table(table, **ROLES, covariates=["site"], cluster="patient_id")
    assert "Zqx" not in " ".join(fit.rule().coef.index)


def test_the_commands_rule_withholds_a_rare_level(tmp_path):
    table = study()
    table.loc[:2, "site"] = "Zqx"
    table.to_csv(tmp_path / "a.csv", index=False)
    assert main(["analyse", str(tmp_path / "a.csv"), *FLAGS, "--rule", str(tmp_path / "rule.json")]) == 0
    assert "Zqx" not in (tmp_path / "rule.json").read_text(encoding="utf-8")


def test_no_curve_compares_a_group_with_a_tiny_reference():
    model = model_of(sds.fit_table(study(), **ROLES))
    trial = Trial(["few"] * 3 + ["many"] * 297, reference="few")
    table = across_thresholds(model, trial, 0.05, fewest=5)
    assert set(table.index.get_level_values(-1)) == {"many"}


def test_the_baselines_of_the_lost_are_compared_as_by_welch():
    table = study()
    table.loc[:3, "post"] = np.nan
    expected = stats.ttest_ind(table["pre"][:4], table["pre"][4:], equal_var=False).confidence_interval()
    found = sds.fit_table(table, **ROLES).completion().loc["all", ["ci_low", "ci_high"]]
    np.testing.assert_allclose(found.astype(float), expected)


def test_the_single_cut_off_never_sees_the_patients_that_it_calls():
    table = study(noise=12)
    model, gain = model_of(sds.fit_table(table, **ROLES)), table.eval("post - pre")
    fold = accuracy._deal(model, 5)
    cutoffs = np.array([sds.mcid(gain[fold != k], table["better"][fold != k]).estimate for k in range(5)])
    expected = gain >= cutoffs[fold]
    assert not expected.equals(gain >= sds.mcid(gain, table["better"]).estimate)
    assert accuracy._held_out_calls(model, 5)[1].tolist() == expected.tolist()


def test_a_gaps_variance_adds_to_the_thresholds():
    z = stats.norm.ppf(0.975)
    table = pd.DataFrame({"ci_low": [-3 * z], "ci_high": [3 * z], "note": [""]})
    assert allow_for_gaps(table, np.array([[True]]), np.array([4.0]), 0.05)["ci_high"][0] == pytest.approx(
        5 * z
    )


def test_a_ceiling_that_only_final_scores_reach_is_found():
    table = study()
    table = table.assign(pre=table["pre"].clip(upper=60), post=table["post"].clip(upper=70))
    assert scale_of(cohort_from_table(table, **ROLES)).limits[1] == 70
