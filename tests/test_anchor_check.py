"""The anchor's correlations, its verdict, and the curves of the change by answer."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import sds_nb as sds
from sds_nb.analysis.anchor_check import anchor_check
from sds_nb.analysis.cumulative import cumulative
from sds_nb.analysis.questionnaires import Questionnaire
from sds_nb.cohort.inputs import cohort_from_table

ROLES = {"before": "before", "after": "after", "anchor": "rating", "improved": [5, 6, 7], "covariates": []}


def simulated(**design):
    return Questionnaire(**{"n": 1000, "anchor_reliability": 0.6} | design).sample(0).table


def check(patients, **roles):
    return anchor_check(cohort_from_table(patients, **ROLES | roles))


def test_the_knee_anchor_reflects_the_present_state(nhs_knee_path):
    before, after = (f"Knee Replacement {when}-Op Q Score" for when in ("Pre", "Post"))
    anchor = "Post-Op Q Sucess"
    cohort = cohort_from_table(
        nhs_knee_path,
        before=before,
        after=after,
        anchor=anchor,
        improved=1,
        missing={anchor: 9},
        covariates=[],
    )
    found = anchor_check(cohort)
    np.testing.assert_allclose(found.correlations["estimate"][:3], [0.55, 0.63, 0.06], atol=0.005)
    assert found.grade == "credible" and "how patients are now" in found.verdict


def test_correlations_and_means_agree_with_scipy():
    patients = simulated().eval("change = after - before")
    found = check(patients)
    for score in ("change", "after", "before"):
        expected = stats.pearsonr(patients[score], patients["rating"])
        estimate, *limits = found.correlations.loc[score]
        assert estimate == pytest.approx(expected.statistic)
        np.testing.assert_allclose(limits, expected.confidence_interval(), atol=0.02)
    expected = patients.groupby("rating")["change"].describe()[::-1].drop(columns=["min", "max"])
    np.testing.assert_allclose(found.by_answer[["patients", "mean", "sd", "q1", "median", "q3"]], expected)
    assert found.by_answer["improved"].tolist() == [True] * 3 + [False] * 4


def test_the_direction_of_the_score_and_of_the_anchor_do_not_matter():
    patients = simulated()
    turned = patients.assign(
        before=-patients["before"], after=-patients["after"], rating=8 - patients["rating"]
    )
    found, mirror = check(patients), check(turned, higher_is_better=False, improved=[1, 2, 3])
    pd.testing.assert_frame_equal(found.correlations, mirror.correlations)
    np.testing.assert_allclose(found.by_answer["ci_low"], -mirror.by_answer["ci_high"])
    assert found.verdict == mirror.verdict


@pytest.mark.parametrize(
    ("design", "grade", "words"),
    [
        ({}, "credible", "reaches the 0.5"),
        ({"anchor_reliability": 0.36}, "borderline", "interval includes 0.5"),
        ({"anchor_reliability": 0.25}, "doubtful", "is below the 0.5"),
        ({"anchor_reliability": 0.05}, "weak", "is below the 0.3"),
        ({"present_state": 2}, "credible", "follows the final score"),
    ],
)
def test_the_verdict_names_the_fault(design, grade, words):
    found = check(simulated(**design))
    assert found.grade == grade and words in found.verdict


def test_the_verdict_depends_on_neither_the_rows_order_nor_alpha():
    patients = simulated(n=120, present_state=0.5)
    cohorts = [cohort_from_table(patients.sample(frac=1, random_state=k), **ROLES) for k in range(3)]
    assert len({anchor_check(each, alpha=alpha).verdict for each in cohorts for alpha in (0.01, 0.3)}) == 1


def test_the_difference_has_the_interval_of_a_plain_jackknife():
    patients = simulated(n=60).eval("change = after - before")
    each = [patients.drop(k)[["change", "after"]].corrwith(patients["rating"].drop(k)) for k in range(60)]
    std_error = np.sqrt(59) * np.std([r["change"] - r["after"] for r in each])
    estimate, _, high = check(patients).correlations.loc["difference"]
    assert high - estimate == pytest.approx(stats.t.ppf(0.975, 59) * std_error)


def test_an_acceptable_state_may_reflect_the_present():
    patients = simulated(present_state=20)
    found = check(patients, measure="state")
    assert "how patients are now" not in found.verdict and "how patients are now" in check(patients).verdict
    assert found.correlations.iloc[0, 0] == pytest.approx(patients["after"].corr(patients["rating"]))
    assert "change" not in repr(found) and "improved" not in repr(found)


def test_worsening_has_the_same_correlations_in_its_own_words():
    patients = simulated()
    found = check(patients, improved=None, worsened=[1, 2, 3])
    pd.testing.assert_frame_equal(found.correlations, check(patients).correlations)
    assert found.grade == "credible" and "worsened" in repr(found) and "improved" not in repr(found)


def test_answers_in_the_wrong_order_are_noticed():
    patients = simulated()
    found = check(patients.assign(rating=patients["rating"].replace({5: 7, 7: 5})))
    assert "check the answers' order" in found.verdict


def test_what_could_not_be_checked_is_said():
    patients = simulated().eval("change = after - before")
    found = check(patients, before=None, after=None, change="change", anchor="improved", improved=None)
    assert found.correlations["estimate"].notna().tolist() == [True, False, False, False]
    assert "two answers" in found.verdict and "Without the baseline" in found.verdict
    assert "nan" not in repr(found)


def test_words_of_unknown_order_count_as_yes_or_no_and_stay_text():
    patients = simulated()
    words = patients["rating"].map(dict(enumerate(["oak", "elm", "yew", "ash", "<b>fir", "box", "bay"], 1)))
    found = check(patients.assign(rating=words), improved=["<b>fir", "box", "bay"])
    expected = (patients["after"] - patients["before"]).corr(patients["improved"])
    assert found.correlations.loc["change", "estimate"] == pytest.approx(expected)
    assert "order of its answers is unknown" in found.verdict
    assert "<b>fir" in repr(found) and "<b>" not in found._repr_html_()


def test_a_long_scale_is_pooled_for_the_table_but_not_for_the_correlation():
    patients = simulated()
    patients["rating"] = 5 * patients["rating"] + np.arange(1000) % 5
    found = check(patients, improved=list(range(25, 40)))
    assert found.by_answer.index.tolist() == ["improved", "not improved"]
    expected = (patients["after"] - patients["before"]).corr(patients["rating"])
    assert found.correlations.loc["change", "estimate"] == pytest.approx(expected)


def test_copies_of_a_patient_add_nothing_once_they_are_a_cluster():
    patients = simulated(n=300).assign(person=[f"p{k}" for k in range(300)])
    once, clustered = check(patients), check(pd.concat([patients] * 4, ignore_index=True), cluster="person")
    widths = [each.correlations.eval("ci_high - ci_low") for each in (once, clustered)]
    np.testing.assert_allclose(*widths, rtol=0.2)


@pytest.mark.parametrize("by", [None, "arm"])
def test_the_curves_are_scipys_in_the_users_sign(by):
    patients = simulated(n=300).eval("fall = before - after")
    fit = sds.fit_table(
        patients, change="fall", anchor="rating", improved=[5, 6, 7], covariates=[], higher_is_better=False
    )
    *curves, cutoff = cumulative(fit, Figure().subplots(), by=by).lines
    groups = list(patients.groupby(by or -patients["rating"])["fall"])
    for curve, (_, falls) in zip(curves, groups, strict=True):
        expected = stats.ecdf(falls).cdf
        np.testing.assert_allclose(curve.get_xydata()[1:-1].T, [expected.quantiles, expected.probabilities])
    assert cutoff.get_xdata()[0] == fit.mcid.estimate < 0
