"""Each robustness check overturns the false finding that it is for, and leaves true ones standing."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import sds_nb as sds
from sds_nb.checks.messages import Option

pytestmark = pytest.mark.filterwarnings("ignore::sds_nb.SDSWarning")
ROLES = {"change": "x", "anchor": "y"}
COLUMNS = ["estimate", "ci_low", "ci_high", "pvalue", "holds", "verdict", "note"]


def curved(n, seed=0, curve=0.2):
    """Simulated patients. `low` marks a low a, and has no effect; `male` has one."""
    rng = np.random.default_rng(seed)
    a, x = rng.standard_normal((2, n))
    male = rng.integers(2, size=n)
    y = x + 0.5 * a - curve * (a**2 - 1) - 0.5 * male + 0.35 * rng.logistic(size=n) > 0
    return pd.DataFrame({"a": a, "low": a < -1, "male": male, "x": x, "y": y}).astype({"low": int})


def failed(fit, term):
    holds = fit.robustness(term).loc[term, "holds"]
    return holds.index[~holds].tolist()


def curve_warnings(fit):
    return [each for each in fit.warnings if "curved" in each]


@pytest.mark.parametrize("sign", [1, -1])
def test_curves_overturn_a_marker_of_the_curve(sign):
    table = curved(3000)
    fit = sds.fit_table(table.assign(x=sign * table["x"]), **ROLES, higher_is_better=sign > 0)
    found = fit.robustness()
    assert list(found.columns) == COLUMNS and found.index.names == ["term", "check"]
    assert found.index[~found["holds"]].tolist() == [("low", "curves")]
    assert found.loc[("low", "curves"), "verdict"] == "overturned"
    assert (found.loc["male", "verdict"] == "confirmed").all()
    assert found.loc[("male", "as fitted"), "pvalue"] == pytest.approx(fit.test("male").pvalue)


def test_the_baseline_gets_a_curve_even_if_it_is_no_covariate():
    table = curved(3000).eval("after = a + x")
    fit = sds.fit_table(table, before="a", after="after", anchor="y", covariates=["low", "male"])
    assert "curves" in failed(fit, "low") and failed(fit, "male") == []


@pytest.mark.slow
def test_curves_are_checked_among_many_covariates_and_with_gaps():
    table, rng = curved(3000), np.random.default_rng(1)
    wide = pd.concat([table, pd.DataFrame(rng.standard_normal((3000, 60))).add_prefix("z")], axis=1)
    assert failed(sds.fit_table(wide, **ROLES), "low") == ["curves"]
    gaps = table.assign(male=table["male"].mask(rng.random(3000) < 0.3))
    assert failed(sds.fit_table(gaps, **ROLES, impute=True), "low") == ["curves"]


def noisy_group(seed):
    rng = np.random.default_rng(seed)
    noisy, x = rng.integers(2, size=2000), rng.normal(1.1, 1, 2000)
    y = x + np.where(noisy, 0.6, 0.2) * rng.logistic(size=2000) > 0
    return pd.DataFrame({"noisy": noisy, "x": x, "y": y})


@pytest.mark.slow
def test_equal_weights_mostly_overturn_a_difference_in_noise():
    failures = [failed(sds.fit_table(noisy_group(seed), **ROLES), "noisy") for seed in range(20)]
    assert np.mean([each == ["equal weights"] for each in failures]) > 0.6


@pytest.mark.slow
def test_a_narrow_window_overturns_an_error_of_the_link():
    rng = np.random.default_rng(0)
    group, x = rng.choice([-1, 1], 100_000), rng.standard_normal(100_000)
    u = x / 0.2
    y = 2 * rng.random(100_000) - 1 < np.tanh(u / 2) + group * 0.3 * u**2 * np.exp(-(u**2) / 1.28)
    fit = sds.fit_table(pd.DataFrame({"group": group, "x": x, "y": y}), **ROLES, bandwidth=0.2)
    assert failed(fit, "group") == ["narrow window"]


@pytest.mark.parametrize("with_items", [False, True])
def test_true_scores_overturn_what_measurement_error_made(with_items):
    sample = sds.Questionnaire(n=3000, reliability=0.8).sample(seed=0)
    roles = {"before": "before", "after": "after", "anchor": "improved", "covariates": sample.covariates}
    fit = sds.fit_table(sample.table, **roles, items=sample.items if with_items else None)
    notes = fit.robustness("before").loc["before", "note"]
    assert failed(fit, "before") == ["true scores"]
    assert ("items" in notes["true scores"]) == with_items and "present state" in notes["as fitted"]
    on_true_scores = sds.fit_table(sample.table, **roles, reliability=0.8).robustness("before")
    assert "true scores" not in on_true_scores.loc["before"].index


def test_complete_cases_overturn_what_one_filled_in_value_made():
    rng = np.random.default_rng(0)
    a, noise, x = rng.standard_normal((3, 4000))
    b, y = 0.6 * a + 0.8 * noise, x - 0.6 * a + 0.35 * rng.logistic(size=4000) > 0
    table = pd.DataFrame({"a": np.where(rng.random(4000) < expit(b - 1), np.nan, a), "b": b, "x": x, "y": y})
    fit = sds.fit_table(table, **ROLES, impute="single")
    assert "complete cases" in failed(fit, "b") and failed(fit, "a") == []
    row = fit.robustness("b").loc["b", "complete cases"]
    assert row["pvalue"] == pytest.approx(sds.fit_table(table, **ROLES).test("b").pvalue)


@pytest.mark.slow
def test_lost_precision_is_no_refutation():
    fits = (sds.fit_table(curved(300, seed, curve=0).drop(columns="low"), **ROLES) for seed in range(40))
    tables = [table for fit in fits if (table := fit.robustness("male"))["holds"].iloc[0]]
    vague = [table for table in tables if (table["pvalue"] > 0.05).any()]
    assert len(vague) >= 5 and np.mean([table["holds"].all() for table in vague]) > 0.5
    assert np.mean([table["holds"].all() for table in tables]) >= 0.8
    rows = pd.concat(vague).query("pvalue > 0.05")
    assert rows["verdict"].tolist() == np.where(rows["holds"], "inconclusive", "overturned").tolist()


def test_a_sharp_anchor_rules_out_the_error_that_would_explain_true_findings():
    roles = {"before": "pre", "after": "post", "anchor": "rating", "improved": [1, 2]}
    found = sds.fit_table(Path(__file__).with_name("files") / "clean.csv", **roles).robustness(["sex", "pre"])
    assert (
        found["holds"].all() and "lowest that these data allow" in found.loc[("pre", "true scores"), "note"]
    )


def test_the_fit_says_how_far_doubtful_scores_move_it():
    roles = {"before": "pre", "after": "post", "anchor": "rating", "improved": [1, 2]}
    fit = sds.fit_table(Path(__file__).with_name("files") / "zero_total.csv", **roles)
    (said,) = (each.fields for each in fit.warnings if "moves most" in each)
    assert said["old"] == pytest.approx(fit.test(said["term"].name).estimate) and said["new"] != said["old"]


def test_a_check_that_cannot_be_made_says_why():
    table = curved(1000).eval("after = a + x")
    fit = sds.fit_table(table, before="a", after="after", anchor="y", covariates="bs(a, df=4) + male")
    row = fit.robustness("male").loc["male", "true scores"]
    assert np.isnan(row["pvalue"]) and row["holds"] and "straight line" in row["note"]
    assert row["verdict"] == "not checked"


def test_a_window_that_cannot_narrow_confirms_nothing():
    table = curved(1000, curve=0).drop(columns="low")
    found = sds.fit_table(table.assign(x=table["x"].round()), **ROLES).robustness("male").loc["male"]
    assert found.loc["narrow window", "verdict"] == "not checked" and "already" in found["note"].iloc[1]


def test_without_findings():
    table = curved(300)
    assert list(sds.fit(table["x"], table["y"]).robustness().columns) == COLUMNS
    balanced = pd.concat([table.assign(twin=0), table.assign(twin=1)], ignore_index=True)
    fit = sds.fit_table(balanced, **ROLES, covariates=["twin"])
    assert fit.robustness().empty
    assert not fit.robustness("twin")["holds"].any()
    assert "not a finding" in fit.robustness("twin")["note"].iloc[0]


@pytest.mark.parametrize("covariates", [None, "`pain now` * C(male) + low"])
def test_following_the_warning_mends_the_curve(covariates):
    table = curved(3000, curve=0.3).rename(columns={"a": "pain now"})
    (warning,) = curve_warnings(sds.fit_table(table, **ROLES, covariates=covariates))
    (option,) = warning.fields_of(Option)
    mended = sds.fit_table(table, **ROLES, **{option.name: option.value})
    assert mended.warnings == [] and abs(mended.test("low").statistic) < 3


@pytest.mark.slow
@pytest.mark.parametrize("noise", ["gaussian", "uniform", "skewed"])
def test_straight_thresholds_raise_no_warning(noise):
    samples = (sds.Design(n=1000, d=8, noise=noise).sample(seed) for seed in range(15))
    assert not any(curve_warnings(sds.fit(each.x, each.y, each.Z)) for each in samples)
