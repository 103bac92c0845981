"""Known answers on real patients."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from shortcuts import counted_in, table_of
from statsmodels.stats.proportion import confint_proportions_2indep

import sds_nb as sds
from sds_nb.analysis.anchor_check import anchor_check
from sds_nb.analysis.model.fitted import model_of
from sds_nb.analysis.model.responders import completion

BEFORE, AFTER = "Knee Replacement Pre-Op Q Score", "Knee Replacement Post-Op Q Score"
ANCHOR, HOSPITAL = "Post-Op Q Sucess", "Provider Code"
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:Of the .* thresholds", "ignore:Lost 43")]
KNEE = {"before": BEFORE, "after": AFTER, "anchor": ANCHOR, "improved": 1, "covariates": [BEFORE]}
TRIAL = {
    "before": "BASVAL",
    "after": "HAMDTL17",
    "anchor": "PGIIMP",
    "improved": [1, 2],
    "higher_is_better": False,
}


@pytest.fixture(scope="module")
def knee_rows(nhs_knee_path):
    """The usable patients, chosen without fit_table."""
    table = sds.read_table(nhs_knee_path).dropna(subset=[BEFORE, AFTER, ANCHOR])
    return table[table[ANCHOR] != 9]


@pytest.fixture(scope="module")
def knee(knee_rows):
    before, after = knee_rows[BEFORE], knee_rows[AFTER]
    return pd.DataFrame({"before": before, "change": after - before, "improved": knee_rows[ANCHOR] == 1})


@pytest.fixture(scope="module", params=["recommended", "paper"])
def knee_fit(nhs_knee_path, request):
    with pytest.warns(sds.SDSWarning, match="Dropped 1,555 of 45,635 rows"):
        return sds.fit_table(nhs_knee_path, **KNEE, missing={ANCHOR: 9}, method=request.param)


def test_knee_population_cutoff_is_15(knee_fit):
    assert (knee_fit.n, knee_fit.mcid.estimate) == (44_080, 15)
    assert knee_fit.mcid.auc == pytest.approx(0.845, abs=5e-4)


def test_knee_baseline_slope_is_clearly_negative(knee_fit):
    slope = knee_fit.test(BEFORE)
    assert -0.8 < slope.ci_low < slope.ci_high < -0.5
    assert slope.pvalue < 1e-20


def test_knee_slope_agrees_with_logistic_regression_where_the_anchor_is_sound(knee, knee_rows):
    """In 32 hospitals the answers hardly follow the change, which logistic regression cannot allow for."""
    sound = ~knee_rows[HOSPITAL].str.startswith("NT3")
    model = sm.Logit(knee["improved"][sound], sm.add_constant(knee[sound][["change", "before"]])).fit(
        disp=False
    )
    slope = sds.fit_table(knee_rows[sound], **KNEE).test(BEFORE)
    assert slope.ci_low < -model.params["before"] / model.params["change"] < slope.ci_high


def test_knee_thresholds_follow_the_banded_cutoffs(knee, knee_fit):
    bands = [band for _, band in knee.groupby(pd.cut(knee["before"], [-1, 15, 22, 48]), observed=True)]
    cutoffs = [sds.mcid(band["change"], band["improved"], resamples=1).estimate for band in bands]
    assert cutoffs == [20, 16, 10]
    typical = pd.DataFrame({BEFORE: [band["before"].mean() for band in bands]})
    # In whole points, a cut-off of c stands for any threshold in (c − 1, c].
    np.testing.assert_allclose(knee_fit.imcid(typical)["estimate"], np.subtract(cutoffs, 0.5), atol=1)


@pytest.fixture(scope="module")
def knee_items(knee_rows):
    return [
        list(knee_rows.loc[:, f"Knee Replacement {when}-Op Q Pain" :].columns[:12])
        for when in ("Pre", "Post")
    ]


@pytest.fixture(scope="module")
def true_knee_fit(knee_rows, knee_items):
    return sds.fit_table(knee_rows, **KNEE, items=knee_items, reliability="items", cluster=HOSPITAL)


def test_knee_items_give_cronbachs_standard_error_of_measurement(knee_rows, knee_items, true_knee_fit):
    alpha = 12 / 11 * (1 - knee_rows[knee_items[0]].var().sum() / knee_rows[BEFORE].var())
    assert alpha == pytest.approx(0.88, abs=0.005)
    table = true_knee_fit.mcid_table()["estimate"]
    assert table["sem"] == pytest.approx(knee_rows[BEFORE].std() * np.sqrt(1 - alpha), rel=1e-4)
    assert table["detectable_change"] < table["true_score"] < table["adjusted"] < table["predictive"]


def test_knee_slope_shrinks_with_the_reliability_but_outlasts_the_items_error(true_knee_fit):
    assert true_knee_fit.test(BEFORE).ci_high < -0.4
    curve = true_knee_fit.sensitivity(reliabilities=[1, 0.8, 0.6])
    assert curve["estimate"].is_monotonic_increasing and (curve["ci_high"] < 0).all()


def test_knee_anchor_follows_the_final_score(knee_rows, knee, true_knee_fit):
    check = true_knee_fit.anchor_check()
    scores = pd.DataFrame({"change": knee["change"], "after": knee_rows[AFTER], "before": knee["before"]})
    expected = scores.corrwith(-knee_rows[ANCHOR])
    np.testing.assert_allclose(check.correlations.loc[expected.index, "estimate"], expected)
    assert check.grade == "credible" and check.correlations.loc["difference", "ci_high"] < 0


def test_knee_items_left_with_their_missing_code_get_a_warning(nhs_knee_path, knee_items):
    with pytest.warns(sds.SDSWarning) as caught:
        sds.fit_table(
            nhs_knee_path, items=knee_items, anchor=ANCHOR, improved=1, missing={ANCHOR: 9}, covariates=[]
        )
    assert any("missing-value codes" in str(each.message) for each in caught)


@pytest.fixture(scope="module")
def visits(antidepressant_path):
    return sds.read_table(antidepressant_path).dropna(subset="PGIIMP")


@pytest.fixture(scope="module")
def week_6(antidepressant_path):
    return sds.fit_table(antidepressant_path, **TRIAL, covariates=["BASVAL", "GENDER"], where={"VISIT": 7})


def test_trial_at_one_visit_gives_the_cutoff_of_cutpointr_and_warns_of_the_lost(week_6):
    assert (week_6.n, week_6.mcid.estimate) == (129, -9)
    assert week_6.mcid.auc == pytest.approx(0.7301859, abs=1e-7)
    (lost,) = week_6.warnings
    assert "43 of 172" in lost and "would count no change" in " ".join(repr(week_6).split())


def test_trial_responders_are_those_who_fall_as_far_as_their_threshold(visits, week_6):
    last = visits[visits["VISIT"].astype(int) == 7]
    reached = last["CHANGE"] <= week_6.imcid(last, interval="none")["estimate"]
    reached &= last["CHANGE"] < 0
    found = week_6.responders(by="THERAPY", reference="PLACEBO")
    expected = reached.groupby(last["THERAPY"], observed=True).sum().to_dict()
    assert found["responders"].dropna().to_dict() == expected


@pytest.fixture(scope="module")
def any_improvement(antidepressant_path):
    roles = TRIAL | {"improved": [1, 2, 3], "covariates": ["BASVAL", "GENDER"], "where": {"VISIT": 7}}
    with warnings.catch_warnings(action="ignore"):
        return model_of(sds.fit_table(antidepressant_path, **roles))


@pytest.mark.parametrize(("missing", "sizes"), [("exclude", (64, 65)), ("non-responder", (84, 88))])
def test_trial_at_a_fall_of_two_agrees_with_statsmodels(any_improvement, missing, sizes):
    found = counted_in(any_improvement, "THERAPY", threshold=-2, reference="PLACEBO", missing=missing)
    limits = confint_proportions_2indep(54, sizes[0], 46, sizes[1], method="newcomb")
    expected = [54 / sizes[0] - 46 / sizes[1], *limits]
    np.testing.assert_allclose(
        found.loc["DRUG - PLACEBO", ["estimate", "ci_low", "ci_high"]].tolist(), expected
    )


def test_trial_lost_43_of_172(any_improvement):
    found = completion(any_improvement.cohort, "THERAPY")
    assert found[["patients", "lost"]].to_numpy().tolist() == [[84, 20], [88, 23], [172, 43]]


def test_trial_anchor_is_borderline_and_its_cutoff_is_not_called_strict(any_improvement):
    assert anchor_check(any_improvement.cohort).grade == "borderline"
    roc = table_of(any_improvement.cohort, resamples=20).loc["roc"]
    assert roc["estimate"] == -2 and "strict" not in roc["note"]


@pytest.mark.parametrize(
    ("mistake", "message"),
    [({"higher_is_better": True, "covariates": []}, "runs the other way"), ({}, "worked out from 'CHANGE'")],
)
def test_trial_mistakes_are_refused(antidepressant_path, mistake, message):
    with pytest.raises(sds.InputError, match=message):
        sds.fit_table(antidepressant_path, **TRIAL | mistake, where={"VISIT": 7})


def test_trial_clusters_widen_an_interval_as_they_do_in_logistic_regression(visits):
    with pytest.warns(sds.SDSWarning) as caught:
        sds.fit_table(visits, **TRIAL, covariates=["BASVAL", "GENDER"])
    assert any("cluster='PATIENT'" in str(each.message) for each in caught)
    clustered = sds.fit_table(visits, **TRIAL, covariates=["BASVAL", "GENDER"], cluster="PATIENT")
    assert all("would count no change" in each for each in clustered.warnings)

    columns = sm.add_constant(visits[["CHANGE", "BASVAL"]].assign(male=1.0 * (visits["GENDER"] == "M")))
    model = sm.Logit(visits["PGIIMP"] <= 2, columns)
    robust = model.fit(disp=False, cov_type="cluster", cov_kwds={"groups": visits["PATIENT"].cat.codes})
    expected = robust.bse["male"] / model.fit(disp=False, cov_type="HC0").bse["male"]
    # Each fit would choose its own window, so both get the same one: only the clusters must differ.
    found = clustered.test("GENDER[M]")
    with warnings.catch_warnings(action="ignore"):
        naive = sds.fit_table(visits, **TRIAL, covariates=["BASVAL", "GENDER"], bandwidth=found.bandwidth)
    ratio = found.std_error / naive.test("GENDER[M]").std_error
    assert expected > 1.2
    assert ratio == pytest.approx(expected, rel=0.15)


@pytest.mark.parametrize(("wide", "covariates"), [(False, 12), (True, 373)])
def test_help_counts(wide, covariates):
    table = sds.load_help(wide=wide)
    assert table.shape == (216, 2 + covariates)
    assert table["improved"].sum() == 129
    assert "DEAD" not in table and table.notna().all(axis=None)


def test_help_accounts_for_every_column_when_they_outnumber_the_patients():
    table = sds.load_help(wide=True)
    with pytest.warns(sds.SDSWarning):
        summary = sds.fit_table(table, change="change", anchor="improved").summary().drop("intercept")
    assert set(summary.index) == set(table.columns[2:])
    left_out = summary["note"].str.startswith("left out")
    assert (~left_out).sum() > len(table)
    assert summary["pvalue"].isna().equals(left_out)
    assert summary.loc["GH", "note"] == "left out: duplicate of 'RAWGH'"
