"""Multiple imputation: the draws, the pooling, and every answer of a fit that has gaps."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

import sds_nb as sds
from sds_nb.analysis.model.imputation import imputed_terms
from sds_nb.cohort.inputs import cohort_from_table
from sds_nb.method.contrasts import JointTest
from sds_nb.method.inference.pooling import pool_joint, pool_profiles, pool_thresholds
from sds_nb.method.intervals import invert
from sds_nb.method.thresholds.posterior import Thresholds

pytestmark = pytest.mark.filterwarnings("ignore::sds_nb.SDSWarning")
ROLES = {"change": "x", "anchor": "y"}


def patients(n, seed=0, threshold=lambda a, b: 0.6 * a):
    """A simulated table in which 30% lack a, and the true values of a."""
    rng = np.random.default_rng(seed)
    a, noise, x = rng.standard_normal((3, n))
    b = 0.6 * a + 0.8 * noise
    y = x - threshold(a, b) + 0.35 * rng.logistic(size=n) > 0
    return pd.DataFrame({"a": np.where(rng.random(n) < expit(b - 1), np.nan, a), "b": b, "x": x, "y": y}), a


def with_site(table, seed=0):
    rng = np.random.default_rng(seed)
    site = pd.Series(np.array(["north", "east", "west"])[rng.integers(3, size=len(table))])
    return table.assign(site=site.mask(rng.random(len(table)) < 0.2))


def test_straight_profiles_are_pooled_exactly_by_rubins_rules():
    estimates, error = np.random.default_rng(0).normal(1, 0.2, 20), 0.3
    grid = np.linspace(-4, 4, 2001)[None]
    pooled = pool_profiles([invert(grid + each, -grid / error) for each in estimates])
    total = error**2 + 1.05 * estimates.var(ddof=1)
    freedom = 19 / (1 - error**2 / total) ** 2
    expected = stats.t.interval(0.95, freedom, estimates.mean(), np.sqrt(total))
    np.testing.assert_allclose(np.ravel(pooled.interval()), expected, atol=1e-4)


def test_profiles_that_locate_nothing_pool_to_an_unbounded_interval():
    grid = np.linspace(-4, 4, 57)[None]
    pooled = pool_profiles([invert(grid + shift, 0 * grid) for shift in (0, 1, 2)])
    assert np.ravel(pooled.interval()).tolist() == [-np.inf, np.inf] and pooled.statistic(0) == 0


def test_the_pooled_joint_test_holds_its_level_where_the_mean_statistic_does_not():
    rng, r = np.random.default_rng(0), 0.5
    z = rng.normal(size=(2000, 1, 3)) * np.sqrt(1 + r) + rng.normal(size=(2000, 20, 3)) * np.sqrt(r)
    squares = np.sum(z**2, axis=2)
    tails = stats.chi2.sf(squares, 3)
    pvalues = [pool_joint([JointTest(0.0, 3, p) for p in run]).pvalue for run in tails]
    assert 0.035 < np.mean(np.less(pvalues, 0.05)) < 0.065
    assert np.mean(stats.chi2.sf(squares.mean(axis=1), 3) < 0.05) > 0.15


def test_pooled_thresholds_add_the_variance_between_the_tables():
    rng = np.random.default_rng(0)
    each = [
        Thresholds(rng.normal(size=3), np.zeros(3), rng.normal(size=(3, 2)), rng.random(3), True)
        for _ in range(5)
    ]
    patient = np.array([[1.0, -2, 0.5]])
    within = np.mean([found.std_error(patient) ** 2 for found in each])
    between = np.var([patient @ found.coef for found in each], ddof=1)
    assert pool_thresholds(each).std_error(patient) ** 2 == pytest.approx(within + 1.2 * between)


def test_draws_are_values_that_some_patient_has():
    table, _ = patients(300)
    table = with_site(table.assign(a=np.round(np.exp(table["a"]))))
    cohort = cohort_from_table(table, **ROLES, impute=True)
    for terms in imputed_terms(cohort, seed=0, count=3):
        drawn = pd.DataFrame(terms, columns=cohort.terms)
        assert drawn["a"].isin(table["a"]).all()
        assert drawn.filter(regex=r"site\[(north|east|west)").sum(axis=1).isin([0, 1]).all()


@pytest.mark.slow
def test_one_value_invents_an_effect_and_many_draws_do_not():
    table, _ = patients(4000)
    single, many = (sds.fit_table(table, **ROLES, impute=setting) for setting in ("single", True))
    assert list(single.summary().index) == [*many.summary().index, "a[missing]"]
    assert single.test("b").pvalue < 0.001
    for term, truth in {"a": 0.6, "b": 0.0}.items():
        found = many.test(term)
        assert abs(found.estimate - truth) < 3 * found.std_error
    assert (
        many.test("a").std_error
        > sds.fit_table(table.assign(a=patients(4000)[1]), **ROLES).test("a").std_error
    )


@pytest.mark.slow
def test_the_draws_keep_an_interaction():
    table, _ = patients(3000, threshold=lambda a, b: 0.5 * a * b)
    found = sds.fit_table(table, **ROLES, covariates="a * b", impute=True).test("a:b")
    assert found.std_error < 0.05 and abs(found.estimate - 0.5) < 3 * found.std_error


@pytest.mark.slow
def test_the_answer_depends_on_the_seed_alone():
    table = with_site(patients(300)[0])

    def answer(table, **options):
        fit = sds.fit_table(table, **ROLES, impute=True, **options)
        return [fit.test("a").estimate, fit.test("b").pvalue, fit.test_joint("site").pvalue]

    first = answer(table)
    shuffled = table.sample(frac=1, random_state=0)[table.columns[::-1]]
    np.testing.assert_allclose(answer(shuffled), first, rtol=1e-3)
    np.testing.assert_allclose(answer(table, reference={"site": "west"}), first, rtol=1e-3)
    assert answer(table, seed=1) != first


def test_without_gaps_nothing_is_pooled():
    table = patients(300)[0].dropna()
    imputed, plain = (sds.fit_table(table, **ROLES, impute=setting).summary() for setting in (True, False))
    pd.testing.assert_frame_equal(imputed, plain)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"cluster": "ward"},
        {"reliability": 0.9},
        {"method": "paper", "bandwidth": 0.4},
        {"higher_is_better": False},
    ],
    ids=str,
)
def test_every_answer_is_pooled(options):
    table, _ = patients(400)
    before, sign = np.random.default_rng(1).standard_normal(400), -1 if "higher_is_better" in options else 1
    table = table.assign(before=before, after=before + sign * table["x"], ward=np.arange(400) % 40)
    roles = {"before": "before", "after": "after", "anchor": "y", "covariates": ["a", "b"]}
    fit = sds.fit_table(table, **roles, impute=True, **options)
    cohort = fit._model.cohort
    arrays = options | {"before": cohort.before, "cluster": cohort.clusters}
    each = [sds.fit(cohort.x, cohort.y, terms, **arrays) for terms in imputed_terms(cohort, seed=0)]
    tests = pd.DataFrame([vars(one.test("z1")) for one in each])
    found, by_hand = fit.test("a"), np.sqrt(np.mean(tests["std_error"] ** 2) + 1.05 * tests["estimate"].var())
    assert found.estimate == pytest.approx(tests["estimate"].mean(), abs=0.25 * by_hand)
    # An unbounded interval has no width, and its standard error describes only the profile's middle.
    if np.isfinite(tests["ci_high"] - tests["ci_low"]).all():
        assert found.std_error == pytest.approx(by_hand, rel=0.2)
    at = [value for value in (found.estimate, found.ci_low, found.ci_high) if np.isfinite(value)]
    middle, *ends = np.array([[one.test("z1", value).statistic for one in each] for value in at])
    r = 1.05 * middle.var(ddof=1)
    critical = stats.t.ppf(0.975, 19 * (1 + 1 / r) ** 2) * np.sqrt(1 + r)
    assert len(ends) == 2 or (ends and "method" in options)  # the paper's interval can be open on one side
    np.testing.assert_allclose(np.abs(np.mean(ends, axis=1)), critical, rtol=0.02)
    assert fit.test_joint("a").pvalue == pytest.approx(found.pvalue)
    assert fit.test_joint(["a", "b"], [0.6 * sign, 0]).pvalue > fit.test_joint(["a", "b"]).pvalue
    if "method" not in options:
        np.testing.assert_allclose(
            fit.threshold_coef, np.mean([one.threshold_coef for one in each], axis=0), atol=1e-6
        )
    stepped = fit.summary(["a", "b"], adjust="stepdown")
    assert stepped["pvalue_adjusted"].between(stepped["pvalue"], 2 * stepped["pvalue"] + 1e-12).all()


@pytest.mark.slow
@pytest.mark.parametrize(("n", "interval"), [(500, "average"), (500, "all"), (1500, "all")])
def test_a_patients_interval_allows_for_the_gap(n, interval):
    table, a = patients(n)
    fit, lost = sds.fit_table(table, **ROLES, impute=True, weights="equal"), table["a"].isna()
    own, as_new = fit.imcid(interval=interval), fit.imcid(table, interval=interval)
    np.testing.assert_allclose(own.iloc[:, :3], as_new.iloc[:, :3])
    saved = pickle.loads(pickle.dumps(fit.rule())).imcid(table)
    np.testing.assert_allclose(saved.iloc[:, :3], fit.imcid(interval="average").iloc[:, :3])
    assert pd.Series(0.6 * a).between(own["ci_low"], own["ci_high"])[lost].mean() > 0.9
    assert own["note"].str.contains("missing covariates").eq(lost).all()


@pytest.mark.slow
@pytest.mark.parametrize("setting", [True, "single"])
def test_a_saved_fit_keeps_its_setting(setting):
    fit = sds.fit_table(patients(200)[0], **ROLES, impute=setting)
    opened = pickle.loads(pickle.dumps(fit))
    pd.testing.assert_frame_equal(opened.summary(), fit.summary())
    assert opened.warnings == fit.warnings


@pytest.mark.slow
def test_awkward_columns_are_imputed():
    table = with_site(patients(120)[0])
    few, one = np.full((2, 120), np.nan)
    few[:3], one[:60] = [1, 2, 4], 7
    fit = sds.fit_table(table.assign(few=few, one=one), **ROLES, impute=True)
    assert np.isfinite(fit.test("a").std_error) and fit.accuracy().notna().all(axis=None)


def test_a_formula_that_draws_would_break_is_filled_once_and_says_so():
    table, a = patients(200)
    table = table.assign(top=np.where(table["a"].isna(), 1.0, a + np.abs(table["b"])))
    fit = sds.fit_table(table, **ROLES, covariates="sqrt(top - a)", impute=True)
    assert "filled once" in fit.test("sqrt(top - a)").note


def test_a_call_that_names_the_term_for_being_missing_runs_and_says_why_it_has_no_estimate():
    table, why = patients(200)[0].eval("after = b + x"), "no term for being missing"
    roles = {"before": "b", "after": "after", "anchor": "y", "covariates": ["a", "b"]}
    with pytest.warns(sds.SDSWarning, match=why):
        fit = sds.fit_table(table, **roles, impute=True, unpenalized=["a[missing]"])
    for contrast in ("a[missing]", {"a": 1, "a[missing]": 1}, [0, 0, 0, 1]):
        assert np.isnan(fit.test(contrast).estimate) and why in fit.test(contrast).note
    assert fit.test([0, 1, 0, 0]) == fit.test("a")
    for adjust in ("holm", "stepdown"):
        found = fit.summary(["a[missing]", "a"], adjust=adjust)
        assert found["estimate"].isna().tolist() == [True, False] and why in found["note"].iloc[0]
        assert found["pvalue_adjusted"].iloc[1] == pytest.approx(fit.test("a").pvalue, abs=1e-3)
    both = fit.test_joint(["a", "a[missing]"])
    assert (both.df, both.pvalue) == (1, fit.test_joint("a").pvalue) and why in both.note
    assert np.isnan(fit.test_joint("a[missing]").pvalue)
    assert fit.robustness("a[missing]")["verdict"].tolist() == ["not checked"]
    assert why in fit.sensitivity("a[missing]", reliabilities=[1.0])["note"].iloc[0]


@pytest.mark.slow
@pytest.mark.parametrize("follows", ["anchor", "arm", "b"])
def test_a_large_study_shows_no_bias(follows):
    table, a = patients(8000, seed=3)
    rng = np.random.default_rng(4)
    table["arm"] = rng.integers(2, size=8000)
    chance = {"anchor": 0.45 - 0.3 * table["y"], "arm": 0.1 + 0.4 * table["arm"], "b": expit(table["b"] - 1)}
    lost = rng.random(8000) < chance[follows]
    fit = sds.fit_table(table.assign(a=np.where(lost, np.nan, a)), **ROLES, exclude="arm", impute=True)
    found = fit.summary()
    assert (abs(found["estimate"] - [0, 0.6, 0]) < 3 * found["std_error"]).all()
    errors = fit.imcid(interval="none")["estimate"] - 0.6 * a
    assert errors.groupby(lost).mean().abs().max() < 0.05
    reached = (table["x"] >= np.maximum(0.6 * a, 0)).groupby(table["arm"]).mean()
    np.testing.assert_allclose(fit.responders("arm")["estimate"][:2], reached, atol=0.012)


@pytest.mark.slow
def test_imputing_a_block_of_items_is_about_as_precise_as_dropping_it():
    rng = np.random.default_rng(0)
    items = np.sqrt(0.8) * rng.standard_normal((3000, 1)) + np.sqrt(0.2) * rng.standard_normal((3000, 6))
    x, b = rng.standard_normal((2, 3000))
    y = x - 0.6 * items[:, 0] + 0.35 * rng.logistic(size=3000) > 0
    items[rng.random(3000) < 0.4] = np.nan
    table = pd.DataFrame(items).add_prefix("item").assign(b=b, x=x, y=y)
    dropped, drawn = (sds.fit_table(table, **ROLES, impute=each, bandwidth=0.8) for each in (False, True))
    assert (drawn.summary()["std_error"] < 1.25 * dropped.summary()["std_error"]).all()


def test_a_value_that_belongs_to_a_cluster_is_drawn_once_for_it():
    table, a = patients(400)
    rng, patient = np.random.default_rng(1), np.arange(400) // 4
    lost = (patient % 4 == 0) | (rng.random(400) < 0.2)
    table = table.assign(a=np.where(lost, np.nan, a[patient]), patient=patient)
    known = table.groupby("patient")["a"].transform("first")
    cohort = cohort_from_table(table, **ROLES, cluster="patient", impute=True)
    first, second = (pd.Series(terms[:, 0]) for terms in imputed_terms(cohort, seed=0, count=2))
    assert first.groupby(patient).nunique().max() == 1 and first.equals(known.fillna(first).rename(None))
    assert (first != second)[known.isna()].mean() > 0.8


def test_draws_resemble_the_other_rows_of_their_cluster():
    table, rng, ward = patients(1000)[0], np.random.default_rng(1), np.arange(1000) // 20
    level, lost = rng.standard_normal(50)[ward], rng.random(1000) < 0.3
    table = table.assign(c=np.where(lost, np.nan, level + 0.5 * rng.standard_normal(1000)), ward=ward)
    cohort = cohort_from_table(table, **ROLES, covariates=["b", "c"], cluster="ward", impute=True)
    (terms,) = imputed_terms(cohort, seed=0, count=1)
    assert np.corrcoef(terms[lost, 1], level[lost])[0, 1] > 0.8


@pytest.mark.slow
def test_few_false_findings_in_repeated_studies():
    statistics = [
        sds.fit_table(patients(300, seed)[0], **ROLES, impute=True).test("b").statistic for seed in range(40)
    ]
    assert abs(np.mean(statistics)) < 0.5 and 0.65 < np.std(statistics) < 1.3
