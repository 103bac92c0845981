import numpy as np
import pytest
from sklearn.metrics import recall_score

import sds_nb as sds
from sds_nb.analysis.model import accuracy
from sds_nb.analysis.model.fitted import FittedModel
from sds_nb.cohort.inputs import cohort_from_arrays
from sds_nb.method.recipe import Options

pytestmark = pytest.mark.filterwarnings("ignore::sds_nb.SDSWarning")
SAMPLE = sds.Design(n=200, d=8, points=10).sample(seed=1)


@pytest.mark.parametrize("weights", ["youden", "equal"])
def test_equals_refitting_each_training_set_through_the_public_interface(weights, monkeypatch):
    x, y, Z = SAMPLE.x - SAMPLE.x.min() + 1, SAMPLE.y, SAMPLE.Z  # all gains, which `predict` asks for
    options = {"weights": weights, "seed": 3}
    trained, learn = [], accuracy.learn_threshold

    def spy(x_seen, y_seen, Z_seen, *rest):
        trained.append(np.isin(Z[:, 0], Z_seen[:, 0]))
        return learn(x_seen, y_seen, Z_seen, *rest)

    monkeypatch.setattr(accuracy, "learn_threshold", spy)
    found = sds.fit(x, y, Z, unpenalized=["z5"], **options).accuracy()
    assert (np.sum(trained, axis=0) == 4).all()
    calls = np.empty((2, len(x)), bool)
    for seen in trained:
        part = sds.fit(x[seen], y[seen], Z[seen], unpenalized=["z5"], **options)
        calls[:, ~seen] = part.predict(x[~seen], Z[~seen]), x[~seen] >= part.mcid.estimate
    expected = [recall_score(y > 0, each, labels=[True, False], average=None) for each in calls]
    np.testing.assert_allclose(found[["sensitivity", "specificity"]].iloc[:2], expected)
    np.testing.assert_allclose(found["correct"].iloc[:2], np.mean(calls == (y > 0), axis=1))
    assert found["youden"].iloc[2] == pytest.approx(sum(expected[0]) - sum(expected[1]))


def test_row_order_units_and_direction_do_not_matter():
    order = np.random.default_rng(0).permutation(200)
    plain = sds.fit(SAMPLE.x, SAMPLE.y, SAMPLE.Z).accuracy()
    x, Z = 3 - SAMPLE.x[order] / 10, 7 + 5 * SAMPLE.Z[order]
    np.testing.assert_allclose(sds.fit(x, SAMPLE.y[order], Z, higher_is_better=False).accuracy(), plain)


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("folds", [2, 5])
def test_smallest_cohort_with_a_trait_that_a_fold_lacks(intercept, folds):
    x, y = np.array([1, 2, 3, 4, 7, 5, 6, 8, 9, 10]), np.repeat([0, 1], 5)
    fit = sds.fit(x, y, np.eye(10)[:, [2]], intercept=intercept)
    assert np.isfinite(fit.accuracy(folds=folds)).all(axis=None)
    with pytest.raises(sds.InputError, match="6 folds are too many"):
        fit.accuracy(folds=6)


def test_a_change_that_is_constant_in_a_training_set():
    found = sds.fit(np.eye(12)[-1], np.repeat([0, 1], 6)).accuracy()
    assert np.isfinite(found).all(axis=None)


def test_a_cluster_is_held_out_whole_and_counts_once():
    copies = SAMPLE.x.repeat(3), SAMPLE.y.repeat(3), SAMPLE.Z.repeat(3, axis=0)
    cohort = cohort_from_arrays(*copies, cluster=np.arange(600) // 3)
    model = FittedModel(cohort, Options())
    assert not np.ptp(accuracy._deal(model, 5).reshape(-1, 3), axis=1).any()
    clustered, once = (
        accuracy.cross_validated_accuracy(model),
        sds.fit(SAMPLE.x, SAMPLE.y, SAMPLE.Z).accuracy(),
    )
    np.testing.assert_allclose(clustered["youden_std_error"][1:], once["youden_std_error"][1:], rtol=0.15)
    with pytest.raises(sds.InputError, match="each needs a whole cluster"):
        accuracy._deal(FittedModel(cohort_from_arrays(*copies, cluster=np.arange(600) // 150), Options()), 5)
