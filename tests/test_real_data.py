"""Known answers on real patients."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import sds_nb as sds

BEFORE, AFTER = "Knee Replacement Pre-Op Q Score", "Knee Replacement Post-Op Q Score"
ANCHOR = "Post-Op Q Sucess"


@pytest.fixture(scope="module")
def knee(nhs_knee_path):
    """The usable patients, chosen without fit_table."""
    table = sds.read_table(nhs_knee_path)[[BEFORE, AFTER, ANCHOR]].dropna()
    table = table[table[ANCHOR] != 9]
    return pd.DataFrame(
        {"before": table[BEFORE], "change": table[AFTER] - table[BEFORE], "improved": table[ANCHOR] == 1}
    )


@pytest.fixture(scope="module", params=["recommended", "paper"])
def knee_fit(nhs_knee_path, request):
    roles = {"before": BEFORE, "after": AFTER, "anchor": ANCHOR, "improved": 1, "missing": {ANCHOR: 9}}
    with pytest.warns(sds.SDSWarning, match="Dropped 1,555 of 45,635 rows"):
        return sds.fit_table(nhs_knee_path, **roles, covariates=[BEFORE], method=request.param)


def test_knee_population_cutoff_is_15(knee_fit):
    assert (knee_fit.n, knee_fit.mcid.estimate) == (44_080, 15)
    assert knee_fit.mcid.auc == pytest.approx(0.845, abs=5e-4)


def test_knee_baseline_slope_is_clearly_negative(knee_fit):
    slope = knee_fit.test(BEFORE)
    assert -0.8 < slope.ci_low < slope.ci_high < -0.5
    assert slope.pvalue < 1e-20


def test_knee_slope_agrees_with_logistic_regression(knee, knee_fit):
    model = sm.Logit(knee["improved"], sm.add_constant(knee[["change", "before"]])).fit(disp=False)
    slope = knee_fit.test(BEFORE)
    assert slope.ci_low < -model.params["before"] / model.params["change"] < slope.ci_high


def test_knee_thresholds_follow_the_banded_cutoffs(knee, knee_fit):
    bands = [band for _, band in knee.groupby(pd.cut(knee["before"], [-1, 15, 22, 48]), observed=True)]
    cutoffs = [sds.mcid(band["change"], band["improved"], resamples=1).estimate for band in bands]
    assert cutoffs == [20, 16, 10]
    typical = pd.DataFrame({BEFORE: [band["before"].mean() for band in bands]})
    # In whole points, a cut-off of c stands for any threshold in (c − 1, c].
    np.testing.assert_allclose(knee_fit.imcid(typical)["estimate"], np.subtract(cutoffs, 0.5), atol=1)


@pytest.mark.parametrize(("wide", "covariates"), [(False, 12), (True, 373)])
def test_help_counts(wide, covariates):
    table = sds.load_help(wide=wide)
    assert table.shape == (216, 2 + covariates)
    assert table["improved"].sum() == 129
    assert "DEAD" not in table and table.notna().all(axis=None)


def test_help_accounts_for_every_column_when_they_outnumber_the_patients():
    table = sds.load_help(wide=True)
    with pytest.warns(sds.SDSWarning):
        summary = sds.fit_table(table, change="change", anchor="improved").summary().drop("intercept")
    assert set(summary.index) == set(table.columns[2:])
    left_out = summary["note"].str.startswith("left out")
    assert (~left_out).sum() > len(table)
    assert summary["pvalue"].isna().equals(left_out)
    assert summary.loc["GH", "note"] == "left out: duplicate of 'RAWGH'"
