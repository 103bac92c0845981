"""Tests, intervals and patients' thresholds, through the public interface."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.stats import chi2, norm
from statsmodels.stats.multitest import multipletests

import sds_nb as sds
from sds_nb.method.kernels import KERNELS

SAMPLE = sds.Design(n=600, d=8).sample(2)
DATA = SAMPLE.x, SAMPLE.y, SAMPLE.Z
SETTINGS = [
    {},
    {"weights": "equal", "intercept": False},
    {"bandwidth": 0.3},
    {"method": "paper"},
    {"method": "paper", "bandwidth": 0.3, "splits": 3},
]


@pytest.fixture(scope="module", params=SETTINGS, ids=str)
def any_fit(request):
    return sds.fit(*DATA, **request.param)


@pytest.fixture(scope="module")
def fit():
    return sds.fit(*DATA)


@pytest.mark.parametrize("term", ["z1", "z2", {"z2": 1, "z3": -1}, {"z4": -2.5, "z3": 0.5}], ids=str)
def test_an_interval_excludes_exactly_what_the_test_rejects(any_fit, term):
    found = any_fit.test(term, alpha=0.1)
    assert found.ci_low < found.estimate < found.ci_high
    for value in [
        -1e9,
        -3,
        0,
        3,
        found.ci_low - 1e-7,
        found.ci_low + 1e-7,
        found.ci_high - 1e-7,
        found.ci_high + 1e-7,
    ]:
        result = any_fit.test(term, value)
        assert (result.pvalue < 0.1) == (not found.ci_low <= value <= found.ci_high)
        assert result.statistic * (found.estimate - value) >= 0
        assert result.pvalue == pytest.approx(2 * norm.sf(abs(result.statistic)))


def test_the_estimates_are_near_the_truth(any_fit):
    np.testing.assert_allclose(any_fit.summary(["z1", "z2", "z3"])["estimate"], SAMPLE.beta[:3], atol=0.2)


def test_a_multiple_of_a_contrast_gives_the_same_test(any_fit):
    one, scaled = any_fit.test({"z2": 1, "z3": -1}, 0.1), any_fit.test({"z2": -4, "z3": 4}, -0.4)
    assert scaled.statistic == pytest.approx(-one.statistic, abs=1e-6)
    assert (scaled.ci_low, scaled.ci_high) == pytest.approx((-4 * one.ci_high, -4 * one.ci_low))


def test_joint_tests(any_fit):
    assert any_fit.test_joint(["z1", "z2"]).pvalue < 1e-4
    assert any_fit.test_joint(["z1"]).pvalue == pytest.approx(any_fit.test("z1").pvalue, abs=0.01)
    centres = any_fit.summary(["z2", "z3"])["estimate"]
    assert any_fit.test_joint(["z2", "z3"], centres.to_numpy()).pvalue > 0.9
    with pytest.raises(sds.InputError, match="linearly dependent"):
        any_fit.test_joint(["z1", "z2", {"z1": 2, "z2": -1}])


def test_a_factor_is_tested_as_a_whole_whatever_its_reference():
    site = np.resize(list("abcd"), 600)
    results = [
        sds.fit(
            SAMPLE.x, SAMPLE.y, pd.DataFrame(SAMPLE.Z[:, :3]).assign(site=pd.Categorical(site, levels))
        ).test_joint("site")
        for levels in (list("abcd"), list("cdab"))
    ]
    assert results[0].df == 3
    assert results[0].pvalue == pytest.approx(chi2(3).sf(results[0].statistic))
    assert results[0].statistic == pytest.approx(results[1].statistic, rel=0.05)


@pytest.mark.parametrize(
    ("ours", "theirs"), [("holm", "holm"), ("bonferroni", "bonferroni"), ("bh", "fdr_bh")]
)
def test_adjustments_are_those_of_statsmodels(fit, ours, theirs):
    table = fit.summary(adjust=ours).drop("intercept")  # it stands outside the family
    np.testing.assert_allclose(table["pvalue_adjusted"], multipletests(table["pvalue"], method=theirs)[1])


def test_the_step_down_lies_between_no_adjustment_and_holm(fit):
    stepped, holm = fit.summary(adjust="stepdown"), fit.summary()
    assert (stepped["pvalue"] <= stepped["pvalue_adjusted"]).all()
    assert (stepped["pvalue_adjusted"] <= holm["pvalue_adjusted"] + 1e-12).all()
    assert (stepped["pvalue_adjusted"] < holm["pvalue_adjusted"]).any()


def test_a_patients_interval_is_that_of_the_contrast(fit):
    found = fit.imcid(SAMPLE.Z[:5])
    np.testing.assert_allclose(found["estimate"], np.c_[np.ones(5), SAMPLE.Z[:5]] @ fit.threshold_coef)
    for z, row in zip(SAMPLE.Z, found.itertuples(), strict=False):
        test = fit.test(np.r_[1, z])
        assert (row.ci_low, row.ci_high) == pytest.approx(
            (min(test.ci_low, row.estimate), max(test.ci_high, row.estimate))
        )
    assert fit.imcid(SAMPLE.Z[:5], interval="selected")["note"].str.contains("conditional").all()


@pytest.mark.parametrize("sign", [1, -1])
def test_a_change_at_the_threshold_counts_as_improved(sign):
    fit = sds.fit(sign * SAMPLE.x, SAMPLE.y, SAMPLE.Z, higher_is_better=sign > 0)
    thresholds = fit.imcid(SAMPLE.Z[:20])["estimate"].to_numpy()
    gains = sign * thresholds > 0
    assert 0 < gains.sum() < 20 and (fit.predict(thresholds - sign * 1e-13, SAMPLE.Z[:20]) == gains).all()
    assert not fit.predict(thresholds - sign * 1e-5, SAMPLE.Z[:20]).any()


def test_unpenalized_terms_stay_in_the_model(fit):
    assert fit.coef["z7"] == 0
    insisting = sds.fit(*DATA, unpenalized=["z7"])
    assert insisting.coef["z7"] != 0
    assert "z7" in insisting.selected


@pytest.mark.parametrize("method", ["recommended", "paper"])
@pytest.mark.parametrize("kernel", [name for name in KERNELS if name != "uniform"])
def test_every_smooth_kernel_finds_the_effect(method, kernel):
    found = sds.fit(*DATA, method=method, kernel=kernel).test("z2")
    assert found.pvalue < 0.001
    assert found.estimate == pytest.approx(SAMPLE.beta[1], abs=0.25)


def test_cvxpy_stays_selectable():
    fast, plain = (
        sds.fit(*DATA, method="paper", bandwidth=0.3, solver=s).test({"z2": 1, "z3": -1})
        for s in ("highs", "cvxpy")
    )
    assert fast.statistic == pytest.approx(plain.statistic, abs=1e-4)


@pytest.mark.parametrize("settings", [{}, {"method": "paper", "bandwidth": 0.4}], ids=str)
def test_without_covariates_the_intercept_is_near_the_cutoff(settings):
    found = sds.fit(SAMPLE.x + 5, SAMPLE.y, **settings).test("intercept")
    assert found.ci_low < 5 < found.ci_high < found.ci_low + 1


@pytest.mark.parametrize("method", ["recommended", "paper"])
def test_a_trait_of_patients_far_from_the_threshold_is_not_given_a_confident_answer(method):
    far = np.argsort(np.argsort(SAMPLE.x - SAMPLE.Z @ SAMPLE.beta)) >= 588
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = sds.fit(SAMPLE.x, SAMPLE.y, np.column_stack([SAMPLE.Z, far]), method=method).test("z9")
    assert any(issubclass(each.category, sds.SDSWarning) for each in caught)
    assert (found.ci_low, found.pvalue > 0.05) == (-np.inf, True)
    assert "near the threshold" in found.note


def test_a_change_that_says_nothing_is_doubted_but_not_blanked_by_the_papers_method():
    with pytest.warns(sds.SDSWarning, match="no sign that the change predicts the anchor"):
        fit = sds.fit(np.random.default_rng(0).standard_normal(600), SAMPLE.y, SAMPLE.Z, method="paper")
    table = fit.summary()
    assert table["note"].str.contains("assume that a threshold exists").all() and (table["pvalue"] < 1).any()


def test_a_change_that_says_nothing_identifies_no_threshold():
    rng = np.random.default_rng(0)
    with pytest.warns(sds.SDSWarning) as caught:
        table = sds.fit(rng.standard_normal(600), SAMPLE.y, SAMPLE.Z).summary()
    assert any("no threshold is identified" in str(each.message) for each in caught)
    assert table["note"].str.contains("no threshold is identified").all()
    assert (table["pvalue"] == 1).all()
    assert np.isinf(table[["ci_low", "ci_high"]]).all(axis=None)


@pytest.mark.parametrize("method", ["recommended", "paper"])
@pytest.mark.parametrize("bandwidth", [1e-9, 1e9])
def test_an_absurd_bandwidth_is_refused(method, bandwidth):
    with pytest.raises(sds.InputError, match="units of the change"):
        sds.fit(*DATA, method=method, bandwidth=bandwidth)


def test_perfect_separation_gives_finite_answers():
    y = SAMPLE.x >= SAMPLE.Z @ SAMPLE.beta
    found = sds.fit(SAMPLE.x, y, SAMPLE.Z).test("z2")
    assert found.ci_low < SAMPLE.beta[1] < found.ci_high < found.ci_low + 0.3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "recomended"}, "Did you mean 'recommended'"),
        ({"weights": "Youdens"}, "Did you mean 'youden'"),
        ({"kernel": "uniform"}, "cannot serve"),
        ({"bandwidth": -1}, "above 0"),
        ({"bandwidth": "atuo"}, "Did you mean 'auto'"),
        ({"seed": 1.5}, "whole number"),
        ({"n_jobs": 0}, "whole number"),
        ({"splits": 5}, "method='paper'"),
        ({"intercept": "no"}, "True or False"),
        ({"unpenalized": ["z99"]}, "no term"),
        ({"unpenalised": ["z1"]}, "Did you mean 'unpenalized'"),
    ],
)
def test_bad_options_name_the_cause(options, message):
    with pytest.raises(sds.InputError, match=message):
        sds.fit(*DATA, **options)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda fit: fit.test({"z1": 0}), "not zero"),
        (lambda fit: fit.test({"z1": np.nan}), "finite number"),
        (lambda fit: fit.test("z1", np.inf), "finite number"),
        (lambda fit: fit.test("z1", alpha=5), "below 1"),
        (lambda fit: fit.test(["z1", "z2"]), "test_joint"),
        (lambda fit: fit.test_joint([]), "at least one"),
        (lambda fit: fit.test_joint(["z1", "z2"], [0]), "2 contrasts but 1 value"),
        (lambda fit: fit.summary([]), "empty"),
        (lambda fit: fit.summary(adjust="hlom"), "Did you mean 'holm'"),
        (lambda fit: fit.imcid(SAMPLE.Z[:2], interval="select"), "Did you mean 'selected'"),
        (lambda fit: fit.predict([1, 2, 3], SAMPLE.Z[:2]), "Unequal lengths"),
        (lambda fit: fit.predict([1, np.nan], SAMPLE.Z[:2]), "x_new is missing"),
        (lambda fit: fit.predict([1, 2]), "covariates"),
    ],
)
def test_bad_questions_name_the_cause(fit, ask, message):
    with pytest.raises(sds.InputError, match=message):
        ask(fit)


@pytest.mark.parametrize("folds", [2, 3])
def test_too_few_patients_for_the_papers_folds(folds):
    rows = np.r_[np.flatnonzero(SAMPLE.y > 0)[:9], np.flatnonzero(SAMPLE.y < 0)[:80]]
    with pytest.raises(sds.InputError, match=f"{5 * folds} patients in each class"):
        sds.fit(*(part[rows] for part in DATA), method="paper", folds=folds)


def test_a_column_that_was_left_out_has_a_row_that_says_why():
    with pytest.warns(sds.SDSWarning, match="constant"):
        fit = sds.fit(SAMPLE.x, SAMPLE.y, np.column_stack([SAMPLE.Z, np.ones(600)]))
    assert fit.summary().loc["z9", "note"] == "left out: constant"
    with pytest.raises(sds.InputError, match="left out"):
        fit.test("z9")


@pytest.mark.parametrize("seed", [1_000_168, 1_000_196, 1_000_492])
def test_a_narrow_window_does_not_make_ordinary_terms_untestable(seed):
    """In these samples the decorrelated covariates are large for patients far from the threshold."""
    sample = sds.Design(d=40).sample(seed)
    table = sds.fit(sample.x, sample.y, sample.Z).summary(["intercept", "z1", "z2"])
    assert np.isfinite(table[["ci_low", "ci_high"]]).all(axis=None)
