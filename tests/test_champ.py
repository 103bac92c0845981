"""The simulated stand-in, and the protocol of the paper's Section 7."""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import sds_nb as sds
from sds_nb.studies.champ import run_protocol, stand_in
from sds_nb.studies.comparators import ds_test, honest_test

pytestmark = pytest.mark.filterwarnings("ignore::sds_nb.SDSWarning")

ROLES = {"change": "change", "anchor": "improved"}
REAL = ["measure_012", "measure_047", "measure_083", "trait_35"]


@pytest.fixture(scope="module")
def small():
    """A few of the stand-in's covariates, so that the protocol is quick."""
    return stand_in(n=300).table[["change", "improved", *REAL, "measure_001", "trait_01"]]


@pytest.fixture(scope="module")
def result(small):
    return run_protocol(small, **ROLES)


def test_stand_in_has_the_trials_shape_and_follows_its_seed():
    trial = stand_in()
    Z = trial.table.drop(columns=["change", "improved"])
    assert Z.shape == (138, 160)
    assert Z.isin([0, 1]).all().sum() == 60
    np.testing.assert_allclose(trial.thresholds, trial.coef["intercept"] + Z @ trial.coef[Z.columns])
    assert trial.table.equals(stand_in().table) and not trial.table.equals(stand_in(seed=1).table)


@pytest.mark.slow
def test_stand_in_states_its_own_truth():
    trial = stand_in(n=100_000)
    table, slopes = trial.table, trial.coef.drop("intercept")
    assert list(slopes.index[slopes != 0]) == REAL
    assert table["measure_001"].corr(table["measure_002"]) == pytest.approx(0.5, abs=0.02)
    params = sm.Logit(table["improved"], sm.add_constant(table[["change", *REAL]])).fit(disp=False).params
    np.testing.assert_allclose(-params[REAL] / params["change"], slopes[REAL], rtol=0.05)
    # At the Youden threshold, the chance of improving is the overall share.
    share, at_threshold = table["improved"].mean(), (table["change"] - trial.thresholds).abs() < 1
    assert 0.6 < share < 0.75
    assert table["improved"][at_threshold].mean() == pytest.approx(share, abs=0.025)


def test_protocol_gives_each_methods_own_pvalues(small, result):
    x, y, Z = small["change"], small["improved"], small.iloc[:, 2:]
    expected = {
        "recommended": sds.fit(x, y, Z).summary(list(Z)),
        "paper": sds.fit(x, y, Z, method="paper", splits=5).summary(list(Z)),
    }
    expected |= {"ds": ds_test(x, y, Z), "honest": honest_test(x, y, Z)}
    pd.testing.assert_frame_equal(
        result.pvalues, pd.DataFrame({name: table["pvalue"] for name, table in expected.items()})
    )
    pd.testing.assert_frame_equal(result.imcid, sds.fit(x, y, Z).imcid())


def test_the_papers_options_go_to_its_procedure_alone(small, result):
    options = {"slack": "printed", "folds": 3, "splits": 1}
    printed = run_protocol(small, **ROLES, **options).pvalues
    expected = sds.fit_table(small, **ROLES, method="paper", **options).summary(list(printed.index))
    np.testing.assert_allclose(printed["paper"], expected["pvalue"])
    pd.testing.assert_series_equal(printed["recommended"], result.pvalues["recommended"])


def test_bonferroni_counts_the_covariates_and_not_the_intercept(result):
    for method, table in result.tests.items():
        np.testing.assert_allclose(table["pvalue_adjusted"], np.minimum(6 * table["pvalue"], 1))
        assert set(result.findings[method]) == set(table.index[table["pvalue"] < 0.05 / 6])
    assert "measure_012" in result.findings["recommended"]
    assert "0.05/6, from 300 patients" in repr(result)


def test_a_file_with_its_own_names_and_direction_gives_the_same_pvalues(small, result, tmp_path):
    file = small.iloc[:, 2:].assign(
        pain=-small["change"], state=np.where(small["improved"], "good", "poor"), site="A"
    )
    file.to_csv(tmp_path / "trial.csv", sep=";", index=False)
    with warnings.catch_warnings(record=True, action="always") as caught:
        again = run_protocol(
            tmp_path / "trial.csv", change="pain", anchor="state", improved="good", higher_is_better=False
        )
    np.testing.assert_allclose(again.pvalues, result.pvalues, rtol=1e-3, atol=1e-8)
    np.testing.assert_allclose(again.imcid["estimate"], -result.imcid["estimate"], atol=1e-4)
    assert [str(each.message) for each in caught] == again.warnings
    assert sum("'site'" in message for message in again.warnings) == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": "equal"}, "sets `weights` itself"),
        ({"alpha": 5}, "alpha"),
        ({"splits": 0}, "splits must be"),
        ({"covariates": []}, "no usable one"),
        ({"exlude": ["trait_01"]}, "Did you mean 'exclude'"),
    ],
)
def test_protocol_refuses_bad_options(small, options, message):
    with pytest.raises(sds.InputError, match=message):
        run_protocol(small, **ROLES, **options)


def test_notebook_analyses_the_file_that_the_variable_names(small, tmp_path, monkeypatch, capsys):
    small.to_csv(tmp_path / "trial.csv", index=False)
    monkeypatch.setenv("SDS_NB_CHAMP", str(tmp_path / "trial.csv"))
    lesson = Path(__file__).parents[1] / "nbs" / "1_method/10_champ_analysis.ipynb"
    monkeypatch.syspath_prepend(lesson.parent)
    notebook = json.loads(lesson.read_text(encoding="utf-8"))
    names = {"__name__": "__main__"}
    for cell in notebook["cells"]:
        source = "".join(cell["source"])
        # The lesson's simulations do not read the file, and the notebook's own test runs them.
        needed = source.startswith(("#| export", "import ")) or "SDS_NB_CHAMP" in source
        if cell["cell_type"] == "code" and needed:
            exec(source, names)
    assert "[your file]\nFindings at p < 0.05/6, from 300 patients" in capsys.readouterr().out
