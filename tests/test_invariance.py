"""What must not change a result: units, origins, row order, the anchor's coding, the number of threads."""

import numpy as np
import pandas as pd
import pytest

import sds_nb as sds

SETTINGS = [{}, {"method": "paper"}, {"method": "paper", "weights": "equal", "splits": 2}]


@pytest.fixture(scope="module")
def data():
    """Whole-point changes and two binary covariates, so that rows tie as they do in real files."""
    sample = sds.Design(n=360, d=7, points=6).sample(3)
    Z = sample.Z.copy()
    Z[:, 5:] = Z[:, 5:] > 0
    return sample.x, sample.y, Z


@pytest.fixture(scope="module", params=SETTINGS, ids=str)
def case(request, data):
    return request.param, sds.fit(*data, **request.param)


def assert_same_pvalues(one, other):
    np.testing.assert_allclose(
        one.summary()["pvalue"].iloc[1:], other.summary()["pvalue"].iloc[1:], rtol=1e-5
    )


def test_units_and_origin_of_the_change(data, case):
    (x, y, Z), (settings, base) = data, case
    other = sds.fit(0.37 * x + 1000, y, Z, **settings)
    assert_same_pvalues(base, other)
    np.testing.assert_allclose(other.coef.iloc[1:], 0.37 * base.coef.iloc[1:], rtol=1e-6)
    assert other.coef["intercept"] == pytest.approx(0.37 * base.coef["intercept"] + 1000)
    assert other.test("z2").bandwidth == pytest.approx(0.37 * base.test("z2").bandwidth)


def test_units_origins_and_signs_of_the_covariates(data, case):
    (x, y, Z), (settings, base) = data, case
    units = np.array([1e-4, 12, -3, 1e5, 0.5, -1, 9])
    other = sds.fit(x, y, (Z + np.array([5, -300, 2, 1e3, 0, 1, -7])) * units, **settings)
    assert_same_pvalues(base, other)
    np.testing.assert_allclose(other.coef.iloc[1:] * units, base.coef.iloc[1:], rtol=1e-6)


def test_order_of_the_rows(data, case):
    order, (settings, base) = np.random.default_rng(0).permutation(360), case
    other = sds.fit(*(part[order] for part in data), **settings)
    pd.testing.assert_frame_equal(
        other.summary(adjust="stepdown"), base.summary(adjust="stepdown"), rtol=1e-5
    )
    pd.testing.assert_series_equal(other.coef, base.coef, rtol=1e-6)


def test_coding_of_the_anchor(data, case):
    (x, y, Z), (settings, base) = data, case
    for coded, improved in [(y > 0, None), ((y > 0) * 1, None), (np.where(y > 0, "yes", "no"), "yes")]:
        assert sds.fit(x, coded, Z, improved=improved, **settings).test("z1") == base.test("z1")


def test_lower_is_better_mirrors_everything(data, case):
    (x, y, Z), (settings, base) = data, case
    mirror = sds.fit(-x, y, Z, higher_is_better=False, **settings)
    for ask in (lambda fit: fit.summary(), lambda fit: fit.imcid(Z[:2])):
        ours, theirs = ask(base), ask(mirror)
        np.testing.assert_allclose(
            theirs[["estimate", "ci_low", "ci_high"]], -ours[["estimate", "ci_high", "ci_low"]], rtol=1e-6
        )
    assert mirror.test("z2", -3.0).statistic == pytest.approx(-base.test("z2", 3.0).statistic)
    np.testing.assert_array_equal(mirror.predict(-x, Z), base.predict(x, Z))


@pytest.mark.parametrize("method", ["recommended", "paper"])
def test_one_seed_one_answer_on_any_number_of_threads(method):
    sample = sds.Design(n=300, d=150 if method == "recommended" else 6).sample(0)
    one, two = (
        sds.fit(sample.x, sample.y, sample.Z, method=method, n_jobs=jobs).summary() for jobs in (1, 2)
    )
    pd.testing.assert_frame_equal(one, two, check_exact=True)


def test_answers_do_not_depend_on_what_was_asked_before(data):
    fresh, used = sds.fit(*data), sds.fit(*data)
    row = used.summary().loc["z4"]
    assert fresh.test("z4") == used.test("z4")
    assert fresh.test("z4").pvalue == pytest.approx(row["pvalue"], rel=1e-9)


def test_the_recommended_test_ignores_the_seed():
    sample = sds.Design(n=138, d=160).sample(0)
    assert len({sds.fit(sample.x, sample.y, sample.Z, seed=seed).test("z1") for seed in range(5)}) == 1


def test_the_inputs_are_left_alone(data):
    copies = [part.copy() for part in data]
    sds.fit(*copies).summary()
    for part, copy in zip(data, copies, strict=True):
        np.testing.assert_array_equal(part, copy)
