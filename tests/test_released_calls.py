"""Calls and commands that ran in an earlier release still run, and give the terms that they gave.

To see that a call did run, put its release on the path. On 0.1.0 the later calls are skipped.
"""

import pickle
import shlex
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import polars
import pyarrow
import pytest

import sds_nb as sds
from sds_nb.analysis.command_line import main

pytestmark = pytest.mark.filterwarnings("ignore::sds_nb.SDSWarning")
later = pytest.mark.skipif(sds.__version__ == "0.1.0", reason="This came with 0.2.0.")
ROLES = {"before": "pre", "after": "post", "anchor": "rating", "improved": [1, 2]}
BACK_ENDS = {
    "numpy": lambda table: table,
    "objects": lambda table: table.astype(object),
    "nullable": lambda table: table.convert_dtypes(),
    "pyarrow": lambda table: table.convert_dtypes(dtype_backend="pyarrow"),
    "polars": polars.from_pandas,
    "arrow": pyarrow.Table.from_pandas,
}


def patients():
    """Simulated patients, with an ID first, a gap in `bmi` and the code 999 in `steps`."""
    rng, n = np.random.default_rng(0), 160
    pre, change = rng.integers(10, 50, n), rng.normal(10, 10, n).round().astype(int)
    return pd.DataFrame(
        {
            "id": np.arange(1, n + 1),
            "age": rng.integers(40, 85, n),
            "bmi": np.where(np.arange(n) == 5, np.nan, rng.normal(28, 4, n).round(1)),
            "sex": rng.choice(["F", "M"], n),
            "site": rng.integers(1, 4, n),
            "steps": np.where(np.arange(n) % 40 == 7, 999, rng.integers(1, 30, n)),
            "pre": pre,
            "post": pre + change,
            "rating": np.digitize(change + rng.normal(0, 5, n), [20, 10, 0, -8]) + 1,
        }
    )


@pytest.fixture(
    scope="module",
    params=[pytest.param(name, marks=later if name in ("polars", "arrow") else ()) for name in BACK_ENDS],
)
def convert(request):
    return BACK_ENDS[request.param]


EVERY_TERM = "age bmi sex[M] site steps pre"
FIRST_RELEASE = [
    ({}, EVERY_TERM),
    ({"covariates": []}, ""),
    ({"covariates": "age"}, "age"),
    ({"covariates": ("Age", "SEX", "age")}, "age sex[M]"),
    ({"covariates": {"sex", "age"}}, "age sex[M]"),
    ({"covariates": ["id", "age"]}, None),
    ({"exclude": ["id", "steps", "rating"], "categorical": "site"}, "age bmi sex[M] site[2] site[3] pre"),
    ({"missing": {"steps": [999], "id": [0]}, "impute": True}, EVERY_TERM),
    ({"covariates": ["age"], "missing": {"rating": 5}, "improved": ["1", 2.0, 9]}, "age"),
    ({"covariates": ["age"], "missing": {"rating": 1}}, "age"),
    ({"covariates": ["age"], "categorical": ["site", "rating", "post"]}, "age"),
    ({"covariates": ["age", "sex", "post"], "exclude": ["sex", "post"]}, "age"),
    ({"covariates": ["age"], "before": "post", "after": "pre", "higher_is_better": False}, "age"),
    ({"covariates": ["age", "pre"], "unpenalized": "age", "weights": "equal", "intercept": False}, "age pre"),
    ({"covariates": "age*sex - sex:age"}, "age sex[M]"),
    ({"covariates": "(age+bmi+sex)^2 - bmi:age"}, "age bmi sex[M] age:sex[M] bmi:sex[M]"),
    ({"covariates": "age^2 + pre*pre + steps:steps + site/site"}, "age pre steps site"),
    ({"covariates": "2:bmi + 1:age"}, "bmi age"),
    ({"covariates": "age+bmi-sex"}, "age bmi"),
    ({"covariates": "~ C(site) + np.log(`age`) + I(3):pre"}, "site[2] site[3] log(age) I(3):pre"),
]
SECOND_RELEASE = [
    ({"missing": 999, "reference": {"sex": "M"}}, "age bmi sex[F] site steps pre"),
    ({"where": {"site": [1, 2]}, "covariates": ["age"]}, "age"),
    ({"cluster": "steps", "covariates": ["age", "sex"]}, "age sex[M]"),
    ({"reliability": 0.8, "covariates": ["pre"]}, "pre"),
    ({"covariates": "I(age^2)"}, "I(age**2)"),
]


@pytest.mark.parametrize(
    ("options", "terms"),
    [*FIRST_RELEASE, *(pytest.param(*call, marks=later) for call in SECOND_RELEASE)],
)
def test_a_table_is_fitted(convert, options, terms):
    table = patients()
    fit = sds.fit_table(convert(table), **ROLES | options)
    found = [term.replace(" ", "") for term in fit.threshold_coef.index if term != "intercept"]
    assert found == terms.split() if terms is not None else "age" in found
    thresholds = fit.imcid(convert(table[:2]))["estimate"]
    assert len(thresholds) == 2 and np.isfinite(thresholds).all()


def test_arrays_are_fitted(convert):
    table = patients().eval("change = post - pre")
    x, y = (convert(table[["change", "rating"]])[name] for name in ("change", "rating"))
    fit = sds.fit(x, y, convert(table[["id", "age", "sex"]]), improved=[1, 2])
    assert list(fit.threshold_coef.index) == ["intercept", "age", "sex[M]"]
    assert fit.predict([100, -100], convert(table[:2])).tolist() == [True, False]
    assert sds.mcid(x, y, improved=[1, 2], resamples=20).estimate == fit.mcid.estimate


@pytest.mark.parametrize("cells", [[[1], [2], [1, 2]], ["a", "b", "a;b", "c", "b;c"]], ids=str)
def test_cells_with_several_values_are_levels_in_a_formula(cells):
    table = patients().assign(odd=(cells * 60)[:160])
    assert len(sds.fit_table(table, **ROLES, covariates="odd + 1").threshold_coef) == len(cells)


@pytest.fixture(scope="module")
def fit():
    return sds.fit_table(patients(), **ROLES, categorical=["site"], missing={"steps": [999]})


ONE = {"age": 60, "bmi": 30, "sex": "M", "site": 2, "steps": 9, "pre": 30}
QUESTIONS = [
    "repr(fit), str(fit), fit._repr_html_(), fit.n, fit.selected, fit.settings, fit.warnings, fit.coef",
    "fit.summary(['site', 'AGE'], 0.1, 'bonferroni'), fit.summary('intercept', adjust=None)",
    "fit.test('age', 0.1, alpha=0.1), fit.test({'site[2]': 1, 'site[3]': -1}), fit.test([1] + [0] * 7)",
    "fit.test_joint('site'), fit.test_joint(['age', {'bmi': 2}], [0, 1])",
    "fit.imcid(ONE), fit.imcid(pd.Series(ONE), interval='selected'), fit.imcid([[1, *ONE.values()]])",
    "fit.imcid(ONE | {'age': 140, 'pre': -3}), fit.imcid(pd.DataFrame([ONE])[:0])",
    "fit.predict(5, ONE), fit.predict([5, 999], ONE), fit.predict([], ONE)",
    "fit.predict(np.array([[5.0]]), [ONE]), fit.predict(pd.Series([5, 6]), pd.DataFrame([ONE, ONE]))",
    "fit.accuracy(folds=3), pickle.loads(pickle.dumps(fit)).summary('age')",
    "fit.report(folder / 'report.html', alpha=0.1, adjust='bonferroni')",
    "fit.plot(terms=['age']), fit.plot('thresholds', most=50), sds.plots.imcid(fit, new_patients=ONE)",
    "fit.plot('path'), fit.plot('cross_validation'), fit.plot('bandwidth', term='age'), fit.plot('qq')",
    "sds.fit(range(40), [0] * 15 + [1, 0] * 5 + [1] * 15, kernel='epanechnikov', bandwidth=5.0, seed=3)",
    "sds.fit(*SAMPLE, method='paper', splits=2).test('z2')",
    "sds.fit(*SAMPLE[:2], SAMPLE[2].tolist(), n_jobs=2)",
    "sds.IMCIDClassifier().fit(X := np.column_stack(SAMPLE[::2]), SAMPLE[1]).thresholds(10 * X)",
]
LATER_QUESTIONS = [
    "fit.coefficients(), fit.measured, fit.saved_results, fit.imcid(interval='average')",
    "fit.mcid_table(0.7, alpha=0.1), fit.anchor_check(alpha=0.1), fit.summary(adjust='stepdown')",
    "fit.responders('sex', reference='M', resamples=20), fit.responders(np.arange(fit.n) % 2, resamples=20)",
    "fit.sensitivity('pre', reliabilities=[0.9]), fit.plot('cumulative')",
    "fit.report(folder / 'report.html', by='sex', anchor_reliability=0.7)",
    "(rule := sds.load_rule(fit.rule().save(folder / 'r.json'))).coef, rule.imcid(ONE), rule.predict(5, ONE)",
]


@pytest.mark.slow
@pytest.mark.parametrize("call", [*QUESTIONS, *(pytest.param(call, marks=later) for call in LATER_QUESTIONS)])
def test_a_question_is_answered(fit, tmp_path, call):
    sample = sds.Design(n=300, d=4).sample(seed=0)
    names = {"fit": fit, "folder": tmp_path, "SAMPLE": (sample.x, sample.y, sample.Z), "pickle": pickle}
    assert repr(eval(call, globals() | names))
    pytest.importorskip("matplotlib.pyplot").close("all")


A = "--before pre --after post --anchor rating --improved 1 2"
COMMANDS = [
    f"analyse a.csv {A} --report r.html --alpha 0.1 --adjust none",
    f"analyse a.csv {A} --sheet 1 --header-row 1 --encoding utf-8 --separator , --decimal . --format json",
    f"analyse a.parquet {A} --missing steps 999 --missing rating 5 --impute --format csv",
    f"analyse a.xlsx {A} --sheet Sheet1 --covariates age sex --exclude sex --categorical site",
    f"analyse a.csv {A} --formula 'age*sex - sex:age + pre^2' --weights equal --no-intercept --seed 1",
]
LATER_COMMANDS = [
    f"analyse a.csv {A} --covariates age --where site 1 2 --missing '*' 999 --imcid a.csv --interval average",
    f"analyse a.csv {A} --covariates sex --reference sex M --mcid-table --anchor-check --responders sex",
    "apply rule.json a.csv --format json --before pre --after post --patient id --interval none",
]


@pytest.mark.slow
@pytest.mark.parametrize(
    "command", [*COMMANDS, *(pytest.param(each, marks=later) for each in LATER_COMMANDS)]
)
def test_a_command_runs(tmp_path, monkeypatch, capsys, command):
    monkeypatch.chdir(tmp_path)
    table = patients()
    shutil.copy(Path(__file__).with_name("reference") / "rule_format_1.json", "rule.json")
    table.to_csv("a.csv", index=False)
    table.to_excel("a.xlsx", index=False)
    BACK_ENDS["pyarrow"](table).to_parquet("a.parquet")
    status, printed = main(shlex.split(command)), capsys.readouterr()
    assert status == 0, printed.err
    assert "intercept" in printed.out or "estimate" in printed.out or "age" in printed.out
