"""The running table of Part 3: each lesson's test, on the same simulated shoulder studies.

A *test* takes the patients, and returns a function that gives the statistic of column j. A *statistic*
is a falling function of the hypothesised coefficient.

A lesson computes its own row and checks it against `running_table.csv`, which supplies the earlier rows.
After changing a procedure, delete that file and run the lessons in order.
"""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from sds_nb.checks.messages import collecting
from sds_nb.method.bandwidth import two_fold_test
from sds_nb.method.intervals import invert
from sds_nb.method.recipe import Recipe
from sds_nb.method.recommended.local_score import Window, refit, widest_bandwidth, window_for
from sds_nb.method.recommended.working_model import WorkingModel, model_for_tests, short_list, working_model
from sds_nb.method.score import Part
from sds_nb.method.surrogate import Patients
from sds_nb.method.tuning import assign_folds
from sds_nb.studies.clinic import AGE, DEPRESSION, FITNESS, PHONE, TERMS, ShoulderStudy, shoulder_study

Statistic = Callable[[float], float]
Test = Callable[[Patients], Callable[[int], Statistic]]
STUDIES = 150
STORED = Path(__file__).with_suffix(".csv")


def with_blank_forms(study: ShoulderStudy, recorded: float = -40) -> ShoulderStudy:
    """The study in which 8% of the changes were wrongly recorded as this many points."""
    spoilt = np.arange(len(study.x)) < 0.08 * len(study.x)
    return study._replace(x=np.where(spoilt, (recorded - 30) / 10, study.x))


def _halves(patients: Patients) -> list[tuple[np.ndarray, Patients]]:
    fold = assign_folds(patients, 2, np.random.default_rng([0, 2]))  # the split of `split_and_fit`
    return [(rows, patients.subset(rows)) for rows in (np.flatnonzero(fold == k) for k in (0, 1))]


def papers_test_at(estimator: Callable[[Patients], np.ndarray]) -> Test:
    """Steps 3 to 5 of the paper's test, at the coefficients that `estimator` finds in each half."""

    def test(patients: Patients) -> Callable[[int], Statistic]:
        parts = [Part(rows, half, estimator(half)) for rows, half in _halves(patients)]
        return lambda j: two_fold_test(parts, j, recipe=Recipe(slack="cv")).statistic

    return test


def fitted_model(patients: Patients) -> WorkingModel:
    """The working model of lessons 3.1 and 3.2."""
    return model_for_tests(patients, working_model(patients, short_list(patients)))


class Half(NamedTuple):
    """Patients to score, with the other half's working model, widest window and refit."""

    patients: Patients
    model: WorkingModel
    window: Window
    beta: np.ndarray

    @property
    def margin(self) -> np.ndarray:
        return self.patients.margin(self.beta)


class Score(NamedTuple):
    """What a half needs to score one coefficient."""

    t: np.ndarray  # the decorrelated covariate
    direction: np.ndarray  # each threshold's rise when the coefficient rises by 1
    window: Window
    allowance: float = 1.0  # multiplies the standard error


def cross_fitted(step: Callable[[Half, int], Score]) -> Test:
    """The sum of g t over both halves, divided by its standard error. `step` supplies t and the window."""

    def test(patients: Patients) -> Callable[[int], Statistic]:
        (_, first), (_, second) = _halves(patients)
        halves = []
        for scored, other in [(first, second), (second, first)]:
            model = fitted_model(other)
            window = window_for(model, widest_bandwidth(other, model))
            halves.append(Half(scored, model, window, refit(other, model, window)))
        return lambda j: _statistic(j, [(half, step(half, j)) for half in halves])

    return test


def _statistic(j: int, scored: list[tuple[Half, Score]]) -> Statistic:
    def terms(half: Half, score: Score, theta: float) -> np.ndarray:
        margin = half.margin - (theta - half.beta[j]) * score.direction
        return score.window.pulls(half.patients, margin) * score.t

    variance = sum(
        np.sum((score.allowance * terms(half, score, half.beta[j])) ** 2) for half, score in scored
    )
    return lambda theta: -sum(terms(*each, theta).sum() for each in scored) / np.sqrt(variance)


def _interval(statistic: Statistic) -> np.ndarray:
    values = np.linspace(-0.7, 1.3, 41)
    return np.ravel(invert(values[None], np.array([[statistic(value) for value in values]])).interval())


def _outcomes(test: Test, study: ShoulderStudy) -> dict[str, float]:
    statistic_of = test(study.patients)
    low, high = _interval(statistic_of(DEPRESSION))
    spoilt_low, spoilt_high = _interval(test(with_blank_forms(study).patients)(DEPRESSION))
    return {TERMS[j]: abs(statistic_of(j)(0)) > 1.96 for j in (AGE, FITNESS, PHONE)} | {
        "misses": not low <= study.beta[DEPRESSION] <= high,
        "width": high - low,
        "blank forms": spoilt_high - spoilt_low,
    }


def running_table(lesson: str, test: Test) -> pd.DataFrame:
    """Run a test on the studies, and show its row below those of the earlier lessons."""
    with collecting([]):
        runs = pd.DataFrame([_outcomes(test, shoulder_study(seed)) for seed in range(STUDIES)])
    rates, widths = runs.columns[:4], runs.columns[4:]
    row = pd.concat([100 * runs[rates].mean(), runs[widths].median()])
    table = pd.read_csv(STORED, index_col=0) if STORED.exists() else pd.DataFrame(columns=runs.columns)
    if lesson not in table.index:
        table.loc[lesson] = row
        table.sort_index().astype(float).round(5).to_csv(STORED)
    # On another machine, rounding may tip the verdict of a study or two.
    assert np.allclose(row, table.loc[lesson].astype(float), rtol=0, atol=[2] * 4 + [0.01] * 2), row
    table.loc[lesson] = row
    table = table.sort_index().loc[:lesson].astype(float)
    errors = np.sqrt(table[rates] * (100 - table[rates]) / STUDIES)
    shown = table[rates].map("{:.0f} ± ".format) + errors.map("{:.0f}".format)
    shown[widths] = table[widths].map("{:.2f}".format).replace("inf", "unbounded")
    headings = ["false positives (%)"] * 3 + ["depression's interval"] * 3
    names = [*rates[:3], "misses (%)", "width", "with blank forms"]
    return shown.set_axis(pd.MultiIndex.from_arrays([headings, names]), axis=1)
