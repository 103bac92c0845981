"""Patients' thresholds and their intervals."""

import numpy as np
import pytest

import sds_nb as sds
from sds_nb.analysis.model.fitted import model_of
from sds_nb.method.designs import SCENARIOS, Scenario
from sds_nb.method.inference.inference import Inference
from sds_nb.method.recipe import Options
from sds_nb.method.thresholds.thresholds import adaptive_thresholds

pytestmark = pytest.mark.filterwarnings("ignore::sds_nb.SDSWarning")
SAMPLE = Scenario(n=300, d=8).sample(seed=0)
X, Y, Z = SAMPLE.x, SAMPLE.y, SAMPLE.Z
LIMITS = ["estimate", "ci_low", "ci_high"]
SEEDS = range(1_000_000, 1_000_040)


def average(x=X, y=Y, Z=Z, new=None, **options):
    return sds.fit(x, y, Z, **options).imcid(new, interval="average")[LIMITS].to_numpy()


def error_width_coverage(design, seeds=SEEDS):
    rows = []
    for sample in map(design.sample, seeds):
        inference = Inference(sample.x, sample.y, sample.Z, Options(weights=design.weights))
        loadings = np.c_[np.ones(len(sample.x)), sample.Z]
        low, high = inference.thresholds.unscaled(inference.scales).interval(loadings)
        miss = (low + high) / 2 - sample.Z @ sample.beta - sample.intercept
        rows.append([np.sqrt(np.mean(miss**2)), np.median(high - low), np.mean(2 * abs(miss) <= high - low)])
    return *np.median(rows, axis=0)[:2], np.mean(rows, axis=0)[2]


# The limits are 1.1 times the better error of the pruned refit and of a horseshoe probit model, and
# 1.15 times that model's width. Forty studies place a median within about 5%, so we allow that much more.
@pytest.mark.parametrize(
    ("name", "error", "width"),
    [
        ("sparse", 0.176, 1.18),
        ("factor", 0.275, 1.31),
        ("weak signals", 0.253, 1.02),
        ("weak anchor", 0.495, 2.59),
        ("small", 0.484, 1.97),
    ],
)
def test_the_estimate_adapts_and_its_interval_covers_on_average(name, error, width):
    # The coverage of one small study varies most, and its fit is the quickest.
    found = error_width_coverage(SCENARIOS[name], range(1_000_000, 1_000_200) if name == "small" else SEEDS)
    assert found[0] < 1.05 * error and found[1] < 1.05 * width and found[2] > 0.92


def test_skewed_noise_is_corrected_near_the_threshold():
    error, _, coverage = error_width_coverage(sds.Design(n=5000, d=30, noise="skewed"), SEEDS[:10])
    assert error < 0.08 and coverage > 0.9  # logistic regression is off by 0.14


@pytest.mark.parametrize("method", ["recommended", "paper"])
def test_every_interval_has_the_same_estimate(method):
    fit = sds.fit(X, Y, Z, method=method)
    expected = np.c_[np.ones(3), Z[:3]] @ fit.threshold_coef
    tables = {kind: fit.imcid(Z[:3], interval=kind) for kind in ("average", "all", "selected", "none")}
    for table in tables.values():
        np.testing.assert_allclose(table["estimate"], expected)
    np.testing.assert_allclose(tables["average"][["ci_low", "ci_high"]].mean(axis=1), expected)
    assert tables["none"][["ci_low", "ci_high"]].isna().all(axis=None)


def test_an_interval_is_not_stretched_to_reach_its_estimate():
    fit = sds.fit(X, Y, Z)
    found = fit.imcid(alpha=0.8)
    outside = (found["estimate"] < found["ci_low"]) | (found["estimate"] > found["ci_high"])
    assert outside.any() and (found["note"].str.contains("outside") == outside).all()
    first = outside.argmax()
    test = fit.test(np.r_[1, Z[first]], alpha=0.8)
    assert found[LIMITS[1:]].iloc[first].tolist() == pytest.approx([test.ci_low, test.ci_high])


def test_a_fit_and_a_test_do_not_compute_the_thresholds():
    fit = sds.fit(X, Y, Z)
    fit.test("z1")
    assert "thresholds" not in vars(model_of(fit).inference)


@pytest.mark.parametrize("weights", ["youden", "equal"])
def test_units_order_direction_and_seed_change_nothing(weights):
    base, units = average(weights=weights), np.array([1e-4, 12, -3, 1e5, 0.5, -1, 9, 1])
    order = np.random.default_rng(0).permutation(300)
    other = average(7 * X[order] + 100, Y[order], ((Z + 30) * units)[order, ::-1], weights=weights, seed=5)
    np.testing.assert_allclose((other - 100) / 7, base[order], atol=1e-6)
    np.testing.assert_allclose(average(-X, weights=weights, higher_is_better=False), -base[:, [0, 2, 1]])


@pytest.mark.parametrize(
    "options", [{"intercept": False}, {"unpenalized": ["z1", "z8"]}, {"weights": "equal"}]
)
def test_other_options_stay_near_the_truth(options):
    (estimate, low, high), truth = average(**options).T, Z @ SAMPLE.beta
    assert np.std(estimate - truth) < 0.3 and np.mean((low < truth) & (truth < high)) > 0.85


def test_without_covariates_the_threshold_is_where_half_improve():
    x = np.tile(np.arange(-10.0, 11), 40)
    answers = x - 2.5 + 2 * np.random.default_rng(0).logistic(size=(30, len(x))) > 0
    estimate, low, high = np.array([average(x, y, None, weights="equal")[0] for y in answers]).T
    assert abs(estimate.mean() - 2.5) < 0.15 and np.mean((low < 2.5) & (high > 2.5)) > 0.85


@pytest.mark.parametrize("column", [0, 2])
def test_one_wild_value_moves_little(column):
    wild = np.c_[X, Z]
    wild[Y.argmin() if column == 0 else Y.argmax(), column] = 9999
    np.testing.assert_allclose(average(wild[:, 0], Y, wild[:, 1:], Z).std(0), average().std(0), rtol=0.15)
    assert np.median(np.abs(average(wild[:, 0], Y, wild[:, 1:], Z) - average())) < 0.08


def test_a_useless_change_gives_finite_estimates_and_unbounded_intervals():
    noise = np.random.default_rng(0).standard_normal(300)
    estimate, low, high = average(noise - np.linalg.lstsq(np.c_[Y, Z], noise)[0][0] * Y).T
    assert np.isfinite(estimate).all() and (low == -np.inf).all() and (high == np.inf).all()


def test_the_summary_stays_small_with_more_terms_than_patients():
    sample = Scenario(n=120, d=600).sample(seed=0)
    summary = model_of(sds.fit(sample.x, sample.y, sample.Z)).threshold_errors
    assert summary.factor.shape == (601, 4) and np.isfinite(summary.factor).all()


def test_clusters_widen_the_average_interval_and_leave_the_estimate():
    inference = Inference(X.repeat(4), Y.repeat(4), Z.repeat(4, axis=0), Options())
    patients, model, clusters = inference.patients, inference.working_model, inference.scales.order // 4
    alone, together = (adaptive_thresholds(patients, model, clusters=each) for each in (None, clusters))
    np.testing.assert_array_equal(together.coef, alone.coef)
    np.testing.assert_allclose(together.std_error(patients.Z), 2 * alone.std_error(patients.Z), rtol=0.02)


@pytest.mark.parametrize("interval", ["all", "selected"])
@pytest.mark.parametrize("options", [{}, {"intercept": False, "higher_is_better": False}])
def test_a_large_study_combines_a_few_tests(interval, options, monkeypatch):
    sample = Scenario(n=3000, d=6).sample(seed=0)
    # One window for all, so that only the combining differs from each patient's own test.
    fit = sds.fit(-sample.x if options else sample.x, sample.y, sample.Z, bandwidth=0.7, **options)
    model = model_of(fit)
    loadings = model.patient_loadings(sample.Z[:30]).to_numpy()
    low, high = model.profile(loadings, conditional=interval == "selected").profiles.interval()
    monkeypatch.setattr(model, "profile", None)  # nobody may need a test of their own
    found = fit.imcid(interval=interval)[LIMITS[1:]][:30]
    assert np.median(np.abs(found - np.c_[low, high]) / (high - low)[:, None]) < 0.05
    np.testing.assert_allclose(fit.imcid(sample.Z[:30], interval=interval)[LIMITS[1:]], found)


def test_the_cut_off_of_many_distinct_changes_is_resampled_in_blocks():
    rng = np.random.default_rng(0)
    x = rng.standard_normal(20_000)
    y = x + rng.logistic(size=len(x)) / 3 > 0.5
    fine, coarse = sds.mcid(x, y), sds.mcid(x.round(2), y)  # the second draws every count
    assert (fine.ci_low, fine.ci_high) == pytest.approx((coarse.ci_low, coarse.ci_high), abs=0.025)
