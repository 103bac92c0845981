import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import sds_nb as sds

SAMPLE = sds.Design(n=300, d=5, points=10).sample(seed=0)
X = np.column_stack([SAMPLE.x, SAMPLE.Z])


@pytest.mark.filterwarnings("ignore::sds_nb.SDSWarning")
@parametrize_with_checks([sds.IMCIDClassifier()])
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def test_agrees_with_fit_on_named_columns_and_labels():
    covariates = pd.DataFrame(SAMPLE.Z).add_prefix("z")
    table, labels = covariates.copy(), np.where(SAMPLE.y > 0, "better", "worse")
    table.insert(2, "pain", -SAMPLE.x)
    options = {"improved": "better", "higher_is_better": False, "unpenalized": ["z4"], "weights": "equal"}
    model = pickle.loads(pickle.dumps(sds.IMCIDClassifier(change="pain", **options).fit(table, labels)))
    fit = sds.fit(table["pain"], labels, covariates, **options)
    np.testing.assert_allclose(np.delete(model.threshold_coef_, 2), fit.threshold_coef.iloc[1:], atol=1e-9)
    important = (model.predict(table) == "better") & (table["pain"] < 0)
    np.testing.assert_array_equal(important, fit.predict(table["pain"], covariates))
    assert set(model.predict(table.assign(pain=model.thresholds(table)))) == {"better"}
    assert set(model.predict(table.assign(pain=model.thresholds(table) + 1e-3))) == {"worse"}


def test_scaling_in_a_pipeline_changes_no_score():
    plain = cross_val_score(sds.IMCIDClassifier(), X, SAMPLE.y)
    scaled = cross_val_score(make_pipeline(StandardScaler(), sds.IMCIDClassifier()), X, SAMPLE.y)
    np.testing.assert_allclose(scaled, plain)
    assert plain.mean() > 0.85


def test_a_reversed_score_is_not_silent():
    with pytest.warns(sds.SDSWarning, match="runs the other way"):
        sds.IMCIDClassifier().fit(X, -SAMPLE.y)


@pytest.mark.parametrize(
    "options", [{"change": 6}, {"change": "x"}, {"improved": 2}, {"unpenalized": [0]}, {"intercept": "no"}]
)
def test_bad_options(options):
    with pytest.raises(sds.InputError):
        sds.IMCIDClassifier(**options).fit(X, SAMPLE.y)
