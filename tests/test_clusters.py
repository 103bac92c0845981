"""`cluster=` in every test, interval and fold. All data are simulated."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import sds_nb as sds
from sds_nb.analysis.model.fitted import model_of
from sds_nb.analysis.questionnaires import Questionnaire
from sds_nb.method import score, tuning
from sds_nb.method.inference.inference import Inference, contrast_tests
from sds_nb.method.recipe import Options
from sds_nb.studies.clustered import Clustered

HOSPITALS = Clustered(d=5).sample(seed=3)
NUMBERS = ["estimate", "ci_low", "ci_high", "pvalue", "pvalue_adjusted"]
pytestmark = pytest.mark.filterwarnings("ignore:The .* rows hold only")
both_methods = pytest.mark.parametrize("method", ["recommended", "paper"])


def fitted(data, **options):
    return sds.fit(data.x, data.y, data.Z, **{"cluster": data.cluster} | options)


def answers(fit, new):
    intervals = [fit.imcid(new, interval=kind)[NUMBERS[:3]] for kind in ("all", "selected", "average")]
    table, together = fit.summary(adjust="stepdown")[NUMBERS], fit.test_joint(["z1", "z2"])
    return np.r_[np.ravel(table), np.ravel(intervals), together.pvalue, fit.coef]


def widths(table):
    return (table["ci_high"] - table["ci_low"]).to_numpy()


@both_methods
@pytest.mark.parametrize("discrete", [False, True])
def test_neither_the_order_of_rows_nor_the_names_of_clusters_matter(method, discrete):
    x, Z = (HOSPITALS.x.round(), np.sign(HOSPITALS.Z)) if discrete else (HOSPITALS.x, HOSPITALS.Z)
    y, rng = HOSPITALS.y, np.random.default_rng(0)
    rows, names = rng.permutation(len(x)), np.array([f"site {k}" for k in rng.permutation(20)])
    one = sds.fit(x, y, Z, cluster=HOSPITALS.cluster, method=method)
    other = sds.fit(x[rows], y[rows], Z[rows], cluster=names[HOSPITALS.cluster][rows], method=method)
    np.testing.assert_allclose(answers(one, Z[:2]), answers(other, Z[:2]), rtol=1e-5, atol=1e-7)
    pd.testing.assert_frame_equal(one.accuracy(folds=2), other.accuracy(folds=2))


@both_methods
def test_one_row_in_each_cluster_changes_nothing(method):
    alone, named = (
        fitted(HOSPITALS, cluster=each, method=method) for each in (None, np.arange(len(HOSPITALS.x)))
    )
    np.testing.assert_array_equal(answers(alone, HOSPITALS.Z[:2]), answers(named, HOSPITALS.Z[:2]))


def test_one_pair_among_single_rows_changes_little():
    labels = np.maximum(np.arange(len(HOSPITALS.x)), 1)
    alone, paired = (fitted(HOSPITALS, cluster=each) for each in (None, labels))
    np.testing.assert_allclose(paired.summary()["statistic"], alone.summary()["statistic"], rtol=0.02)
    joint = [each.test_joint(["z1", "z2", "z3"]).statistic for each in (alone, paired)]
    assert joint[1] == pytest.approx(joint[0], rel=0.02)


@pytest.mark.parametrize("options", [{}, {"method": "paper"}, {"reliability": 0.8}])
def test_copies_of_a_patient_add_nothing_to_any_interval_or_joint_test(options):
    table = (
        Questionnaire(n=400, slope=-0.3, anchor_reliability=0.8)
        .sample(seed=1)
        .table.assign(person=range(400))
    )
    copies = pd.concat([table] * 4, ignore_index=True)
    roles = {
        "anchor": "improved",
        "before": "before",
        "after": "after",
        "covariates": ["before", "arm", "proxy"],
    }

    def sizes(rows, **cluster):
        fit = sds.fit_table(rows, **roles, **options, **cluster, unpenalized=roles["covariates"])
        patients = [widths(fit.imcid(table[:10], interval=kind)) for kind in ("all", "selected", "average")]
        far = fit.test_joint(["arm", "proxy"], fit.summary(["arm", "proxy"])["estimate"] + [3, 1.5])
        return np.array(
            [*(np.median(each) for each in [widths(fit.summary()), *patients]), far.statistic**-0.5]
        )

    ratio = sizes(copies, cluster="person") / sizes(table)
    assert ((ratio > 0.75) & (ratio < 1.5)).all(), ratio  # ignoring the clusters would give about a half


def test_the_design_effect_agrees_with_the_sandwich_of_a_logistic_regression():
    data = Clustered(clusters=1500, size=4, unequal=0, shared=0.7, d=5).sample(seed=0)
    model = sm.Logit(data.y > 0, np.column_stack([np.ones(len(data.x)), data.Z, data.x]))
    variances = []
    for kind in ({"cov_type": "HC0"}, {"cov_type": "cluster", "cov_kwds": {"groups": data.cluster}}):
        result = model.fit(disp=False, **kind)
        gradient = np.column_stack([np.eye(6), -result.params[:-1] / result.params[-1]])
        variances.append(np.diag(gradient @ result.cov_params() @ gradient.T))
    rows, clusters = (
        fitted(data, cluster=each, bandwidth=0.6).summary()["std_error"] for each in (None, data.cluster)
    )
    np.testing.assert_allclose(clusters / rows, np.sqrt(variances[1] / variances[0]), rtol=0.08)


@pytest.mark.slow
def test_false_findings_for_a_hospitals_traits_return_to_their_level():
    design, rejected = Clustered(size=20, d=5, shared=0.25), []
    for seed in range(150):
        data = design.sample(seed)
        inference = Inference(data.x, data.y, data.Z, Options(), clusters=data.cluster)
        scans = (
            contrast_tests(inference, inference.recommended, np.eye(6)[[1, 3]], by_rows=each)
            for each in (True, False)
        )
        rejected.append([np.abs(scan.profiles.statistic(0)) > 1.96 for scan in scans])
    ignoring, allowing = np.mean(rejected, axis=(0, 2))
    assert ignoring > 0.15 and 0.012 < allowing < 0.088  # 5% ± 3 Monte Carlo errors


def test_a_joint_test_of_one_term_is_its_own_test():
    fit = fitted(HOSPITALS)
    assert fit.test_joint("z1").pvalue == pytest.approx(fit.test("z1").pvalue, rel=0.02)


def test_every_fold_and_split_holds_whole_clusters(monkeypatch):
    deal, counts = tuning.assign_folds, []

    def watched(patients, folds, rng):
        fold = deal(patients, folds, rng)
        counts.append(folds)
        assert len(np.unique(np.c_[patients.clusters, fold], axis=0)) == len(np.unique(patients.clusters))
        return fold

    for module in (tuning, score):
        monkeypatch.setattr(module, "assign_folds", watched)
    fit = fitted(HOSPITALS, method="paper", splits=2)
    fit.test("z1")
    assert len(counts) == 2 * (1 + 2 + 2)  # each split, its halves' estimators and their slacks
    fit.accuracy(folds=3)
    assert len(counts) == 13
    first, second = (set(split.parts[0].rows) for split in model_of(fit).inference.splits)
    assert first != second and all(abs(len(half) - 300) < 45 for half in (first, second))


def test_few_clusters_warn_and_get_fewer_folds_or_a_clear_error():
    data = Clustered(clusters=3, size=150, d=5).sample(seed=0)
    with pytest.warns(UserWarning, match="only 3 clusters"):
        fit = sds.fit(data.x, data.y, data.Z[:, [1, 3]], cluster=data.cluster)
    assert np.isfinite(fit.coef).all() and "very few clusters" in fit.test("z2").note
    together = fit.test_joint(["intercept", "z1", "z2"])
    assert together.pvalue == 1 and "too few clusters to test 3" in together.note
    with pytest.raises(sds.InputError, match="lies in only 3 clusters"):
        fit.accuracy()
    with pytest.raises(sds.InputError, match="too few or too unequal"):
        sds.fit(data.x, data.y, data.Z[:, [1, 3]], cluster=data.cluster, method="paper")


def test_one_dominant_cluster_warns():
    with pytest.warns(UserWarning, match="One cluster holds most"):
        fitted(HOSPITALS, cluster=np.maximum(np.random.default_rng(0).permutation(len(HOSPITALS.x)), 350))


def test_the_trait_of_a_single_hospital_is_no_finding():
    only = HOSPITALS.cluster == 15
    Z = np.column_stack([only, HOSPITALS.Z[:, 3:]])
    rows, clusters = (
        sds.fit(HOSPITALS.x + only, HOSPITALS.y, Z, cluster=each) for each in (None, HOSPITALS.cluster)
    )
    assert "very few clusters" not in rows.test("z1").note + clusters.test("z2").note
    assert "very few clusters" in clusters.test("z1").note

    rejected = []
    for sample in map(Clustered(d=5).sample, range(40)):
        Z = np.column_stack([sample.cluster == 15, sample.Z[:, 3:]])
        fit = Inference(sample.x, sample.y, Z, Options(), clusters=sample.cluster)
        tests = (contrast_tests(fit, fit.recommended, np.eye(4)[[1]], by_rows=each) for each in (True, False))
        rejected.append([abs(each.profiles.statistic(0)[0]) > 1.96 for each in tests])
    by_rows, by_clusters = np.sum(rejected, axis=0)
    assert by_clusters <= 2 < 5 <= by_rows


def test_a_change_that_follows_the_anchor_by_chance_between_clusters_identifies_nothing():
    cluster, identified = np.arange(400) // 20, []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        x, hidden = rng.standard_normal((2, 20))[:, cluster] + rng.standard_normal((2, 400))
        data = x, np.sign(hidden), rng.standard_normal((400, 2)), Options()
        identified.append(
            [Inference(*data, clusters=each).working_model.identified for each in (None, cluster)]
        )
    ignoring, allowing = np.sum(identified, axis=0)
    assert ignoring >= 5 and allowing <= 3


def test_a_saved_fit_keeps_its_clusters():
    fit = fitted(HOSPITALS)
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(fit)).summary(), fit.summary())
