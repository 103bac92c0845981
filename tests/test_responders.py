"""Who responds, the intervals of their shares, and who was lost."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats
from scipy.special import ndtr
from shortcuts import counted_in
from statsmodels.stats.proportion import confint_proportions_2indep, proportion_confint

import sds_nb as sds
from sds_nb.analysis.model.fitted import FittedModel, model_of
from sds_nb.analysis.model.responders import completion
from sds_nb.analysis.plots import responder_curve
from sds_nb.analysis.questionnaires import Questionnaire
from sds_nb.checks.messages import collecting
from sds_nb.cohort.inputs import cohort_from_table
from sds_nb.method.classical.responders import responder_shares
from sds_nb.method.recipe import Options

ROLES = {"before": "before", "after": "after", "anchor": "improved", "covariates": ["before"]}
LIMITS = ["ci_low", "ci_high"]
pytestmark = pytest.mark.filterwarnings("error::sds_nb.SDSWarning")


@pytest.fixture(scope="module")
def patients():
    table = Questionnaire(n=300, slope=-0.4).sample(0).table.eval("change = after - before")
    return table.assign(group=table["arm"].map({0: "placebo", 1: "drug"}))


@pytest.fixture(scope="module")
def with_gaps(patients):
    """The first 30 lack their final score, and the next 10 their anchor."""
    return patients.assign(
        after=patients["after"].mask(patients.index < 30),
        improved=(1.0 * patients["improved"]).mask(patients.index.isin(range(30, 40))),
    )


def quiet_fit(table, **options):
    with collecting([]):  # a few of these patients' thresholds are below zero
        return sds.fit_table(table, **ROLES, **options)


def model(table, reliability=None, **roles):
    return FittedModel(cohort_from_table(table, **ROLES | roles), Options(), None, reliability)


def test_a_fit_of_true_scores_judges_measured_changes_by_the_measured_rule(patients):
    pd.testing.assert_frame_equal(*(counted_in(model(patients, each), "group") for each in (0.8, None)))


@pytest.mark.parametrize("options", [{}, {"method": "paper"}])
def test_the_responders_are_those_who_improved_and_reached_their_threshold(patients, options):
    fit = quiet_fit(patients, **options)
    called = (fit.predict(patients["change"], patients) & (patients["change"] > 0)).groupby(patients["group"])
    found = counted_in(model_of(fit), "group", reference="placebo")
    assert found.index.tolist() == ["drug", "placebo", "drug - placebo"]
    np.testing.assert_allclose(found["estimate"], [*called.mean(), -np.diff(called.mean())[0]])
    assert found["responders"][:2].tolist() == called.sum().tolist()
    assert (found["ci_low"] < found["estimate"]).all() and (found["estimate"] < found["ci_high"]).all()


def test_a_patient_who_did_not_improve_never_responds():
    table = Questionnaire(n=400, threshold=0, slope=-0.8).sample(0).table.eval("change = after - before")
    fitted = model(table)
    own = fitted.thresholds(fitted.patient_loadings().to_numpy())
    barred = np.sum((table["change"] >= own) & (table["change"] <= 0))
    found = counted_in(fitted).iloc[0]
    assert barred > 10 and found["responders"] == np.sum(table["change"] >= own) - barred
    assert f"{barred} patients reached it with no improvement" in found["note"]
    with pytest.warns(sds.SDSWarning, match="-3 would count no change or a worsening"):
        slip = counted_in(fitted, threshold=-3).iloc[0]
    assert (
        slip["responders"]
        == counted_in(fitted, threshold=0)["responders"].iloc[0]
        == np.sum(table["change"] > 0)
    )


def test_neither_the_scores_direction_nor_the_rows_order_matters(patients):
    turned = patients.assign(before=-patients["before"], after=-patients["after"]).sample(
        frac=1, random_state=0
    )
    up, down = model(patients), model(turned, higher_is_better=False)
    pd.testing.assert_frame_equal(
        counted_in(up, "group", threshold=6), counted_in(down, "group", threshold=-6)
    )
    # The draws of the thresholds are not mirrored, so their limits agree only to Monte Carlo error.
    pd.testing.assert_frame_equal(
        *(counted_in(each, "group", resamples=4000) for each in (up, down)), atol=0.005
    )


@pytest.mark.parametrize(
    ("counts", "limits"), [((56, 70, 48, 80), (0.0524, 0.3339)), ((9, 10, 3, 10), (0.1705, 0.8090))]
)
def test_newcombes_worked_examples(counts, limits):
    """Method 10 of Statistics in Medicine 1998; 17: 873-890, as the R package propint quotes it."""
    a, m, b, n = counts
    reached = 1.0 * np.r_[np.arange(m) < a, np.arange(n) < b]
    found = responder_shares(reached, np.repeat([0, 1], [m, n])).difference(0, 1)
    np.testing.assert_allclose(found[1:], limits, atol=5e-5)


def test_fixed_thresholds_agree_with_statsmodels(patients):
    found = counted_in(model(patients), "group", threshold=[4, 8, 30], reference="placebo", alpha=0.1)
    for threshold, rows in found.groupby("threshold"):
        groups = (patients["change"] >= threshold).groupby(patients["group"])
        (a, b), (m, n) = groups.sum(), groups.size()
        expected = [proportion_confint(*each, 0.1, "wilson") for each in [(a, m), (b, n)]]
        expected.append(confint_proportions_2indep(a, m, b, n, method="newcomb", alpha=0.1))
        np.testing.assert_allclose(rows[LIMITS], expected, atol=1e-9)


def test_an_error_that_moves_both_shares_alike_cancels_from_their_difference():
    """With the sign of the correlation's term flipped, the second interval is twice as wide as the first."""
    x, arm = np.tile(np.arange(400.0), 2), np.repeat([0, 1], 400)
    redrawn = 1.0 * (x[:, None] >= 200 + 12 * np.array([-1, 1]))
    fixed, noisy = (responder_shares(1.0 * (x >= 200), arm, redrawn=each) for each in (None, redrawn))
    assert np.ptp(noisy.limits[:, 0]) > 1.5 * np.ptp(fixed.limits[:, 0])
    np.testing.assert_allclose(noisy.difference(1, 0), fixed.difference(1, 0), atol=0.001)
    opposed = replace(noisy, correlation=-noisy.correlation)
    assert opposed.difference(1, 0)[2] > 1.9 * fixed.difference(1, 0)[2]


def test_arms_within_the_same_clusters_get_the_paired_standard_error():
    rng, site = np.random.default_rng(0), np.arange(8000) // 40
    arm = np.arange(8000) % 2
    reached = 1.0 * (rng.normal(size=200)[site] + 0.3 * arm + rng.normal(size=8000) > 0)
    by_site = pd.Series(reached).groupby([site, arm]).mean().unstack()
    expected = stats.ttest_rel(by_site[1], by_site[0]).confidence_interval()
    np.testing.assert_allclose(
        responder_shares(reached, arm, clusters=site).difference(1, 0)[1:], expected, atol=0.001
    )


def test_intervals_cover_when_the_threshold_is_noisy():
    """The threshold is the mean of a noisy column, so the true shares are known exactly."""
    runs, arm, hits = 300, np.arange(120) % 2, []
    truth = np.array([ndtr(-0.25), ndtr(0.25) - ndtr(-0.25)])[[0, 1, 0]]
    for seed in range(runs):
        rng = np.random.default_rng(seed)
        x, threshold = rng.normal(size=120) + 0.5 * (arm - 0.5), 0.35 * rng.normal()
        reached, redrawn = (
            1.0 * (x >= threshold),
            1.0 * (x[:, None] >= threshold + 0.35 * rng.normal(size=200)),
        )
        noisy, fixed = responder_shares(reached, arm, redrawn=redrawn), responder_shares(reached, arm)
        low, high = np.array([noisy.limits[:, 0], noisy.difference(1, 0)[1:], fixed.limits[:, 0]]).T
        hits.append((low <= truth) & (truth <= high))
    share, difference, taken_as_known = np.mean(hits, axis=0)
    assert min(share, difference) >= 0.95 - 3 * np.sqrt(0.95 * 0.05 / runs) > taken_as_known


def test_own_thresholds_have_wider_intervals_than_known_ones(patients):
    found = counted_in(model(patients)).iloc[0]
    low, high = proportion_confint(found["responders"], 300, method="wilson")
    assert found["ci_high"] - found["ci_low"] > 1.1 * (high - low)


@pytest.mark.parametrize("threshold", [None, 8])
def test_copies_of_a_patient_add_nothing_once_they_are_a_cluster(patients, threshold):
    copies = pd.concat([patients.assign(person=[f"p{k}" for k in range(300)])] * 6, ignore_index=True)
    once, clustered, naive = (
        counted_in(model(table, cluster=cluster), "group", threshold=threshold).eval("ci_high - ci_low")
        for table, cluster in [(patients, None), (copies, "person"), (copies, None)]
    )
    np.testing.assert_allclose(clustered / once, 1, atol=0.2)
    assert naive.iloc[-1] < 0.7 * once.iloc[-1]


@pytest.mark.parametrize("covariates", [["before", "group"], ["before", "arm"], "before + before:group"])
def test_an_arm_in_the_threshold_is_warned_of_under_any_name(patients, covariates):
    fitted = model(patients, covariates=covariates)
    with pytest.warns(sds.SDSWarning, match="held to its own standard"):
        assert "different thresholds" in counted_in(fitted, "group")["note"].iloc[-1]
    assert counted_in(fitted, "group", threshold=8)["note"].iloc[-1] == ""


def test_without_groups_there_is_one_row(patients):
    found = counted_in(model(patients))
    assert found.index.tolist() == ["all"] and found["patients"].tolist() == [300]


def test_patients_without_an_arm_are_in_no_group(patients):
    with pytest.warns(sds.SDSWarning, match="missing for 10 patients"):
        found = counted_in(model(patients.assign(group=patients["group"].mask(patients.index < 10))), "group")
    assert found["patients"].sum() == 290


def test_a_group_in_which_nobody_responds_still_has_an_interval(patients):
    group = np.where(patients["change"] < -5, "low", "rest")
    group[patients["change"].argmax()] = "one"
    found = counted_in(model(patients), group)
    low = found.loc["low"]
    assert low["estimate"] == 0 and low["ci_high"] > 3 / (low["patients"] + 4)
    assert np.isnan(found.loc[["one", "one - low"], "ci_low"]).all()


def test_a_fixed_threshold_judges_those_who_lack_only_the_anchor(with_gaps):
    reached = (with_gaps["after"] - with_gaps["before"] >= 8).groupby(with_gaps["group"]).sum().tolist()
    for missing, total in [("exclude", 270), ("non-responder", 300)]:
        found = counted_in(model(with_gaps), "group", threshold=8, missing=missing)
        assert found["responders"].dropna().tolist() == reached and found["patients"].sum() == total


def test_missing_patients_enlarge_only_the_denominator(with_gaps):
    without, counted = (
        counted_in(model(with_gaps), "group", missing=each) for each in ("exclude", "non-responder")
    )
    assert without["responders"].equals(counted["responders"]) and without["patients"].sum() == 260
    assert counted["patients"].dropna().to_dict() == with_gaps["group"].value_counts().to_dict()


def test_worsening_and_states_are_counted_their_own_way(patients):
    worse = model(patients, anchor="rating", worsened=[1, 2, 3])
    assert counted_in(worse, threshold=-2)["responders"].iloc[0] == np.sum(patients["change"] <= -2)
    state = model(patients, measure="state")
    assert counted_in(state, threshold=25)["responders"].iloc[0] == np.sum(patients["after"] >= 25)


def test_completion_agrees_with_pandas_and_scipy(with_gaps):
    found = completion(model(with_gaps).cohort, "group")
    for name, part in [*with_gaps.groupby("group"), ("all", with_gaps)]:
        lost, stayed = part["before"][part.index < 40], part["before"][part.index >= 40]
        welch = stats.ttest_ind(lost, stayed, equal_var=False).confidence_interval()
        expected = [len(part), len(stayed), len(lost), len(lost) / len(part), stayed.mean(), lost.mean()]
        np.testing.assert_allclose(
            found.loc[name].tolist()[:-1], [*expected, lost.mean() - stayed.mean(), *welch]
        )
    assert found.loc["all", "note"] == "missing anchor: 10; missing change: 30"


def test_completion_when_nobody_is_lost(patients):
    found = completion(model(patients).cohort)
    assert found["lost"].tolist() == [0] and found["difference"].isna().all()


def test_the_curve_is_the_gap_between_the_arms_distributions(patients):
    fit = quiet_fit(patients)
    thresholds, drawn = (
        responder_curve(fit, Figure().subplots(), by="group", reference="placebo").lines[0].get_data()
    )
    drug, placebo = (
        stats.ecdf(each).sf.evaluate(thresholds - 0.5) for _, each in patients.groupby("group")["change"]
    )
    assert thresholds.min() == 1
    np.testing.assert_allclose(drawn, 100 * (drug - placebo), atol=1e-9)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"by": "gruop"}, "group"),
        ({"reference": "plcebo"}, "Did you mean 'placebo'"),
        ({"by": ["a", "b"]}, "300 rows"),
        ({"threshold": "3"}, "threshold must be a finite number"),
        ({"threshold": []}, "threshold must be a finite number"),
        ({"threshold": [3, np.nan]}, "threshold must be a finite number"),
        ({"missing": "nonresponder"}, "Did you mean 'non-responder'"),
        ({"by": ["a", "b"] * 150, "missing": "non-responder"}, "must name a column"),
    ],
)
def test_slips_are_named(patients, options, words):
    with pytest.raises(sds.InputError, match=words):
        counted_in(model(patients), **{"by": "group"} | options)
