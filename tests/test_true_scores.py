"""True scores: the simulator, the calibration, its uncertainty, and the sensitivity table."""

import pickle
import warnings
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

import sds_nb as sds
from sds_nb.analysis.model.fitted import model_of
from sds_nb.analysis.model.sensitivity import verdicts
from sds_nb.analysis.questionnaires import Questionnaire
from sds_nb.method.inference.inference import Inference, profile
from sds_nb.method.inference.true_inference import CalibratedInference, calibration_influence
from sds_nb.method.recipe import Options
from sds_nb.method.true_scores.errors import Errors, item_errors, stated_errors
from sds_nb.method.true_scores.regression_calibration import calibrate

NUMBERS = ["estimate", "ci_low", "ci_high"]
SLOPES = ["before", "arm", "proxy"]


@cache
def drawn(seed=0, **design):
    return Questionnaire(**{"n": 600} | design).sample(seed)


def fitted(sample=None, table=None, **options):
    sample = sample or drawn()
    names = {"before": "before", "after": "after", "anchor": "improved", "covariates": sample.covariates}
    if options.get("reliability") == "items":
        names["items"] = sample.items
    with warnings.catch_warnings(action="ignore", category=sds.SDSWarning):
        return sds.fit_table(sample.table if table is None else table, **names | options)


def numbers(fit):
    return fit.summary()[NUMBERS].to_numpy()


@pytest.mark.parametrize(
    "design",
    [
        {"reliability": 0.9, "improved": 0.3, "anchor_reliability": 0.7},
        {"reliability": 0.6, "improved": 0.85, "slope": -0.3},
        {"items": 6, "baseline_mean": 9, "baseline_sd": 4, "change_sd": 4, "threshold": 3, "arm_effect": 2},
    ],
)
def test_a_large_sample_meets_its_design(design):
    from statsmodels.api import Probit

    wanted = Questionnaire(n=20_000, **design)
    sample = wanted.sample(0)
    table, truth = sample.table, sample.truth
    assert table[sample.items[1]].sum(axis=1).equals(table["after"])
    assert set(np.unique(table[sample.items[0]])) == set(range(5)) and set(table["rating"]) <= set(
        range(1, 8)
    )
    assert truth["before"].corr(table["before"]) ** 2 == pytest.approx(wanted.reliability, abs=0.015)
    assert table["improved"].mean() == pytest.approx(wanted.improved, abs=0.012)
    signal = truth["change"] - truth["threshold"]
    constant, slope = Probit(table["improved"], np.c_[np.ones(len(table)), signal]).fit(disp=False).params
    assert constant == pytest.approx(0, abs=0.04)
    assert 1 - 1 / (1 + slope**2 * signal.var()) == pytest.approx(wanted.anchor_reliability, abs=0.03)


def test_designs_that_differ_in_reliability_share_their_patients():
    assert_frame_equal(drawn(reliability=0.7).truth, drawn(reliability=0.9).truth)
    assert not drawn(1).truth.equals(drawn(2).truth)


@pytest.mark.parametrize(
    ("design", "cause"),
    [
        ({"reliability": 0.99}, "must lie between"),
        ({"threshold": 60}, "No mean change"),
        ({"items": 4}, "baseline_mean"),
        ({"day_to_day": -1}, "day_to_day"),
        ({"improved": "most"}, "improved"),
    ],
)
def test_an_impossible_design_is_refused(design, cause):
    with pytest.raises(sds.InputError, match=cause):
        Questionnaire(**design)


def test_calibration_is_the_posterior_mean_of_a_normal_model():
    rng = np.random.default_rng(0)
    true_covariance, E = np.array([[30.0, 25], [25, 90]]), np.array([[12.0, 3], [3, 9]])
    W = rng.standard_normal((40_000, 1))
    means = [19, 27] + W * [4, 6]
    M = means + rng.multivariate_normal([0, 0], true_covariance + E, len(W))
    posterior = means + (M - means) @ np.linalg.inv(true_covariance + E) @ true_covariance
    assert np.std(calibrate(M, Errors(np.tile(E, (len(W), 1, 1))), W).true - posterior) < 0.05


def test_the_items_find_errors_that_persist_and_survive_gaps():
    rng = np.random.default_rng(0)
    true, habit = rng.standard_normal((2, 20_000, 1)), 0.5 * rng.standard_normal((20_000, 8))
    before, after = true + habit + np.arange(8) + rng.standard_normal((2, 20_000, 8))
    whole = item_errors(before, after)
    assert_allclose(whole.covariance, [[10, 2], [2, 10]], atol=0.15)
    before[::2, 0] = np.nan
    halved = item_errors(before, after)
    assert_allclose(halved.covariance, item_errors(before[1::2], after[1::2]).covariance)
    assert_allclose(halved.shares.var(axis=0) / whole.shares.var(axis=0), 2, rtol=0.1)


@pytest.mark.parametrize("reliability", [0.7, "items"])
def test_a_large_study_loses_its_false_findings_and_keeps_its_true_one(reliability):
    sample = drawn(n=8000, reliability=0.7, improved=0.8, slope=-0.3)
    measured, true = fitted(sample).summary(SLOPES), fitted(sample, reliability=reliability)
    assert measured.loc["before", "ci_high"] < -0.4 and measured.loc["arm", "ci_high"] < 0
    found = true.summary(SLOPES)
    assert (np.abs(found["estimate"] - [-0.3, 0, 0]) < 3 * found["std_error"]).all()
    assert found.loc["before", "ci_high"] < 0
    typical = {"before": 19, "arm": 0, "proxy": 0}
    assert true.imcid(typical)["estimate"].item() == pytest.approx(8, abs=1)
    assert true.measured.imcid(typical)["estimate"].item() > 13


def test_normal_errors_on_scores_near_a_ceiling_need_the_curve():
    sample = drawn(n=60_000, improved=0.9)
    true = sample.truth[["before", "after"]].to_numpy()
    M = true + np.random.default_rng(0).normal(0, np.sqrt(21), true.shape)
    errors = stated_errors(M, 0.7)

    def worst_bias(errors):
        estimate = calibrate(M, errors, np.empty((len(M), 0))).true[:, 1]
        return np.abs((true[:, 1] - estimate)[np.argsort(estimate).reshape(10, -1)].mean(axis=1)).max()

    assert worst_bias(errors) < worst_bias(Errors(errors.shares)) / 2


@pytest.mark.parametrize("method", ["recommended", "paper"])
def test_a_reliability_of_one_is_the_measured_fit_with_equal_weights(method):
    options = {"method": method, "bandwidth": 6}
    one, plain = fitted(reliability=1, **options), fitted(weights="equal", **options)
    assert_allclose(numbers(one), numbers(plain), rtol=1e-6)


@pytest.mark.parametrize("method", ["recommended", "paper"])
def test_every_interval_is_wider_than_if_the_calibration_were_known(method):
    sample = drawn(n=2000, reliability=0.7, anchor_reliability=0.9)
    fit = fitted(sample, reliability=0.7, method=method, bandwidth=4)
    model = model_of(fit)
    before, after = model.inference.calibration.true.T
    Z, options = np.c_[before, model.cohort.Z[:, 1:]], model.inference.options
    known = Inference(after - before, model.cohort.y, Z, options)
    plain, found = profile(known, np.eye(4)).profiles, fit.summary()
    assert_allclose(found["estimate"], plain.estimate, atol=1e-6)
    assert (found["std_error"] > 1.002 * plain.std_error).all()
    rows = known.patients.Z[:20]
    assert (model.inference.thresholds.std_error(rows) > known.thresholds.std_error(rows)).all()
    assert fit.test_joint("arm").pvalue == pytest.approx(found.loc["arm", "pvalue"], rel=1e-3)


@pytest.mark.parametrize(("intercept", "sign"), [(True, 1), (False, 1), (True, -1)])
def test_the_influences_give_the_spread_over_new_calibrations(intercept, sign):
    """Hold the boundary fixed in the measured scores, and rewrite it in each resample's calibration."""
    rng, n = np.random.default_rng(0), 2000
    W = np.c_[rng.integers(2, size=n), rng.standard_normal(n)]
    before, gain = 4 * W[:, 1] + 5.6 * rng.standard_normal(n), 4 * W[:, 0] + 8 * rng.standard_normal(n)
    M = sign * np.c_[before, before + gain] + rng.normal(0, 4, (n, 2))
    errors, y = Errors(stated_errors(M, 0.75).shares), np.sign(gain + 0.4 * before + rng.normal(0, 2, n))
    inference = CalibratedInference(
        M, errors, y, np.c_[M[:, 0], W], Options(intercept=intercept), per_point=np.eye(3)[0], sign=sign
    )
    T = inference.calibration.true
    beta = inference.scales.coefficients(inference.working_model.beta)
    fitted_margin = sign * (T[:, 1] - T[:, 0]) - np.c_[np.ones((n, int(intercept))), T[:, 0], W] @ beta
    boundary = np.linalg.lstsq(np.c_[np.ones(n), M, W], fitted_margin)[0]
    again, scores, others = [], M, W
    for M, W in ((scores[rows], others[rows]) for rows in rng.integers(n, size=(400, n))):
        errors = Errors(stated_errors(M, 0.75).shares)
        T = calibrate(M, errors, W).true
        terms = np.c_[sign * (T[:, 1] - T[:, 0]), np.ones((n, int(intercept))), T[:, 0], W]
        slopes = np.linalg.lstsq(terms, np.c_[np.ones(n), M, W] @ boundary)[0]
        again.append(-slopes[1:] / slopes[0])
    influence = calibration_influence(inference, inference.scales.contrast(np.eye(len(beta)))[0])
    assert_allclose(np.linalg.norm(influence, axis=1), np.std(again, axis=0), rtol=0.15)


def test_a_predictor_that_the_calibration_left_out_is_put_back(monkeypatch):
    sample = drawn(n=4000, reliability=0.7, arm_effect=8)
    free = {"reliability": "items", "unpenalized": SLOPES}
    right = fitted(sample, **free).test("arm").estimate
    monkeypatch.setattr("sds_nb.method.true_scores.errors._choose", lambda columns, scores: np.array([1]))
    fit = fitted(sample, **free)
    assert abs(fit.threshold_coef["arm"] - right) > 2
    assert fit.test("arm").estimate == pytest.approx(right, abs=0.8)


@pytest.mark.parametrize("method", ["recommended", "paper"])
def test_more_covariates_than_patients(method):
    sample = drawn(n=250, further=300, anchor_reliability=0.8)
    one, two = (fitted(sample, reliability="items", method=method, n_jobs=jobs) for jobs in (1, 2))
    terms = [*SLOPES, "z1", "z300"]
    found = one.summary(terms)
    assert np.isfinite(found["estimate"]).all() and (found["statistic"].abs() < 3.5).all()
    assert_frame_equal(found, two.summary(terms), check_exact=True)
    assert one.test("z300").estimate == pytest.approx(found.loc["z300", "estimate"])


@pytest.mark.parametrize("reliability", [0.8, "items"])
def test_the_units_and_direction_of_the_score_do_not_matter(reliability):
    sample = drawn(improved=0.8)
    pain = sample.table.assign(**(100 - 2.5 * sample.table[["before", "after"]]))[::-1]
    plain = fitted(sample, reliability=reliability).summary(SLOPES)
    other = fitted(sample, pain, reliability=reliability, higher_is_better=False).summary(SLOPES)
    assert_allclose(other["estimate"], plain["estimate"] * [1, -2.5, -2.5], rtol=1e-4)
    assert_allclose(other["pvalue"], plain["pvalue"], rtol=1e-4)


def test_a_rescaled_baseline_is_calibrated_too():
    table = drawn().table.assign(tenths=drawn().table["before"] / 10)
    plain = numbers(fitted(reliability=0.8))[1]
    for covariates in ("I(before / 10) + arm + proxy", ["tenths", "arm", "proxy"]):
        assert_allclose(
            numbers(fitted(table=table, reliability=0.8, covariates=covariates))[1], 10 * plain, rtol=1e-4
        )


@pytest.mark.parametrize("covariates", [[], ["arm"], ["before"]])
def test_the_threshold_is_found_with_few_covariates(covariates):
    fit = fitted(drawn(n=8000, improved=0.8), reliability="items", covariates=covariates)
    assert fit.imcid()["estimate"].mean() == pytest.approx(8, abs=0.8)


def test_a_measured_change_is_judged_by_the_measured_rule():
    sample = drawn(improved=0.8)
    true, plain, table = fitted(sample, reliability=0.8), fitted(sample), sample.table
    change = table["after"] - table["before"]
    assert_array_equal(true.predict(change, table), plain.predict(change, table))
    assert (true.predict(change, table) != (change >= true.imcid()["estimate"])).any()
    assert_frame_equal(true.accuracy(folds=2), plain.accuracy(folds=2))
    assert true.mcid == plain.mcid
    assert true.imcid(table[:2])["note"].str.contains("true change").all()
    assert not plain.imcid(table[:2])["note"].str.contains("true change").any()


def test_a_saved_fit_keeps_its_reliability():
    fit = fitted(reliability="items")
    assert_frame_equal(pickle.loads(pickle.dumps(fit)).summary(), fit.summary())
    assert model_of(fit).baseline_reliability == pytest.approx(0.8, abs=0.04)


def typo(column, value):
    table = drawn().table.copy()
    table.loc[7, column] = value
    return table


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        *(({"reliability": bad}, "at most 1") for bad in (0, 85, -0.2, np.nan, True, "alpha", [0.8])),
        ({"reliability": 0.2}, r"at least 0\.[45]"),
        ({"reliability": "items", "items": None}, "needs their columns"),
        ({"reliability": 0.8, "covariates": "before * arm"}, "'before:arm'"),
        ({"reliability": 0.8, "covariates": "bs(before, df=4)"}, "straight line"),
        ({"reliability": 0.8, "covariates": "before + I(before > 20)"}, "straight line"),
        ({"reliability": "items", "covariates": ["arm", "before_3"]}, "before_3"),
        ({"reliability": 0.8, "covariates": drawn().items[0]}, "determined by the other covariates"),
        ({"reliability": 0.8, "table": typo("before", 190)}, "190 at index 7"),
        ({"reliability": "items", "table": typo("after_2", 44)}, "44 at index 7"),
        ({"reliability": "items", "items": [names[:3] for names in drawn().items]}, "not a rescaled sum"),
        ({"reliability": 0.8, "change": "after", "before": None, "after": None}, "more than the change"),
    ],
)
def test_what_cannot_be_calibrated_is_refused(options, cause):
    with pytest.raises(sds.InputError, match=cause):
        fitted(**options)


def test_the_lowest_reliability_that_the_refusal_names_works_with_a_warning():
    with pytest.raises(sds.InputError) as refusal:
        fitted(reliability=0.2)
    lowest = float(str(refusal.value).split()[-1].rstrip("."))
    assert any("unstable" in text for text in fitted(reliability=lowest).warnings)
    with pytest.raises(sds.InputError):
        fitted(reliability=lowest - 0.01)


def test_an_item_that_was_not_reversed_is_named():
    table = drawn().table.assign(**(4 - drawn().table[["before_5", "after_5"]]))
    fit = fitted(
        table=table.drop(columns=["before", "after"]),
        before=None,
        after=None,
        covariates=["arm"],
        reliability="items",
    )
    assert any("'before_5'" in text and "reversed" in text for text in fit.warnings)


def test_a_wild_covariate_does_not_undo_the_calibration():
    sample = drawn(n=8000, reliability=0.7, improved=0.8, slope=-0.3)
    wild = sample.table.assign(proxy=np.r_[5000, sample.table["proxy"][1:]])
    clean, found = (fitted(sample, table, reliability=0.7).test("proxy") for table in (sample.table, wild))
    assert found.estimate == pytest.approx(clean.estimate, abs=clean.std_error / 2)


def test_an_anchor_that_reflects_the_present_state_survives_calibration_and_is_named():
    fit = fitted(drawn(n=4000, present_state=2), reliability="items")
    found = fit.test("before")
    assert found.ci_high < 0
    table = fit.sensitivity("before", reliabilities=[1, 0.8])
    assert "no proof" in table["note"].iloc[-1] and table["disappears_at"].isna().all()
    assert verdicts(table) == {"before": "still significant at a reliability of 0.8"}


def test_each_row_of_the_sensitivity_is_the_fit_with_that_reliability():
    sample = drawn(n=2000)
    table = fitted(sample).sensitivity()
    assert table.index.unique("term").tolist() == SLOPES and table["estimate"].notna().all()
    assert f"{fitted(sample).test('arm').estimate:.3g}" in table.loc[("arm", 1), "note"]
    again = fitted(sample, reliability=0.75).summary(SLOPES)
    assert_allclose(table.xs(0.75, level="reliability")[NUMBERS], again[NUMBERS])
    gone = table.loc["before", "disappears_at"].iloc[0]
    assert 0.8 < gone < 0.95
    pvalues = [fitted(sample, reliability=each).test("before").pvalue for each in (gone + 0.01, gone)]
    assert pvalues[0] < 0.05 < pvalues[1]


def test_a_slope_that_jumps_across_zero_between_two_steps_still_disappears():
    table = fitted(drawn(n=8000, reliability=0.7, further=2)).sensitivity("before", reliabilities=[1, 0.55])
    assert (table["pvalue"] < 0.05).all()
    assert table["disappears_at"].iloc[0] == pytest.approx(0.73, abs=0.04)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"reliabilities": []}, "one or more numbers"),
        ({"reliabilities": "items"}, "one or more numbers"),
        ({"reliabilities": [80]}, "at most 1"),
        ({"terms": "age"}, "no term"),
        ({"alpha": 5}, "alpha"),
    ],
)
def test_bad_requests_for_a_sensitivity(options, cause):
    with pytest.raises(sds.InputError, match=cause):
        fitted().sensitivity(**options)


def test_the_plot_shows_the_table():
    fit, grid = fitted(drawn(n=2000)), [1, 0.9, 0.8, 0.1]
    table = fit.sensitivity("before", reliabilities=grid).loc["before"]
    assert pd.isna(table.loc[0.1, "estimate"]) and "rule out" in table.loc[0.1, "note"]
    ax = fit.plot("sensitivity", terms=["before", "arm"], reliabilities=grid)
    assert_allclose(ax.lines[0].get_xydata(), table["estimate"].dropna().reset_index())
    assert len(ax.figure.axes) == 2 and f"{table['disappears_at'].iloc[0]:g}" in ax.get_title()
    plt.close(ax.figure)


def test_false_findings_are_rare_when_errors_are_normal_and_many_weak_covariates_predict_the_change():
    """This design shares no code with the simulator. Its proxy stands in for five weak predictors."""
    rng, n, statistics = np.random.default_rng(0), 200, []
    for _ in range(100):
        weak, arm = rng.standard_normal((n, 60)), rng.integers(2, size=n)
        proxy = 0.35 * weak[:, :5].sum(axis=1) + 0.6 * rng.standard_normal(n)
        before = rng.normal(19, 7, n)
        gain = 4 * arm + 1.2 * weak[:, :10].sum(axis=1) + rng.normal(6, 7, n)
        M = np.c_[before, before + gain] + rng.normal(0, np.sqrt(21), (n, 2))
        y, Z = np.sign(gain - 8 + rng.normal(0, 4, n)), np.c_[M[:, 0], arm, proxy, weak]
        inference = CalibratedInference(M, stated_errors(M, 0.7), y, Z, Options(), per_point=np.eye(63)[0])
        statistics.append(profile(inference, np.eye(3, 64, 1)).profiles.statistic(0))
    # Three Monte Carlo errors of a mean of 100, and of a standard deviation of 300.
    assert_allclose(np.mean(statistics, axis=0), 0, atol=0.3)
    assert np.std(statistics) == pytest.approx(1, abs=0.125)
